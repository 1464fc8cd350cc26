"""Axon's ABF 1 and 2. neo parses the header; the samples are read on demand.

Sweeps and tags are timed here, since neo takes a tag's time for a count of samples.
"""

import struct
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.axonrawio import AxonRawIO, parse_axon_soup, sectionNames
from numpy.typing import NDArray

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import BlockClock, Piece, cut, join_blocks, scaled
from hemobench.acquisition.formats.faults import silenced, start_of
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.records import interleaved
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording

_DAMAGED = "It is damaged or cut short. Copy it again, or save it from pCLAMP again."
_BLOCK_BYTES = 512
_SECTION, _SECTIONS_AT = struct.Struct("<IIq"), 76
_SWEEP = np.dtype([("start", "<u4"), ("length", "<u4")])
_TAG = np.dtype([("time", "<u4"), ("text", "S56"), ("rest", "V4")])
_EPISODIC = 5
_MAX_CHANNELS = 16

_Sections = dict[str, tuple[int, int]]
"""Where each starts, in bytes, and how many entries it has."""


def read(path: Path, hints: Hints) -> Recording:
    sections = _sections(path)
    with silenced("neo"), np.errstate(all="ignore"):
        reader = AxonRawIO(str(path))
        reader.logger.disabled = True
        reader.parse_header()
        info = parse_axon_soup(str(path))
    protocol, described = info.get("protocol", info), reader.header["signal_channels"]
    count, rate_hz = len(described), float(described["sampling_rate"][0])
    if not (1e-6 < rate_hz < 1e9 and np.isfinite([described["gain"], described["offset"]]).all()):
        raise InputError(_DAMAGED)
    dtype = np.dtype(str(described["dtype"][0])).newbyteorder("<")
    at, values = sections["DataSection"]
    at += info.get("nNumPointsIgnored", 0) * dtype.itemsize
    if at < 0 or at + values * dtype.itemsize > path.stat().st_size:
        raise InputError(_DAMAGED)
    sources = [
        (
            str(channel["name"]),
            _unit(info, int(channel["id"])),
            scaled(
                interleaved(path, at, dtype, count, values // count, k),
                float(channel["gain"]),
                float(channel["offset"]),
            ),
        )
        for k, channel in enumerate(described)
    ]
    # Without a unit of their own, times count the samples of all channels together.
    tick_s = protocol["fSynchTimeUnit"] * 1e-6 or 1 / (rate_hz * count)
    sweeps = _entries(path, sections["SynchArraySection"], _SWEEP)
    episodes = info["lActualEpisodes"] if protocol["nOperationMode"] == _EPISODIC else 1
    warnings: list[str] = []
    clock, blocks, first = BlockClock(warnings), [], 0
    for stamp_s, length in _sweeps(sweeps, episodes, values, tick_s):
        stop = first + length // count
        start_s, cause = clock.place(stamp_s, (stop - first) / rate_hz, rate_hz)
        blocks.append(
            [Piece(n, u, rate_hz, start_s, cut(s, first, stop), cause) for n, u, s in sources]
        )
        first = stop
    channels, gaps = join_blocks(blocks)
    origin_s, began = clock.origin_s or 0.0, info["rec_datetime"]
    events = [
        Event(int(tag["time"]) * tick_s - origin_s, _text(tag["text"]) or "Tag")
        for tag in _entries(path, sections["TagSection"], _TAG)
    ]
    return Recording(
        channels,
        tuple(events),
        gaps,
        started_at=began and began + timedelta(seconds=origin_s),
        format="Axon ABF",
        warnings=warnings,
    )


def _sections(path: Path) -> _Sections:
    """Checked before neo loops over as many entries as the header claims."""
    start = start_of(path, _BLOCK_BYTES)
    if len(start) < _BLOCK_BYTES or not start.startswith(b"ABF"):
        raise InputError(_DAMAGED)
    if start.startswith(b"ABF2"):
        table = {
            name: _SECTION.unpack_from(start, _SECTIONS_AT + k * _SECTION.size)
            for k, name in enumerate(sectionNames)
        }
    else:
        values, data, tags, tag_count, sweeps, sweep_count, channels = struct.unpack_from(
            "<10xi26xIIi40xIi20xh", start
        )
        table = {
            "DataSection": (data, 2, values),
            "TagSection": (tags, _TAG.itemsize, tag_count),
            "SynchArraySection": (sweeps, _SWEEP.itemsize, sweep_count),
            "ADCSection": (0, 1, channels),
        }
    most = {"TagSection": limits.MAX_EVENTS, "ADCSection": _MAX_CHANNELS, "DataSection": 2**63}
    for name, (block, entry_bytes, count) in table.items():
        # The strings state their size as a whole.
        size = entry_bytes if name == "StringsSection" else entry_bytes * count
        if count < 0 or (size and block * _BLOCK_BYTES + size > path.stat().st_size):
            raise InputError(_DAMAGED)
        limits.check_limit(count, most.get(name, limits.MAX_BLOCKS), f"entries in its {name}")
    return {name: (block * _BLOCK_BYTES, count) for name, (block, _, count) in table.items()}


def _entries(path: Path, section: tuple[int, int], dtype: np.dtype[Any]) -> NDArray[Any]:
    at, count = section
    return np.fromfile(path, dtype, count, offset=at) if count else np.empty(0, dtype)


def _sweeps(
    listed: NDArray[Any], episodes: int, values: int, tick_s: float
) -> Iterator[tuple[float | None, int]]:
    """The time of each, if known, and how many values of all channels it holds."""
    if len(listed):
        if listed["length"].sum(dtype=np.int64) != values:
            raise InputError(_DAMAGED)
        yield from ((int(start) * tick_s, int(length)) for start, length in listed)
        return
    limits.check_limit(episodes, limits.MAX_BLOCKS, "sweeps")
    episodes = max(episodes, 1)
    if values % episodes:
        raise InputError(_DAMAGED)
    yield from [(None, values // episodes)] * episodes


def _unit(info: dict[str, Any], channel: int) -> str:
    """As written. neo's own has lost its spaces."""
    listed = info.get("listADCInfo")
    return _text(listed[channel]["ADCChUnits"] if listed else info["sADCUnits"][channel])


def _text(field: bytes) -> str:
    return bytes(field).partition(b"\0")[0].decode("cp1252", "replace").strip()
