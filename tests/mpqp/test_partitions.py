"""Random points thrown at partitions, with Clarabel as the judge."""

import numpy as np
import pytest

from benchmarks import peer
from mpqp import (
    InfeasibleError,
    ParameterSet,
    ParametricQP,
    ProblemError,
    Status,
    UnboundedError,
    critical_region,
    enumerate_regions,
    solve,
)
from mpqp.direct import DirectSolver
from mpqp.feasibility import is_feasible
from tests.mpqp.problems import KINDS, assert_optimal, dispatch, memberships, random_problem, unit_box


def assert_right(problem, domain, *, unique_primal=False, solved=12):
    partition = enumerate_regions(problem, domain)
    assert partition.complete
    points = np.random.default_rng(1).uniform(domain.lower, domain.upper, (10_000, len(domain.lower)))
    points = points[(points @ domain.normals.T <= domain.offsets).all(axis=1)]
    assert memberships(partition, points, -1e-7).max() <= 1, "interiors overlap"
    held = memberships(partition, points, 1e-9) > 0
    for theta in points[~held][:25]:
        assert not is_feasible(problem, theta), "a hole"
    judge = DirectSolver(problem, "clarabel")
    for theta in points[held][:solved]:
        region, wanted = partition.locate(theta), judge.solve(theta)
        for got in (region.solution(theta), solve(problem, theta)):
            assert got.value == pytest.approx(wanted.value, rel=1e-7, abs=1e-6)
            np.testing.assert_allclose(got.gradient(problem), wanted.gradient(problem), rtol=1e-5, atol=1e-4)
            assert_optimal(problem, got, theta)
            if unique_primal:
                np.testing.assert_allclose(got.primal, wanted.primal, atol=1e-4)
        slope = region.value.hessian @ theta + region.value.gradient
        np.testing.assert_allclose(slope, wanted.gradient(problem), rtol=1e-5, atol=1e-4)
    return partition


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_random_problems(kind, seed):
    problem = random_problem(np.random.default_rng(seed), kind)
    assert_right(problem, unit_box(problem.n_parameters), unique_primal=kind == "definite", solved=5)


def test_a_clipped_projection_by_hand():
    problem = ParametricQP(hessian=[[1.0]], cost=[0.0], cost_gain=[[-1.0]], lower=0, upper=1)
    partition = enumerate_regions(problem, ParameterSet.box(-1, 2))
    assert len(partition.regions) == 3
    for theta, x, dual, value in [(-0.5, 0, -0.5, 0), (0.25, 0.25, 0, -1 / 32), (1.5, 1, 0.5, -1)]:
        got = partition.locate(np.array([theta])).solution(np.array([theta]))
        assert (got.primal[0], got.dual[0], got.value) == pytest.approx((x, dual, value))
    assert sorted(len(region.offsets) for region in partition.regions) == [1, 1, 2]


def test_seven_identical_pairs_of_units():
    random = np.random.default_rng(0)
    twice = lambda values: np.repeat(values, 2, axis=-1)  # noqa: E731
    problem = dispatch(
        twice(random.uniform(0.01, 0.1, 7)),
        twice(random.uniform(10, 30, 7)),
        twice(random.uniform(50, 150, 7)),
        rows=np.r_[np.ones((1, 14)), twice(random.uniform(-0.5, 0.5, (2, 7)))],
        row_gain=np.diag([-1.0, 1, 1]),
        row_lower=[0, -60, -60],
        row_upper=[0, 60, 60],
    )
    partition = assert_right(problem, ParameterSet.box([0, -80, -80], [1400, 80, 80]), unique_primal=True)
    assert len(partition.regions) > 20


def test_hessian_with_one_curved_direction():
    assert_right(dispatch([0, 0, 0.2, 0], [10, 25, 15, 40], 100), ParameterSet.box(0, 400), unique_primal=True)


def test_lp_with_tied_costs_fills_the_earlier_variable_first():
    problem = dispatch([0, 0, 0, 0], [10, 10, 10, 20], 100)
    assert len(assert_right(problem, ParameterSet.box(0, 400)).regions) == 4
    np.testing.assert_allclose(solve(problem, 150).primal, [100, 50, 0, 0])


def test_unbounded_parameter_set_is_refused_by_name():
    with pytest.raises(ProblemError, match="unbounded: give parameter 1 limits"):
        ParameterSet.box([0, 0], [1, np.inf])
    with pytest.raises(ProblemError, match="unbounded"):
        ParameterSet.polytope([[1, 0], [-1, 0], [0, 1]], [1, 1, 1])


@pytest.mark.parametrize("tiny", [1e-6, 1e-12])
def test_zero_and_nearly_zero_rows_keep_the_callers_duals(tiny):
    problem = ParametricQP(
        hessian=np.eye(2),
        cost=[-3, 0],
        rows=[[0, 0], [tiny, 0], [0, 0]],
        row_gain=[[0], [-tiny], [1]],
        row_upper=[0, 0, 2.5],
    )
    partition = enumerate_regions(problem, ParameterSet.box(0, 4))
    got = partition.locate(np.array([1.0])).solution(np.array([1.0]))
    np.testing.assert_allclose(got.primal, [1, 0])
    np.testing.assert_allclose(got.dual, [0, 0, 0, 2 / tiny, 0])
    assert partition.complete
    with pytest.raises(LookupError):
        partition.locate(np.array([3.0]))  # the last row, all zero in x, rules this out
    with pytest.raises(InfeasibleError):
        solve(problem, 3.0)


