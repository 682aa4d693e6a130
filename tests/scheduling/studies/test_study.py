"""Study files: their defaults, their errors, and the forecast."""

import copy
import tomllib

import numpy as np
import pytest

from scheduling import InputError, Scheduler, Study
from tests.systems import ACCEPTANCE, acceptance, two_areas

TRIANGLE = tomllib.loads((ACCEPTANCE / "case30-triangle" / "study.toml").read_text())
WIND = {"name": "w", "kind": "wind", "bus": 1, "capacity": 10}
LINK = {"from": 1, "to": 2}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"network": {"case": "pypower:case30", "rating_scael": 1}},
            r"\[network\], unknown key 'rating_scael'.*'rating_scale'",
        ),
        ({"sorce": []}, "unknown key 'sorce': did you mean 'source'"),
        ({"network": {}}, r"\[network\], 'case' is missing"),
        ({"network": {"case": "pypower:case31"}}, "nearest are case3"),
        ({"network": {"case": "nowhere.m"}}, "nowhere.m"),
        ({"area": {"name": "1"}}, r"write it as \[\[area\]\] tables"),
        ({"area": [{"name": "a", "buses": [99]}]}, r"\[\[area\]\] 1, buses: .*no bus 99"),
        ({"area": [{"name": "a", "buses": ["9-2"]}]}, 'backwards: write "2-9"'),
        ({"area": [{"name": "a", "buses": ["25-40"]}]}, "no bus 40"),
        ({"area": [{"name": "a", "buses": ["1-5"]}, {"name": "b", "buses": 5}]}, r"\] 2, buses: bus 5 is in area 'a'"),
        ({"area": [{"name": "north"}]}, "'north' has no bus"),
        ({"area": [{"name": "1", "proxy": 30}]}, "proxy: bus 30 lies in area '3'"),
        ({"interface": [LINK | {"limit": [50, -50]}]}, r"wrong way round: write \[-50, 50\]"),
        ({"interface": [LINK | {"limit": -5}]}, "negative"),
        ({"interface": [LINK | {"limit": float("nan")}]}, "needs numbers"),
        ({"interface": [LINK | {"to": 7}]}, "unknown area '7'"),
        ({"interface": [LINK | {"to": 1}]}, "to itself"),
        ({"interface": [LINK, LINK]}, "name '1-2' is taken"),
        ({"interface": [LINK, LINK | {"name": "b"}]}, "same ties"),
        ({"interface": [LINK | {"ties": [1]}]}, r"branch 1 does not join.*\[15\]"),
        ({"interface": [LINK | {"limit": 10, "hold": 11}]}, "no flow on interface '1-2'"),
        ({"bid": [{"interface": "2-1", "mw": 1, "price": 1}]}, "unknown interface '2-1'"),
        ({"line_limit": [{"branch": 42, "max": 1}]}, "no row 42"),
        ({"line_limit": [{"branch": 1, "max": -5, "min": 5}]}, r"min \(5\).*max \(-5\)"),
        ({"penalties": {"shortage": "high"}}, r"\[penalties\], shortage: 'high' should be a valid number"),
        ({"source": [WIND | {"kind": "hydro"}]}, r"\[\[source\]\] 1, kind: 'hydro' should be 'wind'"),
        ({"source": [WIND, WIND]}, "name 'w' belongs to an earlier source"),
        ({"source": [WIND | {"generator": 1}]}, "either 'bus' or 'generator'"),
        ({"source": [{"name": "w", "kind": "wind", "bus": 1}]}, "'capacity' is missing"),
        ({"source": [WIND | {"name": "a\x1b[2J"}]}, "control characters"),
        ({"source": [WIND]}, "mean: unknown source"),
        ({"forecast": {"mode": [{"mean": {"w13": 1}, "sd": 1}]}}, "source 'w27' is missing"),
        ({"forecast": {"mode": [{"mean": 1, "sd": -1}]}}, r"\[\[forecast.mode\]\] 1, sd: -1 should be greater"),
        ({"forecast": {"correlation": 1.2}}, "between -1 and 1"),
        ({"forecast": {"correlation": -0.5}}, "not positive semidefinite"),
        ({"forecast": {"correlation": [[1, 0], [0, 1]]}}, "5 by 5"),
        ({"forecast": {"correlation": np.eye(5) + np.eye(5, k=1) / 2}}, "symmetric.*row 1, column 2"),
        ({"forecast": {"correlation": np.eye(5) / 2}}, "ones on its diagonal"),
    ],
)
def test_errors_name_the_file_the_key_and_the_mend(change, words):
    with pytest.raises(InputError, match=f"^my.toml: .*{words}"):
        Study(TRIANGLE | change, origin="my.toml")


def leaves(node, path=()):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from leaves(value, (*path, key))


