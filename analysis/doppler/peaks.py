"""Which peaks of an envelope are heartbeats, with or without an ECG."""

import numpy as np
from scipy import fft, ndimage

from hemobench.analysis.beats.shapes import cut
from hemobench.core.arrays import Floats, Integers
from hemobench.core.species import Species

_SMOOTHING_OF_EJECTION = 0.1
# A systolic upstroke, as a share of the tall ones nearby.
_SMALLEST_RISE = 0.3
_SAME_CYCLE = 0.62
_LESSER_WAVE = 0.75
_SECOND_WAVE = 1.3
_GATE_OF_CYCLE = 0.3
# Of two peaks within this share of a cycle, only the taller is a beat.
_CROWDED_OF_CYCLE = 0.4
# The cycle is the first lag with this share of the best likeness, since its multiples repeat too.
_NEARLY_BEST_LIKENESS = 0.6


def find_peaks(flow: Floats, step_s: float, species: Species, least_rise: float) -> Integers:
    """The frame of each systolic peak. A later, lesser wave in the same cycle is passed over."""
    ejection = species.ejection_time_s / step_s
    smooth = ndimage.gaussian_filter1d(np.maximum(flow, 0), _SMOOTHING_OF_EJECTION * ejection)
    back = max(2, round(0.8 * ejection))
    rise = smooth - ndimage.minimum_filter1d(smooth, back, origin=(back - 1) // 2)
    tallest = ndimage.maximum_filter1d(smooth, round(species.refractory_s / step_s) | 1)
    is_top = (smooth == tallest) & (np.diff(smooth, prepend=np.inf) > 0)
    longest = round(species.longest_cycle_s / step_s)
    usual = ndimage.maximum_filter1d(rise, longest)[:: max(1, longest // 4)]
    peaks = np.flatnonzero(is_top & (rise > least_rise))
    nearby = ndimage.median_filter(usual, 13, mode="reflect")[peaks // max(1, longest // 4)]
    peaks = peaks[rise[peaks] > _SMALLEST_RISE * nearby]

    cycle = cycle_frames(smooth, step_s, species)
    heights = smooth[peaks]
    after = peaks[:, None] - peaks
    apart = np.abs(after)
    # An irregular rhythm hides its cycle, but a second wave still comes as the ejection ends.
    is_near = (apart < _SAME_CYCLE * cycle) | ((after > 0) & (after < _SECOND_WAVE * ejection))
    lesser = is_near & (heights[:, None] < _LESSER_WAVE * heights)
    crowded = apart < max(_CROWDED_OF_CYCLE * cycle, species.refractory_s / step_s)
    return np.extract(~(lesser | (crowded & (heights[:, None] < heights))).any(axis=1), peaks)


def gated_peaks(flow: Floats, step_s: float, species: Species, qrs: Floats) -> Integers:
    """The frame of the peak that follows each QRS onset, which is given in frames."""
    ejection = species.ejection_time_s / step_s
    smooth = ndimage.gaussian_filter1d(flow, _SMOOTHING_OF_EJECTION * ejection / 2)
    cycle = np.median(np.diff(qrs)) if len(qrs) > 1 else species.typical_cycle_s / step_s
    reach = max(2, round(min(cycle, 3 * ejection)))
    starts = np.rint(qrs).astype(np.intp)
    delay = np.argmax(np.median(cut(smooth, starts, 0, reach), axis=0))
    gate = max(1, round(_GATE_OF_CYCLE * reach))
    peaks = starts + delay - gate + np.argmax(cut(smooth, starts + delay, gate, gate), axis=1)
    return np.asarray(np.clip(peaks, 0, len(flow) - 1))


def cycle_frames(smooth: Floats, step_s: float, species: Species) -> float:
    """The first lag at which the envelope resembles itself nearly as well as at any."""
    size = fft.next_fast_len(2 * len(smooth), real=True)
    likeness = fft.irfft(np.abs(fft.rfft(smooth - smooth.mean(), size)) ** 2, size)
    shortest = max(1, int(species.shortest_cycle_s / step_s))
    lags = np.arange(shortest, min(int(species.longest_cycle_s / step_s), len(smooth) - 1))
    lags = lags[(likeness[lags] > likeness[lags - 1]) & (likeness[lags] >= likeness[lags + 1])]
    if not len(lags) or likeness[lags].max() <= 0:
        return float(shortest)
    return float(lags[np.argmax(likeness[lags] >= _NEARLY_BEST_LIKENESS * likeness[lags].max())])
