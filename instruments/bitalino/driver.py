"""The BITalino (r)evolution over a serial port. Commands are single bytes, and get no reply."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import serial

from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError
from hemobench.instruments.bitalino.frames import FrameParser, channel_bits, frame_size
from hemobench.instruments.bitalino.numbering import Numbering
from hemobench.instruments.bitalino.settings import (
    ANALOGUE,
    DIGITAL,
    SUPPLY_V,
    TWIN_SUFFIX,
    BitalinoSettings,
)
from hemobench.instruments.driver import SIMULATED, Block, InputInfo, StreamInfo
from hemobench.instruments.transport.serial_port import PORT_ERRORS, open_port

_STOP, _VERSION = 0xFF, 0x07
_RATES = {100: 0x83, 1000: 0xC3}
_PAUSE_S = 0.1
_REPLY_PAUSES = 10
_MAX_LINK_DELAY_S = 0.1
_READ_BYTES = 1 << 16


class BitalinoDriver:
    poll_interval_s = 0.05

    def __init__(self, settings: BitalinoSettings, inputs: Sequence[str], clock: Clock) -> None:
        self._settings = settings
        self._inputs = list(inputs)
        self._clock = clock
        for name in inputs:
            settings.input_unit(name)
        wanted = [name.upper() for name in inputs]
        # The board sends nothing without an analogue channel.
        self._enabled = [name for name in ANALOGUE if name in wanted] or [ANALOGUE[0]]
        self._rows = [[*DIGITAL, *self._enabled].index(name) for name in wanted]
        self._port: Any = None
        self._begin_stream()

    def open(self) -> StreamInfo:
        self.close()
        with self._explained():
            self._port = open_port(self._settings.port, 115200, read_timeout_s=0, write_timeout_s=1)
            # To a board that is still streaming, the version query would mean "switch O1 on".
            self._send(_STOP)
            self._drain()
            version = self._ask_version()
            self._send(_RATES[self._settings.rate_hz])
        identity = {
            "model": "BITalino",
            "firmware": version.removesuffix(TWIN_SUFFIX),
            "library": f"pyserial {serial.VERSION}",
        } | (SIMULATED if version.endswith(TWIN_SUFFIX) else {})
        inputs = tuple(map(self._describe, self._inputs))
        return StreamInfo(
            float(self._settings.rate_hz), "int16", inputs, _MAX_LINK_DELAY_S, identity
        )

    def start(self) -> None:
        mask = sum(1 << ANALOGUE.index(name) for name in self._enabled)
        self._begin_stream()
        with self._explained():
            self._port.write(bytes([mask << 2 | 1]))

    def read(self) -> list[Block]:
        with self._explained():
            data = self._port.read(_READ_BYTES)
        now_s = self._clock.now_s()
        blocks = self._numbering.blocks(self._parser.feed(data) if data else [], now_s)
        return [replace(block, counts=block.counts[self._rows]) for block in blocks]

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(*PORT_ERRORS):
                port.write(bytes([_STOP]))
            with suppress(*PORT_ERRORS):
                port.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except PORT_ERRORS as error:
            raise DeviceError(
                f"The BITalino on {self._settings.port} is unplugged or unreachable ({error}). "
                "Check `port`, and that the board is on, paired and not in use."
            ) from error

    def _begin_stream(self) -> None:
        self._parser = FrameParser(len(self._enabled))
        self._numbering = Numbering(self._settings.rate_hz, frame_size(len(self._enabled)))

    def _send(self, command: int) -> None:
        self._port.write(bytes([command]))
        self._clock.sleep(_PAUSE_S)

    def _drain(self) -> None:
        for _ in range(_REPLY_PAUSES):
            if not self._port.read(_READ_BYTES):
                return
            self._clock.sleep(_PAUSE_S)
        raise DeviceError(
            f"The device on {self._settings.port} does not stop sending. "
            "Check that `port` is the BITalino's, and switch the board off and on."
        )

    def _ask_version(self) -> str:
        self._port.write(bytes([_VERSION]))
        reply = b""
        for _ in range(_REPLY_PAUSES):
            self._clock.sleep(_PAUSE_S)
            reply += self._port.read(_READ_BYTES)
            if match := re.search(rb"BITalino[ _]?[vV]?([0-9][!-~]*)\r?\n", reply):
                return match[1].decode("ascii")
        raise DeviceError(
            f"No BITalino answers on {self._settings.port}. "
            "Check `port`, and that the board is on, charged and in range."
        )

    def _describe(self, name: str) -> InputInfo:
        if name.upper() in DIGITAL:
            return InputInfo(name, "V", (0.0, SUPPLY_V), (-1, 2))
        levels = 2 ** channel_bits(len(self._enabled))[self._enabled.index(name.upper())]
        return InputInfo(name, "V", (-SUPPLY_V / 2, SUPPLY_V / levels), (0, levels - 1))
