"""All interfaces together: a trust-region Newton method, kept honest by cutting planes.

Each area's cost is convex, so every answer that it gives is a plane below that cost. Steps minimise the
highest of each area's planes plus the expected Hessian's curvature. Where cost is smooth that is Newton's
method; at kinks the planes take over. A weighted mean of the planes is a lower bound on the optimum.
"""

from dataclasses import dataclass

import numpy as np

from mpqp import ParametricQP, solve
from mpqp.arrays import Matrix, Vector
from scheduling.schedulers.ibis import Descent
from scheduling.schedulers.market import Market, Point

TOLERANCE = 1e-9  # of the cost: the gap that is aimed for
GOOD_ENOUGH = 1e-5  # of the cost: a larger gap matters
FIRST_RADIUS = 256.0  # MW
MAX_ITERATIONS = 2_000

_PULL = 1e-6  # $/MWh per MW from the initial schedule: it settles ties, and is then released
_DAMPING = 1e-9  # $/MWh per MW of step: it keeps flat directions where they are
_ROUNDING = 1e-13  # of the cost
_SETTLED = 1e-4  # MW
_PATIENCE = 30  # iterations without progress
_MEMORY = 60  # iterations for which an unused plane is kept


@dataclass(frozen=True, slots=True, eq=False)
class Optimum(Descent):
    lower_bound: float
    multipliers: Vector  # of the flows' limits
    radius: float  # of the last trust region


class _Planes:
    """Planes `intercept + gradient @ flows`, each below one party's cost."""

    def __init__(self, point: Point) -> None:
        self.n_parties, self.n_flows = len(point.answers), len(point.flows)
        self.party, self.idle = np.empty((2, 0), np.int64)
        self.intercept, self.gradient = np.empty(0), np.empty((0, self.n_flows))
        self.states = np.zeros(self.n_flows + self.n_parties, np.int8)  # the last step's active set
        self.add(point)
        self.states[-self.n_parties :] = 1

    def add(self, point: Point) -> None:
        costs, gradients = _tangents(point)
        self.party = np.concatenate([self.party, np.arange(self.n_parties)])
        self.idle = np.concatenate([self.idle, np.zeros(self.n_parties, np.int64)])
        self.intercept = np.concatenate([self.intercept, costs - gradients @ point.flows])
        self.gradient = np.concatenate([self.gradient, gradients])
        self.states = np.concatenate([self.states, np.zeros(self.n_parties, np.int8)])

    def step(self, centre: Point, slope: Vector, hessian: Matrix, box: Matrix) -> tuple[Vector, float, Vector, float]:
        """The best step within `box`, and the decrease that it promises.

        Then the mean plane that proves it best: its gradient, and how far it lies below the centre's cost.
        """
        costs, gradients = _tangents(centre)
        drop = costs[self.party] - self.intercept - self.gradient @ centre.flows
        turn = self.gradient - gradients[self.party]  # each plane as seen from the centre's own
        step = np.asarray(np.linalg.solve(hessian, -slope), dtype=float)
        if (box[0] <= step).all() and (step <= box[1]).all() and (turn @ step <= np.maximum(drop, 0)).all():
            return step, -float(slope @ step) / 2, centre.gradient, 0.0

        # The variables are the step, and each party's cost above its tangent at the centre.
        n, extra = self.n_flows, np.ones(self.n_parties)
        curvature = np.zeros((n + self.n_parties,) * 2)
        curvature[:n, :n] = hessian
        master = ParametricQP(
            hessian=curvature,
            cost=np.concatenate([slope, extra]),
            rows=np.hstack([turn, -np.eye(self.n_parties)[self.party]]),
            row_upper=np.maximum(drop, 0),
            lower=np.concatenate([box[0], 0 * extra]),
            upper=np.concatenate([box[1], np.inf * extra]),
        )
        found = solve(master, start=self.states)
        weights = np.maximum(found.dual[master.n_variables :], 0)
        weights /= np.maximum(np.bincount(self.party, weights), 1)[self.party]  # the tangent has the rest
        if found.active_set is not None:
            self.states = found.active_set
        proof = centre.gradient + weights @ turn, float(weights @ drop)
        self._forget(self.states[master.n_variables :] != 0)
        return found.primal[:n], -found.value, *proof

    def _forget(self, used: Vector) -> None:
        self.idle = np.where(used, 0, self.idle + 1)
        if not (keep := self.idle <= _MEMORY).all():
            self.party, self.idle = self.party[keep], self.idle[keep]
            self.intercept, self.gradient = self.intercept[keep], self.gradient[keep]
            self.states = self.states[np.concatenate([np.ones(self.n_flows + self.n_parties, bool), keep])]


