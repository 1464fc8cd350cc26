"""Finding mains hum in a trace, and telling it from the harmonics of the heart rate."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hemobench.analysis.beats.filters import decimated, filtered, gaussian
from hemobench.analysis.beats.selection import local_maxima
from hemobench.analysis.beats.shapes import middle, vertex
from hemobench.core.arrays import Booleans, Floats

MAINS_HZ = (50.0, 60.0)
HARMONICS = 5
# Hum below this share of the signal's swing moves no landmark.
MIN_SHARE = 0.003

# Under a wrong sample rate the mains shows anywhere in this band.
_LOWEST_HZ, _HIGHEST_HZ = 45.0, 65.0
# The mains wanders, and its harmonics wander further than a line is wide.
_NEAR_MAINS_HZ = np.add.outer(MAINS_HZ, (0, -0.1, 0.1, -0.2, 0.2)).ravel()
# A probe of this length parts hum from a harmonic of the heart that is 1 Hz away.
_PROBE_S, _SHORTEST_PROBE_S = 3.0, 0.5
_PROBES = 3
# Decimation to this rate keeps the highest harmonic.
_ENOUGH_HZ = 1500.0
# Smoothing over this long leaves the P and T waves and the baseline, and no hum.
_SLOW_S = 0.008
# A line must be this many times as high as the spectrum beside it. Noise stays under that.
_MIN_PROMINENCE = 3.0
# The shape of a beat can favour one harmonic over the others, but not by this much.
_SURE_PROMINENCE = 12.0
# The cycles of hearts whose harmonics lie far enough apart to pass for hum.
_QUICK_CYCLES_S = (0.06, 0.25)
# A trace with a heart correlates this well with itself one cycle on.
_REPEATING = 0.3
# The jitter of a steady heart shifts a harmonic by less than this many turns a beat.
_IN_STEP_TURNS = 0.08
_BESIDE_HZ = np.array([-4.0, -3.0, -2.0, 2.0, 3.0, 4.0])
# Which harmonic of a heart a line in the band can be: a mouse's third, up to those of a heart so
# slow that its lines merge.
_HEART_HARMONICS = np.arange(3, 41)
# Hum is among this many of the tallest lines in the band, which holds few of a quick heart's.
_TALLEST_LINES = 5
# As a share of the sample rate: just under half, the highest frequency that samples can hold.
_HIGHEST_TONE = 0.49


@dataclass(frozen=True)
class Hum:
    """`tones_hz` are the harmonics that stand out. `swing` is the signal's usual range."""

    frequency_hz: float
    tones_hz: Floats
    swing: float


@dataclass(frozen=True)
class _Spectrum:
    amplitudes: Floats
    bin_hz: float
    line_hz: float
    """How far a pure tone spreads to either side."""

    def at(self, frequencies_hz: Floats) -> Floats:
        bins = np.rint(frequencies_hz / self.bin_hz).astype(int)
        return np.asarray(self.amplitudes.take(bins, mode="clip"))

    def over_harmonics(self, lines_hz: Floats) -> Floats:
        """How many times as high each line is as the harmonics that a heart would put beside it.

        The kth harmonic has others at 1/k and 2/k of its frequency to either side, for some k.
        """
        harmonics = _HEART_HARMONICS[self.line_hz <= _LOWEST_HZ / _HEART_HARMONICS]
        others_hz = lines_hz[:, None, None] * (1 + np.array([-2, -1, 1, 2]) / harmonics[:, None])
        return np.asarray(self.at(lines_hz) / (middle(self.at(others_hz)).max(axis=1) + 1e-20))


