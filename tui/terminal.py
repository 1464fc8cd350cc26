"""Keeping the program alive when its terminal is slow, stopped or gone."""

import errno
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from textual.driver import Driver

_PATIENCE_S = 0.04
_CLOSED = errno.EIO, errno.EPIPE, errno.ENXIO


class Terminal:
    """Stands in for the streams that Textual writes to.

    Textual queues its output and blocks once the queue is full, and keys would then go unheard.
    So the screens draw nothing while a write is stuck, and a failed write is dropped.
    """

    def __init__(self) -> None:
        self.is_gone = False
        self._writing_since: float | None = None

    @property
    def is_behind(self) -> bool:
        since = self._writing_since
        return since is not None and time.monotonic() - since > _PATIENCE_S

    @contextmanager
    def watched(self) -> Iterator[None]:
        # Textual writes to standard output on Windows, and to standard error elsewhere.
        streams = {name: getattr(sys, name) for name in ("__stdout__", "__stderr__")}
        for name, stream in streams.items():
            setattr(sys, name, _Stream(stream, self))
        # Textual leaves its own in place, and they would open a screen that has ended.
        numbers = [getattr(signal, n) for n in ("SIGTSTP", "SIGCONT") if hasattr(signal, n)]
        handlers = {number: signal.getsignal(number) for number in numbers}
        try:
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
            for name, stream in streams.items():
                setattr(sys, name, stream)

    @contextmanager
    def writing(self) -> Iterator[None]:
        self._writing_since = time.monotonic()
        try:
            yield
        except OSError as error:
            self.is_gone = error.errno in _CLOSED
        self._writing_since = None


def started_once(usual: type[Driver]) -> type[Driver]:
    """Textual starts its driver again at every SIGCONT, even if it never stopped it.

    The first one's threads would then take keys, and keep the program from ever ending.
    """

    class StartedOnce(usual):  # type: ignore[valid-type, misc]
        _is_started = False

        def start_application_mode(self) -> None:
            if self._is_started:
                # A terminal that is closed sends this signal too.
                if not os.isatty(0):
                    return
                self.suspend_application_mode()
            self._is_started = True
            super().start_application_mode()

        def stop_application_mode(self) -> None:
            self._is_started = False
            super().stop_application_mode()

    return StartedOnce


class _Stream:
    def __init__(self, stream: TextIO, terminal: Terminal) -> None:
        self._stream = stream
        self._terminal = terminal

    def write(self, text: str) -> None:
        with self._terminal.writing():
            self._stream.write(text)

    def flush(self) -> None:
        with self._terminal.writing():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
