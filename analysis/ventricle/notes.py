"""The warnings of the analysis of a ventricle."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum

import numpy as np

from hemobench.analysis.beats.notes import title
from hemobench.analysis.beats.shapes import running_median
from hemobench.analysis.pressure import PressureResult
from hemobench.analysis.result import Beat, median
from hemobench.analysis.ventricle.relaxation import FEWEST_SAMPLES
from hemobench.analysis.ventricle.results import VentricleBeat, VentricleSummary
from hemobench.analysis.ventricle.shape import NOT_VENTRICULAR, UPSIDE_DOWN, is_zero_doubtful
from hemobench.core.caveat import Caveat, Code
from hemobench.core.signal import Signal

_NOTABLE_SHARE = 0.1
# With fewer samples in the window, the time of dP/dt min is too rough for tau.
_AMPLE_SAMPLES = 8
# A median over this many beats on either side takes out breathing.
_BREATH_REACH = 5
# A span is unsteady if the middle half of its end-diastolic pressures spreads by more than both
# of these: in mmHg, and as a share of the pulse.
_UNSTEADY_MMHG, _UNSTEADY_SHARE = 1.5, 0.02
# Beats disagree if the middle half of their Ees/Ea spreads by more than both of these: as a share
# of its median, and in itself. A quarter is about what a study sets out to find.
_DISAGREEING_SHARE, _DISAGREEING_RATIO = 0.25, 0.1


class Lack(Enum):
    """What an accepted beat may lack, and why."""

    R_WAVE = "end-diastolic pressure: no R wave comes shortly before their upstroke"
    CREST = "Pmax or Ees/Ea: no sine through their isovolumic parts rises above their peak"
    CLEAN_FALL = "clean fall, and so no Pmax: a knock on the catheter leaves tau only its tail"
    LOGARITHM = "tau by Weiss's method: their pressure relaxes to zero or below. Check the zero"
    ZERO = "tau by Weiss's method, contractility index or Ees/Ea: they lie too far above zero"
    QUIET = (
        "quiet slope: noise inflates their dP/dt and scatters tau. Filter the pressure first, as "
        "with --derive and lowpass"
    )
    SMOOTH_FALL = "tau or Pmax: their pressure does not fall in one smooth curve"
    SAMPLES = f"tau or Pmax: they relax within under {FEWEST_SAMPLES} samples. Record faster"


_CODES = {
    Lack.CLEAN_FALL: Code.RELAXATION,
    Lack.SAMPLES: Code.RELAXATION,
    Lack.QUIET: Code.NOISE,
    Lack.LOGARITHM: Code.ZERO,
}


def notes(
    pressure: Signal,
    pulses: PressureResult,
    beats: Sequence[VentricleBeat],
    summary: VentricleSummary,
    lacks: Counter[Lack],
) -> list[str]:
    name, count = title(pressure, "The pressure"), summary.accepted_beats
    warnings = list(pulses.warnings)
    warnings += _zero_notes(name, summary) + _unsteady_notes(name, beats, summary)
    warnings += _rate_notes(pressure, beats) + _coupling_notes(beats, summary)
    for lack in Lack:
        if lacks[lack] > _NOTABLE_SHARE * count:
            text = f"{lacks[lack]} of the {count} accepted beats have no {lack.value}."
            warnings.append(Caveat(text, _CODES[lack]) if lack in _CODES else text)
    return warnings + shape_notes(name, pulses, beats)


def shape_notes(name: str, pulses: PressureResult, beats: Sequence[Beat]) -> list[str]:
    if below := sum(beat.reason == UPSIDE_DOWN for beat in beats):
        return [
            f"{name} lies mostly below zero in {below} of {len(beats)} beats, which are left out. "
            "It is upside down, or its zero is far off."
        ]
    others = [p for p, b in zip(pulses.beats, beats, strict=True) if b.reason == NOT_VENTRICULAR]
    if not others:
        return []
    high, low = median(p.systolic_mmhg for p in others), median(p.diastolic_mmhg for p in others)
    level = "" if high is None or low is None else f", at {high:.0f}/{low:.0f} mmHg"
    return [
        f"{name} has the shape of an artery's or a vein's pressure in {len(others)} of "
        f"{len(beats)} beats{level}. They are left out. Check where the catheter lies, or use "
        "`analyse pressure`."
    ]


def _zero_notes(name: str, summary: VentricleSummary) -> list[str]:
    minimum_mmhg, systolic_mmhg = summary.minimum_mmhg, summary.systolic_mmhg
    if minimum_mmhg is None or systolic_mmhg is None:
        return []
    if not is_zero_doubtful(minimum_mmhg, summary.end_diastolic_mmhg or 0.0, systolic_mmhg):
        return []
    text = (
        f"{name} has its minimum at {minimum_mmhg:.1f} mmHg, so its zero may be off. That would "
        "shift each pressure, and falsify Weiss's tau, the contractility index and Ees/Ea. The "
        "other two taus and dP/dt do not depend on it."
    )
    return [Caveat(text, Code.ZERO)]


def _unsteady_notes(
    name: str, beats: Sequence[VentricleBeat], summary: VentricleSummary
) -> list[str]:
    """A pressure alone does not say which of its states is the one that is wanted."""
    if summary.end_diastolic_mmhg is None or summary.systolic_mmhg is None:
        return []
    filled_mmhg = np.array([beat.end_diastolic_mmhg for beat in beats], float)
    course_mmhg = running_median(filled_mmhg[np.isfinite(filled_mmhg)], _BREATH_REACH)
    pulse_mmhg = summary.systolic_mmhg - summary.end_diastolic_mmhg
    spread_mmhg = np.ptp(np.percentile(course_mmhg, [25, 75]))
    if spread_mmhg <= max(_UNSTEADY_MMHG, _UNSTEADY_SHARE * pulse_mmhg):
        return []
    text = (
        f"{name} is not steady: its end-diastolic pressure moves between {course_mmhg.min():.1f} "
        f"and {course_mmhg.max():.1f} mmHg, as in an occlusion. The summary mixes these states. "
        "Choose one with --start and --end."
    )
    return [Caveat(text, Code.UNSTEADY)]


def _coupling_notes(beats: Sequence[VentricleBeat], summary: VentricleSummary) -> list[str]:
    if summary.coupling_ratio is None:
        return []
    ratios = [beat.coupling_ratio for beat in beats if beat.coupling_ratio is not None]
    low, high = np.percentile(ratios, [25, 75])
    if high - low <= max(_DISAGREEING_RATIO, _DISAGREEING_SHARE * summary.coupling_ratio):
        return []
    text = (
        f"The beats disagree on Ees/Ea: the middle half of them runs from {low:.2f} to {high:.2f}. "
        "Breaths can do this. Look at Pmax in the figure, and measure with the ventilator paused."
    )
    return [Caveat(text, Code.BEATS_DISAGREE)]


def _rate_notes(pressure: Signal, beats: Sequence[VentricleBeat]) -> list[str]:
    window_s = median(b.relaxed_s - b.relaxing_s for b in beats if b.relaxed_s and b.relaxing_s)
    if window_s is None or window_s * pressure.rate_hz + 1 >= _AMPLE_SAMPLES:
        return []
    text = (
        f"At {pressure.rate_hz:.4g} Hz relaxation spans under {_AMPLE_SAMPLES} samples, so tau and "
        f"Pmax are rough. Record at {_AMPLE_SAMPLES / window_s:.0f} Hz or more."
    )
    return [Caveat(text, Code.RELAXATION)]
