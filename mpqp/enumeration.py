"""Every critical region of a parameter set, found by covering each facet with its neighbours.

One step across a facet finds one neighbour. Under degeneracy a facet has several, so the neighbour is cut
out of the facet and the search goes on in what is left. When every facet is covered, or bounds the
feasible set, there is no room for a hole.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from mpqp.arrays import Matrix, States, Vector
from mpqp.errors import InfeasibleError, ProblemError, UnboundedError
from mpqp.parameters import ParameterSet
from mpqp.pivoting import INFEASIBLE, OPTIMAL, UNBOUNDED
from mpqp.polytope import cutting, essential, inscribed_ball, prism, section
from mpqp.problem import ParametricQP
from mpqp.region import CriticalRegion, derive
from mpqp.scaling import loosen
from mpqp.sweep import sweep

# Steps across a facet, in half-widths of the parameter box. The later ones are for a solver that
# cannot tell the first from rounding. A region thinner than the step taken may be passed over.
_STEPS = (1e-7, 1e-6, 1e-5, 1e-4)
RESOLUTION = _STEPS[0]


class Status(StrEnum):
    COMPLETE = "complete"
    REGION_LIMIT = "region limit reached"
    TIME_LIMIT = "time limit reached"
    NUMERICAL = "a facet could not be crossed"


@dataclass(frozen=True, slots=True, eq=False)
class Partition:
    regions: tuple[CriticalRegion, ...]
    status: Status

    @property
    def complete(self) -> bool:
        """Whether the regions cover every parameter at which the problem is feasible."""
        return self.status is Status.COMPLETE

    def locate(self, theta: Vector) -> CriticalRegion:
        for region in self.regions:
            if region.contains(theta):
                return region
        raise LookupError(f"no region holds theta = {theta} (partition: {self.status})")


def enumerate_regions(
    problem: ParametricQP,
    domain: ParameterSet,
    *,
    max_regions: int = 100_000,
    max_seconds: float = np.inf,
    progress: Callable[[int], object] | None = None,
) -> Partition:
    """Partition `domain`. `progress` is called now and then with the number of regions found."""
    domain.check_fits(problem)
    deadline = time.monotonic() + max_seconds
    search = _Search(problem, domain, max_regions)
    search.begin()
    while search.frontier and search.status is not Status.REGION_LIMIT:
        if time.monotonic() > deadline:
            search.status = Status.TIME_LIMIT
            break
        search.surround(search.frontier.popleft())
        if progress:
            progress(len(search.cells))
    return Partition(tuple(cell.region for cell in search.cells.values()), search.status)


@dataclass(slots=True, eq=False)
class _Cell:
    region: CriticalRegion
    facets: Matrix  # in the coordinates that make the box [-1, 1] in every direction
    covered: set[int] = field(default_factory=set)


class _Search:
    def __init__(self, problem: ParametricQP, domain: ParameterSet, max_regions: int) -> None:
        self.problem, self.domain, self.max_regions = problem, domain, max_regions
        # Redundant constraints would otherwise let several active sets describe one region.
        self.loosened = loosen(problem.scaled)
        self.centre = domain.centre
        self.axes = np.diag(domain.radius)[:, domain.radius > 0]  # a fixed parameter is no dimension
        identity = np.eye(self.axes.shape[1])
        box = np.c_[np.r_[identity, -identity], np.ones(2 * len(identity))]
        slanted = (domain.normals @ self.axes).any(axis=1)
        self.walls = np.r_[self.normalised(domain.normals[slanted], domain.offsets[slanted]), box]
        self.cells: dict[bytes, _Cell] = {}
        self.frontier: deque[_Cell] = deque()
        self.status = Status.COMPLETE

    def normalised(self, normals: Matrix, offsets: Vector) -> Matrix:
        rows = np.column_stack([normals @ self.axes, offsets - normals @ self.centre])
        return np.asarray(rows / np.linalg.norm(rows[:, :-1], axis=1, keepdims=True))

    def begin(self) -> None:
        """Find the first region, off centre, because symmetric problems are degenerate at the centre."""
        middle, radius = inscribed_ball(self.walls)
        if radius < RESOLUTION:
            raise ProblemError("the parameter set has no interior: eliminate the dependent parameters")
        start = self.problem.scaled.start
        if self.solve(middle, start)[0] == INFEASIBLE:
            middle = self.feasible_point()
        random = np.random.default_rng(0)
        for reach in radius * 0.7 ** np.arange(2, 50):
            jitter = random.uniform(-1, 1, len(middle)) / np.sqrt(max(len(middle), 1))
            status, state = self.solve(middle + reach * jitter, start)
            if status == OPTIMAL and self.cell(state):
                return
        raise ProblemError("the problem is feasible only on a slice of the parameter set, with no interior")

    def feasible_point(self) -> Vector:
        """The mean of the feasible set's extremes along the axes, which lies well inside it."""
        from scipy.optimize import LinearConstraint, milp

        qp, hard = self.problem, np.isinf(self.problem.penalty)
        n, d = qp.n_variables, self.axes.shape[1]
        constraints = [
            LinearConstraint(np.c_[rows, gain @ self.axes], low - gain @ self.centre, high - gain @ self.centre)
            for rows, gain, low, high in (
                (qp.rows[hard], qp.row_gain[hard], qp.row_lower[hard], qp.row_upper[hard]),
                (np.eye(n), -qp.lower_gain, qp.lower, np.inf),
                (np.eye(n), -qp.upper_gain, -np.inf, qp.upper),
            )
        ]
        walls = np.c_[np.zeros((len(self.walls), n)), self.walls[:, :-1]]
        constraints.append(LinearConstraint(walls, -np.inf, self.walls[:, -1]))
        directions = np.c_[np.zeros((2 * d + 1, n)), np.r_[np.eye(d), -np.eye(d), np.ones((1, d))]]
        extremes = [milp(way, constraints=constraints, bounds=(-np.inf, np.inf)) for way in directions]
        if not all(extreme.success for extreme in extremes):
            raise InfeasibleError("the problem is infeasible throughout the parameter set")
        return np.asarray(np.mean([extreme.x[n:] for extreme in extremes], axis=0))

    def solve(self, point: Vector, start: States) -> tuple[int, States]:
        theta = self.centre + self.axes @ point
        found = sweep(self.loosened, theta[None], start)
        if found.status[0] == UNBOUNDED:
            raise UnboundedError(f"the objective has no minimum at theta = {theta}")
        return int(found.status[0]), found.states[0]

    def cell(self, state: States) -> _Cell | None:
        """The cell of an active set, which joins the frontier if it is new. None if it has no interior."""
        key = state.tobytes()
        if key in self.cells:
            return self.cells[key]
        region = derive(self.problem, state, self.domain)
        if region is None:
            return None
        facets = self.normalised(region.normals, region.offsets)
        polytope = np.concatenate([facets, self.walls])
        inside, radius = inscribed_ball(polytope)
        if radius < RESOLUTION / 100:
            return None
        keep = essential(polytope, inside, len(facets))
        region = replace(region, normals=region.normals[keep], offsets=region.offsets[keep], moves=region.moves[keep])
        cell = _Cell(region, facets[keep])
        if len(self.cells) < self.max_regions:
            self.cells[key] = cell
            self.frontier.append(cell)
        else:
            self.status = Status.REGION_LIMIT
        return cell

    def surround(self, cell: _Cell) -> None:
        polytope = np.concatenate([cell.facets, self.walls])
        for index, plane in enumerate(cell.facets):
            pieces = [] if index in cell.covered else [prism(polytope, plane)]
            while pieces and self.status is not Status.REGION_LIMIT:
                pieces += self.cover(cell, plane, pieces.pop())

    def cover(self, cell: _Cell, plane: Vector, piece: Matrix) -> list[Matrix]:
        """Find a neighbour beyond one piece of a facet, and return the pieces that it leaves uncovered."""
        point, radius = inscribed_ball(piece)
        if radius < RESOLUTION:
            return []
        normal = plane[:-1]
        point += (plane[-1] - normal @ point) * normal
        for step in _STEPS:
            beyond = point + step * normal
            if (self.walls[:, :-1] @ beyond > self.walls[:, -1]).any():
                return []
            status, state = self.solve(beyond, cell.region.active_set)
            if status == INFEASIBLE:  # the feasible set is convex, so it ends along the whole facet
                return []
            neighbour = self.cell(state) if status == OPTIMAL else None
            if neighbour is not None and neighbour is not cell:
                break
        else:
            self.status = Status.NUMERICAL
            return []

        outside = neighbour.facets[:, :-1] @ point - neighbour.facets[:, -1]
        if np.abs(state - cell.region.active_set).sum() == 1:
            # One regular pivot apart, two regions share the whole facet.
            neighbour.covered.update(np.flatnonzero(neighbour.facets[:, :-1] @ normal < 1e-12 - 1).tolist())
            return []
        grown = neighbour.facets.copy()
        grown[:, -1] += step + outside.max(initial=0.0)
        trace = section(grown, plane)
        cuts = trace[cutting(piece, point, trace)]
        return [np.concatenate([piece, cuts[:i], -cuts[i : i + 1]]) for i in range(len(cuts))]
