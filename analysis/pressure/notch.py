"""The dicrotic notch, at which an artery's ejection ends."""

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.shapes import cut, mostly, running_median, values_at, vertex
from hemobench.analysis.beats.spans import highest_in
from hemobench.analysis.pressure.cycles import Cycles
from hemobench.analysis.pressure.venous import LARGEST_A_WAVE_MMHG
from hemobench.analysis.pressure.wave import Wave
from hemobench.core.arrays import Floats, Integers
from hemobench.core.sites import VENTRICLES

# In ejection times. This keeps an incisura, and takes out most of a catheter's ringing.
_SMOOTHING = 1 / 20
_SAMPLES_PER_EJECTION = 30
# Where a notch is sought, in the ejection times that are usual at the heart's rate, and how late
# in the cycle.
_EARLIEST, _LATEST, _LATEST_IN_CYCLE = 0.55, 1.5, 0.75
# In ejection times: the wave rises fastest this soon after the notch, and falls away by then.
_RISE, _WAVE = 0.4, 0.8
# Shares of the fall's slope before the notch: how much of it the wave must take away, and how much
# must then come back. A decay that only flattens has no notch.
_CHECKED, _RESUMED = 0.6, 0.08
# A ventricle's pressure also turns, at its floor: near zero, and under this share of the pulse.
_FLOOR, _NEAR_ZERO = 0.15, 0.25
# In ejection times: how far from that of the beats around a notch may lie.
_ASTRAY, _NEIGHBOURS = 0.12, 5


def find_notches(wave: Wave, cycles: Cycles, *, venous: bool) -> Floats:
    """A fractional index for each cycle, or NaN. A healthy pulmonary artery may look `venous`."""
    if wave.trace.window.signal.site in VENTRICLES:
        return cycles.starts * np.nan
    step = max(1, int(wave.ejection / _SAMPLES_PER_EJECTION))
    ejection = wave.ejection / step
    slope = filtered(wave.quiet, gaussian(wave.ejection * _SMOOTHING, order=1))[::step]
    bend = np.gradient(slope)
    turns = _sharpest_turns(wave, cycles, bend, step)

    before = cut(slope, turns, round(_RISE * ejection), 0).min(axis=1)
    after = cut(slope, turns, 0, round(_WAVE * ejection))
    offsets, each = np.arange(after.shape[1]), np.arange(len(turns))
    in_cycle = turns[:, None] + offsets < (cycles.ends / step - 2 * _SMOOTHING * ejection)[:, None]
    crests = np.where(in_cycle & (offsets <= _RISE * ejection + 1), after, -np.inf).argmax(axis=1)
    highest = after[each, crests]
    resumed = np.where(in_cycle & (offsets >= crests[:, None]), after, np.inf).min(axis=1)
    found = (before < 0) & (highest > (1 - _CHECKED) * before)
    found &= highest - resumed > -_RESUMED * before

    # The lowest point if the pressure rises again, and else the sharpest bend.
    around = cut(slope, turns + crests, round(_WAVE * ejection), 0)[:, ::-1]
    back = np.maximum((around <= 0).argmax(axis=1), 1)
    above, below = around[each, back - 1], around[each, back]
    share = np.divide(below, below - above, out=0 * below, where=above > below)
    smoothed, reach = step * (turns + crests - back + share), _SMOOTHING * wave.ejection
    # Smoothing moves a lopsided dip toward its gentler side.
    lowest = highest_in(-wave.samples, smoothed - reach, smoothed + reach)
    places = np.where(highest > 0, lowest, step * vertex(bend, turns))

    height = values_at(wave.samples, places) - cycles.lowest
    found &= (height > _FLOOR * cycles.pulse) | (cycles.lowest > _NEAR_ZERO * cycles.systolic)
    if venous:
        found &= (height > _FLOOR * cycles.pulse) & (cycles.pulse > LARGEST_A_WAVE_MMHG)
    found &= (places > cycles.peaks) & (places < cycles.ends)
    delays = places - cycles.starts
    found &= np.abs(delays - running_median(delays, _NEIGHBOURS)) < _ASTRAY * wave.ejection
    return np.where(found & mostly(found, _NEIGHBOURS), places, np.nan)


def _sharpest_turns(wave: Wave, cycles: Cycles, bend: Floats, step: int) -> Integers:
    """Where each beat's fall is checked most, as an index into `bend`."""
    lengths = cycles.ends - cycles.starts
    cycle = wave.species.typical_cycle_s * wave.rate_hz
    usual = wave.ejection * np.sqrt(running_median(lengths, _NEIGHBOURS) / cycle)
    firsts = np.maximum(cycles.peaks, cycles.starts + _EARLIEST * usual)
    lasts = cycles.starts + np.minimum(_LATEST * usual, _LATEST_IN_CYCLE * lengths)
    return np.round(highest_in(bend, firsts / step, lasts / step)).astype(int)
