"""Running kernels side by side.

Kernels release the GIL and run on plain threads. Unlike numba's own threading layers, those are safe when
callers bring threads of their own, and after a fork.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numba

Result = TypeVar("Result")


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="lookup")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def share(work: Callable[[int, int], Result], tasks: int, threads: int | None) -> list[Result]:
    """Call `work(first, stop)` on ranges that make up `range(tasks)`. No `threads` means NUMBA_NUM_THREADS."""
    parts = min(tasks, threads or numba.config.NUMBA_NUM_THREADS)
    if parts == 1:
        return [work(0, tasks)]
    edges = [tasks * part // parts for part in range(parts + 1)]
    others = [_pool().submit(work, edges[part], edges[part + 1]) for part in range(1, parts)]
    return [work(0, edges[1]), *(other.result() for other in others)]
