"""A pump's serial port, which is opened when it is needed, and again after a fault."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hemobench.core.errors import DeviceError
from hemobench.instruments.transport.serial_port import PORT_ERRORS, open_port

_READ_TIMEOUT_S = 0.05


class Port:
    def __init__(self, name: str, baud: int, write_timeout_s: float) -> None:
        self._name = name
        self._baud = baud
        self._write_timeout_s = write_timeout_s
        self._port: Any = None

    @property
    def is_open(self) -> bool:
        return self._port is not None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        try:
            if self._port is None:
                self._port = open_port(
                    self._name,
                    self._baud,
                    read_timeout_s=_READ_TIMEOUT_S,
                    write_timeout_s=self._write_timeout_s,
                )
            yield self._port
        except PORT_ERRORS as error:
            self.close()
            raise DeviceError(
                f"The pump's port {self._name} failed: {error}. "
                "Check the cable, and that no other program has the port."
            ) from error

    def silence(self) -> DeviceError:
        return DeviceError(
            f"The pump on {self._name} does not answer. "
            "Check its power, the cable, and the port, baud and address in the rig."
        )

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(*PORT_ERRORS):
                port.close()
