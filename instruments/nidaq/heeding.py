"""Catching the warnings of NI's local library, which nidaqmx would print over the screen.

`warnings.catch_warnings` will not do: it is for the whole process, and each device has a thread.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nidaqmx.errors import DaqWarning

_thread = threading.local()


class _Router:
    def __init__(self, show: Callable[..., None]) -> None:
        self._show = show

    def __call__(self, message: Warning | str, *details: Any, **more: Any) -> None:
        heed = getattr(_thread, "heed", None)
        if heed and isinstance(message, DaqWarning):
            words = " ".join(str(message).partition("occurred.")[2].split())
            heed(f"NI-DAQmx gave warning {message.error_code}. {words}")
        else:
            self._show(message, *details, **more)


@contextmanager
def heeding(heed: Callable[[str], None]) -> Iterator[None]:
    """Hands `heed` each warning that a call to nidaqmx raises on this thread."""
    if not isinstance(warnings.showwarning, _Router):
        warnings.filterwarnings("always", category=DaqWarning)
        warnings.showwarning = _Router(warnings.showwarning)
    outer, _thread.heed = getattr(_thread, "heed", None), heed
    try:
        yield
    finally:
        _thread.heed = outer
