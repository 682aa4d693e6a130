"""Each scenario's solution from the regions, against solving it."""

import numpy as np
import pytest
from scipy import sparse

from mpqp import ParametricQP, ProblemError, solve
from mpqp.direct import DirectSolver
from regions_cache import Atlas, batches
from regions_cache.storage import Entry, read_cache, update_cache
from tests.regions_cache.dispatching import METERS, UNCERTAIN, complete_atlas, dispatch, loads

CONTROLS = np.array([10.0, -30.0])


def batch_of(atlas, scenarios, columns=UNCERTAIN, **options):
    return batches([atlas], [columns], scenarios, **options)[0][0]


def assert_solves_each(found, problem, scenarios, controls, meters=METERS):
    thetas = np.c_[scenarios, np.tile(controls, (len(scenarios), 1))]
    each = [solve(problem, theta) for theta in thetas]
    primal = np.array([one.primal for one in each])
    excess = [problem.excess(x, theta)[1:].sum() for x, theta in zip(primal, thetas, strict=True)]
    for got, wanted in (
        (found.evaluate(primal=np.eye(problem.n_variables)), primal),
        (found.evaluate(dual=sparse.eye_array(len(each[0].dual))), [one.dual for one in each]),
        (found.evaluate(theta=np.eye(thetas.shape[1])), thetas),
        (found.value, [one.value for one in each]),
        (found.gradient, [one.gradient(problem)[scenarios.shape[1] :] for one in each]),
        (found.meters, np.c_[primal @ meters.T, excess]),
        (found.active_sets[found.pattern], [one.active_set for one in each]),
    ):
        np.testing.assert_allclose(got, wanted, rtol=1e-8, atol=1e-6)
    assert len(np.unique(found.active_sets, axis=0)) == len(found.active_sets) == len(set(found.pattern))


@pytest.mark.parametrize("known", ["all", "learned", "none"])
def test_hits_and_misses_alike_are_the_solutions(known):
    problem, scenarios = dispatch(), loads(400)
    atlas = complete_atlas(problem) if known == "all" else Atlas(problem, 2, meters=METERS)
    if known == "none":
        atlas = Atlas(problem, 2, meters=METERS, max_bytes=0)
    found = batch_of(atlas, scenarios).solutions(CONTROLS)
    assert_solves_each(found, problem, scenarios, CONTROLS)
    assert found.misses in {"all": [0], "learned": range(1, 400), "none": [400]}[known]


@pytest.mark.parametrize("known_before", [False, True])
def test_scenarios_that_lookup_sorts_come_back_in_their_own_order(known_before):
    problem, scenarios, columns = dispatch(lines=12), loads(1_100), np.array([7, 0, 5, 2, 3, 1])
    atlas, table = Atlas(problem, 2, meters=METERS), np.zeros((1_100, 9))
    table[:, columns], weights = scenarios, np.random.default_rng(0).random(1_100)
    batch = batch_of(atlas, table, columns, weights=weights)
    batch.expect(CONTROLS / 2)
    if known_before:
        batch = batch_of(atlas, table, columns, weights=weights)
    found, mean = batch.solutions(CONTROLS), batch.expect(CONTROLS)
    assert np.corrcoef(np.arange(1_100), scenarios.sum(axis=1)[batch._locator.rows])[0, 1] < -0.95
    assert 0 < found.misses < 1_100
    assert_solves_each(found, problem, scenarios, CONTROLS)
    each = np.c_[found.value, found.gradient, found.meters]
    np.testing.assert_allclose(np.r_[mean.value, mean.gradient, mean.meters], np.average(each, 0, weights), rtol=1e-9)


def test_a_stored_cache_agrees_with_clarabel(tmp_path):
    problem, scenarios = dispatch(), loads(15)
    update_cache(tmp_path / "r.h5", lambda _: [Entry("", {}, complete_atlas(problem).learned(), np.empty(0), {})])
    atlas = Atlas(problem, 2, meters=METERS, regions=read_cache(tmp_path / "r.h5")[0].regions, complete=True)
    found = batch_of(atlas, scenarios).solutions(CONTROLS)
    each = [DirectSolver(problem, "clarabel").solve(np.r_[scenario, CONTROLS]) for scenario in scenarios]
    assert found.misses == 0
    np.testing.assert_allclose(found.evaluate(primal=np.eye(10)), [one.primal for one in each], atol=1e-4)
    np.testing.assert_allclose(found.evaluate(dual=np.eye(13)), [one.dual for one in each], atol=1e-4)


def test_means_are_the_expectation_on_any_number_of_threads():
    atlas, scenarios = complete_atlas(dispatch()), loads(30_000)
    one, several = (batch_of(atlas, scenarios, threads=threads).solutions(CONTROLS) for threads in (1, 3))
    np.testing.assert_array_equal(one.evaluate(dual=np.eye(13)), several.evaluate(dual=np.eye(13)))
    mean = batch_of(atlas, scenarios).expect(CONTROLS)
    np.testing.assert_allclose(
        np.c_[one.value, one.gradient, one.meters].mean(axis=0), np.r_[mean.value, mean.gradient, mean.meters]
    )


