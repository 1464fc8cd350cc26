"""The real pump driver joined to its twin by a line that can lose and spoil packets."""

from contextlib import contextmanager
from dataclasses import dataclass

from hemobench.core.clock import VirtualClock
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.pump import Pump, PumpSettings, PumpTwin
from hemobench.instruments.pump.packets import ReplyParser, safe_packet, safe_text
from hemobench.instruments.transport.serial_port import serve_serial

SYRINGE = {"syringe_diameter_mm": 14.43, "syringe_ml": 10}


class Line:
    """Taps a twin. `fate(command)` gives "", "unsent", "unanswered", "garbled" or "late"."""

    def __init__(self, twin):
        self.sent = []
        self.fate = lambda command: ""
        self.deaf = False
        self._arrived = self._delayed = b""
        self._receive, self._transmit = twin.receive, twin.transmit
        twin.receive, twin.transmit = self.receive, self.transmit

    def once(self, fate, command=""):
        """The next command that starts so meets that fate."""

        def decide(sent):
            if not sent.startswith(command):
                return ""
            self.fate = lambda command: ""
            return fate

        self.fate = decide

    def receive(self, data):
        command = safe_text(data).removeprefix("0")
        self.sent.append(command)
        self._arrived += self._delayed + self._transmit()
        self._delayed, fate = b"", self.fate(command)
        if fate != "unsent":
            self._receive(data)
        reply = self._transmit()
        if fate == "late":
            self._delayed = reply
        elif fate != "unanswered":
            self._arrived += reply.replace(b"0", b"1") if fate == "garbled" else reply

    def transmit(self):
        data, self._arrived = self._arrived + self._transmit(), b""
        return b"" if self.deaf else data


@dataclass
class Joined:
    clock: VirtualClock
    twin: PumpTwin
    line: Line
    pump: Pump


@contextmanager
def joined(faults=(), prepare=lambda twin: None, syringe=SYRINGE):
    clock = VirtualClock()
    twin = PumpTwin(clock, faults=faults)
    prepare(twin)
    line = Line(twin)
    with serve_serial(twin, TwinWorld(clock, {}, faults)) as port:
        pump = Pump(PumpSettings(port=port, **syringe), clock)
        try:
            yield Joined(clock, twin, line, pump)
        finally:
            pump.close()


def say(twin, *commands):
    """Gives the text of the replies to the last command."""
    for command in commands:
        twin.receive(safe_packet(command))
        replies = [packet.text for packet in ReplyParser().feed(twin.transmit())]
    return " ".join(replies)
