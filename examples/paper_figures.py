"""Redraw the result figures of Ji and Tong's paper, and the README's picture.

python examples/paper_figures.py FOLDER
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from scheduling import Scheduler, Study, read_intervals, roll
from scheduling.reports import Comparison, plot_convergence, plot_cost_map, plot_curves, plot_horizon


def synchronous(name: str, samples: int) -> Iterator[tuple[str, Figure]]:
    """SIBIS against certainty equivalence, in one interval."""
    study = Study.load(f"ieee118-{name}")
    scheduler, scenarios = Scheduler(study), study.forecast.sample(samples, seed=0)
    schedule = scheduler.schedule(scenarios, "sibis")
    comparison = Comparison(scheduler, scenarios, schedule)
    yield f"{name}-convergence", plot_convergence(schedule)
    yield f"{name}-cost-map", plot_cost_map(comparison)
    if name == "under-utilization":
        overview = plot_curves(comparison)
        saving = comparison.ce.expected_cost - schedule.expected_cost
        overview.suptitle(f"IEEE 118-bus system: scheduling for the mean wind (CE) costs {saving:.0f} $/h more")
        yield "overview", overview


def asynchronous(name: str, samples: int) -> Iterator[tuple[str, Figure]]:
    """AIBIS against SIBIS, over the study's horizon."""
    study = Study.load(f"ieee118-{name}")
    scheduler = Scheduler(study)
    horizons = {m.upper(): roll(scheduler, read_intervals(study, samples=samples), m) for m in ("sibis", "aibis")}
    yield f"{name}-flows-and-cost", plot_horizon(horizons)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write the PNG files")
    parser.add_argument("--samples", type=int, default=16_384, help="scenarios in each interval")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for experiment, study in (
        (synchronous, "under-utilization"),
        (synchronous, "counter-intuitive"),
        (asynchronous, "stationary"),
        (asynchronous, "rising"),
    ):
        for name, figure in experiment(study, arguments.samples):
            path = arguments.folder / f"{name}.png"
            figure.savefig(path, dpi=150)
            print(path)


if __name__ == "__main__":
    main()
