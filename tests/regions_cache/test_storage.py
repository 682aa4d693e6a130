"""Cache files that are damaged, foreign, half written or written at once."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import h5py
import numpy as np
import pytest

from mpqp import ParameterSet, ParametricQP, enumerate_regions
from regions_cache import Atlas, CacheError
from regions_cache.storage import Entry, read_cache, update_cache
from tests.regions_cache.dispatching import reseal


@pytest.fixture(scope="module")
def entry():
    problem = ParametricQP(hessian=[[1.0]], cost=[0.0], cost_gain=[[-1.0, -1.0]], lower=0, upper=1)
    atlas = Atlas(problem, 1)
    atlas.add(enumerate_regions(problem, ParameterSet.box([-1, -1], [2, 2])).regions)
    return Entry("../a/[b]", {"costs": "abc"}, atlas.learned(), np.array([0.5]), {"note": [1, None]})


@pytest.fixture
def path(tmp_path, entry):
    update_cache(tmp_path / "r.h5", lambda _: [entry])
    return tmp_path / "r.h5"


def test_round_trip(path, entry):
    (read,) = read_cache(path)
    assert (read.name, read.fingerprint, read.notes) == (entry.name, entry.fingerprint, entry.notes)
    for stored, made in zip(read.regions, entry.regions, strict=True):
        np.testing.assert_array_equal(stored, made, strict=True)


def test_any_flipped_bit_or_truncation_is_refused(path):
    content, random = path.read_bytes(), np.random.default_rng(0)
    for place in [*range(0, 520, 3), *random.integers(len(content), size=200)]:
        flipped = bytearray(content)
        flipped[place] ^= 1 << random.integers(8)
        for damaged in (flipped, content[:place]):
            path.write_bytes(damaged)
            with pytest.raises(CacheError):
                read_cache(path)


def test_newer_and_foreign_files_are_refused_and_never_replaced(path, entry):
    newer = path.read_bytes().replace(b"format 1", b"format 2", 1)
    with h5py.File(path, "w") as file:
        file["mine"] = [1, 2]
    for content, words in ((path.read_bytes(), "not a tieline cache"), (newer, "format 2.*upgrade")):
        path.write_bytes(content)
        with pytest.raises(CacheError, match=words):
            update_cache(path, lambda _: [entry])
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("links", lambda a: a + 50),
        ("spans", lambda a: a + 1),
        ("moves", lambda a: a - 9),
        ("active_sets", lambda a: a * 0),
        ("facets", lambda a: a[:, 1:]),
        ("facets", lambda a: a * np.nan),
        ("values", lambda a: a.astype("f4")),
        ("prices", lambda a: a[0]),
        ("facets", lambda _: h5py.ExternalLink("other.h5", "/x")),
        ("facets", lambda _: h5py.SoftLink("/areas/0/links")),
    ],
)
def test_malformed_arrays_never_reach_a_kernel(path, name, change):
    with h5py.File(path, "r+") as file:
        area = file["areas/0"]
        changed = change(area[name][()])
        del area[name]
        area[name] = changed
    reseal(path)
    with pytest.raises(CacheError, match="malformed"):
        read_cache(path)


def test_a_full_disk_leaves_the_old_file(path, entry, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(CacheError, match="No space left"):
        update_cache(path, lambda stored: [*stored, entry])
    assert path.read_bytes() == before
    assert not list(path.parent.glob("*draft"))


def test_writers_lose_nothing_and_readers_are_not_disturbed(path, entry):
    def write_then_read(number):
        update_cache(path, lambda stored: [*stored, replace(entry, name=str(number))])
        return [len(read_cache(path)) for _ in range(3)]

    with ThreadPoolExecutor(4) as threads:
        assert all(counts == sorted(counts) for counts in threads.map(write_then_read, range(12)))
    assert {stored.name for stored in read_cache(path)} == {entry.name, *map(str, range(12))}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_an_update_keeps_the_permissions(path, entry, mode):
    if os.geteuid() == 0:
        os.chown(path, 12, 34)
    path.chmod(mode)
    os.utime(path, (0, 0))
    before = path.stat()
    update_cache(path, lambda stored: [*stored, entry])
    after = path.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (before.st_mode, before.st_uid, before.st_gid)
    assert after.st_mtime > 0
    assert len(read_cache(path)) == 2
