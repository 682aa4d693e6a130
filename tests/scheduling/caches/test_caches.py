"""A study's cache: what it covers, when it is redone, and when it is refused."""

import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import h5py
import numpy as np
import pytest

from mpqp.direct import DirectSolver
from regions_cache.storage import read_cache, update_cache
from scheduling import InputError, Scheduler, Search, Study, inspect_cache, precompute, verify_cache
from tests.systems import ACCEPTANCE, acceptance, random_mesh


@pytest.fixture(scope="module")
def cache118(tmp_path_factory):
    path = tmp_path_factory.mktemp("cache") / "r.h5"
    assert all(area.complete for area in precompute(Study.load("ieee118"), path))
    return path


@pytest.mark.parametrize("number", range(3))
def test_the_whole_box_is_covered_with_the_right_prices(cache118, number):
    """Read with h5py alone, as docs/cache.md describes."""
    with h5py.File(cache118) as file:
        name, area = file[f"areas/{number}"].attrs["name"], {k: v[()] for k, v in file[f"areas/{number}"].items()}
    model = Scheduler(Study.load("ieee118")).models[name]
    n_sources, (lower, upper) = len(model.columns), area["boxes"][0]
    assert (lower.tolist(), upper.tolist()) == tuple(
        [w] * n_sources + [q] * model.n_exports for w, q in ((0, -1200), (250, 1200.1))
    )
    thetas = np.random.default_rng(0).uniform(lower, upper, (10_000, len(lower)))
    t = np.c_[thetas[:, :n_sources] @ area["directions"].T, thetas[:, n_sources:], np.ones(10_000)]
    inside = np.array([(t @ area["facets"][first:stop].T <= 0).all(axis=1) for first, stop in area["spans"]])
    assert (inside.sum(axis=0) == 1).all()
    prices = np.einsum("pij,pj->pi", area["prices"][inside.argmax(axis=0)], t)
    judge = DirectSolver(model.problem, "daqp")
    wanted = [judge.solve(theta).gradient(model.problem)[n_sources:] for theta in thetas]
    np.testing.assert_allclose(prices, wanted, rtol=0, atol=0.005)


def test_the_format_1_file_opens_whole():
    study, scenarios, expected = acceptance("wheel-through")
    path = ACCEPTANCE.parent / "format-1.h5"
    assert [(area.area, area.regions, area.complete) for area in inspect_cache(path)] == [
        ("1", 2, True),  # surplus, or its unit
        ("2", 4, True),  # surplus, either unit, or shortage
        ("3", 1, True),
    ]
    for probe in expected["probes"]:
        quote = Scheduler(study, path).prices(scenarios, probe["flows"])
        assert (quote.misses, quote.prices) == (0, probe["prices"])
        assert quote.expected_cost == pytest.approx(probe["expected_cost"])


def _cost(tables):
    tables["network"]["case"]["gencost"][tables["network"]["case"]["gen"][:, 0] <= 3, 5] += 1


def _rating(tables):
    tables["network"]["case"]["branch"][0, 5] += 7


def _reactance(tables):
    tables["network"]["case"]["branch"][2, 3] *= 2


@pytest.mark.parametrize(
    ("change", "words", "everywhere"),
    [(_cost, "generators or costs", False), (_rating, "line ratings", False), (_reactance, "network", True)],
)
def test_a_change_is_named_and_only_its_areas_are_redone(tmp_path, change, words, everywhere):
    tables, scenarios = random_mesh(2)
    precompute(Study(tables), tmp_path / "r.h5")
    change(tables)
    study = Study(tables)
    with pytest.raises(InputError, match=f"area '1' has other {words}"):
        Scheduler(study, tmp_path / "r.h5")
    redone = [area.area for area in precompute(study, tmp_path / "r.h5") if not area.kept]
    assert redone == (list(study.areas) if everywhere else ["1"])
    costs = [Scheduler(study, cache).schedule(scenarios).expected_cost for cache in (tmp_path / "r.h5", None)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-8)


def test_a_changed_forecast_needs_no_new_cache(cache118):
    study = Study.load("ieee118-stationary")
    schedule = Scheduler(study, cache118).schedule(study.forecast.sample(4096))
    assert (schedule.misses, schedule.expected_cost) == (0, pytest.approx(84484, abs=1))
    assert all(area.kept for area in precompute(study, cache118))


def test_values_beyond_the_cache_are_priced_exactly_and_questioned(cache118, caplog):
    study, flows = Study.load("ieee118"), {"1-2": 0.0, "3-2": 1100.0}
    scenarios = study.forecast.sample(6) * [9, 1, 1, -1, *[1] * 8]
    got, wanted = (Scheduler(study, cache118, solver=s).prices(scenarios, flows) for s in ("regions", "clarabel"))
    assert got.expected_cost == pytest.approx(wanted.expected_cost, rel=1e-8)
    assert got.misses > 0
    assert "'w25'" in caplog.text
    assert "units" in caplog.text


def test_auto_sets_out_from_where_a_guided_cache_was_made(tmp_path):
    study, around = Study.load("ieee118"), {"1-2": -40.0, "3-2": 700.0}
    precompute(study, tmp_path / "r.h5", Search("guided", coverage=0.9, radius=20), around=around)
    scheduler, scenarios = Scheduler(study, tmp_path / "r.h5"), study.forecast.sample(100)
    found, told = scheduler.schedule(scenarios), scheduler.schedule(scenarios, initial={"1-2": 5.0, "3-2": 6.0})
    assert found.history[0]["flows"] == pytest.approx(around)
    assert told.history[0]["flows"] == {"1-2": 5.0, "3-2": 6.0}
    assert found.flows == pytest.approx(Scheduler(study).schedule(scenarios).flows, abs=1e-3)


