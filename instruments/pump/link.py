"""One command and its reply, over a serial port that may lose either."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError
from hemobench.instruments.pump.packets import PACKET_TIMEOUT_S, Packet, ReplyParser, safe_packet
from hemobench.instruments.pump.settings import PumpSettings
from hemobench.instruments.transport.serial_port import PORT_ERRORS, open_port

# Long enough for the pump to drop a damaged command before the next one comes.
_REPLY_TIMEOUT_S = PACKET_TIMEOUT_S + 0.1
_READ_TIMEOUT_S = 0.05
_REPLY = re.compile(r"(\d\d)(?:A\?([RSTEO])|([IWSPTUX])(.*))")
_ALARMS = {"R": "reset", "S": "stall", "T": "watchdog", "E": "program error", "O": "phase error"}
_ERRORS = {
    "?": "it does not know the command",
    "?NA": "that is not possible now",
    "?OOR": "the value is out of range",
    "?IGN": "it ignored the command",
}


@dataclass(frozen=True)
class Reply:
    status: str
    data: str


class Link:
    """Opens the port when it is needed, and again after a fault.

    `alarms` gathers those that the pump reports, asked or not. `lost_replies` counts exchanges
    that ended in silence: each may have carried an alarm, which the pump reports only once.
    """

    def __init__(self, settings: PumpSettings, clock: Clock) -> None:
        self.alarms: set[str] = set()
        self.lost_replies = 0
        self._settings = settings
        self._clock = clock
        self._port: Any = None
        self._parser = ReplyParser()

    def ask(self, command: str, pattern: str = "", *, checked: bool = True) -> Reply:
        """Send a command that is harmless to repeat, until its reply's data fits `pattern`."""
        silences = 0
        # An alarm uses up an attempt or two without being the link's fault.
        for _ in range(5):
            lost_before = self.lost_replies
            if reply := self.send_once(command, pattern, checked=checked):
                return reply
            silences += self.lost_replies - lost_before
            if silences == 3:
                break
        raise DeviceError(
            f"The pump on {self._settings.port} does not answer. "
            "Check its power, the cable, and the port, baud and address in the rig."
        )

    def send_once(self, command: str, pattern: str = "", *, checked: bool = True) -> Reply | None:
        """None after silence or an alarm: the command may or may not have been carried out."""
        with self._port_faults():
            port = self._opened()
            for packet in self._parser.feed(port.read(port.in_waiting)):
                self._understand(packet)
            port.write(safe_packet(f"{self._settings.address}{command}"))
            deadline_s = self._clock.now_s() + _REPLY_TIMEOUT_S
            # The port is read once more after the deadline, in case this thread was kept waiting.
            overdue = False
            while not overdue:
                overdue = self._clock.now_s() >= deadline_s
                packets = self._parser.feed(port.read(max(port.in_waiting, 1)))
                replies = [self._understand(p) for p in packets if p.checked or not checked]
                for reply in filter(None, replies):
                    # What does not fit is an error, or the late reply to an earlier command.
                    if reply.status != "A" and re.fullmatch(pattern, reply.data):
                        return reply
                    if reply.data in _ERRORS:
                        raise DeviceError(f"The pump refused {command}: {_ERRORS[reply.data]}.")
                if any(reply and reply.status == "A" for reply in replies):
                    return None
        self.lost_replies += 1
        return None

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(*PORT_ERRORS):
                port.close()

    def _understand(self, packet: Packet) -> Reply | None:
        match = _REPLY.fullmatch(packet.text)
        if not match or int(match[1]) != self._settings.address:
            return None
        if match[2]:
            self.alarms.add(_ALARMS[match[2]])
            return Reply("A", "")
        return Reply(match[3], match[4])

    def _opened(self) -> Any:
        if self._port is None:
            settings, self._parser = self._settings, ReplyParser()
            self._port = open_port(
                settings.port,
                settings.baud,
                read_timeout_s=_READ_TIMEOUT_S,
                write_timeout_s=_REPLY_TIMEOUT_S,
            )
        return self._port

    @contextmanager
    def _port_faults(self) -> Iterator[None]:
        try:
            yield
        except PORT_ERRORS as error:
            self.close()
            self.lost_replies += 1
            raise DeviceError(
                f"The pump's port {self._settings.port} failed: {error}. "
                "Check the cable, and that no other program has the port."
            ) from error