def test_any_mangled_study_runs_or_is_refused_cleanly():
    whole = TRIANGLE | {
        "area": [{"name": "1", "buses": ["1-9", 11, 28], "proxy": [4, 6], "load_scale": 1.1}],
        "interface": [LINK | {"limit": [-30, 30], "ramp": 20, "to_proxy": 12}, {"from": 3, "to": 1, "hold": 3}],
        "line_limit": [{"branch": 2, "max": 30}],
        "bid": [{"interface": "1-2", "mw": 10, "price": 1}],
        "penalties": {"shortage": 900, "surplus": 0, "overload": 50},
    }
    strange = [
        None,
        "",
        "x",
        "3",
        0,
        -1,
        2,
        10**30,
        0.5,
        1e8,
        float("nan"),
        float("inf"),
        True,
        [],
        [[]],
        {},
        [1, 2, 3],
    ]
    random, paths, outcomes = np.random.default_rng(0), list(leaves(whole)), set()
    for _ in range(600):
        node = tables = copy.deepcopy(whole)
        *parents, key = paths[random.integers(len(paths))]
        for parent in parents:
            node = node[parent]
        node[key] = strange[random.integers(len(strange))]
        try:
            study = Study(tables)
            outcomes.add(Scheduler(study).schedule(study.forecast.sample(2)).optimal)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_study_files_as_windows_saves_them(tmp_path, encoding):
    text = (ACCEPTANCE / "case30-triangle" / "study.toml").read_text()
    (tmp_path / "s.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert Study.load(tmp_path / "s.toml").tables == Study(TRIANGLE).tables


def test_what_is_not_a_study(tmp_path):
    (tmp_path / "s.toml").write_text("name = \n")
    for given, words in ((tmp_path / "s.toml", "line 1"), ("ieee181", "'ieee118'"), ("pypower:case30", "tieline init")):
        with pytest.raises(InputError, match=words):
            Study.load(given)


def test_default_interfaces_and_ties_shared_out():
    limits = {i.name: i.maximum for i in Study(TRIANGLE).interfaces}
    assert limits == pytest.approx({"1-2": 0.7 * 65, "1-3": 0.7 * (32 + 65 + 65), "2-3": 0.7 * (32 + 32 + 16)})
    split = [{"from": 1, "to": 3, "name": "a", "ties": [12, 14]}, {"from": 1, "to": 3, "name": "b", "ties": [36]}]
    assert [i.maximum for i in Study(TRIANGLE | {"interface": split}).interfaces] == pytest.approx([67.9, 45.5])


@pytest.mark.parametrize("sobol", [True, False])
def test_samples_have_the_forecasts_moments(sobol):
    sources = [{"name": "a", "kind": "load", "bus": 1}, {"name": "b", "kind": "load", "bus": 2}, WIND]
    modes = [{"weight": 1, "mean": {"a": 0, "b": 50, "w": 10}, "sd": 2}, {"weight": 3, "mean": 1000, "sd": 5}]
    forecast = Study(two_areas(source=sources, forecast={"correlation": 0.6, "mode": modes})).forecast
    drawn = forecast.sample(40_000, seed=3, sobol=sobol)
    low = drawn[drawn[:, 0] < 500]
    assert len(low) == pytest.approx(10_000, abs=0 if sobol else 300)
    assert low[:, :2].mean(axis=0) == pytest.approx([0, 50], abs=0.005 if sobol else 0.08)
    assert np.cov(low[:, :2].T) == pytest.approx(np.array([[4, 2.4], [2.4, 4]]), abs=0.03 if sobol else 0.2)
    assert (low[:, 2] == 10).mean() == pytest.approx(0.5, abs=0.02)  # clipped at its capacity
    assert np.array_equal(drawn, forecast.sample(40_000, seed=3, sobol=sobol))
    assert not np.array_equal(drawn, forecast.sample(40_000, seed=4, sobol=sobol))
    assert forecast.sample(1, sobol=sobol).shape == (1, 3)


def test_a_huge_sample_is_refused_before_it_is_allocated():
    with pytest.raises(InputError, match="above the limit"):
        Study(TRIANGLE).forecast.sample(10**12)


@pytest.mark.parametrize("solver", ["regions", "osqp"])
@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        ([[1, 1, 90, 60, 50], [1, 1, 90, np.nan, 50]], "scenario 2 holds nan for 'load2'"),
        ([[1, 1, 90, 60, np.inf]], "scenario 1 holds inf for 'load3'"),
        ([[1, -2, 90, 60, 50]], "'w27': a curtailable source cannot have a negative output"),
        ([[1, 1, 90, 60]], r"5 sources, not shape \(1, 4\)"),
        (np.empty((0, 5)), "a row per scenario"),
        ([["a"] * 5], "array of numbers"),
        (None, "give scenarios"),
    ],
)
def test_bad_scenarios(solver, scenarios, words):
    with pytest.raises(InputError, match=words):
        Scheduler(Study(TRIANGLE), solver=solver).schedule(scenarios)


def test_probabilities_count_as_repeated_rows(tmp_path):
    study, _, _ = acceptance("wheel-through")
    (tmp_path / "s.csv").write_text("load3,probability\n100,0.25\n300,0.75\n")
    weighted, repeated = (Scheduler(study).schedule(given) for given in (tmp_path / "s.csv", [[100]] + [[300]] * 3))
    assert weighted.expected_cost == pytest.approx(repeated.expected_cost)
    assert weighted.flows == pytest.approx(repeated.flows)
