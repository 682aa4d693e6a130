"""The plotted numbers, against hand calculations and the library."""

import matplotlib
import numpy as np
import pytest
from matplotlib.path import Path
from matplotlib.text import Annotation
from numpy.testing import assert_allclose

from mpqp import solve
from scheduling import InputError, Scheduler, Study, reports
from scheduling.reports import Comparison, layout, slices
from tests.systems import acceptance, two_areas

WIND = {"name": "wind", "kind": "wind", "bus": 1, "capacity": 400}


def compare(study, scenarios=None, method="auto", solver="regions", **options):
    scheduler = Scheduler(study, solver=solver)
    return Comparison(scheduler, scenarios, scheduler.schedule(scenarios, method, **options), **options)


def line(axes, label):
    (found,) = [each for each in axes.lines if each.get_label() == label]
    return np.asarray(found.get_xdata(), float), np.asarray(found.get_ydata(), float)


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.fixture(scope="module")
def windy():
    """With wind of 0 (3 in 4) or 400 MW, supply is 0.75 (20 + 0.1 q) and demand is 60 - 0.1 q.

    They meet at 1800/7 MW. The mean wind gives a supply of 10 + 0.1 q, which meets demand at 250 MW.
    """
    tables = two_areas(source=[WIND], interface=[{"from": 1, "to": 2, "limit": 265}])
    tables["network"]["case"]["bus"][1, 2] = 300
    return compare(Study(tables), [[0.0], [400.0]], weights=[3, 1])


@pytest.fixture(scope="module")
def ieee118():
    return compare(*acceptance("ieee118-under-utilization")[:2], "sibis")


def test_curves_and_both_schedules_match_a_hand_calculation(windy):
    (axes,) = reports.plot_curves(windy).axes
    flows, supply = line(axes, "Expected supply (from)")
    assert_allclose(supply, 0.75 * (20 + 0.1 * flows), atol=1e-4)
    assert_allclose(line(axes, "Expected demand (to)")[1], 60 - 0.1 * flows, atol=1e-4)
    assert_allclose(line(axes, "Mean-scenario supply (from)")[1], 10 + 0.1 * flows, atol=1e-4)
    assert_allclose(line(axes, "Stochastic schedule")[0], 1800 / 7, atol=1e-3)
    assert_allclose(line(axes, "CE schedule")[0], 250, atol=1e-3)
    (forbidden,) = axes.patches
    assert forbidden.get_x() == 265


def test_the_marginal_bid_is_added_to_supply():
    bid = {"interface": "1-2", "direction": "forward", "mw": 200, "price": 4}
    (axes,) = reports.plot_curves(compare(Study(two_areas(bid=[bid])))).axes
    flows, offered = line(axes, "Expected supply plus marginal bid")
    assert_allclose(offered, 24 + 0.1 * flows, atol=1e-4)
    assert_allclose(line(axes, "Stochastic schedule")[0], 80, atol=1e-3)


def test_price_durations_follow_the_weights(windy):
    (axes,) = reports.plot_price_distributions(windy).axes
    chance, price = line(axes, "From price, CE")
    assert_allclose(price[chance < 74.9], 45, atol=1e-4)
    assert_allclose(price[chance > 75.1], 0, atol=1e-4)
    assert_allclose(line(axes, "To price, CE")[1], 35, atol=1e-4)


def test_the_cost_distribution_follows_the_weights(windy):
    """At 100 MW the importer pays 8,000 $/h, and the exporter 4,000 $/h unless there is wind."""
    outcomes = windy.scheduler.outcomes(windy.scenarios, {"1-2": 100}, weights=windy.weights)
    (axes,) = reports.plot_cost_distribution(outcomes).axes
    chance, cost = line(axes, "Cost")
    assert_allclose(cost[chance < 74.9], 12_000)
    assert_allclose(cost[chance > 75.1], 8000)
    assert_allclose(line(axes, "Mean")[1], 11_000)
    assert_allclose(line(axes, "Mean of the worst 5% (CVaR)"), [[0, 5], [12_000, 12_000]])


