"""Critical regions: the parameters for which one active set is optimal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Indices, Matrix, States, Vector
from mpqp.errors import ProblemError
from mpqp.facets import affine_solution, reachable_facets
from mpqp.parameters import ParameterSet
from mpqp.problem import ParametricQP
from mpqp.solution import Solution, as_active_set


@dataclass(frozen=True, slots=True, eq=False)
class AffineMap:
    gain: Matrix
    constant: Vector

    def __call__(self, theta: Vector) -> Vector:
        return self.gain @ theta + self.constant


@dataclass(frozen=True, slots=True, eq=False)
class Quadratic:
    hessian: Matrix
    gradient: Vector  # at theta = 0
    constant: float

    def __call__(self, theta: Vector) -> float:
        return float(theta @ (self.hessian @ theta / 2 + self.gradient) + self.constant)


@dataclass(frozen=True, slots=True, eq=False)
class CriticalRegion:
    """The points of `domain` with `normals @ theta <= offsets`, on which one active set is optimal."""

    active_set: States
    domain: ParameterSet
    normals: Matrix  # unit rows, so a violation is a distance
    offsets: Vector
    moves: Indices  # per facet: the constraint whose state changes there, and the change
    primal: AffineMap
    dual: AffineMap  # of the constraints whose state is not 0
    excess: AffineMap  # one row: the total by which soft rows are exceeded
    value: Quadratic

    def contains(self, theta: Vector, tolerance: float = 1e-9) -> bool:
        inside = (self.normals @ theta <= self.offsets + tolerance).all()
        return bool(inside) and self.domain.contains(theta, tolerance)

    def solution(self, theta: Vector) -> Solution:
        dual = np.zeros(len(self.active_set))
        dual[self.active_set != 0] = self.dual(theta)
        return Solution(self.primal(theta), dual, self.value(theta), self.active_set)


def critical_region(problem: ParametricQP, active_set: ArrayLike, domain: ParameterSet) -> CriticalRegion:
    """The region of `active_set`, less the facets that miss the domain's box. Others may be redundant."""
    domain.check_fits(problem)
    region = derive(problem, as_active_set(problem, active_set), domain)
    if region is None:
        raise ProblemError("this active set is singular, or is optimal nowhere in the parameter set")
    return region


def derive(problem: ParametricQP, state: States, domain: ParameterSet) -> CriticalRegion | None:
    """`critical_region` for an active set that came from the solver; None where it has no region."""
    qp, n = problem.scaled, problem.n_variables
    value, dual, true_dual, residual = affine_solution(qp, state)
    if not residual < 1e-9:
        return None
    facets, moves, empty = reachable_facets(qp, state, value, dual, domain.centre, domain.radius)
    if empty:
        return None
    dual[-1] = true_dual
    active = np.flatnonzero(state)

    beyond = active[np.abs(state[active]) == 2]
    excess = value[:, beyond]
    excess[-1] -= np.where(state[beyond] > 0, qp.upper[beyond], qp.lower[beyond])
    excess *= np.sign(state[beyond])

    # With t = [theta, 1] and x = t @ primal, the value is t @ form @ t / 2.
    primal = value[:, :n] * qp.unit[:n]
    curved = np.flatnonzero(qp.curvature)
    form = primal[:, curved] @ problem.hessian[curved][:, curved] @ primal[:, curved].T / 2
    form[:, :-1] += primal @ problem.cost_gain
    form[:, -1] += primal @ problem.cost + excess @ qp.penalty[beyond]
    form += form.T
    return CriticalRegion(
        active_set=state.copy(),
        domain=domain,
        normals=facets[:, :-1],
        offsets=facets[:, -1],
        moves=moves,
        primal=_affine(primal),
        dual=_affine(dual[:, active] / qp.unit[active]),
        excess=_affine(excess @ qp.unit[beyond, None]),
        value=Quadratic(form[:-1, :-1], form[-1, :-1], form[-1, -1] / 2 + problem.constant),
    )


def _affine(stacked: Matrix) -> AffineMap:
    return AffineMap(stacked[:-1].T, stacked[-1])
