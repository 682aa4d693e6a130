"""Explicit solutions at their edges: holes, boundaries, odd sets, bad input, damaged files and the C code's claims."""

import pickle
import re
import subprocess
from dataclasses import replace

import h5py
import numpy as np
import pytest

from benchmarks import mpc_problems as plants
from benchmarks.explicit import points, warm_daqp
from mpqp import ParameterSet, ParametricQP, ProblemError, enumerate_regions
from regions_cache import CacheError, ExplicitSolution, PointStatus
from regions_cache.storage import read_cache, update_cache
from tests.regions_cache.dispatching import reseal

FOUND, SOLVED, INFEASIBLE, OUTSIDE = PointStatus


def explicit_of(problem, domain):
    return ExplicitSolution(problem, enumerate_regions(problem, domain))


def clip(upper=1.0, centre=0.0):
    """x is the sum of two parameters less `centre`, held between 0 and `upper`."""
    return ParametricQP(hessian=[[1]], cost=[centre], cost_gain=[[-1, -1]], lower=0, upper=upper)


@pytest.fixture(scope="module")
def plant():
    problem, domain = plants.fine_double_integrator(8)
    partition = enumerate_regions(problem, domain)
    return problem, partition, ExplicitSolution(problem, partition)


def test_holes_are_solved_even_in_a_partition_that_calls_itself_complete(plant):
    problem, partition, explicit = plant
    thetas = points(explicit.domain, 0, 600)
    found = ExplicitSolution(problem, replace(partition, regions=partition.regions[::2])).evaluate(thetas)
    for got, wanted in zip((found.primal, found.dual, found.value), warm_daqp(problem, thetas)[1:], strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-7)
    whole = explicit.evaluate(thetas).region
    np.testing.assert_array_equal(found.status, np.select([whole < 0, whole % 2 == 1], [INFEASIBLE, SOLVED], FOUND))
    np.testing.assert_array_equal(found.region, np.where(whole % 2, -1, whole // 2))


def test_infeasible_points_need_no_solver_and_differ_from_those_outside(plant, monkeypatch):
    monkeypatch.setattr(ExplicitSolution, "_solve", None)
    found = plant[2].evaluate([[0.1, 0.1], [0, 0.59], [0, 0.61], [4, -0.6], [-4.001, 0]])
    assert found.status.tolist() == [FOUND, INFEASIBLE, OUTSIDE, INFEASIBLE, OUTSIDE]
    assert np.isnan(np.c_[found.primal, found.dual, found.value][1:]).all()
    assert (found.region[1:] == -1).all()


def test_the_edge_of_feasibility_is_exact():
    """x is at least the parameter and at most 1. Another variable is free of every constraint."""
    problem = ParametricQP(hessian=np.eye(2), cost=[0, 1], lower=[0, -np.inf], lower_gain=[[1], [0]], upper=[1, np.inf])
    found = explicit_of(problem, ParameterSet.box([-2], [2])).evaluate([[1 - 1e-9], [1], [1 + 2e-8], [1 + 5e-7], [1.1]])
    np.testing.assert_allclose(found.primal[:, 0], [1 - 1e-9, 1, np.nan, np.nan, np.nan], rtol=1e-14)


def test_points_on_facets_have_a_region():
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 21)] * 2), axis=-1).reshape(-1, 2)
    found = explicit_of(clip(0.3, 0.1), ParameterSet.box([-1, -1], [1, 1])).evaluate(grid)
    np.testing.assert_allclose(found.primal[:, 0], np.clip(grid.sum(axis=1) - 0.1, 0, 0.3), atol=1e-14)
    assert (found.region >= 0).all()


@pytest.mark.parametrize("width", [1.0, 1e6, 1e12])
def test_a_generous_box_changes_no_answer(width):
    thetas = np.random.default_rng(0).uniform(-0.1, 0.1, (200, 2))
    found = explicit_of(clip(0.05), ParameterSet.box([-width, -1], [3 * width, 1])).evaluate(thetas)
    np.testing.assert_allclose(found.primal[:, 0], np.clip(thetas.sum(axis=1), 0, 0.05), atol=1e-12)


def test_values_keep_their_digits_far_from_the_origin(compiled):
    explicit = explicit_of(clip(2, 1e7), ParameterSet.box([1e7, 0], [1e7 + 1, 1]))
    thetas = np.random.default_rng(0).random((50, 2)) + np.array([1e7, 0])
    wanted = -((thetas[:, 0] - 1e7 + thetas[:, 1]) ** 2) / 2
    np.testing.assert_allclose(explicit.evaluate(thetas).value, wanted, atol=1e-7)
    np.testing.assert_allclose(compiled(explicit, variables=[], value=True)(thetas)[1][:, 0], wanted, atol=1e-7)


@pytest.mark.parametrize(
    ("domain", "inside", "outside"),
    [
        (ParameterSet.polytope([[-1, 0], [0, -1], [1, 2]], [1, 0, 3]), [[3, 0], [-1, 2], [0.2, 0.3]], [2, 1]),
        (ParameterSet.box([-2, 0.25], [2, 0.25]), [[-1, 0.25], [0.5, 0.25], [2, 0.25]], [0, 0.3]),
        (ParameterSet.box([0.1, 0.1], [0.2, 0.2]), [[0.1, 0.2]], [0, 0.1]),
    ],
    ids=["triangle", "fixed parameter", "one region"],
)
def test_other_parameter_sets(domain, inside, outside, compiled):
    explicit, wanted = explicit_of(clip(), domain), np.append(np.clip(np.sum(inside, axis=1), 0, 1), np.nan)
    found, (codes, out) = explicit.evaluate([*inside, outside]), compiled(explicit, "single")([*inside, outside])
    np.testing.assert_allclose(np.c_[found.primal, out], np.c_[wanted, wanted], atol=1e-6)
    assert (found.status[-1], codes[-1]) == (OUTSIDE, -2)


