"""One command and its reply, over a serial port that may lose either."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError
from hemobench.instruments.pump.ne1000.packets import (
    PACKET_TIMEOUT_S,
    Packet,
    ReplyParser,
    safe_packet,
)
from hemobench.instruments.pump.ne1000.settings import Ne1000Settings
from hemobench.instruments.pump.port import Port

# Long enough for the pump to drop a damaged command before the next one comes.
_REPLY_TIMEOUT_S = PACKET_TIMEOUT_S + 0.1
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
    """`alarms` gathers those that the pump reports, asked or not. `lost_replies` counts exchanges
    that ended in silence: each may have carried an alarm, which the pump reports only once.
    """

    def __init__(self, settings: Ne1000Settings, clock: Clock) -> None:
        self.alarms: set[str] = set()
        self.lost_replies = 0
        self.is_newly_reset = False
        """A reset explains one fall of the total, so the driver clears this on reading that."""
        self._settings = settings
        self._clock = clock
        self._port = Port(settings.port, settings.baud, _REPLY_TIMEOUT_S)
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
        raise self._port.silence()

    def send_once(self, command: str, pattern: str = "", *, checked: bool = True) -> Reply | None:
        """None after silence or an alarm: the command may or may not have been carried out."""
        with self._opened() as port:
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
        self._port.close()

    def _understand(self, packet: Packet) -> Reply | None:
        match = _REPLY.fullmatch(packet.text)
        if not match or int(match[1]) != self._settings.address:
            return None
        if match[2]:
            self.alarms.add(_ALARMS[match[2]])
            self.is_newly_reset |= match[2] == "R"
            return Reply("A", "")
        return Reply(match[3], match[4])

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        if not self._port.is_open:
            self._parser = ReplyParser()
        try:
            with self._port.opened() as port:
                yield port
        finally:
            # Only a fault closes it meanwhile.
            self.lost_replies += not self._port.is_open
