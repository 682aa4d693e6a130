import random

import numpy as np
import pytest

from scheduling.cases import read_case
from scheduling.cases.matlab import script_fields
from scheduling.errors import InputError


@pytest.mark.parametrize(
    "replacing",
    [
        {"10 0 0 0 0 1 100 1 250 10;": "10, 0, 0,0, 0, 1, 100, 1, 250, 10,;"},
        {"0.95 -3": "0.95 ... it's a shifter ]\n -3"},
        {"0.95 -3": "0.95...\n-3"},
        {"10 0 0 0 0 1 100 1 250 10;": "10,0,0,0,0 ...\n1,100,1,250,10;"},
        {";\n": "\n"},
        {"\n": "\r\n"},
        {"function": "\ufefffunction"},
        {"mpc": "grid"},
        {"function mpc = triangle\n": ""},
        {"function mpc = triangle": "function [baseMVA, bus, gen, branch, gencost] = old", "mpc.": ""},
        {"250 10;": "250 10; % 300 ] in 'winter\n% 30 0 0 0 0 1 100 1 5 0;"},
        {"250 10;": "250 10;\n%{\n30 0 0 0 0 1 100 1 5 0;\n  %{\n  %}\n30 1;\n%}"},
        {"mpc.baseMVA = 100;": "mpc.baseMVA = 100; % mpc.baseMVA = 1;\n%{ not a block"},
        {"'2';": "'2 % it''s ] ...';"},
        {"250 10": "2.5D2 +1e1", "90 20": "100 - 10 20", "0.4": "2/5"},
    ],
)
def test_spelling_does_not_change_the_case(triangle, assert_same, replacing):
    assert_same(triangle(replacing=replacing), triangle())


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("50/3", [[50 / 3]]),
        ("-2^2 + 2^-1", [[-3.5]]),
        ("2^3^2", [[64]]),
        ("8/4/2 - 1 - 1", [[-1]]),
        ("[1 -2, 1 - 2, 1-2]", [[1, -2, -1, -1]]),
        ("[pi (2) (1 -2)]", [[np.pi, 2, -1]]),
        ("[1 2]' .* [1 10]", [[1, 10], [2, 20]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[1:2+1; 9:-3:2]", [[1, 2, 3], [9, 6, 3]]),
        ("find(~([1 2 3] == 2) & true)", [[1, 3]]),
        ("[ones(1, 2), zeros(size([1 2], 1), 1), -Inf]", [[1, 1, 0, -np.inf]]),
    ],
)
def test_arithmetic_follows_matlab(expression, expected):
    assert script_fields(f"mpc.x = {expression};", "test")["x"].tolist() == expected


@pytest.mark.parametrize(
    ("statement", "ratings"),
    [
        ("mpc.branch(:,6) = 50;", [50, 50, 50]),
        ("mpc.branch(end, 6) = mpc.branch(1, 6) / 3", [150, np.inf, 50]),
        ("define_constants; mpc.branch(mpc.branch(:, RATE_A) == 0, RATE_A) = 9;", [150, 9, 80]),
        ("[~, ~, ~, ~, ~, LIMIT] = idx_brch; mpc.branch([1 3], LIMIT) = [1 2];", [1, np.inf, 2]),
        ("mpc.branch(2, :) = [];", [150, 80]),
        ("mpc.branch = [mpc.branch; mpc.branch(1, :)];", [150, np.inf, 80, 150]),
        ("kept = mpc.branch; mpc.branch(:, 6) = 1; mpc.branch = kept;", [150, np.inf, 80]),
        ("on = 0;\nif on\n for k = 1:2\n mpc.branch(end, 6) = f(k);\n end\nend", [150, np.inf, 80]),
        ("on = 1;\nif on\n mpc.branch(:, 6) = 5;\nelse\n mpc.branch(:, 6) = 6;\nend\nend", [5, 5, 5]),
        ("if 0, a = 1; elseif 2 > 1, a = 2; else a = 3; end; mpc.branch(:, 6) = a;", [2, 2, 2]),
        ("if 0, a = 1; else a = 3; end; mpc.branch(:, 6) = a;\nreturn;", [3, 3, 3]),
    ],
)
def test_later_statements_are_applied(triangle, statement, ratings):
    assert triangle(statement).branches.rating.tolist() == ratings


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "cannot call scale_load"),
        ("mpc = case9;", "case9 is not"),
        ("[mpc, x] = modify(mpc);", "never executed"),
        ("adjust_loads", "never executed"),
        ("eval('mpc.baseMVA = 1');", "never executed"),
        ("for k = 1:3, mpc.bus(k, 3) = 0; end", "starts with for"),
        ("mpc.bus(:, PD) = 0;", "PD is not"),
        ("mpc.bus(1, 3) = mpc.bus(4, 3);", "index 4"),
        ("mpc.bus(4, :) = [];", "index 4"),
        ("mpc.bus(4e7, 3) = 0;", "above the limit"),
        ("mpc.bus(7) = 0;", "two subscripts"),
        ("mpc.bus(:, 3) = [1 2];", "does not fit"),
        ("mpc.bus(:, 3) *= 2;", "expected '='"),
        ("mpc.bus = mpc.bus * mpc.bus;", "matrix algebra"),
        ("mpc.baseMVA = 100 200;", "end of the statement"),
        ("mpc.baseMVA = 1i;", "expected"),
        ("x = 1:1e12;", "above the limit"),
        ("x = zeros(1e6, 1e6);", "above the limit"),
        ("if 0", "never closed"),
        ("%{\nmpc.baseMVA = 1;", "never closed"),
        ("mpc.dcline = [1 2;", "ends before"),
        ("end; mpc.baseMVA = 1;", "end of the file"),
    ],
)
def test_other_statements_are_refused_by_line(triangle, statement, cause):
    with pytest.raises(InputError, match=rf"triangle\.m: line 22\b.*{cause}"):
        triangle(statement)


