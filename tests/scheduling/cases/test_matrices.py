import numpy as np
import pytest
from pypower.case9 import case9

from scheduling import limits
from scheduling.cases import read_case
from scheduling.cases.case import HvdcLines
from scheduling.errors import InputError


def test_every_row_is_kept_in_order(triangle):
    case = triangle("mpc.bus(3, 2) = 4; mpc.branch(1, 4) = 0; mpc.gen(2, [9 10]) = [0 -40];")
    buses, generators, branches = case.buses, case.generators, case.branches
    assert (case.name, case.base_mva) == ("triangle", 100)
    assert buses.number.tolist() == [10, 30, 20]
    assert (buses.area.tolist(), buses.zone.tolist()) == ([0, 1, 2], [7, 7, 8])
    assert (buses.load.tolist(), buses.shunt.tolist()) == ([0, 90, 60], [0, 2.5, 0])
    assert buses.in_service.tolist() == [True, True, False]
    assert (generators.bus.tolist(), generators.in_service.tolist()) == ([10, 20], [True, False])
    assert (generators.minimum.tolist(), generators.maximum.tolist()) == ([10, -40], [250, 0])
    assert generators.fuel == generators.name == ("", "")
    assert (branches.from_bus.tolist(), branches.to_bus.tolist()) == ([10, 30, 10], [30, 20, 20])
    assert (branches.reactance.tolist(), branches.rating.tolist()) == ([0, 0.2, 0.4], [150, np.inf, 80])
    assert (branches.tap.tolist(), branches.shift.tolist()) == ([1, 0.95, 1], [0, -3, 0])
    assert branches.in_service.tolist() == [True, True, False]


def test_rows_of_buses(triangle):
    case = triangle()
    assert case.rows([20, 10, 30, 20]).tolist() == [2, 0, 1, 2]
    assert case.rows([]).tolist() == []
    for unknown in (5, 25, 99):
        with pytest.raises(InputError, match=f"triangle has no bus {unknown}"):
            case.rows([10, unknown])


def test_reactive_costs_are_left_out(triangle):
    cost = triangle("mpc.gencost = [mpc.gencost; 2 0 0 1 7 0 0; 2 0 0 1 7 0 0];").generators.cost
    assert cost.tolist() == [[2, 0, 0, 3, 0.01, 20, 100], [2, 0, 0, 2, 35, 0, 0]]


def test_a_case_may_have_no_costs(triangle):
    assert triangle("mpc.gencost = [];").generators.cost is None


def test_every_hvdc_line_has_a_row(triangle, caplog):
    rows = "10 30 0 5 4 0 0 1 1 -9 9 0 0 0 0 1 0; 20 10 1 50 0 0 0 1 1 10 80 0 0 0 0 1 0.02"
    hvdc = triangle(f"mpc.dcline = [{rows}];").hvdc
    assert (hvdc.from_bus.tolist(), hvdc.to_bus.tolist()) == ([10, 20], [30, 10])
    assert hvdc.in_service.tolist() == [False, True]
    assert (hvdc.sent.tolist(), hvdc.received.tolist()) == ([0, 50], [0, 48])
    assert (hvdc.minimum.tolist(), hvdc.maximum.tolist()) == ([-9, 10], [9, 80])
    assert (hvdc.fixed_loss.tolist(), hvdc.loss_factor.tolist()) == ([1, 1], [0, 0.02])
    assert not caplog.text


def test_a_delivery_that_the_losses_contradict_is_reported(triangle, caplog):
    assert triangle("mpc.dcline = [20 10 1 50 47 0 0 1 1 10 80 0 0 0 0 0 0];").hvdc.received.tolist() == [50]
    assert "not its PT of 47 MW" in caplog.text


def test_a_short_hvdc_table_holds_its_set_points(triangle):
    short = triangle("mpc.dcline = [20 10 1 50 48.5];").hvdc
    for hvdc in (short, HvdcLines(short.from_bus, short.to_bus, short.sent, short.received)):
        columns = [hvdc.received, hvdc.in_service, hvdc.minimum, hvdc.maximum, hvdc.fixed_loss, hvdc.loss_factor]
        assert np.ravel(columns).tolist() == [48.5, 1, 50, 50, 1.5, 0]


