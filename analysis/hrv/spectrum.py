"""The normal intervals as evenly sampled stretches, their trend, and the power in each band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solveh_banded
from scipy.signal import periodogram

from hemobench.analysis.hrv.intervals import Intervals
from hemobench.core.arrays import Floats, Integers

# The spline bridges a hole of up to this many cycles, which two premature beats in a row leave
# with room to spare. Over a longer one it would make up a swing.
_LONGEST_HOLE_CYCLES = 5
# A window with more than this share of its time bridged has lost much of its quick changes.
_MOST_BRIDGED = 0.2
_FEWEST_FOR_SPLINE = 4


@dataclass(frozen=True)
class Spectrum:
    frequencies_hz: Floats
    densities_s2_hz: Floats
    """A row for each band, from the windows that are long enough for it. NaN if none is."""
    longest_s: float
    """The longest window."""

    def power_s2(self, band: int, low_hz: float, high_hz: float) -> float | None:
        """A bin on the band's edge counts by the share of it that lies inside."""
        step_hz = self.frequencies_hz[1]
        edges_hz = np.append(self.frequencies_hz - step_hz / 2, np.inf)
        power = float(self.densities_s2_hz[band] @ np.diff(np.clip(edges_hz, low_hz, high_hz)))
        return power if np.isfinite(power) else None

    def joined(self, edges_hz: Sequence[float]) -> Floats:
        """One density, in which each band has its own part."""
        bands = np.searchsorted(edges_hz[:2], self.frequencies_hz, "right")
        return np.asarray(np.choose(bands, self.densities_s2_hz))


def stretches(intervals: Intervals) -> list[Integers]:
    """The indices of the used intervals, parted at each gap and each long hole."""
    used = np.flatnonzero(intervals.used)
    if not len(used):
        return []
    cycle_s = float(np.median(intervals.lengths_s[used]))
    lasts_s, nexts_s = intervals.ends_s[used[:-1]], intervals.starts_s[used[1:]]
    is_parted = nexts_s - lasts_s > _LONGEST_HOLE_CYCLES * cycle_s
    # Only where a length is unknown, or an interval is lacking, may samples be missing.
    unsure = np.cumsum(np.isnan(intervals.lengths_s) | np.append(False, ~intervals.joined))
    for hole in np.flatnonzero((np.diff(unsure[used]) > 0) & ~is_parted):
        around = intervals.signal.between(lasts_s[hole], intervals.ends_s[used[hole + 1]] + 1e-6)
        is_parted[hole] = len(around.stretches()) != 1 or not np.isfinite(around.samples).all()
    return np.split(used, np.flatnonzero(is_parted) + 1)


def resampled(
    ends_s: Floats, lengths_s: Floats, rate_hz: float, smoothness: float | None
) -> tuple[Floats, Floats] | None:
    """Even times and the intervals at them, less any trend. None for too few."""
    times_s = np.arange(ends_s[0], ends_s[-1], 1 / rate_hz)
    if min(len(ends_s), len(times_s)) < _FEWEST_FOR_SPLINE:
        return None
    even_s = CubicSpline(ends_s, lengths_s - lengths_s.mean())(times_s)
    return times_s, even_s - _trend(even_s, smoothness) if smoothness else even_s


def _trend(values: Floats, smoothness: float) -> Floats:
    """Smoothness priors (Tarvainen et al. 2002): least squares with a penalty on curvature."""
    ones = np.ones(len(values) - 2)
    diagonals = np.zeros((3, len(values)))
    diagonals[0, 2:] = ones
    diagonals[1, 1:] = np.convolve(ones, [-2, -2])
    diagonals[2] = np.convolve(ones, [1, 4, 1])
    diagonals *= smoothness**2
    diagonals[2] += 1
    return np.asarray(solveh_banded(diagonals, values))


def windows(
    times_s: Floats, even_s: Floats, ends_s: Floats, lengths_s: Floats, size: int
) -> Iterator[Floats]:
    """Of `size` samples, each half over the last. A shorter stretch is one window."""
    size = min(size, len(even_s))
    known_s = np.interp(times_s, ends_s, np.cumsum(lengths_s))
    for first in range(0, len(even_s) - size + 1, size // 2):
        last = first + size - 1
        if known_s[last] - known_s[first] >= (1 - _MOST_BRIDGED) * (times_s[last] - times_s[first]):
            yield even_s[first : last + 1]


def welch(
    pieces: Sequence[Floats], rate_hz: float, size: int, needed_s: Sequence[float]
) -> Spectrum:
    """Each band uses only the pieces that last its `needed_s`, weighted by their lengths."""
    frequencies_hz = np.fft.rfftfreq(size, 1 / rate_hz)
    totals, weights = np.zeros((len(needed_s), len(frequencies_hz))), np.zeros((len(needed_s), 1))
    for piece in pieces:
        counts = len(piece) * (len(piece) >= np.round(np.array(needed_s) * rate_hz))[:, None]
        if counts.any():
            totals += counts * periodogram(piece, rate_hz, "hann", size, "linear")[1]
            weights += counts
    densities = np.divide(totals, weights, out=np.full_like(totals, np.nan), where=weights > 0)
    return Spectrum(frequencies_hz, densities, max(map(len, pieces), default=0) / rate_hz)
