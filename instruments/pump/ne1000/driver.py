"""A New Era NE-1000 in safe mode, after its maker's user manual. It only ever infuses."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from hemobench.core.clock import Clock
from hemobench.core.errors import DeviceError, HemobenchError
from hemobench.instruments.pump.kind import PumpReading
from hemobench.instruments.pump.ne1000.link import Link
from hemobench.instruments.pump.ne1000.program import (
    LARGEST_NUMBER,
    ML_MIN_PER_UNIT,
    ML_PER_UNIT,
    Program,
    last_digit,
    make_program,
    number_text,
    rate_range_ml_min,
)
from hemobench.instruments.pump.ne1000.settings import Ne1000Settings
from hemobench.instruments.transport.serial_port import may_be_twin

_NUMBER = r"(\d+\.?\d*)"
_TOTALS = f"I{_NUMBER}W{_NUMBER}([UM]L)"
# The smallest volume that can be set, in ml or in ul. A target of 0 would mean no limit.
_SMALLEST_TARGET = "0.001"
_STATES = {
    "I": "infusing",
    "W": "withdrawing",
    "S": "stopped",
    "P": "paused",
    "T": "in a timed pause",
    "U": "awaiting a trigger",
    "X": "purging",
}


@dataclass
class _Total:
    """The pump's total since it was cleared, carried on where its four digits fall."""

    shown_ml: float = 0.0
    carried_ml: float = 0.0
    has_fallen: bool = False
    may_be_cleared: bool = False

    def follow(self, shown_ml: float, full_ml: float) -> float:
        """A fall that nothing else explains is a roll-over."""
        if shown_ml < self.shown_ml:
            self.carried_ml += self.shown_ml if self.may_be_cleared or not shown_ml else full_ml
            self.has_fallen = True
        self.shown_ml, self.may_be_cleared = shown_ml, False
        return self.carried_ml + shown_ml


