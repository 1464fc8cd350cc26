"""E, A and the isovolumic times for every beat of mitral inflow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hemobench.analysis.doppler.envelope import Envelope, trace_each_way
from hemobench.analysis.doppler.gating import gates_s, heartbeats, ungated_warnings
from hemobench.analysis.doppler.results import commonest
from hemobench.analysis.doppler.scale import scale_of
from hemobench.analysis.doppler.settings import DopplerSettings
from hemobench.analysis.doppler.sweep import Sweep, listed
from hemobench.analysis.doppler.trust import MISSING
from hemobench.analysis.edits import BY_USER, is_rejected, moved_landmarks
from hemobench.analysis.mitral.cycles import (
    Cycles,
    diastolic_excess,
    find_cycles,
    is_heard,
    one_sided,
    top_of,
)
from hemobench.analysis.mitral.ejections import Ejections, find_ejections
from hemobench.analysis.mitral.results import (
    MitralBeat,
    MitralResult,
    MitralSummary,
    summarise_mitral,
)
from hemobench.analysis.mitral.waves import Waves, find_waves, judge_waves
from hemobench.analysis.result import Result
from hemobench.analysis.species import species_for
from hemobench.core.arrays import Floats
from hemobench.core.caveat import Caveat, Code
from hemobench.core.probe import Probe, as_probe
from hemobench.core.signal import Signal, Window
from hemobench.core.species import Species, SpeciesLike

_FEWEST_FRAMES = 16
# The direction with this many more of its beats in two waves is plainly the inflow.
_MORE_PAIRED = 0.3
# Relaxation takes longer than contraction in a healthy heart, which is the next best sign.
_LONGER_RELAXATION = 1.25
# In ejections, relaxation seldom takes longer.
_USUAL_RELAXATION = 0.5
_MOST = 0.6
_FAST_JET = 2.5
# This takes 25 mmHg, which an atrium seldom has.
_FASTEST_INFLOW_M_S = 2.5
_TOO_FAST = "the speed of a jet; if it is the inflow, give --ecg or --direction"
_BESIDE_A_JET = (
    "The flow in systole is far faster than the inflow. If the beam is aimed at that jet, E and A "
    "may be only its turbulence. Check the plot."
)
_GUESSED_DIRECTION = (
    "Without an ECG, the shape of this flow does not prove that it is the inflow and not an "
    "ejection. Check the plot, or give --ecg or --direction."
)
_ECG_OUT_OF_STEP = (
    "By the ECG, the flow with two waves comes in systole. It was taken as the inflow all the "
    "same. Check the plot, and whether the ECG is delayed."
)
_GUESSED_SYSTOLE = (
    "The inflow rests for long between E and A, so the wider wave was taken as E. Give --ecg to "
    "be sure."
)
_LEAK = Caveat(
    "The flow against the inflow lasts all through systole, as a leak of the mitral valve or a "
    "turbulent jet does, so there is no IVRT, IVCT or Tei index.",
    Code.ISOVOLUMIC,
)
_OF_PATTERN = {
    "partly fused": "E and A are partly fused. A rides on E, so it reads high and E/A reads low.",
    "fused": (
        "E and A are fused, as they are at a fast heart rate. E is the peak of the one wave, and "
        "there is no A, E/A or deceleration time."
    ),
    "no A wave": "No A wave follows E, as in atrial fibrillation, so there is no A or E/A.",
}


@dataclass(frozen=True, eq=False)
class _Reading:
    """One window, with one direction taken as the inflow."""

    cycles: Cycles
    waves: Waves
    ejections: Ejections
    reasons: np.ndarray

    @property
    def sound_share(self) -> float:
        return float((self.reasons == "").mean())

    @property
    def paired_share(self) -> float:
        return float(((self.reasons == "") & np.isfinite(self.waves.a)).mean())

    @property
    def opens_soon(self) -> bool:
        """Whether its flow follows the other's closely. An ejection may wait for diastasis."""
        found, longest = self.ejections, _USUAL_RELAXATION * self.cycles.ejection
        return found.is_leak or bool((self.waves.onset - found.end < longest).mean() > _MOST)

    @property
    def relaxes_longer(self) -> bool:
        found = self.ejections
        contraction = found.onset - found.closing
        is_longer = self.waves.onset - found.end > _LONGER_RELAXATION * contraction
        return bool(is_longer.sum() > np.isfinite(contraction).sum() / 2)


