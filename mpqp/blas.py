"""Keeping BLAS's threads off the cores that kernels need."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock, _limit, _holders = threading.Lock(), ExitStack(), set[object]()


@contextmanager
def without_blas_threads() -> Iterator[None]:
    """They would compete with a kernel's own, and spin for a tenth of a second after each product.

    The limit is the whole process's, so it lasts until the last thread that wants it has left.
    """
    with _lock:
        if not _holders:
            _limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _holders.add(holder := object())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _limit.close()


@cache
def _thread_pools() -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
