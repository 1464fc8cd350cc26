"""National Instruments TDMS, with the file's own scaling applied."""

import math
import threading
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from numpy.typing import NDArray

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import (
    UNKNOWN_PAUSE,
    UNKNOWN_PAUSE_S,
    UNKNOWN_PAUSE_WARNING,
    cut,
    join_blocks,
    scaled,
    unique_names,
)
from hemobench.acquisition.formats.faults import BoundedFile, reading, silenced
from hemobench.acquisition.formats.hints import SECONDS_PER_UNIT, Hints
from hemobench.acquisition.formats.tdms_parts import Part, parts_of, unit_s
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.times import (
    Timing,
    even_timing,
    find_timing,
    own_or_given,
    unit_at_rate_s,
    usual_step,
)
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.signal import LazySamples

# A waveform that was never stamped starts at LabVIEW's day zero, in 1904.
_EARLIEST_STAMP = np.datetime64("1980-01-01")
_SECOND = np.timedelta64(1, "s")
_SAMPLES_TO_SHOW_A_STEP = 2000


class _Source:
    def __init__(self, path: Path, warnings: list[str]) -> None:
        self.path = path
        self.file = BoundedFile(path)
        self._lock = threading.Lock()
        with silenced("nptdms"):
            self.tdms = TdmsFile.open(self.file)
        self.channels = [c for group in self.tdms.groups() for c in group.channels() if len(c)]
        limits.check_limit(len(self.channels), limits.MAX_CHANNELS, "channels")
        if any(len(channel) > self.file.size * 8 for channel in self.channels):
            raise InputError("Its header claims more samples than it holds. Copy it again.")
        with silenced("nptdms"):
            self.parts = parts_of(self.channels, self.file, warnings)
            stamps = [stamp for p in self.parts if (stamp := _stamp(p.channel)) is not None]
            stamps += [
                c[0] for c in self.channels if c.dtype.kind == "M" and c[0] > _EARLIEST_STAMP
            ]
        self.origin = min(stamps, default=None)

    def samples(self, channel: Any, factor: float = 1.0) -> LazySamples:
        def read_samples(first: int, stop: int) -> NDArray[Any]:
            with reading(self.path), self._lock, silenced("nptdms"):
                values = channel.read_data(first, stop - first)
                if values.dtype.kind == "M":
                    is_dated = channel[0] > _EARLIEST_STAMP
                    values = (values - (self.origin if is_dated else channel[0])) / _SECOND
            return np.asarray(values)

        return scaled(LazySamples(len(channel), read_samples), factor)


def read(path: Path, hints: Hints) -> Recording:
    warnings: list[str] = []
    source = _Source(path, warnings)
    if source.tdms.file_status.incomplete_final_segment:
        warnings.append("The file is cut short, or was never closed. What it holds was read.")
    timed: list[tuple[Part, Timing]] = []
    left_out: dict[str, None] = {}
    for part in source.parts:
        if _is_time(part.channel):
            continue
        is_numeric = part.channel.dtype.kind in "biuf"
        timing = _timing(source, part, hints, warnings) if is_numeric else None
        if timing is None:
            left_out[part.channel.name] = None
        elif timed and timed[-1][0].channel.path == part.channel.path:
            timed.append((part, _after(*timed[-1], part, timing, warnings)))
        else:
            timed.append((part, timing))
    if not timed:
        raise InputError(
            "None of its channels has a sample rate. Give --rate-hz."
            if left_out
            else "It holds no samples. If it is cut short, copy it again."
        )
    if left_out:
        warnings.append(f"Left out for want of numbers or of a sample rate: {', '.join(left_out)}.")
    timed = _in_file_order_by_time(timed)
    origin_s = min(timing.start_s for _, timing in timed)
    channels, gaps = join_blocks(
        [replace(piece, start_s=piece.start_s - origin_s)]
        for (part, timing), name in zip(timed, _names(timed), strict=True)
        for piece in timing.pieces(
            cut(source.samples(part.channel), part.first, part.stop), name, _unit(part.channel)
        )
    )
    return Recording(
        channels,
        gaps=gaps,
        started_at=_started_at(source.origin, origin_s),
        format="TDMS",
        metadata={key: str(value) for key, value in source.tdms.properties.items()},
        warnings=warnings,
        close=source.file.close,
    )


def _stamp(channel: Any) -> Any:
    stamp = channel.properties.get("wf_start_time")
    return stamp if isinstance(stamp, np.datetime64) and stamp > _EARLIEST_STAMP else None


def _unit(channel: Any) -> str:
    properties = channel.properties
    return str(properties.get("unit_string") or properties.get("NI_UnitDescription") or "")


