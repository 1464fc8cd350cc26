"""A simulated NE-1000 that speaks the pump's bytes, with its watchdog, alarms and power cuts."""

import math
import re
import threading
from collections.abc import Callable, Sequence

from hemobench.core.clock import Clock
from hemobench.instruments.driver import Fault
from hemobench.instruments.pump.ne1000.motor import Motor
from hemobench.instruments.pump.ne1000.packets import (
    PACKET_TIMEOUT_S,
    STX,
    basic_reply,
    safe_packet,
    safe_text,
)
from hemobench.instruments.pump.ne1000.twin_commands import Commands
from hemobench.instruments.transport.faults import FaultSchedule

_LONGEST_LINE = 256


class Ne1000Twin:
    """Any thread may call it. `on_flow` hears each change of flow, in ml/min, with its time."""

    def __init__(
        self,
        clock: Clock,
        *,
        address: int = 0,
        faults: Sequence[Fault] = (),
        on_flow: Callable[[float, float], None] = lambda flow_ml_min, at_s: None,
    ) -> None:
        self._clock = clock
        self._address = address
        self._faults = FaultSchedule(faults)
        self._mishaps = sorted((f.at_s, f.kind) for f in faults if f.kind in ("stall", "reset"))
        self._motor = Motor(clock.now_s(), on_flow)
        self._commands = Commands(self._motor)
        self._alarm = "R"
        self._expires_s = math.inf
        self._heard_s = -math.inf
        self._incoming = self._outgoing = b""
        self._lock = threading.RLock()

    @property
    def delivered_ml(self) -> float:
        """What has really left the syringe."""
        self.advance()
        return self._motor.delivered_ml

    @property
    def stopped_s(self) -> float | None:
        """When the plunger last stopped, or None while it moves."""
        self.advance()
        return None if self._motor.running else self._motor.stopped_s

    def advance(self) -> None:
        """Catch up with the clock."""
        with self._lock:
            now_s = self._clock.now_s()
            while (due := min([(self._expires_s, "watchdog"), *self._mishaps[:1]]))[0] <= now_s:
                self._motor.advance(due[0])
                if due[1] != "watchdog":
                    del self._mishaps[0]
                self._suffer(due[1])
            self._motor.advance(now_s)

    def suffer(self, mishap: str) -> None:
        """A "stall" or a "reset", now."""
        with self._lock:
            self.advance()
            self._suffer(mishap)

    def press_start_stop(self) -> None:
        """The key on the pump itself."""
        with self._lock:
            self.advance()
            self._commands.carry_out("STP" if self._motor.running else "RUN")

    def key_in(self, command: str) -> None:
        """A setting that is made on the pump's own keys, in the words of its command."""
        with self._lock:
            self.advance()
            self._commands.carry_out(command)

    def connect(self) -> None:
        """The pump cannot tell that a port was opened."""

    def receive(self, data: bytes) -> None:
        with self._lock:
            self.advance()
            now_s = self._clock.now_s()
            if now_s - self._heard_s >= PACKET_TIMEOUT_S and STX in self._incoming:
                self._incoming = b""
            self._heard_s = now_s
            self._incoming += data
            while self._take_command():
                pass

    def transmit(self) -> bytes:
        with self._lock:
            self.advance()
            data, self._outgoing = self._outgoing, b""
        if self._faults.active("corrupt", self._clock.now_s()):
            return data.replace(b"0", b"8")
        return data

    def _take_command(self) -> bool:
        plain, stx, rest = self._incoming.partition(bytes([STX]))
        if b"\r" in plain:
            line, _, self._incoming = self._incoming.partition(b"\r")
            if not self._commands.watchdog_s:
                self._answer(line.decode("ascii", "replace"))
            return True
        if not rest or len(rest) < rest[0]:
            self._incoming = stx + rest or plain[-_LONGEST_LINE:]
            return False
        text, self._incoming = safe_text(stx + rest[: rest[0]]), rest[rest[0] :]
        if text is None:
            self._send(f"{self._motor.status}?COM")
        else:
            self._answer(text)
        return True

    def _answer(self, text: str) -> None:
        address, command = re.findall(r"(\d{0,2})(.*)", re.sub(r"[^!-~]", "", text).upper())[0]
        if int(address or 0) != self._address:
            return
        alarm, self._alarm = self._alarm, ""
        # A client expects the reply to SAF in the new framing, even where that is an alarm.
        data = self._commands.carry_out(command) if not alarm or command[:3] == "SAF" else ""
        self._expires_s = self._clock.now_s() + (self._commands.watchdog_s or math.inf)
        self._send(f"A?{alarm}" if alarm else self._motor.status + data)

    def _send(self, text: str) -> None:
        frame = safe_packet if self._commands.watchdog_s else basic_reply
        self._outgoing += frame(f"{self._address:02}{text}")

    def _suffer(self, mishap: str) -> None:
        motor, was_running = self._motor, self._motor.running
        if mishap == "stall" and not was_running:
            return
        motor.halt(pause=mishap == "stall")
        if mishap != "stall":
            self._expires_s = math.inf
        if mishap == "reset":
            motor.totals_ml = {"INF": 0.0, "WDR": 0.0}
            motor.selected = 0
            self._incoming = b""
            if was_running and self._commands.restarts_after_power_failure:
                motor.run()
        self._alarm = {"stall": "S", "reset": "R", "watchdog": "T"}[mishap]
        if self._commands.watchdog_s:
            self._send(f"A?{self._alarm}")
