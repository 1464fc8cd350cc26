"""BIOPAC AcqKnowledge files. bioread parses the headers; the samples are read on demand."""

import math
import re
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from bioread.header_reader import GraphHeaderReader
from bioread.reader import Reader
from numpy.typing import NDArray

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import (
    BlockClock,
    Piece,
    concatenated,
    cut,
    join_blocks,
    scaled,
)
from hemobench.acquisition.formats.faults import BoundedFile, cut_short, reading, silenced
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.records import Records, file_bytes, inflated, typed
from hemobench.acquisition.formats.spool import Spool
from hemobench.core.arrays import Integers
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import LazySamples

_MAX_SAMPLES_PER_FRAME = 2**22
# In a sound file it may search up to 4096 places for the type of each channel.
_MAX_REPEATED_READS = 2**16
_MAX_DEFLATE_RATIO = 1100
_DAMAGED = "Its header is damaged or cut short. Copy it again, or save it from AcqKnowledge again."


class _HeaderFile(BoundedFile):
    """A damaged count or length sends bioread round the same few bytes without end."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._places: set[int] = set()
        self._repeats = 0

    def read(self, size: int | None = -1, /) -> bytes:
        self._repeats += self.tell() in self._places
        self._places.add(self.tell())
        if self._repeats > _MAX_REPEATED_READS or len(self._places) > 3 * limits.MAX_EVENTS:
            raise InputError(_DAMAGED)
        return super().read(size)


class _Headers(Reader):  # type: ignore[misc]
    """The markers and the journal come after the samples, and their damage must not cost those."""

    def _read_headers(self) -> None:
        try:
            super()._read_headers()
        except Exception:
            if self.data_length is None:
                raise


def read(path: Path, hints: Hints) -> Recording:
    with _HeaderFile(path) as file, silenced("bioread"):
        limits.check_limit(
            GraphHeaderReader.bootstrap(file).channel_count, limits.MAX_CHANNELS, "channels"
        )
        file.seek(0)
        reader = _Headers.read_headers(file)
    datafile = reader.datafile
    if datafile is None or not 0 < datafile.samples_per_second < 1e9:
        raise InputError(_DAMAGED)
    if any(c.frequency_divider < 1 or c.point_count < 0 for c in datafile.channels):
        raise InputError(_DAMAGED)
    if reader.is_compressed and len(reader.channel_compression_headers) != len(datafile.channels):
        raise InputError(_DAMAGED)
    spool = Spool()
    if reader.is_compressed:
        packed = zip(datafile.channels, reader.channel_compression_headers, strict=True)
        counts = [_compressed(path, channel, header, spool) for channel, header in packed]
    else:
        counts = _interleaved(path, datafile.channels, reader.data_start_offset)
    sources = list(zip(datafile.channels, counts, strict=True))
    found = max(raw.count * channel.frequency_divider for channel, raw in sources)
    claimed = max(channel.point_count * channel.frequency_divider for channel, _ in sources)
    tick_hz = datafile.samples_per_second
    warnings = [cut_short(found / tick_hz, claimed / tick_hz)] if found < claimed else []
    if reader.event_markers is None:
        warnings.append("Its markers are damaged or missing, so pauses and events are unknown.")
    markers = reader.event_markers or []

    appends = {m.sample_index: m.date_created_utc for m in markers if _starts_segment(m)}
    edges = [0, *sorted(tick for tick in appends if 0 < tick < found), found]
    clock = BlockClock(warnings)
    blocks, events = [], []
    for first, stop in pairwise(edges):
        stamp_s = stamp.timestamp() if (stamp := appends.get(first)) else None
        start_s, cause = clock.place(stamp_s, (stop - first) / tick_hz, tick_hz, paused=True)
        blocks.append([_piece(*source, first, stop, start_s, cause) for source in sources])
        events += [
            _event(marker, start_s + (marker.sample_index - first) / tick_hz)
            for marker in markers
            if first <= marker.sample_index < stop + (stop == found)
        ]
    channels, gaps = join_blocks(blocks)
    return Recording(
        channels,
        tuple(events),
        gaps,
        started_at=appends.get(0),
        format="AcqKnowledge",
        warnings=warnings,
        close=spool.close,
    )


def _starts_segment(marker: Any) -> bool:
    """AcqKnowledge appends each segment to the last, and marks the join. Old files lack types."""
    if marker.type_code:
        return bool(marker.type_code == "apnd")
    return bool(re.match(r"Segment \d+", marker.text))


def _event(marker: Any, time_s: float) -> Event:
    data = {"channel": marker.channel.name} if marker.channel else {}
    return Event(time_s, marker.text or marker.type, data)


def _piece(
    channel: Any, raw: LazySamples, first_tick: int, stop_tick: int, start_s: float, cause: str
) -> Piece:
    divider, rate_hz = channel.frequency_divider, channel.samples_per_second
    first, stop = (min(-(-tick // divider), raw.count) for tick in (first_tick, stop_tick))

    start_s += (first - first_tick / divider) / rate_hz
    scaling = () if channel.dtype.kind == "f" else (channel.raw_scale_factor, channel.raw_offset)
    samples = cut(scaled(raw, *scaling), first, stop)
    return Piece(channel.name, channel.units, rate_hz, start_s, samples, cause)


def _interleaved(path: Path, channels: list[Any], offset: int) -> list[LazySamples]:
    """Channels take turns by their dividers, in frames. One that has ended loses its turns."""
    dividers = [channel.frequency_divider for channel in channels]
    ticks = math.lcm(*dividers)
    limits.check_limit(ticks * len(channels), _MAX_SAMPLES_PER_FRAME, "samples in a frame")
    turns = np.nonzero(np.arange(ticks)[:, np.newaxis] % dividers == 0)[1]
    sizes = np.array([channel.dtype.itemsize for channel in channels])
    left = np.array([channel.point_count for channel in channels])
    parts: list[list[LazySamples]] = [[] for _ in channels]
    file_size = path.stat().st_size
    while left.any():
        places = [np.flatnonzero(turns == k)[:count] for k, count in enumerate(left)]
        owners = turns[np.sort(np.concatenate(places))]
        per_frame = np.bincount(owners, minlength=len(channels))
        owners = owners.repeat(sizes[owners])
        wanted = int((left[left > 0] // per_frame[left > 0]).min())
        records = Records(
            path, offset, len(owners), min(wanted, (file_size - offset) // len(owners))
        )
        for k in np.flatnonzero(per_frame):
            read_part = partial(
                _read_frames, records, np.flatnonzero(owners == k), channels[k].dtype
            )
            parts[k].append(LazySamples(max(records.count, 0) * int(per_frame[k]), read_part))
        if records.count < wanted:
            break
        offset += wanted * records.size
        left -= wanted * per_frame
    return [concatenated(part) for part in parts]


def _read_frames(
    records: Records, where: Integers, dtype: np.dtype[Any], first: int, stop: int
) -> NDArray[Any]:
    return np.frombuffer(records.samples(where, dtype.itemsize, first, stop), dtype)


def _compressed(path: Path, channel: Any, header: Any, spool: Spool) -> LazySamples:
    """A channel is unpacked when it is first read."""
    offset, size = header.compressed_data_offset, header.compressed_data_len
    claimed_bytes = channel.point_count * channel.dtype.itemsize
    if offset + size > path.stat().st_size or claimed_bytes > _MAX_DEFLATE_RATIO * size:
        raise InputError("It is cut short or damaged, and compressed. Copy it again.")

    @cache
    def unpacked() -> LazySamples:
        with reading(path):
            raw = inflated(file_bytes(path, offset, size), spool, claimed_bytes)
            if raw.count != claimed_bytes:
                raise InputError(f"Channel '{channel.name}' is damaged. Copy the file again.")
        return typed(raw, channel.dtype)

    return LazySamples(channel.point_count, lambda first, stop: unpacked().read(first, stop))
