"""Cutting planes. Each area's cost is convex, so every answer that it gives is a plane below that cost."""

from math import isnan

import numpy as np
from scipy.linalg.lapack import dposv

from mpqp import ParametricQP, solve
from mpqp.arrays import Mask, Matrix, Vector
from mpqp.minimax import minimise_planes
from scheduling.schedulers.interior import solve_sparse
from scheduling.schedulers.programme import Constraints, Point

_MEMORY = 60  # steps for which an unused plane is kept
_SMALL = 32  # flows and parties, past which a warm start repays the general solver's set-up
_LARGE = 64  # and past which its dense pivots take longer than an interior-point method


class Planes:
    """Planes `intercept + gradient @ flows`, each below one party's cost."""

    def __init__(self, point: Point, constraints: Constraints) -> None:
        self.constraints, self.n_constraints = constraints, len(constraints.lower)
        self.n_parties, self.n_flows = len(point.responses), len(point.decisions)
        self.party, self.last_used = np.empty((2, 0), np.int64)
        self.steps = 0
        self.intercept, self.gradient = np.empty(0), np.empty((0, self.n_flows))
        self.states = np.zeros(self.n_flows + self.n_parties + self.n_constraints, np.int8)  # of the last step
        self.identity, self.pivots = np.eye(self.n_flows), self.n_flows + self.n_parties <= _LARGE
        self.add(point)
        self.states[-self.n_parties :] = 1

    def add(self, point: Point) -> None:
        costs, gradients = point.floors, point.gradients
        self.party = np.concatenate([self.party, np.arange(self.n_parties)])
        self.last_used = np.concatenate([self.last_used, [self.steps] * self.n_parties])
        self.intercept = np.concatenate([self.intercept, costs - gradients @ point.decisions])
        self.gradient = np.concatenate([self.gradient, gradients])
        self.states = np.concatenate([self.states, np.zeros(self.n_parties, np.int8)])

    def step(
        self, centre: Point, slope: Vector, hessian: Matrix, damping: float, box: tuple[Vector, Vector]
    ) -> tuple[Vector, float, Vector, float, Vector]:
        """The best step within `box`, and the decrease that it promises.

        Then the mean plane that proves it best: its gradient, how far it lies below the centre's floor, and the
        constraints' duals.
        """
        drop = centre.floors[self.party] - self.intercept - self.gradient @ centre.decisions
        turn = self.gradient - centre.gradients[self.party]  # each plane as seen from the centre's own
        room, ridge, near, value = np.maximum(drop, 0), damping * self.identity, self.constraints, np.nan
        if self.n_constraints:
            rows, lower, upper = near
            near = Constraints(rows, lower - rows @ centre.decisions, upper - rows @ centre.decisions)
        elif self.n_flows + self.n_parties <= _SMALL:
            curvature, duals = (hessian + hessian.T) / 2 + ridge, near.lower
            step, value, weights = minimise_planes(curvature, slope, turn, room, self.party, self.n_parties, *box)
        if isnan(value):
            _, newton, indefinite = dposv(hessian + ridge, -slope)
            met = [box[0] <= newton, newton <= box[1], turn @ newton <= room]
            met += [near.lower <= near.rows @ newton, near.rows @ newton <= near.upper]
            if not indefinite and np.concatenate(met).all():
                return newton, -float(slope @ newton) / 2, centre.gradient, 0.0, np.zeros(self.n_constraints)
            step, value, weights, duals = self._solve(_convex(hessian) + ridge, slope, turn, room, box, near)
        weights /= np.maximum(np.bincount(self.party, weights), 1)[self.party]  # the tangent has the rest
        self._forget((weights > 0) | (self.states[-len(weights) :] != 0))
        return step, -value, centre.gradient + weights @ turn, float(weights @ drop), duals

    def _solve(
        self, hessian: Matrix, slope: Vector, turn: Matrix, room: Vector, box: tuple[Vector, Vector], near: Constraints
    ) -> tuple[Vector, float, Vector, Vector]:
        """The problem of `minimise_planes` at any size, and with constraints, whose duals come last."""
        n, extra, (rows, lower, upper) = self.n_flows, np.ones(self.n_parties), near
        master = ParametricQP(
            hessian=np.pad(hessian, (0, self.n_parties)),
            cost=np.concatenate([slope, extra]),
            rows=np.block([[rows, np.zeros((len(rows), self.n_parties))], [turn, -np.eye(self.n_parties)[self.party]]]),
            row_lower=np.concatenate([np.minimum(lower, 0), np.full(len(room), -np.inf)]),
            row_upper=np.concatenate([np.maximum(upper, 0), room]),
            lower=np.concatenate([box[0], 0 * extra]),
            upper=np.concatenate([box[1], np.inf * extra]),
        )
        found = solve(master, start=self.states) if self.pivots else solve_sparse(master)
        if found.active_set is not None:
            self.states = found.active_set
        duals, weights = np.split(found.dual[master.n_variables :], [self.n_constraints])
        return found.primal[:n], found.value, np.maximum(weights, 0), duals

    def _forget(self, used: Mask) -> None:
        self.last_used[used] = self.steps = self.steps + 1
        if self.steps > _MEMORY and not (keep := self.last_used >= self.steps - _MEMORY).all():
            self.party, self.last_used = self.party[keep], self.last_used[keep]
            self.intercept, self.gradient = self.intercept[keep], self.gradient[keep]
            self.states = self.states[np.concatenate([np.ones(len(self.states) - len(keep), bool), keep])]


def _convex(hessian: Matrix) -> Matrix:
    """Rounding, or an area's estimate of its slopes, can leave a Hessian a little indefinite. Its zeros stay."""
    values = np.linalg.eigvalsh(symmetric := (hessian + hessian.T) / 2)
    return np.asarray(symmetric + max(1e-12 * abs(values[-1]) - values[0], 0.0) * np.eye(len(hessian)))
