"""The backtest of 2020 on RTS-GMLC: its time and memory, its result, and what a second core gives.

Run `python -m benchmarks.backtest` with TIELINE_RTS_GMLC set to the folder of the data: see docs/backtest.md.
Each run is the `tieline backtest` command in a new process, so start-up and reading the tables count.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from mpqp.arrays import Vector
from scheduling.backtesting import POLICIES
from scheduling.commands.backtest import print_summary
from scheduling.tables import read_table

TABLES = {"forecast": "DAY_AHEAD_wind.csv", "actual": "REAL_TIME_wind.csv", "load": "DAY_AHEAD_regional_Load.csv"}


@dataclass(frozen=True, slots=True)
class Run:
    seconds: float
    peak_bytes: int  # resident, summed over the processes, so shared libraries count once for each
    summary: dict[str, Any]
    costs: dict[str, Vector]  # by policy and interval


def run(data: Path, end: str, *options: str) -> Run:
    command = [shutil.which("tieline", path=Path(sys.executable).parent) or "tieline", "backtest", "rts-gmlc"]
    command += [f"--{role}={data / name}" for role, name in TABLES.items()]
    with tempfile.TemporaryDirectory() as folder:
        output, began, peak = Path(folder, "intervals.csv"), time.perf_counter(), 0
        command += ["--end", end, "--output", str(output), "--json", *options]
        with psutil.Popen(command, stdout=subprocess.PIPE) as process:
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
                time.sleep(0.2)
            seconds, printed = time.perf_counter() - began, process.stdout.read()
        if not output.exists():
            sys.exit("the backtest failed")
        table = read_table(output, expect=["time"])
    return Run(seconds, peak, json.loads(printed), {p: table.numbers(table.require(f"{p} cost")) for p in POLICIES})


def outcome(found: Run, workers: int) -> dict[str, Any]:
    excess = max(float((found.costs["perfect"] - found.costs[policy]).max()) for policy in POLICIES[:-1])
    print_summary(found.summary)
    print(f"\nWall time with {workers} workers   {found.seconds:.1f} s")
    print(f"Peak memory of all processes  {found.peak_bytes / 1e9:.2f} GB")
    print(f"Schedules not converged       {found.summary['unconverged']}")
    print(f"perfect less another policy   at most {excess:.2g} $/h in any interval")
    return {"seconds": found.seconds, "peak_bytes": found.peak_bytes, "perfect_excess": excess} | found.summary


def speed_up(serial: Run, parallel: Run, workers: int) -> dict[str, Any]:
    ratio, count = serial.seconds / parallel.seconds, serial.summary["intervals"]
    differences = {p: float(np.abs(serial.costs[p] - parallel.costs[p]).max()) for p in POLICIES}
    print(f"\n{count:,} intervals: {serial.seconds:.1f} s serial, {parallel.seconds:.1f} s with {workers} workers")
    print(f"Speed-up                      {ratio:.2f}")
    print("Largest difference ($/h)      " + ", ".join(f"{p} {d:.2g}" for p, d in differences.items()))
    times = {"serial_seconds": serial.seconds, "parallel_seconds": parallel.seconds}
    return {"intervals": count, **times, "speed_up": ratio, "largest_difference": differences}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--end", default="2020-12-31", help="the last day")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the figures here")
    options = parser.parse_args()
    if "TIELINE_RTS_GMLC" not in os.environ:
        sys.exit(f"set TIELINE_RTS_GMLC to a folder that holds {', '.join(TABLES.values())}")
    data = Path(os.environ["TIELINE_RTS_GMLC"])
    run(data, "2020-01-02")  # compiles the kernels, which a user does once
    parallel = run(data, options.end, f"--workers={options.workers}")
    figures = {
        "workers": options.workers,
        "period": outcome(parallel, options.workers),
        "comparison": speed_up(run(data, options.end), parallel, options.workers),
    }
    if options.json:
        options.json.write_text(json.dumps(figures, indent=2) + "\n")


if __name__ == "__main__":
    main()
