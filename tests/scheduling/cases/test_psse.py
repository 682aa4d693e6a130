import io
import re

import numpy as np
import powerio
import pytest

from scheduling.cases import read_case
from scheduling.errors import InputError

RAW = """\
0, 100.0, 33, 0, 1, 60.0 / written for these tests
Five buses
in two areas
1,'A',230.0,3,1,7,1,1.05,0.0,1.1,0.9,1.1,0.9
2,'B',230.0,2,1,7,1,1.05,0.0,1.1,0.9,1.1,0.9
3,'C',115.0,1,2,8,1,1.05,0.0,1.1,0.9,1.1,0.9
4,'D',13.8,1,0,8,1,1.05,0.0,1.1,0.9,1.1,0.9
5,'E',230.0,4,2,8,1,1.05,0.0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA, BEGIN LOAD DATA
3,'1',1,2,8,100.0,0,10.0,0,5.0,0,1,1,0
3,'2',0,2,8,40.0,0,0,0,0,0,1,1,0
4,'1',1,2,8,20.0,0,0,0,0,0,1,1,0
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
2,'1',1,3.0,10.0
2,'2',0,4.0,10.0
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1',50,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,200,10,1,1
1,'G2',50,0,99,-99,1.0,0,100,0,1,0,0,1,0,100,80,0,1,1
2,'1',50,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,150,0,1,1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1,2,'1',0.01,0.1,0,120,0,0,0,0,0,0,1,1,0,1,1
2,5,'1',0.01,0.2,0,0,0,0,0,0,0,0,0,1,0,1,1
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
2,3,0,'1',2,2,1,0,0,2,'T1',1,1,1
0.0,0.1,200.0
241.5,0,5.0,90,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
126.5,0
1,3,4,'1',1,2,1,0,0,2,'T2',3,1,1
0,0.3,100,0,0.25,50,0,0.4,100,1.0,0.0
1.02,0,0,70,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,0,0,60,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0.98,0,30,50,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
'DC1',1,5.0,50.0,500.0,0,0,0,'I',0,20,1
1,2,90,5,0,10,230,1,1,1.5,0.5,0.006,0,0,0,'1',0
3,2,90,5,0,10,115,1,1,1.5,0.5,0.006,0,0,0,'1',0
0 / END OF TWO-TERMINAL DC DATA, BEGIN VSC DC LINE DATA
0 / END OF VSC DC LINE DATA, BEGIN IMPEDANCE CORRECTION DATA
0 / END OF IMPEDANCE CORRECTION DATA, BEGIN MULTI-TERMINAL DC DATA
0 / END OF MULTI-TERMINAL DC DATA, BEGIN MULTI-SECTION LINE DATA
0 / END OF MULTI-SECTION LINE DATA, BEGIN ZONE DATA
0 / END OF ZONE DATA, BEGIN INTER-AREA TRANSFER DATA
0 / END OF INTER-AREA TRANSFER DATA, BEGIN OWNER DATA
0 / END OF OWNER DATA, BEGIN FACTS DEVICE DATA
0 / END OF FACTS DEVICE DATA, BEGIN SWITCHED SHUNT DATA
0 / END OF SWITCHED SHUNT DATA
Q
"""
COSTS = "bus,id,c2,c1,c0,fuel\n2,1,0.025,12,1500,Wind\n1,g2,0,35,0,Gas\n1,1,0.01,20,100,Coal\n"


@pytest.fixture
def read(tmp_path):
    def read(raw=RAW, costs=COSTS):
        (tmp_path / "grid.raw").write_text(raw)
        (tmp_path / "grid.costs.csv").write_text(costs)
        return read_case("grid.raw", folder=tmp_path)

    return read


def with_records(section, records, raw=RAW):
    assert f"BEGIN {section} DATA\n" in raw
    return raw.replace(f"BEGIN {section} DATA\n", f"BEGIN {section} DATA\n{records}\n")


def in_revision(revision):
    return powerio.emit(powerio.parse(io.StringIO(RAW), format="psse"), f"psse{revision}").text


def test_buses_sum_what_is_in_service(read):
    buses = read().buses
    assert buses.number.tolist() == [1, 2, 3, 4, 5, 6]
    assert buses.area.tolist() == [1, 1, 2, 0, 2, 1]
    assert buses.load.tolist() == [0, 0, 115, 20, 0, 0]
    assert buses.shunt.tolist() == [0, 3, 0, 0, 0, 0]
    assert buses.in_service.tolist() == [True, True, True, True, False, True]


def test_line_shunts_are_bus_shunts(read):
    case = read(RAW.replace("120,0,0,0,0,0,0,1", "120,0,0,0.01,0,0.02,0,1"))
    assert case.buses.shunt[:2] == pytest.approx([1, 5])


def test_transformers_are_on_the_system_base(read):
    branches = read().branches
    assert branches.from_bus.tolist() == [1, 2, 2, 1, 3, 4]
    assert branches.to_bus.tolist() == [2, 5, 3, 6, 6, 6]
    assert branches.reactance == pytest.approx([0.1, 0.2, 0.05 * 1.1**2, 0.1, 0.2, 0.3])
    assert branches.tap == pytest.approx([1, 1, 1.05 / 1.1, 1.02, 1, 0.98])
    assert branches.shift.tolist() == [0, 0, 5, 0, 0, 30]
    assert branches.rating.tolist() == [120, np.inf, 90, 70, 60, 50]
    assert branches.in_service.tolist() == [True, False, True, True, True, False]


def test_three_windings_in_kilovolts(read):
    raw = RAW.replace("1,3,4,'1',1,2", "1,3,4,'1',2,2").replace("\n1.02,", "\n234.6,")
    raw = raw.replace("\n1.0,0,0,60", "\n115,0,0,60").replace("\n0.98,", "\n13.524,")
    assert read(raw).branches.tap[3:] == pytest.approx([1.02, 1, 0.98])


