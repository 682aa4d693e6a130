from dataclasses import fields

import numpy as np
import pytest

from scheduling.cases import read_case

TRIANGLE = """\
function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
10 3 0 0 0 0 0 1 0 230 7 1.1 0.9;
30 1 90 20 2.5 0 1 1 0 230 7 1.1 0.9;
20 2 60 10 0 0 2 1 0 230 8 1.1 0.9;
];
mpc.gen = [
10 0 0 0 0 1 100 1 250 10;
20 0 0 0 0 1 100 0 120 0;
];
mpc.branch = [
10 30 0 0.1 0 150 0 0 0 0 1 -360 360;
30 20 0 0.2 0 0 0 0 0.95 -3 1 -360 360;
10 20 0 0.4 0 80 0 0 0 0 0 -360 360;
];
mpc.gencost = [
2 0 0 3 0.01 20 100;
2 0 0 2 35 0 0;
];
"""


@pytest.fixture
def triangle(tmp_path):
    """Read a three-bus case, with some text replaced and some appended from line 22."""

    def read(appended="", replacing=()):
        text = TRIANGLE
        for old, new in dict(replacing).items():
            assert old in text
            text = text.replace(old, new)
        path = tmp_path / "triangle.m"
        path.write_text(text + appended, encoding="utf-8")
        return read_case(path)

    return read


@pytest.fixture
def assert_same():
    def compare(case, expected):
        assert case.base_mva == expected.base_mva
        for table in ("buses", "generators", "branches", "hvdc"):
            ours, theirs = getattr(case, table), getattr(expected, table)
            for field in fields(ours):
                np.testing.assert_array_equal(
                    getattr(ours, field.name), getattr(theirs, field.name), field.name, strict=True
                )

    return compare
