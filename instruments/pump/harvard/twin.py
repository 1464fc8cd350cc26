"""A simulated Pump 11 Elite that speaks the pump's bytes. It has no watchdog and no checksum."""

import re
import threading
from collections.abc import Sequence

from hemobench.core.clock import Clock
from hemobench.instruments.driver import Fault
from hemobench.instruments.pump.harvard.settings import HarvardSettings
from hemobench.instruments.pump.harvard.twin_commands import Machine
from hemobench.instruments.pump.kind import OnFlow
from hemobench.instruments.transport.faults import FaultSchedule

_LONGEST_LINE = 256


class HarvardTwin:
    def __init__(
        self, settings: HarvardSettings, clock: Clock, faults: Sequence[Fault], on_flow: OnFlow
    ) -> None:
        self.machine = Machine(settings.twin, clock.now_s(), on_flow)
        self._settings = settings
        self._clock = clock
        self._faults = FaultSchedule(faults)
        self._mishaps = sorted((f.at_s, f.kind) for f in faults if f.kind in ("stall", "reset"))
        self._incoming = self._outgoing = b""
        self._lock = threading.RLock()

    @property
    def delivered_ml(self) -> float:
        self.advance()
        return self.machine.delivered_ml

    @property
    def stopped_s(self) -> float | None:
        self.advance()
        return None if self.machine.is_running else self.machine.stopped_s

    def advance(self) -> None:
        with self._lock:
            now_s = self._clock.now_s()
            while self._mishaps and self._mishaps[0][0] <= now_s:
                at_s, mishap = self._mishaps.pop(0)
                self._run_to(at_s)
                self._suffer(mishap)
            self._run_to(now_s)

    def suffer(self, mishap: str) -> None:
        with self._lock:
            self.advance()
            self._suffer(mishap)

    def press_start_stop(self) -> None:
        with self._lock:
            self.advance()
            self.key_in("stp" if self.machine.is_running else "irun")

    def key_in(self, command: str) -> None:
        """A setting that is made on the pump's own screen, in the words of its command."""
        with self._lock:
            self.advance()
            self.machine.carry_out(command)

    def connect(self) -> None:
        """The pump cannot tell that a port was opened."""

    def receive(self, data: bytes) -> None:
        with self._lock:
            self.advance()
            *lines, rest = (self._incoming + data).split(b"\r")
            self._incoming = rest[-_LONGEST_LINE:]
            for line in lines:
                text = line.decode("ascii", "replace").strip()
                address, command = re.findall(r"(?s)(\d{0,2}):?@?(.*)", text)[0]
                if not text or int(address or 0) == self._settings.address:
                    self._outgoing += line * self._settings.twin.echo
                    self._send(self.machine.carry_out(command))

    def transmit(self) -> bytes:
        with self._lock:
            self.advance()
            data, self._outgoing = self._outgoing, b""
        if self._faults.active("corrupt", self._clock.now_s()):
            return data.replace(b"l", b"?")
        return data

    def _run_to(self, time_s: float) -> None:
        was_running = self.machine.is_running
        self.machine.advance(time_s)
        if was_running and not (self.machine.is_running or self.machine.setup.polled):
            self._send([])

    def _send(self, lines: list[str]) -> None:
        number = f"{self._settings.address:02}" if self._settings.address else ""
        text = "".join(f"\n{number}{':' * bool(number)}{line}\r" for line in lines)
        end = "\x11" * self.machine.setup.polled
        self._outgoing += f"{text}\n{number}{self.machine.prompt}{end}".encode("ascii", "replace")

    def _suffer(self, mishap: str) -> None:
        if mishap == "reset":
            self._incoming = b""
            self.machine.lose_power()
        elif self.machine.is_running:
            self.machine.halt("*")
