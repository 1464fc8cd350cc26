"""A WFDB record: a header and one signal file, which wfdb itself can only write from memory."""

import math
import re
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np

from hemobench.acquisition.formats.export import grid
from hemobench.acquisition.formats.export.edf import plain_ascii
from hemobench.acquisition.formats.export.levels import ON_LEVEL, Levels, Quantiser, survey
from hemobench.acquisition.formats.marks import SIMULATED
from hemobench.core.errors import InputError
from hemobench.core.output import new_file
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal

_MAX_SLOWEST_PER_FRAME = 1000
_MAX_BASELINE = 2**30


def write_wfdb(recording: Recording, path: Path, force: bool) -> list[str]:
    if not re.fullmatch(r"[-\w]+\.hea", path.name, re.ASCII):
        raise InputError(
            f"WFDB does not allow the name {path.name}. Use letters, digits, - and _ before .hea."
        )
    channels = recording.channels
    origin_s = grid.origin_of(recording)
    frame_hz = _frame_rate_hz(channels)
    per_frame = [round(channel.rate_hz / frame_hz) for channel in channels]
    tracks = grid.lay_out(channels, origin_s, [count * frame_hz for count in per_frame])
    surveys = [survey(channel) for channel in channels]
    bits = 16 if all(_exact_step(levels) for levels in surveys) else 32
    quantisers = [_quantiser(c, levels, bits) for c, levels in zip(channels, surveys, strict=True)]
    warnings = grid.timing_warnings(tracks, origin_s)
    signal_path = path.with_suffix(".dat")
    sums = np.zeros(len(channels), np.int64)
    firsts: list[int] = []
    with new_file(path, force=force) as header, new_file(signal_path, force=force) as partial:
        with partial.open("wb") as file:
            for _, batch in grid.frame_batches(tracks, per_frame):
                digital = [q(values) for q, values in zip(quantisers, batch, strict=True)]
                firsts = firsts or [int(values[0, 0]) for values in digital]
                sums += [values.sum(dtype=np.int64) for values in digital]
                file.write(np.hstack(digital).astype(f"<i{bits // 8}").tobytes())
        size = f"{len(channels)} {_plain(frame_hz)} {grid.frames_for(tracks, per_frame)}"
        lines = [f"{path.stem} {size}{_start(recording, origin_s)}"]
        for k, (channel, quantiser) in enumerate(zip(channels, quantisers, strict=True)):
            name, unit = _names(channel, warnings)
            layout = f"{bits}x{per_frame[k]}".removesuffix("x1")
            gain = f"{1 / quantiser.step!r}({round(-quantiser.zero / quantiser.step)})/{unit}"
            checks = f"{firsts[k]} {(int(sums[k]) + 2**15) % 2**16 - 2**15}"
            lines.append(f"{signal_path.name} {layout} {gain} {bits} 0 {checks} 0 {name}")
        header.write_bytes("\n".join([*lines, *_comments(recording, origin_s), ""]).encode())
    remedy = ".h5 and .csv keep every digit."
    warnings += [warning for quantiser in quantisers for warning in quantiser.warnings(remedy)]
    if names := grid.incomplete(tracks, per_frame, [False] * len(tracks)):
        warnings.append(f"Gaps and missing ends are marked as invalid samples in {names}.")
    return warnings


def _plain(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _frame_rate_hz(channels: Sequence[Signal]) -> float:
    """The highest rate of which every channel's is a multiple, or else the nearest to that."""
    rates_hz = np.array([channel.rate_hz for channel in channels])
    options_hz = rates_hz.min() / np.arange(1, _MAX_SLOWEST_PER_FRAME + 1)
    counts = rates_hz / options_hz[:, np.newaxis]
    errors = np.abs(np.round(counts) / counts - 1).max(axis=1)
    return float(options_hz[np.argmin(np.maximum(errors, 1e-11))])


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