def analyse_mitral(
    probe: Probe | Signal,
    species: SpeciesLike | None = None,
    *,
    ecg: Signal | None = None,
    settings: DopplerSettings | None = None,
    series: bool = True,
) -> MitralResult:
    """E, A and deceleration time; with the outflow in the beam, IVRT, IVCT and the Tei index.

    Args:
        probe: The Doppler beam. A lone signal is an envelope if in a unit of velocity, else sound.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        ecg: Tells systole from diastole. Without it, that is judged from the flow.
        settings: How the envelope is traced. Its `direction` is that of the inflow.
        series: If false, the envelope is not kept, and a long recording needs no more memory than
            its beats.

    Returns:
        Each beat and their summary. The envelope in `series` has inflow positive and outflow
        negative.

    Example:
        import hemobench as hb
        with hb.open_recording("mitral.wav") as recording:
            probe = hb.Probe("iq", recording.channels[:2], carrier_hz=5e6, angle_deg=45)
            summary = hb.analyse_mitral(probe, "dog").summary
        print(summary.waves, summary.e_over_a, summary.ivrt_s)
    """
    probe = as_probe(probe)
    profile, notes = species_for(species, probe=probe, ecg=ecg)
    sweep = Sweep(probe, profile, settings or DopplerSettings(), series, forward_only=True)
    leader = probe.channels[0]
    qrs_s = np.empty(0) if ecg is None else gates_s(heartbeats(ecg, leader, profile)[0], profile)
    beats: list[MitralBeat] = []
    doubts: dict[str, None] = {}
    sources: list[str | None] = []
    is_gated = False
    for window, part in sweep.parts():
        ways = trace_each_way(part, profile, sweep.settings)
        if len(ways[0].times_s) < _FEWEST_FRAMES:
            continue
        qrs = _frames_of(qrs_s, ways[0])
        reading, doubt = _read(ways, sweep, qrs)
        if qrs is not None and ways[0].is_picture and not (reading and reading.sound_share):
            # The line may not be an ECG at all.
            alone, is_unsure = _read(ways, sweep, None)
            if alone and alone.sound_share and not is_unsure:
                qrs, reading, doubt = None, alone, ""
        elif qrs is not None and reading and (alone := _against_the_ecg(reading, ways, sweep)):
            reading, doubt = alone, _ECG_OUT_OF_STEP
        if reading and doubt == _GUESSED_DIRECTION and _is_jet(reading, sweep):
            reading.reasons[reading.reasons == ""] = _TOO_FAST
        sweep.keep(_signed(reading.cycles) if reading else ways[0], window)
        if reading:
            beats += _beats(reading, window, sweep)
            is_gated |= qrs is not None
        if reading and reading.sound_share:
            doubts |= dict.fromkeys(_doubts(reading, doubt))
            sources.append(reading.ejections.source or None)
    summary = summarise_mitral(beats)
    if is_gated:
        notes += ungated_warnings(qrs_s, leader, profile) if probe.format != "spectrum" else []
    elif ecg is not None and beats:
        notes.append("The ECG has too few beats, so they were sought in the Doppler signal.")
    notes += [*sweep.warnings(beats), *(d for d in doubts if d != _LEAK or not summary.ivrt_s)]
    notes += _missing_values(summary, is_leak=_LEAK in doubts)
    definitions = {
        "beats_from": "ecg" if is_gated else "doppler",
        "ejection_from": commonest(sources) if summary.ivrt_s else None,
        "deceleration": "slope to the baseline",
    }
    return Result(
        analysis="mitral",
        parameters=sweep.parameters | definitions,
        summary=summary,
        beats=tuple(beats),
        series=sweep.series,
        warnings=tuple(notes),
    )


def _frames_of(qrs_s: Floats, envelope: Envelope) -> Floats | None:
    """None if too few of them fall in this window."""
    times_s = envelope.times_s
    inside_s = qrs_s[slice(*np.searchsorted(qrs_s, [times_s[0], times_s[-1]]))]
    return np.interp(inside_s, times_s, np.arange(len(times_s))) if len(inside_s) > 1 else None


