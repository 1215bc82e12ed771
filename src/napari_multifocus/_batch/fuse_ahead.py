"""Fusing the next stack while this one is written.

Only memory is filled ahead of a stack's turn, so a batch that is stopped leaves nothing of it.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait

from .._model import Progress
from .one import Prepared

_REPORT_EVERY = 0.05  # seconds


class FusingAhead:
    """Runs `fuse_in_memory` on a thread, for one job after the other. The keys number the jobs."""

    def __init__(self, calls: Mapping[int, Callable[[Progress], Prepared | None]]) -> None:
        self._calls = calls
        self._pool = ThreadPoolExecutor(1, "multifocus-ahead")
        self._next: Future[Prepared | None] | None = None
        self._steps, self._closed = (0, 1), False

    def take(self, number: int, following: int | None, progress: Progress) -> Prepared | None:
        """Wait for each job in order. The next starts, unless this one is left for `fuse_job`."""
        if number not in self._calls:
            return None
        future, self._next = self._next or self._start(number), None
        while not wait([future], _REPORT_EVERY).done:
            progress(*self._steps)
        if future.result() and following is not None:
            self._next = self._start(following)
        return future.result()

    def close(self) -> None:
        """Stop what is being fused, and wait until it has."""
        self._closed = True
        self._pool.shutdown()

    def _start(self, number: int) -> Future[Prepared | None]:
        self._steps = 0, 1
        return self._pool.submit(self._calls[number], self._note)

    def _note(self, done: int, total: int) -> None:
        if self._closed:
            raise CancelledError
        self._steps = done, total
