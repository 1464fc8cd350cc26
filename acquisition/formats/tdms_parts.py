"""The parts of a TDMS channel whose segments differ in rate, start, unit or scale.

npTDMS keeps only the last value of each property, so we listen in while it reads the segments.
"""

import copy
import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
from nptdms.reader import TdmsReader
from nptdms.timestamp import TdmsTimestamp

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.hints import SECONDS_PER_UNIT
from hemobench.acquisition.formats.text import headings

_START = {"wf_start_time", "wf_start_offset"}
_MATTERS = re.compile(
    r"wf_(increment|start_time|start_offset|xunit_string)|unit_string|NI_UnitDescription"
    r"|NI_(Scal|Number_Of_Scales)"
)
# A program that stamps each segment reads Windows' clock, which ticks every 16 ms.
_CLOCK_TICK_S = 0.02

Properties = dict[str, Any]


@dataclass(frozen=True)
class Part:
    """Samples `first` to `stop`, of a copy of the channel that has their properties.

    One that `carries_on` has no start of its own, and follows the last without a pause.
    """

    channel: Any
    first: int
    stop: int
    carries_on: bool = False

    def __len__(self) -> int:
        return self.stop - self.first


@dataclass
class _History:
    """`changes` has, for a sample, the properties that hold from there on."""

    changes: dict[int, Properties] = field(default_factory=lambda: {0: {}})
    latest: Properties = field(default_factory=dict)
    count_before_segment: int = 0

    def note(self, key: str, value: Any) -> None:
        if isinstance(value, TdmsTimestamp):
            value = value.as_datetime64()
        if key not in self.latest:
            # A property that is first written late has held from the start.
            self.changes[0][key] = value
        elif value != self.latest[key]:
            self.changes.setdefault(self.count_before_segment, {})[key] = value
        self.latest[key] = value


class _Listener(TdmsReader):  # type: ignore[misc]
    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self.histories: dict[str, _History] = defaultdict(_History)

    def _update_object_metadata(self, segment: Any, *more: Any) -> None:
        for each in segment.ordered_objects:
            if known := self.object_metadata.get(each.path):
                self.histories[each.path].count_before_segment = known.num_values
        super()._update_object_metadata(segment, *more)

    def _update_object_properties(self, properties: Any, *more: Any) -> None:
        for path, pairs in (properties or {}).items():
            for key, value in pairs:
                if _MATTERS.match(key):
                    self.histories[path].note(key, value)


def parts_of(channels: list[Any], file: BinaryIO, warnings: list[str]) -> list[Part]:
    """Call this before anything is read, since a channel then settles on its last scale."""
    file.seek(0)
    listener = _Listener(file)
    listener.read_metadata()
    parts: list[Part] = []
    for channel in channels:
        parts += _parts(channel, listener.histories[channel.path].changes, warnings)
        limits.check_limit(len(parts), limits.MAX_BLOCKS, "blocks or more")
    return parts


def _parts(channel: Any, changes: dict[int, Properties], warnings: list[str]) -> list[Part]:
    later = [first for first in changes if 0 < first < len(channel)]
    if not later:
        return [Part(channel, 0, len(channel))]
    properties = dict(channel.properties) | changes[0]
    starts, stamped_at = [(0, properties, False)], 0
    for first in later:
        before, properties = properties, properties | changes[first]
        carries_on = not _START & changes[first].keys()
        if not carries_on:
            late_s = (
                _start_s(properties) - _start_s(before) - (first - stamped_at) * _step_s(before)
            )
            carries_on = abs(late_s) < max(_step_s(before) / 2, _CLOCK_TICK_S)
            if carries_on and abs(late_s) > _step_s(before) / 2:
                warnings.append(
                    f"The segments' start times are uneven by less than {_CLOCK_TICK_S} s, as a "
                    "computer's clock is. The samples were taken as unbroken there."
                )
            stamped_at = first
        if not carries_on or changes[first].keys() - _START:
            starts.append((first, properties, carries_on))
    parts = []
    stops = [*(first for first, *_ in starts[1:]), len(channel)]
    for (first, properties, carries_on), stop in zip(starts, stops, strict=True):
        own = copy.copy(channel)
        own.properties = properties
        parts.append(Part(own, first, stop, carries_on))
    return parts


def unit_s(properties: Properties) -> float:
    """The seconds in the unit of a waveform's step. NaN if that is not a time."""
    unit = headings.time_unit(str(properties.get("wf_xunit_string") or "s"))
    return SECONDS_PER_UNIT[unit] if unit else math.nan


def _step_s(properties: Properties) -> float:
    return float(properties.get("wf_increment") or 0) * unit_s(properties)


def _start_s(properties: Properties) -> float:
    start_s = float(properties.get("wf_start_offset") or 0) * unit_s(properties)
    if isinstance(stamp := properties.get("wf_start_time"), np.datetime64):
        start_s += float((stamp - np.datetime64("2000-01-01")) / np.timedelta64(1, "s"))
    return start_s