def test_threads_and_pickling_change_nothing(plant):
    thetas = points(plant[2].domain, 0, 20_000)
    one, several = (
        plant[2].evaluate(thetas, threads=1),
        pickle.loads(pickle.dumps(plant[2])).evaluate(thetas, threads=3),
    )
    np.testing.assert_array_equal(np.c_[one.primal, one.dual], np.c_[several.primal, several.dual])
    assert plant[2].evaluate(np.empty((0, 2))).primal.shape == (0, 8)


@pytest.mark.parametrize("thetas", [[0, 0], [[0]], [[0, np.nan]], [[np.inf, 0]], [[1j, 0]], [["a", 0]], [[0, 0], [0]]])
def test_bad_points_are_refused(plant, thetas):
    with pytest.raises(ProblemError):
        plant[2].evaluate(thetas)


def test_another_problems_partition_is_refused(plant):
    for problem in (plants.fine_double_integrator(7)[0], plants.fine_double_integrator(8, r=1.1)[0]):
        with pytest.raises(ProblemError, match="another problem"):
            ExplicitSolution(problem, plant[1])
    with pytest.raises(ProblemError, match="no regions"):
        ExplicitSolution(plant[0], replace(plant[1], regions=()))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("tables/links", lambda a: a + 10**6),
        ("tables/children", lambda a: a * 0),
        ("tables/children", lambda a: a - 10**6),
        ("tables/candidates", lambda a: a - 1),
        ("tables/leaf_starts", lambda a: a[::-1]),
        ("tables/facet_starts", lambda a: a + 1),
        ("tables/active_sets", lambda a: a * 0),
        ("tables/primal", lambda a: a[:, 1:]),
        ("tables/facets", lambda a: a * np.nan),
        ("problem/hessian", lambda a: -a),
        ("domain/lower", lambda a: a[1:]),
    ],
)
def test_malformed_arrays_never_reach_a_kernel(plant, tmp_path, name, change):
    plant[2].save(path := tmp_path / "law.h5")
    with h5py.File(path, "r+") as file:
        changed = change(file[name][()])
        del file[name]
        file[name] = changed
    with pytest.raises(CacheError, match="checksum"):
        ExplicitSolution.load(path)
    reseal(path)
    with pytest.raises(CacheError, match="malformed"):
        ExplicitSolution.load(path)


def test_caches_and_explicit_solutions_are_not_taken_for_each_other(plant, tmp_path):
    update_cache(cache := tmp_path / "cache.h5", lambda _: [])
    for _ in range(2):
        plant[2].save(tmp_path / "law.h5")
    for call, path in ((plant[2].save, cache), (ExplicitSolution.load, cache), (read_cache, tmp_path / "law.h5")):
        with pytest.raises(CacheError, match="is not a tieline"):
            call(path)
    assert read_cache(cache) == []


def test_the_c_code_keeps_within_what_it_states(plant, compiled, tmp_path):
    """A second program includes the source, with each row that is applied counted."""
    code = compiled(plant[2], "single", variables=[0], value=True).code
    source = code.source.read_text()
    sizes = " + ".join(f"sizeof {name}" for name in re.findall(r"^static const \w+ (\w+)\[", source, re.M))
    (tmp_path / "count.c").write_text(
        "#include <stdio.h>\nstatic long work, most;\n"
        + source.replace("real sum = row[P];", "real sum = row[P]; work += P;")
        + "int main(void) { for (int i = 0; i < 400 * 400; i++) {"
        "real theta[] = {i / 400 * 0.02f - 4, i % 400 * 0.003f - 0.6f}, out[2];"
        "work = 0; law_0_evaluate(theta, out); if (work > most) most = work; }"
        f'printf("%ld %zu", most, {sizes}); }}'
    )
    subprocess.run(["cc", "count.c", "-o", "count"], cwd=tmp_path, check=True)
    most, size = map(int, subprocess.check_output([tmp_path / "count"]).split())
    assert size == code.table_bytes
    assert most <= code.multiply_adds < 2 * most
    assert code.multiply_adds < sum(region.normals.size for region in plant[1].regions) / 5
    assert f"{size:,} bytes" in code.header.read_text()


def test_the_c_code_tells_infeasible_points_from_bad_ones(plant, compiled):
    codes, out = compiled(plant[2])([[0, 0.59], [0, 0.61], [np.nan, 0]])
    assert codes.tolist() == [-1, -2, -2]
    assert np.isnan(out).all()


@pytest.mark.parametrize(
    ("name", "choices"),
    [("my-law", {}), ("law", {"precision": "half"}), ("law", {"variables": [8]}), ("law", {"variables": []})],
)
def test_bad_exports_write_nothing(plant, tmp_path, name, choices):
    with pytest.raises(ProblemError):
        plant[2].export_c(tmp_path / name, **choices)
    assert not list(tmp_path.iterdir())
