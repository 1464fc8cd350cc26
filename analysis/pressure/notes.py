"""The warnings of the analysis of a pressure."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hemobench.analysis.beats.hum import hum_notes
from hemobench.analysis.beats.notes import rate_notes, rejection_notes, title
from hemobench.analysis.pressure.artefacts import ALONE
from hemobench.analysis.pressure.results import PressureBeat, PressureSummary
from hemobench.analysis.pressure.wave import MIN_SAMPLES_PER_EJECTION, Wave
from hemobench.analysis.result import median
from hemobench.core.arrays import Floats
from hemobench.core.signal import Signal
from hemobench.core.species import Species
from hemobench.core.units import in_mmhg

_SAMPLES_PER_EJECTION_FOR_SLOPE = 30
_PLAUSIBLE_MEAN_MMHG = (-10.0, 300.0)
_HOLDS_NAMED = 5
_SHAKY_SHARE = 0.25
_ALTERNATING_SIZES = 3.0
# Breathing and fibrillation change a cycle this much too, but do not change it straight back.
_ALTERNATING_LENGTHS, _SAME_LENGTH = 1.3, 1.1


@dataclass
class PressureTally:
    """What the windows of a pressure held. `repeats` is how often each sample was written."""

    repeats: float
    beats: list[PressureBeat] = field(default_factory=list)
    holds_s: list[float] = field(default_factory=list)
    shaky: int = 0
    mains_hz: float | None = None
    venous_mmhg: float | None = None


def notes(
    pressure: Signal, survey: PressureTally, summary: PressureSummary, species: Species
) -> list[str]:
    name, beats = title(pressure, "The pressure"), survey.beats
    rate_hz = pressure.rate_hz / survey.repeats
    if summary.accepted_beats:
        warnings = rate_notes(summary.heart_rate_bpm, species) + rejection_notes(beats, "pressure")
        warnings += _clipping_notes(name, beats, summary) + _value_notes(name, beats, summary)
        warnings += hum_notes(survey.mains_hz, rate_hz)
        needed_hz = _SAMPLES_PER_EJECTION_FOR_SLOPE / species.ejection_time_s
        if rate_hz < needed_hz:
            warnings.append(
                f"At {rate_hz:.4g} Hz dP/dt reads low. "
                f"For '{species.name}', record at {needed_hz:.0f} Hz or more."
            )
    elif survey.venous_mmhg is not None:
        warnings = [
            f"{name} gives no beats and no rate. It lies where a venous or wedge pressure does, at "
            f"a mean of {survey.venous_mmhg:.1f} mmHg. If it should have a pulse, check the line, "
            "the unit and --species."
        ]
    else:
        warnings = [f"{name} gives no beats: {_cause(pressure, beats, species)}."]
    if survey.repeats > 1:
        warnings.append(
            f"{name} is stepped: each sample is repeated or held about {survey.repeats:.2g} times, "
            f"so its true rate is {rate_hz:.0f} Hz. It was measured on a curve through the true "
            "samples."
        )
    warnings += _hold_notes(survey.holds_s, species)
    if survey.shaky > _SHAKY_SHARE * summary.accepted_beats > 0:
        warnings.append(
            f"{survey.shaky} of the {summary.accepted_beats} accepted pressure beats carry "
            "catheter whip, resonance or noise, which exaggerates their pulse and dP/dt. "
            "Rely on the mean."
        )
    return warnings


def _clipping_notes(name: str, beats: list[PressureBeat], summary: PressureSummary) -> list[str]:
    ends: Counter[str | None] = Counter(beat.clipped for beat in beats if beat.accepted)
    return [
        f"{name} is clipped at the {end} of the input's range in {count} of the "
        f"{summary.accepted_beats} accepted beats. Their {value} pressure, and whatever else the "
        "clipping hides, is left out. Lower the gain or widen the range."
        for end, value in (("top", "systolic"), ("bottom", "diastolic"))
        if (count := ends[end] + ends["both"])
    ]


def _value_notes(name: str, beats: list[PressureBeat], summary: PressureSummary) -> list[str]:
    warnings, (low, high) = [], _PLAUSIBLE_MEAN_MMHG
    if summary.mean_mmhg is not None and not low < summary.mean_mmhg < high:
        warnings.append(
            f"{name} has a mean of {summary.mean_mmhg:.0f} mmHg, which is no blood pressure. "
            "Check its unit and the transducer's calibration."
        )
    if _alternates(beats):
        warnings.append(
            f"{name} alternates between strong and weak or long and short pulses. If this is not "
            "bigeminy, dicrotic waves or whip were counted as beats: check --species, and give "
            "--ecg if there is one."
        )
    return warnings


def _alternates(beats: list[PressureBeat]) -> bool:
    slopes = np.array([beat.dp_dt_max_mmhg_s or np.nan for beat in beats])
    pulses = np.array([beat.pulse_mmhg or np.nan for beat in beats])
    lengths_s = np.array([beat.end_s - beat.start_s for beat in beats])
    return any(_usual_ratio(sizes, 1) > _ALTERNATING_SIZES for sizes in (slopes, pulses)) or (
        _usual_ratio(lengths_s, 1) > _ALTERNATING_LENGTHS
        and _usual_ratio(lengths_s, 2) < _SAME_LENGTH
    )


def _usual_ratio(values: Floats, lag: int) -> float:
    """The larger over the smaller of two values that lie `lag` beats apart."""
    later, earlier = values[lag:], values[:-lag]
    return median(np.fmax(later / earlier, earlier / later)) or math.nan


def _cause(pressure: Signal, beats: list[PressureBeat], species: Species) -> str:
    if pressure.rate_hz * species.ejection_time_s < MIN_SAMPLES_PER_EJECTION:
        return f"{pressure.rate_hz:g} Hz is too slow to show the pulse of '{species.name}'"
    if len(pressure) < 2 * pressure.rate_hz * species.typical_cycle_s:
        return "it is too short"
    # Three cycles hold two whole ones, wherever they start.
    if len(pressure) < 3 * pressure.rate_hz * species.longest_cycle_s:
        mmhg = in_mmhg(pressure).samples
        known = mmhg[np.isfinite(mmhg)]
        swings = len(known) > 0 and np.ptp(known) >= Wave.LEAST_PULSE_MMHG
        if swings and all(beat.reason == ALONE for beat in beats):
            return "it is too short, with under two whole cycles. Give a longer span"
    if not beats:
        return (
            f"it is flat, or its pulses are under {Wave.LEAST_PULSE_MMHG:g} mmHg. "
            "Check the stopcock, the channel and its unit"
        )
    reason = Counter(beat.reason for beat in beats).most_common(1)[0][0]
    return f"each was rejected, most often as '{reason}'. Check the channel and --species"


def _hold_notes(holds_s: list[float], species: Species) -> list[str]:
    """A calibration is several holds in a row, so only the first of those is named."""
    apart = np.diff(holds_s, prepend=-math.inf) > species.longest_cycle_s
    firsts_s = np.array(holds_s)[apart]
    if not len(firsts_s):
        return []
    times = ", ".join(f"{time_s:.1f}" for time_s in firsts_s[:_HOLDS_NAMED])
    more = f" and {len(firsts_s) - _HOLDS_NAMED} more times" if len(firsts_s) > _HOLDS_NAMED else ""
    return [f"Left out a flush, a calibration or a flat line at {times} s{more}."]
