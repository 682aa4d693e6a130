"""Small systems for the tests."""

import json
from pathlib import Path

import numpy as np

from scheduling import Study

ACCEPTANCE = Path(__file__).parent / "data" / "acceptance"


def acceptance(name):
    """A study, its scenarios and its independently computed answers."""
    study = Study.load(ACCEPTANCE / name / "study.toml")
    scenarios, _ = study.read_scenarios(ACCEPTANCE / name / "scenarios.csv")
    return study, scenarios, json.loads((ACCEPTANCE / name / "expected.json").read_text())


def make_case(buses, units, lines):
    """Buses are (area, load); units (bus, minimum, maximum, gencost row); lines (from, to, x, rating)."""
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(
            [
                [n, 3 if n == 1 else 1, load, 0, 0, 0, area, 1, 0, 230, 1, 1.1, 0.9]
                for n, (area, load) in enumerate(buses, 1)
            ],
            dtype=float,
        ),
        "gen": np.array([[bus, 0, 0, 0, 0, 1, 100, 1, high, low] for bus, low, high, _ in units], dtype=float),
        "gencost": np.array([[*cost, *[0] * (12 - len(cost))] for *_, cost in units], dtype=float),
        "branch": np.array(
            [[a, b, 0, x, 0, rating, 0, 0, 0, 0, 1, -360, 360] for a, b, x, rating in lines], dtype=float
        ),
    }


def linear(price):
    return [2, 0, 0, 2, price, 0]


def quadratic(square, price, constant=0):
    return [2, 0, 0, 3, square, price, constant]


def two_areas(**more):
    """Marginal costs of 10 + 0.1 p and 30 + 0.1 p, with 100 MW of load each: they meet at a flow of 100 MW."""
    case = make_case(
        [(1, 100), (2, 100)], [(1, 0, 500, quadratic(0.05, 10)), (2, 0, 500, quadratic(0.05, 30))], [(1, 2, 0.1, 300)]
    )
    return {"network": {"case": case}} | more


def random_mesh(seed, restricted=False):
    """A study's tables and scenarios, with every feature of the model that a case can have."""
    random = np.random.default_rng(seed)
    n_areas = int(random.integers(2, 6))
    area = np.repeat(np.arange(1, n_areas + 1), 3)
    n = len(area)
    buses = [(a, random.choice([0, 1, 1, 1]) * random.uniform(-10, 90) + 30 * (k % 3 == 0)) for k, a in enumerate(area)]
    pairs = [(int(random.integers(max(k - 3, 1), k)), k) for k in range(2, n + 1)]
    pairs += [tuple(random.choice(n, 2, replace=False) + 1) for _ in range(n // 2 + 1)]
    pairs += pairs[:2]  # parallel lines
    lines = [(a, b, random.choice([0.05, 0.1, 0.2]), random.choice([0, 30, 50, 80, 120])) for a, b in pairs]
    units = []
    for bus in random.integers(1, n + 1, n):
        price, size = random.choice([10, 20, 20, 35, 50]), random.choice([40, 80, 120])
        steps = [1, 0, 0, 3, 0, 50, size / 2, 50 + size / 2 * (price - 15), size, 50 + size * price]
        cost = [linear(price), quadratic(random.uniform(0.01, 0.2), price, 70), steps][random.integers(3)]
        units += [(bus, random.choice([0, 0, 0, 10, -20, size]), size, cost)] * int(random.integers(1, 3))
    case = make_case(buses, units, lines)
    case["bus"][random.integers(n), 4] = 5.0  # a shunt
    case["branch"][-3, 8:10] = 0.95, 3.0  # a transformer that shifts phase
    case["branch"][-1, 3] = -0.43  # series compensation
    case["branch"][-2, 10] = case["gen"][0, 7] = 0
    case["dcline"] = np.array([[1, n, 1, 12.0, 11.5, 0, 0, 1, 1, -40, 60, 0, 0, 0, 0, 0.26, 0.02]])

    sources = [
        {"name": "wind", "kind": "wind", "bus": int(random.integers(1, n + 1)), "capacity": 150},
        {"name": "sun", "kind": "solar", "bus": int(random.integers(1, n + 1)), "capacity": 80, "curtailable": False},
        {"name": "town", "kind": "load", "bus": 2},
        {"name": "east", "kind": "load", "area": n_areas},
    ]
    scenarios = np.maximum(random.normal([60, 30, 40, 130], [60, 15, 15, 30], (6, 4)), 0).clip(max=[150, 80, 999, 999])
    tables = {"network": {"case": case}, "source": sources}
    if restricted:
        tables |= _restrictions(random, area[case["branch"][case["branch"][:, 10] > 0, :2].astype(int) - 1])
    return tables, scenarios


def _restrictions(random, sides):
    interfaces, bids = [], []
    for a, b in sorted({tuple(sorted(pair)) for pair in sides.tolist() if pair[0] != pair[1]}):
        table = {"from": b, "to": a, "initial": random.uniform(-10, 10)}
        table |= [{}, {"limit": [-15.0, 60.0]}, {"ramp": 25.0}, {"hold": 5.0}, {"to_proxy": 3 * a}][random.integers(5)]
        interfaces.append(table)
        for direction in ["forward", "reverse", "forward"] * (random.random() < 0.4):
            offer = {"mw": random.uniform(10, 40), "price": random.uniform(-3, 10)}
            bids.append({"interface": f"{b}-{a}", "direction": direction} | offer)
    twin = {"name": "twin", "from": interfaces[0]["to"], "to": interfaces[0]["from"], "limit": 20.0}
    return {"interface": [*interfaces, twin | {"to_proxy": 3 * twin["to"] - 1}], "bid": bids}
