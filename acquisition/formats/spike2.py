"""Spike2's 32-bit files. neo describes the headers, and each channel's blocks are followed here.

neo's own reader wants all channels to pause together, and stops at 32 767 blocks.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from neo.rawio import spike2rawio as son

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import (
    Piece,
    concatenated,
    join_blocks,
    scaled,
    unique_names,
)
from hemobench.acquisition.formats.faults import start_of
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.records import file_bytes, typed
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import LazySamples

_DAMAGED = "It is damaged or cut short. Copy it again, or save it from Spike2 again."
_HEADER_BYTES, _CHANNEL_BYTES = 512, 140
_COUNTS, _TEXT_MARK, _REAL = 1, 8, 9
_EDGES, _SHAPES = (2, 3, 4), (6, 7)
_SCALING = [("scale", "f4"), ("offset", "f4"), ("unit", "S6"), ("divide", "u2")]
# A channel's scale is in its units for each volt, and 16 bits span 10 V.
_COUNTS_PER_VOLT = 6553.6
_BLOCK = struct.Struct("<4xiii2xH")
_DATE, _DATE_AT = struct.Struct("<6BH"), 52
# A file of 8 GB, at the usual size of a block.
_MAX_DISK_BLOCKS = 500_000


@dataclass(frozen=True)
class _Block:
    first_tick: int
    last_tick: int
    items: LazySamples


def read(path: Path, hints: Hints) -> Recording:
    warnings: list[str] = []
    pieces: list[list[Piece]] = []
    events: list[Event] = []
    with path.open("rb") as file:
        header, channels = _headers(file, path)
        tick_s = header["us_per_time"] * header["dtime_base"]
        names = unique_names([_text(c["title"]) or str(c["number"]) for c in channels])
        places: set[int] = set()
        for name, channel in zip(names, channels, strict=True):
            if channel["kind"] in _SHAPES:
                warnings.append(f"Left out '{name}', which holds marked shapes or values.")
                continue
            blocks = list(_blocks(file, path, header, channel, places, warnings))
            if channel["kind"] in (_COUNTS, _REAL):
                pieces += [[piece] for piece in _pieces(name, header, channel, blocks)]
            elif (count := sum(b.items.count for b in blocks)) > limits.MAX_EVENTS - len(events):
                warnings.append(f"Left out the {count} events of '{name}', which are too many.")
            else:
                events += _events(name, channel["kind"], blocks, tick_s)
    origin_s = min((piece.start_s for (piece,) in pieces), default=0.0)
    signals, gaps = join_blocks([replace(p, start_s=p.start_s - origin_s)] for (p,) in pieces)
    return Recording(
        signals,
        tuple(replace(event, time_s=round(event.time_s - origin_s, 9)) for event in events),
        gaps,
        started_at=_started_at(path, origin_s),
        format="Spike2",
        metadata={"first_time_s": origin_s},
        warnings=warnings,
    )


def _fields(file: BinaryIO, description: list[tuple[str, str]]) -> dict[str, Any]:
    """As Python's numbers, which do not overflow."""
    fields = son.read_as_dict(file, description)
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in fields.items()}


