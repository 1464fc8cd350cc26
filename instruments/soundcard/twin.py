"""A simulated sound card. It takes PortAudio's place, so that it needs no system package."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from types import SimpleNamespace
from typing import Any

import numpy as np

from hemobench.core.errors import DeviceError
from hemobench.instruments.driver import SIMULATED, TwinWorld
from hemobench.instruments.soundcard.backend import TWINS, Card
from hemobench.instruments.soundcard.settings import SoundCardSettings
from hemobench.instruments.transport.faults import FaultSchedule

_PERIOD_SAMPLES = 256
_numbers = count(1)


class _TwinStream:
    """Calls back with what is due whenever it is asked whether it is active.

    Audio has no checksum, so every fault but unplugging drops samples and sets the overflow flag.
    """

    def __init__(
        self,
        settings: SoundCardSettings,
        world: TwinWorld,
        *,
        samplerate: float,
        channels: int,
        dtype: str,
        callback: Callable[..., None],
        **_: Any,
    ) -> None:
        self._faults = FaultSchedule(world.faults)
        if self._faults.active("unplug", world.clock.now_s()):
            raise DeviceError("The sound card is unplugged. Check its cable.")
        self.samplerate, self.latency = samplerate, 4 * _PERIOD_SAMPLES / samplerate
        self._clock = world.clock
        self._sources = {settings.column(name): source for name, source in world.sources.items()}
        self._tick_hz = samplerate * (1 + settings.twin.clock_error_ppm * 1e-6)
        self._channels, self._dtype, self._bits = channels, dtype, settings.bits
        self._inputs = _inputs_of(settings, world)
        self._callback = callback
        self._started_s: float | None = None
        self._periods = 0
        self._overflowed = False

    def start(self) -> None:
        self._started_s = self._clock.now_s()

    def close(self, ignore_errors: bool = True) -> None:
        self._started_s = None

    @property
    def active(self) -> bool:
        now_s = self._clock.now_s()
        if self._started_s is None or self._faults.struck("unplug", self._started_s, now_s):
            return False
        due = math.floor((now_s - self._started_s) * self._tick_hz / _PERIOD_SAMPLES)
        periods, self._periods = np.arange(self._periods, due), due
        ends_s = self._started_s + (periods + 1) * _PERIOD_SAMPLES / self._tick_hz
        lost = np.zeros(len(periods), bool)
        for kind in ("overflow", "stall", "corrupt"):
            lost |= self._faults.covers(kind, ends_s)
        for run in np.split(np.arange(len(periods)), np.flatnonzero(np.diff(lost)) + 1):
            if len(run):
                if not lost[run[0]]:
                    self._deliver(self._started_s, int(periods[run[0]]), len(run))
                self._overflowed = bool(lost[run[0]])
        return True

    def _deliver(self, started_s: float, first_period: int, periods: int) -> None:
        indices = first_period * _PERIOD_SAMPLES + np.arange(periods * _PERIOD_SAMPLES)
        times_s = started_s + indices / self._tick_hz
        heard = np.zeros((len(indices), self._inputs))
        full = 2 ** (self._bits - 1)
        for column, source in self._sources.items():
            heard[:, column] = (source(times_s) * full).clip(-full, full - 1)
        # Asked for one channel, a host mixes the card's own.
        if self._channels == 1:
            heard = heard.mean(axis=1, keepdims=True)
        samples = np.rint(heard[:, : self._channels]).astype(self._dtype)
        samples <<= 8 * samples.itemsize - self._bits
        self._callback(
            samples, len(samples), None, SimpleNamespace(input_overflow=self._overflowed)
        )


def _inputs_of(settings: SoundCardSettings, world: TwinWorld) -> int:
    return max([2, *(settings.column(name) + 1 for name in world.sources)])


@contextmanager
def serve(settings: SoundCardSettings, world: TwinWorld) -> Iterator[SoundCardSettings]:
    name = f"simulated sound card {next(_numbers)} (other programs cannot open it)"
    card = Card(_inputs_of(settings, world), {"model": "sound card", **SIMULATED})
    TWINS[name] = card, partial(_TwinStream, settings, world)
    try:
        yield settings.model_copy(update={"device": name})
    finally:
        del TWINS[name]
