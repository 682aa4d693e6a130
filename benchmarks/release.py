"""A command timed in turns with the same command of the release.

TIELINE_RELEASE names a virtual environment that has the release. Without it, one is made under build/ from git.
With TIELINE_RELEASE=skip, only today's code is timed.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.commands import PROGRAMS, Run, measure
from benchmarks.measuring import THREADS, Row, in_turns, on_threads

COMMIT = "5e45acf"
ROOT = Path(__file__).parents[1]

Command = Sequence[object]  # a program's name, then its arguments


@cache
def release_programs() -> Path | None:
    """The folder of the release's commands, or None if it is to be skipped."""
    if (given := os.environ.get("TIELINE_RELEASE")) == "skip":
        return None
    programs = Path(given or ROOT / "build" / "release", "bin").resolve()
    if not (programs / "tieline").exists():
        if given:
            sys.exit(f"TIELINE_RELEASE must be 'skip' or a virtual environment, but {programs} has no tieline")
        _install(programs.parent)
    return programs


def against_release(
    work: str,
    target: float | None,
    command: Command,
    answers: Callable[[Run], ArrayLike],
    unit: str,
    *,
    before: Sequence[Command] = (("tieline", "schedule", "ieee118"),),
    compiled: bool = True,
    relative: bool = False,
    threads: Sequence[int] = THREADS,
    rounds: int = 3,
) -> Row:
    """The times, peak memory and largest difference in `answers`, which is a share of them if `relative`.

    Each version has a folder of its own, in which it first runs `before`, untimed: to write inputs, or compile kernels.
    Unless `compiled`, every timed run starts in an empty folder, with no kernels.
    """
    versions = {PROGRAMS: dict(os.environ)}
    if release := release_programs():
        versions[release] = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    runs: dict[Path, list[Run]] = {programs: [] for programs in versions}

    def timed(programs: Path, folder: Path, count: int) -> float:
        settings = versions[programs] | dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(count))
        if not compiled:
            folder = Path(tempfile.mkdtemp(dir=folder.parent))
            settings["NUMBA_CACHE_DIR"] = str(folder / "kernels")
        runs[programs].append(measure(programs / str(command[0]), *command[1:], folder=folder, environment=settings))
        return runs[programs][-1].seconds

    with tempfile.TemporaryDirectory() as parent:
        turns = []
        for programs, settings in versions.items():
            folder = Path(tempfile.mkdtemp(dir=parent))
            for name, *arguments in before:
                measure(programs / str(name), *arguments, folder=folder, environment=settings)
            turns.append(partial(on_threads, partial(timed, programs, folder), threads))
        times = in_turns(*turns, rounds=rounds)
        found = [np.asarray(answers(each[-1]), float) for each in runs.values()]
    peaks = tuple(max(run.peak for run in each) for each in runs.values())
    if not release:
        return Row(work, "the release (skipped)", None, times[0], (np.nan,) * len(threads), peaks=peaks)
    difference = np.abs(found[0] - found[1]) / (np.abs(found[1]) if relative else 1)
    return Row(
        work, "the release", target, *times, float(difference.max()), unit, peaks=peaks, serial=max(threads) == 1
    )


def _install(environment: Path) -> None:
    print(f"Installing {COMMIT} in {environment}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "tieline.tar.gz")
        subprocess.run(["git", "-C", ROOT, "archive", "--prefix=tieline/", "-o", archive, COMMIT], check=True)
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        pip = [environment / "bin" / "python", "-m", "pip", "install", "--quiet", f"{archive}[matpower]"]
        subprocess.run(pip, check=True, env={k: v for k, v in os.environ.items() if k != "PYTHONPATH"})
