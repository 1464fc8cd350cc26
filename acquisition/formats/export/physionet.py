"""WFDB records, each a header and one signal file, which wfdb itself can only write from memory.

A record can hold several rates, but readers then average every signal down to the frame rate unless
they are told not to. So each rate has a record of its own, and the first header names the rest.
"""

import math
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.export import grid
from hemobench.acquisition.formats.export.edf import plain_ascii
from hemobench.acquisition.formats.export.levels import ON_LEVEL, Levels, Quantiser, survey
from hemobench.acquisition.formats.marks import FURTHER_RECORD, SIMULATED
from hemobench.core.errors import InputError
from hemobench.core.output import new_file
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal

_MAX_BASELINE = 2**30
# Half of what we read, which leaves room for the signals' own lines.
_MAX_COMMENT_BYTES = limits.MAX_HEADER_BYTES // 2


def write_wfdb(recording: Recording, path: Path, force: bool) -> list[str]:
    if not re.fullmatch(r"[-\w]+\.hea", path.name, re.ASCII):
        raise InputError(
            f"WFDB does not allow the name {path.name}. Use letters, digits, - and _ before .hea."
        )
    origin_s = grid.origin_of(recording)
    records = _records(recording.channels, path)
    further = list(records)[1:]
    _refuse_source(further, recording.path)
    tracks = {
        header: grid.lay_out(channels, origin_s, [channels[0].rate_hz] * len(channels))
        for header, channels in records.items()
    }
    warnings = grid.timing_warnings([track for own in tracks.values() for track in own], origin_s)
    comments = _comments(recording, origin_s)
    if sum(map(len, comments)) > _MAX_COMMENT_BYTES:
        comments = _comments(replace(recording, events=()), origin_s)
        warnings.append(f"Left out {len(recording.events)} events, too many for a WFDB header.")
    with ExitStack() as files:
        partials = {
            target: files.enter_context(new_file(target, force=force))
            for header in records
            for target in (header, header.with_suffix(".dat"))
        }
        for header, own in tracks.items():
            signals = header.with_suffix(".dat")
            lines = [
                f"{header.stem} {_size(own)}{_start(recording, origin_s)}",
                *_write_signals(own, partials[signals], signals.name, warnings),
                *(f"# {FURTHER_RECORD}{other.stem}" for other in further if header == path),
                *comments,
            ]
            partials[header].write_bytes("\n".join([*lines, ""]).encode())
    for header in further:
        names = ", ".join(f"'{channel.name}'" for channel in records[header])
        warnings.append(
            f"Each rate has its own WFDB record, so {names} went to {header.name}. "
            f"Keep it beside {path.name}."
        )
    return warnings


def _records(channels: Sequence[Signal], path: Path) -> dict[Path, list[Signal]]:
    """The channels of each header. Those at the first channel's rate get the name asked for."""
    by_rate: dict[str, list[Signal]] = {}
    for channel in channels:
        by_rate.setdefault(f"{channel.rate_hz:.11g}", []).append(channel)
    first, *others = by_rate.values()
    records = {path: first}
    for number, own in enumerate(others, start=2):
        ending = f"{own[0].rate_hz:.0f}Hz"
        header = path.with_stem(f"{path.stem}_{ending}")
        if header in records:
            header = path.with_stem(f"{path.stem}_{number}_{ending}")
        records[header] = own
    return records


def _refuse_source(headers: Sequence[Path], source: Path | None) -> None:
    for header in headers:
        if source and source.exists() and header.exists() and header.samefile(source):
            raise InputError(f"{header} is the file being read. Give another name.")


def _size(tracks: Sequence[grid.Track]) -> str:
    return f"{len(tracks)} {_plain(tracks[0].rate_hz)} {max(track.length for track in tracks)}"


