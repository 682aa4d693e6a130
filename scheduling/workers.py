"""Spreading work over processes, on this machine or on a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from regions_cache.guided import Mapper
from scheduling.errors import InputError


@contextmanager
def cluster(workers: int | None = None, dask: str | None = None) -> Iterator[Mapper]:
    """A `map` over `workers` local processes, or over the cluster at the address `dask`, or else in place."""
    if workers is None and dask is None:
        yield map
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("workers need Dask: install tieline with its 'dask' extra") from None
    with ExitStack() as stack:
        address = dask or stack.enter_context(
            LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None)
        )
        client = stack.enter_context(Client(address))

        def spread(function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
            for future in client.map(function, items, pure=False):
                yield future.result()

        yield spread
