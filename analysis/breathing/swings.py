"""The rhythm of a trace that swings once in each breath, and the time of each swing."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve, find_peaks, periodogram

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.core.arrays import Floats

# A rhythm shows only once it has come round this often.
_FEWEST_CYCLES = 3
# In so few cycles, noise has lines that stand out twice as far as they do in many.
_FEW_CYCLES = 6
# Breathing varies its rate by about this share without any change in the subject.
_SPREAD = 0.1
# Either side of a line, short of its harmonics and of half its frequency.
_BELOW, _ABOVE = (0.3, 0.75), (1.3, 1.8)
# Short gasps have harmonics as strong as the rhythm itself, or a little stronger.
_FUNDAMENTAL_SHARE = 0.4
_PADDING = 4


@dataclass(frozen=True)
class Rhythm:
    frequency_hz: float
    clarity: float
    """The power at its frequency over that on the higher side, marked down for few cycles."""


@dataclass(frozen=True)
class Lines:
    """A trace's spectrum."""

    frequencies_hz: Floats
    power: Floats
    resolution_hz: float

    def near(self, frequency_hz: float, reach_hz: float) -> float:
        """The mean power."""
        reach_hz = max(reach_hz, self.resolution_hz / 2)
        inside = self._within(frequency_hz - reach_hz, frequency_hz + reach_hz)
        return float(inside.mean()) if len(inside) else 0.0

    def rhythm(self, low_hz: float, high_hz: float, top_hz: float) -> Rhythm | None:
        """The line that stands out most. Above `top_hz` the spectrum says nothing of the noise."""
        low_hz = max(low_hz, _FEWEST_CYCLES * self.resolution_hz)
        peaks = find_peaks(self.power)[0]
        peaks = peaks[
            (self.frequencies_hz[peaks] >= low_hz) & (self.frequencies_hz[peaks] <= high_hz)
        ]
        if not len(peaks):
            return None
        # Weighted by frequency, the slow drifts of any subject do not outweigh the breathing.
        strengths = self.power[peaks] * self.frequencies_hz[peaks]
        best = peaks[strengths.argmax()]
        for part in (4, 3, 2):
            lower = peaks[np.abs(peaks * part / best - 1) < _SPREAD / 2]
            lower = lower[self.power[lower] > _FUNDAMENTAL_SHARE * self.power[best]]
            if len(lower):
                found = self._at(lower[self.power[lower].argmax()], top_hz)
                if found.clarity > self._at(best, top_hz).clarity / 3:
                    return found
        return self._at(best, top_hz)

    def _at(self, peak: int, top_hz: float) -> Rhythm:
        hz = float(self.frequencies_hz[peak])
        sides = [self._within(a * hz, min(b * hz, top_hz)) for a, b in (_BELOW, _ABOVE)]
        noise = max(float(np.median(side)) for side in sides if len(side))
        luck = 1 + (_FEW_CYCLES * self.resolution_hz / hz) ** 2
        return Rhythm(hz, self.near(hz, _SPREAD * hz) / max(noise * luck, 1e-300))

    def _within(self, low_hz: float, high_hz: float) -> Floats:
        first, stop = np.searchsorted(self.frequencies_hz, [low_hz, high_hz])
        return self.power[first:stop]


def lines_of(samples: Floats, rate_hz: float) -> Lines:
    size = _PADDING * 2 ** int(np.ceil(np.log2(len(samples))))
    frequencies_hz, power = periodogram(samples, rate_hz, "hann", size, "linear")
    return Lines(frequencies_hz, power, rate_hz / len(samples))


def swings(
    samples: Floats, cycle: float, smoothing: float, least_depth: float
) -> tuple[Floats, Floats]:
    """Where each swing is half-way up, in samples, and its depth.

    `cycle` is in samples, `smoothing` in cycles, and `least_depth` is a share of the deep swings.
    """
    wave = filtered(samples, gaussian(round(smoothing * cycle, 1)))
    kernel = gaussian(round(cycle / 2))
    wave = wave - fftconvolve(np.pad(wave, len(kernel) // 2, "reflect"), kernel, "valid")
    peaks, found = find_peaks(wave, prominence=0, wlen=max(3, round(4 * cycle)))
    if not len(peaks):
        return np.empty(0), np.empty(0)
    depths = found["prominences"]
    # The median of as many of the deepest as there should be breaths.
    usual = np.median(np.sort(depths)[-max(1, int(len(wave) / cycle)) :])
    peaks, depths = (each[depths > least_depth * usual] for each in (peaks, depths))
    places = np.full(len(peaks), np.nan)
    for k, (since, peak) in enumerate(zip(np.append(0, peaks[:-1]), peaks, strict=True)):
        rise = wave[max(since, peak - round(cycle)) : peak + 1]
        half = (rise.min() + rise[-1]) / 2
        # A rise that began before the trace did has no known foot.
        if peak + 1 > len(rise) or rise.argmin() > 0:
            below = np.flatnonzero(rise < half)
            if len(below):
                last = below[-1]
                places[k] = (
                    peak + 1 - len(rise) + np.interp(half, rise[last : last + 2], [last, last + 1])
                )
    return places[np.isfinite(places)], depths[np.isfinite(places)]
