"""Enumeration and point location against PPOPT, on a dispatch of 15 units with 4 lines and 11 parameters."""

import contextlib
import io
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import Row, median_time, on_threads
from mpqp import ParameterSet, ParametricQP, enumerate_regions
from mpqp.arrays import Matrix
from regions_cache import Atlas, Expectation, batches

UNITS, LINES, PARAMETERS = 15, 4, 11
DOMAIN = ParameterSet.box([20] * PARAMETERS, [110] * PARAMETERS)
POINTS = 100_000


def dispatch(seed: int = 2, lines: int = LINES, rating: float = 150.0, penalty: float = np.inf) -> ParametricQP:
    """Strictly convex, and by default with hard lines, as PPOPT needs. The parameters are loads."""
    random = np.random.default_rng(seed)
    return ParametricQP(
        hessian=np.diag(random.uniform(0.02, 0.2, UNITS)),
        cost=random.uniform(15, 40, UNITS),
        rows=np.r_[np.ones((1, UNITS)), random.uniform(-0.5, 0.5, (lines, UNITS))],
        row_gain=np.r_[-np.ones((1, PARAMETERS)), random.uniform(-0.5, 0.5, (lines, PARAMETERS))],
        row_lower=[0] + [-rating] * lines,
        row_upper=[0] + [rating] * lines,
        penalty=[np.inf] + [penalty] * lines,
        lower=0,
        upper=100,
    )


def points(seed: int, count: int = POINTS) -> Matrix:
    return np.random.default_rng(seed).uniform(DOMAIN.lower, DOMAIN.upper, (count, PARAMETERS))


def look_up(atlas: Atlas, thetas: Matrix, threads: int) -> Expectation:
    (batch,), _ = batches([atlas], [np.arange(PARAMETERS)], thetas, threads=threads)
    return batch.expect(np.empty(0))


def by_ppopt(problem: ParametricQP) -> tuple[float, Any]:
    from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
    from ppopt.mpqp_program import MPQP_Program
    from ppopt.solver import Solver

    lines, gains, units, loads = problem.rows[1:], problem.row_gain[1:], np.eye(UNITS), np.eye(PARAMETERS)
    with contextlib.redirect_stdout(io.StringIO()):
        program = MPQP_Program(
            np.r_[problem.rows[:1], lines, -lines, units, -units],
            np.r_[problem.row_upper, -problem.row_lower[1:], problem.upper, -problem.lower][:, None],
            problem.cost[:, None].copy(),
            np.zeros((UNITS, PARAMETERS)),
            problem.hessian.copy(),
            np.r_[loads, -loads],
            np.r_[DOMAIN.upper, -DOMAIN.lower][:, None],
            np.r_[-problem.row_gain[:1], -gains, gains, np.zeros((2 * UNITS, PARAMETERS))],
            equality_indices=[0],
            solver=Solver({"lp": "glpk", "qp": "quadprog"}),
        )
        began = time.perf_counter()
        solution = solve_mpqp(program, mpqp_algorithm.geometric)
    return time.perf_counter() - began, solution


def partitions() -> Iterator[Row]:
    from ppopt.upop.point_location import PointLocation

    problem, thetas = dispatch(), points(1)
    partition, (seconds, solution) = enumerate_regions(problem, DOMAIN), by_ppopt(problem)
    atlas = Atlas(problem, 0, meters=np.eye(UNITS), complete=True)
    atlas.add(partition.regions)
    solution.is_overlapping = False
    locator, columns = PointLocation(solution), list(thetas[:, :, None])
    located = median_time(lambda _: lambda: list(map(locator.locate, columns)), 3)
    theirs = [locator.evaluate(theta) for theta in columns]
    covered = np.array([x is not None for x in theirs])
    difference = np.abs(
        np.mean([x for x in theirs if x is not None], axis=0).ravel() - look_up(atlas, thetas[covered], 1).meters[:-1]
    ).max()
    holes = look_up(atlas, thetas, 1).misses
    if holes or not partition.complete:
        raise RuntimeError(f"{holes} of {POINTS:,} points missed a partition whose status is: {partition.status}")

    def prepare(threads: int, seed: int) -> Callable[[], object]:
        return partial(look_up, atlas, points(seed), threads)

    yield Row(
        f"enumeration, {len(partition.regions)} regions, no holes",
        f"PPOPT geometric ({len(solution.critical_regions)} regions, {1 - covered.mean():.2%} holes)",
        30,
        on_threads(lambda _: median_time(lambda _: partial(enumerate_regions, dispatch(), DOMAIN), 5)),
        (seconds,) * 2,
        float(difference),
        "MW",
    )
    own = on_threads(lambda threads: median_time(partial(prepare, threads), 11))
    yield Row(
        f"lookup there, {POINTS:,} points", "PPOPT PointLocation", 30, own, (located,) * 2, float(difference), "MW"
    )
