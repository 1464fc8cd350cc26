"""Keeping the program alive when its terminal is slow, stopped or gone."""

import errno
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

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
        try:
            yield
        finally:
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
