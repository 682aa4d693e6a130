"""What runs on a Dask worker: calls of a function that it unpacks once, and keeps with whatever it learns.

The function is kept outside Dask's own store, from which a cluster may drop or spill a copy at any time.
"""

import pickle
import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

_RECHECK = 5.0  # seconds between asking whether a function is still wanted

_functions: dict[str, Any] = {}
_unpacking = threading.Lock()
_task: ContextVar[Any] = ContextVar("task", default=None)  # the worker's record of the running call


def pack(content: object) -> bytes:
    """Dask's own transport can deliver read-only arrays, for which numba would compile every kernel again."""
    import cloudpickle  # type: ignore[import-untyped]

    return bytes(cloudpickle.dumps(content, protocol=4))


def parcel_key(digest: str) -> str:
    """Dask's name for a packed function. As an argument of a task, it would stand for the content."""
    return f"parcel-{digest}"


def run_call(digest: str, parcel: bytes, item: bytes) -> bytes:
    from distributed import get_worker

    worker = get_worker()
    with _unpacking:
        if (function := _functions.get(digest)) is None:
            function = _functions[digest] = pickle.loads(parcel)
            worker.loop.add_callback(_keep_while_wanted, worker, digest)
    token = _task.set(worker.state.tasks.get(worker.get_current_task()))
    try:
        return pack(function(pickle.loads(item)))
    finally:
        _task.reset(token)


def stop_if_cancelled(*_: object) -> None:
    """Raises `CancelledError` in a task whose client has left. Dask cannot stop one, so a long one must ask."""
    if (task := _task.get()) is not None and task.state == "cancelled":
        raise CancelledError


async def _keep_while_wanted(worker: Any, digest: str) -> None:
    """The scheduler forgets a parcel when its client has gone, even one that was killed."""
    import asyncio

    key = parcel_key(digest)
    with suppress(OSError, RuntimeError):  # the scheduler is lost, or the worker is closing
        while (await worker.scheduler.get_task_status(keys=[key]))[key]:
            await asyncio.sleep(_RECHECK)
    del _functions[digest]
