"""From a board's bytes to its lines of numbers. Whatever is not quite such a line is a `Flaw`."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from hemobench.instruments.serial_lines.settings import (
    SUM_WRAPS_AT,
    TWIN_COMMENT,
    SerialLinesSettings,
)

GARBLED = "a line was garbled"

_ENDS = re.compile(rb"[\r\n]+")
_SEPARATORS = re.compile(rb"[ \t,;]+")
_AFTER_LABEL = re.compile(rb"[ \t]*[:=][ \t]*")
# Stricter than `float`, which takes "1_0" and "nan".
_NUMBER = re.compile(rb"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?")
_COMMENT = re.compile(rb"# ?[A-Za-z][ -~]*")
_MESSAGE = re.compile(rb"[A-Za-z]{2}[\t -~]*")
# Far more than 64 labelled numbers take. At the wrong baud rate a line may never end.
_LONGEST_LINE = 4096
_QUOTED_LENGTH = 60


@dataclass(frozen=True)
class Line:
    values: tuple[float, ...]
    stamp: float | None
    """Its counter or its clock."""


@dataclass(frozen=True)
class Flaw:
    cause: str
    is_message: bool = False
    """Words that the board meant to print, which need not have cost a sample."""


class LineParser:
    def __init__(self, settings: SerialLinesSettings, inputs: Sequence[str]) -> None:
        self._settings = settings
        self._labels = [name.casefold() for name in settings.columns]
        self._wired = [self._labels.index(name.casefold()) for name in inputs]
        self._stamp = settings.place_of(settings.stamp_column)
        self._sum = settings.place_of(settings.sum_column)
        self._rest = b""
        self.is_from_twin = False
        self.last_flaw = ""
        """What was wrong with the last line that was refused, with that line."""

    def feed(self, data: bytes) -> list[Line | Flaw]:
        *texts, rest = _ENDS.split(self._rest + data)
        self._rest = rest[: _LONGEST_LINE + 1]
        self.is_from_twin |= TWIN_COMMENT in texts
        found = []
        for text in texts:
            if text.strip(b" \t") and not _COMMENT.fullmatch(text):
                found.append(line := self._parse(text))
                if isinstance(line, Flaw):
                    self.last_flaw = f"{line.cause}: {repr(text[:_QUOTED_LENGTH])[1:]}"
        return found

    def _parse(self, text: bytes) -> Line | Flaw:
        if len(text) > _LONGEST_LINE:
            return Flaw(GARBLED)
        fields = _SEPARATORS.split(_AFTER_LABEL.sub(b":", text).strip(b" \t,;"))
        numbers = list(map(_number, fields, self._labels))
        needed = [*self._wired, *([] if self._stamp is None else [self._stamp])]
        if len(fields) != len(self._labels) or any(math.isnan(numbers[at]) for at in needed):
            is_message = bool(_MESSAGE.fullmatch(text))
            return Flaw("a line held other text" if is_message else GARBLED, is_message)
        if self._sum is not None and (sum(numbers) - 2 * numbers[self._sum]) % SUM_WRAPS_AT != 0:
            return Flaw("a line did not add up to its sum")
        values, (low, high) = tuple(numbers[at] for at in self._wired), self._settings.range
        if not low <= min(values) <= max(values) <= high:
            return Flaw(f"a number lay outside the range of {low:g} to {high:g}")
        return Line(values, None if self._stamp is None else numbers[self._stamp])


def _number(field: bytes, name: str) -> float:
    """NaN if it is none. A label must be the column's, or "battery:87" would pass for a sample."""
    label, colon, digits = field.rpartition(b":")
    is_own = not colon or label.decode("utf-8", "replace").casefold() == name
    return float(digits) if is_own and _NUMBER.fullmatch(digits) else math.nan
