"""The two tables of Ji and Tong's paper, computed from a region cache, beside the published figures.

python examples/paper_tables.py FOLDER
"""

import argparse
from pathlib import Path

from scheduling import Scheduler, Study, precompute

# Flows 1-2 and 3-2, the prices of areas 1, 2 and 3, and the expected cost.
PUBLISHED = {
    "under-utilization": {
        "ce": (-68.27, 703.32, 32.95, 32.94, 31.33, 87114.2),
        "sibis": (-106.42, 800.16, 32.44, 32.44, 32.44, 86995.1),
    },
    "counter-intuitive": {
        "ce": (56.56, 790.86, 35.07, 34.80, 32.32, 101555.2),
        "sibis": (-2.59, 938.78, 34.05, 34.05, 34.05, 101364.2),
    },
}
COLUMNS = ("1-2 (MW)", "3-2 (MW)", "Area 1 ($/MWh)", "Area 2 ($/MWh)", "Area 3 ($/MWh)", "Cost ($/h)")


def show(label: str, figures: tuple[float, ...]) -> None:
    print(f"{label:<14}" + "".join(f"{x:>{len(name) + 2}.2f}" for name, x in zip(COLUMNS, figures, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to keep the caches")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    print("Finding the regions. The first run also compiles the kernels, which takes some seconds.", flush=True)
    for name, published in PUBLISHED.items():
        study, cache = Study.load(f"ieee118-{name}"), folder / f"{name}.h5"
        regions = sum(area.regions for area in precompute(study, cache))
        scheduler, scenarios = Scheduler(study, cache), study.forecast.sample(16_384, seed=0)
        print(f"\n{study.name}: {regions} regions in {cache}, {len(scenarios):,} scenarios")
        print(" " * 14 + "".join(f"  {column}" for column in COLUMNS))
        for method, figures in published.items():
            found = scheduler.schedule(scenarios, method)
            prices = (found.prices["1-2"]["from"], found.prices["1-2"]["to"], found.prices["3-2"]["from"])
            show(f"{method.upper()} tieline", (*found.flows.values(), *prices, found.expected_cost))
            show(f"{method.upper()} paper", figures)


if __name__ == "__main__":
    main()
