"""One beat's pressure and volume in a ventricle, drawn to agree with its artery and its outflow.

Times count from the start of the ejection, unless their name says otherwise.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hemobench.core.arrays import Floats
from hemobench.instruments.subject.beats import END_SYSTOLIC_OF_PEAK, Beat, Ejection, Ventricle
from hemobench.instruments.subject.waveforms import CYCLE, hump, jet, pressure_piece

_EARLY_RISE_OF_ET = 0.24
_EARLY_FALL_OF_ET = 0.45
_E_OVER_A = 1.5
# The atrial wave takes this share of the time from the P wave's start to the valve's closing.
_ATRIAL_SHARE = 0.55
# Pressure cannot rise until the ventricle has been excited.
_LONGEST_RISE_OF_PEP = 0.75
# The share of the pulse pressure that comes at once as the valve opens.
_SHOULDER = 0.4
_LATE_FALL_POWER = 2.5
# The pressure falls fastest at this share of that at which the valve shut.
_STEEPEST_OF_CLOSING = 0.65


class Loop(NamedTuple):
    """From the start of one contraction to the start of the next, on the bench's clock."""

    times_s: Floats
    mmhg: Floats
    ml: Floats


class _Systole(NamedTuple):
    """The contraction up to the valve's closing, on the grid of `CYCLE`."""

    since_s: Floats
    mmhg: Floats
    ml: Floats
    closing_mmhg: float
    closing_mmhg_s: float
    """How fast the pressure is falling by then."""


def inflow(beat: Beat, ejection: Ejection, ventricle: Ventricle, since_s: Floats) -> Floats:
    """The E wave, whose peak is 1, plus the A wave. In a short diastole they run together."""
    open_s = since_s - ejection.et_s - ventricle.ivrt_s
    # A fast heart's ejection shortens, but its E wave does not.
    scale_s = ejection.et_s / min(beat.repolarisation, 1) ** 2
    rise_s, fall_s = _EARLY_RISE_OF_ET * scale_s, _EARLY_FALL_OF_ET * scale_s
    # A rounded peak, and then a straight fall.
    past = np.maximum(open_s - rise_s, 0) / fall_s
    early = np.sin(np.pi / 2 * (open_s / rise_s).clip(0, 1)) * (1.1 - np.hypot(past, 0.1)).clip(0)
    until_s = beat.cycle_s - ventricle.ivct_s - since_s
    atrial_s = _ATRIAL_SHARE * (ejection.pep_s - ventricle.ivct_s - beat.lead.p.start_s)
    atrial = hump(until_s / atrial_s) ** 1.3 / _E_OVER_A
    # Neither wave passes a shut valve.
    opening = (2 * open_s / rise_s).clip(0, 1)
    closing = (3 * until_s / atrial_s).clip(0, 1)
    return np.asarray(early * closing + atrial * opening)


@lru_cache(maxsize=64)
def loop_piece(beat: Beat, following: Beat, is_left: bool) -> Loop:
    ejection, ventricle = beat.side(is_left)
    systole, coming = _systole(beat, is_left), _systole(following, is_left)
    opens_s = beat.qrs_onset_s + ejection.pep_s
    next_s = following.qrs_onset_s + following.side(is_left)[0].pep_s + coming.since_s[0]
    since_s = beat.cycle_s * CYCLE[systole.since_s.size - np.sum(systole.since_s < 0) :]
    since_s = since_s[opens_s + since_s < next_s]
    entered = np.cumsum(inflow(beat, ejection, ventricle, since_s))
    ml = systole.ml[-1] + (coming.ml[0] - systole.ml[-1]) * entered / entered[-1]
    relaxing_mmhg = _relaxation(systole, ventricle.tau_s, since_s - ejection.et_s)
    # The larger of the two rules, so that the decay stays a pure one until filling starts.
    mmhg = (relaxing_mmhg**4 + _passive_mmhg(ventricle, ml) ** 4) ** 0.25
    return Loop(
        opens_s + np.concatenate([systole.since_s, since_s]),
        np.concatenate([systole.mmhg, mmhg]),
        np.concatenate([systole.ml, ml]),
    )