def test_more_active_constraints_than_variables():
    angles = np.linspace(0, np.pi / 2, 6)
    fan = np.c_[np.cos(angles), np.sin(angles)]
    fan = np.r_[fan, fan[:2]]  # all eight rows pass through x = theta, and two are duplicates
    problem = ParametricQP(hessian=np.eye(2), cost=[-0.5, -0.5], rows=fan, row_gain=-fan, row_upper=0)
    assert_right(problem, unit_box(2), unique_primal=True)


def test_empty_feasible_set():
    with pytest.raises(InfeasibleError, match="throughout"):
        enumerate_regions(dispatch([1, 1], [0, 0], 1), ParameterSet.box(3, 4))


def test_feasible_only_in_a_corner():
    assert_right(dispatch([1, 0], [0, 1], 1), ParameterSet.box(1.5, 20))


def test_thin_region_is_found():
    partition = assert_right(dispatch([0, 0, 0], [10, 20, 30], [100, 1e-3, 100]), ParameterSet.box(0, 200))
    assert partition.locate(np.array([100.0005])).value.gradient == pytest.approx([20])


def test_polytope_and_fixed_parameter():
    problem = dispatch([0.1, 0, 0.2], [10, 15, 12], 50, row_gain=[[-1.0, -1.0]])
    assert_right(problem, ParameterSet.polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 140]))
    assert_right(problem, ParameterSet.box([0, 20], [120, 20]))


def test_free_variables_in_an_lp():
    rows = [[1, -1], [-1, -1], [0, 1]]  # the second variable is at least |first - theta|, and at most 9
    problem = ParametricQP(cost=[0.5, 1], rows=rows, row_gain=[[-1], [1], [0]], row_upper=[0, 0, 9])
    assert_right(problem, unit_box(1), unique_primal=True)


@pytest.mark.parametrize("seed", range(10))
def test_badly_scaled_data_gives_the_well_scaled_answer(seed):
    random = np.random.default_rng(seed)
    plain = random_problem(random, ["lp", "definite"][seed % 2])
    c, r = 10 ** random.uniform(-3, 3, plain.n_variables), 10 ** random.uniform(-6, 6, plain.n_rows)
    skewed = ParametricQP(
        hessian=plain.hessian * c * c[:, None],
        cost=plain.cost * c,
        cost_gain=plain.cost_gain * c[:, None],
        rows=plain.rows * c * r[:, None],
        row_gain=plain.row_gain * r[:, None],
        row_lower=plain.row_lower * r,
        row_upper=plain.row_upper * r,
        penalty=plain.penalty / r,
        lower=plain.lower / c,
        upper=plain.upper / c,
        upper_gain=plain.upper_gain / c[:, None],
    )
    partition = enumerate_regions(skewed, unit_box(plain.n_parameters))
    assert partition.complete
    points = [t for t in random.uniform(-1, 1, (10, plain.n_parameters)) if is_feasible(plain, t)]
    got = [partition.locate(theta).value(theta) for theta in points]
    assert got == pytest.approx([DirectSolver(plain, "clarabel").solve(t).value for t in points], abs=1e-6)


def test_an_unfinished_partition_says_so():
    problem, domain = dispatch([0] * 6, np.arange(6), 1), ParameterSet.box(0, 6)
    partition = enumerate_regions(problem, domain, max_regions=3)
    assert (partition.status, partition.complete, len(partition.regions)) == (Status.REGION_LIMIT, False, 3)
    assert enumerate_regions(problem, domain, max_seconds=0).status is Status.TIME_LIMIT
    assert enumerate_regions(problem, domain, max_regions=6).complete


def test_region_of_a_given_active_set():
    problem, domain = dispatch([0, 0], [10, 20], 100), ParameterSet.box(0, 200)
    region = critical_region(problem, [1, 0, 1], domain)
    assert region.contains(np.array([150.0]))
    assert not region.contains(np.array([50.0]))
    assert region.value(np.array([150.0])) == pytest.approx(2000)
    for active_set in ([0, 0, 1], [0, 1, 1], [3, 0, 0], [2, 0, 1]):
        with pytest.raises(ProblemError):
            critical_region(problem, active_set, domain)


def test_unbounded_objective():
    with pytest.raises(UnboundedError):
        solve(ParametricQP(cost=[-1.0], lower=0))
    with pytest.raises(ProblemError, match="bound the variables"):
        solve(ParametricQP(cost=[1.0]))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"hessian": [[1, 2], [2, 1]]}, "semidefinite"),
        ({"hessian": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"rows": [[1, 2, 3]]}, "rows has shape"),
        ({"lower": [0, np.nan]}, "lower holds NaN"),
        ({"rows": [[1, 1]], "row_lower": 1, "row_upper": 0}, "row 0"),
    ],
)
def test_malformed_problems(given, words):
    with pytest.raises(ProblemError, match=words):
        ParametricQP(cost=[1, 1], **given)


def test_points_on_facets_stay_within_reach():
    """With its prism left open, the search for a point on one of these facets runs 1e12 along the normal."""
    assert_right(peer.dispatch(seed=2, rating=100.0), peer.DOMAIN, solved=3)