def _tangents(point: Point) -> tuple[Vector, Matrix]:
    return np.array([a.response.cost for a in point.answers]), np.array([a.gradient for a in point.answers])


def cost_scale(point: Point) -> float:
    """What tolerances are shares of. Costs of opposite signs do not cancel in it."""
    return max(sum(abs(answer.response.cost) for answer in point.answers), 1e-3)


def optimise(
    market: Market,
    start: Vector,
    *,
    radius: float = FIRST_RADIUS,
    tolerance: float = TOLERANCE,
    nearest: bool = True,
) -> Optimum:
    """Minimise the total cost. With `nearest`, ties go to the flows nearest the initial schedule."""
    centre = market.at(market.feasible(start))
    path, planes = [centre], _Planes(centre)
    bound, multipliers = market.tangent_bound(centre, centre.gradient), -centre.gradient
    pull, identity = _PULL * nearest, np.eye(len(start))
    least_gap, stalled, rejected = np.inf, 0, 0
    for _ in range(MAX_ITERATIONS if (market.lower < market.upper).any() else 0):
        aim, noise = tolerance * cost_scale(centre), _ROUNDING * cost_scale(centre)
        offset = centre.flows - market.initial
        box = np.array(
            [
                np.maximum(market.lower - centre.flows, -radius),
                np.minimum(market.upper - centre.flows, radius),
            ]
        )
        hessian = _convex(centre.hessian) + (pull or _DAMPING) * identity
        step, promised, gradient, drop = planes.step(centre, centre.gradient + pull * offset, hessian, box)
        if (proven := market.tangent_bound(centre, gradient) - drop) > bound:
            bound, multipliers = proven, -gradient
        length, gap = float(np.abs(step).max()), centre.cost - bound
        confined = length >= radius * (1 - 1e-9)

        progress = promised if pull else gap
        least_gap, stalled = (progress, 0) if progress < 0.9 * least_gap else (least_gap, stalled + 1)
        if pull and (
            (promised <= aim and not confined and (rejected or length < 100 * _SETTLED)) or stalled > _PATIENCE
        ):
            pull, least_gap, stalled = 0.0, np.inf, 0
            continue
        if not pull and gap <= aim and (length < _SETTLED or rejected or promised <= noise):
            break
        if not pull and stalled > (_PATIENCE if gap <= GOOD_ENOUGH / 10 * cost_scale(centre) else 10 * _PATIENCE):
            break

        trial = market.at(_onto_limits(market, centre.flows + step))
        planes.add(trial)
        gained = centre.cost - trial.cost - pull * float(step @ (offset + step / 2))
        if gained >= 1e-3 * promised - noise:
            if confined and gained >= promised / 2 - noise:
                radius *= 3
            if gained > 100 * aim:
                stalled = 0
            centre, rejected = trial, 0
            path.append(centre)
        else:
            rejected += 1
            if gained < -promised and length > _SETTLED:
                radius = max(length / 2, radius / 4)
    return Optimum(path, centre.cost - bound <= GOOD_ENOUGH * cost_scale(centre), bound, multipliers, radius)


def _convex(hessian: Matrix) -> Matrix:
    """Rounding, or an area's estimate of its slopes, can leave a Hessian a little indefinite."""
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    root = vectors * np.sqrt(np.maximum(values, 1e-12 * abs(values[-1])))
    return np.asarray(root @ root.T)


def _onto_limits(market: Market, flows: Vector) -> Vector:
    """A step to a limit lands on it, not one rounding away."""
    flows = np.where(flows > market.upper - 1e-9, market.upper, flows)
    return np.where(flows < market.lower + 1e-9, market.lower, flows)