class Ne1000:
    """Only calls feed the pump's watchdog, so a caller that hangs stops the drug."""

    def __init__(self, settings: Ne1000Settings, clock: Clock) -> None:
        self.settings = settings
        self._link = Link(settings, clock)
        self._program: Program | None = None
        self._armed = False
        self._in_safe_mode = False
        self._holds_dose = False
        self._total = _Total()

    @property
    def rate_range_ml_min(self) -> tuple[float, float]:
        return rate_range_ml_min(self.settings.syringe_diameter_mm)

    def plan(self, rate_ml_min: float, volume_ml: float, top_rate_ml_min: float) -> Program:
        diameter_mm = self.settings.syringe_diameter_mm
        return make_program(diameter_mm, rate_ml_min, volume_ml, top_rate_ml_min)

    def identify(self) -> dict[str, str]:
        """Asks, and changes nothing. The pump may be in either mode."""
        version = self._link.ask("VER", r"NE.+", checked=False)
        restart = self._link.ask("PF", "[01]", checked=False).data
        return {
            "firmware": version.data,
            "state": _STATES[version.status],
            "power_failure_restart": "on" if restart == "1" else "off",
        }

    def is_twin(self) -> bool:
        """A real pump has no such command, so it is asked only where a twin could be served."""
        if not may_be_twin(self.settings.port):
            return False
        return self._link.ask("TWIN", r"1|\?.*", checked=False).data == "1"

    def open(self) -> dict[str, str]:
        """Stop the pump and make it safe. Gives what `identify` found before that."""
        identity = self.identify()
        self._secure()
        # A run that was killed has left its target behind.
        self._holds_dose = True
        return identity

    def prepare(self, program: Program) -> None:
        """Replace the stored program by one run to a target, and read all of it back."""
        self._armed = False
        self._secure()
        self._total.may_be_cleared = True
        link = self._link
        link.alarms.clear()
        self._set("DIA", number_text(self.settings.syringe_diameter_mm))
        # RUN goes on into phase 2, which may hold someone's old program.
        for phase, function in (("2", "STP"), ("1", "RAT")):
            self._set("PHN", phase)
            self._set_word("FUN", function)
        self._set_word("DIR", "INF")
        self._set("RAT", program.rate, program.rate_unit)
        link.ask(f"VOL{program.volume_unit}")
        link.ask("CLDINF")
        self.read()
        if self._total.shown_ml:
            raise DeviceError("The pump did not clear its total.")
        self._holds_dose = True
        self._set("VOL", program.volume, program.volume_unit, send_unit=False)
        if link.alarms:
            raise DeviceError(f"The pump reported: {', '.join(sorted(link.alarms))}.")
        self._program, self._armed, link.lost_replies = program, True, 0
        self._total = _Total()

    def start(self) -> None:
        """Send RUN, once, whatever comes back. `read` tells what came of it."""
        if not self._armed:
            raise HemobenchError("The pump is started only once for each run that is prepared.")
        self._armed = False
        self._link.send_once("RUN")
        # A lost reply to RUN cannot hide a reset during the dose: had it been an alarm, the pump
        # would not have started.
        self._link.lost_replies = 0

    def read(self) -> PumpReading:
        reply = self._link.ask("DIS", _TOTALS)
        infused, _, unit = re.findall(_TOTALS, reply.data)[0]
        shown_ml = float(infused) * ML_PER_UNIT[unit]
        alarms = frozenset(self._link.alarms)
        full_ml = (LARGEST_NUMBER + 1) * ML_PER_UNIT[unit]
        self._total.may_be_cleared |= self._link.is_newly_reset
        self._link.is_newly_reset = False
        infused_ml = self._total.follow(shown_ml, full_ml)
        # A reset leaves the pump stopped with a total of 0, and its alarm may have been lost.
        may_be_reset = reply.status == "S" and not shown_ml and self._link.lost_replies > 0
        trusted = not ("reset" in alarms or may_be_reset or self._total.has_fallen)
        resolution_ml = last_digit(float(infused)) * ML_PER_UNIT[unit]
        return PumpReading(_STATES[reply.status], infused_ml, resolution_ml, alarms, trusted)

    def change_rate(self, rate_ml_min: float) -> Program:
        """The run keeps its target and the unit of its rate."""
        if self._program is None:
            raise HemobenchError("The pump has no run whose rate could change.")
        unit = self._program.rate_unit
        diameter_mm = self.settings.syringe_diameter_mm
        make_program(diameter_mm, rate_ml_min, self._program.volume_ml)
        program = replace(self._program, rate=number_text(rate_ml_min / ML_MIN_PER_UNIT[unit]))
        self._set("RAT", program.rate, unit, send_unit=False)
        self._program = program
        return program

    def stop(self) -> PumpReading:
        """Returns once the pump says that it has stopped, and raises if it does not.

        Until then nothing but STP is sent: any other command would only feed the watchdog.
        """
        self._armed = False
        for _ in range(3):
            # The first STP only pauses, and RUN would then go on with the old run.
            if self._halt() == "S" and (reading := self.read()).at_rest:
                return reading
        raise DeviceError("The pump does not stop. Switch it off.")

    def disarm(self) -> None:
        """Cut the target of a pump at rest, so that its start key cannot give the dose again."""
        if self._holds_dose:
            self._link.ask(f"VOL{_SMALLEST_TARGET}")
            held = self._link.ask("VOL", _NUMBER + "[UM]L").data
            if float(held[:-2]) != float(_SMALLEST_TARGET):
                raise DeviceError(f"The pump was given VOL {_SMALLEST_TARGET}, but holds {held}.")
            self._holds_dose = False

    def close(self) -> None:
        """Never raises. The watchdog stays on unless the pump is known to have stopped."""
        if self._in_safe_mode:
            self._in_safe_mode = False
            with suppress(HemobenchError):
                self.stop()
                with suppress(DeviceError):
                    self.disarm()
                self._link.send_once("SAF0", checked=False)
        self._link.close()

    def _halt(self, *, checked: bool = True) -> str:
        # A pump that has already stopped may call the command not applicable.
        return self._link.ask("STP", r"|\?NA", checked=checked).status

    def _secure(self) -> None:
        if not self._in_safe_mode:
            self._halt(checked=False)
        self._in_safe_mode = True
        self._link.ask(f"SAF{self.settings.watchdog_s}", checked=False)
        self.stop()
        self._expect("SAF", str(self.settings.watchdog_s))
        # Otherwise the pump would start its program anew when the power came back.
        self._set("PF", "0")

    def _set(self, name: str, number: str, unit: str = "", *, send_unit: bool = True) -> None:
        self._link.ask(f"{name}{number.rstrip('.')}{unit if send_unit else ''}")
        self._expect(name, number, unit)

    def _expect(self, name: str, number: str, unit: str = "") -> None:
        pattern = _NUMBER + ("([UM][LMH])" if unit else "()")
        data = self._link.ask(name, pattern).data
        found, found_unit = re.findall(pattern, data)[0]
        if (float(found), found_unit) != (float(number), unit):
            raise DeviceError(f"The pump was given {name} {number}{unit}, but holds {data}.")

    def _set_word(self, name: str, word: str) -> None:
        self._link.ask(f"{name}{word}")
        if (data := self._link.ask(name, "[A-Z]{3}.*").data) != word:
            raise DeviceError(f"The pump was given {name} {word}, but holds {data}.")
