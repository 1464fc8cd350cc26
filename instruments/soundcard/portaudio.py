"""The one PortAudio of this process, which the sound cards and the speakers share.

It lists the cards only as it starts, so a card that is plugged in again needs a restart. That frees
every stream, and closing a freed stream later closes whichever has taken its place in memory.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from weakref import WeakSet

from numpy.typing import NDArray

from hemobench.core.errors import InputError

# A write takes a twentieth of a second, unless the speakers have hung.
_WRITE_WAIT_S = 1.0

_opening = threading.RLock()
_inputs: WeakSet[Any] = WeakSet()
_outputs: "WeakSet[Output]" = WeakSet()


@contextmanager
def opening(*, restart: bool) -> Iterator[Any]:
    """Gives sounddevice, and keeps other threads from restarting it meanwhile."""
    sounddevice = load_sounddevice()
    with _opening:
        if restart and not _inputs:
            _restart(sounddevice)
        yield sounddevice


def keep_input(stream: Any) -> None:
    """No restart comes until `close_input`."""
    _inputs.add(stream)


def close_input(stream: Any) -> None:
    stream.close(ignore_errors=True)
    _inputs.discard(stream)


def _restart(sounddevice: Any) -> None:
    with ExitStack() as held:
        for output in list(_outputs):
            if not output.busy.acquire(timeout=_WRITE_WAIT_S):
                return
            held.callback(output.busy.release)
            output.close()
        sounddevice._terminate()
        sounddevice._initialize()


class Output:
    """A stream to the speakers. It gives way to a restart, and opens again at the next write."""

    def __init__(self, rate_hz: float) -> None:
        self.busy = threading.RLock()
        self._rate_hz = rate_hz
        self._stream: Any = None
        self._open()

    def write(self, block: NDArray[Any]) -> None:
        if self._stream is None:
            self._open()
        with self.busy:
            if self._stream is not None:
                self._stream.write(block)

    def close(self) -> None:
        with self.busy:
            stream, self._stream = self._stream, None
            if stream is not None:
                stream.close()

    def _open(self) -> None:
        with opening(restart=False) as sounddevice:
            _outputs.add(self)
            try:
                self._stream = sounddevice.OutputStream(self._rate_hz, channels=2, dtype="float32")
                self._stream.start()
            except sounddevice.PortAudioError as error:
                self.close()
                raise InputError(f"The speakers cannot be opened: {error}.") from error


def load_sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError as error:
        raise InputError(
            "A sound card needs the sounddevice package: `pip install sounddevice`."
        ) from error
    except OSError as error:
        raise InputError(
            "A sound card needs the PortAudio library. "
            "On Debian or Ubuntu: `sudo apt install libportaudio2`."
        ) from error
    return sounddevice