def test_curves_hold_the_entitlements():
    """The tie is a flowgate of 60 MW, so beyond that each MW is an overload to one area or the other."""
    held = compare(Study(two_areas(seams={"model": "flowgates"}, flowgate=[{"branch": 1, "limit": 60}])))
    (axes,) = reports.plot_curves(held).axes
    (flows, supply), (_, demand) = line(axes, "Expected supply (from)"), line(axes, "Expected demand (to)")
    away = np.abs(flows - 60) > 0.01
    assert_allclose((supply - demand)[away], (0.2 * flows - 20 + 1000 * (flows > 60))[away], atol=1e-3)


def test_cost_along_one_interface_is_a_parabola_that_stops_at_the_limit(windy):
    (axes,) = reports.plot_cost_map(windy).axes
    flows, excess = axes.lines[0].get_data()
    assert_allclose(excess, 0.175 / 2 * (flows - 1800 / 7) ** 2, atol=1e-3)
    assert flows.max() == 265


def test_each_band_of_the_cost_map_holds_the_costs_it_claims(ieee118):
    axes = reports.plot_cost_map(ieee118).axes[0]
    filled, checked = axes.collections[0], 0
    for flows in np.random.default_rng(0).uniform(*np.transpose([axes.get_xlim(), axes.get_ylim()]), (40, 2)):
        quote = ieee118.scheduler.prices(ieee118.scenarios, dict(zip(["1-2", "3-2"], flows, strict=True)))
        excess = quote.expected_cost - ieee118.optimum.expected_cost
        if np.abs(filled.levels - excess).min() > 2:  # contours are interpolated between the points of a grid
            rings = filled.get_paths()[np.searchsorted(filled.levels, excess) - 1].to_polygons()
            assert sum(Path(ring).contains_point(flows) for ring in rings) % 2 == 1
            checked += 1
    assert checked > 20
    assert_allclose(np.ravel(line(axes, "CE schedule")), list(ieee118.ce.flows.values()))


@pytest.mark.parametrize(
    ("interfaces", "message"),
    [(["1-2", "1-2"], "different"), ([], "one or two"), (["1-3"], "interface '1-3'"), (["3-2"], "held")],
)
def test_a_cost_map_refuses_unfit_axes(ieee118, interfaces, message):
    held = compare(ieee118.study, ieee118.scenarios, hold={"3-2": 700})
    with pytest.raises(InputError, match=message):
        reports.plot_cost_map(held, interfaces)


def test_convergence_shows_the_history(ieee118):
    history = ieee118.optimum.history
    cost, excess, flows = reports.plot_convergence(ieee118.optimum).axes
    assert list(cost.lines[0].get_ydata()) == [step["cost"] for step in history]
    assert excess.lines[0].get_ydata()[0] == history[0]["cost"] - history[-1]["cost"]
    assert line(flows, "3-2")[1][[0, -1]].tolist() == [1000, ieee118.optimum.flows["3-2"]]


def test_arrows_follow_the_power(ieee118):
    quote = ieee118.scheduler.prices(ieee118.scenarios, {"1-2": -50, "3-2": 1200})
    (axes,) = reports.plot_areas(ieee118.study, quote).axes
    nodes = {text.get_position(): text.get_text() for text in axes.texts[:3]}
    arrows = [(nodes[a.xyann][:6], nodes[a.xy][:6]) for a in axes.texts if isinstance(a, Annotation)]
    assert arrows == [("Area 2", "Area 1"), ("Area 3", "Area 2")]
    texts = {text.get_text() for text in axes.texts}
    assert {"1-2\n50.0 MW", "3-2\n1,200.0 MW\nat limit", f"Area 3\n{quote.prices['3-2']['from']:.2f} $/MWh"} <= texts


def test_no_label_covers_another_among_eight_areas():
    ends = np.array([divmod(k, 10) for k in (12, 13, 23, 25, 28, 34, 35, 36, 46, 47, 56, 58, 67, 68, 78)]) - 1
    places = layout.place(8, ends, np.array([7.8, 6.4]))
    labels = np.r_[places, layout.arcs(places, ends)[:, 10]]
    apart = (np.abs(labels[:, None] - labels) > [0.9, 0.5]).any(axis=-1)  # inches
    assert (apart | np.eye(len(labels), dtype=bool)).all()


