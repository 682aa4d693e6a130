"""Keeping BLAS's threads off the cores that kernels need."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any


def without_blas_threads() -> AbstractContextManager[object]:
    """They would compete with a kernel's own, and spin for a while after each product."""
    return _thread_pools().limit(limits=1, user_api="blas")  # type: ignore[no-any-return]


@cache
def _thread_pools() -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
