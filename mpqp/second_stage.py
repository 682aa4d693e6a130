"""The scenarios of a two-stage QP, each eliminated from Newton's system down to a matrix the size of its rows."""

from copy import copy
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from mpqp import barrier, symmetric
from mpqp.arrays import Indices, Matrix, Vector
from mpqp.errors import ProblemError
from mpqp.problem import ParametricQP
from mpqp.simd import LANES

_NARROWEST = 4 * LANES  # about the fewest scenarios in a block, however large their matrices
_BLOCK_BYTES = 2**22  # enough that a block's calls are mostly kernels, which threads can run side by side
_EVEN = 0.2  # of the barrier's weight, which goes by probability alone
_OWN_STEPS = 10  # the most that a scenario takes to catch up


@dataclass(frozen=True, slots=True, eq=False)
class SecondStage:
    """The parameters of `problem` are a row of `scenarios`, then `controls @ z`, which may move only its rows."""

    problem: ParametricQP
    scenarios: Matrix
    weights: Vector  # they add up to 1
    controls: Matrix

    def __post_init__(self) -> None:
        qp, first = self.problem, self.scenarios.shape[1]
        coupled = np.count_nonzero(qp.hessian) > np.count_nonzero(qp.hessian.diagonal())
        if coupled or qp.cost_gain.any() or qp.lower_gain[:, first:].any() or qp.upper_gain[:, first:].any():
            raise ProblemError("a second stage needs a diagonal hessian, fixed costs, and bounds that z does not move")

    @property
    def nbytes(self) -> int:
        """About the memory that solving takes."""
        m = self.problem.n_rows
        return 8 * len(self.weights) * (9 * (self.problem.n_variables + 2 * m) + m * (m + 11) // 2)

    def batch(self, number: int, count: int) -> "SecondStage":
        """One of `count` interleaved parts of the scenarios, of equal probability. Their mean is this stage."""
        dealt = np.argsort(np.arange(len(self.weights)) % count, kind="stable")
        edges = np.clip(np.r_[0.0, np.cumsum(self.weights[dealt])] * count - number, 0.0, 1.0)
        return self if count == 1 else replace(self, scenarios=self.scenarios[dealt], weights=np.diff(edges))

    def blocks(self, reach: float) -> list["Block"]:
        """The scenarios that have a weight, in about equal parts. One that is repeated shares its weight out."""
        form, chosen = _EqualityForm(self), _filling_lanes(np.flatnonzero(self.weights))
        copies, count = np.bincount(chosen), min(ceil(self.nbytes / _BLOCK_BYTES), ceil(len(chosen) / _NARROWEST))
        runs = map(np.ravel, np.array_split(chosen.reshape(-1, LANES), count))
        return [Block(form, self.scenarios[run].T, self.weights[run] / copies[run], reach) for run in runs]


def _filling_lanes(scenarios: Indices) -> Indices:
    """With the first of them again, until they are a multiple of `LANES`."""
    return np.resize(scenarios, ceil(len(scenarios) / LANES) * LANES)


class _EqualityForm:
    """A stage's rows as equalities, with a variable for each inequality's level and for each side's excess."""

    def __init__(self, stage: SecondStage) -> None:
        self.problem = problem = stage.problem
        soft, ranged, identity = (
            np.isfinite(problem.penalty),
            problem.row_lower < problem.row_upper,
            np.eye(problem.n_rows),
        )
        over, under = soft & np.isfinite(problem.row_upper), soft & np.isfinite(problem.row_lower)
        self.matrix = np.hstack([problem.rows, -identity[:, ranged], -identity[:, over], identity[:, under]])
        self.levels = np.where(ranged, 0.0, problem.row_lower)
        penalties = np.r_[problem.penalty[over], problem.penalty[under]]
        self.cost = np.r_[problem.cost, np.zeros(ranged.sum()), penalties]
        self.curvature = np.r_[problem.hessian.diagonal(), np.zeros(len(self.cost) - problem.n_variables)]
        self.lower = np.r_[problem.lower, problem.row_lower[ranged], np.zeros(len(penalties))]
        self.upper = np.r_[problem.upper, problem.row_upper[ranged], np.full(len(penalties), np.inf)]
        coupling = problem.row_gain[:, stage.scenarios.shape[1] :] @ stage.controls
        self.columns = np.flatnonzero(coupling.any(axis=0))  # the decisions that matter here
        self.coupling = coupling[:, self.columns]
        i, j = np.tril_indices(problem.n_rows)
        self.pairs, self.diagonal = problem.rows[i] * problem.rows[j], np.flatnonzero(i == j)
        self.added = np.abs(self.matrix[:, problem.n_variables :])

    def normal_matrices(self, compliance: Matrix) -> Matrix:
        """For each scenario, the lower triangle of `matrix @ diag(compliance) @ matrix.T`."""
        packed = self.pairs @ compliance[: self.problem.n_variables]
        packed[self.diagonal] += self.added @ compliance[self.problem.n_variables :]
        return packed


class Block:
    """Some scenarios of one stage, in which `matrix @ x + coupling @ z[columns] = right`, with duals `y`.

    Whatever it returns is weighted and summed over its scenarios, and derivatives are in `z[columns]`.
    """

    def __init__(self, form: _EqualityForm, thetas: Matrix, weights: Vector, reach: float) -> None:
        problem, width = form.problem, len(thetas)
        lower, upper = (np.repeat(bound[:, None], len(weights), axis=1) for bound in (form.lower, form.upper))
        lower[: problem.n_variables] += problem.lower_gain[:, :width] @ thetas
        upper[: problem.n_variables] += problem.upper_gain[:, :width] @ thetas
        self.box = barrier.boxed(
            form.curvature, form.cost, np.maximum(lower, -reach), np.minimum(upper, reach), weights
        )
        self.right = form.levels[:, None] - problem.row_gain[:, :width] @ thetas
        self.form, self.columns, self.y = form, form.columns, np.zeros_like(self.right)
        self.mass, self.chances = weights.sum(), weights / weights.sum()

    def linearise(self, z: Vector) -> tuple[Vector, Vector, Matrix]:
        """The cost, the dual's value, the products and the rows' residual; then the gradient and its slopes."""
        form, box, size = self.form, self.box, len(self.y)
        cost, least, products = self._factorise(z)
        slopes, diagonals = symmetric.sum_of_inverses(self.factors, size, self.chances)
        constant, wanted = form.problem.constant * self.mass, _emphasis(diagonals, slopes.diagonal())
        box.emphasis[:] = (box.emphasis + wanted) / 2  # a whole change would swing to and fro
        least -= np.vdot(self.y, self.right * box.weights)
        totals = np.array(
            [cost + constant, least + constant, products, np.abs(self.residual).sum(axis=0) @ box.weights]
        )
        return totals, self.y @ box.weights @ form.coupling, form.coupling.T @ (self.mass * slopes) @ form.coupling

    def start_step(self, mu: float) -> Vector:
        """The change in the gradient if `z` stayed."""
        barrier.start_step(self.box, mu)
        self.unmet = self.residual + self.form.matrix @ self.box.step
        symmetric.solve(self.factors, dy := self.unmet.copy())
        return np.asarray(dy @ self.box.weights @ self.form.coupling)

    def finish_step(self, mu: float, dz: Vector) -> Matrix:
        # Solved afresh: the two parts are large and nearly cancel, so adding their solutions would lose every digit.
        self.dy = self.unmet + (self.form.coupling @ dz[self.columns])[:, None]
        symmetric.solve(self.factors, self.dy)
        return barrier.finish_step(self.box, mu, self.form.matrix.T @ self.dy)

    def advance(self, mu: float, primal_lengths: Vector, dual_lengths: Vector) -> None:
        barrier.advance(self.box, mu, primal_lengths, dual_lengths)
        self.y += dual_lengths * self.dy

    def catch_up(self, lagging: Indices, z: Vector, mu: float) -> None:
        """Step the `lagging` scenarios by themselves, with `z` fixed, until their bounds no longer hold them back."""
        if not len(lagging):
            return
        lagging = _filling_lanes(lagging)
        part = copy(self)
        part.box, part.right, part.y = self.box.take(lagging), self.right.take(lagging, 1), self.y.take(lagging, 1)
        for _ in range(_OWN_STEPS):
            part._factorise(z)
            part.box.trust[:] = 0.0  # there is no predictor
            part.start_step(mu)
            lengths = 1 / np.maximum(part.finish_step(mu, 0 * z)[:2] / barrier.TO_BOUNDARY, 1)
            part.advance(mu, *lengths)
            if lengths.min() > 0.9:
                break
        self.box.put(lagging, part.box)
        self.y[:, lagging] = part.y

    def _factorise(self, z: Vector) -> tuple[float, float, float]:
        """Set the residual and the factors of each scenario's system. Returns what `barrier.linearise` does."""
        form, box = self.form, self.box
        means = barrier.linearise(box, form.matrix.T @ self.y)
        self.residual = form.matrix @ box.value + (form.coupling @ z[self.columns])[:, None] - self.right
        self.factors = form.normal_matrices(box.compliance)
        symmetric.factorise(self.factors, len(self.y))
        return means


def _emphasis(slopes: Matrix, means: Vector) -> Vector:
    """The weight of each scenario's barrier, with a mean of 1. It follows the scenario's share of the duals' slopes.

    One that is near a kink resists a move of `z` almost alone. Under a barrier as slight as its probability, it is
    pressed against its bounds and blocks every step, and the more so in a larger sample. Vaidya's volumetric barrier
    weighs constraints by their leverage for the same reason.
    """
    return np.asarray(_EVEN + (1 - _EVEN) * (1 / means @ slopes) / len(means))
