"""A `TimeSeries` for each channel. Its datasets are made empty, and filled piece by piece."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pynwb import H5DataIO, NWBFile, TimeSeries

from hemobench.acquisition.formats.blocks import unique_names
from hemobench.acquisition.formats.export.grid import NEGLIGIBLE_SAMPLES
from hemobench.acquisition.formats.export.levels import survey
from hemobench.core.progress import report
from hemobench.core.signal import Signal

_SAMPLES_AT_ONCE = 2**17
# Of a step. Counts are used only if they give the values back to within rounding in 64 bits.
_EXACT = 1e-7
_Read = Callable[[int, int], NDArray[Any]]


def add_series(
    file: NWBFile, channels: Sequence[Signal], warnings: list[str]
) -> list[Callable[[], None]]:
    """Gives the functions that write the samples, once the file has been written."""
    fills: list[Callable[[], None]] = []

    def dataset(channel: Signal, dtype: str, read: _Read, *, shuffle: bool) -> H5DataIO:
        empty = H5DataIO(
            shape=(len(channel),),
            dtype=np.dtype(dtype),
            chunks=(min(len(channel), _SAMPLES_AT_ONCE),),
            compression="gzip",
            compression_opts=1,
            shuffle=shuffle,
        )
        fills.append(partial(_fill, empty, channel, read))
        return empty

    timed: dict[object, TimeSeries] = {}
    names = unique_names([re.sub(r"[/\\:\0]|^\.$", "_", channel.name) for channel in channels])
    for name, channel in zip(names, channels, strict=True):
        if name != channel.name:
            warnings.append(f"NWB cannot hold the name '{channel.name}', so it is '{name}'.")
        timebase = channel.timebase
        knots = (len(channel), timebase.knot_indices.tobytes(), timebase.knot_times_s.tobytes())
        timing: dict[str, Any] = {"starting_time": channel.start_s, "rate": _even_rate_hz(channel)}
        if timing["rate"] is None:
            times = timed.get(knots) or dataset(
                channel, "<f8", partial(_times_s, channel), shuffle=True
            )
            timing = {"timestamps": times}
        dtype, read, scaling = _stored(channel)
        series = TimeSeries(
            name=name,
            description=_description(channel),
            # Scaled counts repeat as whole numbers do, and pack better with their bytes together.
            data=dataset(channel, dtype, read, shuffle=dtype != "<f8"),
            unit=channel.unit or "unknown",
            continuity="continuous",
            **scaling,
            **timing,
        )
        if "timestamps" in timing:
            timed.setdefault(knots, series)
        file.add_acquisition(series)
    return fills


def _fill(empty: H5DataIO, channel: Signal, read: _Read) -> None:
    for first in range(0, len(channel), _SAMPLES_AT_ONCE):
        report(f"Writing {channel.name}", first / len(channel))
        stop = min(first + _SAMPLES_AT_ONCE, len(channel))
        empty.dataset[first:stop] = read(first, stop)


def _times_s(channel: Signal, first: int, stop: int) -> NDArray[Any]:
    return channel.time_of(np.arange(first, stop))


def _even_rate_hz(channel: Signal) -> float | None:
    """The stated rate, or else the clock's true one. None if each sample needs its own time."""
    last, knots = len(channel) - 1, channel.timebase.knot_indices
    if len(channel.timebase.runs(len(channel))) > 1:
        return None
    indices = np.concatenate([knots[(knots > 0) & (knots < last)], [last]])
    elapsed_s = channel.time_of(indices) - channel.start_s
    for rate_hz in (channel.rate_hz, last / (elapsed_s[-1] or 1)):
        if np.abs(elapsed_s * rate_hz - indices).max() <= NEGLIGIBLE_SAMPLES:
            return float(rate_hz)
    return None


def _stored(channel: Signal) -> tuple[str, _Read, dict[str, float]]:
    """The smallest type that loses nothing, how to read it, and what turns it into values."""
    levels = survey(channel)
    if levels.step and not levels.has_invalid and levels.high - levels.low < levels.step * 2**16:
        step = levels.step
        offset = levels.low + step * ((round((levels.high - levels.low) / step) + 1) // 2)

        def counts(first: int, stop: int) -> NDArray[Any]:
            return (channel.read(first, stop) - offset) / step

        firsts = range(0, len(channel), _SAMPLES_AT_ONCE)
        parts = (counts(first, first + _SAMPLES_AT_ONCE) for first in firsts)
        if all(np.abs(part - np.round(part)).max() < _EXACT for part in parts):
            scaling = {"conversion": step, "offset": offset}
            return "<i2", lambda first, stop: np.round(counts(first, stop)).astype("<i2"), scaling
    return "<f8" if levels.single_precision_error else "<f4", channel.read, {}


def _description(channel: Signal) -> str:
    facts = {
        "channel": channel.name,
        "role": channel.role,
        "site": channel.site,
        "clock": channel.clock,
        "nominal rate": f"{channel.rate_hz:.10g} Hz",
    }
    return "; ".join(f"{key}: {text}" for key, text in facts.items() if text).replace("\0", "")
