import re
from dataclasses import replace

import pytest

from scheduling.cases import packaged, read_case, read_contingencies
from scheduling.errors import InputError

CON = """\
/* written for these tests
COM a comment
CONTINGENCY 'FIRST / LINE'
  OPEN LINE FROM BUS 30 TO BUS 10   / the first circuit
END
contingency second
  disconnect branch from bus 10 to bus 30 ckt '2 '
end
CONTINGENCY BOTH
  TRIP BRANCH FROM BUS 10 TO BUS 30 CIRCUIT 1
  TRIP BRANCH FROM BUS 20 TO BUS 30 CIRCUIT 1
END
CONTINGENCY UNIT
  REMOVE MACHINE 1 FROM BUS 10 DISPATCH
    BUS 20 100
  END
END
CONTINGENCY ELSEWHERE
  OPEN BRANCH FROM BUS 10 TO BUS 30 CIRCUIT 3
END
CONTINGENCY OPEN
  OPEN BRANCH FROM BUS 10 TO BUS 20
END
CONTINGENCY BUSBAR
  DISCONNECT BUS 30
END
CONTINGENCY AGAIN
  OPEN BRANCH FROM BUS 10 TO BUS 30 CIRCUIT 1
END
SINGLE BRANCH IN SUBSYSTEM 'EAST'
END
"""


@pytest.fixture
def case(triangle):
    """Rows 0 and 3 join buses 10 and 30, row 1 joins 30 and 20, and row 2 is out of service."""
    return triangle("mpc.branch(end + 1, :) = mpc.branch(1, :);")


@pytest.fixture
def read(case, tmp_path):
    def read(name, text, case=case):
        (tmp_path / name).write_text(text)
        found = read_contingencies(name, case, tmp_path)
        return found.branches.tolist(), found.left_out

    return read


def test_a_con_file_accounts_for_every_contingency(read):
    assert read("n-1.con", CON) == (
        [0, 3],
        {
            "with several elements at once": 1,
            "of a generator": 1,
            "of a branch that is not in the case": 1,
            "of a branch that is out of service": 1,
            "of another kind than a branch outage": 1,
            "that repeat another": 1,
            "stated as a rule over a subsystem": 1,
        },
    )


def test_rules_over_areas_and_zones(read):
    assert read("a.con", "SINGLE BRANCH IN ZONE 7\nEND") == ([0, 3], {})
    assert read("a.con", "SINGLE TIE FROM AREA 1\nSKIP\n10 TO 30 CKT 2\nEND\nEND") == ([0, 1], {})


def test_circuits_go_by_the_identifiers_of_a_case_that_has_them(read, case):
    named = replace(case, branches=replace(case.branches, circuit=("B", "1", "1", "1")))
    assert read("a.csv", "from,to,circuit\n10,30,1\n", named) == ([3], {})
    assert read("a.csv", "from,to,circuit\n10,30,b\n", named) == ([0], {})


@pytest.mark.parametrize(
    ("text", "rows", "left_out"),
    [
        ("branch\n4\n2\n", [1, 3], {}),
        ("4\n2\n", [1, 3], {}),
        ("From Bus;To Bus;CKT\n30;10;2.0\n20;30;1\n20;40;1\n", [1, 3], {"of a branch that is not in the case": 1}),
        ("line,from_bus,to_bus\nA,10,30\nB,10,30\n", [0, 3], {}),
        ("contingency,branch\nboth,1\nboth,4\none,2\n", [1], {"with several elements at once": 1}),
    ],
)
def test_tables(read, text, rows, left_out):
    assert read("outages.csv", text) == (rows, left_out)


def test_a_change_table(read):
    changes = "1 0 3 4 11 1 0; 2 0 3 1 11 1 0; 2 0 3 2 11 1 0; 3 0 2 1 8 1 0; 4 0 CT_TBRCH 1 RATE_A CT_REL 0.5"
    assert read("contab.m", f"function t = contab\ndefine_constants;\nt = [{changes}];") == (
        [3],
        {"with several elements at once": 1, "of a generator": 1, "of another kind than a branch outage": 1},
    )


def test_a_packaged_change_table():
    text = packaged.locate("matpower", "contab_ACTIVSg200", "data/*.m").read_text()
    rows = sorted(int(row) - 1 for row in re.findall(r"CT_TBRCH\s+(\d+)", text))
    found = read_contingencies("matpower:contab_ACTIVSg200", read_case("matpower:case_ACTIVSg200"))
    assert found.branches.tolist() == rows
    assert len(rows) == 245


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.con", CON.replace("circuit\nEND", "circuit"), "line 3: this block has no END"),
        ("a.con", CON.replace("OPEN LINE", "OPNE LINE"), "line 4: expected an action.*'OPNE'"),
        ("a.con", CON.replace("BUS 30 TO", "BUS 'NORTH 230' TO"), "line 4: expected a branch by its bus numbers"),
        ("a.con", "1,2,3", "line 1: expected CONTINGENCY"),
        ("a.con", "SINGLE BRANCH IN SUBSYSTEM X\nEND", 'no outage of one branch.*branches = "all"'),
        ("a.con", "", "it has none"),
        ("a.csv", "branch\n1\n5\n", "row 3, column 'branch': triangle has branches 1 to 4, and no 5"),
        ("a.csv", "bus,mw\n1,2\n", "needs the column 'branch'"),
        ("a.m", "chgtab = [1 0 3 9 11 1 0];", "row 1 takes out branch 9, but triangle has 4"),
        ("a.m", "chgtab = [1 0 3];", "is no change table"),
        ("a.m", "chgtab = [1 0 CT_TBRCH];", "line 1, chgtab: CT_TBRCH is not a number"),
    ],
    ids=range(11),
)
def test_defects_are_named(read, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(name, text)


def test_an_unknown_packaged_table(case):
    with pytest.raises(InputError, match="the nearest are contab_ACTIVSg"):
        read_contingencies("matpower:contab_ACTIVSg20", case)
