"""A pyserial port with a twin at its far end. pyserial finds this module by the URL `twin://`."""

from dataclasses import dataclass
from typing import Any

from serial import PortNotOpenError, SerialBase, SerialException

from hemobench.core.clock import Clock
from hemobench.instruments.transport.device import ByteDevice
from hemobench.instruments.transport.faults import FaultSchedule

_WAIT_STEP_S = 0.002


@dataclass(frozen=True)
class TwinPort:
    device: ByteDevice
    clock: Clock
    faults: FaultSchedule


LINES: dict[str, TwinPort] = {}


class Serial(SerialBase):  # type: ignore[misc]
    """Runs the twin in the caller's thread, and waits on the twin's clock."""

    def open(self) -> None:
        line = LINES.get(self.port)
        if line is None or line.faults.active("unplug", line.clock.now_s()):
            raise SerialException(f"could not open port {self.port}: no such device")
        self._line, self._opened_s = line, line.clock.now_s()
        self._arrived = bytearray()
        self.is_open = True
        line.device.connect()

    def close(self) -> None:
        self.is_open = False

    @property
    def in_waiting(self) -> int:
        self._arrived += self._device().transmit()
        return len(self._arrived)

    def read(self, size: int = 1) -> bytes:
        clock = self._line.clock
        deadline_s = clock.now_s() + (float("inf") if self.timeout is None else self.timeout)
        while self.in_waiting < size and clock.now_s() < deadline_s:
            clock.sleep(_WAIT_STEP_S)
        data = bytes(self._arrived[:size])
        del self._arrived[:size]
        return data

    def write(self, data: bytes) -> int:
        self._device().receive(bytes(data))
        return len(data)

    def flush(self) -> None:
        """Every write has already reached the twin."""

    def reset_input_buffer(self) -> None:
        self._device().transmit()
        self._arrived.clear()

    def reset_output_buffer(self) -> None:
        """Every write has already reached the twin."""

    def _reconfigure_port(self, *_: Any) -> None:
        """The line has no settings."""

    def _device(self) -> ByteDevice:
        if not self.is_open:
            raise PortNotOpenError
        # As with USB, a port stays dead after the device is back, until it is opened again.
        unplugged = self._line.faults.struck("unplug", self._opened_s, self._line.clock.now_s())
        if unplugged or self.port not in LINES:
            raise SerialException("the device was disconnected")
        return self._line.device
