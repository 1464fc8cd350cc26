"""Venous, atrial and wedge pressures, whose small waves are no pulse but whose mean counts."""

import numpy as np

from hemobench.analysis.beats.filters import filtered, filtered_rows, gaussian
from hemobench.analysis.beats.shapes import cut, middle
from hemobench.analysis.edits import is_rejected
from hemobench.analysis.pressure.wave import Wave, waves
from hemobench.core.arrays import Floats, Integers
from hemobench.core.signal import Signal
from hemobench.core.species import Species

# From a vein during a breath in to the wedge of a failing heart. All mammals are much alike.
_VENOUS_MMHG = (-5.0, 30.0)
# The waves of a vein are smaller than this, and most pulses are larger.
_LARGEST_WAVE_MMHG = 15.0
# Larger waves are a damped pulse or a leaking valve's, and there is one to a beat.
LARGEST_A_WAVE_MMHG = 7.0
# In typical cycles: two waves to a beat come faster than this, unless the heart is very slow.
_FAST = 0.75
# In an even rhythm, an interval usually differs from the one before by less than this share.
_EVEN = 0.1
# An artery's pulse rises at least this many times as fast as it falls, however small it is.
_LOPSIDED = 1.4
# An open or unplugged line drifts by less than this in a few seconds, once its noise is smoothed.
_LEAST_SWING_MMHG = 1.0
# Waves and a breath together move a vein by less than this.
_LARGEST_SWING_MMHG = 25.0
# In typical cycles: about one breath.
_STRETCH_CYCLES = 5
_FEWEST_UPSTROKES = 3


def is_venous(wave: Wave, upstrokes: Integers) -> bool:
    """Whether the waves are small and low, and fall about as fast as they rise."""
    reach = round(wave.ejection)
    low, high = _VENOUS_MMHG
    level = middle(wave.samples[upstrokes])
    if not low < level < high or _height(wave, upstrokes) > _LARGEST_WAVE_MMHG:
        return False
    rises = cut(wave.rise, upstrokes, reach, reach)
    return bool(middle(rises.max(axis=1) + _LOPSIDED * rises.min(axis=1)) < 0)


def is_ambiguous(wave: Wave, upstrokes: Integers) -> bool:
    """Whether venous beats may be single a and v waves, which come fast or unevenly."""
    if len(upstrokes) < _FEWEST_UPSTROKES or _height(wave, upstrokes) > LARGEST_A_WAVE_MMHG:
        return False
    cycle_s = middle(np.diff(upstrokes)) / wave.rate_hz
    return not is_even(upstrokes) or bool(cycle_s < _FAST * wave.species.typical_cycle_s)


def is_even(places: Integers) -> bool:
    return bool(middle(np.abs(np.diff(np.log(np.diff(places))))) < _EVEN)


def _height(wave: Wave, upstrokes: Integers) -> float:
    reach = round(wave.ejection)
    rows = cut(wave.samples, upstrokes, reach, reach)
    smooth = filtered_rows(rows, gaussian(wave.ejection / 20))
    return float(middle(np.ptp(smooth, axis=1)))


def venous_mean(pressure_mmhg: Signal, species: Species) -> float | None:
    """The mean of a trace that mostly looks venous, without its flushes and flat lines."""
    means = np.concatenate([[], *map(_stretch_means, waves(pressure_mmhg, species))])
    known = means[np.isfinite(means)]
    return float(known.mean()) if 2 * len(known) > len(means) else None


def _stretch_means(wave: Wave) -> Floats:
    """The mean of each few seconds that the window owns. NaN where they do not look venous."""
    smooth = filtered(wave.samples, gaussian(wave.ejection / 8))
    smooth[wave.trace.missing] = np.nan
    times_s = wave.trace.time_of(np.arange(len(smooth)))
    wanted = wave.trace.window.owns(times_s) & ~is_rejected(wave.trace.window.signal, times_s)
    smooth = smooth[wanted]
    count = round(len(smooth) / (_STRETCH_CYCLES * wave.species.typical_cycle_s * wave.rate_hz))
    if not count:
        return np.empty(0)
    rows = smooth[: len(smooth) // count * count].reshape(count, -1)
    means, swings, (low, high) = rows.mean(axis=1), np.ptp(rows, axis=1), _VENOUS_MMHG
    venous = (swings > _LEAST_SWING_MMHG) & (swings < _LARGEST_SWING_MMHG)
    venous &= (means > low) & (means < high)
    return np.where(venous, means, np.nan)
