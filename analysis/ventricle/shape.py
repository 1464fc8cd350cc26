"""Telling a ventricle's pressure from an artery's, and a true zero from an offset."""

import numpy as np

from hemobench.analysis.beats.shapes import mostly, running_median
from hemobench.analysis.beats.spans import resampled
from hemobench.analysis.ventricle.phases import Phases
from hemobench.core.arrays import Booleans, Floats

NOT_VENTRICULAR = "not the shape of a ventricle's pressure"
UPSIDE_DOWN = "the pressure lies mostly below zero"

_NEIGHBOURS, _POINTS = 7, 32
# The share of the time from dP/dt min to the next foot in which a ventricle has relaxed.
_RELAXED = 0.4
# Shares of the pulse by which the rest of diastole may stand above the next foot. A ventricle fills
# there, while an artery is still draining. The second is for a trace at an artery's level.
_DRAINING, _DRAINING_IF_RAISED = 0.15, 0.04
# In pulses: the way up and down of a cycle without a dicrotic wave.
_ONE_WAVE = 2.25
# The lowest pressure as a share of the highest. Even a failing ventricle falls under the second.
_RAISED, _NO_VENTRICLE = 0.25, 0.45
# A ventricle needs this share of its cycle to fill. An artery may fall fastest just before a foot.
_LEAST_REST = 0.22
# A vein's waves are smaller.
_LEAST_PULSE_MMHG = 6.0
# A trace whose top is under this share of its pulse is upside down, or has no zero at all.
_LEAST_TOP = 1 / 3
# Suction and the sensor's height give no lower minimum, and heart failure no higher one.
_PLAUSIBLE_MINIMUM_MMHG = (-3.0, 15.0)


def is_ventricular(phases: Phases) -> Booleans:
    """The beats around decide, so that a catheter may cross the valve but noise does not."""
    cycles = resampled(phases.wave.samples, phases.starts, phases.ends, 2 * _POINTS)
    highest, lowest = cycles.max(axis=1), cycles.min(axis=1)
    relaxed = phases.falls + _RELAXED * (phases.ends - phases.falls)
    diastoles = resampled(phases.wave.samples, relaxed, phases.ends, _POINTS)
    pulse = np.maximum(highest - lowest, phases.wave.LEAST_PULSE_MMHG)
    draining = _usual((diastoles.max(axis=1) - diastoles[:, -1]) / pulse)
    path = _usual(np.abs(np.diff(cycles[:, ::2])).sum(axis=1) / pulse)
    is_plain = (draining < _DRAINING_IF_RAISED) & (path < _ONE_WAVE)
    is_low = _usual(lowest - _RAISED * highest) < 0
    rests = _usual((phases.ends - phases.falls) / (phases.ends - phases.starts)) > _LEAST_REST
    is_strong = _usual(pulse) > _LEAST_PULSE_MMHG
    passes = (is_plain | (is_low & (draining < _DRAINING))) & rests & is_strong
    return passes & mostly(passes, _NEIGHBOURS)


def is_upside_down(phases: Phases) -> Booleans:
    """Its shape does not tell: an inverted systole passes for a diastole."""
    cycles = resampled(phases.wave.samples, phases.starts, phases.ends, _POINTS)
    return _usual(cycles.max(axis=1) - _LEAST_TOP * np.ptp(cycles, axis=1)) < 0


def misfits(phases: Phases) -> dict[str, Booleans]:
    """The beats that are no ventricle's, by the reason. The first reason that holds counts."""
    return {UPSIDE_DOWN: is_upside_down(phases), NOT_VENTRICULAR: ~is_ventricular(phases)}


def has_lost_its_zero(phases: Phases) -> Booleans:
    """Whether a ventricle's trace lies so high that most of its level must be an offset."""
    cycles = resampled(phases.wave.samples, phases.starts, phases.ends, _POINTS)
    return _usual(cycles.min(axis=1) - _NO_VENTRICLE * cycles.max(axis=1)) > 0


def is_zero_doubtful(minimum_mmhg: float, filled_mmhg: float, systolic_mmhg: float) -> bool:
    """Suction is over by the end of diastole, so the pressure there is not under zero."""
    low, high = _PLAUSIBLE_MINIMUM_MMHG
    return filled_mmhg < 0 or not low <= minimum_mmhg <= min(high, _RAISED * systolic_mmhg)


def _usual(values: Floats) -> Floats:
    return running_median(values, _NEIGHBOURS)
