import copy
import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.converter.pypower import from_ppc
from pypower.case30 import case30
from scipy.optimize import linprog

from scheduling.cases import read_case
from scheduling.errors import InputError


@pytest.fixture(scope="module")
def original():
    """One of each element that matters, on buses that are neither sorted nor consecutive."""
    net = pp.create_empty_network(sn_mva=50)
    for index, kv, zone in [(7, 110, 2), (3, 110, 2), (9, 110, 1), (4, 20, 1), (5, 10, 1), (12, 20, 1)]:
        pp.create_bus(net, kv, index=index, zone=zone)
    pp.create_bus(net, 110, index=1, zone=1, in_service=False)
    for ends in [(7, 3), (3, 9), (9, 7), (7, 3), (9, 1)]:
        pp.create_line_from_parameters(net, *ends, 10, 0.1, 0.4, 0, 0.5, parallel=2, max_loading_percent=80)
    pp.create_switch(net, 3, 3, "l", closed=False)
    pp.create_switch(net, 4, 12, "b", z_ohm=0.5)
    pp.create_transformer_from_parameters(
        *(net, 9, 12, 40, 110, 20, 0.3, 12, 0, 0),
        shift_degree=2,
        tap_side="hv",
        tap_neutral=0,
        tap_pos=2,
        tap_step_percent=1.5,
        tap_changer_type="Ratio",
    )
    pp.create_transformer3w_from_parameters(net, 3, 4, 5, 110, 20, 10, 60, 40, 25, 10, 11, 12, 0, 0, 0, 0, 0)
    pp.create_impedance(net, 7, 9, 0, 0.2, sn_mva=30)
    pp.create_dcline(net, 7, 9, -8, 2, 0.1, 1, 1)
    pp.create_ext_grid(net, 7)
    pp.create_gen(net, 3, 15, controllable=False)
    pp.create_sgen(net, 4, 6, scaling=0.5)
    pp.create_sgen(net, 5, 0, controllable=True, min_p_mw=0, max_p_mw=9, type="WP", name="Hill")
    pp.create_load(net, 4, 30)
    pp.create_load(net, 4, 99, in_service=False)
    pp.create_load(net, 5, 0, controllable=True, min_p_mw=0, max_p_mw=20)
    pp.create_storage(net, 5, 4, 10)
    pp.create_shunt(net, 9, 0, p_mw=1)
    pp.create_xward(net, 9, 2, 0, 0.5, 0, 0, 10, 1)
    pp.create_poly_cost(net, 0, "ext_grid", 20, cp0_eur=100, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(net, 2, "load", [[0, 5, -60], [5, 20, -40]])
    pp.create_pwl_cost(net, 1, "sgen", [[1, 4, 2], [4, 9, 3]])
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def dc_model(case):
    """Flows as `slopes @ angles + offsets`, the incidence matrix, and the fixed withdrawals."""
    lines, buses = case.branches, case.buses
    ends = case.rows(lines.from_bus), case.rows(lines.to_bus)
    incidence = np.eye(len(buses.number))[ends[0]] - np.eye(len(buses.number))[ends[1]]
    live = lines.in_service & buses.in_service[ends[0]] & buses.in_service[ends[1]]
    susceptance = case.base_mva * live / (lines.reactance * lines.tap)
    demand = buses.load + buses.shunt
    np.add.at(demand, case.rows(case.hvdc.from_bus), case.hvdc.sent)
    np.add.at(demand, case.rows(case.hvdc.to_bus), -case.hvdc.received)
    return susceptance[:, None] * incidence, -susceptance * np.radians(lines.shift), incidence, demand


def least_cost(case):
    """A DC-OPF on the linear and constant terms, with ratings cut so that some bind."""
    slopes, offsets, incidence, demand = dc_model(case)
    units, rating = case.generators, 0.9 * case.branches.rating
    flows = np.hstack([np.zeros((len(slopes), len(units.bus))), slopes])
    result = linprog(
        np.append(units.cost[:, 5], np.zeros(len(demand))),
        np.vstack([flows, -flows]),
        np.append(rating - offsets, rating + offsets),
        np.hstack([np.eye(len(demand))[:, case.rows(units.bus)], -incidence.T @ slopes]),
        demand + incidence.T @ offsets,
        [*zip(units.minimum, units.maximum, strict=True), *[(None, None)] * len(demand)],
    )
    return result.fun + units.cost[:, 6].sum()


def units_in_any_order(case):
    units = case.generators
    return sorted(np.column_stack([units.bus, units.minimum, units.maximum, units.cost[:, 4:]]).tolist())


def test_flows_are_those_of_pandapower(net):
    case = read_case(net)
    slopes, offsets, incidence, demand = dc_model(case)
    demand[case.rows([3, 7])] -= [15, demand.sum() - 15]
    flows = slopes @ np.linalg.lstsq(incidence.T @ slopes, -demand - incidence.T @ offsets)[0] + offsets
    pp.rundcpp(net, numba=False)
    windings = net.res_trafo3w.iloc[0]
    expected = [*net.res_line.p_from_mw, *net.res_trafo.p_hv_mw, windings.p_hv_mw, -windings.p_mv_mw]
    expected += [-windings.p_lv_mw, *net.res_impedance.p_from_mw, net.res_switch.p_from_mw[1]]
    assert flows == pytest.approx(expected, abs=1e-9)


def test_rows_and_ratings(net):
    case = read_case(net)
    assert case.buses.number.tolist() == [7, 3, 9, 4, 5, 12, 1, 13]
    assert case.buses.area.tolist() == [2, 2, 1, 1, 1, 1, 1, 2]
    assert case.buses.in_service.tolist() == [True] * 6 + [False, True]
    assert np.flatnonzero(~case.branches.in_service).tolist() == [3]
    assert case.branches.rating == pytest.approx([0.8 * 110 * 3**0.5] * 5 + [np.inf] * 4 + [30, np.inf])


def test_units_and_costs(net, caplog):
    units = read_case(net).generators
    assert units.name == ("ext_grid 0", "gen 0", "Hill", "load 2")
    assert units.fuel == ("", "", "wind", "")
    assert units.minimum.tolist() == [-np.inf, 15, 0, -20]
    assert units.maximum.tolist() == [np.inf, 15, 9, 0]
    assert units.cost.tolist() == [
        [2, 0, 0, 3, 0.1, 20, 100, 0, 0, 0],
        [2, 0, 0, 3, 0, 0, 0, 0, 0, 0],
        [1, 0, 0, 3, 1, 2, 4, 8, 9, 23],
        [1, 0, 0, 3, -20, -900, -5, -300, 0, 0],
    ]
    assert "run for free, as in pandapower: gen 0" in caplog.text


def test_named_zones_are_numbered_alphabetically(net):
    net.bus["zone"] = ["south", "south", "north", "north", "north", "north", None]
    assert read_case(net).buses.area.tolist() == [2, 2, 1, 1, 1, 1, 0, 2]


def test_a_bus_behind_a_switch_keeps_its_row(net):
    pp.create_bus(net, 110, index=0, zone=2)
    pp.create_switch(net, 7, 0, "b")
    pp.create_ward(net, 0, 6, 0, 0, 0)
    case = read_case(net)
    assert case.buses.load[case.rows([0])].tolist() == [6]
    assert (case.branches.to_bus[-1], case.branches.reactance[-1]) == (0, 0)


def test_parallel_couplers_form_no_loop_without_reactance(net):
    pp.create_bus(net, 110, index=0, zone=2)
    for closed in (False, True, True):
        pp.create_switch(net, 7, 0, "b", closed=closed)
    branches = read_case(net).branches
    assert (branches.reactance[-3:] > 0).tolist() == [False, False, True]
    assert branches.in_service[-3:].tolist() == [False, True, True]


def test_an_unsupplied_load_is_out_of_service(net, caplog):
    pp.create_load(net, pp.create_bus(net, 110, index=0, zone=2), 7)
    case = read_case(net)
    assert not case.buses.in_service[case.rows([0])[0]]
    assert "with 7 MW of load: 0" in caplog.text


@pytest.mark.parametrize("power", [8, -8])
def test_a_dc_line_keeps_pandapowers_losses_over_its_range(net, power):
    net.dcline.loc[0, ["p_mw", "max_p_mw"]] = power, 20
    hvdc = read_case(net).hvdc
    sent = np.r_[hvdc.minimum, hvdc.maximum]
    ends = np.c_[sent, sent - hvdc.fixed_loss - hvdc.loss_factor * sent]
    expected = np.array([[0, -0.1], [20, 20 * 0.98 - 0.1]])
    assert ends == pytest.approx(expected if power > 0 else -expected[::-1, ::-1])


def test_a_consumers_polynomial_cost_is_pandapowers():
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, *buses, 10, 0.1, 0.4, 0, 1, max_loading_percent=100)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200)
    pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=100)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "load", -30, cp2_eur_per_mw2=-0.2, cp0_eur=7)
    supply, demand = read_case(net).generators.cost[:, 4:]
    pp.rundcopp(net, numba=False)
    served = net.res_load.p_mw[0]
    assert np.polyval(supply, served) + np.polyval(demand, -served) == pytest.approx(net.res_cost)


