"""Serial ports: opening one, the errors to expect of it, and serving a twin on one."""

import os
import re
import select
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any

import serial

from hemobench.core.errors import InputError
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.transport.device import ByteDevice
from hemobench.instruments.transport.faults import FaultSchedule
from hemobench.instruments.transport.protocol_twin import LINES, TwinPort
from hemobench.instruments.transport.tcp import PUSH_INTERVAL_S, background, serve_tcp

if sys.platform == "win32":
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios
    import tty

    # SerialException is an OSError, but flushing an unplugged port raises neither.
    PORT_ERRORS = (OSError, termios.error)

_BUFFER_BYTES = 1 << 16
_numbers = count(1)


def open_port(name: str, baud: int, *, read_timeout_s: float, write_timeout_s: float) -> Any:
    """For this program alone. Raises one of `PORT_ERRORS` if the port is absent or in use."""
    try:
        port = serial.serial_for_url(
            name, baud, timeout=read_timeout_s, write_timeout=write_timeout_s, exclusive=True
        )
    except ValueError as error:
        raise InputError(f"'{name}' is not a serial port: {error}.") from error
    # Only on Windows, where a port otherwise holds 4 kB: half a second of a fast stream.
    if hasattr(port, "set_buffer_size"):
        port.set_buffer_size(rx_size=_BUFFER_BYTES, tx_size=_BUFFER_BYTES)
    return port


def may_be_twin(port: str) -> bool:
    """Whether it is named as the ports are that `serve_serial` gives to other programs."""
    served = r"/dev/(pts/|ttys)\d+|socket://(127\.0\.0\.1|localhost):\d+"
    return any(re.fullmatch(served, name) for name in (port, os.path.realpath(port)))


@contextmanager
def serve_serial(device: ByteDevice, world: TwinWorld) -> Iterator[str]:
    """Put a twin behind a serial port until the `with` block ends.

    Args:
        device: The twin, which receives and transmits bytes.
        world: What `serve_twin` was handed. Its faults of the kind "unplug" are handled here.

    Returns:
        A context manager that gives a name for `serial.serial_for_url`.

    Example:
        from contextlib import contextmanager
        from hemobench.drivers import serve_serial
        @contextmanager
        def serve_twin(settings, world):
            with serve_serial(MyTwin(world), world) as port:
                yield settings.model_copy(update={"port": port})
    """
    if not world.external:
        if __package__ not in serial.protocol_handler_packages:
            serial.protocol_handler_packages.append(__package__)
        url = f"twin://{next(_numbers)}"
        LINES[url] = TwinPort(device, world.clock, FaultSchedule(world.faults))
        try:
            yield url
        finally:
            del LINES[url]
    elif sys.platform == "win32":
        with serve_tcp(device, world) as port:
            yield f"socket://127.0.0.1:{port}"
    else:
        with _serve_pty(device, world) as path:
            yield path


if sys.platform != "win32":

    @contextmanager
    def _serve_pty(device: ByteDevice, world: TwinWorld) -> Iterator[str]:
        """A pseudo-terminal would come back under a new name, so unplugging only silences it."""
        faults = FaultSchedule(world.faults)
        near, far = os.openpty()

        def relay(stop: threading.Event) -> None:
            while not stop.is_set():
                readable = select.select([near], [], [], PUSH_INTERVAL_S)[0]
                command = os.read(near, 4096) if readable else b""
                plugged_in = not faults.active("unplug", world.clock.now_s())
                if command and plugged_in:
                    device.receive(command)
                reply = device.transmit()
                # Like a UART, it drops what the computer has no room for.
                with suppress(BlockingIOError):
                    os.write(near, reply if plugged_in else b"")

        try:
            tty.setraw(far)
            os.set_blocking(near, False)
            with background(relay, "serial twin"):
                yield os.ttyname(far)
        finally:
            os.close(near)
            os.close(far)
