"""Precomputing large cases: wall time and peak memory of the commands, each in a process of its own.

Run `python -m benchmarks.large`. It needs a POSIX system, which reports a child's peak memory.
"""

import json
import tempfile
import tomllib
from pathlib import Path

from benchmarks.commands import run
from benchmarks.measuring import STUDIES
from scheduling import Study, draft_study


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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        texas(Path(name))
        ten_thousand(Path(name))
