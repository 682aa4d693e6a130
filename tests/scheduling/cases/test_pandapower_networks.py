"""pandapower's own nets against its DC power flow. Set ALL_CASES=1 for all of them, and SimBench's if installed."""

import inspect
import os
from dataclasses import fields

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from scheduling.cases import read_case

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::simbench")

NETS = ["example_multivoltage", "create_cigre_network_hv"]
if os.environ.get("ALL_CASES"):
    NETS = [
        name
        for name, make in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if make.__module__.startswith("pandapower.networks")
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in inspect.signature(make).parameters.values()
        )
    ]
    grids = ("EHV-mixed-", "HV-mixed-", "HV-urban-")
    NETS += [f"1-{grid}-{year}-{switches}" for grid in grids for year in "012" for switches in ("sw", "no_sw")]
    NETS += ["1-EHVHV-mixed-all-0-sw", "1-EHVHV-mixed-all-2-no_sw"]


def power_flow(case, output):
    """Every branch's flow, from equations in angles and flows together, which hold without a reactance too."""
    buses, lines, links = case.buses, case.branches, case.hvdc
    ends = case.rows([lines.from_bus, lines.to_bus])
    live = np.flatnonzero(lines.in_service & buses.in_service[ends].all(axis=0))
    entries = np.repeat([1.0, -1.0], len(live)), (np.tile(np.arange(len(live)), 2), ends[:, live].ravel())
    incidence = sparse.csc_array(entries, shape=(len(live), len(buses.number)))
    injections = -buses.load - buses.shunt
    for at, power in ((case.generators.bus, output), (links.from_bus, -links.sent), (links.to_bus, links.received)):
        np.add.at(injections, case.rows(at), power)
    islands = connected_components(incidence.T @ incidence)[1]
    free = np.setdiff1d(np.arange(len(islands)), np.unique(islands, return_index=True)[1])
    impedance = sparse.diags_array((lines.reactance * lines.tap)[live] / case.base_mva)
    system = sparse.block_array([[-impedance, incidence[:, free]], [incidence[:, free].T, None]], format="csc")
    flows = np.zeros(len(lines.tap))
    flows[live] = spsolve(system, np.r_[np.radians(lines.shift[live]), injections[free]])[: len(live)]
    return flows


@pytest.mark.parametrize("name", NETS)
def test_flows_and_json(name, tmp_path):
    make = getattr(pandapower.networks, name, None)
    net = make() if make else pytest.importorskip("simbench").get_simbench_net(name)
    net.pop("profiles", None)
    net.asymmetric_load["in_service"] = False  # pandapower counts these in its AC power flow only
    case = read_case(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    stored = read_case(tmp_path / "net.json")
    for table in ("buses", "generators", "branches", "hvdc"):
        for field in fields(getattr(case, table)):
            ours, theirs = (getattr(getattr(one, table), field.name) for one in (case, stored))
            rounded = isinstance(ours, np.ndarray)  # to_json keeps 15 decimals
            assert theirs == (pytest.approx(ours, rel=1e-9) if rounded else ours), field.name

    pp.rundcpp(net, numba=False, trafo_model="pi")
    output = [net.res_ext_grid.p_mw, net.res_gen.p_mw]
    for kind, sign in (("sgen", 1), ("load", -1), ("storage", -1)):
        if "controllable" in net[kind]:
            output.append(sign * net[f"res_{kind}"].p_mw[net[kind].controllable.eq(True)])
    expected = np.nan_to_num(np.r_[net.res_line.p_from_mw, net.res_trafo.p_hv_mw])
    flows = power_flow(case, np.nan_to_num(np.concatenate(output)))
    assert flows[: len(expected)] == pytest.approx(expected, abs=1e-5)
