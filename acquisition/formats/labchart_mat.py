"""LabChart's MATLAB export, in its standard form and in the simple one with a matrix a block."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import (
    BlockClock,
    Piece,
    cut,
    join_blocks,
    scaled,
    unique_names,
)
from hemobench.acquisition.formats.hints import SECONDS_PER_DAY
from hemobench.acquisition.formats.matlab.arrays import Matrix
from hemobench.acquisition.formats.text.times import find_timing
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording

_SERIAL_DAY_OF_1970 = 719_529
_LOWEST_RATE_HZ = 1e-9
_LARGEST_ENTRY = 1e15
_PER_CHANNEL_AND_BLOCK = (
    "datastart",
    "dataend",
    "samplerate",
    "unittextmap",
    "scaleunits",
    "scaleoffset",
    "firstsampleoffset",
)
_ALWAYS_EXPORTED = ("titles", "unittext", "unittextmap", "blocktimes", "tickrate", "com", "comtext")
_DAMAGED = "Its list of blocks does not fit its data. Copy or export it again."


def is_export(matrices: dict[str, Matrix]) -> bool:
    """Also one that is cut short, whose `data` must not pass for one plain channel."""
    marks = r"datastart|dataend|unittextmap|blocktimes|(data|ticktimes)_block\d+"
    return any(re.fullmatch(marks, name) for name in matrices)


def read(matrices: dict[str, Matrix]) -> Recording:
    if {"data", "datastart", "dataend", "samplerate"} <= matrices.keys():
        _check_shapes(matrices)
        recording = _standard(matrices)
    elif any(re.fullmatch(r"ticktimes_block\d+", name) for name in matrices):
        recording = _simple(matrices)
    else:
        raise InputError(
            "It is not a whole LabChart export: it lacks data, datastart, dataend or samplerate. "
            "Export it again."
        )
    return replace(recording, format="LabChart MATLAB")


def _check_shapes(matrices: dict[str, Matrix]) -> None:
    limits.check_limit(matrices["datastart"].rows, limits.MAX_CHANNELS, "channels")
    channels, blocks = matrices["datastart"].whole().shape
    limits.check_limit(blocks, limits.MAX_BLOCKS, "blocks")
    for name in matrices.keys() & {*_PER_CHANNEL_AND_BLOCK, "tickrate", "com"}:
        values = matrices[name].whole()
        if name == "com":
            fits = values.shape[1] in (0, 5)
        elif name == "tickrate":
            fits = values.size == blocks
        else:
            fits = values.shape in ((channels, blocks), (channels, 1), (1, 1))
        if not (fits and channels and (np.abs(values) < _LARGEST_ENTRY).all()):
            raise InputError(_DAMAGED)


def _standard(matrices: dict[str, Matrix]) -> Recording:
    starts = matrices["datastart"].whole()

    def table(name: str, default: float = 0.0) -> Floats:
        """A value for each channel and block."""
        values = matrices[name].whole() if name in matrices else default
        return np.broadcast_to(np.asarray(values, dtype=float), starts.shape)

    ends, rates_hz, unit_numbers = table("dataend"), table("samplerate"), table("unittextmap")
    scales, offsets = table("scaleunits", 1.0), table("scaleoffset")
    data = matrices["data"].values
    used = starts >= 1
    if not ((starts <= ends + 1) & (ends <= data.count) & (rates_hz > _LOWEST_RATE_HZ))[used].all():
        raise InputError(_DAMAGED)
    names = unique_names((_texts(matrices, "titles") + [""] * len(starts))[: len(starts)])
    units = dict(enumerate(_texts(matrices, "unittext"), start=1))
    days = matrices["blocktimes"].whole().ravel() if "blocktimes" in matrices else np.empty(0)
    warnings: list[str] = []
    if lacking := [name for name in _ALWAYS_EXPORTED if name not in matrices]:
        warnings.append(f"It lacks {', '.join(lacking)}, and may be cut short.")
    if table("firstsampleoffset").any():
        warnings.append("Its slower channels may start up to one of their samples out of step.")
    clock = BlockClock(warnings)
    pieces, block_starts_s = [], {}
    for block in np.flatnonzero(used.any(axis=0)):
        channels = np.flatnonzero(used[:, block])
        counts = ends[channels, block] - starts[channels, block] + 1
        is_dated = block < len(days) and _SERIAL_DAY_OF_1970 < days[block] < 1e6
        start_s, cause = clock.place(
            float(days[block] - _SERIAL_DAY_OF_1970) * SECONDS_PER_DAY if is_dated else None,
            float((counts / rates_hz[channels, block]).max()),
            float(rates_hz[channels, block].max()),
        )
        block_starts_s[int(block)] = start_s
        for at in ((k, block) for k in channels):
            # An export in 16 bits comes with an offset to add and then a scale to multiply by.
            raw = cut(data, int(starts[at]) - 1, int(ends[at]))
            samples = scaled(raw, scales[at], offsets[at] * scales[at])
            unit = units.get(int(unit_numbers[at]), "")
            pieces.append([Piece(names[at[0]], unit, float(rates_hz[at]), start_s, samples, cause)])
    signals, gaps = join_blocks(sorted(pieces, key=lambda piece: names.index(piece[0].name)))
    origin = None if clock.origin_s is None else timedelta(seconds=round(clock.origin_s, 3))
    return Recording(
        signals,
        tuple(_comments(matrices, block_starts_s, rates_hz.max(axis=0))),
        gaps,
        started_at=None if origin is None else datetime(1970, 1, 1) + origin,
        warnings=warnings,
    )


def _comments(
    matrices: dict[str, Matrix], block_starts_s: dict[int, float], top_rates_hz: Floats
) -> list[Event]:
    texts = dict(enumerate(_texts(matrices, "comtext"), start=1))
    ticks_hz = matrices["tickrate"].whole().ravel() if "tickrate" in matrices else top_rates_hz
    events = []
    for channel, block, tick, _, text in matrices["com"].whole() if "com" in matrices else ():
        if (k := int(block) - 1) in block_starts_s and ticks_hz[k] > _LOWEST_RATE_HZ:
            time_s = block_starts_s[k] + float(tick) / float(ticks_hz[k])
            data = {"channel": int(channel)} if channel > 0 else {}
            events.append(Event(time_s, texts.get(int(text), ""), data))
    return events


def _simple(matrices: dict[str, Matrix]) -> Recording:
    numbers = [int(m[1]) for name in matrices if (m := re.fullmatch(r"data_block(\d+)", name))]
    warnings: list[str] = []
    clock = BlockClock(warnings)
    pieces, events = [], []
    for number in sorted(numbers):
        suffix = f"_block{number}"
        data, ticks = matrices[f"data{suffix}"], matrices.get(f"ticktimes{suffix}")
        limits.check_limit(data.rows, limits.MAX_CHANNELS, "channels")
        if ticks is None or ticks.values.count * data.rows != data.values.count:
            raise InputError(_DAMAGED)
        timing = find_timing(scaled(ticks.values))
        start_s, cause = clock.place(timing.start_s, timing.end_s - timing.start_s, timing.rate_hz)
        timing = timing.starting_at(start_s)
        titles, units = (
            (_texts(matrices, name + suffix) + [""] * data.rows)[: data.rows]
            for name in ("titles", "units")
        )
        for k, name in enumerate(unique_names(titles)):
            found = timing.pieces(scaled(data.row(k)), name, units[k], cause)
            pieces += [[piece] for piece in found]
        if comment_ticks := matrices.get(f"comtick{suffix}"):
            texts = _texts(matrices, f"comtext{suffix}")
            for tick, text in zip(comment_ticks.whole().ravel(), texts, strict=False):
                events.append(Event(timing.time_of(int(tick) - 1), text))
    signals, gaps = join_blocks(pieces)
    return Recording(signals, tuple(events), gaps, warnings=warnings)


def _texts(matrices: dict[str, Matrix], name: str) -> list[str]:
    return matrices[name].texts() if name in matrices else []
