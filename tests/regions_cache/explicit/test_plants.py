"""The usual control benchmarks: evaluated, reloaded and compiled, against DAQP and Clarabel."""

import numpy as np
import pytest

from benchmarks import mpc_problems as plants
from benchmarks.explicit import points, warm_daqp
from mpqp import enumerate_regions
from mpqp.direct import DirectSolver
from mpqp.feasibility import is_feasible
from regions_cache import ExplicitSolution, PointStatus

SIZES = dict(zip(plants.FAMILY, (6, 10, 3, 2, 2, 3, 4, 1, 2, 5), strict=True))


def assert_close(got, wanted, tolerance):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance * np.nanmax(np.abs(wanted)))


@pytest.mark.parametrize("plant", plants.FAMILY, ids=lambda plant: plant.__name__)
def test_all_three_forms_agree_with_daqp(plant, tmp_path, compiled):
    problem, domain = plant(SIZES[plant])
    partition, thetas = enumerate_regions(problem, domain), points(domain, 0).astype("f4").astype(float)
    explicit = ExplicitSolution(problem, partition)
    explicit.save(tmp_path / "law.h5")
    found, reloaded = explicit.evaluate(thetas), ExplicitSolution.load(tmp_path / "law.h5").evaluate(thetas)
    _, primal, dual, value = warm_daqp(problem, thetas)
    feasible = np.isfinite(value)
    assert feasible.sum() > 1_000
    for answers in (found, reloaded):
        np.testing.assert_array_equal(answers.status, np.where(feasible, PointStatus.FOUND, PointStatus.INFEASIBLE))
        assert_close(answers.primal, primal, 1e-7)
        assert_close(answers.dual, dual, 1e-7)
        assert_close(answers.value, value, 1e-9)
    for point in np.flatnonzero(feasible)[:100]:
        assert partition.regions[found.region[point]].contains(thetas[point])

    regions, out = compiled(explicit, duals=range(dual.shape[1]), value=True)(thetas)
    np.testing.assert_array_equal(regions, found.region)
    for got, wanted in zip(np.split(out, [primal.shape[1], -1], axis=1), (primal, dual, value[:, None]), strict=True):
        assert_close(got, wanted, 1e-7)
    assert_close(compiled(explicit, "single", variables=[0])(thetas)[1], primal[:, :1], 1e-3)


@pytest.mark.parametrize(
    "changes", [{"norm": 1}, {"form": "sparse"}, {"penalty": 3.0}, {"end_at_zero": True}], ids=lambda c: next(iter(c))
)
def test_other_formulations_agree_with_clarabel(changes):
    problem, domain = plants.double_integrator(3, **changes)
    thetas = points(domain, 1, 40)
    found = ExplicitSolution(problem, enumerate_regions(problem, domain)).evaluate(thetas)
    for theta, x, value, status in zip(thetas, found.primal, found.value, found.status, strict=True):
        assert status == (PointStatus.FOUND if is_feasible(problem, theta) else PointStatus.INFEASIBLE)
        if status == PointStatus.FOUND:
            wanted = DirectSolver(problem, "clarabel").solve(theta).value
            assert (value, problem.objective(x, theta)) == pytest.approx((wanted, wanted), abs=1e-7)
