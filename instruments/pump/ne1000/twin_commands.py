"""What the twin does with each command, and which it refuses."""

import re
from collections.abc import Callable

from hemobench.instruments.pump.ne1000.motor import PHASE_COUNT, Motor
from hemobench.instruments.pump.ne1000.program import (
    LARGEST_NUMBER,
    ML_MIN_PER_UNIT,
    ML_PER_UNIT,
    number_text,
    rate_range_ml_min,
)


class _RefusedError(Exception):
    """Holds the pump's own word for the refusal."""


class Commands:
    """Holds the settings, which outlast a power cut."""

    def __init__(self, motor: Motor) -> None:
        self.watchdog_s = 0
        self.restarts_after_power_failure = False
        self._motor = motor
        self._diameter_mm = 26.59
        self._volume_unit = "ML"
        self._handlers: dict[str, Callable[[str], str | None]] = {
            "VER": lambda _: "NE1000V3.928",
            # No real pump has this command, so it tells a run on a twin from one on an animal.
            "TWIN": lambda _: "1",
            "SAF": self._safe_mode,
            "PF": self._power_failure,
            "DIA": self._diameter,
            "PHN": self._phase,
            "FUN": self._function,
            "RAT": self._rate,
            "VOL": self._volume,
            "DIR": self._direction,
            "RUN": lambda _: motor.run(),
            "STP": lambda _: motor.halt(pause=True),
            "DIS": self._totals,
            "CLD": self._clear,
        }

    def carry_out(self, command: str) -> str:
        """The data of the reply."""
        for name, handler in self._handlers.items():
            if command.startswith(name):
                try:
                    return handler(command.removeprefix(name)) or ""
                except _RefusedError as refusal:
                    return str(refusal)
        return "?" if command else ""

    def _safe_mode(self, value: str) -> str | None:
        if not value:
            return str(self.watchdog_s)
        self.watchdog_s = int(_number(value, 0, 255))
        return None

    def _power_failure(self, value: str) -> str | None:
        if not value:
            return str(int(self.restarts_after_power_failure))
        self.restarts_after_power_failure = bool(_number(value, 0, 1))
        return None

    def _diameter(self, value: str) -> str | None:
        if not value:
            return number_text(self._diameter_mm)
        self._need_rest()
        self._diameter_mm = _number(value, 0.1, 50)
        self._volume_unit = "UL" if self._diameter_mm <= 14 else "ML"
        self._motor.totals_ml = {"INF": 0.0, "WDR": 0.0}
        return None

    def _phase(self, value: str) -> str | None:
        if not value:
            return f"{self._motor.selected + 1:02}"
        self._need_rest()
        self._motor.selected = int(_number(value, 1, PHASE_COUNT)) - 1
        return None

    def _function(self, value: str) -> str | None:
        if not value:
            return self._motor.phase.function
        self._need_rest()
        self._motor.phase.function = _word(value, "RAT", "STP")
        return None

    def _rate(self, value: str) -> str | None:
        phase = self._motor.phase
        if not value:
            return number_text(phase.rate) + phase.rate_unit
        unit = value[-2:] if value[-2:] in ML_MIN_PER_UNIT else phase.rate_unit
        if unit != phase.rate_unit:
            self._need_rest()
        slowest, fastest = (
            limit / ML_MIN_PER_UNIT[unit] for limit in rate_range_ml_min(self._diameter_mm)
        )
        phase.rate, phase.rate_unit = _number(value.removesuffix(unit), slowest, fastest), unit
        self._motor.announce_flow()
        return None

    def _volume(self, value: str) -> str | None:
        phase, size_ml = self._motor.phase, ML_PER_UNIT[self._volume_unit]
        if not value:
            return number_text(phase.volume_ml / size_ml) + self._volume_unit
        self._need_rest()
        if value in ML_PER_UNIT:
            self._volume_unit = value
        else:
            phase.volume_ml = _number(value, 0, LARGEST_NUMBER) * size_ml
        return None

    def _direction(self, value: str) -> str | None:
        phase = self._motor.phase
        if not value:
            return phase.direction
        if phase.volume_ml:
            self._need_rest()
        other = "WDR" if phase.direction == "INF" else "INF"
        phase.direction = other if value == "REV" else _word(value, "INF", "WDR")
        self._motor.announce_flow()
        return None

    def _totals(self, _: str) -> str:
        size_ml = ML_PER_UNIT[self._volume_unit]
        infused, withdrawn = (
            number_text(total_ml / size_ml % (LARGEST_NUMBER + 1))
            for total_ml in self._motor.totals_ml.values()
        )
        return f"I{infused}W{withdrawn}{self._volume_unit}"

    def _clear(self, value: str) -> None:
        self._need_rest()
        self._motor.totals_ml[_word(value, "INF", "WDR")] = 0.0

    def _need_rest(self) -> None:
        if self._motor.running:
            raise _RefusedError("?NA")
        self._motor.paused = False


def _number(text: str, lowest: float, highest: float) -> float:
    if not re.fullmatch(r"\d+\.?\d*|\.\d+", text):
        raise _RefusedError("?")
    too_long = len(text.replace(".", "")) > 4 or len(text.partition(".")[2]) > 3
    if too_long or not lowest <= float(text) <= highest:
        raise _RefusedError("?OOR")
    return float(text)


def _word(text: str, *allowed: str) -> str:
    if text not in allowed:
        raise _RefusedError("?")
    return text
