"""A BITalino with firmware 5.2, at the far end of a Bluetooth link that delivers in bursts."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hemobench.core.arrays import Floats, Integers
from hemobench.instruments.bitalino.frames import channel_bits, encode, frame_size, seal
from hemobench.instruments.bitalino.settings import (
    ANALOGUE,
    SUPPLY_V,
    TWIN_SUFFIX,
    BitalinoSettings,
)
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.transport.faults import FaultSchedule
from hemobench.instruments.transport.serial_port import serve_serial

_SEND_BUFFER_BYTES = 1500
_BATTERY_COUNT = 589
_SPOILED_FRACTION = 0.02


class BitalinoTwin:
    """Its test-pattern mode has the firmware's frames, but not the firmware's waveforms."""

    def __init__(self, settings: BitalinoSettings, world: TwinWorld) -> None:
        self._settings = settings
        self._clock = world.clock
        self._sources = {name.upper(): source for name, source in world.sources.items()}
        self._faults = FaultSchedule(world.faults)
        self._bursts, self._damage = np.random.default_rng(world.seed).spawn(2)
        self._rate_hz = 1000
        self._enabled: list[str] = []
        self._started_s = self._burst_s = self._next_burst_s = 0.0
        self._taken = 0
        self._is_test_pattern = self._expects_pwm = self._was_stalled = False
        self._send_buffer = self._arrived = b""
        self._threshold = self._pwm = 0
        self.outputs = 0
        """O1 and O2, as two bits."""

    def connect(self) -> None:
        self._arrived = b""

    def receive(self, data: bytes) -> None:
        self._run_link()
        for byte in data:
            if self._expects_pwm:
                self._pwm, self._expects_pwm = byte, False
            elif byte == 0xA3:
                self._expects_pwm = True
            elif byte == 0xFF or (self._enabled and byte == 0):
                self._enabled, self._send_buffer = [], b""
            elif byte & 0xF3 == 0xB3 or (self._enabled and byte & 3 == 3):
                self.outputs = (byte >> 2 & 1) << 1 | byte >> 3 & 1
            elif not self._enabled:
                self._obey_when_idle(byte)

    def transmit(self) -> bytes:
        self._run_link()
        if not self._enabled and self._faults.active("stall", self._clock.now_s()):
            return b""
        arrived, self._arrived = self._arrived, b""
        return arrived

    def _obey_when_idle(self, byte: int) -> None:
        if byte == 0x07:
            self._arrived += f"BITalino_v5.2{TWIN_SUFFIX}\n".encode()
        elif byte == 0x0B:
            self._arrived += self._status()
        elif byte & 0x3F == 3:
            self._rate_hz = 10 ** (byte >> 6)
        elif byte & 3 == 0:
            self._threshold = byte >> 2
        elif byte & 3 != 3:
            self._enabled = [name for bit, name in enumerate(ANALOGUE) if byte >> 2 + bit & 1]
            self._is_test_pattern, self._was_stalled = byte & 3 == 2, False
            self._started_s = self._burst_s = self._next_burst_s = self._clock.now_s()
            self._taken = 0

    def _status(self) -> bytes:
        now_s = np.array([self._clock.now_s()])
        levels = [int(self._convert(name, now_s)[0]) for name in ANALOGUE]
        digital = int(self._digital(now_s)[0]) << 4
        reply = struct.pack("<7H3B", *levels, _BATTERY_COUNT, self._threshold, self._pwm, digital)
        return seal(np.array([list(reply)], np.uint8)).tobytes()

    def _run_link(self) -> None:
        now_s = self._clock.now_s()
        while self._enabled and self._next_burst_s <= now_s:
            stalled = self._faults.active("stall", self._next_burst_s)
            if stalled or self._was_stalled:
                self._arrived += self._frames_until(self._burst_s)
                room = _SEND_BUFFER_BYTES - _SEND_BUFFER_BYTES % frame_size(len(self._enabled))
                waiting = (self._send_buffer + self._frames_until(self._next_burst_s))[:room]
                self._arrived += b"" if stalled else waiting
                self._send_buffer = waiting if stalled else b""
            self._was_stalled, self._burst_s = stalled, self._next_burst_s
            self._next_burst_s += self._settings.twin.burst_s * (0.5 + self._bursts.random())
        if self._enabled:
            self._arrived += self._frames_until(self._burst_s)

    def _frames_until(self, burst_s: float) -> bytes:
        tick_hz = self._rate_hz * (1 + self._settings.twin.clock_error_ppm * 1e-6)
        taken_s = burst_s - self._settings.twin.link_delay_s - self._started_s
        due = math.floor(taken_s * tick_hz) + 1
        if due <= self._taken:
            return b""
        indices, self._taken = np.arange(self._taken, due), due
        times_s = self._started_s + indices / tick_hz
        levels: list[Integers]
        digital: Integers
        if self._is_test_pattern:
            levels, digital = [indices % 1024 for _ in self._enabled], indices % 16
        else:
            levels = [self._convert(name, times_s) for name in self._enabled]
            digital = self._digital(times_s)
        shifts = 10 - np.array(channel_bits(len(levels)))
        frames = encode(indices, digital, np.array(levels) >> shifts[:, None])
        kept = np.ones(frames.shape, bool)
        kept[self._faults.covers("overflow", times_s)] = False
        for row in np.flatnonzero(self._faults.covers("corrupt", times_s)):
            if self._damage.random() < _SPOILED_FRACTION:
                column, bit = self._damage.integers([frames.shape[1], 12])
                # Eight times in twelve a bit flips. Otherwise the byte goes missing.
                frames[row, column] ^= (1 << int(bit)) & 0xFF
                kept[row, column] &= bit < 8
        return frames[kept].tobytes()

    def _volts(self, name: str, times_s: Floats) -> Floats:
        return self._sources[name](times_s) if name in self._sources else np.zeros(len(times_s))

    def _convert(self, name: str, times_s: Floats) -> Integers:
        level = (self._volts(name, times_s) / SUPPLY_V + 0.5) * 1024
        return np.asarray(np.rint(level).clip(0, 1023), np.int64)

    def _digital(self, times_s: Floats) -> Integers:
        """An input with nothing wired to it is pulled high."""
        nibble = np.full(len(times_s), 0b1100 | self.outputs)
        for name, bit in (("I1", 8), ("I2", 4)):
            if name in self._sources:
                nibble -= bit * (self._sources[name](times_s) < SUPPLY_V / 2)
        return nibble


@contextmanager
def serve(settings: BitalinoSettings, world: TwinWorld) -> Iterator[BitalinoSettings]:
    with serve_serial(BitalinoTwin(settings, world), world) as port:
        yield settings.model_copy(update={"port": port})
