"""National Instruments TDMS, with the file's own scaling applied."""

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
from hemobench.acquisition.formats.blocks import join_blocks, scaled, unique_names
from hemobench.acquisition.formats.faults import BoundedFile, reading, silenced
from hemobench.acquisition.formats.hints import SECONDS_PER_UNIT, Hints
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.times import Timing, even_timing, find_timing, own_or_given
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.signal import LazySamples

# A waveform that was never stamped starts at LabVIEW's day zero, in 1904.
_EARLIEST_STAMP = np.datetime64("1980-01-01")
_SECOND = np.timedelta64(1, "s")


class _Source:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.file = BoundedFile(path)
        self._lock = threading.Lock()
        with silenced("nptdms"):
            self.tdms = TdmsFile.open(self.file)
        self.channels = [c for group in self.tdms.groups() for c in group.channels() if len(c)]
        limits.check_limit(len(self.channels), limits.MAX_CHANNELS, "channels")
        if any(len(channel) > self.file.size * 8 for channel in self.channels):
            raise InputError("Its header claims more samples than it holds. Copy it again.")
        stamps = [stamp for c in self.channels if (stamp := _stamp(c)) is not None]
        with silenced("nptdms"):
            stamps += [
                c[0] for c in self.channels if c.dtype.kind == "M" and c[0] > _EARLIEST_STAMP
            ]
        self.origin = min(stamps, default=None)

    def samples(self, channel: Any, factor: float = 1.0) -> LazySamples:
        def read_samples(first: int, stop: int) -> NDArray[Any]:
            with reading(self.path), self._lock, silenced("nptdms"), np.errstate(all="ignore"):
                values = channel.read_data(first, stop - first)
                if values.dtype.kind == "M":
                    is_dated = channel[0] > _EARLIEST_STAMP
                    values = (values - (self.origin if is_dated else channel[0])) / _SECOND
            return np.asarray(values)

        return scaled(LazySamples(len(channel), read_samples), factor)


def read(path: Path, hints: Hints) -> Recording:
    source = _Source(path)
    warnings: list[str] = []
    if source.tdms.file_status.incomplete_final_segment:
        warnings.append("The file is cut short, or was never closed. What it holds was read.")
    timed, left_out = [], []
    for channel in source.channels:
        if _is_time(channel):
            continue
        timing = _timing(source, channel, hints, warnings) if channel.dtype.kind in "biuf" else None
        if timing is None:
            left_out.append(channel.name)
        else:
            timed.append((channel, timing))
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
        for (channel, timing), name in zip(timed, _names(timed), strict=True)
        for piece in timing.pieces(source.samples(channel), name, _unit(channel))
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


def _timing(source: _Source, channel: Any, hints: Hints, warnings: list[str]) -> Timing | None:
    """From the channel's waveform properties, or else from a time channel in its group."""
    group = source.tdms[channel.group_name].channels()
    time = next((other for other in group if len(other) == len(channel) and _is_time(other)), None)
    step = float(channel.properties.get("wf_increment") or 0)
    unit = headings.time_unit(str(channel.properties.get("wf_xunit_string") or "s"))
    # LabVIEW writes a step of 1 s for samples that came without one.
    is_default = (step, unit) == (1, "s") and (time is not None or hints.rate_hz)
    if step > 0 and not is_default:
        return _by_properties(source, channel, step, SECONDS_PER_UNIT[unit]) if unit else None
    if time is not None:
        own = partial(_by_time_channel, source, time, hints)
        return own_or_given(own, hints.rate_hz, len(channel), warnings)
    return even_timing(hints.rate_hz, len(channel)) if hints.rate_hz else None


def _by_properties(source: _Source, channel: Any, step: float, unit_s: float) -> Timing:
    start_s = float(channel.properties.get("wf_start_offset") or 0) * unit_s
    if (stamp := _stamp(channel)) is not None:
        start_s += float((stamp - source.origin) / _SECOND)
    return even_timing(float(f"{1 / (step * unit_s):.13g}"), len(channel)).starting_at(start_s)


def _by_time_channel(source: _Source, time: Any, hints: Hints) -> Timing:
    written = _unit(time) or headings.split_heading(time.name)[1]
    unit = "s" if time.dtype.kind == "M" else hints.time_unit or headings.time_unit(written)
    if unit is None:
        raise InputError(f"The channel '{time.name}' has no unit. Give --time-unit.")
    return find_timing(source.samples(time, SECONDS_PER_UNIT[unit]))


def _in_file_order_by_time(timed: list[tuple[Any, Timing]]) -> list[tuple[Any, Timing]]:
    places: dict[str, int] = {}
    for channel, _ in timed:
        places.setdefault(channel.name, len(places))
    return sorted(timed, key=lambda item: (places[item[0].name], item[1].start_s))


def _names(timed: list[tuple[Any, Timing]]) -> list[str]:
    """Namesakes that follow one another are blocks of one channel. Others get their group."""
    namesakes = defaultdict(list)
    for channel, timing in timed:
        namesakes[channel.name].append(timing)
    overlapping = {
        name
        for name, timings in namesakes.items()
        if any(b.start_s < a.end_s - 0.5 / a.rate_hz for a, b in pairwise(timings))
    }
    long_names = unique_names([f"{c.group_name}/{c.name}" for c, _ in timed])
    return [
        long_name if channel.name in overlapping or not channel.name.strip() else channel.name
        for (channel, _), long_name in zip(timed, long_names, strict=True)
    ]


def _started_at(origin: Any, offset_s: float) -> datetime | None:
    moment = None if origin is None else origin.astype("datetime64[us]").item()
    if not isinstance(moment, datetime):
        return None
    return moment.replace(tzinfo=UTC) + timedelta(seconds=offset_s)
