"""`tieline outcomes`, as a user runs it."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from scheduling import Scheduler, Study
from scheduling.commands import tieline

FLOWS = {"1-2": -68.27, "3-2": 703.32}


def run(*arguments):
    return CliRunner().invoke(tieline, ["outcomes", "ieee118", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def weighted(tmp_path):
    """A scenario file with probabilities, the options that use it, and its means."""
    study, path = Study.load("ieee118"), tmp_path / "wind-buses.csv"
    table = pd.DataFrame(study.forecast.sample(8, 0), columns=[source.name for source in study.sources])
    table.assign(probability=[0.3] + [0.1] * 7).to_csv(path, index=False)
    quote = Scheduler(study).prices(table, FLOWS, weights=[3] + [1] * 7)
    return ["--scenarios", path, "--flows", "1-2=-68.27,3-2=703.32"], quote


def test_json_has_every_bus_and_line_with_the_weights(weighted):
    options, quote = weighted
    found = json.loads(run(*options, "--json", "--quantiles", "0.025,1").stdout)
    assert (found["flows"], len(found["buses"]), len(found["lines"])) == (FLOWS, 118, 186)
    assert list(found["cost"]) == ["mean", "p2.5", "p100", "cvar", "cvar_level"]
    assert found["cost"]["mean"] == pytest.approx(quote.expected_cost)
    assert found["settlement"]["interfaces"][1]["to_price"] == pytest.approx(quote.prices["3-2"]["to"])


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_files_hold_what_json_does(weighted, tmp_path, suffix, read):
    options, quote = weighted
    found = json.loads(run(*options, "--json", "-o", tmp_path / f"out.{suffix}").stdout)
    each = read(tmp_path / f"out.{suffix}")
    assert each["weight"] @ each["cost"] == pytest.approx(quote.expected_cost)
    assert each["weight"] @ each["from price 3-2"] == pytest.approx(quote.prices["3-2"]["from"])
    for name in ("buses", "lines", "proxy_prices", "relief"):
        table = read(tmp_path / f"out-{name.replace('_', '-')}.{suffix}")
        assert_allclose(table["p95"], [row["p95"] for row in found[name]])
    assert_allclose(read(tmp_path / f"out-cost.{suffix}")["cvar"], found["cost"]["cvar"])
    assert list(read(tmp_path / f"out-bids.{suffix}"))[-1] == "surplus"


def test_by_default_it_prints_the_optimums_tables():
    study = Study.load("ieee118")
    best = Scheduler(study).schedule(study.forecast.sample(256, 0))
    done = run("--samples", 256, "--top", 3)
    assert done.exit_code == 0
    for words in (f"3-2 = {best.flows['3-2']:.2f}", f"mean {best.expected_cost:,.1f}", "3 of 118", "Gain from trade"):
        assert words in done.stdout
    assert "Gain" not in run("--samples", 16, "--no-settlement").stdout


def test_a_saved_schedule_is_tried_on_fresh_scenarios(tmp_path):
    study = Study.load("ieee118", seams="flowgates")
    scheduler = Scheduler(study)
    best = scheduler.schedule(study.forecast.sample(16, 0))
    (tmp_path / "best.json").write_text(json.dumps(best.to_dict(sampling_error=False)))
    done = run("--seams", "flowgates", "--schedule", tmp_path / "best.json", "--samples", 32, "--seed", 1, "--json")
    fresh = study.forecast.sample(32, 1)
    cost = np.mean([sum(area.cost for area in scheduler.dispatch(row, best).values()) for row in fresh])
    assert json.loads(done.stdout)["cost"]["mean"] == pytest.approx(cost)
    assert cost > scheduler.prices(fresh, best.flows).expected_cost + 0.01  # which chooses the entitlements anew


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--quantiles", "5,95", "from 0 to 1"),
        ("--quantiles", "5%", "takes probabilities"),
        ("--cvar-level", "95", "below 1"),
        ("--flows", "1-4=0", "unknown interface '1-4'"),
        ("-o", "out.txt", ".csv or .parquet"),
        ("-o", "wind.csv", "wind-buses.csv is in use for the scenarios"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(weighted, tmp_path, monkeypatch, option, value, words):
    monkeypatch.chdir(tmp_path)
    done = run(*weighted[0], option, value)
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr
    assert len(list(tmp_path.iterdir())) == 1