def _is_time(channel: Any) -> bool:
    name = headings.split_heading(channel.name.rstrip("*"))[0]
    is_named_so = len(name) > 1 and headings.is_time(name) and channel.dtype.kind in "iuf"
    return bool(channel.dtype.kind == "M" or is_named_so)


def _timing(source: _Source, part: Part, hints: Hints, warnings: list[str]) -> Timing | None:
    """From the channel's waveform properties, or else from a time channel in its group."""
    channel = part.channel
    group = source.tdms[channel.group_name].channels()
    time = next((other for other in group if len(other) == len(channel) and _is_time(other)), None)
    step = float(channel.properties.get("wf_increment") or 0)
    step_unit_s = unit_s(channel.properties)
    # LabVIEW writes a step of 1 s for samples that came without one.
    is_default = (step, step_unit_s) == (1, 1) and (time is not None or hints.rate_hz)
    if step > 0 and not is_default:
        return None if math.isnan(step_unit_s) else _by_properties(source, part, step, step_unit_s)
    if time is not None:
        own = partial(_by_time_channel, source, time, part, hints)
        return own_or_given(own, hints.rate_hz, len(part), warnings)
    if not hints.rate_hz:
        return None
    timing = _by_properties(source, part, 1 / hints.rate_hz, 1.0)
    return replace(timing, rate_hz=hints.rate_hz)


def _by_properties(source: _Source, part: Part, step: float, step_unit_s: float) -> Timing:
    start_s = float(part.channel.properties.get("wf_start_offset") or 0) * step_unit_s
    if (stamp := _stamp(part.channel)) is not None:
        start_s += float((stamp - source.origin) / _SECOND)
    return even_timing(float(f"{1 / (step * step_unit_s):.13g}"), len(part)).starting_at(start_s)


def _by_time_channel(source: _Source, time: Any, part: Part, hints: Hints) -> Timing:
    written = _unit(time) or headings.split_heading(time.name)[1]
    unit = "s" if time.dtype.kind == "M" else hints.time_unit or headings.time_unit(written)
    if unit is None and hints.rate_hz:
        steps = np.diff(source.samples(time).read(0, min(len(time), _SAMPLES_TO_SHOW_A_STEP)))
        factor = unit_at_rate_s(usual_step(steps), hints.rate_hz)
    else:
        factor = SECONDS_PER_UNIT.get(unit or "")
    if factor is None:
        raise InputError(f"The channel '{time.name}' has no unit. Give --time-unit.")
    return find_timing(cut(source.samples(time, factor), part.first, part.stop))


def _after(before: Part, last: Timing, part: Part, timing: Timing, warnings: list[str]) -> Timing:
    """A later part of a channel, which must not start before the last one has ended."""
    if (last.rate_hz, _unit(before.channel)) != (timing.rate_hz, _unit(part.channel)):
        warnings.append(
            f"'{part.channel.name}' changes its rate or its unit, and goes on as the next channel. "
            "That moves the numbers of the channels after it."
        )
    if timing.start_s >= last.end_s and not part.carries_on:
        return timing
    if part.carries_on:
        return timing.starting_at(last.end_s)
    warnings.append(UNKNOWN_PAUSE_WARNING)
    timing = timing.starting_at(last.end_s + max(UNKNOWN_PAUSE_S, 1 / timing.rate_hz))
    return replace(timing, runs=[replace(timing.runs[0], cause=UNKNOWN_PAUSE), *timing.runs[1:]])


def _in_file_order_by_time(timed: list[tuple[Part, Timing]]) -> list[tuple[Part, Timing]]:
    places: dict[str, int] = {}
    for part, _ in timed:
        places.setdefault(part.channel.name, len(places))
    return sorted(timed, key=lambda item: (places[item[0].channel.name], item[1].start_s))


def _names(timed: list[tuple[Part, Timing]]) -> list[str]:
    """Namesakes that follow one another are blocks of one channel. Others get their group."""
    namesakes = defaultdict(list)
    for part, timing in timed:
        namesakes[part.channel.name].append(timing)
    overlapping = {
        name
        for name, timings in namesakes.items()
        if any(b.start_s < a.end_s - 0.5 / a.rate_hz for a, b in pairwise(timings))
    }
    channels = [part.channel for part, _ in timed]
    by_path = {c.path: f"{c.group_name}/{c.name}" for c in channels}
    long_names = dict(zip(by_path, unique_names(list(by_path.values())), strict=True))
    return [
        long_names[c.path] if c.name in overlapping or not c.name.strip() else c.name
        for c in channels
    ]


def _started_at(origin: Any, offset_s: float) -> datetime | None:
    moment = None if origin is None else origin.astype("datetime64[us]").item()
    if not isinstance(moment, datetime):
        return None
    return moment.replace(tzinfo=UTC) + timedelta(seconds=offset_s)