def _headers(file: BinaryIO, path: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    size = path.stat().st_size
    if size < _HEADER_BYTES + _CHANNEL_BYTES:
        raise InputError(_DAMAGED)
    header = _fields(file, son.headerDescription)
    if header["system_id"] < 6:
        header["dtime_base"] = 1e-6
    is_sound = (
        1 <= header["system_id"] <= 9
        and 1e-12 < header["us_per_time"] * header["dtime_base"] < 1
        and 0 < header["channels"] <= (size - _HEADER_BYTES) // _CHANNEL_BYTES
    )
    if not is_sound:
        raise InputError(_DAMAGED)
    limits.check_limit(header["channels"], limits.MAX_CHANNELS, "channels")
    channels = []
    for k in range(header["channels"]):
        file.seek(_HEADER_BYTES + k * _CHANNEL_BYTES)
        channel = _fields(file, son.channelHeaderDesciption1) | _fields(file, _SCALING)
        if channel["kind"] > _REAL or channel["n_extra"] < 0:
            raise InputError(_DAMAGED)
        if channel["kind"] and channel["firstblock"] != -1:
            channels.append(channel | {"number": k + 1})
    return header, channels


def _blocks(
    file: BinaryIO,
    path: Path,
    header: dict[str, Any],
    channel: dict[str, Any],
    places: set[int],
    warnings: list[str],
) -> Iterator[_Block]:
    """`places` holds those of all blocks so far, since a damaged link may lead round in a ring."""
    dtype, size = son.get_channel_dtype(channel), path.stat().st_size
    link = channel["firstblock"]
    while link != -1:
        at = link * (son.DISKBLOCK if header["system_id"] == 9 else 1)
        if at < _HEADER_BYTES or at % son.DISKBLOCK or at in places:
            raise InputError(_DAMAGED)
        places.add(at)
        limits.check_limit(len(places), _MAX_DISK_BLOCKS, "blocks or more")
        file.seek(at)
        if len(start := file.read(_BLOCK.size)) == _BLOCK.size:
            link, first_tick, last_tick, count = _BLOCK.unpack(start)
            if at + _BLOCK.size + count * dtype.itemsize <= size:
                items = typed(file_bytes(path, at + _BLOCK.size, count * dtype.itemsize), dtype)
                yield from [_Block(first_tick, last_tick, items)] if count else []
                continue
        warnings.append("The file is cut short, so some channels end early and may lack events.")
        return


def _pieces(
    name: str, header: dict[str, Any], channel: dict[str, Any], blocks: list[_Block]
) -> Iterator[Piece]:
    tick_s = header["us_per_time"] * header["dtime_base"]
    step = round(son.get_sample_interval(header, channel) / tick_s)
    runs: list[list[_Block]] = []
    for block in blocks:
        pause = block.first_tick - runs[-1][-1].last_tick - step if runs else step
        misfit = abs(block.last_tick - block.first_tick - (block.items.count - 1) * step)
        if step < 1 or misfit >= step or pause <= -step:
            raise InputError(f"The times of channel '{name}' are damaged. Copy the file again.")
        if 2 * pause >= step:
            runs.append([])
        runs[-1].append(block)
    limits.check_limit(len(runs), limits.MAX_BLOCKS, "pauses")
    is_counts = channel["kind"] == _COUNTS
    scaling = (channel["scale"] / _COUNTS_PER_VOLT, channel["offset"]) if is_counts else ()
    # Spike2 labels a channel in "Volt" until it is given another unit.
    unit = re.sub(r"(?i)volts?$", "V", _text(channel["unit"]))
    for run in runs:
        samples = scaled(concatenated([block.items for block in run]), *scaling)
        rate_hz = float(f"{1 / (step * tick_s):.12g}")
        yield Piece(name, unit, rate_hz, run[0].first_tick * tick_s, samples)


def _events(name: str, kind: int, blocks: list[_Block], tick_s: float) -> Iterator[Event]:
    for block in blocks:
        for item in block.items.read(0, block.items.count):
            text = name
            if kind == _TEXT_MARK:
                text = _text(bytes(item["label"]).decode("cp1252", "replace")) or name
            elif kind not in _EDGES:
                # A key of the keyboard, or a number from the digital inputs.
                code = int(item["marker"]) & 0xFF
                text = f"{name}: {chr(code) if 32 < code < 127 else f'{code:02X}'}"
            yield Event(int(item["tick"]) * tick_s, text, {"channel": name})


def _started_at(path: Path, origin_s: float) -> datetime | None:
    hundredths, *fields = _DATE.unpack_from(start_of(path, _HEADER_BYTES), _DATE_AT)
    with suppress(ValueError, OverflowError):
        return datetime(*fields[::-1]) + timedelta(seconds=hundredths / 100 + origin_s)
    return None


def _text(text: str) -> str:
    return text.partition("\0")[0].strip()