def test_it_does_so_too_where_a_limit_cuts_the_search_short(tmp_path):
    study = Study.load("ieee118")
    around = {interface.name: interface.maximum - 5 for interface in study.interfaces}
    precompute(study, tmp_path / "r.h5", Search("guided", coverage=0.9, radius=50), around=around)
    found = Scheduler(study, tmp_path / "r.h5").schedule(study.forecast.sample(100))
    assert found.history[0]["flows"] == pytest.approx(around)


def test_guided_by_a_file_claims_no_more_than_its_rows_can_show(tmp_path):
    study, scenarios, _ = acceptance("case30-triangle")
    found = precompute(study, tmp_path / "r.h5", Search("guided", radius=5), scenarios=scenarios)
    for area in found:  # 100 rows held back, at 95% confidence
        assert (area.search, area.complete, area.status) == ("guided", False, "too few scenarios to show more")
        assert 0.9 < area.coverage <= 0.05 ** (1 / 100) + 1e-12


def test_an_exhaustive_search_that_runs_out_says_so(tmp_path):
    found = precompute(Study.load("ieee118"), tmp_path / "r.h5", Search("exhaustive", max_regions=15))
    assert [(area.complete, area.status) for area in found] == [(False, "region limit reached")] * 2 + [
        (True, "complete")
    ]


def test_learned_regions_are_saved_only_on_request_and_two_writers_lose_nothing(tmp_path):
    study, scenarios, expected = acceptance("rts24-linear-twins")
    path = tmp_path / "r.h5"
    precompute(study, path, Search("exhaustive", max_regions=1))
    before, schedulers = path.read_bytes(), [Scheduler(study, path) for _ in range(2)]
    for scheduler, probe in zip(schedulers, expected["probes"], strict=True):
        assert scheduler.prices(scenarios, probe["flows"]).misses > 0
    assert path.read_bytes() == before
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(Scheduler.save_cache, schedulers))
    assert [Scheduler(study, path).prices(scenarios, probe["flows"]).misses for probe in expected["probes"]] == [0, 0]


def test_verify_finds_a_wrong_price(cache118, tmp_path):
    study, (first, *others) = Study.load("ieee118"), read_cache(cache118)
    wrong = replace(first, regions=first.regions._replace(prices=first.regions.prices * 1.001))
    update_cache(tmp_path / "r.h5", lambda _: [wrong, *others])
    found = verify_cache(study, tmp_path / "r.h5", points=20)
    assert [(area.agrees, area.in_regions) for area in found] == [(False, 20), (True, 20), (True, 20)]


def test_inspect_speaks_of_lines_and_units(cache118):
    study = Study.load("ieee118")
    likeliest = inspect_cache(cache118)[0].likeliest[0]
    dispatch = Scheduler(study).dispatch(np.full(12, 50.0), {"1-2": 0, "3-2": 800})["1"]
    assert likeliest["lines_at_limit"] == ["line 8 (8-5)"]
    assert dispatch.line_flows[8] == pytest.approx(100)
    assert "generator 5 (bus 10)" in likeliest["marginal_units"]


def test_a_precompute_killed_at_any_moment_resumes(tmp_path):
    folder, path = ACCEPTANCE / "rts-gmlc", tmp_path / "r.h5"
    study, scenarios, expected = acceptance("rts-gmlc")
    script = (
        "import sys; from scheduling import *; study = Study.load(sys.argv[1]); "
        "precompute(study, sys.argv[2], Search('guided', coverage=0.95), progress=lambda *_: print(flush=True))"
    )
    for delay in np.random.default_rng(0).uniform(0, 0.25, 4):
        with subprocess.Popen(
            [sys.executable, "-c", script, folder / "study.toml", path], stdout=subprocess.PIPE
        ) as run:
            run.stdout.readline()  # the search is under way
            time.sleep(delay)
            run.kill()
        finished = [area.area for area in inspect_cache(path)] if path.exists() else []
    found = precompute(study, path, Search("guided", coverage=0.95))
    assert [area.area for area in found if area.kept] == finished
    probe = expected["probes"][0]
    assert Scheduler(study, path).prices(scenarios, probe["flows"]).expected_cost == pytest.approx(
        probe["expected_cost"]
    )


def test_an_unfinished_cache_is_refused_and_a_damaged_one_is_redone(cache118, tmp_path):
    study, path = Study.load("ieee118"), tmp_path / "r.h5"
    update_cache(path, lambda _: read_cache(cache118)[:2])
    with pytest.raises(InputError, match="no area '3'"):
        Scheduler(study, path)
    assert [area.kept for area in precompute(study, path)] == [True, True, False]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="checksum"):
        Scheduler(study, path)
    assert [area.kept for area in precompute(study, path)] == [False] * 3


def test_one_scheduler_serves_several_threads():
    tables = tomllib.loads((ACCEPTANCE / "rts24-linear-twins" / "study.toml").read_text())
    study = Study(tables)
    shared, samples = Scheduler(study), [study.forecast.sample(300, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as threads:
        together = [schedule.expected_cost for schedule in threads.map(shared.schedule, samples)]
    assert together == pytest.approx([Scheduler(study).schedule(sample).expected_cost for sample in samples], rel=1e-8)
