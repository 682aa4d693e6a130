"""Evaluating explicit solutions, against warm DAQP. `python -m benchmarks.explicit` also gives each one's size in C."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import daqp
import numpy as np

from benchmarks import mpc_problems as plants
from benchmarks.measuring import THREADS, Row, in_turns, median_time, on_threads
from mpqp import ParameterSet, ParametricQP, enumerate_regions
from mpqp.arrays import Matrix, Vector
from regions_cache import ExplicitSolution

POINTS = 10_000
CASES = (  # the plant, its size, and the target
    (plants.double_integrator, 10, 10),
    (plants.fine_double_integrator, 20, 10),
    (plants.pendulum, 8, 10),
    (plants.dc_motor, 4, 10),
    (plants.aircraft, 3, 10),
    (plants.mass_spring, 6, 10),
    (plants.lag_chain, 10, 10),
    (plants.nonlinear_demo, 2, 10),
    (plants.ball_and_plate, 3, 10),
    (plants.integrator_chain, 10, 10),
    (plants.mass_spring, 13, 3),
)


def points(domain: ParameterSet, seed: int, count: int = POINTS) -> Matrix:
    """Half are uniform. Half are drawn in towards the origin, since little of some plants' boxes is feasible."""
    random = np.random.default_rng(seed)
    shrink = np.where(random.random(count) < 0.5, 1.0, 10 ** random.uniform(-3, 0, count))
    return random.uniform(domain.lower, domain.upper, (count, len(domain.lower))) * shrink[:, None]


def warm_daqp(problem: ParametricQP, thetas: Matrix) -> tuple[float, Matrix, Matrix, Vector]:
    """Seconds without the set-up; then the primal, dual and value, which are NaN where DAQP finds no solution."""
    shifts = np.c_[np.zeros((len(thetas), problem.n_variables)), thetas @ problem.row_gain.T]
    lower, upper = (
        np.clip(np.concatenate(limits) - shifts, -1e30, 1e30)
        for limits in ((problem.lower, problem.row_lower), (problem.upper, problem.row_upper))
    )
    costs, model = problem.cost + thetas @ problem.cost_gain.T, daqp.Model()
    model.setup(problem.hessian.copy(), costs[0], problem.rows.copy(), upper[0], lower[0], np.zeros(len(lower[0]), "i"))
    model.settings = {"primal_tol": 1e-9}
    answers, began = [], time.perf_counter()
    for cost, low, high in zip(costs, lower, upper, strict=True):
        model.update(f=cost, bupper=high, blower=low)
        answers.append(model.solve())
    seconds = time.perf_counter() - began
    primal, value, flags, notes = zip(*answers, strict=True)
    blank = np.where(np.array(flags) > 0, 0.0, np.nan)
    return seconds, primal + blank[:, None], [note["lam"] for note in notes] + blank[:, None], value + blank


def _row(name: str, explicit: ExplicitSolution, target: float) -> Row:
    def prepare(threads: int, seed: int) -> partial[object]:
        return partial(explicit.evaluate, points(explicit.domain, seed), threads=threads)

    thetas = points(explicit.domain, 0)
    found, wanted = explicit.evaluate(thetas).primal, warm_daqp(explicit.problem, thetas)[1]
    if (np.isnan(found) != np.isnan(wanted)).any():
        raise RuntimeError(f"{name}: DAQP disagrees on which points are feasible")
    times = in_turns(
        partial(on_threads, lambda threads: median_time(partial(prepare, threads), 5)),
        lambda: (warm_daqp(explicit.problem, thetas)[0],) * len(THREADS),
        rounds=3,
    )
    work = f"evaluate, {name}, {explicit.n_regions:,} regions, {POINTS:,} points"
    return Row(work, "warm DAQP", target, *times, float(np.nanmax(np.abs(found - wanted))), "in x")


def _solutions() -> Iterator[tuple[str, ExplicitSolution, float]]:
    for plant, size, target in CASES:
        problem, domain = plant(size)
        yield f"{plant.__name__}({size})", ExplicitSolution(problem, enumerate_regions(problem, domain)), target


def evaluations() -> Iterator[Row]:
    return (_row(*case) for case in _solutions())


def main() -> None:
    print(
        "| Work | ns a point | Times DAQP's speed | C for one input: kB | Multiply-adds at worst | Without the tree |"
    )
    print("|---" * 6 + "|")
    for name, explicit, target in _solutions():
        row = _row(name, explicit, target)
        with tempfile.TemporaryDirectory() as folder:
            code = explicit.export_c(Path(folder, "law"), variables=[0], precision="single")
        scan = len(explicit._tables.facets) * explicit.problem.n_parameters
        speed = f"{1e9 * row.own[0] / POINTS:.0f} | {row.ratios[0]:.0f}"
        print(
            f"| {row.work} | {speed} | {code.table_bytes / 1e3:,.0f} | {code.multiply_adds:,} | {scan:,} |", flush=True
        )


if __name__ == "__main__":
    main()
