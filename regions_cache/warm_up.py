"""Compiling kernels in a second process, while a first run is busy compiling the solver's.

numba compiles on one core. The second process runs this module, and leaves its kernels on disk for the first.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
import numpy as np
from numba.core import event

from mpqp import ParameterSet, ParametricQP, critical_region
from mpqp.minimax import minimise_planes
from mpqp.polytope import cutting, facet_of, inscribed_ball
from mpqp.pruning import pruned
from regions_cache.atlas import Atlas
from regions_cache.batch import batches
from regions_cache.collection import link
from regions_cache.projection import project


class _Starter(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self.waiting = numba.config.NUMBA_NUM_THREADS > 1
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, compiling: Any) -> None:
        if self.waiting:
            self.waiting, quiet, first = False, subprocess.DEVNULL, compiling.data["dispatcher"].__module__
            command, path = [sys.executable, "-P", "-m", __name__, first], {"PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):  # the first process then compiles them itself
                self.process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=os.environ | path)

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def compiling_side_by_side() -> Iterator[None]:
    """Start the second process if anything has to be compiled within, and end it on leaving."""
    starter = _Starter()
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.process:
            starter.process.kill()
            starter.process.wait()


def exercise_enumeration() -> None:
    """Call what follows the building of regions: cover a facet, link regions, and find where to rank them."""
    side = facet_of(square := np.c_[np.r_[np.eye(2), -np.eye(2)], np.ones(4)], square[0])
    cutting(side, inscribed_ball(side)[0], square, square[0])
    link(np.zeros((0, 1), np.int8), none := np.zeros((0, 2), np.int64), none, none, np.arange(0))
    project(np.eye(1), np.eye(1), 1)
    _take_a_step()


def exercise_search() -> None:
    """Call what a search calls, but for the solver: build a region, look a point up, take a step, and prune."""
    problem = ParametricQP(hessian=[[1]], cost=[0], cost_gain=[[1, 1]])
    atlas = Atlas(problem, 1)
    atlas.add([region := critical_region(problem, [0], ParameterSet.box([-1, -1], [1, 1]))])
    (batch,), _ = batches([atlas], [np.arange(1)], np.zeros((1, 1)))
    batch.expect(np.zeros(1))
    _take_a_step()
    pruned(region)


def _take_a_step() -> None:
    minimise_planes(np.eye(1), one := np.ones(1), np.eye(1), one, np.arange(1), 1, -one, one)


if __name__ == "__main__":
    if sys.argv[1] != project.__module__:  # the kernel with which every search begins
        exercise_enumeration()
    exercise_search()
