"""Bringing counts down to an instrument's own rate, through a filter against aliasing.

The filter keeps no state and is centred on the sample that it gives. So it delays nothing, and a
sample comes out the same however the counts were cut into blocks or are asked for.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.core.arrays import Floats
from hemobench.core.timebase import Timebase

FILTERS = "filters"
"""The key of a recording's metadata under which each filtered channel is described."""
REACH = 10
"""How many periods of the slow rate the filter reaches to either side."""

# As shares of the slow rate. With this reach, Kaiser's formula gives over 60 dB from one to the
# other, and nothing that could alias is let through.
FLAT_TO, _STOPPED_FROM = 0.3, 0.5
_CUTOFF = (FLAT_TO + _STOPPED_FROM) / 2
_KAISER_BETA = 6.2
# A card that divides its timebase may run a little under the rate that it was asked for.
_RATE_SLACK = 1.01
_PIECE_COUNTS, _LEAST_PIECE = 1 << 19, 2 * REACH


def factor_for(device_rate_hz: float, own_rate_hz: float | None) -> int:
    """The greatest whole divisor that leaves the rate that was asked for."""
    if not own_rate_hz:
        return 1
    ratio = device_rate_hz / own_rate_hz
    return max(1, min(round(ratio), math.floor(ratio * _RATE_SLACK)))


def describe_filter(device_rate_hz: float, factor: int) -> dict[str, Any]:
    rate_hz = device_rate_hz / factor
    return {
        "text": (
            f"from {device_rate_hz:.7g} Hz to {rate_hz:.7g} Hz by a Kaiser-windowed sinc without "
            f"delay, flat to {FLAT_TO * rate_hz:.3g} Hz and 60 dB down from "
            f"{_STOPPED_FROM * rate_hz:.3g} Hz"
        ),
        "from_rate_hz": device_rate_hz,
        "factor": factor,
        "taps": 2 * REACH * factor + 1,
        "cutoff_hz": _CUTOFF * rate_hz,
        "kaiser_beta": _KAISER_BETA,
    }


def filters_of(names: Iterable[str], metadata: Mapping[str, Any]) -> dict[str, str]:
    """The filter of each of these channels that has one, in words.

    A user's program may have stored something else under the same key, which is ignored.
    """
    filters = metadata.get(FILTERS)
    found = {name: filters.get(name) for name in names} if isinstance(filters, Mapping) else {}
    return {
        name: each["text"]
        for name, each in found.items()
        if isinstance(each, Mapping) and {"text", "factor"} <= each.keys()
    }


class Decimation:
    """Which of a device's stored samples are kept, and their filtered counts.

    Each unbroken run is given as its first stored sample, its stop, and the device's own index of
    the first. Those are kept whose index is a multiple of `factor`, so that every view of a run
    keeps the same ones. None is kept within a slow period of a run's ends.
    """

    def __init__(self, factor: int, runs: Sequence[tuple[int, int, int]]) -> None:
        self.factor = factor
        firsts, stops, indices = np.array(runs, np.int64).reshape(-1, 3).T
        kept_from = firsts + factor + -indices % factor
        counts = (stops - kept_from) // factor
        self._firsts, self._stops = firsts[counts > 0], stops[counts > 0]
        self._kept_from, self._counts = kept_from[counts > 0], counts[counts > 0]
        self._starts = np.concatenate([[0], np.cumsum(self._counts)])
        self.count = int(self._starts[-1])

    def kept_before(self, sample: int) -> int:
        """The number of the first kept sample at or after one of the device's."""
        return int(np.clip(-((self._kept_from - sample) // self.factor), 0, self._counts).sum())

    def timebase(self, device: Timebase) -> Timebase:
        rate_hz = device.rate_hz / self.factor
        if not self.count:
            return Timebase.uniform(rate_hz, float(device.time_of(0)))
        knots, times_s = [], []
        for start, first, count in zip(self._starts, self._kept_from, self._counts, strict=False):
            last = first + (count - 1) * self.factor
            low, high = np.searchsorted(device.knot_indices, [first, last])
            samples = np.unique([first, *device.knot_indices[low:high], last])
            knots.append(start + (samples - first) / self.factor)
            times_s.append(device.time_of(samples))
        breaks = tuple(self._starts[1:-1].tolist())
        return Timebase(rate_hz, np.concatenate(knots), np.concatenate(times_s), breaks)

    def read(
        self,
        source: Callable[[int, int], NDArray[Any]],
        count_ranges: Sequence[tuple[float, float]],
        first: int,
        stop: int,
    ) -> Floats:
        """Kept samples `first` to `stop`. `source` gives the device's, a row for each range."""
        factor, parts = self.factor, []
        piece = max(_LEAST_PIECE, _PIECE_COUNTS // factor)
        while first < stop:
            run = int(np.searchsorted(self._starts, first, "right")) - 1
            count = int(min(stop, self._starts[run + 1], first + piece) - first)
            centre = int(self._kept_from[run] + (first - self._starts[run]) * factor)
            low, high = centre - REACH * factor, centre + (count + REACH) * factor
            begin, end = max(low, int(self._firsts[run])), min(high, int(self._stops[run]))
            # A run is mirrored at its ends, so that nothing reaches across a gap.
            rows = np.pad(source(begin, end), [(0, 0), (begin - low, high - end)], "reflect")
            wired = zip(rows, count_ranges, strict=True)
            parts.append([_filtered(row, factor, limits) for row, limits in wired])
            first += count
        return np.concatenate(parts, axis=1)


def _filtered(counts: NDArray[Any], factor: int, count_range: tuple[float, float]) -> Floats:
    """`counts` reach `REACH` periods before the first result, and one more after the last."""
    shares = counts.reshape(-1, factor).astype(float) @ _taps(factor).T
    count = len(shares) - 2 * REACH
    result = np.sum([shares[k : k + count, k] for k in range(2 * REACH + 1)], axis=0)
    # The filter would round a clipped top off, and the analyses know clipping by its flatness.
    start = REACH * factor - factor // 2
    periods = counts[start : start + count * factor].reshape(count, factor)
    low, high = count_range
    result[2 * np.count_nonzero(periods <= low, axis=1) >= factor] = low
    result[2 * np.count_nonzero(periods >= high, axis=1) >= factor] = high
    return np.asarray(np.clip(result, low, high))


@lru_cache(maxsize=8)
def _taps(factor: int) -> Floats:
    """A row for each slow period. Zeros fill the last."""
    periods = np.arange(-REACH * factor, REACH * factor + 1) / factor
    taps = np.sinc(2 * _CUTOFF * periods) * np.kaiser(len(periods), _KAISER_BETA)
    return np.pad(taps / taps.sum(), (0, factor - 1)).reshape(-1, factor)
