"""Finding flushes, a stopcock turned to air, and a finger cuff's calibrations."""

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.shapes import cut, running_median
from hemobench.analysis.beats.traces import runs, spans, touches
from hemobench.analysis.pressure.wave import Wave
from hemobench.core.arrays import Booleans, Floats, Integers

_NEIGHBOURS = 10
# The pressure is held when it moves by less than this share of a pulse.
_STILL = 0.025
# A hold this many pulses above or below the feet around it is no diastole.
_OFF_DIASTOLE = 0.3
# A rest that comes in this share of the cycles, and in this many, is part of the waveform.
_RECURRING, _FEWEST_RECURRING = 0.75, 3
# A short flush is never still. It lies this many pulses above the usual peak, for this many
# ejection times, and it ends this many times as steeply as a beat falls.
_FLUSH_HEIGHT, _FLUSH_LENGTH, _FLUSH_FALL = 0.3, 0.25, 2.5
# From this many pulses above the usual peak, it may end gently, as it does in a damped line.
_PLAIN_FLUSH_HEIGHT = 2.0
# A ventricle's pulse is too large for that rule, so these heights above the usual peak also count:
# the first if it lasts longer than a systole, and otherwise the second. A beat against a clamped
# aorta stays under the second.
_LONG_FLUSH_MMHG, _SHORT_FLUSH_MMHG = 40.0, 100.0
# A flush bag is at 300 mmHg. No heart holds this pressure for this many ejection times, and then
# drops a third of it at once.
_BAG_MMHG, _BAG_LENGTH = 220.0, 2.0
# In ejection times.
_LONGEST_SYSTOLE = 1.6
# In a fast heart, systole is at most this share of the cycle.
_SYSTOLE_OF_CYCLE = 0.7
# A heart rests for under a cycle, so stillness for this many cycles is a hold at any pressure.
_LASTING_CYCLES = 1.5


def find_holds(wave: Wave, upstrokes: Integers, clipped: Integers) -> Booleans:
    """Where the pressure is held: by a flush, a stopcock turned to air, or a cuff's calibration.

    A ventricle or a slow heart rests too, but at the diastolic pressure and for under a cycle.
    So does a beat whose top is `clipped`.
    """
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    samples = filtered(wave.samples, gaussian(wave.ejection / 30))
    reach = round(wave.ejection / 2)
    rows = cut(samples, upstrokes, reach, reach)
    indices = np.arange(len(samples))
    pulse = np.interp(indices, upstrokes, running_median(np.ptp(rows, axis=1), _NEIGHBOURS))
    width = 2 * round(0.4 * wave.ejection) + 1
    still = maximum_filter1d(samples, width) - minimum_filter1d(samples, width) < _STILL * pulse
    still[: width // 2] = still[-(width // 2) :] = False
    firsts, stops = runs(still)
    middles = (firsts + stops) // 2
    feet = np.interp(middles, upstrokes, running_median(rows.min(axis=1), 3))
    cycle = np.median(np.diff(upstrokes)) if len(upstrokes) > 1 else np.inf
    longest = wave.species.longest_cycle_s * wave.rate_hz
    off = np.abs(samples[middles] - feet) > _OFF_DIASTOLE * pulse[middles]
    # The flat top of a ventricle's pressure ends with its ejection.
    owners = np.maximum(np.searchsorted(upstrokes, firsts) - 1, 0)
    since = stops + width // 2 - upstrokes[owners]
    longest_systole = min(_LONGEST_SYSTOLE * wave.ejection, _SYSTOLE_OF_CYCLE * cycle)
    systole = (since > 0) & (since < longest_systole)
    tops = np.interp(middles, upstrokes, running_median(rows.max(axis=1), _NEIGHBOURS))
    usual_top = samples[middles] - tops < _FLUSH_HEIGHT * pulse[middles]
    systole |= usual_top & touches(clipped, middles, middles)
    lasting = stops - firsts + width > min(_LASTING_CYCLES * cycle, longest)
    held = np.zeros(len(samples), bool)
    recurring = len(np.unique(owners[off])) >= max(_FEWEST_RECURRING, _RECURRING * len(upstrokes))
    kept = lasting if recurring else lasting | (off & ~systole)
    for first, stop in zip(firsts[kept], stops[kept], strict=True):
        held[first - width // 2 : stop + width // 2] = True
    return held


def find_short_flushes(wave: Wave, upstrokes: Integers) -> Booleans:
    """Where the pressure is driven far above the beats around it, and then let go."""
    flushed = _at_bag_pressure(wave)
    reach = round(wave.ejection)
    rows = cut(wave.samples, upstrokes, reach, reach)
    top, pulse = _of_stronger(rows.max(axis=1)), _of_stronger(np.ptp(rows, axis=1))
    fall = _of_stronger(-np.minimum.reduceat(wave.rise, upstrokes))
    lengths = np.diff([0, *upstrokes[1:], len(flushed)])
    firsts, stops = runs(wave.samples > np.repeat(top + _FLUSH_HEIGHT * pulse, lengths))
    long = stops - firsts >= _FLUSH_LENGTH * wave.ejection
    for first, stop in zip(firsts[long], stops[long], strict=True):
        beat = max(np.searchsorted(upstrokes, first) - 1, 0)
        ending = wave.rise[max(first, stop - reach // 2) : stop + reach // 2].min()
        above_mmhg = np.median(wave.samples[first:stop]) - top[beat]
        outlasting = stop - first > _LONGEST_SYSTOLE * wave.ejection
        limit_mmhg = _LONG_FLUSH_MMHG if outlasting else _SHORT_FLUSH_MMHG
        plain = above_mmhg > min(_PLAIN_FLUSH_HEIGHT * pulse[beat], limit_mmhg)
        flushed[first:stop] |= plain or -ending > _FLUSH_FALL * fall[beat]
    return flushed


def _at_bag_pressure(wave: Wave) -> Booleans:
    """Where the pressure stays near that of a flush bag, and then drops.

    This needs no beats to compare with, so it also works in a span that is mostly flushed.
    """
    flushed = np.zeros(len(wave.samples), bool)
    for first, stop in spans(wave.samples > _BAG_MMHG):
        after = wave.samples[stop : stop + round(wave.ejection / 2)]
        if stop - first > _BAG_LENGTH * wave.ejection and (after < _BAG_MMHG * 2 / 3).any():
            flushed[first:stop] = True
    return flushed


def _of_stronger(values: Floats) -> Floats:
    """The usual value around each beat. In bigeminy, that of the stronger beats."""
    if len(values) <= _NEIGHBOURS:
        return running_median(values, _NEIGHBOURS)
    each = np.arange(len(values))
    even, odd = (
        np.interp(each, each[first::2], running_median(values[first::2], _NEIGHBOURS))
        for first in (0, 1)
    )
    return np.asarray(np.maximum(even, odd))
