"""Serving a twin on a loopback socket."""

import select
import socket
import struct
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.transport.device import ByteDevice
from hemobench.instruments.transport.faults import FaultSchedule

PUSH_INTERVAL_S = 0.005
_SEND_TIMEOUT_S = 2.0
_NO_LINGER = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)


@contextmanager
def background(work: Callable[[threading.Event], None], name: str) -> Iterator[None]:
    """Runs `work` on a thread. It must return soon after its event is set."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,), name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def serve_tcp(device: ByteDevice, world: TwinWorld) -> Iterator[int]:
    """Put a twin behind a TCP socket until the `with` block ends.

    Args:
        device: The twin, which receives and transmits bytes.
        world: What `serve_twin` was handed. Its faults of the kind "unplug" are handled here.

    Returns:
        A context manager that gives the port on 127.0.0.1.

    Example:
        from contextlib import contextmanager
        from hemobench.drivers import serve_tcp
        @contextmanager
        def serve_twin(settings, world):
            with serve_tcp(MyTwin(world), world) as port:
                yield settings.model_copy(update={"host": "127.0.0.1", "port": port})
    """
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        background(_Server(listener, device, world).run, "socket twin"),
    ):
        yield listener.getsockname()[1]


class _Server:
    """Serves one program at a time: a new connection ends the one before it."""

    def __init__(self, listener: socket.socket, device: ByteDevice, world: TwinWorld) -> None:
        self._listener = listener
        self._device = device
        self._clock = world.clock
        self._faults = FaultSchedule(world.faults)
        self._client: socket.socket | None = None
        self._connected_s = 0.0

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                sockets = [self._listener, *([self._client] if self._client else [])]
                readable = select.select(sockets, [], [], PUSH_INTERVAL_S)[0]
                try:
                    if self._client:
                        self._exchange(self._client, self._client in readable)
                except OSError:
                    self._hang_up()
                # What remains on the old connection is read before the new one is accepted.
                if readable == [self._listener]:
                    self._accept()
        finally:
            self._hang_up()

    def _accept(self) -> None:
        self._hang_up()
        self._client = self._listener.accept()[0]
        _try_option(self._client, socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.settimeout(_SEND_TIMEOUT_S)
        self._connected_s = self._clock.now_s()
        self._device.connect()

    def _exchange(self, client: socket.socket, readable: bool) -> None:
        unplugged = self._faults.struck("unplug", self._connected_s, self._clock.now_s())
        if readable:
            command = client.recv(65536)
            if unplugged or not command:
                raise ConnectionResetError
            self._device.receive(command)
        if not unplugged and (reply := self._device.transmit()):
            client.sendall(reply)

    def _hang_up(self) -> None:
        if self._client:
            # A reset tells the client at once, where a polite close leaves it to time out.
            _try_option(self._client, socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
            self._client.close()
            self._client = None


def _try_option(client: socket.socket, level: int, option: int, value: int | bytes) -> None:
    # macOS refuses any option once the other side has reset the connection.
    with suppress(OSError):
        client.setsockopt(level, option, value)