def test_regions_end_where_a_hand_calculation_says(windy):
    """Area 1's unit is marginal until wind exceeds its load and export, and wind is curtailed from there on."""
    found = slices.slice_regions(windy)
    assert [cell.share for cell in found.cells] == [0.75, 0.25]
    wind, export = found.cells[0].corners[found.cells[0].corners[:, 0] > 1e-9].T
    assert_allclose(wind, 100 + export, atol=1e-6)
    assert_allclose(found.points, [[0, 1800 / 7], [400, 1800 / 7]], atol=1e-3)
    entries = [entry.replace("\n", " ") for entry in legend_of(reports.plot_regions(windy))]
    assert entries[:2] == ["A (75.0%): generator 1 (bus 1) marginal", "B (25.0%): wind curtailed"]


@pytest.mark.parametrize("area", ["1", "2", "3"])  # area 2 has no source
def test_cells_tile_the_slice_and_hold_their_active_sets(ieee118, area):
    found, model = slices.slice_regions(ieee118, area), ieee118.scheduler.models[area]
    x, y = found.axes
    assert sum(cell.size for cell in found.cells) == pytest.approx((x.high - x.low) * (y.high - y.low))
    assert sum(cell.share for cell in found.cells) == pytest.approx(1)
    origin = np.r_[ieee118.mean[model.columns], model.exports(ieee118.flows["Stochastic"])]
    for cell in found.cells:
        theta = origin + np.c_[x.direction, y.direction] @ (cell.corners.mean(axis=0) - found.marks["Stochastic"])
        assert (solve(model.problem, theta).active_set == cell.active_set).all()


def test_an_unfinished_slice_says_so(windy, monkeypatch):
    monkeypatch.setattr(slices, "_MOST_REGIONS", 1)
    assert "region limit reached" in reports.plot_regions(windy).axes[0].get_title("left")


@pytest.mark.parametrize(("area", "message"), [("2", "needs an area with two"), ("9", "area '9'")])
def test_a_slice_refuses_an_unfit_area(windy, area, message):
    with pytest.raises(InputError, match=message):
        reports.plot_regions(windy, area)


def test_a_draw_follows_the_weights_and_is_declared(windy):
    many = compare(windy.study, np.tile([[0.0], [400.0]], (2000, 1)), weights=np.tile([1, 0], 2000))
    assert not many.sample(2000)[0].any()
    assert "2,000 from the 4,000" in reports.plot_regions(many).axes[0].get_title("left")
    assert many.sample_note(4000) == ""


def test_a_schedule_that_stalls_is_shown_beside_the_optimum():
    study, scenarios, _ = acceptance("wheel-through")
    stalled = compare(study, scenarios, "sibis")
    assert stalled.schedules["SIBIS"].expected_cost > stalled.optimum.expected_cost + 1000
    assert legend_of(reports.plot_cost_map(stalled)) == ["Stochastic schedule", "CE schedule", "SIBIS schedule"]


def test_plots_use_lookup_whatever_made_the_schedule(windy, monkeypatch):
    direct = compare(windy.study, windy.scenarios, solver="osqp", weights=windy.weights)
    monkeypatch.delattr("mpqp.direct.DirectSolver.solve")
    flows, supply = line(reports.plot_curves(direct).axes[0], "Expected supply (from)")
    assert_allclose(supply, 0.75 * (20 + 0.1 * flows), atol=1e-4)


def test_a_report_leaves_matplotlib_as_it_was(windy, tmp_path):
    before = dict(matplotlib.rcParams.find_all("^(?!backend)"))
    reports.write_schedule_report(tmp_path / "r.html", windy.scheduler, windy.scenarios, windy.ce, weights=[3, 1])
    assert dict(matplotlib.rcParams.find_all("^(?!backend)")) == before
