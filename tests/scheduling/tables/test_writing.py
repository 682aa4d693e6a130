import csv
import errno
import os

import numpy as np
import pytest

from scheduling.errors import InputError
from scheduling.tables import read_series, write_table


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_results_come_back_exactly(tmp_path, suffix):
    times = np.datetime64("2024-01-01", "s") + np.arange(50) * np.timedelta64(1, "h")
    flows = np.random.default_rng(0).normal(0, 1e3, 50)
    path = tmp_path / f"out{suffix}"
    write_table(path, {"time": times, "Süd, 1-2": flows})
    series = read_series(path, [("Süd, 1-2",)])
    np.testing.assert_array_equal(series.times, times)
    np.testing.assert_array_equal(series.values[:, 0], flows)
    assert list(tmp_path.iterdir()) == [path]


def test_formulas_become_text_and_numbers_stay(tmp_path):
    cells = ["=1+1", "+A1", "-A1", "@A1", " =A1", "a;=A1", "-5", -1e-7, "1-2", None]
    write_table(tmp_path / "out.csv", {"=name": cells})
    with (tmp_path / "out.csv").open(newline="") as file:
        written = [cell for (cell,) in csv.reader(file)]
    assert written == [
        "'=name",
        "'=1+1",
        "'+A1",
        "'-A1",
        "'@A1",
        "' =A1",
        "a;'=A1",
        "-5",
        "-1e-07",
        "1-2",
        "",
    ]


def test_a_full_disk_leaves_the_old_file(saved, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left")

    path = saved("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="No space left"):
        write_table(path, {"a": [1]})
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [
        ("out.xlsx", [2], "must end in"),
        ("absent/out.csv", [2], "No such file"),
        ("out.csv", [], "differ in length"),
    ],
)
def test_refusals(tmp_path, name, cells, message):
    with pytest.raises(InputError, match=message):
        write_table(tmp_path / name, {"a": [1], "b": cells})
