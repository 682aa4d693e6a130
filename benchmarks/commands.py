"""The time and peak memory of a whole command, in a process of its own. It needs a POSIX system."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PROGRAMS = Path(sys.executable).parent

# A child's peak starts at its parent's size, so a small process stands between the benchmark and the command.
_METER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as figures:
    print(time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), file=figures)
sys.exit(status != 0)
"""


@dataclass(frozen=True, slots=True)
class Run:
    seconds: float
    peak: float  # bytes
    printed: str
    folder: Path  # in which it ran

    @property
    def json(self) -> Any:
        return json.loads(self.printed)


def measure(program: Path, *arguments: object, folder: Path, environment: Mapping[str, str] = os.environ) -> Run:
    """What the command says on standard error is shown only if it fails, which ends the benchmark."""
    command = [str(part) for part in (program, *arguments)]
    settings = {**environment, "PYTHONDONTWRITEBYTECODE": ""}  # or an editable install is compiled anew in every run
    with tempfile.NamedTemporaryFile("r") as figures:
        metered = [sys.executable, "-I", "-S", "-c", _METER, figures.name, *command]
        done = subprocess.run(metered, cwd=folder, env=settings, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(f"{done.stderr}{' '.join(command)} failed")
        seconds, peak = map(float, figures.read().split())
    return Run(seconds, peak, done.stdout, folder)


def run(label: str, *arguments: object) -> Any:
    """Prints the figures of one `tieline` command, and gives its JSON."""
    done = measure(PROGRAMS / "tieline", *arguments, "--json", folder=Path.cwd())
    print(f"{label}: {done.seconds:.1f} s, {done.peak / 1e9:.2f} GB", flush=True)
    return done.json
