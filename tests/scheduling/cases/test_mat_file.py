from pathlib import Path

import numpy as np
import pytest
from pypower.case30pwl import case30pwl
from scipy.io import savemat

from scheduling import limits
from scheduling.cases import read_case
from scheduling.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "grid.mat"


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("struct", ["mpc", "winter", None])
def test_a_struct_or_loose_matrices(path, assert_same, struct, compressed):
    savemat(path, {struct: case30pwl()} if struct else case30pwl(), do_compression=compressed)
    assert_same(read_case(Path("grid.mat"), folder=path.parent), read_case("pypower:case30pwl"))


@pytest.mark.parametrize("count", [1, 3])
def test_names_and_fuels(path, count):
    fields = case30pwl()
    fields |= {"gen": fields["gen"][:count], "gencost": fields["gencost"][:count]}
    fields["gen_name"] = np.array([["A", "WT", "Wind"], ["B", "", ""], ["C", "PV", "Solar"]], object)[:count]
    savemat(path, {"mpc": fields})
    generators = read_case(path).generators
    assert (generators.name, generators.fuel) == (("A", "B", "C")[:count], ("wind", "", "solar")[:count])


def test_two_cases_are_ambiguous(path):
    savemat(path, {"summer": case30pwl(), "winter": case30pwl()})
    with pytest.raises(InputError, match=r"several cases \(summer, winter\)"):
        read_case(path)


@pytest.mark.parametrize("length", [0, 100, 1000])
def test_a_truncated_file_is_refused(path, length):
    savemat(path, {"mpc": case30pwl()})
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match="not a readable MAT-file"):
        read_case(path)


def test_damaged_files_are_read_or_refused(path):
    savemat(path, {"mpc": case30pwl()})
    content, chance, refusals = path.read_bytes(), np.random.default_rng(0), []
    for _ in range(1000):
        damaged = bytearray(content)
        damaged[chance.integers(128, 600)] = chance.integers(256)
        path.write_bytes(damaged)
        try:
            read_case(path)
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(message.startswith(str(path)) for message in refusals)


def test_version_73_is_refused_with_the_mend(path):
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512))
    with pytest.raises(InputError, match="-v7"):
        read_case(path)


def test_the_size_limit_holds_after_inflation(path, monkeypatch):
    savemat(path, {"padding": np.zeros(100_000)}, do_compression=True)
    monkeypatch.setattr(limits, "CASE_BYTES", 100_000)
    with pytest.raises(InputError, match="uncompressed size"):
        read_case(path)
