"""Timed DC readings from a Keysight 34465A or 34470A, after the Truevolt operating guide."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyvisa

from hemobench.core.arrays import Floats
from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError, InputError
from hemobench.instruments.driver import SIMULATED, Block, InputInfo, StreamInfo
from hemobench.instruments.keysight.settings import OVER_RANGE, TWIN_SERIAL, KeysightSettings

_MODELS = ("34465A", "34470A")
_TIMING_VIOLATION, _MEMORY_OVERFLOW = 1 << 2, 1 << 14
_MAX_LINK_DELAY_S = 0.01
# As sold, and with the MEM option.
_MEMORY_SIZES = (50_000, 2_000_000)
# A refused or dropped socket is an OSError, and a garbled reply is a ValueError.
_LINK_ERRORS = (pyvisa.errors.Error, OSError, ValueError)


class KeysightDriver:
    poll_interval_s = 0.2

    def __init__(self, settings: KeysightSettings, inputs: Sequence[str], clock: Clock) -> None:
        for name in inputs:
            settings.input_unit(name)
        self._settings = settings
        self._inputs = list(inputs)
        self._clock = clock
        self._meter: Any = None
        self._is_known_meter = self._has_worked = False
        self._rate_hz = settings.rate_hz
        self._index = self._condition = 0
        self._aperture_s = self._caught_up_s = 0.0

    def open(self) -> StreamInfo:
        # A late reply would answer the next query, and `clear` never returns on a dead socket.
        # So every fresh start is on a fresh connection.
        self.close()
        self._meter = self._connect()
        with self._explained():
            identity = self._identify()
            self._aperture_s = self._configure()
        limit_v = OVER_RANGE * self._settings.range_v
        inputs = tuple(
            InputInfo(name, "V", (0.0, 1.0), (-limit_v, limit_v), -self._aperture_s / 2)
            for name in self._inputs
        )
        self._has_worked = True
        return StreamInfo(self._rate_hz, "float64", inputs, _MAX_LINK_DELAY_S, identity)

    def start(self) -> None:
        with self._explained():
            # Not *OPC?, which would wait for the last of a billion readings.
            self._meter.write("INIT")
            self._check_errors()
        self._index, self._caught_up_s = 0, self._clock.now_s()
        self._condition = 0

    def read(self) -> list[Block]:
        with self._explained():
            asked_s = self._clock.now_s()
            count = int(self._meter.query("DATA:POIN?"))
            host_time_s = self._clock.now_s()
            if count == 0:
                return []
            # An overflow queues no error. Its condition may end as readings are removed, or stay
            # for good, and the event register may or may not latch it.
            before, self._condition = self._condition, int(self._meter.query("STAT:QUES:COND?"))
            volts = self._take(count)
            status = int(self._meter.query("STAT:QUES?")) | self._condition & ~before
        if status & _TIMING_VIOLATION:
            raise DeviceError(
                f"The meter at {self._settings.resource} missed its sample timer. "
                "Lower rate_hz or aperture_s."
            )
        most = count + (self._clock.now_s() - asked_s) * self._rate_hz
        was_full = any(count <= size <= most for size in _MEMORY_SIZES)
        loss = "the meter's memory overflowed" if was_full or status & _MEMORY_OVERFLOW else ""
        if loss:
            # Newer readings may have pushed older ones out since they were counted.
            host_time_s = self._clock.now_s()
            taken = round((host_time_s - self._caught_up_s) * self._rate_hz)
            self._index += max(taken - count, 1)
        self._index, self._caught_up_s = self._index + count, host_time_s
        counts = np.tile(volts, (len(self._inputs), 1))
        # A reading begins at its tick, and reaches the memory only after its aperture.
        tick_s = host_time_s - self._aperture_s
        return [Block(counts, self._index - count, tick_s, loss, int(bool(loss)))]

    def close(self) -> None:
        meter, self._meter = self._meter, None
        if meter is not None:
            if self._is_known_meter:
                with suppress(*_LINK_ERRORS):
                    meter.write("ABOR")
            with suppress(*_LINK_ERRORS):
                meter.close()
        self._is_known_meter = False

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except _LINK_ERRORS as error:
            what = "garbled its reply" if isinstance(error, ValueError) else "does not answer"
            raise self._fault(what, error) from error

    def _fault(self, what: str, error: Exception) -> DeviceError:
        return DeviceError(
            f"The meter at {self._settings.resource} {what} ({str(error)[:200]}). "
            "Check `resource`, its cable and its power."
        )

    def _connect(self) -> Any:
        settings = self._settings
        try:
            pyvisa.rname.parse_resource_name(settings.resource)
            manager = pyvisa.ResourceManager(settings.visa_library)
        except pyvisa.rname.InvalidResourceName as error:
            raise InputError(
                f"'{settings.resource}' is not a VISA resource. "
                'Write it as "TCPIP0::ADDRESS::5025::SOCKET".'
            ) from error
        except (OSError, ValueError) as error:
            raise InputError(
                f"The VISA library '{settings.visa_library}' cannot be loaded. "
                'Install it, or set visa_library = "@py".'
            ) from error
        timeout_ms = round(1000 * settings.timeout_s)
        try:
            return manager.open_resource(
                settings.resource,
                open_timeout=timeout_ms,
                timeout=timeout_ms,
                read_termination="\n",
                write_termination="\n",
            )
        # PyVISA-py raises a bare Exception when it cannot connect.
        except Exception as error:
            if isinstance(error, ValueError) and "install" in str(error):
                raise InputError(
                    f"PyVISA lacks a package for {settings.resource}. "
                    f"{str(error).splitlines()[0]} Or use the meter's LAN port."
                ) from error
            raise self._fault("does not answer", error) from error

    def _identify(self) -> dict[str, str]:
        """Comes first, so that another instrument at this address is never reset."""
        _, model, serial, firmware = (part.strip() for part in self._query("*IDN?").split(","))
        if model not in _MODELS:
            raise InputError(
                f"The instrument at {self._settings.resource} is a {model}, and only the "
                f"{' and '.join(_MODELS)} have a sample timer. Check `resource`."
            )
        self._is_known_meter = True
        library = f"PyVISA {pyvisa.__version__}"
        identity = {"model": model, "serial": serial, "firmware": firmware, "library": library}
        return identity | (SIMULATED if serial == TWIN_SERIAL else {})

    def _configure(self) -> float:
        """Gives the aperture that the meter chose."""
        settings, interval_s = self._settings, 1 / self._settings.rate_hz
        for command in (
            "ABOR",
            "*RST",
            "*CLS",
            f"CONF:VOLT:DC {settings.range_v:g}",
            "VOLT:DC:ZERO:AUTO OFF",
            "VOLT:APER:ENAB ON",
            f"VOLT:DC:APER {settings.aperture_s or interval_s / 2:.6f}",
            "TRIG:SOUR IMM",
            "TRIG:COUN 1",
            "TRIG:DEL 0",
            "SAMP:SOUR TIM",
        ):
            self._meter.write(command)
        shortest_s = self._seconds("SAMP:TIM? MIN")
        if shortest_s > interval_s:
            raise InputError(
                f"With this aperture the meter takes at most {1 / shortest_s:.0f} readings a "
                "second. Lower rate_hz or aperture_s."
            )
        for command in (
            f"SAMP:TIM {interval_s:.6f}",
            "SAMP:COUN 1000000000",
            "FORM:DATA REAL,64",
            "FORM:BORD NORM",
        ):
            self._meter.write(command)
        self._rate_hz = 1 / self._seconds("SAMP:TIM?")
        aperture_s = self._seconds("VOLT:DC:APER?")
        self._check_errors()
        return aperture_s

    def _query(self, question: str) -> str:
        return str(self._meter.query(question)).strip()

    def _seconds(self, question: str) -> float:
        seconds = float(self._query(question))
        if not 0 < seconds < 3600:
            raise ValueError(f"{seconds} s")
        return seconds

    def _check_errors(self) -> None:
        reply = self._query("SYST:ERR?")
        if int(reply.split(",")[0]):
            raise (DeviceError if self._has_worked else InputError)(
                f"The meter at {self._settings.resource} refuses a setting: {reply}. "
                "Check rate_hz and aperture_s. An aperture under 0.2 ms needs firmware 3."
            )

    def _take(self, count: int) -> Floats:
        if not 0 < count <= max(_MEMORY_SIZES):
            raise ValueError(f"{count} readings")
        self._meter.write(f"R? {count}")
        # The header is checked first: PyVISA would believe any length, and skip stray bytes.
        size = str(8 * count)
        header = self._meter.read_bytes(2)
        if (
            header[:1] != b"#"
            or self._meter.read_bytes(int(header[1:])).lstrip(b"0") != size.encode()
        ):
            raise ValueError("a block of the wrong length")
        body = self._meter.read_bytes(8 * count + 1)
        volts = np.frombuffer(body[:-1], ">f8").astype(float)
        if body[-1:] != b"\n" or not np.isfinite(volts).all():
            raise ValueError("a damaged block")
        # An overload reads ±9.9E37. At the end of the range it shows as clipping.
        limit_v = OVER_RANGE * self._settings.range_v
        return np.asarray(np.clip(volts, -limit_v, limit_v))
