import logging
import sys
import tomllib

import pandas as pd
import pypsa
import pytest

from scheduling import Scheduler, Study, draft_study
from scheduling.cases import read_case
from scheduling.errors import InputError

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::ResourceWarning", "ignore:numpy.ndarray size"
)
NOON = "2030-01-01 12:00"


def build():
    """A congested mesh in two countries, and an island behind a lossy link."""
    network = pypsa.Network(name="coast")
    network.set_snapshots(pd.to_datetime(["2030-01-01 10:00", NOON]))
    network.snapshot_weightings["stores"] = 2.0
    network.add("Bus", list("abcde"), v_nom=[380, 380, 380, 220, 220], country=["NL", "NL", "DE", "de", "NO"])
    network.add("Line", "ab", bus0="a", bus1="b", x=20, s_nom=200, s_max_pu=0.7)
    network.add("Line", "bc", bus0="b", bus1="c", type="Al/St 240/40 4-bundle 380.0", length=90, s_nom=400)
    network.add("Line", "spare", bus0="a", bus1="c", x=5, s_nom=500, active=False)
    network.add("Transformer", ["ad", "cd"], bus0=["a", "c"], bus1="d", x=0.1, s_nom=[150, 300], tap_ratio=[1.05, 1])
    network.add("Link", "cable", bus0="e", bus1="c", p_nom=120, p_min_pu=-0.5, efficiency=0.95)
    network.add("Generator", "coal", bus="a", p_nom=600, p_min_pu=0.1, marginal_cost=[15, 20], carrier="coal")
    network.add("Generator", "gas", bus="c", p_nom=700, marginal_cost=70)
    network.add("Generator", "breeze", bus="b", p_nom=100, p_max_pu=[0.9, 0.4], carrier="onwind")
    network.add("Generator", "fjord", bus="e", p_nom=300, marginal_cost=8)
    network.add("Generator", "held", bus="d", p_nom=50, p_set=12, marginal_cost=99)
    network.add("Generator", "smelter", bus="a", p_nom=30, sign=-1, marginal_cost=-45)
    lake = {"p_nom": 40, "max_hours": 4, "state_of_charge_initial": 50, "efficiency_dispatch": 0.9, "inflow": 3}
    network.add("StorageUnit", "lake", bus="c", marginal_cost=5, **lake)
    network.add("Store", "tank", bus="d", e_nom=60, e_initial=30, e_min_pu=0.1, marginal_cost=2)
    network.add("Load", "city", bus="c", p_set=[300, 520])
    network.add("Load", ["town", "closed"], bus="e", p_set=40, active=[True, False])
    return network


@pytest.fixture(scope="module")
def network():
    return build()


def test_the_least_cost_is_pypsas_optimum():
    network = build()
    tables = {"network": {"case": network, "snapshot": NOON}, "seams": {"model": "flowgates"}}
    study = Study(tables | {"interface": [{"from": 1, "to": 2}, {"from": 3, "to": 1, "hvdc": 1}]})
    network.remove("Line", "spare")  # PyPSA 1.2 would close a cycle through it
    network.optimize(network.snapshots[1:], log_to_console=False)
    assert Scheduler(study).schedule().expected_cost == pytest.approx(network.objective, rel=1e-6)
    assert (network.lines_t.p0.abs().max() > 139.99).any() or (network.transformers_t.p0.abs().max() > 149.99).any()
    assert read_case(network, snapshot=NOON).hvdc.sent == pytest.approx([120])


def test_rows_and_names(network, caplog):
    before = network.lines.copy()
    case = read_case(network)
    assert (case.name, case.buses.name, case.buses.number.tolist()) == ("coast", tuple("abcde"), [1, 2, 3, 4, 5])
    assert (case.buses.area.tolist(), case.area_names) == ([2, 2, 1, 1, 3], {1: "DE", 2: "NL", 3: "NO"})
    assert case.generators.name[-3:] == ("lake", "lake charging", "tank")
    assert case.generators.fuel[:3] == ("coal", "", "wind")
    assert case.buses.load.tolist() == [0, 0, 300, 0, 40]
    assert [record.levelname for record in caplog.records] == ["WARNING"]
    assert "of 2 snapshots the first" in caplog.text
    assert network.lines.equals(before)


def test_islands_are_the_areas_where_none_are_given():
    network = build()
    del network.buses["country"]
    assert read_case(network).buses.area.tolist() == [1, 1, 1, 1, 2]


@pytest.mark.parametrize(("name", "export"), [("grid.nc", "export_to_netcdf"), ("grid", "export_to_csv_folder")])
def test_files_give_the_same_case(network, assert_same, tmp_path, monkeypatch, name, export):
    getattr(network, export)(tmp_path / name)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    assert_same(read_case(name, folder=tmp_path, snapshot=NOON), read_case(network, snapshot=NOON))
    assert logging.getLogger().handlers == []


def test_a_draft_keeps_the_snapshot_and_takes_areas_by_bus_name(network, tmp_path):
    network.export_to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "areas.csv").write_text("bus,area\ne,North\na,South\nb,South\nc,South\nd,South\n")
    text = draft_study(tmp_path / "grid.nc", tmp_path, areas=tmp_path / "areas.csv", snapshot=NOON)
    study = Study(tomllib.loads(text), folder=tmp_path)
    assert [(one.name, one.minimum, one.maximum) for one in study.interfaces] == [("North-South", -60, 120)]
    assert study.case.buses.load.sum() == 560


def test_what_is_left_out_is_reported(caplog):
    network = build()
    network.links["marginal_cost"] = 3.0
    network.generators.loc["gas", ["committable", "p_nom_extendable"]] = True
    network.add("GlobalConstraint", "carbon", constant=0)
    read_case(network, snapshot=NOON)
    for words in ("marginal_cost of links", "committable of generators", "keep their p_nom: gas", "model: carbon"):
        assert words in caplog.text


def test_defects_are_named(network, tmp_path, monkeypatch):
    (tmp_path / "grid.nc").write_text("no netCDF")
    forked, stray = build(), build()
    forked.add("Link", "boiler", bus0="a", bus1="b", bus2="c")
    stray.loads.loc["town", "bus"] = "f"
    for source, snapshot, message in [
        (network, "2031-01-01", "has no snapshot '2031-01-01': they run from 2030-01-01 10:00"),
        ("pypower:case9", NOON, "only with a PyPSA network"),
        (forked, None, "more than two buses are not supported: boiler"),
        (stray, None, "loads 'town': bus is 'f', and there is no such bus"),
        (tmp_path, None, "buses.csv"),
        (tmp_path / "grid.nc", None, "PyPSA cannot load"),
    ]:
        with pytest.raises(InputError, match=message):
            read_case(source, snapshot=snapshot)
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match=r"tieline\[pypsa\]"):
        read_case(tmp_path / "grid.nc")
