"""Large cases: wall time and peak memory of the commands, each in a process of its own.

The release takes a quarter of an hour over `backtest`, `init` and `schedule`.
Set TIELINE_RELEASE=skip to time today's code alone. It needs a POSIX system.
"""

import argparse
import json
import os
import tempfile
import tomllib
from pathlib import Path

from benchmarks import backtest, flowgates
from benchmarks.commands import Run, run
from benchmarks.measuring import HEADING, STUDIES, THREADS, line
from benchmarks.release import against_release
from scheduling import Study, draft_study

LARGEST = "matpower:case_ACTIVSg70k"


def precompute(label: str, study: Path, cache: Path) -> None:
    areas = run(f"{label}, precompute", "precompute", study, "-o", cache)["areas"]
    regions, coverage = sum(area["regions"] for area in areas), min(area["coverage"] for area in areas)
    print(f"  {len(areas)} areas, {regions:,} regions, least coverage {coverage:.2%}", flush=True)


def texas(folder: Path) -> None:
    precompute("texas2000", STUDIES / "texas2000" / "study.toml", folder / "texas.h5")


def ten_thousand(folder: Path) -> None:
    study, cache = folder / "study.toml", folder / "10k.h5"
    study.write_text(loads_only(draft_study("matpower:case_ACTIVSg10k", folder)))
    precompute("ACTIVSg10k", study, cache)
    flows = run("ACTIVSg10k, schedule", "schedule", study, "--cache", cache, "--samples", 8)["flows"]
    listed = ",".join(f"{name}={flow}" for name, flow in flows.items())
    quote = run("ACTIVSg10k, prices", "prices", study, "--cache", cache, "--samples", 1000, "--flows", listed)
    print(f"  {len(flows)} interfaces, {len(Study.load(study).sources)} sources, {quote['misses']} misses")


def loads_only(draft: str) -> str:
    """A drafted study without its wind and solar, which leaves an uncertain load in each area."""
    tables = tomllib.loads(draft)
    loads, (mode,) = [source for source in tables["source"] if source["kind"] == "load"], tables["forecast"]["mode"]
    lines = ["[network]", f'case = "{tables["network"]["case"]}"']
    for load in loads:
        lines += ["[[source]]", *(f"{key} = {json.dumps(value)}" for key, value in load.items())]
    lines.append("[[forecast.mode]]")
    for key in ("mean", "sd"):
        lines += [f'{key}."{load["name"]}" = {mode[key][load["name"]]}' for load in loads]
    return "\n".join(lines)


def year(folder: Path) -> None:
    if "TIELINE_RTS_GMLC" not in os.environ:
        print("The backtest is skipped: set TIELINE_RTS_GMLC as docs/backtest.md says")
        return
    print(HEADING, *map(line, backtest.release("2020-12-31", folder)), sep="\n", flush=True)


def init(_: Path) -> None:
    def forecast(done: Run) -> list[float]:
        (mode,) = tomllib.loads((done.folder / "study.toml").read_text())["forecast"]["mode"]
        return [mode[key][name] for key in ("mean", "sd") for name in sorted(mode[key])]

    work, command = f"tieline init {LARGEST}", ["tieline", "init", LARGEST]
    before = [["tieline", "init", "pypower:case30", "-o", "small.toml"]]
    row = against_release(work, 10, command, forecast, "MW", before=before, threads=THREADS[1:], rounds=1)
    print(HEADING, line(row), sep="\n", flush=True)


def schedule(folder: Path) -> None:
    """Within 2 GB. Both versions read today's draft, less the key for angle limits, of which this case has none."""
    lines = draft_study(LARGEST, folder).splitlines(keepends=True)
    (study := folder / "study.toml").write_text("".join(text for text in lines if not text.startswith("angle_limits")))
    row = against_release(
        f"tieline schedule, {LARGEST}, 200",
        5,
        ["tieline", "schedule", study, "--samples", 200, "--json"],
        lambda done: done.json["expected_cost"],
        "of cost",
        before=[["tieline", "schedule", STUDIES / "texas2000" / "study.toml", "--samples", 200]],
        relative=True,
        threads=THREADS[1:],
        rounds=1,
    )
    print(HEADING, line(row), sep="\n", flush=True)


def main() -> None:
    parts = {
        "texas": texas,
        "10k": ten_thousand,
        "flowgates": flowgates.discoveries,
        "backtest": year,
        "init": init,
        "schedule": schedule,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
