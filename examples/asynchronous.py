"""The asynchronous experiments of Ji and Tong's paper: steady wind, rising wind, and a Markov load."""

import numpy as np

from scheduling import Scheduler, Study, read_intervals, roll


def run(name: str, method: str, *, samples: int = 16_384, per_state: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Flows and costs, by interval."""
    study = Study.load(f"ieee118-{name}")
    schedules = roll(Scheduler(study), read_intervals(study, samples=samples), method, per_state=per_state).schedules
    return np.array([list(s.flows.values()) for s in schedules]), np.array([s.expected_cost for s in schedules])


def main() -> None:
    (best, _), (flows, costs) = run("stationary", "sibis"), run("stationary", "aibis")
    print(f"Steady wind. SIBIS: {best[-1].round(2)} MW. AIBIS's cost rises by at most {np.diff(costs).max():.1g} $/h.")
    distance = np.abs(flows - best[-1]).max(axis=1)
    for tolerance in (1.0, 0.1, 0.01):
        print(f"  AIBIS is within {tolerance:g} MW from step {np.flatnonzero(distance > tolerance)[-1] + 2}")

    (best, least), (flows, costs) = run("rising", "sibis"), run("rising", "aibis")
    print(f"Rising wind. SIBIS ends at {best[-1].round(2)} MW, and AIBIS at {flows[-1].round(2)} MW.")
    print(f"  AIBIS costs {(costs - least).min():.2f} to {(costs - least).max():.2f} $/h more")

    print("Markov load. Mean cost over the second half of the horizon:")
    for label, method, per_state in (
        ("SIBIS", "sibis", False),
        ("AIBIS", "aibis", False),
        ("per state", "aibis", True),
    ):
        costs = run("markov", method, samples=1024, per_state=per_state)[1]
        print(f"  {label:<10} {costs[len(costs) // 2 :].mean():,.2f} $/h")


if __name__ == "__main__":
    main()
