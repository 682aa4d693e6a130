"""Independent calls on several threads. Their kernels release the GIL, so most of their time overlaps."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from mpqp.threads import GRAIN_SIZE, Result, run_parallel


class SideBySide:
    """Runs one list of calls after another, on up to `threads` threads. Those that last took longest go first.

    Until they have been timed, their `sizes` stand in.
    """

    def __init__(self, threads: int | None, sizes: Sequence[float] = ()) -> None:
        self._threads, self._seconds = threads, dict(enumerate(sizes))

    def __call__(self, calls: Sequence[Callable[[], Result]]) -> list[Result]:
        """Their results in order. Raises what the first of the list to fail raised, as a loop over them would."""
        waiting = deque(sorted(range(len(calls)), key=lambda k: -self._seconds.get(k, 0.0)))
        results, errors = dict[int, Result](), dict[int, Exception]()

        def work(_: object) -> None:
            with suppress(IndexError):  # none is left
                while True:
                    k, began = waiting.popleft(), time.perf_counter()
                    try:
                        results[k] = calls[k]()
                    except Exception as error:
                        errors[k] = error
                    self._seconds[k] = time.perf_counter() - began

        try:
            run_parallel(work, (), len(calls) * GRAIN_SIZE, self._threads)
        finally:
            waiting.clear()  # after an interrupt, the other threads stop too
        if errors:
            raise errors[min(errors)]
        return [results[k] for k in range(len(calls))]
