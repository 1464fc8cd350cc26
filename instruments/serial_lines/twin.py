"""A board like an Arduino, whose sketch prints the columns that the rig names."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hemobench.core.arrays import Floats, Integers
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.serial_lines.settings import (
    SUM_WRAPS_AT,
    TICK_S,
    TWIN_COMMENT,
    SerialLinesSettings,
)
from hemobench.instruments.transport.faults import FaultSchedule
from hemobench.instruments.transport.serial_port import serve_serial

# The end of a line from before the reset, and the boot loader's bytes at its own baud rate.
_LEFT_OVER = b"17\r\n\xf8\x00\xfe"
_BANNER = b"\r\nSensor board 1.0\r\nReady\r\n"
_PACKET_S = 0.004
_BUFFER_BYTES = 1000
_SPOILED_FRACTION = 0.02
# So that every short run has a wrap in it.
_FIRST_WRAP_S = 3.0


class SerialLinesTwin:
    def __init__(self, settings: SerialLinesSettings, world: TwinWorld) -> None:
        self._settings, self._clock = settings, world.clock
        self._sources = {settings.place_of(name): each for name, each in world.sources.items()}
        self._faults = FaultSchedule(world.faults)
        self._damage = np.random.default_rng(world.seed)
        self._tick_hz = settings.rate_hz * (1 + settings.twin.clock_error_ppm * 1e-6)
        self.connect()

    def connect(self) -> None:
        """Opening the port resets the board."""
        self._started_s = self._clock.now_s() + self._settings.twin.boot_s
        self._taken = 0
        self._waiting = _LEFT_OVER

    def receive(self, data: bytes) -> None:
        """The sketch reads nothing."""

    def transmit(self) -> bytes:
        sent_s = math.floor(self._clock.now_s() / _PACKET_S) * _PACKET_S
        due = math.floor((sent_s - self._started_s) * self._tick_hz) + 1
        if due > self._taken:
            indices, self._taken = np.arange(self._taken, due), due
            self._print(indices, self._started_s + indices / self._tick_hz)
        if self._faults.active("stall", self._clock.now_s()):
            return b""
        sent, self._waiting = self._waiting, b""
        return sent

    def _print(self, indices: Integers, times_s: Floats) -> None:
        settings = self._settings
        lost, stalled, spoiled = (
            self._faults.covers(kind, times_s) for kind in ("overflow", "stall", "corrupt")
        )
        labels = [f"{name}:" * settings.twin.labels for name in settings.columns]
        for at, row in enumerate(self._rows(indices, times_s).tolist()):
            line = ",".join(map("{}{}".format, labels, row)).encode() + b"\r\n"
            if spoiled[at] and self._damage.random() < _SPOILED_FRACTION:
                line = self._spoil(line)
            # It keeps saying that it is a twin, since a pseudo-terminal's reader comes late.
            if indices[at] % math.ceil(settings.rate_hz / 2) == 0:
                line = _BANNER * int(indices[at] == 0) + TWIN_COMMENT + b"\r\n" + line
            if stalled[at]:
                line = line[: max(0, _BUFFER_BYTES - len(self._waiting))]
            if not lost[at]:
                self._waiting += line

    def _rows(self, indices: Integers, times_s: Floats) -> Integers:
        settings = self._settings
        rows = np.zeros((len(indices), len(settings.columns)), np.int64)
        for place, source in self._sources.items():
            counts = np.rint(source(times_s) / settings.volts_per_count)
            rows[:, place] = counts.clip(*settings.range)
        if settings.stamp_column:
            per_line = 1 / settings.rate_hz / TICK_S[settings.clock_unit]
            stamps = indices - round(_FIRST_WRAP_S * settings.rate_hz)
            stamps = np.floor(stamps * (per_line if settings.clock_column else 1.0))
            rows[:, settings.place_of(settings.stamp_column)] = stamps % settings.wraps_at
        if settings.sum_column:
            rows[:, settings.place_of(settings.sum_column)] = rows.sum(axis=1) % SUM_WRAPS_AT
        return rows

    def _spoil(self, line: bytes) -> bytes:
        """Only a sum can show a digit that is lost or changed, so only then does that happen."""
        at = int(self._damage.integers(len(line) - 2))
        choices = [b"\xb3", b"\x00", *([b"", b"7"] if self._settings.sum_column else [])]
        return line[:at] + choices[self._damage.integers(len(choices))] + line[at + 1 :]


@contextmanager
def serve(settings: SerialLinesSettings, world: TwinWorld) -> Iterator[SerialLinesSettings]:
    with serve_serial(SerialLinesTwin(settings, world), world) as port:
        yield settings.model_copy(update={"port": port})
