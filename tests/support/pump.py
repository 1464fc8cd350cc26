"""The real pump driver joined to its twin by a line that can lose and spoil packets."""

import random
from contextlib import contextmanager
from dataclasses import dataclass

from hemobench.core.clock import VirtualClock
from hemobench.instruments.driver import TwinWorld
from hemobench.instruments.pump.kind import Pump, PumpTwin
from hemobench.instruments.pump.ne1000.packets import ReplyParser, safe_packet, safe_text
from hemobench.instruments.rig.drivers import find_pump, pump_drivers
from hemobench.instruments.transport.serial_port import serve_serial

SYRINGE = {"syringe_diameter_mm": 14.43, "syringe_ml": 10}
START, STOP = ("RUN", "irun"), ("STP", "stp")
SWITCHES = {
    "new_target": ["taken", "refused", "ignored", "deferred"],
    "start_after_target": ["repeats", "nothing", "recounts", "endless"],
    "nvram": ["none", "off"],
    "power_cut": ["forgets", "remembers", "resumes"],
    "quick_start": [True, False],
    "echo": [False, True],
}
# Every kind of pump that is installed, and the Harvard twin with each of its switches thrown.
PUMPS = {name: {"driver": name} for name in pump_drivers()} | {
    f"harvard-{switch}-{way}": {"driver": "harvard", "twin": {switch: way}}
    for switch, ways in SWITCHES.items()
    for way in ways[1:]
}


class Line:
    """Taps a twin. `fate(command)` gives "", "unsent", "unanswered", "garbled" or "late"."""

    def __init__(self, twin):
        self.sent = []
        self.fate = lambda command: ""
        self.deaf = False
        self._luck = random.Random(0)
        self._arrived = self._delayed = b""
        self._receive, self._transmit = twin.receive, twin.transmit
        twin.receive, twin.transmit = self.receive, self.transmit

    def once(self, fate, command=""):
        """The next command that starts so, or in one of those ways, meets that fate."""

        def decide(sent):
            if not sent.startswith(command):
                return ""
            self.fate = lambda command: ""
            return fate

        self.fate = decide

    def receive(self, data):
        checked = safe_text(data) if data[:1] == b"\x02" else None
        command = (checked or data.decode("latin-1")).strip().removeprefix("0")
        self.sent.append(command)
        self._arrived += self._delayed + self._transmit()
        self._delayed, fate = b"", self.fate(command)
        if fate != "unsent":
            self._receive(data)
        reply = self._transmit()
        if fate == "late":
            self._delayed = reply
        elif fate != "unanswered":
            self._arrived += self._garbled(reply) if fate == "garbled" else reply

    def _garbled(self, reply):
        """With one digit changed, which only a checksum or a second reading can show."""
        places = [at for at, byte in enumerate(reply) if chr(byte) in "0123456789"]
        if not places:
            return reply.replace(b":", b";")
        at = self._luck.choice(places)
        digit = self._luck.choice([each for each in b"0123456789" if each != reply[at]])
        return reply[:at] + bytes([digit]) + reply[at + 1 :]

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
def joined(faults=(), prepare=lambda twin: None, syringe=SYRINGE, driver="ne1000", **keys):
    clock = VirtualClock()
    kind = find_pump(driver)
    settings = kind.settings(driver=driver, simulated=True, **syringe, **keys)
    twin = kind.make_twin(settings, clock, faults, lambda flow_ml_min, at_s: None)
    prepare(twin)
    line = Line(twin)
    with serve_serial(twin, TwinWorld(clock, {}, faults)) as port:
        pump = kind.make_pump(settings.model_copy(update={"port": port}), clock)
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