@lru_cache(maxsize=64)
def _systole(beat: Beat, is_left: bool) -> _Systole:
    ejection, ventricle = beat.side(is_left)
    since_s = beat.cycle_s * CYCLE
    since_s = since_s[since_s <= ejection.et_s]
    artery_mmhg = pressure_piece(beat, "systemic" if is_left else "pulmonary")[1][: len(since_s)]
    opening_mmhg, peak_mmhg = ejection.diastolic_mmhg, ejection.systolic_mmhg
    peak_s = min(max(since_s[artery_mmhg.argmax()], 0.3 * ejection.et_s), 0.7 * ejection.et_s)
    closing_mmhg = float(artery_mmhg[-1])

    # Had the valve stayed shut, the pressure would have been a squared sine as high as this.
    clamped_mmhg = END_SYSTOLIC_OF_PEAK * peak_mmhg + ventricle.ees_mmhg_ml * ventricle.stroke_ml
    clamped_mmhg = max(clamped_mmhg, 1.2 * peak_mmhg)
    opens_rad = math.asin(math.sqrt(opening_mmhg / clamped_mmhg))
    shuts_rad = math.pi - math.asin(math.sqrt(closing_mmhg / clamped_mmhg))
    rise_s = ejection.et_s * opens_rad / (shuts_rad - opens_rad)
    rise_s = min(rise_s, _LONGEST_RISE_OF_PEP * ejection.pep_s)
    opening_mmhg_s = 0.9 * clamped_mmhg * math.sin(2 * opens_rad) * opens_rad / rise_s

    # The upstroke carries on into a shoulder, and then the pressure follows the artery's.
    pulse_mmhg = peak_mmhg - opening_mmhg
    power = max((opening_mmhg_s * peak_s / pulse_mmhg - 2 * (1 - _SHOULDER)) / _SHOULDER, 2)
    early = (1 - since_s / peak_s).clip(0)
    late = ((since_s - peak_s) / (ejection.et_s - peak_s)).clip(0)
    mmhg = peak_mmhg - pulse_mmhg * (_SHOULDER * early**power + (1 - _SHOULDER) * early**2)
    mmhg -= (peak_mmhg - closing_mmhg) * late**_LATE_FALL_POWER

    leaving = jet(beat, ejection)[: len(since_s)]
    left = np.cumsum(leaving) - leaving / 2
    ml = ventricle.stroke_ml * (1 - left / left[-1])
    # The loop is moved along the volume axis until it just touches the end-systolic line.
    ml += ventricle.v0_ml + np.max(mmhg / ventricle.ees_mmhg_ml - ml)

    full_mmhg = min(float(_passive_mmhg(ventricle, ml[:1])[0]), 0.9 * opening_mmhg)
    risen = np.arange(32) / 32
    upstroke = (np.sin(opens_rad * risen) / math.sin(opens_rad)) ** 2
    return _Systole(
        np.concatenate([rise_s * (risen - 1), since_s]),
        np.concatenate([full_mmhg + (opening_mmhg - full_mmhg) * upstroke, mmhg]),
        np.concatenate([np.full_like(risen, ml[0]), ml]),
        closing_mmhg,
        _LATE_FALL_POWER * (peak_mmhg - closing_mmhg) / (ejection.et_s - peak_s),
    )


def _relaxation(systole: _Systole, tau_s: float, shut_s: Floats) -> Floats:
    """The fall steepens steadily after the valve has shut, and from its steepest it is a decay."""
    steepest_mmhg = _STEEPEST_OF_CLOSING * systole.closing_mmhg
    fastest_mmhg_s = steepest_mmhg / tau_s
    first_mmhg_s = min(systole.closing_mmhg_s, 0.8 * fastest_mmhg_s)
    steepest_s = 2 * (systole.closing_mmhg - steepest_mmhg) / (first_mmhg_s + fastest_mmhg_s)
    mean_mmhg_s = first_mmhg_s + (fastest_mmhg_s - first_mmhg_s) * shut_s / (2 * steepest_s)
    return np.where(
        shut_s < steepest_s,
        systole.closing_mmhg - mean_mmhg_s * shut_s,
        steepest_mmhg * np.exp((steepest_s - shut_s) / tau_s),
    )


def _passive_mmhg(ventricle: Ventricle, ml: Floats) -> Floats:
    stretch = ventricle.stiffness_per_ml * (ml - ventricle.v0_ml)
    return ventricle.passive_mmhg * np.expm1(stretch)
