"""DATAQ's WinDaq files, in the CODAS format: a header, frames of 16-bit words, and a trailer.

This reader is ours because no library is kept for it.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import BlockClock, Piece, cut, join_blocks, scaled
from hemobench.acquisition.formats.faults import cut_short, start_of
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.records import file_bytes, interleaved
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import LazySamples

_DAMAGED = "Its header is damaged or cut short. Copy it again, or save it from WinDaq again."
_FIXED = struct.Struct("<H2xBBHIIH10xdi60xH")
_CHANNEL = struct.Struct("<8xdd6sxB2xH")
_HEADER_END = b"\x01\x80"
# A header of this size has room for 29 channels, and counts them in five bits.
_SMALL_HEADER_BYTES = 1156
_IS_HIRES, _IS_PACKED = 1 << 1, 1 << 14
_IS_CURVED = 1 << 12 | 1 << 15
# A marker is stamped in whole seconds, by another clock than the samples.
_STAMP_ERROR_S, _CLOCKS_DIFFER = 1.5, 1e-4


@dataclass(frozen=True)
class _Header:
    count_bits: int
    table_at: int
    entry_bytes: int
    size_bytes: int
    data_bytes: int
    marker_bytes: int
    name_bytes: int
    step_s: float
    opened_s: int
    flags: int

    @property
    def channel_count(self) -> int:
        return self.count_bits & (0x1F if self.size_bytes == _SMALL_HEADER_BYTES else 0xFF)

    @property
    def frames(self) -> int:
        return self.data_bytes // (2 * self.channel_count)


@dataclass(frozen=True)
class _Marker:
    """`stamp_s` counts from the opening of the file. WinDaq stamps where storing begins."""

    frame: int
    stamp_s: int | None
    text: str


def read(path: Path, hints: Hints) -> Recording:
    header, entries = _header(path)
    count, rate_hz = header.channel_count, 1 / header.step_s
    frames = (path.stat().st_size - header.size_bytes) // (2 * count)
    warnings: list[str] = []
    names: list[str] = []
    markers: list[_Marker] = []
    if not header.frames:
        warnings.append("WinDaq did not close it, so its channels' names and any pauses are lost.")
    else:
        if frames < header.frames:
            warnings.append(cut_short(frames / rate_hz, header.frames / rate_hz))
        frames = min(frames, header.frames)
        names, markers = _trailer(path, header, warnings)
    names = [*names, *[""] * count][:count]
    sources = []
    for k, (slope, intercept, unit, divisor, flags) in enumerate(entries):
        if header.flags & _IS_PACKED and divisor > 1:
            raise InputError(
                "It is packed, with channels at several rates. Export it from WinDaq as CSV."
            )
        if flags & _IS_CURVED:
            warnings.append(
                f"Channel {k + 1} is a thermocouple or has another curved scale, and was scaled "
                "by a straight line. Check it against WinDaq."
            )
        words = interleaved(path, header.size_bytes, np.dtype("<i2"), count, frames, k)
        counts = scaled(words, 0.25) if header.flags & _IS_HIRES else _without_marks(words)
        sources.append((names[k] or str(k + 1), _text(unit), scaled(counts, slope, intercept)))

    clock, blocks, events = BlockClock(warnings), [], []
    stamps_s = _starts(markers, frames, rate_hz)
    for first, stop in pairwise([*stamps_s, frames]):
        start_s, cause = clock.place(
            stamps_s[first], (stop - first) / rate_hz, rate_hz, paused=True
        )
        blocks.append(
            [Piece(n, u, rate_hz, start_s, cut(s, first, stop), cause) for n, u, s in sources]
        )
        events += [
            Event(start_s + (marker.frame - first) / rate_hz, marker.text or "Marker")
            for marker in markers
            if first <= marker.frame < stop and (marker.text or marker.frame > first)
        ]
    channels, gaps = join_blocks(blocks)
    opened = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=header.opened_s + stamps_s[0])
    return Recording(
        channels,
        tuple(events),
        gaps,
        started_at=opened if header.opened_s > 0 else None,
        format="WinDaq",
        warnings=warnings,
    )


def _header(path: Path) -> tuple[_Header, list[tuple[float, float, bytes, int, int]]]:
    start = start_of(path, 2**16)
    if len(start) < _FIXED.size:
        raise InputError(_DAMAGED)
    header = _Header(*_FIXED.unpack_from(start))
    table_end = header.table_at + header.channel_count * header.entry_bytes
    is_sound = (
        start[header.size_bytes - 2 : header.size_bytes] == _HEADER_END
        and _FIXED.size <= header.table_at < table_end <= header.size_bytes
        and header.entry_bytes >= _CHANNEL.size
        and 1e-9 < header.step_s < 1e6
    )
    if not is_sound:
        raise InputError(_DAMAGED)
    places = range(header.table_at, table_end, header.entry_bytes)
    entries = [_CHANNEL.unpack_from(start, at) for at in places]
    if not all(math.isfinite(slope + intercept) for slope, intercept, *_ in entries):
        raise InputError(_DAMAGED)
    return header, entries


def _without_marks(words: LazySamples) -> LazySamples:
    """Unless the file is HiRes, the two lowest bits mark events."""
    return LazySamples(words.count, lambda first, stop: words.read(first, stop) >> 2)


def _trailer(path: Path, header: _Header, warnings: list[str]) -> tuple[list[str], list[_Marker]]:
    at = header.size_bytes + header.data_bytes
    size = min(path.stat().st_size - at, header.marker_bytes + limits.MAX_HEADER_BYTES)
    if size < header.marker_bytes + header.name_bytes:
        warnings.append("Its end is missing, and with it the channels' names, markers and pauses.")
        return [], []
    # A marker takes up to three numbers.
    limits.check_limit(header.marker_bytes // 12, limits.MAX_EVENTS, "markers or more")
    trailer = file_bytes(path, at, size).read(0, size).tobytes()
    numbers = np.frombuffer(trailer, "<i4", header.marker_bytes // 4).tolist()
    texts = trailer[header.marker_bytes :]
    names = [_text(name) for name in texts[: header.name_bytes].split(b"\0")]
    return names, list(_markers(numbers, texts, header, warnings))


def _markers(
    numbers: list[int], texts: bytes, header: _Header, warnings: list[str]
) -> Iterator[_Marker]:
    """Each is a place, a stamp unless the place is negative, and perhaps where its comment is."""
    per_frame = header.channel_count if header.flags & _IS_HIRES else 1
    numbers = numbers[::-1]
    while numbers:
        place = numbers.pop()
        stamp_s = numbers.pop() if place >= 0 and numbers else None
        text = ""
        if numbers and numbers[-1] < -header.frames * per_frame:
            at = numbers.pop() & 0x7FFFFFFF
            if texts.find(b"\0", at, at + 1000) < 0:
                warnings.append("Some of its markers' comments are cut short or missing.")
            text = _text(texts[at : at + 1000])
        yield _Marker(abs(place) // per_frame, stamp_s, text)


def _starts(markers: list[_Marker], frames: int, rate_hz: float) -> dict[int, int]:
    """The stamp of each frame that follows a pause, and of the first."""
    starts, last_frame, last_s = {0: 0}, 0, 0
    for marker in markers:
        if marker.stamp_s is None or not last_frame <= marker.frame < frames:
            continue
        stored_s = (marker.frame - last_frame) / rate_hz
        paused_s = marker.stamp_s - last_s - stored_s
        if not marker.frame or abs(paused_s) > _STAMP_ERROR_S + _CLOCKS_DIFFER * stored_s:
            starts[marker.frame] = marker.stamp_s
        last_frame, last_s = marker.frame, marker.stamp_s
    limits.check_limit(len(starts), limits.MAX_BLOCKS, "blocks")
    return starts


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("cp1252", "replace").strip()