@pytest.mark.filterwarnings("ignore:::pandapower")
def test_an_older_file_with_objects(net, tmp_path):
    net.trafo = net.trafo.drop(columns=net.trafo.columns.intersection(["tap_dependency_table"]))
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    curve = pp.control.SplineCharacteristic(net, [-3, 0, 3], [9, 12, 18])
    net.trafo[["tap_dependent_impedance", "vk_percent_characteristic"]] = True, curve.index
    net.trafo["vkr_percent_characteristic"] = np.nan
    expected = read_case(net).branches.reactance
    net.version = net.format_version = "2.14.0"
    pp.to_json(net, str(tmp_path / "net.json"))
    assert read_case(tmp_path / "net.json").branches.reactance == pytest.approx(expected)
    net.trafo["tap_dependent_impedance"] = False
    assert read_case(net).branches.reactance[5] < 0.8 * expected[5]


@pytest.mark.filterwarnings("ignore:::pandapower")
def test_a_file_of_version_1(tmp_path):
    def rows(*records):
        return {name: {str(row): record[name] for row, record in enumerate(records)} for name in records[0]}

    common = {"name": None, "in_service": True}
    bus = common | {"vn_kv": 110.0, "type": "b", "zone": None}
    line = {"from_bus": 0, "to_bus": 1, "length_km": 10.0, "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.121}
    line |= {"c_nf_per_km": 0.0, "max_i_ka": 1.0, "df": 1.0, "parallel": 1, "std_type": None, "type": "ol"}
    document = {
        "version": 1.6,
        "sn_kva": 100_000,
        "bus": rows(bus, bus),
        **{
            kind: {name: {} for name in ("name", "bus", "p_kw", "q_kvar", "sn_kva", "type", "scaling", "in_service")}
            for kind in ("sgen", "gen", "storage")
        },
        "line": rows(common | line),
        "ext_grid": rows(common | {"bus": 0, "vm_pu": 1.0, "va_degree": 0.0, "min_p_kw": -9e4, "max_p_kw": 0.0}),
        "load": rows(common | {"bus": 1, "p_kw": 5e4, "q_kvar": 0.0, "scaling": 1.0, "sn_kva": 6e4, "type": None}),
    }
    (tmp_path / "net.json").write_text(json.dumps(document))
    case = read_case(tmp_path / "net.json")
    assert (case.base_mva, case.buses.load.tolist(), case.generators.maximum.tolist()) == (100, [0, 50], [90])
    assert case.branches.reactance == pytest.approx([0.01])


def test_the_net_is_left_alone(net):
    before = pp.to_json(net)
    read_case(net)
    assert pp.to_json(net) == before


@pytest.mark.parametrize("name", ["case30", "case24_ieee_rts"])
def test_a_converted_case_has_the_same_dispatch(name):
    case, expected = read_case(getattr(pandapower.networks, name)()), read_case(f"matpower:{name}")
    for column in ("number", "area", "load", "shunt"):
        assert getattr(case.buses, column).tolist() == getattr(expected.buses, column).tolist()
    # pandapower's copies of these cases differ from MATPOWER's in the sixteenth digit.
    np.testing.assert_allclose(units_in_any_order(case), units_in_any_order(expected), rtol=1e-15)
    assert least_cost(case) == pytest.approx(least_cost(expected), rel=1e-9)


@pytest.mark.filterwarnings("ignore::FutureWarning:pandapower")
def test_the_converters_stand_in_for_no_rating():
    fields = case30()
    fields["branch"][:2, 5] = 0
    expected = read_case(fields)
    case = read_case(from_ppc(fields))
    assert case.buses.number.tolist() == expected.buses.number.tolist()
    assert case.branches.rating == pytest.approx(expected.branches.rating)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_tcsc(net, 7, 3, 1, -10, 5, 140), "tcsc elements are not supported"),
        (lambda net: net.bus.drop(12, inplace=True), "trafo 0: lv_bus is 12, and there is no such bus"),
        (lambda net: pp.create_load(net, 4, np.nan), "load 3: p_mw is NaN"),
        (lambda net: pp.create_poly_cost(net, 1, "sgen", 1, check=False), "sgen 1 has more than one cost"),
        (lambda net: pp.create_pwl_cost(net, 0, "gen", [[0, 1, 1], [2, 3, 1]]), "gen 0: each segment"),
    ],
)
def test_defects_are_named(net, change, message):
    change(net)
    with pytest.raises(InputError, match=message):
        read_case(net)