def test_emergency_ratings(triangle):
    assert triangle("mpc.branch(1, 7) = 180;").branches.emergency_rating.tolist() == [180, 0, 0]


def test_angle_limits_as_flows(triangle):
    case = triangle("mpc.branch(:, [12 13]) = [0 0; -6 360; 0 9]; mpc.branch(3, 4) = -0.4;")
    degree = np.pi / 180 * 100
    lower, upper = case.angle_limits()
    assert lower == pytest.approx([-np.inf, (-6 + 3) * degree / (0.2 * 0.95), -9 * degree / 0.4])
    assert upper.tolist() == [np.inf, np.inf, 0]


@pytest.mark.parametrize(
    ("statement", "names"),
    [
        ("mpc.genfuel = {'Coal'; 'WIND'};", ("", "")),
        ("mpc.genfuel = {'coal', \"wind\"};", ("", "")),
        ("mpc.gen_name = {\n'A' 'STEAM' 'Coal';\n'B' 'WT' 'Wind';\n};", ("A", "B")),
    ],
)
def test_fuels_and_names(triangle, statement, names):
    generators = triangle(statement).generators
    assert (generators.fuel, generators.name) == (("coal", "wind"), names)


def test_extensions_are_reported(triangle, caplog):
    triangle("mpc.if.map = [1 1]; mpc.if.lims = [1 -5 5];")
    assert "interface limits (if) are not part of the model" in caplog.text


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.bus(3, 1) = 10;", "bus row 3: bus number 10 is already used"),
        ("mpc.bus(2, 1) = 1.5;", "bus row 2: BUS_I is 1.5, which is not a whole number"),
        ("mpc.bus(2, 2) = 5;", "bus row 2: BUS_TYPE is 5"),
        ("mpc.bus(2, 3) = NaN;", "bus row 2: PD is NaN"),
        ("mpc.bus(2, 5) = Inf;", "bus row 2: GS is infinite"),
        ("mpc.bus = [];", "bus has no rows"),
        ("mpc.bus = 'north';", "bus must hold real numbers"),
        ("mpc.gen(2, 1) = 40;", "gen row 2: GEN_BUS is 40, and there is no such bus"),
        ("mpc.gen(:, 10) = [];", "gen row 1 has 9 columns, but needs 10"),
        ("mpc.branch(3, 2) = 40;", "branch row 3: T_BUS is 40"),
        ("mpc.branch(3, 6) = -1;", "branch row 3: RATE_A is -1, which is negative"),
        ("mpc.dcline = [10 40 1 5 5];", "dcline row 1: T_BUS is 40"),
        ("mpc.gencost(2, :) = [];", "gencost has 1 rows, but gen has 2"),
        ("mpc.gencost(2, 1) = 3;", "gencost row 2: MODEL is 3"),
        ("mpc.gencost(2, 1) = 1;", "gencost row 2: NCOST calls for 8 columns"),
        ("mpc.gencost(2, 6) = NaN;", "gencost row 2: the cost holds NaN"),
        ("mpc.genfuel = {'coal'};", "genfuel has 1 rows, but gen has 2"),
        ("mpc.baseMVA = 0;", "baseMVA must be one positive number"),
    ],
)
def test_defects_are_named(triangle, statement, message):
    with pytest.raises(InputError, match=rf"triangle\.m: {message}"):
        triangle(statement)


def test_a_commented_out_base_is_not_guessed(triangle):
    with pytest.raises(InputError, match="no baseMVA"):
        triangle(replacing={"mpc.baseMVA": "% mpc.baseMVA"})


@pytest.mark.parametrize(("limit", "what"), [("BUSES", "number of buses"), ("CASE_BYTES", "size in bytes")])
def test_limits(triangle, monkeypatch, limit, what):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"{what}: .* above the limit of 2"):
        triangle()


def test_a_case_shares_no_memory_with_its_dict(assert_same):
    fields = case9()
    case = read_case(fields)
    for table in ("bus", "gen", "branch", "gencost"):
        fields[table][:] = 0
    assert_same(case, read_case("pypower:case9"))


def test_a_ragged_list_is_named():
    fields = case9()
    fields["gen"] = fields["gen"].tolist()
    fields["gen"][2].pop()
    with pytest.raises(InputError, match="gen row 3 has 20 values, but row 1 has 21"):
        read_case(fields)
