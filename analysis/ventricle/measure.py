"""From the beats of a pressure to a ventricle's values."""

import math
from collections import Counter
from dataclasses import fields, replace
from typing import Any

import numpy as np

from hemobench.analysis.ecg import EcgResult, analyse_ecg
from hemobench.analysis.edits import is_heartbeat
from hemobench.analysis.pressure import PressureBeat, PressureResult, analyse_pressure
from hemobench.analysis.pressure.values import summarise
from hemobench.analysis.result import Result, median_of_most, timing_warnings
from hemobench.analysis.ventricle.end_diastole import end_diastoles
from hemobench.analysis.ventricle.notes import Lack, notes
from hemobench.analysis.ventricle.phases import Phases, phases_of
from hemobench.analysis.ventricle.relaxation import (
    LOGISTIC_MARGIN_SHARE,
    MARGIN_MMHG,
    MARGIN_SHARE,
    relaxation_of,
)
from hemobench.analysis.ventricle.results import VentricleBeat, VentricleResult, VentricleSummary
from hemobench.analysis.ventricle.rules import EDP_RULES, END_SYSTOLE_RULE, EdpRule
from hemobench.analysis.ventricle.shape import has_lost_its_zero, misfits
from hemobench.analysis.ventricle.single_beat import end_systoles, isovolumic_peaks
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.core.units import in_mmhg

# These are the pressure's own, which knows what clipping hides.
_AS_IN_PRESSURE = {
    "heart_rate_bpm": "heart_rate_bpm",
    "systolic_mmhg": "systolic_mmhg",
    "minimum_mmhg": "diastolic_mmhg",
    "mean_mmhg": "mean_mmhg",
    "dp_dt_max_mmhg_s": "dp_dt_max_mmhg_s",
    "dp_dt_min_mmhg_s": "dp_dt_min_mmhg_s",
}
_MISSING = "samples are missing"
# In ejection times. The pressure moves by a few mmHg in this time, as contraction starts.
_R_WAVE_TOLERANCE = 0.03
# dP/dt max comes well above this. Under it the pressure has an offset, and no ratio to it holds.
_LEAST_DIVISOR_MMHG = 2.0
# Of dP/dt max. Noise of this size, added to real traces, raised it by 5 %. Their own is under 0.04.
_MOST_NOISE = 0.07


def analyse_ventricle(
    pressure: Signal,
    species: SpeciesLike | None = None,
    *,
    ecg: Signal | None = None,
    edp_rule: EdpRule = "upstroke",
) -> VentricleResult:
    """End-diastolic pressure, tau, contractility and single-beat Ees/Ea of either ventricle.

    Args:
        pressure: The trace, in any pressure unit. Beats with an artery's shape are rejected.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        ecg: Needed for the rule "r-wave".
        edp_rule: Where diastole ends: at the foot of the "upstroke", at the "r-wave", or at the
            upstroke's greatest "curvature".

    Returns:
        Each beat, accepted or rejected, and their summary, in mmHg and seconds.

    Example:
        import hemobench as hb
        with hb.open_recording("loops.csv") as recording:
            print(hb.analyse_ventricle(recording.channel("LVP"), "mouse").summary.tau_glantz_s)
    """
    check_rule(edp_rule, ecg)
    pulses = analyse_pressure(pressure, species, ecg=ecg)
    profile, _ = choose_species(species, pressure.species, None if ecg is None else ecg.species)
    lead = (ecg, analyse_ecg(ecg, profile)) if ecg is not None and edp_rule == "r-wave" else None
    return measure_ventricle(pressure, pulses, profile, edp_rule, lead)


def check_rule(edp_rule: str, ecg: Signal | None) -> None:
    if edp_rule not in EDP_RULES:
        raise InputError(f"There is no rule '{edp_rule}'. {suggest(edp_rule, EDP_RULES)}")
    if edp_rule == "r-wave" and ecg is None:
        raise InputError("--edp-rule r-wave needs an ECG. Give --ecg CH, or use another rule.")


def measure_ventricle(
    pressure: Signal,
    pulses: PressureResult,
    species: Species,
    edp_rule: EdpRule,
    lead: tuple[Signal, EcgResult] | None,
) -> VentricleResult:
    """For a caller who has the pressure's beats already, and the ECG's if the rule needs them."""
    beats = [
        VentricleBeat(start_s=p.start_s, end_s=p.end_s, accepted=False, reason=p.reason or _MISSING)
        for p in pulses.beats
    ]
    r_waves_s = np.array([b.r_s for b in lead[1].beats if is_heartbeat(b)] if lead else [])
    lacks: Counter[Lack] = Counter()
    for phases in phases_of(in_mmhg(pressure), pulses.beats, species):
        own = [pulses.beats[number] for number in phases.numbers.tolist()]
        columns, lacking = _columns(phases, own, end_diastoles(phases, edp_rule, r_waves_s))
        accepted = np.ones(len(own), bool)
        for reason, flags in misfits(phases).items():
            for number in phases.numbers[flags & accepted].tolist():
                beats[number] = replace(beats[number], reason=reason)
            accepted &= ~flags
        lacks.update({lack: int((flags & accepted).sum()) for lack, flags in lacking.items()})
        rows = np.column_stack(list(columns.values())).tolist()
        for index in np.flatnonzero(accepted).tolist():
            values = zip(columns, rows[index], strict=True)
            beats[phases.numbers[index]] = _beat(own[index], dict(values))

    summary = _summary(beats, pulses)
    warnings = notes(pressure, pulses, beats, summary, lacks)
    if lead:
        tolerance_s = _R_WAVE_TOLERANCE * species.ejection_time_s
        warnings += timing_warnings(pressure, lead[0], tolerance_s, "the pressure at the R wave")
    return Result(
        analysis="ventricle",
        parameters={
            **pulses.parameters,
            "edp_rule": edp_rule,
            "tau_margin_mmhg": MARGIN_MMHG,
            "tau_margin_fraction": MARGIN_SHARE,
            "logistic_margin_fraction": LOGISTIC_MARGIN_SHARE,
            "p_max_fit": "sine",
            "end_systole_rule": END_SYSTOLE_RULE,
        },
        summary=summary,
        beats=tuple(beats),
        warnings=tuple(warnings),
    )