def test_json_gives_the_same_case(net, assert_same, tmp_path):
    net.line["x_ohm_per_km"] = 0.375  # to_json rounds to 15 digits
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_same(read_case(tmp_path / "net.json"), read_case(net))


def test_json_imports_nothing_that_it_names(net, assert_same, tmp_path, monkeypatch):
    (tmp_path / "named_in_the_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    foreign = {"_module": "named_in_the_file", "_class": "Thing", "_object": "{}"}
    document = json.loads(pp.to_json(net))
    entries = document["_object"]
    buses = json.loads(entries["bus"]["_object"])
    buses["data"][0][buses["columns"].index("type")] = foreign
    entries["bus"] |= {"_module": "named_in_the_file", "_object": json.dumps(buses)}
    entries |= {"extra": foreign, "std_types": foreign}
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert_same(read_case(tmp_path / "net.json"), read_case(net))
    assert "named_in_the_file" not in sys.modules


def test_json_follows_no_path(net, tmp_path):
    document = json.loads(pp.to_json(net))
    (tmp_path / "loads.json").write_text(document["_object"]["load"]["_object"])
    document["_object"]["load"]["_object"] = str(tmp_path / "loads.json")
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="table load is not as"):
        read_case(tmp_path / "net.json")


@pytest.mark.parametrize(("text", "message"), [("{", "not valid JSON"), ("[1]", "not a pandapower net")])
def test_other_json_is_refused(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / "net.json")


def test_a_missing_package_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    (tmp_path / "net.json").write_text("{}")
    with pytest.raises(InputError, match=r"tieline\[pandapower\]"):
        read_case(tmp_path / "net.json")