def test_a_dc_line_loses_its_resistive_loss(read):
    hvdc = read().hvdc
    assert (hvdc.from_bus.tolist(), hvdc.to_bus.tolist(), hvdc.sent.tolist()) == ([1], [3], [50])
    assert hvdc.received == pytest.approx([50 - 5 * (50 / 500) ** 2])


@pytest.mark.parametrize(
    "raw",
    [
        re.sub(r"(?m)^0 /.*", "0", RAW),
        re.sub(r"(?m)^0 /.*", " 0 / end of section", RAW),
        RAW.replace(",", " "),
        RAW.replace("1,2,'1',0.01", "1,-2,'1',0.01"),
        RAW.replace("'A'", "'A/B, 0'"),
        with_records("VSC DC LINE", "'V',0,0.7\n1,2,1,-20\n3,1,1,100"),
        in_revision(34),
        in_revision(35),
        re.sub(r"(?m)^0 /.*", "0", in_revision(35)),
    ],
    ids=range(9),
)
def test_spelling_does_not_change_the_case(read, assert_same, raw):
    assert_same(read(raw), read())


def test_switching_devices_and_distributed_generation(read):
    raw = with_records("SYSTEM SWITCHING DEVICE", "1,2,'1',0.0002,77" + ",0" * 11 + ",1", in_revision(35))
    case = read(with_records("LOAD", "2,'1',1,1,1,30,0,0,0,0,0,1,1,0,12,0,1", raw))
    assert (case.branches.reactance[-1], case.branches.rating[-1]) == (0.0002, 77)
    assert case.buses.load[1] == 18


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (RAW.replace("100.0, 33, 0, 1, 60.0", "100.0"), "revision as none"),
        (RAW.replace("100.0, 33", "100.0, 30"), "revision as 30"),
        (RAW.replace("0, 100.0", "1, 100.0"), "file of changes"),
        (RAW[: RAW.index("2,5,'1'")], "ends in the branch data"),
        (RAW.replace(",1,100,150,0,1,1", ""), "line 19: the generator has no limits"),
        (RAW.replace("4,'1',1,2,8", "9,'1',1,2,8"), "unknown bus 9"),
        (with_records("VSC DC LINE", "'V',1,0.7\n1,2,1,-20\n3,1,1,100"), "line 39: a VSC DC line"),
        (with_records("MULTI-TERMINAL DC", "'M',2,2,1,1"), "MULTI-TERMINAL DC data is not supported"),
        (with_records("FACTS DEVICE", "'F',1,2,1"), "series FACTS"),
        ("", "revision as none"),
    ],
    ids=range(10),
)
def test_what_would_be_misread_is_refused(read, raw, message):
    with pytest.raises(InputError, match=rf"grid\.raw: .*{message}"):
        read(raw)


def test_impedance_correction_is_reported(read, caplog):
    read(with_records("IMPEDANCE CORRECTION", "1,-30,1.1,0,1,30,1.1"))
    assert "impedance correction tables are not applied" in caplog.text


def test_costs_are_matched_by_bus_and_id(read):
    generators = read().generators
    assert generators.cost[:, 4:].tolist() == [[0.01, 20, 100], [0, 35, 0], [0.025, 12, 1500]]
    assert generators.fuel == ("coal", "gas", "wind")
    assert generators.name == ("bus 1 id 1", "bus 1 id G2", "bus 2 id 1")
    assert (generators.minimum.tolist(), generators.maximum.tolist()) == ([10, 0, 0], [200, 80, 150])


def test_piecewise_costs(read):
    costs = "bus,id,mw,cost\n1,1,200,5000\n1,1,10,300\n2,,0,0\n2,,50,500\n2,,150,2500\n"
    assert read(costs=costs).generators.cost.tolist() == [
        [1, 0, 0, 2, 10, 300, 200, 5000, 0, 0],
        [2, 0, 0, 3, 0, 0, 0, 0, 0, 0],
        [1, 0, 0, 3, 0, 0, 50, 500, 150, 2500],
    ]


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        (COSTS.replace("2,1,0.025,12,1500,Wind\n", ""), "no cost for the generators at bus 2 id 1"),
        (COSTS + "3,1,0,1,0,Oil\n", "row 5, column 'bus': bus 3 has no generator"),
        (COSTS.replace("g2", ""), "row 3.*generators with id 1, G2"),
        (COSTS + "2,1,0,1,0,Oil\n", "row 5.*row 2 already gives"),
        (COSTS.replace("c2", "quadratic"), "no column 'c2'"),
        (COSTS.replace("1500", ""), "row 2, column 'c0'"),
        ("bus,id,price\n1,1,5\n2,1,6\n", "either c2, c1, c0 or mw, cost"),
        ("bus,id,mw,cost\n1,1,0,0\n2,1,0,0\n2,1,9,9\n", "row 2.*two or more rows"),
    ],
    ids=range(8),
)
def test_defects_of_the_cost_table(read, costs, message):
    with pytest.raises(InputError, match=rf"grid\.costs\.csv.*{message}"):
        read(costs=costs)


def test_the_cost_table_may_be_named(read, assert_same, tmp_path):
    expected = read()
    (tmp_path / "grid.costs.csv").rename(tmp_path / "offers.csv")
    assert_same(read_case("grid.raw", folder=tmp_path, costs="offers.csv"), expected)
    with pytest.raises(InputError, match=r"grid\.costs\.csv: no such file.*bus, id"):
        read_case("grid.raw", folder=tmp_path)
    with pytest.raises(InputError, match="only with a PSS/E"):
        read_case("pypower:case9", costs="offers.csv")
