"""A board that prints lines of numbers by itself. Nothing is ever sent to it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import serial

from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.driver import SIMULATED, Block, InputInfo, StreamInfo
from hemobench.instruments.serial_lines.lines import Flaw, Line, LineParser
from hemobench.instruments.serial_lines.listening import listen
from hemobench.instruments.serial_lines.numbering import Numbering
from hemobench.instruments.serial_lines.settings import SerialLinesSettings
from hemobench.instruments.transport.serial_port import PORT_ERRORS, open_port

# A USB adapter holds bytes back for up to 16 ms, and a line takes a few more to send.
_MAX_LINK_DELAY_S = 0.02
_READ_BYTES = 1 << 16
# A terminal gives 4 kB at a time, and holds no more than this many times that.
_MOST_READS = 32
# Arrival times place the samples of a board that comes back this near to its earlier rate.
_SAME_BOARD = 0.1


class SerialLinesDriver:
    poll_interval_s = 0.02

    def __init__(self, settings: SerialLinesSettings, inputs: Sequence[str], clock: Clock) -> None:
        for name in inputs:
            settings.input_unit(name)
        self._settings, self._inputs, self._clock = settings, list(inputs), clock
        self._port: Any = None
        self._first_hz = 0.0

    def open(self) -> StreamInfo:
        self.close()
        settings = self._settings
        self._parser, self._is_heard = LineParser(settings, self._inputs), False
        with self._explained():
            self._port = open_port(
                settings.port, settings.baud, read_timeout_s=0, write_timeout_s=1
            )
        if (pace := listen(self._lines, settings, self._clock)) is None:
            raise DeviceError(self._why_unusable())
        if pace.step == 0 or (settings.counter_column and pace.step != 1):
            raise InputError(
                f"'{settings.stamp_column}' on {settings.port} gains {pace.step:g} from line to "
                "line. A counter_column gains 1, and a time is a clock_column. Check `columns`."
            )
        self._pace = pace
        self._first_hz = self._first_hz or pace.rate_hz
        is_same = abs(self._first_hz / pace.rate_hz - 1) <= _SAME_BOARD
        rate_hz = self._first_hz if is_same else pace.rate_hz
        scale = (0.0, settings.volts_per_count)
        inputs = tuple(InputInfo(name, "V", scale, settings.range) for name in self._inputs)
        return StreamInfo(
            rate_hz,
            "float64",
            inputs,
            _MAX_LINK_DELAY_S,
            self._identity(rate_hz),
            has_crystal=False,
        )

    def start(self) -> None:
        self._lines()
        self._numbering = Numbering(self._settings, self._pace.rate_hz, self._pace.step)

    def read(self) -> list[Block]:
        lines = self._lines()
        return self._numbering.blocks(lines, self._clock.now_s())

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(*PORT_ERRORS):
                port.close()

    def _lines(self) -> list[Line | Flaw]:
        data = b""
        with self._explained():
            for _ in range(_MOST_READS):
                if not (more := self._port.read(_READ_BYTES)):
                    break
                data += more
        self._is_heard |= bool(data)
        return self._parser.feed(data)

    def _identity(self, rate_hz: float) -> dict[str, str]:
        identity = {"model": "A board that prints lines", "library": f"pyserial {serial.VERSION}"}
        if rate_hz != self._settings.rate_hz:
            identity["caution"] = (
                f"It prints {rate_hz:g} lines a second, not {self._settings.rate_hz:g}, and "
                "is recorded at its true rate. Correct rate_hz, or the sketch's timing or its "
                "baud rate."
            )
        return identity | (SIMULATED if self._parser.is_from_twin else {})

    def _why_unusable(self) -> str:
        settings = self._settings
        board = f"The board on {settings.port}"
        if not self._is_heard:
            return f"{board} prints nothing. Check `port`, and that its sketch is running."
        if not self._parser.last_flaw:
            return f"{board} prints no steady stream of lines. Check `baud` and `rate_hz`."
        return (
            f"{board} does not print lines of {', '.join(settings.columns)}, since "
            f"{self._parser.last_flaw}. Check `baud`, `columns` and `range`."
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except PORT_ERRORS as error:
            raise DeviceError(
                f"The board on {self._settings.port} is unplugged or unreachable ({error}). "
                "Check `port` and the cable, and close any serial monitor."
            ) from error
