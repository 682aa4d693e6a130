"""The 118-bus study with one area replaced by a plain function, which shares nothing but its answers."""

import numpy as np

from scheduling import Response, Scheduler, Study, coordinate

LOADS = np.random.default_rng(0).normal(400, 40, 1000)  # MW: the neighbour's own scenarios


def neighbour(exports: np.ndarray) -> Response:
    """One unit, whose marginal cost is 20 + 0.02 p."""
    output = LOADS + exports[0]
    return Response(cost=np.mean(20 * output + 0.01 * output**2), prices=[np.mean(20 + 0.02 * output)], slopes=[[0.02]])


def main() -> None:
    study = Study.load("ieee118")
    areas = Scheduler(study).areas(study.forecast.sample(4096))
    # Area 1 has one interface, so the function takes one export.
    schedule = coordinate(areas | {"1": neighbour}, study.interfaces)
    for name, flow in schedule.flows.items():
        print(
            f"{name}: {flow:.2f} MW at {schedule.prices[name]['from']:.2f} and {schedule.prices[name]['to']:.2f} $/MWh"
        )
    print(f"Within {schedule.gap:.1g} $/h of the optimum")


if __name__ == "__main__":
    main()
