"""Many decisions, or decisions that must add up: cutting planes in a trust region, on one sparse LP.

    minimise    the sum over the parties of their heights
    subject to  height >= cost + gradient @ (decisions - where that was answered),   for each of a party's answers
                the programme's limits and constraints, and a box round the best decisions so far

A plane touches only its own party's decisions, and HiGHS re-solves the LP from its last basis. The LP's duals weigh
the planes into one that lies below the total cost, so the bound does not rest on the LP's tolerances.
"""

import numpy as np
from scipy import sparse

from mpqp.arrays import Mask, Vector
from scheduling.errors import SolveError
from scheduling.progress import Progress
from scheduling.schedulers.programme import Multipliers, Point, Programme
from scheduling.schedulers.proof import GOOD_ENOUGH, Optimum, allowance, cost_scale

_FINEST = 1e-7  # of the cost: planes alone take long to prove less
_MAX_STEPS = 20_000
_PATIENCE = 500  # steps that narrow the gap by less than a hundredth
_MEMORY = 100  # steps for which an unused plane is kept


def cut(programme: Programme, start: Vector, radius: float, tolerance: float, bound: float = -np.inf) -> Optimum:
    """Minimise the total cost from `start`. `bound` is a lower bound that is known already."""
    path = [centre := programme.at(programme.feasible(start))]
    master, visited = _Master(programme, centre), [centre]
    multipliers = programme.multipliers(centre.gradient, np.zeros(len(programme.constraints.lower)))
    gap, stalled, worse, progress = np.inf, 0, 0, Progress()
    for _ in range(_MAX_STEPS):
        decisions, modelled, proven, proof = master.solve(centre.decisions, radius)
        if proven > bound:
            bound, multipliers = proven, proof
        aim, promised = max(tolerance, _FINEST) * cost_scale(centre), centre.floor - modelled
        gap, stalled = (centre.floor - bound, 0) if centre.floor - bound < 0.99 * gap else (gap, stalled + 1)
        if centre.floor - bound <= aim or stalled > _PATIENCE:
            break
        if promised <= aim / 2:  # nothing is left nearby, but the proof needs planes from further out
            radius *= 4
            continue
        visited.append(trial := programme.at(decisions))
        master.add(trial)
        progress("search: step %d, cost %.0f $/h, gap %.3g $/h", len(visited) - 1, centre.cost, centre.cost - bound)
        gained = (centre.cost - trial.cost) / promised
        if gained > 1e-4:  # the rules for the radius are Linderoth and Wright's
            confined = np.abs(decisions - centre.decisions).max() > 0.999 * radius
            radius, worse = radius * (2 if confined and gained > 0.5 else 1), 0
            path.append(centre := trial)
        elif (worse := worse + (gained < 0)) >= 3 and gained < -1:
            radius, worse = max(radius / min(-gained, 2), 1e-3), 0
    converged = centre.floor - bound <= max(GOOD_ENOUGH, 10 * tolerance) * cost_scale(centre)
    return Optimum(path, converged, bound - allowance(programme, centre, visited), multipliers)


class _Master:
    """Its variables are the decisions, then each party's height above its cost at the first point."""

    def __init__(self, programme: Programme, first: Point) -> None:
        import highspy

        self.programme, self.first, self.n = programme, first, len(first.decisions)
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.optimal, free = highspy.HighsModelStatus.kOptimal, np.full(len(first.responses), np.inf)
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("small_matrix_value", 1e-12)
        self.highs.addVars(self.n + len(free), np.r_[programme.lower, -free], np.r_[programme.upper, free])
        self.highs.changeColsCost(len(free), np.arange(self.n, self.n + len(free), dtype=np.int32), np.ones(len(free)))
        _, lower, upper = programme.constraints
        rows = sparse.csr_array(programme.constraints.rows)
        self.highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
        self.planes: list[tuple[int, Point]] = []  # each one's party, and where it answered
        self.idle = np.empty(0, int)
        self.add(first)

    def add(self, point: Point) -> None:
        for k, party in enumerate(self.programme.parties):
            gradient = point.gradients[k, party.columns]
            floor = point.floors[k] - self.first.floors[k] - gradient @ point.decisions[party.columns]
            columns = np.append(party.columns, self.n + k).astype(np.int32)
            self.highs.addRow(floor, np.inf, len(columns), columns, np.append(-gradient, 1.0))
            self.planes.append((k, point))
        self.idle = np.append(self.idle, np.zeros(len(point.responses), int))

    def solve(self, centre: Vector, radius: float) -> tuple[Vector, float, float, Multipliers]:
        """The best decisions and their modelled cost; then a bound, and the multipliers that prove it."""
        programme, highs = self.programme, self.highs
        box = np.maximum(programme.lower, centre - radius), np.minimum(programme.upper, centre + radius)
        highs.changeColsBounds(self.n, np.arange(self.n, dtype=np.int32), *box)
        highs.run()
        if highs.getModelStatus() != self.optimal:  # an old basis can be too ill-conditioned to go on from
            highs.clearSolver()
            highs.run()
        if highs.getModelStatus() != self.optimal:
            raise SolveError(f"HiGHS could not find the next step: {highs.modelStatusToString(highs.getModelStatus())}")
        solution, modelled = highs.getSolution(), highs.getObjectiveValue() + self.first.floor
        decisions = np.clip(solution.col_value[: self.n], *box)
        duals, weights = np.split(np.array(solution.row_dual), [len(programme.constraints.lower)])

        used = np.flatnonzero(weights > 0)
        parties = [self.planes[row][0] for row in used]
        height, gradient = 0.0, np.zeros(self.n)
        for row, weight in zip(used, weights[used] / np.bincount(parties, weights[used])[parties], strict=True):
            k, point = self.planes[row]
            height += weight * (point.floors[k] + point.gradients[k] @ (centre - point.decisions))
            gradient += weight * point.gradients[k]
        self.forget(weights > 0)
        proof = programme.multipliers(gradient, -duals)
        return decisions, modelled, height + programme.least_change(centre, proof), proof

    def forget(self, used: Mask) -> None:
        self.idle = np.where(used, 0, self.idle + 1)
        if self.idle.max() > _MEMORY + 10:  # a few steps' worth at a time
            stale = self.idle > _MEMORY
            rows = np.flatnonzero(stale).astype(np.int32) + len(self.programme.constraints.lower)
            self.highs.deleteRows(len(rows), rows)
            self.planes, self.idle = [self.planes[row] for row in np.flatnonzero(~stale)], self.idle[~stale]
