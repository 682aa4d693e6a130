"""Parametric QPs from cvxpy.

cvxpy brings a problem to the form `min x @ P @ x / 2 + q @ x + d`, with some rows of `A @ x + b` zero and the rest
not negative. Under its DPP rules those data are affine in the parameters, so their values at the origin, and their
linear parts at each unit vector, are the QP's data and gains.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Indices, Matrix, Vector
from mpqp.errors import ProblemError
from mpqp.problem import ParametricQP


@dataclass(frozen=True, slots=True, eq=False)
class CvxpyModel:
    """A cvxpy problem as a `ParametricQP`, made by `from_cvxpy`.

    `theta` holds the `parameters` in that order, each flattened row by row. The QP has cvxpy's auxiliary variables
    besides the problem's own; `indices` maps each of those to its numbers in the QP, in its own shape. The QP's value
    is the objective's, times `sign`, which is -1 for a maximisation.
    """

    problem: ParametricQP
    parameters: tuple[Any, ...]
    indices: Mapping[Any, Indices]
    sign: int

    def theta(self, values: Mapping[Any, ArrayLike]) -> Matrix:
        """The QP's parameters, from a value for each cvxpy parameter. A number stands for all of one's entries.

        Values with an extra first axis give a row for each point. Raises `ProblemError` if one is missing or has
        another shape.
        """
        parts = []
        for parameter in self.parameters:
            if parameter not in values:
                raise ProblemError(f"no value is given for parameter {parameter.name()}")
            value = np.asarray(values[parameter], dtype=float)
            value = value if value.ndim else np.full(parameter.shape, value)
            if parameter.shape not in (value.shape, value.shape[1:]):
                raise ProblemError(f"parameter {parameter.name()} has shape {parameter.shape}, not {value.shape}")
            parts.append(value.reshape(*value.shape[: value.ndim - parameter.ndim], parameter.size))
        if len(counts := {part.shape[:-1] for part in parts} - {()}) > 1:
            raise ProblemError("the parameters are given for different numbers of points")
        points = counts.pop() if counts else ()
        return np.concatenate(
            [np.empty((*points, 0)), *(np.broadcast_to(p, (*points, p.shape[-1])) for p in parts)], -1
        )

    def unpack(self, primal: ArrayLike) -> dict[Any, Matrix]:
        """Each cvxpy variable's value in its own shape, from one primal solution or from a row for each point."""
        x = np.asarray(primal, dtype=float)
        if x.shape[-1:] != (self.problem.n_variables,):
            raise ProblemError(f"a solution has {self.problem.n_variables} entries, not shape {x.shape}")
        return {variable: x[..., numbers] for variable, numbers in self.indices.items()}


class _Data(NamedTuple):
    hessian: Any  # sparse
    cost: Vector
    constant: float
    rows: Any  # sparse
    offsets: Vector


def from_cvxpy(problem: Any, parameters: Sequence[Any] | None = None) -> CvxpyModel:
    """A `cvxpy.Problem` that is a QP or an LP, with its `parameters` as theta; by default all, in cvxpy's order.

    Parameters that are not listed keep their present values. Those listed may shift constraints and linear costs,
    under cvxpy's DPP rules. Raises `ProblemError` for anything else: integers, cones, or a parameter that scales a
    constraint's variable or a quadratic term. It needs the extra `tieline[cvxpy]`.
    """
    import cvxpy

    if not isinstance(problem, cvxpy.Problem):
        raise ProblemError(f"a cvxpy.Problem is needed, not {type(problem).__name__}")
    listed = tuple(problem.parameters() if parameters is None else parameters)
    plain, twins = _prepared(problem, listed)
    form = plain.get_problem_data(cvxpy.CLARABEL)[0][cvxpy.settings.PARAM_PROB]
    cones = form.cone_dims
    if cones.zero + cones.nonneg < form.constr_size:
        raise ProblemError("the problem is not a QP or an LP: cvxpy needs a cone to express it")

    size = sum(parameter.size for parameter in listed)
    base, moved = _data(form, listed, np.zeros(size)), [_data(form, listed, unit) for unit in np.eye(size)]
    for owner, data in zip((parameter for parameter in listed for _ in range(parameter.size)), moved, strict=True):
        if data.hessian.count_nonzero() or data.rows.count_nonzero():
            raise ProblemError(
                f"parameter {owner.name()} scales a quadratic term or a variable in a constraint, so the solution is "
                "not piecewise affine in it: give it a value, and leave it out of the parameters"
            )
    indices = {
        variable: form.var_id_to_col[twin.id] + np.arange(twin.size).reshape(twin.shape, order="F")
        for variable, twin in twins.items()
    }
    sign = -1 if isinstance(problem.objective, cvxpy.Maximize) else 1
    return CvxpyModel(_assembled(base, moved, cones.zero), listed, indices, sign)