def test_lines_are_counted_through_comments_and_continuations(triangle):
    with pytest.raises(InputError, match="line 27"):
        triangle("%{\n\n%}\nx = 1 + ...\n 2;\nrun other")


def test_a_ragged_row_is_named(triangle):
    with pytest.raises(InputError, match=r"line 6, mpc\.bus: row 2 has 12 values, where other rows have 13"):
        triangle(replacing={"90 20": "90"})


def test_decimal_commas_are_not_taken_for_separators(triangle):
    with pytest.raises(InputError, match=r"line 5, mpc\.bus: .*decimal comma"):
        triangle(replacing={"1.1 0.9": "1,1 0,9"})


def test_deep_nesting_is_refused(triangle):
    with pytest.raises(InputError, match="nested too deeply"):
        triangle("x = " + "(" * 5000)


def test_damaged_files_are_read_or_refused(triangle, tmp_path):
    triangle("if 1\nmpc.bus(1:end, [3 4]) = -mpc.bus(:, [3 4]) / 2^2;\nend\nmpc.genfuel = {'a'; 'b'};")
    path = tmp_path / "triangle.m"
    text, chance, refusals = path.read_text(), random.Random(0), []
    for _ in range(500):
        at = chance.randrange(len(text))
        path.write_text(text[:at] + chance.choice("[]{}():;,'=-.%~\n 9e") + text[at + chance.randrange(3) :])
        try:
            read_case(path)
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(message.startswith(str(path)) for message in refusals)


def test_assigning_beyond_the_end_appends(triangle):
    case = triangle(
        "mpc.genfuel = {'coal'; 'gas'};\n"
        "mpc.gen(end+1, :) = [30 0 0 0 0 1 100 1 30 0]; mpc.genfuel{end+1} = 'Wind';\n"
        "mpc.gen(4, [1 8 9]) = [20 1 45]; mpc.genfuel(end + 1, 1) = {'oil'};\n"
        "mpc.gen(size(mpc.gen, 1) + 1, :) = mpc.gen(end, :); mpc.genfuel = [mpc.genfuel; {'solar'}];\n"
        "mpc.gencost(end+1:end+3, :) = mpc.gencost([2 2 1], :);\n"
        "mpc.gen(2, :) = []; mpc.gencost(2, :) = []; mpc.genfuel(2) = [];\n"
        "mpc.dcline = []; mpc.dcline(end+1, :) = [10 20 1 5 4];\n"
    )
    units = case.generators
    assert (units.bus.tolist(), units.maximum.tolist()) == ([10, 30, 20, 20], [250, 30, 45, 45])
    assert (units.fuel, units.cost[:, 4].tolist()) == (("coal", "wind", "oil", "solar"), [0.01, 35, 35, 0.01])
    assert case.hvdc.received.tolist() == [4]