def _write_signals(
    tracks: Sequence[grid.Track], partial: Path, file_name: str, warnings: list[str]
) -> list[str]:
    """Gives the header's line for each signal."""
    channels, per_frame = [track.channel for track in tracks], [1] * len(tracks)
    surveys = [survey(channel) for channel in channels]
    bits = 16 if all(_exact_step(levels) for levels in surveys) else 32
    quantisers = [_quantiser(c, levels, bits) for c, levels in zip(channels, surveys, strict=True)]
    sums = np.zeros(len(channels), np.int64)
    firsts: list[int] = []
    with partial.open("wb") as file:
        for _, batch in grid.frame_batches(tracks, per_frame):
            digital = [q(values) for q, values in zip(quantisers, batch, strict=True)]
            firsts = firsts or [int(values[0, 0]) for values in digital]
            sums += [values.sum(dtype=np.int64) for values in digital]
            file.write(np.hstack(digital).astype(f"<i{bits // 8}").tobytes())
    lines = []
    for k, (channel, quantiser) in enumerate(zip(channels, quantisers, strict=True)):
        name, unit = _names(channel, warnings)
        gain = f"{1 / quantiser.step!r}({round(-quantiser.zero / quantiser.step)})/{unit}"
        checks = f"{firsts[k]} {(int(sums[k]) + 2**15) % 2**16 - 2**15}"
        lines.append(f"{file_name} {bits} {gain} {bits} 0 {checks} 0 {name}")
        warnings += quantiser.warnings(".h5 and .csv keep every digit.")
    if names := grid.incomplete(tracks, per_frame, [False] * len(tracks)):
        warnings.append(f"Gaps and missing ends are marked as invalid samples in {names}.")
    return lines


def _plain(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _exact_step(levels: Levels) -> float | None:
    """A step with which 16 bits give the source's values. WFDB's offset is whole too."""
    step = levels.step if levels.high > levels.low else abs(levels.high) or 1.0
    if step is None or (levels.high - levels.low) / step > 2**16 - 1.5:
        return None
    offset = levels.low / step
    return step if abs(offset - round(offset)) < ON_LEVEL and abs(offset) < _MAX_BASELINE else None


def _quantiser(channel: Signal, levels: Levels, bits: int) -> Quantiser:
    missing = -(2 ** (bits - 1))
    reach = max(abs(levels.low), abs(levels.high))
    if step := _exact_step(levels):
        step = 1 / float(f"{1 / step:.12g}")
        middle = 0 if reach / step < 2**15 - 1 else round(levels.low / step) + 2**15 - 1
        return Quantiser(channel, levels, middle * step, step, missing)
    # A power of ten keeps decimals exact, and a power of two what a sound file holds.
    is_decimal = levels.step is None or abs(math.log2(levels.step) % 1) > 1e-9
    base = 10 if is_decimal else 2
    return Quantiser(
        channel, levels, 0.0, base ** math.ceil(math.log(reach / 2**30, base)), missing
    )


def _names(channel: Signal, warnings: list[str]) -> tuple[str, str]:
    """A signal without a unit would be read as millivolts, so it gets NU, for no unit."""
    name = plain_ascii(channel.name).strip()
    unit = re.sub(r"[^-\w^?%/]", "_", plain_ascii(channel.unit).replace(" ", ""))
    for field, old, new in (("name", channel.name, name), ("unit", channel.unit, unit)):
        if old != new:
            warnings.append(f"The {field} '{old}' became '{new}', to fit the header.")
    return name, unit or "NU"


def _start(recording: Recording, origin_s: float) -> str:
    start = recording.started_at and recording.started_at + timedelta(seconds=origin_s)
    return f" {start:%H:%M:%S.%f %d/%m/%Y}" if start else ""


def _comments(recording: Recording, origin_s: float) -> list[str]:
    lines = [SIMULATED] * recording.simulated
    lines += [f"Event at {e.time_s - origin_s:.6f} s: {e.text}" for e in recording.events]
    lines += [
        f"Gap from {gap.start_s - origin_s:.6f} to {gap.end_s - origin_s:.6f} s: {gap.cause}"
        for gap in recording.gaps
    ]
    return [f"# {line.encode('unicode_escape').decode()}" for line in lines]
