"""LabChart's own files, through adichtion. That library is GPL, so it is only ever an extra."""

import gc
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from adichtion import AdichtFile

from hemobench.acquisition.format_table import EXPORT_FROM_LABCHART
from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import BlockClock, Piece, join_blocks, scaled
from hemobench.acquisition.formats.faults import reading
from hemobench.acquisition.formats.hints import Hints
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import LazySamples

_UNREAD = (
    f"It is damaged, or from a LabChart that its library does not know. {EXPORT_FROM_LABCHART}"
)
# By default the library keeps up to a gigabyte of unpacked samples.
_CACHE_BYTES = 2**25
_BYTES_PER_SAMPLE = 2


def read(path: Path, hints: Hints) -> Recording:
    file = None
    # The library raises any type of error, and leaves the file open until that error is dropped.
    with catch_warnings(action="ignore", category=ResourceWarning):
        with suppress(Exception):
            file = AdichtFile(path, cache_bytes=_CACHE_BYTES)
        if file is None:
            gc.collect()
            raise InputError(_UNREAD)
    try:
        return replace(_recording(file, path), close=file.close)
    except BaseException:
        file.close()
        raise


def _recording(file: Any, path: Path) -> Recording:
    # Otherwise the library has searched for the channels' scales, and may have mixed them up.
    if file.parse_mode != "sequential" or not file.records:
        raise InputError(_UNREAD)
    limits.check_limit(file.n_channels, limits.MAX_CHANNELS, "channels")
    limits.check_limit(len(file.records), limits.MAX_BLOCKS, "blocks")
    limits.check_limit(len(file.comments), limits.MAX_EVENTS, "comments")
    warnings: list[str] = []
    clock, titles = BlockClock(warnings), file.channel_titles
    blocks, events, size_bytes = [], [], 0
    for record in file.records:
        if not (1e-6 < record.tick_rate_hz < 1e9 and record.ticks == sum(record.block_ticks)):
            raise InputError(_UNREAD)
        counts = [record.n_samples(k) if file.has_data(k) else 0 for k in range(len(titles))]
        size_bytes += sum(counts) * _BYTES_PER_SAMPLE
        limits.check_unpacked(size_bytes, path.stat().st_size)
        start_s, cause = clock.place(record.info.start_utc, record.duration_s, record.tick_rate_hz)
        blocks.append(
            [
                Piece(
                    titles[k],
                    record.value_label(k),
                    record.sample_rate_hz(k),
                    start_s,
                    scaled(LazySamples(count, partial(_read_samples, path, record, k))),
                    cause,
                )
                for k, count in enumerate(counts)
                if count
            ]
        )
        for comment in record.comments:
            data = {"channel": comment.channel + 1} if comment.channel >= 0 else {}
            events.append(Event(start_s + comment.time_s(record.tick_rate_hz), comment.text, data))
    channels, gaps = join_blocks(blocks)
    if lacking := [title for k, title in enumerate(titles) if not file.has_data(k)]:
        warnings.append(f"It stores no samples of {', '.join(lacking)}. {EXPORT_FROM_LABCHART}")
    return Recording(
        channels,
        tuple(events),
        gaps,
        started_at=file.records[0].start_local,
        format="LabChart",
        warnings=warnings,
    )


def _read_samples(path: Path, record: Any, channel: int, first: int, stop: int) -> Floats:
    """The library counts in ticks, of which a slower channel has several to a sample."""
    samples_before = partial(record.tick_to_sample, channel=channel)
    ticks = [bisect_left(range(record.ticks), k, key=samples_before) for k in (first, stop)]
    with reading(path):
        values: Floats = record.read(channel, *ticks)
        if len(values) != stop - first:
            raise InputError(_UNREAD)
    return values