def test_later_calls_on_the_batch_change_nothing():
    problem, scenarios = dispatch(lines=5), loads(200)
    batch = batch_of(Atlas(problem, 2, meters=METERS), scenarios)
    found = batch.solutions(CONTROLS)
    batch.solutions(-CONTROLS)
    assert_solves_each(found, problem, scenarios, CONTROLS)


@pytest.mark.parametrize("columns", [np.arange(3, 40), np.arange(40)[::-1][:37]])
@pytest.mark.parametrize("add", [False, True])
def test_an_output_goes_to_its_columns_alone(columns, add):
    scenarios, random = loads(300), np.random.default_rng(0)
    found = batch_of(Atlas(dispatch(), 2), scenarios).solutions(CONTROLS)
    a, b, c, d = (random.normal(size=shape) for shape in ((37, 10), (37, 13), (37, 8), 37))
    out = random.normal(size=(300, 45))
    wanted = out.copy()
    wanted[:, columns] *= add
    wanted[:, columns] += found.evaluate(primal=np.eye(10)) @ a.T + found.evaluate(dual=np.eye(13)) @ b.T
    wanted[:, columns] += scenarios @ c[:, :6].T + c[:, 6:] @ CONTROLS + d
    assert found.evaluate(primal=a, dual=b, theta=c, constant=d, out=out, columns=columns, add=add) is out
    np.testing.assert_allclose(out, wanted, atol=1e-9)


def test_solutions_may_move_in_directions_that_lookup_ignores():
    """Each x is held at its own parameter, while the value and the facets see only their sum."""
    problem = ParametricQP(cost=-np.ones(4), lower=-100, upper=0, upper_gain=np.eye(4))
    atlas, scenarios = Atlas(problem, 0), np.random.default_rng(0).uniform(0, 1, (50, 4))
    found = batch_of(atlas, scenarios, np.arange(4)).solutions([])
    assert len(atlas.regions.directions) == 1
    np.testing.assert_allclose(found.evaluate(primal=np.eye(4)), scenarios)


@pytest.mark.parametrize("n_uncertain", [0, 3])
def test_a_hundred_controls(n_uncertain):
    random = np.random.default_rng(0)
    problem = ParametricQP(
        hessian=np.eye(10),
        cost=np.zeros(10),
        rows=np.r_[np.ones((1, 10)), random.normal(size=(99, 10))],
        row_gain=np.c_[random.normal(size=(100, n_uncertain)), -np.eye(100)],
        row_lower=[0] + [-np.inf] * 99,
        row_upper=0,
        penalty=[np.inf] + [5] * 99,
    )
    scenarios, controls = random.normal(0, 0.1, (60, n_uncertain)), random.uniform(0, 6, 100)
    batch = batch_of(Atlas(problem, 100), scenarios, np.arange(n_uncertain))
    for _ in range(2):
        assert_solves_each(batch.solutions(controls), problem, scenarios, controls, np.empty((0, 10)))


def test_kept_maps_stay_within_their_bound():
    problem, scenarios = dispatch(), loads(300)
    regions = complete_atlas(problem).learned()
    atlas = Atlas(problem, 2, meters=METERS, regions=regions, complete=True, max_bytes=20_000)
    for _ in range(2):
        assert_solves_each(batch_of(atlas, scenarios).solutions(CONTROLS), problem, scenarios, CONTROLS)
        assert 0 < atlas.maps.nbytes <= 5_000


def test_the_second_solvers_answers_have_their_patterns(request):
    problem, scenarios = dispatch(), loads(12)
    wanted = batch_of(complete_atlas(problem), scenarios).solutions(CONTROLS)
    request.getfixturevalue("failing_pivots")
    got = batch_of(Atlas(problem, 2, max_bytes=0), scenarios).solutions(CONTROLS)
    np.testing.assert_array_equal(got.active_sets[got.pattern], wanted.active_sets[wanted.pattern])


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"primal": np.ones(10)},
        {"primal": np.ones((2, 9))},
        {"primal": np.ones((2, 10)), "dual": np.ones((3, 13))},
        {"primal": np.ones((2, 10)), "constant": np.ones(3)},
        {"primal": np.ones((2, 10)), "add": True},
        {"primal": np.ones((2, 10)), "out": np.ones((4, 2))},
        {"primal": np.ones((2, 10)), "out": np.ones((5, 3))},
        {"primal": np.ones((2, 10)), "out": np.ones((2, 5)).T},
        {"primal": np.ones((2, 10)), "out": np.ones((5, 2), "f4")},
        {"primal": np.ones((2, 10)), "out": np.ones((5, 3)), "columns": [0, 3]},
        {"primal": np.ones((2, 10)), "out": np.ones((5, 3)), "columns": [-1, 0]},
    ],
)
def test_wrong_shapes_never_reach_the_kernel(arguments):
    with pytest.raises(ProblemError):
        batch_of(Atlas(dispatch(), 2), loads(5)).solutions(CONTROLS).evaluate(**arguments)
