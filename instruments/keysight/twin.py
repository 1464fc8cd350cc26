"""A Keysight 34465A on its socket port. It knows the commands for timed DC readings."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from hemobench.core.arrays import Floats, Integers
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.keysight.settings import (
    OVER_RANGE,
    RANGES_V,
    TWIN_SERIAL,
    KeysightSettings,
)
from hemobench.instruments.transport.faults import FaultSchedule
from hemobench.instruments.transport.tcp import serve_tcp

MEMORY_READINGS = 50_000
_OVERFLOW = 1 << 14
_OVERLOAD = 9.9e37
_DEAD_TIME_S = 20e-6
_NOISE_OF_RANGE = 1e-5
_ACCEPTED = {
    "VOLT:ZERO:AUTO": ("OFF", "0"),
    "VOLT:APER:ENAB": ("ON", "1"),
    "TRIG:SOUR": ("IMM", "IMMEDIATE"),
    "TRIG:COUN": ("1",),
    "TRIG:DEL": ("0",),
    "SAMP:SOUR": ("TIM", "TIMER"),
}


class KeysightTwin:
    identity = f"Keysight Technologies,34465A,{TWIN_SERIAL},A.03.01-03.15-03.01-00.52-04-02"
    # The guide puts an overflow in the condition register. It does not say whether the event
    # register latches it, or whether it lasts until readings are removed or until the next INIT.
    latches_overflow = False
    overflow_outlasts_reading = False

    def __init__(self, settings: KeysightSettings, world: TwinWorld) -> None:
        self._clock = world.clock
        self._source = next(iter(world.sources.values()), np.zeros_like)
        self._faults = FaultSchedule(world.faults)
        self._noise = np.random.default_rng(world.seed)
        self._clock_error = settings.twin.clock_error_ppm * 1e-6
        self._errors: deque[str] = deque(maxlen=20)
        self._heard = self._replies = b""
        self.status = self.condition = 0
        self._reset()
        self._commands: dict[str, Callable[[str], str | bytes | None]] = {
            "*IDN?": lambda _: self.identity,
            "*RST": lambda _: self._reset(),
            "*CLS": lambda _: self._clear(),
            "ABOR": lambda _: self._abort(),
            "INIT": lambda _: self._initiate(),
            "CONF:VOLT": self._set_range,
            "VOLT:APER": self._set_aperture,
            "VOLT:APER?": lambda _: f"{self._aperture_s:+.8E}",
            "SAMP:TIM": self._set_timer,
            "SAMP:TIM?": lambda word: f"{self._shortest_s() if word else self._timer_s:+.8E}",
            "SAMP:COUN": self._set_count,
            "FORM:DATA": self._set_format,
            "FORM:BORD": self._set_byte_order,
            "SYST:ERR?": lambda _: self._errors.popleft() if self._errors else '+0,"No error"',
            "DATA:POIN?": lambda _: f"{self._stored():+d}",
            "STAT:QUES?": lambda _: self._take_status(),
            "STAT:QUES:COND?": lambda _: self._tell_condition(),
            "R?": self._remove,
        }

    def connect(self) -> None:
        self._heard = self._replies = b""

    def receive(self, data: bytes) -> None:
        *lines, self._heard = (self._heard + data).split(b"\n")
        for line in lines:
            for command in line.decode("latin-1").upper().split(";"):
                self._obey(command.strip())

    def transmit(self) -> bytes:
        now_s = self._clock.now_s()
        if self._faults.active("stall", now_s):
            return b""
        replies, self._replies = self._replies, b""
        return (
            re.sub(rb"[0-9]", b"\xff", replies)
            if self._faults.active("corrupt", now_s)
            else replies
        )

    def _obey(self, command: str) -> None:
        words, _, argument = command.partition(" ")
        header, argument = _short_form(words), argument.strip()
        if header in self._commands:
            try:
                reply = self._commands[header](argument)
            except (ValueError, OverflowError):
                self._errors.append('-222,"Data out of range"')
            else:
                if reply is not None:
                    self._replies += (reply.encode() if isinstance(reply, str) else reply) + b"\n"
        elif command and argument not in _ACCEPTED.get(header, ()):
            self._errors.append('-113,"Undefined header"')

    def _reset(self) -> None:
        self._range_v, self._aperture_s, self._timer_s = 10.0, 0.1, 1.0
        self._is_binary, self._byte_order = False, ">"
        self._wanted, self._limit, self._oldest = 1, 0, 0
        self._started_s, self._period_s = 0.0, 1.0

    def _clear(self) -> None:
        self._errors.clear()
        self.status = 0

    def _abort(self) -> None:
        self._limit = self._oldest + self._stored()

    def _initiate(self) -> None:
        self._started_s, self._limit, self._oldest = self._clock.now_s(), self._wanted, 0
        self.condition = 0
        self._period_s = self._timer_s / (1 + self._clock_error)

    def _set_range(self, text: str) -> None:
        self._range_v = min(limit for limit in RANGES_V if limit >= float(text))

    def _set_aperture(self, text: str) -> None:
        if not 20e-6 <= float(text) <= 1:
            raise ValueError(text)
        self._aperture_s = round(float(text) / 2e-6) * 2e-6

    def _shortest_s(self) -> float:
        return round(self._aperture_s + _DEAD_TIME_S, 6)

    def _set_timer(self, text: str) -> None:
        self._timer_s = round(round(float(text) * 1e6) * 1e-6, 6)
        if self._timer_s < self._shortest_s():
            self._timer_s = self._shortest_s()
            self._errors.append('-221,"Settings conflict"')

    def _set_count(self, text: str) -> None:
        if not 1 <= float(text) <= 1e9:
            raise ValueError(text)
        self._wanted = int(float(text))

    def _set_format(self, text: str) -> None:
        self._is_binary = text.startswith("REAL")

    def _set_byte_order(self, text: str) -> None:
        self._byte_order = "<" if text.startswith("SWAP") else ">"

    def _take_status(self) -> str:
        self._stored()
        status, self.status = self.status, 0
        return f"{status:+d}"

    def _tell_condition(self) -> str:
        self._stored()
        return f"{self.condition:+d}"

    def _taken_by(self, time_s: float) -> int:
        finished = math.floor((time_s - self._started_s - self._aperture_s) / self._period_s) + 1
        return min(max(finished, 0), self._limit)

    def _stored(self) -> int:
        """The memory overwrites its oldest readings, and queues no error."""
        now_s = self._clock.now_s()
        taken = self._taken_by(now_s)
        overwritten = [
            min(end, now_s) for start, end in self._faults.spans("overflow") if start <= now_s
        ]
        oldest = max([taken - MEMORY_READINGS, *map(self._taken_by, overwritten)])
        if oldest > self._oldest:
            self._oldest = oldest
            if self.latches_overflow:
                self.status |= _OVERFLOW & ~self.condition
            self.condition |= _OVERFLOW
        return taken - self._oldest

    def _remove(self, text: str) -> bytes:
        count = min(self._stored(), max(int(text or MEMORY_READINGS), 0))
        volts = self._measure(self._oldest + np.arange(count)) if count else np.zeros(0)
        self._oldest += count
        if not self.overflow_outlasts_reading:
            self.condition &= ~_OVERFLOW
        if self._is_binary:
            body = volts.astype(f"{self._byte_order}f8").tobytes()
        else:
            body = ",".join(f"{value:+.8E}" for value in volts).encode()
        return f"#{len(str(len(body)))}{len(body)}".encode() + body

    def _measure(self, indices: Integers) -> Floats:
        volts = self._source(self._started_s + indices * self._period_s + self._aperture_s / 2)
        volts = volts + _NOISE_OF_RANGE * self._range_v * self._noise.standard_normal(len(volts))
        overloaded = np.abs(volts) > OVER_RANGE * self._range_v
        self.status |= bool(overloaded.any())
        return np.where(overloaded, np.copysign(_OVERLOAD, volts), volts)


def _short_form(header: str) -> str:
    """SCPI cuts a long word to four letters, or to three if the fourth is a vowel."""
    if header.startswith("*"):
        return header
    words = [
        word if len(word) <= 4 else word[: 3 if word[3] in "AEIOU" else 4]
        for word in header.strip(":?").split(":")
    ]
    kept = [word for word in words if word not in ("SENS", "DC", "EVEN")]
    return ":".join(kept) + ("?" if header.endswith("?") else "")


@contextmanager
def serve(settings: KeysightSettings, world: TwinWorld) -> Iterator[KeysightSettings]:
    with serve_tcp(KeysightTwin(settings, world), world) as port:
        resource = f"TCPIP0::127.0.0.1::{port}::SOCKET"
        yield settings.model_copy(update={"resource": resource, "visa_library": "@py"})
