"""`tieline init` on the 70,000-bus case, in a process of its own.

Run `python -m benchmarks.drafting [OTHER]`, where OTHER is the `tieline` command of another installation, such as a
release, to time in turn with this one.
"""

import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

CASE = "matpower:case_ACTIVSg70k"


def draft(command: Path) -> tuple[float, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run([command, "init", CASE], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began, tomllib.loads(Path(folder, "study.toml").read_text(encoding="utf-8"))


def main() -> None:
    seconds, tables = draft(Path(sys.executable).with_name("tieline"))
    print(f"init {CASE}: {seconds:.1f} s, {len(tables['area'])} areas, {len(tables['interface'])} interfaces")
    for other in sys.argv[1:]:
        theirs, expected = draft(Path(other).resolve())
        differing = ", ".join(name for name in tables | expected if tables.get(name) != expected.get(name))
        print(f"{other}: {theirs:.1f} s, {theirs / seconds:.0f} times as long; tables that differ: {differing or None}")


if __name__ == "__main__":
    main()
