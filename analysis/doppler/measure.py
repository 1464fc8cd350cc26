"""Velocities and indices for every beat of a Doppler signal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from hemobench.analysis.doppler import coronary
from hemobench.analysis.doppler.gating import gates_s, heartbeats, ungated_warnings
from hemobench.analysis.doppler.kind import OF_ARTERIES
from hemobench.analysis.doppler.results import (
    DopplerBeat,
    DopplerResult,
    DopplerSummary,
    summarise_doppler,
)
from hemobench.analysis.doppler.rows import any_between, count_between, integral_between, spread
from hemobench.analysis.doppler.scale import EnvelopeScale, scale_of
from hemobench.analysis.doppler.settings import DopplerSettings
from hemobench.analysis.doppler.sweep import Sweep, SweptWindow, listed
from hemobench.analysis.doppler.trust import DROPOUT, MISSING
from hemobench.analysis.result import Result
from hemobench.analysis.species import species_for
from hemobench.core.arrays import Floats
from hemobench.core.caveat import Caveat, Code
from hemobench.core.probe import Probe, as_probe
from hemobench.core.signal import Signal
from hemobench.core.sites import CORONARY
from hemobench.core.species import Species, SpeciesLike

_ABSENT_OF_PEAK = 0.03
_LONG_CYCLE = 1.7
_MOST_BRIDGED = 0.25
_MOST_LOST = 0.05
_LOST_OF_USUAL = 0.25
_STEADY_OF_PEAK = 0.1
_CYCLE_POINTS = 128
# Past this, the mean is no more than the envelope's own error, and PI could be anything.
_HIGHEST_PI = 25
_FEWEST_ECG_BEATS = 3


def analyse_doppler(
    probe: Probe | Signal,
    species: SpeciesLike | None = None,
    *,
    ecg: Signal | None = None,
    settings: DopplerSettings | None = None,
    series: bool = True,
) -> DopplerResult:
    """The envelope, and the velocities, S/D, RI and PI of every complete cycle.

    Args:
        probe: The Doppler beam. A lone signal is an envelope if in a unit of velocity, else sound.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        ecg: Beats come from this ECG if it has any, and otherwise from the envelope.
        settings: How the envelope is traced. Default: `DopplerSettings()`.
        series: If false, the envelope is not kept, and a long recording needs no more memory than
            its beats.

    Returns:
        Each beat and their summary, with the envelope in `series`. Velocities in m/s need the
        probe's carrier and angle. A probe whose `site` is "coronary" gives the diastolic and the
        systolic peak in place of the indices.

    Example:
        import hemobench as hb
        with hb.open_recording("artery.wav") as recording:
            probe = hb.Probe("iq", recording.channels, carrier_hz=5e6, angle_deg=45)
            print(hb.analyse_doppler(probe, "human").summary.ri)
    """
    probe = as_probe(probe)
    profile, notes = species_for(species, probe=probe, ecg=ecg)
    sweep = Sweep(probe, profile, settings or DopplerSettings(), keep_series=series)
    leader = probe.channels[0]
    qrs_s = None if ecg is None else gates_s(heartbeats(ecg, leader, profile)[0], profile)
    if qrs_s is not None and len(qrs_s) < _FEWEST_ECG_BEATS:
        qrs_s = None
        notes.append("The ECG has too few beats, so they were sought in the Doppler signal.")
    scale = scale_of(probe)
    is_coronary = probe.site == CORONARY
    beats = tuple(
        beat
        for piece in sweep.pieces(qrs_s)
        for beat in _beats(piece, profile, scale, qrs_s, is_coronary)
    )
    summary = summarise_doppler(beats)
    notes += sweep.warnings(beats)
    notes += [] if qrs_s is None else ungated_warnings(qrs_s, leader, profile)
    notes += [Caveat(text, Code.INDICES) for text in _index_notes(summary, probe)]
    if is_coronary and any(beat.accepted for beat in beats):
        notes += _coronary_notes(summary, is_gated=qrs_s is not None)
    return Result(
        analysis="doppler",
        parameters=sweep.parameters | {"beats_from": "doppler" if qrs_s is None else "ecg"},
        summary=summary,
        beats=beats,
        series=sweep.series,
        warnings=tuple(notes),
    )


def _beats(
    piece: SweptWindow,
    species: Species,
    scale: EnvelopeScale,
    qrs_s: Floats | None,
    is_coronary: bool,
) -> list[DopplerBeat]:
    envelope, pulses, marks = piece.envelope, piece.pulses, piece.pulses.marks
    if len(pulses.centres) < 2:
        return []
    onsets = np.where(np.isnan(marks.onset), pulses.centres, marks.onset)
    first, last = onsets[:-1], onsets[1:]
    cycle_s = np.diff(piece.time_of(onsets))
    peak, diastolic = marks.height[:-1], marks.base[1:]
    is_absent = np.abs(diastolic) <= np.maximum(_ABSENT_OF_PEAK * peak, envelope.resolution)
    peak = np.where(pulses.clipped[:-1], np.nan, peak)
    diastolic = np.where(is_absent, 0, diastolic)
    smooth = ndimage.gaussian_filter1d(
        pulses.flow, 0.05 * species.ejection_time_s / envelope.step_s
    )
    cycles = np.interp(spread(first, last, _CYCLE_POINTS), np.arange(len(smooth)), smooth)
    lowest = np.minimum(cycles.min(axis=1), diastolic)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = integral_between(pulses.flow, first, last) / (last - first)
        mean[pulses.clipped[:-1]] = np.nan
        acceleration = (peak - marks.base[:-1]) / ((marks.peak[:-1] - first) * envelope.step_s)
        columns = {
            "onset_s": piece.time_of(first),
            "foot_s": piece.time_of(pulses.feet[:-1]),
            "half_rise_s": pulses.half_rises[:-1] * envelope.step_s,
            "peak_s": piece.time_of(marks.peak[:-1]),
            "next_onset_s": piece.time_of(last),
            "heart_rate_bpm": 60 / cycle_s,
            "sd_ratio": np.where(diastolic > 0, peak / diastolic, np.nan),
            "ri": (peak - diastolic) / peak,
            "pi": np.where(mean > (peak - lowest) / _HIGHEST_PI, (peak - lowest) / mean, np.nan),
            "acceleration_hz_s": acceleration * scale.hz,
            "acceleration_m_s2": acceleration * scale.m_s,
            "vti_m": mean * cycle_s * scale.m_s,
        }
    speeds = {"peak": peak, "end_diastolic": diastolic, "mean": mean}
    qrs = None
    if qrs_s is not None:
        qrs = np.interp(qrs_s[pulses.beat], envelope.times_s, np.arange(len(smooth)))
        r_s = qrs_s[pulses.beat[:-1]] + species.qrs_duration_s / 2
        columns["arrival_s"] = columns["foot_s"] - r_s
    if is_coronary:
        peaks = coronary.phase_peaks(pulses, onsets, qrs, envelope.step_s, species)
        speeds["diastolic_peak"], speeds["systolic_peak"] = np.where(np.isnan(peak), np.nan, peaks)
    for name, values in speeds.items():
        columns |= {f"{name}_hz": values * scale.hz, f"{name}_m_s": values * scale.m_s}
    table: dict[str, list[Any]] = {name: listed(values) for name, values in columns.items()}
    table["diastolic_flow"] = np.select(
        [is_absent, diastolic > 0], ["absent", "forward"], "reversed"
    ).tolist()
    table["notch"] = piece.notches[:-1]
    if is_coronary:
        table = {name: column for name, column in table.items() if name not in OF_ARTERIES}
    reasons = _cycle_faults(piece, species, first, last, cycle_s, cycles)
    return [
        DopplerBeat(
            accepted=not reasons[k],
            reason=reasons[k] or None,
            **{n: v[k] for n, v in table.items() if reasons[k] != MISSING or n == "onset_s"},
        )
        for k in np.flatnonzero(piece.owned[:-1])
    ]


def _cycle_faults(
    piece: SweptWindow,
    species: Species,
    first: Floats,
    last: Floats,
    cycle_s: Floats,
    cycles: Floats,
) -> list[str]:
    envelope, own = piece.envelope, piece.pulses.reasons
    bridged = count_between(envelope.bridged, first, last)
    # Where flow usually never stops, a cycle in which it does has lost its signal.
    usual = np.median(cycles, axis=0)
    is_lost = (cycles < _LOST_OF_USUAL * usual) & (usual.min() > _STEADY_OF_PEAK * usual.max())
    # The next pulse gives this cycle its end, so it must at least have a true upstroke.
    has_no_end = (own[1:] != "") & ~(piece.pulses.marks.onset < piece.pulses.marks.peak)[1:]
    faults = {
        MISSING: any_between(np.isnan(envelope.maximum), first, last),
        DROPOUT: (bridged > _MOST_BRIDGED * (last - first)) | (is_lost.mean(axis=1) > _MOST_LOST),
        "no clear end": has_no_end | np.isin(own[1:], ["no flow", DROPOUT]),
        "rate outside the species' range": (cycle_s < species.refractory_s)
        | (cycle_s > species.longest_cycle_s),
        "a pause or a missed beat": cycle_s > _LONG_CYCLE * np.median(cycle_s),
    }
    of_cycle = np.select(list(faults.values()), list(faults), "")
    return list(np.where((own[:-1] == "") | faults[MISSING] | faults[DROPOUT], of_cycle, own[:-1]))


def _coronary_notes(summary: DopplerSummary, *, is_gated: bool) -> list[str]:
    diastolic = summary.diastolic_peak_hz or summary.diastolic_peak_m_s or 0
    systolic = summary.systolic_peak_hz or summary.systolic_peak_m_s or 0
    return [coronary.SYSTOLIC] * (systolic > diastolic) if is_gated else [coronary.UNGATED]


def _index_notes(summary: DopplerSummary, probe: Probe) -> Iterator[str]:
    if summary.diastolic_flow == "absent":
        yield "End-diastolic flow is absent or under the wall filter, so there is no S/D."
    elif summary.diastolic_flow == "reversed":
        yield "End-diastolic flow is reversed, so there is no S/D."
    if summary.ri is not None and summary.pi is None:
        yield "The mean flow is near zero or reversed, so there is no PI."
    if probe.format == "audio" and summary.diastolic_flow == "absent":
        yield "This sound has no direction: any reverse flow counts as forward in PI."