def _columns(
    phases: Phases, own: list[PressureBeat], end_diastole: Floats
) -> tuple[dict[str, Floats], dict[Lack, Booleans]]:
    """Each new value of each beat, with NaN for what it lacks, and the causes of that."""

    def known(key: str) -> Floats:
        return np.array([getattr(beat, key) for beat in own], float)

    def unless(hidden: Booleans, values: Floats) -> Floats:
        return np.where(hidden, np.nan, values)

    def over(values: Floats, divisors_mmhg: Floats) -> Floats:
        return values / unless(offset | (divisors_mmhg < _LEAST_DIVISOR_MMHG), divisors_mmhg)

    time_of, offset = phases.wave.trace.time_of, has_lost_its_zero(phases)
    relaxation, end_systole = relaxation_of(phases), end_systoles(phases)
    cut_top = np.isnan(known("systolic_mmhg"))
    cut_fall = np.isnan(known("dp_dt_min_mmhg_s") + known("end_diastolic_mmhg"))
    has_tau = relaxation.is_sound & ~cut_fall
    is_clean = has_tau & ~relaxation.is_knocked
    no_r_wave = np.isnan(end_diastole)
    end_diastole = np.where(no_r_wave, phases.starts, end_diastole)
    no_edp = no_r_wave | np.isnan(known("end_diastolic_mmhg"))
    end_systolic = unless(cut_top, phases.pressure_at(end_systole))
    p_max = isovolumic_peaks(phases, relaxation)
    # A crest under the beat's own peak is no pressure of a beat that cannot eject.
    p_max = unless(~is_clean | ~(p_max > known("systolic_mmhg")), p_max)
    columns = {
        "end_diastole_s": unless(no_r_wave, time_of(end_diastole)),
        "dp_dt_max_s": time_of(phases.rises),
        "end_systole_s": unless(cut_top, time_of(end_systole)),
        "dp_dt_min_s": unless(cut_fall, time_of(phases.falls)),
        "relaxing_s": unless(~has_tau, time_of(relaxation.starts)),
        "relaxed_s": unless(~has_tau, time_of(relaxation.ends)),
        "end_diastolic_mmhg": unless(no_edp, phases.pressure_at(end_diastole)),
        "end_systolic_mmhg": end_systolic,
        "contractility_index_per_s": over(
            known("dp_dt_max_mmhg_s"), phases.pressure_at(phases.rises)
        ),
        "tau_weiss_s": unless(cut_fall | offset, relaxation.weiss_s),
        "tau_glantz_s": unless(cut_fall, relaxation.glantz_s),
        "tau_logistic_s": unless(cut_fall, relaxation.logistic_s),
        "p_max_mmhg": p_max,
        "coupling_ratio": over(p_max, end_systolic) - 1,
    }
    lacking = {
        Lack.R_WAVE: no_r_wave,
        Lack.SAMPLES: relaxation.too_brief & ~cut_fall,
        Lack.SMOOTH_FALL: ~(relaxation.is_sound | relaxation.too_brief | cut_fall),
        Lack.CLEAN_FALL: has_tau & relaxation.is_knocked,
        Lack.QUIET: phases.slope_noise_mmhg_s > _MOST_NOISE * known("dp_dt_max_mmhg_s"),
        Lack.ZERO: offset,
        Lack.LOGARITHM: has_tau & ~offset & np.isnan(relaxation.weiss_s),
        Lack.CREST: is_clean & ~cut_top & np.isnan(p_max),
    }
    return columns, lacking


def _beat(pulse: PressureBeat, values: dict[str, float]) -> VentricleBeat:
    known: dict[str, Any] = {key: value for key, value in values.items() if math.isfinite(value)}
    known |= {key: getattr(pulse, name) for key, name in _AS_IN_PRESSURE.items()}
    return VentricleBeat(start_s=pulse.start_s, end_s=pulse.end_s, peak_s=pulse.peak_s, **known)


def _summary(beats: list[VentricleBeat], pulses: PressureResult) -> VentricleSummary:
    accepted = [beat for beat in beats if beat.accepted]
    plain = summarise([p for p, beat in zip(pulses.beats, beats, strict=True) if beat.accepted])
    values = {key: getattr(plain, name) for key, name in _AS_IN_PRESSURE.items()}
    for key in (item.name for item in fields(VentricleSummary)):
        if key not in values and key != "accepted_beats":
            values[key] = median_of_most([getattr(beat, key) for beat in accepted])
    return VentricleSummary(**values, accepted_beats=len(accepted))
