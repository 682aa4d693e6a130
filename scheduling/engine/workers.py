"""Spreading work over processes, on this machine or on a Dask cluster."""

import hashlib
import logging
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any

from regions_cache.guided import Mapper
from scheduling.engine.tasks import pack, parcel_key, run_call
from scheduling.errors import InputError, SolveError

logger = logging.getLogger(__name__)

_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "2GB",  # a function travels in the graph on purpose
    "distributed.admin.tick.interval": "1s",  # by default these health checks take a tenth of a core
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # trimming slows every temporary array
    "distributed.scheduler.active-memory-manager.start": False,  # it would have functions sent again and again
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def cluster(workers: int | None = None, dask: str | None = None, *, timeout: float = 10.0) -> Iterator[Mapper]:
    """A `map` over `workers` local processes, or over the cluster at the address `dask`, or else in place.

    That cluster has `timeout` seconds to answer.
    """
    if workers is None and dask is None:
        yield map
        return
    if workers is not None and dask is not None:
        raise InputError("give --workers for local processes or --dask for a cluster, but not both")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    try:
        from dask import config
        from distributed import Client
    except ImportError:
        raise InputError("workers need Dask: pip install 'tieline[dask]'") from None
    with ExitStack() as stack:
        stack.enter_context(config.set(_SETTINGS))
        if dask is None:
            client = stack.enter_context(Client(stack.enter_context(_local_cluster(workers)), set_as_default=False))
        else:
            client = stack.enter_context(_connected(dask, timeout))
            _check_workers(client, dask)
        yield _Spread(client)


def _local_cluster(workers: int | None) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        # Even with no dashboard, the scheduler would claim port 8787 for its health checks.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,  # there is nothing to spill, so a limit could only pause a worker for good
        silence_logs=logging.CRITICAL,
    )


def _connected(address: str, timeout: float) -> Any:
    from distributed import Client

    class Closing(Client):  # type: ignore[misc]
        def start(self, **options: Any) -> None:
            try:
                super().start(**options)
            except BaseException:
                self.close()  # left to the garbage collector, it can deadlock with the start of the next cluster
                raise

    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the Dask address is empty: give one such as tcp://HOST:8786")
    try:
        return Closing(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r} (expected tcp://HOST:PORT): {error}") from error


def _check_workers(client: Any, address: str) -> None:
    own, found = metadata.version("tieline"), client.run(metadata.version, "tieline", on_error="return")
    if not found:
        logger.warning("the cluster at %s has no workers yet, so the work waits for one", address)
    for worker, version in found.items():
        if version != own:
            has = f"tieline {version}" if isinstance(version, str) else "no tieline"
            raise InputError(f"the Dask worker at {worker} has {has}: install tieline {own} there")


class _Spread:
    """A `map` that sets all its calls going at once, and yields their results in order."""

    def __init__(self, client: Any) -> None:
        self._client, self._name = client, uuid.uuid4().hex
        self._parcels: dict[str, Any] = {}

    def __call__(self, function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
        packed = pack(function)
        digest = self._name + hashlib.sha256(packed).hexdigest()[:32]
        key = parcel_key(digest)
        with _failures(self._client):
            if key not in self._parcels:
                # Scattered data dies with its worker. A task is kept by the scheduler, which runs it again.
                self._parcels[key] = self._client.submit(bytes, packed, key=key)
            futures = deque(
                # The first results are wanted first, and are what an interrupted run has saved.
                self._client.submit(run_call, digest, self._parcels[key], pack(item), pure=False, priority=-place)
                for place, item in enumerate(items)
            )
        return _results(futures, self._client)


def _results(futures: deque[Any], client: Any) -> Iterator[Any]:
    try:
        while futures:
            with _failures(client):
                packed = futures.popleft().result()
            yield pickle.loads(packed)
    finally:
        futures.clear()  # Dask cancels the tasks that nobody holds


@contextmanager
def _failures(client: Any) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise SolveError("one task killed every worker that tried it: they may have too little memory") from error
    except Exception as error:
        # What a closed client raises differs between versions of Dask.
        if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
            raise SolveError("the Dask scheduler was lost, or cancelled the work") from error
        raise
