"""From an ECG and its beats to their waves and intervals."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hemobench.analysis.ecg.lead import leads
from hemobench.analysis.ecg.measure import analyse_ecg
from hemobench.analysis.ecg.results import EcgBeat, EcgResult
from hemobench.analysis.ecg_intervals.corrections import (
    Correction,
    correction_named,
    usual_correction,
)
from hemobench.analysis.ecg_intervals.mean_beat import MeanBeat
from hemobench.analysis.ecg_intervals.odds import Model, fitted_model
from hemobench.analysis.ecg_intervals.results import IN_NOISE, EcgIntervalsBeat, EcgIntervalsResult
from hemobench.analysis.ecg_intervals.rodent import has_j_wave
from hemobench.analysis.ecg_intervals.strip import Strip
from hemobench.analysis.ecg_intervals.summary import (
    between,
    missing_wave_notes,
    noise_notes,
    summarise,
)
from hemobench.analysis.ecg_intervals.waves import LANDMARKS, ectopic_beats, landmarks
from hemobench.analysis.edits import edit_counts, is_heartbeat
from hemobench.analysis.result import Result
from hemobench.analysis.species import species_for
from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.core.signal import Signal, as_signal
from hemobench.core.species import Species, SpeciesLike

_NO_ONSET = "no QRS onset"
_NO_RHYTHM = "no heart rate"


def analyse_ecg_intervals(
    ecg: Signal, species: SpeciesLike | None = None, *, qtc: str | None = None, series: bool = True
) -> EcgIntervalsResult:
    """P duration, PR, QRS, QT and QTc of every beat, and which beats are premature.

    Args:
        ecg: One lead, in any unit and of either polarity.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        qtc: "bazett", "fridericia", "framingham", "hodges", "van-de-water", "carlsson", "kmecova"
            or "mitchell". Default: the species' usual correction.
        series: If false, the averaged beat is left out, which is quicker.

    Returns:
        Each beat with its landmarks in seconds, the medians of the normal beats, and their mean
        in `series`. A wave that is not there is None.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            summary = hb.analyse_ecg_intervals(recording.channel("ecg")).summary
        print(summary.qt_s, summary.qtc_s, summary.ventricular_beats)
    """
    profile, assumed = species_for(species, ecg=as_signal(ecg))
    found = analyse_ecg(ecg, profile)
    said = (*assumed, *found.warnings)
    return measure_intervals(ecg, found, profile, qtc=qtc, series=series, said=said)


def measure_intervals(
    ecg: Signal,
    found: EcgResult,
    species: Species,
    *,
    qtc: str | None = None,
    series: bool = False,
    said: Sequence[str] = (),
    model: Model | None = None,
) -> EcgIntervalsResult:
    """For the beats that `analyse_ecg` has `found`. `said` holds the warnings to pass on."""
    model, name = model or fitted_model(), qtc or usual_correction(species)
    correction = correction_named(name)
    times_s = np.full((len(LANDMARKS), len(found.beats)), np.nan)
    labels = np.zeros((3, len(found.beats)), bool)
    mean_beat = MeanBeat(found.summary.rr_s or species.typical_cycle_s)
    has_rhythm = found.summary.rr_s is not None
    for strip, indices, owned in _strips(ecg, found.beats, species) if has_rhythm else ():
        ectopic, ventricular, doubtful = ectopic_beats(strip, model)
        labels[:, indices[owned]] = ectopic[owned], ventricular[owned], doubtful[owned]
        places = landmarks(strip, ectopic, ventricular, model)[:, owned]
        times_s[:, indices[owned]] = strip.lead.trace.time_of(np.nan_to_num(places)) + 0 * places
        if series:
            mean_beat.add(strip, owned & strip.trusted & ~ectopic)

    beats = tuple(_beats(found.beats, times_s, labels, correction, has_rhythm))
    summary = summarise(beats)
    return Result(
        analysis="ecg-intervals",
        parameters={
            "channel": ecg.name,
            "rate_hz": ecg.rate_hz,
            "species": species.name,
            "qt_correction": name,
            "qtc_formula": correction.formula,
            "wave_ends": "return to baseline" if has_j_wave(species) else "fitted to cardiologists",
            **edit_counts(ecg),
        },
        summary=summary,
        beats=beats,
        series=mean_beat.series,
        warnings=(*said, *missing_wave_notes(beats, summary), *noise_notes(beats, summary)),
    )


def _strips(
    ecg: Signal, beats: Sequence[EcgBeat], species: Species
) -> Iterator[tuple[Strip, Integers, Booleans]]:
    """Each window's strip, its beats' indices, and which of them no other window reports."""
    indices = np.flatnonzero([is_heartbeat(beat) for beat in beats])
    r_s, onsets_s, rr_s, accepted = np.array(
        [(b.r_s, b.qrs_onset_s, b.rr_s, b.accepted) for b in beats if is_heartbeat(b)], float
    ).T
    onsets_s = np.where(np.isnan(onsets_s), r_s - species.qrs_duration_s / 2, onsets_s)
    for lead in leads(ecg, species):
        trace = lead.trace
        inside = slice(
            *np.searchsorted(r_s, [trace.window.signal.start_s, trace.window.signal.end_s])
        )
        if (owned := trace.window.owns(r_s[inside])).any():
            peaks, onsets = trace.index_at(r_s[inside]), trace.index_at(onsets_s[inside])
            strip = Strip(lead, peaks, onsets, rr_s[inside] * lead.rate_hz, accepted[inside] > 0)
            yield strip, indices[inside], owned


def _beats(
    found: Sequence[EcgBeat],
    times_s: Floats,
    labels: Booleans,
    correction: Correction,
    has_rhythm: bool,
) -> Iterator[EcgIntervalsBeat]:
    follows_ectopic = False
    for beat, marks_s, (ectopic, ventricular, doubtful) in zip(
        found, times_s.T.tolist(), labels.T.tolist(), strict=True
    ):
        onset_s = beat.qrs_onset_s
        faults = (onset_s is None, _NO_ONSET), (not has_rhythm, _NO_RHYTHM), (doubtful, IN_NOISE)
        reason = beat.reason or next((text for applies, text in faults if applies), None)
        p_onset_s, p_end_s, qrs_end_s, j_peak_s, t_end_s = (
            None if reason or math.isnan(time_s) else time_s for time_s in marks_s
        )
        qt_s, rr_s = between(onset_s, t_end_s), None if ectopic or follows_ectopic else beat.rr_s
        follows_ectopic = ectopic
        yield EcgIntervalsBeat(
            r_s=beat.r_s,
            p_onset_s=p_onset_s,
            p_end_s=p_end_s,
            qrs_onset_s=onset_s,
            qrs_end_s=qrs_end_s,
            j_peak_s=j_peak_s,
            t_end_s=t_end_s,
            p_duration_s=between(p_onset_s, p_end_s),
            pr_s=between(p_onset_s, onset_s),
            qrs_s=between(onset_s, qrs_end_s),
            qt_s=qt_s,
            qtc_s=correction.apply(qt_s, rr_s) if qt_s and rr_s else None,
            ectopic=ectopic and not doubtful,
            ventricular=ventricular and not doubtful,
            accepted=reason is None,
            reason=reason,
        )