def _read(
    ways: tuple[Envelope, Envelope], sweep: Sweep, qrs: Floats | None
) -> tuple[_Reading | None, str]:
    """With the direction that is the inflow's, and a warning if that is a guess."""
    species, asked = sweep.species, sweep.settings.direction
    toward = one_sided(ways[0], species)
    away = toward if ways[1] is ways[0] else one_sided(ways[1], species)
    choices = {"toward": (toward, away), "away": (away, toward)}
    if asked != "auto" or away is toward:
        choices = {asked: choices.get(asked, choices["toward"])}
    is_known = asked != "auto" or qrs is not None
    heard = [pair for pair in choices.values() if is_heard(*pair, is_expected=is_known)]
    if qrs is not None:
        heard = sorted(heard, key=lambda pair: -diastolic_excess(pair[0], qrs, species))[:1]
    readings = [each for pair in heard if (each := _reading(*pair, sweep, qrs))]
    sound = [reading for reading in readings if reading.sound_share]
    # An inflow is laminar and has a clear edge, where a leak's jet fades out.
    sound = [reading for reading in sound if not reading.cycles.inflow.is_faint_jet] or sound
    if len(sound) < 2:
        found = next(iter(sound or readings), None)
        is_unsure = found and not is_known and found.paired_share < _MOST * found.sound_share
        return found, _GUESSED_DIRECTION if is_unsure else ""
    first, second = sound
    if abs(first.paired_share - second.paired_share) > _MORE_PAIRED:
        return max(sound, key=lambda reading: reading.paired_share), ""
    if first.opens_soon != second.opens_soon:
        return max(sound, key=lambda reading: reading.opens_soon), _GUESSED_DIRECTION
    # From the apex, which is the usual window, the inflow comes toward the probe.
    return second if second.relaxes_longer else first, _GUESSED_DIRECTION


def _reading(
    inflow: Envelope, other: Envelope, sweep: Sweep, qrs: Floats | None
) -> _Reading | None:
    cycles = find_cycles(inflow, other, sweep.species, qrs)
    if len(cycles.systoles) < 2:
        return None
    waves = find_waves(cycles)
    reasons = judge_waves(waves, cycles, sweep.species)
    # Without an A wave, the inflow can ebb long before its valve shuts.
    is_closing = (reasons == "") & (waves.patterns != "no A wave")
    closing = np.append(np.nan, np.where(is_closing, waves.end, np.nan)[:-1])
    method = sweep.settings.landmark_method
    return _Reading(
        cycles, waves, find_ejections(cycles, waves, closing, sweep.species, method), reasons
    )


def _against_the_ecg(
    gated: _Reading, ways: tuple[Envelope, Envelope], sweep: Sweep
) -> _Reading | None:
    """The other direction, if it has E and A and the one that the ECG picked has a lone wave."""
    if gated.paired_share > _MORE_PAIRED:
        return None
    alone, doubt = _read(ways, sweep, None)
    if not alone or doubt or alone.cycles.inflow.sign == gated.cycles.inflow.sign:
        return None
    return alone if alone.paired_share > _MOST else None


def _is_jet(reading: _Reading, sweep: Sweep) -> bool:
    return top_of(reading.cycles.inflow) * scale_of(sweep.probe).m_s > _FASTEST_INFLOW_M_S


def _signed(cycles: Cycles) -> Envelope:
    inflow, outflow = cycles.inflow, cycles.outflow
    if outflow is None:
        return inflow
    is_out = outflow.maximum > inflow.maximum
    return replace(inflow, maximum=np.where(is_out, -outflow.maximum, inflow.maximum))


def _doubts(reading: _Reading, of_direction: str) -> Iterator[str]:
    if of_direction:
        yield of_direction
    if reading.cycles.is_guessed:
        yield _GUESSED_SYSTOLE
    if reading.ejections.is_leak:
        yield _LEAK
    inflow, outflow = reading.cycles.inflow, reading.cycles.outflow
    if outflow is not None and top_of(outflow) > _FAST_JET * top_of(inflow):
        yield _BESIDE_A_JET


