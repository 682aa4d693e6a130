"""The areas' models side by side, as one QP with no line limits yet.

variables    each area's own, in turn; then, if exports are free, the flow on each HVDC interface
parameters   each area's uncertain ones, in turn; then, if exports are held, the flow on each interface
rows         each area's balance if exports are held, and otherwise each island's
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from mpqp import ParametricQP
from mpqp.arrays import Indices, Matrix
from scheduling import limits
from scheduling.areas.area import AreaModel
from scheduling.schedulers.protocol import REACH, Interface
from scheduling.studies.study import Study


@dataclass(frozen=True, slots=True, eq=False)
class Pool:
    problem: ParametricQP
    columns: Indices  # of a scenario: the first parameters
    injections: sparse.csc_array  # buses by [variables, parameters, 1]
    meters: Matrix  # curtailment, shortage and surplus, by variables


def pool(study: Study, models: Sequence[AreaModel], *, held: bool) -> Pool:
    problems, columns = [model.problem for model in models], np.concatenate([model.columns for model in models])
    free = [] if held else [k for k, interface in enumerate(study.interfaces) if interface.name in study.terminals]
    ranges = np.array([_line_range(study, study.interfaces[k]) for k in free]).reshape(-1, 2)
    variable = np.cumsum([0, *(problem.n_variables for problem in problems)])
    n = int(variable[-1]) + len(free)
    source = n + np.cumsum([0, *(len(model.columns) for model in models)])
    width = int(source[-1]) + held * len(study.interfaces) + 1
    limits.require_at_most(n * width, limits.SHIFT_FACTORS, "the dispatch of the whole network: variables squared")

    # A free AC flow needs no column: it leaves one area's balance and enters another's in the same island.
    every = sparse.eye_array(width, format="csr")
    flows = every[source[-1] : -1] if held else sparse.eye_array(len(study.interfaces), format="csc")[:, free]
    flows = flows if held else flows @ every[variable[-1] : n]
    parts = [  # each takes the pool's [variables, parameters, 1] to an area's
        sparse.vstack(
            [
                every[variable[a] : variable[a + 1]],
                every[source[a] : source[a + 1]],
                _controls(model) @ flows,
                every[-1:],
            ],
            format="csr",
        )
        for a, model in enumerate(models)
    ]
    pairs = list(zip(problems, parts, strict=True))
    balances = np.array([np.r_[own.rows[0], own.row_gain[0], -own.row_lower[0]] @ part for own, part in pairs])
    if not held:
        islands = study.topology.island_of_bus[[model.holdings.buses[0] for model in models]]
        balances = (np.unique(islands)[:, None] == islands) @ balances

    def gain(name: str) -> Matrix:
        gains = [getattr(own, name) @ part[own.n_variables : -1, n:-1] for own, part in pairs]
        return np.vstack([*gains, np.zeros((len(free), width - 1 - n))])

    problem = ParametricQP(
        hessian=block_diag(*(own.hessian for own in problems), np.zeros((len(free),) * 2)),
        cost=np.concatenate([*(own.cost for own in problems), np.zeros(len(free))]),
        cost_gain=gain("cost_gain"),
        constant=sum(own.constant for own in problems),
        rows=balances[:, :n],
        row_gain=balances[:, n:-1],
        row_lower=-balances[:, -1],
        row_upper=-balances[:, -1],
        lower=np.concatenate([*(own.lower for own in problems), ranges[:, 0]]),
        lower_gain=gain("lower_gain"),
        upper=np.concatenate([*(own.upper for own in problems), ranges[:, 1]]),
        upper_gain=gain("upper_gain"),
    )
    injections = sparse.hstack([model.injections for model in models], format="csr") @ sparse.vstack(parts)
    meters = np.hstack([*(model.meters for model in models), np.zeros((3, len(free)))])
    return Pool(problem, columns, sparse.csc_array(injections), meters)


def _controls(model: AreaModel) -> sparse.csr_array:
    """The matrix that takes the interfaces' flows to an area's controls. Entitlements play no part here."""
    count = len(model.study.interfaces)
    controls = np.zeros((model.n_controls, count))
    for k, flows in enumerate(np.eye(count)):
        controls[: model.n_exports, k] = model.exports(flows)
    return sparse.csr_array(controls)


def _line_range(study: Study, interface: Interface) -> list[float]:
    """The flows on an HVDC interface that its line allows, whatever the interface's own limit."""
    lines, terminals = study.case.hvdc, study.terminals[interface.name]
    line = terminals[0].line
    sending, sign = (
        (terminals[0], 1) if terminals[0].bus == study.case.rows(lines.from_bus[line]) else (terminals[1], -1)
    )
    flows = sign * (np.array([lines.minimum[line], lines.maximum[line]]) - sending.loss) / sending.gain
    return sorted(flows.clip(-REACH, REACH).tolist())
