"""Compiling the lookup's kernels in a second process, while a first run is busy compiling the solver's.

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
from mpqp.pruning import pruned
from regions_cache.atlas import Atlas
from regions_cache.batch import batches


class _Starter(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self.waiting = numba.config.NUMBA_NUM_THREADS > 1
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        if self.waiting:
            self.waiting, quiet = False, subprocess.DEVNULL
            command, path = [sys.executable, "-P", "-m", __name__], {"PYTHONPATH": os.pathsep.join(sys.path)}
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


def exercise() -> None:
    """Call what a search calls, but for the solver: build a region, look a point up, take a step, and prune."""
    problem = ParametricQP(hessian=[[1]], cost=[0], cost_gain=[[1, 1]])
    atlas = Atlas(problem, 1)
    atlas.add([region := critical_region(problem, [0], ParameterSet.box([-1, -1], [1, 1]))])
    (batch,), _ = batches([atlas], [np.arange(1)], np.zeros((1, 1)))
    batch.expect(np.zeros(1))
    minimise_planes(np.eye(1), one := np.ones(1), np.eye(1), one, np.arange(1), 1, -one, one)
    pruned(region)


if __name__ == "__main__":
    exercise()
