"""From two beams to the speed and tilt of the flow, as waveforms and beat by beat."""

import math
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from hemobench.analysis.doppler import DopplerResult, DopplerSettings, analyse_doppler
from hemobench.analysis.dual_beam import geometry
from hemobench.analysis.dual_beam.beams import (
    LEAST_FLOW_FRACTION,
    Beams,
    frame_for,
    measure_beams,
    theta0_of,
)
from hemobench.analysis.dual_beam.calibration import DualBeamCalibration
from hemobench.analysis.dual_beam.geometry import DEFAULT_COMPENSATION, DualBeamMethod
from hemobench.analysis.dual_beam.results import DualBeamBeat, DualBeamResult, DualBeamSummary
from hemobench.analysis.result import Result, median
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.probe import SOUND_SPEED_M_S, Probe, refuse_picture
from hemobench.core.species import Species, SpeciesLike, choose_species

TraceName = Literal["mean", "max"]

_MOST_ALIASED = 0.01
_COMPENSATED_UP_TO_DEG = 25.5
_SMOOTHED_FRAMES = 5
_FRAMES_AT_ONCE = 2**14


def analyse_dual_beam(
    first: Probe,
    second: Probe,
    species: SpeciesLike | None = None,
    *,
    theta0_deg: float | None = None,
    method: DualBeamMethod = "direct",
    compensation: float = DEFAULT_COMPENSATION,
    trace: TraceName = "mean",
    wall_hz: float | None = None,
    keep_signs: bool = False,
    calibration: DualBeamCalibration | None = None,
) -> DualBeamResult:
    """Speed and tilt from two beams of sound (Wang W. et al., 2000), with or without a pulse.

    Args:
        first: One beam, with its carrier.
        second: The other beam, with its carrier.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        theta0_deg: Each beam's angle to the flow at zero tilt. Default: the mean of the probes'
            angles.
        method: Which of the paper's formulas gives the speed: "direct", "secant" or "compensated".
        compensation: The compensated method's n. The default errs least over ±25 degrees of tilt.
        trace: "mean" for the power-weighted mean of each spectrum, or "max" for its upper edge.
        wall_hz: The wall filter. Default: one cycle in a frame.
        keep_signs: If false, each beam is turned so that its mean flow is forward. Set it for a
            tilt that takes one beam past 90 degrees.
        calibration: A correction from `calibrate_dual_beam`. Default: none.

    Returns:
        Speed in m/s and tilt in degrees: in summary, for each beat, and frame by frame in `series`.

    Example:
        import hemobench as hb
        with hb.open_recording("neck.h5") as recording:
            result = hb.analyse_dual_beam(recording.probe("beam1"), recording.probe("beam2"))
        print(result.summary.speed_m_s, result.summary.tilt_deg)
    """
    refuse_picture(first)
    refuse_picture(second)
    profile, assumed = choose_species(species, first.species, second.species)
    theta0_deg = theta0_of(first, second, theta0_deg)
    frame_s = frame_for(first, second, profile)
    wall_hz = 1 / frame_s if wall_hz is None else wall_hz
    slower_hz = min(probe.channels[0].rate_hz for probe in (first, second))
    _check(method, compensation, trace, wall_hz, slower_hz)
    settings: dict[str, Any] = {"theta0_deg": theta0_deg, "method": method, "trace": trace}
    settings |= {"compensation": compensation} if method == "compensated" else {}
    if calibration is not None:
        calibration.check_settings(settings)

    beams = measure_beams(first, second, frame_s, wall_hz, keep_signs=keep_signs)
    flow_fraction = beams.flowing.sum() / max(1, beams.heard.sum())
    has_flow = flow_fraction > LEAST_FLOW_FRACTION
    notes = _warnings(beams, has_flow)
    shifts, flow = beams.centroid, None
    sums = geometry.tilt_sums(np.nan_to_num(shifts), theta0_deg)
    if has_flow:
        sums = geometry.tilt_sums(np.where(beams.flowing, beams.scale, 0), theta0_deg)
        shifts, flow = _traces(beams, (first, second), profile, wall_hz, trace)
    tilt_deg, speed_m_s = np.empty((2, len(beams.times_s)))
    for start in range(0, len(tilt_deg), _FRAMES_AT_ONCE):
        part = slice(start, start + _FRAMES_AT_ONCE)
        near = _running_sum(sums, beams.times_s, part, profile.typical_cycle_s)
        tilt_deg[part] = geometry.tilt_of(near)
        speed_m_s[part] = _speed(shifts[:, part], tilt_deg[part], theta0_deg, method, compensation)
    if calibration is not None:
        speed_m_s[:] = calibration.correct(speed_m_s, np.nan_to_num(tilt_deg))
    speed_m_s[beams.aliased & has_flow] = np.nan
    series = {
        "t_s": beams.times_s,
        "speed_m_s": speed_m_s,
        "tilt_deg": np.where(beams.heard, tilt_deg, np.nan),
        "first_shift_hz": shifts[0] * (first.carrier_hz or 0),
        "second_shift_hz": shifts[1] * (second.carrier_hz or 0),
    }
    beats = _beats(flow, beams, speed_m_s, sums) if flow and flow.accepted_beats else ()
    summary = _summarise(beats, shifts, speed_m_s, sums, theta0_deg)
    if beams.heard.any():
        summary = replace(summary, flow_fraction=float(flow_fraction))
    if has_flow:
        summary = _vetted(summary, beats, beams, method, notes)
        notes += calibration.warnings(summary) if calibration else []
    return Result(
        analysis="dual-beam",
        parameters=settings
        | {
            "species": profile.name,
            "channels": [[channel.name for channel in p.channels] for p in (first, second)],
            "carriers_hz": [first.carrier_hz, second.carrier_hz],
            "signs": beams.signs,
            "frame_s": frame_s,
            "wall_hz": wall_hz,
            "calibration": calibration.model_dump() if calibration else None,
        },
        summary=summary,
        beats=beats,
        series=series,
        warnings=(*assumed, *notes),
    )


