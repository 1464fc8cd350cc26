"""What a user can say about a file that leaves it open."""

import codecs
import math
from dataclasses import dataclass

from hemobench.core.errors import InputError, suggest

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
SECONDS_PER_DAY = 86_400
_DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Hints:
    rate_hz: float | None = None
    time_column: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not (math.isfinite(self.rate_hz) and self.rate_hz > 0):
            raise InputError(f"--rate-hz must be above 0, not {self.rate_hz:g}.")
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
