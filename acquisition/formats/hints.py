"""What a user can say about a file that leaves it open."""

import codecs
import math
from dataclasses import dataclass
from pathlib import Path

from hemobench.core.errors import InputError, suggest

SECONDS_PER_DAY = 86_400
SECONDS_PER_UNIT = {
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
    "h": 3600.0,
    "d": float(SECONDS_PER_DAY),
}
_DECIMAL_MARKS = {"point": ".", "comma": ","}
# No ruler has coarser ticks than these, so a larger number was meant in cm/s or ms.
_LARGEST_TICK_M_S = 2.0
_LARGEST_TICK_S = 2.0


@dataclass(frozen=True)
class Hints:
    rate_hz: float | None = None
    time_column: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    axes: Path | None = None
    tick_m_s: float | None = None
    tick_s: float | None = None
    intervals: str | None = None
    sheet: str | None = None
    variable: str | None = None

    def __post_init__(self) -> None:
        numbers = {"--rate-hz": self.rate_hz, "--tick-m-s": self.tick_m_s, "--tick-s": self.tick_s}
        for flag, number in numbers.items():
            if number is not None and not 0 < number < math.inf:
                raise InputError(f"{flag} must be above 0, not {number:g}.")
        if (self.tick_m_s is None) != (self.tick_s is None):
            raise InputError("Give --tick-m-s and --tick-s together.")
        if self.axes is not None and self.tick_s is not None:
            raise InputError("Give a picture's scale by --axes or by its ticks, not by both.")
        if (self.tick_m_s or 0) > _LARGEST_TICK_M_S or (self.tick_s or 0) > _LARGEST_TICK_S:
            raise InputError(
                "--tick-m-s takes metres a second and --tick-s takes seconds: for ticks 50 cm/s "
                "and 100 ms apart, give 0.5 and 0.1."
            )
        for flag, value, choices in (
            ("--time-unit", self.time_unit, SECONDS_PER_UNIT),
            ("--decimal", self.decimal, _DECIMAL_MARKS),
        ):
            if value is not None and value not in choices:
                raise InputError(f"{flag} cannot be '{value}'. {suggest(value, choices)}")
        try:
            "".encode(self.encoding or "utf-8")
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"--encoding cannot be '{self.encoding}'. Give a name such as cp1250 or shift_jis."
            ) from None

    @property
    def decimal_mark(self) -> str | None:
        return _DECIMAL_MARKS.get(self.decimal or "")