def _check(method: str, compensation: float, trace: str, wall_hz: float, rate_hz: float) -> None:
    for what, name, valid in (("method", method, DualBeamMethod), ("trace", trace, TraceName)):
        if name not in get_args(valid):
            raise InputError(f"Unknown {what} '{name}'. {suggest(name, get_args(valid))}")
    if not 0 <= compensation <= 1:
        raise InputError(f"The compensation must be from 0 to 1, not {compensation:g}.")
    if not 0 <= wall_hz <= rate_hz / 4:
        raise InputError(f"The wall filter must be from 0 to {rate_hz / 4:g} Hz, not {wall_hz:g}.")


def _warnings(beams: Beams, has_flow: bool) -> list[str]:
    if not beams.heard.any():
        return ["A beam is flat, missing or too short. Check the channels."]
    if not has_flow:
        return [
            "No flow stands above the noise in both beams. The figures describe the whole "
            "spectra, noise included, and are not a speed or direction of blood."
        ]
    if beams.signs[0] != beams.signs[1]:
        return [
            "The beams' shifts have opposite signs, and both were taken as forward flow. If the "
            "tilt has taken one beam past 90 degrees, that is wrong: give --keep-signs."
        ]
    return []


def _traces(
    beams: Beams, probes: tuple[Probe, Probe], species: Species, wall_hz: float, trace: TraceName
) -> tuple[Floats, DopplerResult | None]:
    """The shifts that give the speed, and the cycles of the beam with the larger shift."""
    settings = DopplerSettings(wall_hz=wall_hz)
    faster = int(np.nansum(np.abs(beams.mean), axis=1).argmax())
    if trace == "mean":
        try:
            flow = analyse_doppler(probes[faster], species, settings=settings, series=False)
        except InputError:
            # Sampled too slowly for this species' cycles to be followed.
            return beams.mean, None
        return beams.mean, flow
    flows = [analyse_doppler(probe, species, settings=settings) for probe in probes]
    if not flows[faster].accepted_beats:
        raise InputError("The upper edge needs pulsing flow, and none was found. Use --trace mean.")
    edges_hz = [
        np.interp(beams.times_s, flow.series["t_s"], flow.series["max_frequency_hz"])
        for flow in flows
    ]
    forward = np.sign(np.nansum(beams.mean, axis=1)) / [probe.carrier_hz for probe in probes]
    return np.where(beams.heard, edges_hz * forward[:, None], np.nan), flows[faster]


def _running_sum(values: Floats, times_s: Floats, part: slice, span_s: float) -> Floats:
    firsts, stops = np.searchsorted(times_s, times_s[part] + [[-span_s / 2], [span_s / 2]])
    totals = np.cumsum(np.pad(values[:, firsts[0] : stops[-1]], ((0, 0), (1, 0))), 1, float)
    return np.asarray(totals[:, stops - firsts[0]] - totals[:, firsts - firsts[0]])


