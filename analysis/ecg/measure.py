"""From an ECG to its beats."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args
from warnings import warn

import numpy as np

from hemobench.analysis.beats.traces import touches
from hemobench.analysis.ecg.artefacts import without_artefacts
from hemobench.analysis.ecg.edits import edited_beats
from hemobench.analysis.ecg.energy import Energy, detect_by_energy, qrs_energy
from hemobench.analysis.ecg.lead import Lead, leads
from hemobench.analysis.ecg.notes import (
    MIN_SAMPLES_PER_QRS,
    Faults,
    ecg_warnings,
    is_mostly_too_fast,
)
from hemobench.analysis.ecg.onsets import onsets_from_mean_beat
from hemobench.analysis.ecg.quality import REASONS, Grades, grade
from hemobench.analysis.ecg.r_peaks import locate_r_peaks
from hemobench.analysis.ecg.results import EcgBeat, EcgResult, EcgSummary
from hemobench.analysis.ecg.wavelet import detect_by_wavelet, onsets_from_wavelet
from hemobench.analysis.edits import edit_counts
from hemobench.analysis.result import Result
from hemobench.analysis.species import species_for
from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.core.errors import InputError, suggest
from hemobench.core.signal import Signal, as_signal
from hemobench.core.species import Species, SpeciesLike

EcgMethod = Literal["energy", "wavelet"]
METHODS = get_args(EcgMethod)

_MIN_SAMPLES_PER_QRS_FOR_ONSET = 4.0
# Large artefacts hide smaller ones, which the next round finds.
_MENDING_ROUNDS = 3


@dataclass(frozen=True)
class _Complexes:
    """What one window holds. Those that are not `owned` are reported by a neighbouring window."""

    lead: Lead
    r_peaks: Floats
    r_s: Floats
    owned: Booleans
    grades: Grades
    sign: int


def analyse_ecg(
    ecg: Signal, species: SpeciesLike | None = None, *, method: EcgMethod = "energy"
) -> EcgResult:
    """The R peak and QRS onset of every beat, and the heart rate.

    Gain, offset, polarity and mains hum are found from the signal. An ectopic beat is accepted.

    Args:
        ecg: One lead, in any unit.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        method: "energy", or "wavelet" for the modulus maxima of Wang et al. (2000).

    Returns:
        Each beat, accepted or rejected, with its times in seconds, and their summary.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            print(hb.analyse_ecg(recording.channel("ecg")).summary.heart_rate_bpm)
    """
    profile, assumed = species_for(species, ecg=as_signal(ecg))
    with_onsets = ecg.rate_hz * profile.qrs_duration_s >= _MIN_SAMPLES_PER_QRS_FOR_ONSET
    beats: list[EcgBeat] = []
    sign, faults = 0, Faults()
    for found in _complexes(ecg, profile, method):
        if len(found.r_s):
            beats += _beats(found, _onsets(found, method) if with_onsets else found.r_s * np.nan)
        faults.add(found.lead, found.r_peaks[found.owned & (found.grades.reasons == 0)])
        sign = found.sign

    beats = edited_beats(beats, ecg, profile)
    summary = _summary(beats, profile)
    warnings = ecg_warnings(ecg, beats, summary, profile, faults)
    if not with_onsets and summary.accepted_beats:
        needed_hz = _MIN_SAMPLES_PER_QRS_FOR_ONSET / profile.qrs_duration_s
        warnings.append(
            f"QRS onsets of '{profile.name}' need at least {math.ceil(needed_hz)} Hz, "
            f"and the ECG has {ecg.rate_hz:g} Hz. They are left out."
        )
    return Result(
        analysis="ecg",
        parameters={
            "channel": ecg.name,
            "rate_hz": ecg.rate_hz,
            "species": profile.name,
            "method": method,
            "qrs_duration_s": profile.qrs_duration_s,
            "refractory_s": profile.refractory_s,
            "polarity": {1: "positive", -1: "negative"}.get(sign if summary.accepted_beats else 0),
            "mains_hz": faults.hum_hz,
            **edit_counts(ecg),
        },
        summary=summary,
        beats=tuple(beats),
        warnings=(*assumed, *warnings),
    )


def find_r_peaks(
    ecg: Signal, species: SpeciesLike | None = None, *, method: EcgMethod = "energy"
) -> Floats:
    """Only the R peaks that `analyse_ecg` accepts. It is faster than the whole analysis.

    Args:
        ecg: One lead, in any unit.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        method: "energy" or "wavelet", as for `analyse_ecg`.

    Returns:
        The times of the peaks, in seconds.

    Example:
        import hemobench as hb
        with hb.open_recording("mouse.wav") as recording:
            print(hb.find_r_peaks(recording.channel(1), "mouse"))
    """
    profile, assumed = species_for(species, ecg=as_signal(ecg))
    for warning in assumed:
        warn(warning, stacklevel=2)
    if ecg.edits:
        return np.array([b.r_s for b in analyse_ecg(ecg, profile, method=method).accepted_beats])
    windows = _complexes(ecg, profile, method)
    accepted = (found.r_s[found.owned & (found.grades.reasons == 0)] for found in windows)
    return np.concatenate([np.empty(0), *accepted])


def _complexes(ecg: Signal, species: Species, method: str) -> Iterator[_Complexes]:
    if method not in METHODS:
        raise InputError(f"Unknown ECG method '{method}'. {suggest(method, METHODS)}")
    if ecg.rate_hz * species.qrs_duration_s < MIN_SAMPLES_PER_QRS:
        return
    sign, last_s = 0, -math.inf
    for raw in leads(ecg, species):
        lead, energy, places = _detected(raw, method)
        if not len(places):
            # Its hum and its artefacts are still to be reported.
            none = np.empty(0)
            yield _Complexes(lead, none, none, none > 0, Grades(places, none), sign)
            continue
        r_peaks, found_sign = locate_r_peaks(lead, places, sign)
        r_s = lead.trace.time_of(r_peaks)
        grades = grade(lead, energy, places, r_peaks)
        if (grades.reasons == 0).any():
            sign = found_sign
        # Two windows may place a beat on their border a little apart, so each looks back.
        slack_s = species.refractory_s / 4
        window = lead.trace.window
        owned = (window.owns(r_s) | window.owns(r_s + slack_s)) & (r_s > last_s + slack_s)
        last_s = r_s[owned].max(initial=last_s)
        yield _Complexes(lead, r_peaks, r_s, owned, grades, sign)


def _detected(lead: Lead, method: str) -> tuple[Lead, Energy, Integers]:
    """The lead without its steps and spikes, and the complexes in it."""
    detect = detect_by_wavelet if method == "wavelet" else detect_by_energy
    energy = qrs_energy(lead)
    places = detect(lead, energy)
    for _ in range(_MENDING_ROUNDS):
        if not len(places) or (mended := without_artefacts(lead, places)) is None:
            break
        lead, energy = mended, qrs_energy(mended)
        places = detect(lead, energy)
    return lead, energy, places


def _onsets(found: _Complexes, method: str) -> Floats:
    """Times in seconds, or NaN where the baseline before the complex was not recorded."""
    lead = found.lead
    locate = onsets_from_wavelet if method == "wavelet" else onsets_from_mean_beat
    onsets = locate(lead, found.r_peaks)
    baseline = onsets - lead.qrs / 4
    seen = (baseline >= 0) & ~touches(lead.missing, baseline, found.r_peaks)
    return np.where(seen & (found.grades.reasons == 0), lead.trace.time_of(onsets), np.nan)


def _beats(found: _Complexes, onsets_s: Floats) -> list[EcgBeat]:
    accepted = found.grades.reasons == 0
    unbroken = ~touches(found.lead.missing, found.r_peaks[:-1], found.r_peaks[1:])
    rr_s = np.where(accepted[1:] & accepted[:-1] & unbroken, np.diff(found.r_s), np.nan)
    snr_db = 20 * np.log10(np.maximum(found.grades.contrast, 1e-3))
    columns = (found.r_s, onsets_s, np.append(np.nan, rr_s), snr_db, found.grades.reasons)
    return [
        EcgBeat(
            r_s=r,
            qrs_onset_s=None if math.isnan(onset) else onset,
            rr_s=None if math.isnan(rr) else rr,
            snr_db=snr,
            accepted=not reason,
            reason=REASONS[reason],
        )
        for r, onset, rr, snr, reason in zip(
            *(column[found.owned].tolist() for column in columns), strict=True
        )
    ]


def _summary(beats: list[EcgBeat], species: Species) -> EcgSummary:
    intervals_s = np.array([beat.rr_s for beat in beats if beat.rr_s is not None])
    count = sum(beat.accepted for beat in beats)
    # Spikes that far apart are no rhythm of this species.
    if (
        not len(intervals_s)
        or np.median(intervals_s) > 2 * species.longest_cycle_s
        or is_mostly_too_fast(beats)
    ):
        return EcgSummary(
            heart_rate_bpm=None, mean_heart_rate_bpm=None, rr_s=None, accepted_beats=count
        )
    usual_s = float(np.median(intervals_s))
    return EcgSummary(
        heart_rate_bpm=60 / usual_s,
        mean_heart_rate_bpm=60 / float(intervals_s.mean()),
        rr_s=usual_s,
        accepted_beats=count,
    )