def find_hum(samples: Floats, rate_hz: float) -> Hum | None:
    """The strongest hum. Only at 50 or 60 Hz are its harmonics believed without the fundamental."""
    length = min(round(_PROBE_S * rate_hz), len(samples))
    if length < _SHORTEST_PROBE_S * rate_hz or rate_hz < 2 * _LOWEST_HZ:
        return None
    rows = samples[: len(samples) // length * length].reshape(-1, length)
    rows = rows[:: -(-len(rows) // _PROBES)]
    swing = float(middle(rows.max(axis=1) - rows.min(axis=1)))
    step = max(1, int(rate_hz / _ENOUGH_HZ))
    rows = decimated(rows[:, : length // step * step].ravel(), step).reshape(len(rows), -1)
    rows = rows - filtered(rows.ravel(), gaussian(_SLOW_S * rate_hz / step)).reshape(rows.shape)
    # The complexes are clipped off, since their own spectrum can hide the hum.
    limit = 2 * middle(np.abs(rows))[:, None]
    spectrum = _spectrum(np.minimum(np.maximum(rows, -limit), limit), rate_hz / step)
    if spectrum.amplitudes[round(_LOWEST_HZ / spectrum.bin_hz) - 1 :].max() < MIN_SHARE * swing:
        return None

    lone_hz = _lone_line_hz(spectrum, rows, rate_hz / step)
    tones_hz = np.outer([*lone_hz, *_NEAR_MAINS_HZ], np.arange(1.0, HARMONICS + 1))
    heights = spectrum.at(tones_hz)
    beside_hz = _BESIDE_HZ * max(1.0, spectrum.line_hz / 2)
    present = heights > _MIN_PROMINENCE * middle(spectrum.at(tones_hz[..., None] + beside_hz))
    present[: len(lone_hz), 0] = True
    present &= (heights > MIN_SHARE * swing) & (tones_hz < _HIGHEST_TONE * rate_hz)
    # A harmonic of the heart can fall on one of the mains.
    weak = present.copy()
    weak[: len(lone_hz), 0] = False
    weak[weak] = spectrum.over_harmonics(tones_hz[weak]) < _MIN_PROMINENCE
    if weak.any():
        present[weak] = ~_keeps_step_with_heart(tones_hz[weak], rows, rate_hz / step)
    present[: len(lone_hz)] &= present[: len(lone_hz), :1]
    if not present.any():
        return None
    best = int((heights * present).max(axis=1).argmax())
    return Hum(float(tones_hz[best, 0]), tones_hz[best][present[best]], swing)


def _spectrum(rows: Floats, rate_hz: float) -> _Spectrum:
    length = rows.shape[1]
    size = 1 << (3 * length // 2).bit_length()
    amplitudes = np.abs(np.fft.rfft(rows * _taper(length), size)).mean(axis=0)
    return _Spectrum(amplitudes, rate_hz / size, 2 * rate_hz / length)


@lru_cache(2)
def _taper(length: int) -> Floats:
    """Scaled so that a tone's line is as high as its amplitude."""
    return np.asarray(np.hanning(length) * 4 / length, np.float32)


def _lone_line_hz(clipped: _Spectrum, rows: Floats, rate_hz: float) -> list[float]:
    """The highest line in the band that is no harmonic of a heart, if there is one."""
    amplitudes = clipped.amplitudes
    first, last = round(_LOWEST_HZ / clipped.bin_hz), round(_HIGHEST_HZ / clipped.bin_hz)
    bins = first - 2 + local_maxima(amplitudes[first - 2 : last + 3])
    bins = bins[amplitudes[bins].argsort()[-_TALLEST_LINES:]]
    lines_hz = vertex(amplitudes, bins) * clipped.bin_hz
    prominence = clipped.over_harmonics(lines_hz)
    lone = prominence > _MIN_PROMINENCE
    if (doubtful := lone & (prominence < _SURE_PROMINENCE)).any():
        lone[doubtful] = ~_keeps_step_with_heart(lines_hz[doubtful], rows, rate_hz)
    return [float(lines_hz[lone][amplitudes[bins[lone]].argmax()])] if lone.any() else []


def _keeps_step_with_heart(lines_hz: Floats, rows: Floats, rate_hz: float) -> Booleans:
    """Whether the trace below the band repeats itself after a whole number of each line's turns."""
    spectrum = _spectrum(rows, rate_hz)
    power = spectrum.amplitudes**2
    power[round((_LOWEST_HZ - spectrum.line_hz) / spectrum.bin_hz) :] = 0
    likeness = np.fft.irfft(power)
    first, stop = (round(cycle_s * rate_hz) for cycle_s in _QUICK_CYCLES_S)
    lag = first + likeness[first:stop].argmax(axis=0, keepdims=True)
    turns = lines_hz * vertex(likeness, lag) / rate_hz
    repeats = (likeness[lag] > _REPEATING * likeness[0]) & (first < lag) & (lag < stop - 1)
    return np.asarray(repeats & (np.abs(turns - np.rint(turns)) < _IN_STEP_TURNS))