def _prepared(problem: Any, listed: tuple[Any, ...]) -> tuple[Any, dict[Any, Any]]:
    """The problem with its other parameters put in; and for each variable, an equal one that cvxpy will not replace."""
    import cvxpy

    own, wanted = {id(parameter): parameter for parameter in problem.parameters()}, set(map(id, listed))
    if len(wanted) < len(listed) or not wanted <= own.keys():
        raise ProblemError("parameters must list parameters of the problem, each once")
    for parameter in listed:
        if parameter.is_complex() or any(
            parameter.attributes[a] for a in ("symmetric", "PSD", "NSD", "diag", "sparsity")
        ):
            raise ProblemError(f"parameter {parameter.name()} must be real, and its entries independent")
    if unset := [p.name() for key, p in own.items() if key not in wanted and p.value is None]:
        raise ProblemError(f"parameter {unset[0]} is not listed, so it needs a value")
    if problem.is_mixed_integer() or any(variable.is_complex() for variable in problem.variables()):
        raise ProblemError("the problem is not a QP or an LP: it has integer or complex variables")
    if not problem.variables():
        raise ProblemError("the problem has no variables")

    held = {key: cvxpy.Constant(parameter.value) for key, parameter in own.items() if key not in wanted}
    twins = {v: cvxpy.Variable(v.shape) if any(v.attributes.values()) else v for v in problem.variables()}
    constraints = [constraint.tree_copy(held) for constraint in problem.constraints]
    constraints += [twin == variable for variable, twin in twins.items() if twin is not variable]
    plain = cvxpy.Problem(problem.objective.tree_copy(held), constraints)
    if not plain.is_dcp():
        raise ProblemError("the problem is not convex by cvxpy's DCP rules")
    if not plain.is_dpp():
        raise ProblemError("the parameters do not follow cvxpy's DPP rules, as where two of them are multiplied")
    return plain, twins


def _data(form: Any, listed: tuple[Any, ...], theta: Vector) -> _Data:
    """At the origin, the data. Elsewhere, their linear part: a difference would lose a gain beside a large limit."""
    from scipy import sparse

    parts = np.split(theta, np.cumsum([parameter.size for parameter in listed]))
    values = {parameter.id: part.reshape(parameter.shape) for parameter, part in zip(listed, parts, strict=False)}
    if form.P is None:
        return _Data(sparse.csc_array((form.x.size,) * 2), *form.apply_parameters(values, zero_offset=theta.any()))
    return _Data(*form.apply_parameters(values, zero_offset=theta.any(), quad_obj=True))


def _assembled(base: _Data, moved: list[_Data], equalities: int) -> ParametricQP:
    def gain(name: str) -> Matrix:
        return np.reshape([getattr(data, name) for data in moved], (len(moved), np.size(getattr(base, name)))).T

    # A term in the parameters alone is the cost of one more variable, which is held at 1.
    n, extra, hessian = len(base.cost), int(gain("constant").any()), base.hessian.toarray()
    return ParametricQP(
        hessian=np.pad((hessian + hessian.T) / 2, (0, extra)),
        cost=np.pad(base.cost, (0, extra)),
        cost_gain=np.concatenate([gain("cost"), gain("constant")[:extra]]),
        constant=np.ravel(base.constant)[0],
        rows=np.pad(base.rows.toarray(), ((0, 0), (0, extra))),
        row_gain=gain("offsets"),
        row_lower=-base.offsets,
        row_upper=np.where(np.arange(len(base.offsets)) < equalities, -base.offsets, np.inf),
        lower=np.r_[np.full(n, -np.inf), np.ones(extra)],
        upper=np.r_[np.full(n, np.inf), np.ones(extra)],
    )
