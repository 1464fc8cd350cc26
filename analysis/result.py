"""The shape that every analysis returns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from hemobench.core.caveat import Caveat, Code
from hemobench.core.quantity import landmarks_of
from hemobench.core.signal import Signal


@dataclass(frozen=True, kw_only=True, slots=True)
class Beat:
    """What all beats share. A rejected beat stays in the list, with its `reason`."""

    accepted: bool = True
    reason: str | None = None


SummaryT = TypeVar("SummaryT")
BeatT = TypeVar("BeatT", bound=Beat)


@dataclass(frozen=True, kw_only=True)
class Result(Generic[SummaryT, BeatT]):
    """A measurement. What could not be measured is None, and `warnings` says why."""

    analysis: str
    parameters: Mapping[str, Any]
    summary: SummaryT
    beats: tuple[BeatT, ...] = field(default=(), repr=False)
    series: Mapping[str, NDArray[Any]] = field(default_factory=dict, repr=False)
    warnings: tuple[str, ...] = ()

    @property
    def accepted_beats(self) -> list[BeatT]:
        return [beat for beat in self.beats if beat.accepted]

    def to_dict(self) -> dict[str, Any]:
        """As the command line prints it under `--json`."""
        return {item.name: plain(getattr(self, item.name)) for item in fields(Result)}


def time_of(beat: Beat) -> float | None:
    """The time that a beat goes by. One that lacks it goes by its peak, or by any landmark."""
    record: type = type(beat)
    return next((t for name in _dating(record) if (t := getattr(beat, name)) is not None), None)


def rate_bpm_of(beat: Any) -> float | None:
    cycle_s = getattr(beat, "rr_s", None) or getattr(beat, "cycle_s", None)
    return 60 / cycle_s if cycle_s else getattr(beat, "heart_rate_bpm", None)


@cache
def _dating(beat: type) -> list[str]:
    marks = {name: mark for name, mark in landmarks_of(beat).items() if mark.shape != "end"}
    return sorted(marks, key=lambda n: (not marks[n].dates_beat, marks[n].shape != "peak"))


def plain(value: Any) -> Any:
    """A value made of JSON's types alone, with None for NaN and infinity."""
    # The commonest values first, since a long recording has millions.
    kind: type = type(value)
    if kind is float:
        return value if math.isfinite(value) else None
    if value is None or kind is bool:
        return value
    if (names := _field_names(kind)) is not None:
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value]


@cache
def _field_names(kind: type) -> tuple[str, ...] | None:
    return tuple(item.name for item in fields(kind)) if is_dataclass(kind) else None


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """What is nested gets a key with dots, as a table's columns have."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        is_nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}
    return flat


def median(values: Iterable[float | None]) -> float | None:
    """The median of the values that exist, or None if none does."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    return float(np.median(known)) if known else None


def median_of_most(values: Sequence[float | None]) -> float | None:
    """None if half of them are missing, since the rest would be the odd ones."""
    return median(values) if 2 * values.count(None) < len(values) else None


def timing_warnings(first: Signal, second: Signal, tolerance_s: float, measure: str) -> list[str]:
    """Warns if two channels are not aligned well enough to measure from one to the other."""
    uncertainty_s = first.timing_uncertainty_s + second.timing_uncertainty_s
    if first.clock == second.clock or uncertainty_s <= tolerance_s:
        return []
    text = (
        f"'{first.name}' and '{second.name}' come from different clocks and are aligned only "
        f"within {uncertainty_s * 1000:.1f} ms; {measure} needs {tolerance_s * 1000:.1f} ms. "
        "Record both on one device, or wire a sync pulse to both."
    )
    return [Caveat(text, Code.CLOCKS)]
