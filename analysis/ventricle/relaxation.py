"""The time constants of isovolumic relaxation."""

from dataclasses import dataclass

import numpy as np

from hemobench.analysis.beats.spans import first_below, highest_in, resampled
from hemobench.analysis.ventricle.fits import best_curve, slopes
from hemobench.analysis.ventricle.phases import Phases
from hemobench.core.arrays import Booleans, Floats

# The window ends this far above the next end-diastolic pressure, before the inflow valve opens.
MARGIN_MMHG = 5.0
# In a right ventricle that could be most of the fall, so the margin is at most this share of it.
# The logistic curve holds further down, and needs its tail to be told from a straight line.
MARGIN_SHARE, LOGISTIC_MARGIN_SHARE = 0.25, 0.1
# The logistic curve has three unknowns.
FEWEST_SAMPLES = 4
_POINTS = 32
_SHARES = np.linspace(0, 1, _POINTS)
# The window's length in logistic time constants. A real one is 2 to 3.
_LENGTHS = np.geomspace(0.3, 12, 64)
_LOGISTIC_CURVES = 1 / (1 + np.exp(np.outer(_LENGTHS, _SHARES)))
# A notch in the fall leaves more than this unexplained.
_LEAST_FIT = 0.98
# In ejection times: a closing valve's knock on the catheter is over by then.
_KNOCK = 0.06
# Relaxation is fastest about half way down. A window that starts under this share of the pulse
# was started by a knock, and has only the tail.
_LOW_START = 0.2
# Nearer to zero, the logarithm measures the zero's error and not the heart.
_LEAST_FOR_LOGARITHM_MMHG = 0.5


@dataclass(frozen=True)
class Relaxation:
    """For each beat. Time constants are in seconds, and NaN where they cannot be measured."""

    starts: Floats
    ends: Floats
    """Of the logistic curve's window, which is the longer."""
    weiss_s: Floats
    glantz_s: Floats
    logistic_s: Floats
    too_brief: Booleans
    is_sound: Booleans
    is_knocked: Booleans


def relaxation_of(phases: Phases) -> Relaxation:
    wave, starts = phases.wave, phases.falls
    ends, lengths = _logistic(phases, starts)
    if (spoilt := np.isnan(lengths)).any():
        later = highest_in(-phases.slope, np.minimum(starts + _KNOCK * wave.ejection, ends), ends)
        starts = np.where(spoilt, later, starts)
        ends, lengths = _logistic(phases, starts)
    too_brief = (ends - starts) / phases.repeats + 1 < FEWEST_SAMPLES
    is_sound = np.isfinite(lengths) & ~too_brief
    filled = phases.pressure_at(phases.ends)
    pulse = phases.pressure_at(phases.peaks) - filled
    is_low = phases.pressure_at(starts) - filled < _LOW_START * pulse

    lasts = _window_ends(phases, starts, MARGIN_SHARE)
    pressures = resampled(wave.samples, starts, lasts, _POINTS)
    rates = resampled(wave.slope, starts, lasts, _POINTS)
    logarithms = np.log(np.maximum(pressures, _LEAST_FOR_LOGARITHM_MMHG))
    is_positive = pressures.min(axis=1) > _LEAST_FOR_LOGARITHM_MMHG
    weiss = (lasts - starts) * _constant(slopes(_SHARES, logarithms), is_sound & is_positive)
    return Relaxation(
        starts=starts,
        ends=ends,
        weiss_s=weiss / wave.rate_hz,
        glantz_s=_constant(slopes(pressures, rates), is_sound) / wave.rate_hz,
        logistic_s=np.where(is_sound, (ends - starts) / lengths / wave.rate_hz, np.nan),
        too_brief=too_brief & ~spoilt,
        is_sound=is_sound,
        is_knocked=is_sound & (spoilt | is_low),
    )


def _window_ends(phases: Phases, starts: Floats, share: float) -> Floats:
    filled = phases.pressure_at(phases.ends)
    margin = np.minimum(MARGIN_MMHG, share * (phases.pressure_at(starts) - filled))
    ends = first_below(phases.wave.samples, starts, phases.ends, filled + margin)
    return np.where(np.isnan(ends), starts, ends)


def _logistic(phases: Phases, starts: Floats) -> tuple[Floats, Floats]:
    """Each window's end, and its length in time constants, or NaN if the curve does not fit."""
    ends = _window_ends(phases, starts, LOGISTIC_MARGIN_SHARE)
    pressures = resampled(phases.wave.samples, starts, ends, _POINTS)
    lengths, fit = best_curve(_LENGTHS, _LOGISTIC_CURVES, pressures)
    return ends, np.where(fit > _LEAST_FIT, lengths, np.nan)


def _constant(slope: Floats, usable: Booleans) -> Floats:
    return np.asarray(np.divide(-1, slope, out=slope * np.nan, where=usable & (slope < 0)))