def _speed(
    shifts: Floats, tilt_deg: Floats, theta0_deg: float, method: DualBeamMethod, compensation: float
) -> Floats:
    """A beam under the wall filter follows from the other. With both under it, the speed is 0."""
    nearest = geometry.onto_tilt(np.where(shifts == 0, np.nan, shifts), theta0_deg, tilt_deg)
    speed_m_s = geometry.speed_m_s(nearest, theta0_deg, method, compensation)
    return np.where(np.all(shifts == 0, axis=0), 0.0, speed_m_s)


def _beats(
    flow: DopplerResult, beams: Beams, speed_m_s: Floats, sums: Floats
) -> tuple[DualBeamBeat, ...]:
    beats = []
    for cycle in flow.beats:
        start_s, end_s, reason = cycle.onset_s, cycle.next_onset_s, cycle.reason
        frames = slice(*np.searchsorted(beams.times_s, [start_s, end_s or start_s]))
        speeds = speed_m_s[frames]
        if reason is None and beams.aliased[frames].any():
            reason = "aliasing"
        if reason is None and not (len(speeds) > _SMOOTHED_FRAMES and np.isfinite(speeds).all()):
            reason = "no flow in one beam"
        beat = DualBeamBeat(accepted=reason is None, reason=reason, start_s=start_s, end_s=end_s)
        if beat.accepted:
            smooth = np.convolve(speeds, np.ones(_SMOOTHED_FRAMES) / _SMOOTHED_FRAMES, "valid")
            beat = replace(
                beat,
                speed_m_s=float(speeds.mean()),
                tilt_deg=_known(geometry.tilt_of(sums[:, frames].sum(axis=1))),
                peak_speed_m_s=float(smooth.max()),
                lowest_speed_m_s=float(smooth.min()),
            )
        beats.append(beat)
    return tuple(beats)


def _summarise(
    beats: tuple[DualBeamBeat, ...],
    shifts: Floats,
    speed_m_s: Floats,
    sums: Floats,
    theta0_deg: float,
) -> DualBeamSummary:
    measured: Booleans = np.isfinite(speed_m_s)
    if not measured.any():
        return DualBeamSummary()
    speed, tilt = _known(speed_m_s[measured].mean()), _known(geometry.tilt_of(sums.sum(axis=1)))
    if any(beat.accepted for beat in beats):
        speed, tilt = median(b.speed_m_s for b in beats), median(b.tilt_deg for b in beats)
    alone = shifts.mean(axis=1, dtype=float, where=measured) * SOUND_SPEED_M_S / 2
    alone /= math.cos(math.radians(theta0_deg))
    return DualBeamSummary(
        speed_m_s=speed,
        tilt_deg=tilt,
        peak_speed_m_s=median(beat.peak_speed_m_s for beat in beats),
        null_percent=None if tilt is None else geometry.null_percent(tilt, theta0_deg),
        first_beam_speed_m_s=float(alone[0]),
        second_beam_speed_m_s=float(alone[1]),
    )


def _vetted(
    summary: DualBeamSummary,
    beats: tuple[DualBeamBeat, ...],
    beams: Beams,
    method: DualBeamMethod,
    notes: list[str],
) -> DualBeamSummary:
    """The summary of real flow, without what aliasing has spoilt."""
    has_beats = any(beat.accepted for beat in beats)
    if not has_beats:
        notes.append("No cycle could be measured, so the summary is over all frames.")
    if method == "compensated" and abs(summary.tilt_deg or 0) > _COMPENSATED_UP_TO_DEG:
        notes.append("The compensated method reads low at this tilt. Use the direct one.")
    aliased = beams.aliased.sum() / beams.heard.sum()
    if aliased <= _MOST_ALIASED:
        return summary
    notes.append(
        f"In {aliased:.0%} of the frames the shift reaches half the sample rate, so the fastest "
        "flow is lost and there is no mean speed. Sample faster or use lower carriers."
    )
    return DualBeamSummary(
        tilt_deg=summary.tilt_deg,
        null_percent=summary.null_percent,
        flow_fraction=summary.flow_fraction,
    )


def _known(value: Floats | float) -> float | None:
    return float(value) if np.isfinite(value) else None
