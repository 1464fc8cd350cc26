"""The pre-ejection period, acceleration time and ejection time of every beat."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hemobench.analysis.doppler import DopplerSettings
from hemobench.analysis.doppler.gating import gates_s, heartbeats, ungated_warnings
from hemobench.analysis.doppler.rows import any_between, integral_between
from hemobench.analysis.doppler.scale import EnvelopeScale, scale_of
from hemobench.analysis.doppler.sweep import Sweep, SweptWindow, listed
from hemobench.analysis.doppler.trust import MISSING, NO_FLOW, OFF_SCALE
from hemobench.analysis.ecg import EcgBeat
from hemobench.analysis.result import Result, timing_warnings
from hemobench.analysis.species import species_for
from hemobench.analysis.timing.results import TimingBeat, TimingResult, summarise_timing
from hemobench.core.arrays import Floats
from hemobench.core.probe import Probe, as_probe
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike

_CLOCK_TOLERANCE_OF_EJECTION = 0.01
_BRIEFEST_OF_EJECTION = 0.3
_PREMATURE = 0.7
# In the species' usual ejections, at any rate of the heart.
_LATEST_ONSET = 0.8
_LIKELY_LENGTH = (0.5, 1.4)
# An artery's backflow, its vein and its wall are slower than this share of its peak.
_LEAST_OF_LEAK = 0.4
_FEW_BEATS = 5
# Breathing alone does not move an interval by this factor.
_WIDE_RANGE = 1.5
_STRAY_OF_EJECTION = 0.15


def analyse_timing(
    probe: Probe | Signal,
    ecg: Signal | None = None,
    species: SpeciesLike | None = None,
    *,
    settings: DopplerSettings | None = None,
    series: bool = True,
) -> TimingResult:
    """PEP (QRS onset to flow onset), AT (onset to peak) and ET (onset to end) of an outflow.

    Args:
        probe: The Doppler beam. A lone signal is an envelope if in a unit of velocity, else sound.
        ecg: Without a usable ECG, beats are found in the flow and there is no PEP.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        settings: How the envelope is traced. Default: `DopplerSettings()`.
        series: If false, the envelope is not kept, and a long recording needs no more memory than
            its beats.

    Returns:
        Each beat's intervals in seconds and their summary, with the envelope in `series`.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            result = hb.analyse_timing(recording.probe("aortic"), recording.channel("ecg"))
        print(result.summary.pep_s, result.summary.at_s, result.summary.et_s)
    """
    probe = as_probe(probe)
    profile, notes = species_for(species, probe=probe, ecg=ecg)
    leader, settings = probe.channels[0], settings or DopplerSettings()
    complexes, ecg_notes = ([], []) if ecg is None else heartbeats(ecg, leader, profile)
    qrs = _qrs(complexes, profile) if complexes else None
    sweep, beats = _measured(probe, profile, settings, qrs, series)
    if probe.format == "spectrum" and qrs is not None and not any(b.accepted for b in beats):
        # The line may not be an ECG at all.
        alone = _measured(probe, profile, settings, None, series)
        if any(beat.accepted for beat in alone[1]):
            (sweep, beats), qrs = alone, None
    summary, found = summarise_timing(beats), sweep.parameters["flow_direction"]
    if settings.direction == "auto" and found and not _is_an_ejection(beats, profile):
        # A valve's leak can be faster than the flow through it, and lasts longer.
        opposite = replace(settings, direction="away" if found == "toward" else "toward")
        other_sweep, other_beats = _measured(probe, profile, opposite, qrs, series)
        is_brisk = other_sweep.fastest > _LEAST_OF_LEAK * sweep.fastest
        if is_brisk and _is_an_ejection(other_beats, profile):
            sweep, beats, summary = other_sweep, other_beats, summarise_timing(other_beats)
            notes.append(
                "There is more flow against the ejection than with it, as from a leaking valve. "
                "Check the plot."
            )
    notes += sweep.warnings(beats)
    if ecg is None:
        notes.append("PEP needs an ECG. Give --ecg.")
    elif qrs is None:
        notes.append("No beats were found in the ECG, so there is no PEP.")
    else:
        tolerance_s = _CLOCK_TOLERANCE_OF_EJECTION * profile.ejection_time_s
        notes += timing_warnings(ecg, leader, tolerance_s, "PEP")
        notes += [*ungated_warnings(qrs[0], leader, profile), *ecg_notes]
    notes += _scatter_warnings([beat for beat in beats if beat.accepted])
    if qrs is not None and summary.at_s is not None and summary.pep_s is None:
        notes.append("No clear QRS onset comes before the flow, so there is no PEP.")
    if summary.at_s is not None and summary.et_s is None:
        notes.append("The flow runs on between beats, as in an artery, so there is no ET.")
    return Result(
        analysis="timing",
        parameters=sweep.parameters | {"ecg": None if ecg is None else ecg.name},
        summary=summary,
        beats=beats,
        series=sweep.series,
        warnings=tuple(notes),
    )


def _measured(
    probe: Probe, species: Species, settings: DopplerSettings, qrs: Floats | None, series: bool
) -> tuple[Sweep, tuple[TimingBeat, ...]]:
    sweep, scale = Sweep(probe, species, settings, series, forward_only=True), scale_of(probe)
    pieces = sweep.pieces(None if qrs is None else qrs[0])
    return sweep, tuple(beat for piece in pieces for beat in _beats(piece, qrs, species, scale))


def _is_an_ejection(beats: Sequence[TimingBeat], species: Species) -> bool:
    """Whether most beats have one of a likely length, soon after the QRS if that is known."""
    usual_s = species.ejection_time_s
    likely = [
        beat
        for beat in beats
        if beat.accepted and (beat.pep_s or 0) < _LATEST_ONSET * usual_s
        if _LIKELY_LENGTH[0] < (beat.et_s or 0) / usual_s < _LIKELY_LENGTH[1]
    ]
    return len(likely) > 0 and len(likely) >= len(beats) / 2


def _scatter_warnings(beats: list[TimingBeat]) -> list[str]:
    """A median of many beats outvotes a stray one. A median of a few, as in a picture, cannot."""
    notes = []
    for label, name in (("PEP", "pep_s"), ("AT", "at_s"), ("ET", "et_s")):
        known_ms = [1000 * value for beat in beats if (value := getattr(beat, name))]
        if 1 < len(known_ms) <= _FEW_BEATS and max(known_ms) > _WIDE_RANGE * min(known_ms):
            notes.append(
                f"{label} runs from {min(known_ms):.0f} to {max(known_ms):.0f} ms over only "
                f"{len(known_ms)} beats, so its median is rough. Check the plot."
            )
    return notes


def _qrs(beats: list[EcgBeat], species: Species) -> Floats:
    """Three rows: a time that every beat has, its QRS onset, and the time since the last beat."""
    known = np.array([(beat.qrs_onset_s, beat.rr_s) for beat in beats], dtype=float)
    return np.vstack([gates_s(beats, species), known.T])


def _beats(
    piece: SweptWindow, qrs: Floats | None, species: Species, scale: EnvelopeScale
) -> list[TimingBeat]:
    pulses, marks = piece.pulses, piece.pulses.marks
    end = marks.end if pulses.are_ejections else np.full(len(marks.end), np.nan)
    onset_s, end_s = piece.time_of(marks.onset), piece.time_of(end)
    if qrs is None:
        qrs_s, cycle_s = np.full(len(end), np.nan), np.diff(onset_s, prepend=np.nan)
        missing = np.isnan(piece.envelope.maximum)
        cycle_s[1:][any_between(missing, marks.onset[:-1], marks.onset[1:])] = np.nan
    else:
        _, qrs_s, cycle_s = qrs[:, pulses.beat]
    columns = {
        "qrs_onset_s": qrs_s,
        "onset_s": onset_s,
        "peak_s": piece.time_of(marks.peak),
        "end_s": end_s,
        "cycle_s": cycle_s,
        "peak_hz": marks.height * scale.hz,
        "peak_m_s": marks.height * scale.m_s,
        "vti_m": integral_between(pulses.flow, marks.onset, end)
        * piece.envelope.step_s
        * scale.m_s,
    }
    sound = pulses.reasons == ""
    stray_s = _STRAY_OF_EJECTION * species.ejection_time_s
    pep_s, et_s = onset_s - qrs_s, end_s - onset_s
    is_stray = np.abs(pep_s - _usual(pep_s, sound)) > stray_s
    # A scanner's late ECG leaves PEP unknown, but takes nothing from the flow's own intervals.
    is_early, is_picture = pep_s <= 0, piece.envelope.is_picture
    if is_picture and not _usual(pep_s, sound) > 0:
        is_early = np.isfinite(pep_s)
    columns["qrs_onset_s"] = np.where(is_early & is_picture, np.nan, qrs_s)
    faults = {
        OFF_SCALE: pulses.clipped,
        "no clear end": ~(end > marks.peak) & pulses.are_ejections,
        "too brief for an ejection": et_s < _BRIEFEST_OF_EJECTION * species.ejection_time_s,
        "premature beat": cycle_s < _PREMATURE * _usual(cycle_s, sound),
        "flow out of step with the ECG": is_stray
        | (is_early & (not is_picture))
        | (is_stray[sound].sum() > sound.sum() / 2),
        "unlike the other beats": np.abs(et_s - _usual(et_s, sound)) > 2 * stray_s,
    }
    reasons = np.where(sound, np.select(list(faults.values()), list(faults), ""), pulses.reasons)
    table: dict[str, list[Any]] = {name: listed(values) for name, values in columns.items()}
    table["notch"] = piece.notches
    blank = np.isin(reasons, [MISSING, NO_FLOW])
    return [
        TimingBeat(
            accepted=not reasons[k],
            reason=reasons[k] or None,
            **{
                n: v[k] for n, v in table.items() if not blank[k] or n in ("qrs_onset_s", "onset_s")
            },
        )
        for k in np.flatnonzero(piece.owned)
    ]


def _usual(values: Floats, sound: np.ndarray) -> float:
    known = values[sound & np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
