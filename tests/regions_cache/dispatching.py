"""A small dispatch problem for the tests of lookup, and a way to edit its files."""

import hashlib

import numpy as np

from mpqp import ParameterSet, ParametricQP, enumerate_regions
from regions_cache import Atlas

UNCERTAIN = np.arange(6)


def dispatch(seed=0, lines=2):
    """Ten units, six uncertain loads and two controls, with soft lines."""
    random = np.random.default_rng(seed)
    return ParametricQP(
        hessian=np.diag(random.uniform(0.01, 0.1, 10) * (np.arange(10) % 3 > 0)),
        cost=random.uniform(10, 40, 10),
        rows=np.r_[np.ones((1, 10)), random.uniform(-0.5, 0.5, (lines, 10))],
        row_gain=np.r_[-np.ones((1, 8)), random.uniform(-0.5, 0.5, (lines, 8))],
        row_lower=[0] + [-40] * lines,
        row_upper=[0] + [40] * lines,
        penalty=[np.inf] + [300] * lines,
        lower=0,
        upper=100,
    )


BOX = ParameterSet.box([20] * 6 + [-50] * 2, [120] * 6 + [50] * 2)
METERS = np.eye(10)[:2]


def loads(count, seed=1):
    return np.random.default_rng(seed).uniform(20, 120, (count, 6))


def complete_atlas(problem):
    atlas = Atlas(problem, 2, meters=METERS, complete=True)
    atlas.add(enumerate_regions(problem, BOX).regions)
    return atlas


def reseal(path):
    """Give an edited file a right checksum, as another program that writes this format would."""
    content = path.read_bytes()
    digest, place = hashlib.sha256(content[512:]).hexdigest().encode(), content.index(b"sha256 ") + 7
    path.write_bytes(content[:place] + digest + content[place + len(digest) :])
