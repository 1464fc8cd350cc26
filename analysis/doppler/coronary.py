"""The two phases of a coronary artery's flow, most of which passes in diastole."""

import numpy as np
from scipy import ndimage

from hemobench.analysis.doppler.pulses import Pulses, shortening
from hemobench.analysis.doppler.rows import sample, spread
from hemobench.core.arrays import Floats
from hemobench.core.species import Species

# Lengths are shares of the expected ejection.
_SMOOTHING = 0.03
# After the start of the QRS, a systolic wave has peaked by the first, and is over by the second.
_LATEST_SYSTOLIC_PEAK, _END_OF_SYSTOLE = 0.95, 1.25
# The flow dips as the ventricle starts to squeeze, this long before the diastolic wave.
_DIP_BEFORE_WAVE = (1.4, 0.55)
_CLEAR_OF_WAVE = 0.08
_POINTS = 64

UNGATED = (
    "Without an ECG, the tallest wave of each beat was taken as diastolic, as it is in the left "
    "coronary arteries. Give --ecg to be sure."
)
SYSTOLIC = (
    "The flow is faster in systole than in diastole. That can be so in the right coronary artery, "
    "but the probe may be on another vessel."
)


def phase_peaks(
    pulses: Pulses, onsets: Floats, qrs: Floats | None, step_s: float, species: Species
) -> tuple[Floats, Floats]:
    """The diastolic and the systolic peak between each two `onsets` of a beat's tallest wave.

    `qrs` has the frame of the QRS onset before each of those waves.
    """
    first, last, tallest = onsets[:-1], onsets[1:], pulses.marks.height[:-1]
    cycle_s = float(np.median(last - first)) * step_s
    ejection = species.ejection_time_s * shortening(cycle_s, species) / step_s
    flow = ndimage.gaussian_filter1d(pulses.flow, max(0.8, _SMOOTHING * ejection))

    def between(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        frames = spread(np.minimum(starts, ends), ends, _POINTS)
        return frames, np.interp(frames, np.arange(len(flow)), flow)

    earliest, latest = (last - share * ejection for share in _DIP_BEFORE_WAVE)
    frames, values = between(np.fmax(earliest, pulses.marks.peak[:-1]), latest)
    dip = sample(frames, values.argmin(axis=1)[:, None].astype(float))[:, 0]
    ends = last - _CLEAR_OF_WAVE * ejection
    systolic = between(dip, ends)[1].max(axis=1)
    if qrs is None:
        return tallest, systolic
    is_systolic = pulses.marks.peak[:-1] - qrs[:-1] < _LATEST_SYSTOLIC_PEAK * ejection
    later = between(qrs[:-1] + _END_OF_SYSTOLE * ejection, qrs[1:])[1].max(axis=1)
    return np.where(is_systolic, later, tallest), np.where(is_systolic, tallest, systolic)
