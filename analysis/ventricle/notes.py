"""The warnings of the analysis of a ventricle."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum

from hemobench.analysis.beats.notes import title
from hemobench.analysis.pressure import PressureResult
from hemobench.analysis.result import Beat, median
from hemobench.analysis.ventricle.relaxation import FEWEST_SAMPLES
from hemobench.analysis.ventricle.results import VentricleBeat, VentricleSummary
from hemobench.analysis.ventricle.shape import is_zero_doubtful
from hemobench.core.caveat import Caveat, Code
from hemobench.core.signal import Signal

NOT_VENTRICULAR = "not the shape of a ventricle's pressure"

_NOTABLE_SHARE = 0.1
# With fewer samples in the window, the time of dP/dt min is too rough for tau.
_AMPLE_SAMPLES = 8


class Lack(Enum):
    """What an accepted beat may lack, and why."""

    R_WAVE = "end-diastolic pressure: no R wave comes shortly before their upstroke"
    CREST = "Pmax or Ees/Ea: no sine through their isovolumic parts rises above their peak"
    CLEAN_FALL = "clean fall, and so no Pmax: a knock on the catheter leaves tau only its tail"
    LOGARITHM = "tau by Weiss's method: their pressure relaxes to zero or below. Check the zero"
    ZERO = "tau by Weiss's method, contractility index or Ees/Ea: they lie too far above zero"
    SMOOTH_FALL = "tau or Pmax: their pressure does not fall in one smooth curve"
    SAMPLES = f"tau or Pmax: they relax within under {FEWEST_SAMPLES} samples. Record faster"


_CODES = {
    Lack.CLEAN_FALL: Code.RELAXATION,
    Lack.SAMPLES: Code.RELAXATION,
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
    if summary.minimum_mmhg is not None and summary.systolic_mmhg is not None:
        warnings += _zero_notes(name, summary.minimum_mmhg, summary.systolic_mmhg)
    warnings += _rate_notes(pressure, beats)
    for lack in Lack:
        if lacks[lack] > _NOTABLE_SHARE * count:
            text = f"{lacks[lack]} of the {count} accepted beats have no {lack.value}."
            warnings.append(Caveat(text, _CODES[lack]) if lack in _CODES else text)
    return warnings + shape_notes(name, pulses, beats)


def shape_notes(name: str, pulses: PressureResult, beats: Sequence[Beat]) -> list[str]:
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


def _zero_notes(name: str, minimum_mmhg: float, systolic_mmhg: float) -> list[str]:
    if not is_zero_doubtful(minimum_mmhg, systolic_mmhg):
        return []
    text = (
        f"{name} has its minimum at {minimum_mmhg:.1f} mmHg, so its zero may be off. That would "
        "shift each pressure, and falsify Weiss's tau, the contractility index and Ees/Ea. The "
        "other two taus and dP/dt do not depend on it."
    )
    return [Caveat(text, Code.ZERO)]


def _rate_notes(pressure: Signal, beats: Sequence[VentricleBeat]) -> list[str]:
    window_s = median(b.relaxed_s - b.relaxing_s for b in beats if b.relaxed_s and b.relaxing_s)
    if window_s is None or window_s * pressure.rate_hz + 1 >= _AMPLE_SAMPLES:
        return []
    text = (
        f"At {pressure.rate_hz:.4g} Hz relaxation spans under {_AMPLE_SAMPLES} samples, so tau and "
        f"Pmax are rough. Record at {_AMPLE_SAMPLES / window_s:.0f} Hz or more."
    )
    return [Caveat(text, Code.RELAXATION)]
