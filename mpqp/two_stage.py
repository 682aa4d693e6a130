"""Two-stage stochastic QPs: decisions `z` now, and in each scenario the optimum of a parametric QP that they control.

    minimise    cost @ z + the sum over the stages of the mean of value(scenario, controls @ z)
    subject to  rows @ z = totals,   lower <= z <= upper

The method is Mehrotra's predictor-corrector, with the scenarios eliminated. Each one's Newton system shrinks to a
matrix the size of its rows, so a stage enters the system for `z` only through its mean duals and their slopes. Work
and memory grow in proportion to the scenarios, and kinks, which stall a cutting-plane method, do not matter.

The lower bound is the Lagrangian dual's value, which holds for any duals, however well the steps were solved.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from mpqp import barrier
from mpqp.arrays import Mask, Matrix, Vector
from mpqp.blas import without_blas_threads
from mpqp.second_stage import Block, SecondStage
from mpqp.side_by_side import SideBySide

_MAX_ITERATIONS = 400
_PATIENCE = 8  # iterations in which the products are spent, and only rounding keeps the gap open
_LAGGING_PRIMAL, _LAGGING_DUAL = 0.002, 0.03  # the probability, summed over the stages, of scenarios that may lag
_FURTHEST_LAG = 10  # times shorter than the others' primal step, for a scenario that will not catch up
_LEAD = 40  # times below the gap, past which the products fall only by halves, so that lagging scenarios catch up
_WORTH_THREADS = 2**23  # bytes of all the stages


@dataclass(frozen=True, slots=True, eq=False)
class FirstStage:
    cost: Vector
    lower: Vector  # finite
    upper: Vector
    rows: Matrix  # independent
    totals: Vector


@dataclass(frozen=True, slots=True, eq=False)
class TwoStageSolution:
    decisions: Vector  # where the optimum is not unique, near the middle of the optimal ones
    bound_duals: Vector  # positive where an upper bound binds
    row_duals: Vector  # the saving from a rise in each total
    lower_bound: float


def solve_two_stage(
    first: FirstStage, stages: Sequence[SecondStage], tolerance: float, reach: float, threads: int | None = None
) -> TwoStageSolution:
    """Stop within `tolerance`, a share of the cost, or where rounding ends all progress. No variable passes `reach`.

    The caller should price the decisions itself: it is that cost, less the bound, which proves them good.
    """
    threads = threads if sum(stage.nbytes for stage in stages) >= _WORTH_THREADS else 1
    grain = min((stage.weights.max() for stage in stages), default=1.0)
    with without_blas_threads():  # BLAS's would reorder the sums
        made = SideBySide(threads)([partial(stage.blocks, reach) for stage in stages])
        blocks = [block for own in made for block in own]
        return _iterate(_Newton(first, blocks, SideBySide(threads)), tolerance, grain)


def _iterate(newton: "_Newton", tolerance: float, grain: float) -> TwoStageSolution:
    """Lagging scenarios catch up while the products exceed one scenario's share of the cost, which is `grain`.

    After that a few scenarios at their kinks hold `z` in place, and one that crossed by itself would throw it off.
    """
    best, least, bound, spent = newton.solution(), np.inf, -np.inf, 0
    for _ in range(_MAX_ITERATIONS):
        cost, dual_value, products, size = newton.linearise()
        if not np.isfinite(cost + products):
            break
        if cost < least:
            best, least = newton.solution(), cost
        bound, aim = max(bound, dual_value), tolerance * max(size, 1e-3)
        if least - bound <= aim or (spent := spent + (products < aim / 10)) > _PATIENCE:
            break
        catching_up = products > grain * size
        lag = np.inf if catching_up else _FURTHEST_LAG
        predicted = 1 + newton.find_step(0.0, lag)[1] / products
        target = max(products * max(predicted, 1e-3) ** 3, min((least - bound) / _LEAD, products / 2))
        mu = target / newton.n_products
        lengths, change = newton.find_step(mu, lag)
        newton.advance(mu, lengths)
        if catching_up:
            newton.catch_up(lengths[0] < lengths[0, 0] / 2, (products + change) / newton.n_products)
    return replace(best, lower_bound=float(bound))


def _lengths(shares: Matrix, weights: Vector, lag: float) -> Matrix:
    """Primal and dual step lengths, from the share of its room that a whole step uses: first for z, then by scenario.

    Among many scenarios some always block a step. The few that block most take shorter steps of their own. That
    disturbs the mean duals only a little. But it leaves their rows unmet until later steps, so in the primal fewer
    may lag, and by at most `lag` times.
    """
    primal, dual = np.maximum(shares, 1)
    common = max(_common_share(primal, weights, _LAGGING_PRIMAL), primal.max() / lag)
    return 1 / np.maximum([primal, dual], [[common], [_common_share(dual, weights, _LAGGING_DUAL)]])


def _common_share(shares: Vector, weights: Vector, lagging: float) -> float:
    """The greatest of z's and the scenarios', but for the worst of those, whose probability is below `lagging`."""
    worst = np.argsort(-shares)
    return float(max(shares[0], shares[worst[np.searchsorted(weights[worst].cumsum(), lagging)]]))


class _Newton:
    """Newton's system for the decisions. The blocks' parts are added in order, whatever thread made them."""

    def __init__(self, first: FirstStage, blocks: list[Block], side_by_side: SideBySide) -> None:
        self.first, self.blocks, self.run, self.duals = first, blocks, side_by_side, np.zeros(len(first.totals))
        self.box = barrier.boxed(0 * first.cost, first.cost, first.lower[:, None], first.upper[:, None], np.ones(1))
        boxes = [self.box, *(block.box for block in blocks)]
        self.n_products = sum(2 * len(box.cost) * box.weights.sum() for box in boxes)
        self.weights = np.concatenate([box.weights for box in boxes])
        self.edges = np.cumsum([len(box.weights) for box in boxes[:-1]])
        self.dearest = max(np.abs(box.cost).max(initial=0.0) for box in boxes)

    def solution(self) -> TwoStageSolution:
        return TwoStageSolution(self.box.value[:, 0].copy(), -self.box.gradient[:, 0], self.duals.copy(), -np.inf)

    def linearise(self) -> tuple[float, float, float, float]:
        """The cost, with residuals at the dearest price; the dual's value; the sum of the products; the cost's size."""
        first, z, n = self.first, self.box.value[:, 0], len(self.first.cost)
        pull, system, parts = self.duals @ first.rows, np.zeros((n + len(self.duals),) * 2), []
        for block, (totals, gradient, slopes) in zip(self.blocks, self.each(Block.linearise, z), strict=True):
            parts.append(totals)
            pull[block.columns] += gradient
            system[block.columns[:, None], block.columns] += slopes
        self.residual = first.totals - first.rows @ z
        parts.append([*barrier.linearise(self.box, pull[:, None]), np.abs(self.residual).sum()])
        diagonal = np.diag_indices(n)
        system[diagonal] = system[diagonal] * (1 + 1e-14) + 1 / self.box.compliance[:, 0]
        system[n:, :n], system[:n, n:] = first.rows, first.rows.T
        self.factors = dgetrf(system)[:2]
        cost, least, products, residual = np.sum(parts, axis=0)
        return cost + self.dearest * residual, least - self.duals @ first.totals, products, np.abs(parts)[:, 0].sum()

    def find_step(self, mu: float, lag: float) -> tuple[Matrix, float]:
        """The primal and dual lengths of the decisions' step and each scenario's; and its change to the products."""
        barrier.start_step(self.box, mu)
        push = self.box.step[:, 0] / self.box.compliance[:, 0]
        for block, change in zip(self.blocks, self.each(Block.start_step, mu), strict=True):
            push[block.columns] -= change
        dz, self.dual_step = np.split(dgetrs(*self.factors, np.r_[push, self.residual])[0], [len(push)])
        self.box.step[:, 0] = dz
        parts = np.hstack([barrier.finish_step(self.box, mu, 0 * self.box.step), *self.each(Block.finish_step, mu, dz)])
        primal, dual = lengths = _lengths(parts[:2] / (barrier.TO_BOUNDARY if mu else 1), self.weights, lag)
        return lengths, float((parts[2] * primal + (parts[3] + parts[4] * primal) * dual) @ self.weights)

    def advance(self, mu: float, lengths: Matrix) -> None:
        own, *others = np.split(lengths, self.edges, axis=1)
        barrier.advance(self.box, mu, *own)
        self.run([partial(block.advance, mu, *pair) for block, pair in zip(self.blocks, others, strict=True)])
        self.duals += own[1] * self.dual_step

    def catch_up(self, lagging: Mask, mu: float) -> None:
        for block, own in zip(self.blocks, np.split(lagging, self.edges)[1:], strict=True):
            block.catch_up(np.flatnonzero(own), self.box.value[:, 0], mu)

    def each(self, method: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.run([partial(method, block, *arguments) for block in self.blocks])