def _beats(reading: _Reading, window: Window, sweep: Sweep) -> list[MitralBeat]:
    waves, inflow, leader = reading.waves, reading.cycles.inflow, sweep.probe.channels[0]
    at_s = _landmarks_s(reading, leader, sweep.species)
    e, a = (np.interp(at_s[key], inflow.times_s, waves.flow) for key in ("e_peak_s", "a_peak_s"))
    is_sound, scale = reading.reasons == "", scale_of(sweep.probe)
    sweep.check_height(inflow, e[is_sound].max(initial=0))
    closing_s = np.where(np.isnan(reading.ejections.closing), np.nan, np.roll(at_s["end_s"], 1))
    ivct_s = at_s["ejection_onset_s"] - closing_s
    ivrt_s = at_s["onset_s"] - at_s["ejection_end_s"]
    et_s = at_s["ejection_end_s"] - at_s["ejection_onset_s"]
    ivct_s, ivrt_s, et_s = (np.where(x > 0, x, np.nan) for x in (ivct_s, ivrt_s, et_s))
    cycle_s = np.diff(np.where(is_sound, at_s["e_peak_s"], np.nan), append=np.nan)
    columns = at_s | {
        "heart_rate_bpm": 60 / np.where(cycle_s > 0, cycle_s, np.nan),
        "e_m_s": e * scale.m_s,
        "a_m_s": a * scale.m_s,
        "e_hz": e * scale.hz,
        "a_hz": a * scale.hz,
        "e_over_a": e / np.where(a > 0, a, np.nan),
        "deceleration_s": waves.deceleration * inflow.step_s,
        "ivrt_s": ivrt_s,
        "ivct_s": ivct_s,
        "et_s": et_s,
        "tei_index": (ivct_s + ivrt_s) / et_s,
    }
    table: dict[str, list[Any]] = {name: listed(values) for name, values in columns.items()}
    table["waves"] = waves.patterns.tolist()
    reasons = np.where(is_rejected(leader, at_s["onset_s"]) & is_sound, BY_USER, reading.reasons)
    return [
        MitralBeat(
            accepted=not reasons[k],
            reason=reasons[k] or None,
            **{n: v[k] for n, v in table.items() if reasons[k] != MISSING or n == "onset_s"},
        )
        for k in np.flatnonzero(sweep.claim(window, at_s["onset_s"]))
    ]


def _landmarks_s(reading: _Reading, leader: Signal, species: Species) -> dict[str, Floats]:
    """By the beat's keys, where the user has left them. An edit names its beat by either peak."""
    waves, times_s = reading.waves, reading.cycles.inflow.times_s
    frames = {
        "ejection_onset_s": reading.ejections.onset,
        "ejection_end_s": reading.ejections.end,
        "onset_s": np.fmin(waves.onset, waves.e),
        "e_peak_s": waves.e,
        "a_peak_s": waves.a,
        "end_s": waves.end,
    }
    at_s = {key: np.interp(at, np.arange(len(times_s)), times_s) for key, at in frames.items()}
    peaks_s = np.concatenate([at_s["e_peak_s"], at_s["a_peak_s"]])
    for (index, key), time_s in moved_landmarks(leader, peaks_s, species).items():
        if key in at_s:
            at_s[key][index % len(waves.e)] = time_s
    return at_s


def _missing_values(summary: MitralSummary, *, is_leak: bool) -> Iterator[str]:
    if summary.waves is None:
        return
    if summary.ivrt_s is None and not is_leak:
        yield Caveat(
            "Neither a clear outflow nor its valve's clicks are heard, so there is no IVRT, IVCT "
            "or Tei index. Aim between the mitral and the aortic valve.",
            Code.ISOVOLUMIC,
        )
    elif summary.tei_index is None and not is_leak:
        yield "The valve's closing or the start of ejection is unclear, so there is no IVCT or Tei."
    if summary.deceleration_s is None and summary.waves != "fused":
        yield "E does not fall far enough before A to give a deceleration time."
    if summary.waves in _OF_PATTERN:
        yield Caveat(_OF_PATTERN[summary.waves], Code.FUSED)
