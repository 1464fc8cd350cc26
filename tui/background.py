"""Work that must not hold up the screen."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

from hemobench.core.errors import explained
from hemobench.core.progress import watching

_T = TypeVar("_T")


class _CancelledError(Exception):
    pass


class Background:
    """One job at a time, on a thread. `poll`, on the screen's thread, hands over its outcome.

    After a job it rests, so that jobs in a row take about `share` of a core, but never for
    longer than `longest_rest_s`.
    """

    def __init__(
        self, on_error: Callable[[str], None], share: float = 1.0, longest_rest_s: float = math.inf
    ) -> None:
        self.share = share
        self._longest_rest_s = longest_rest_s
        self._on_error = on_error
        # The same thread takes every job, and so uses the same memory again.
        self._worker = ThreadPoolExecutor(1, "screen work")
        self._delivery: Future[Callable[[], object]] | None = None
        self._rested_at = 0.0
        self._cancelled = False

    @property
    def is_busy(self) -> bool:
        return self._delivery is not None

    @property
    def is_ready(self) -> bool:
        return not self.is_busy and time.monotonic() >= self._rested_at

    def start(self, job: Callable[[], _T], then: Callable[[_T], object]) -> None:
        def run() -> Callable[[], object]:
            before_s = time.thread_time()
            try:
                with watching(self._check):
                    return partial(then, job())
            except Exception as error:
                # A fault in an analysis must never end a recording.
                return partial(self._on_error, explained(error))
            finally:
                spent_s = time.thread_time() - before_s
                rest_s = min(spent_s * (1 / self.share - 1), self._longest_rest_s)
                self._rested_at = time.monotonic() + rest_s

        self._delivery = self._worker.submit(run)

    def poll(self) -> None:
        if self._delivery and self._delivery.done():
            deliver, self._delivery = self._delivery.result(), None
            try:
                deliver()
            except Exception as error:
                self._on_error(explained(error))

    def close(self, *, finish: bool = False) -> None:
        """Waits for the job. Unless it is to `finish`, a long one ends at its next window."""
        self._cancelled = not finish
        if self._delivery:
            wait([self._delivery])
        self._delivery, self._cancelled = None, False

    def _check(self, task: str, done: float) -> None:
        if self._cancelled:
            raise _CancelledError
