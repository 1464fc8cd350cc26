"""From velocity and pressure to the cerebrovascular parameters of every beat, and their trends."""

import math
from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from hemobench.analysis.cerebral.block import BeatBlock, measure_block
from hemobench.analysis.cerebral.results import (
    CerebralBeat,
    CerebralResult,
    CerebralSummary,
    Parameters,
    WindkesselFit,
)
from hemobench.analysis.doppler import DopplerSettings
from hemobench.analysis.pressure import PressureBeat, analyse_pressure
from hemobench.analysis.result import Result, median, timing_warnings
from hemobench.analysis.velocity import Velocity, velocity_of
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.placenta import BLOOD_DENSITY_KG_M3
from hemobench.core.probe import Probe, as_probe
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.core.units import MMHG_PER_UNIT, in_mmhg

_BLOCK_BEATS = 100
_TREND_CYCLES = 12.5
_CM_PER_M = 100
_ML_MIN_PER_M3_S = 6e7
# A transit time counts once it is this many standard errors from zero.
_CLEAR_TRANSIT = 10
_NAMES = [item.name for item in fields(Parameters)]
_LONGEST_DELAY_CYCLES = 5


@dataclass(frozen=True)
class _Units:
    """What turns the velocity's own unit into results. NaN where that is not known."""

    m_s: float
    ml_min: float
    distance_m: float

    @property
    def mmhg_s_cm(self) -> float:
        return 1 / (self.m_s * _CM_PER_M)

    @property
    def wave_m_s(self) -> float:
        """The wave velocity for an impedance of 1."""
        return 1 / (self.m_s * MMHG_PER_UNIT["Pa"] * BLOOD_DENSITY_KG_M3)


def analyse_cerebral(
    probe: Probe | Signal,
    pressure: Signal,
    species: SpeciesLike | None = None,
    *,
    trace: Literal["max", "mean"] = "max",
    diameter_mm: float | None = None,
    delay_s: float | None = None,
    second_site: Probe | Signal | None = None,
    distance_m: float | None = None,
    trend_s: float | None = None,
    settings: DopplerSettings | None = None,
) -> CerebralResult:
    """The four groups of parameters that Wang W. et al. (2000) name. The equations are ours.

    Args:
        probe: The Doppler beam. A lone signal is an envelope if in a unit of velocity, else sound.
        pressure: The arterial pressure, in any pressure unit.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        trace: "max" for the spectrum's upper edge, or "mean" for its mean.
        diameter_mm: The vessel's diameter, without which there is no flow. Flow takes the mean
            velocity to be half the upper edge.
        delay_s: The delay of velocity after pressure. Default: measured.
        second_site: Another probe or another pressure, for the pulse's transit between the two.
        distance_m: How much further from the heart `second_site` is.
        trend_s: The step of the trends. Default: 12.5 typical cycles, which is 10 s in humans.
        settings: How the envelope is traced. Default: `DopplerSettings()`.

    Returns:
        The parameters of each beat and their summary, with their trends in `series`.

    Example:
        import hemobench as hb
        with hb.open_recording("neck.h5") as recording:
            result = hb.analyse_cerebral(recording.probe("beam1"), recording.channel("abp"))
        print(result.summary.critical_pressure_mmhg)
    """
    probe = as_probe(probe)
    profile, assumed = choose_species(species, probe.species, pressure.species)
    diameter_m = None if diameter_mm is None else diameter_mm / 1000
    trend_s = _TREND_CYCLES * profile.typical_cycle_s if trend_s is None else trend_s
    _check(profile, diameter_m, delay_s, second_site, distance_m, trend_s)
    pressure = in_mmhg(pressure)
    velocity = velocity_of(probe, profile, trace, settings)
    far, notes = _second_site(second_site, probe, pressure, profile, trace, settings)
    area_m2 = math.pi * (diameter_m or math.nan) ** 2 / 4 * (0.5 if trace == "max" else 1)
    units = _Units(velocity.m_s, velocity.m_s * area_m2 * _ML_MIN_PER_M3_S, distance_m or math.nan)

    pulses = analyse_pressure(pressure, profile)
    beats = [_rejected(beat, beat.reason) for beat in pulses.beats if not beat.accepted]
    # Every value here rests on the whole shape of the pressure.
    clipped = [beat for beat in pulses.accepted_beats if beat.clipped]
    beats += [_rejected(beat, "the pressure is clipped") for beat in clipped]
    blocks, cycles = [], [beat for beat in pulses.accepted_beats if not beat.clipped]
    for run in np.array_split(np.arange(len(cycles)), 1 + len(cycles) // _BLOCK_BEATS):
        if len(run):
            members = [cycles[k] for k in run]
            spans_s = np.array([(beat.start_s, beat.end_s) for beat in members])
            blocks.append(measure_block(velocity.signal, pressure, spans_s, delay_s, far))
            beats += _beats(members, blocks[-1], units)
    beats.sort(key=lambda beat: beat.start_s)
    summary = _summarise(beats, blocks, units)
    notes = [*assumed, *pulses.warnings, *velocity.warnings, *notes]
    notes += _warnings(summary, beats, blocks, velocity)
    if far is not None:
        summary = _with_transit(summary, beats, units, notes)
    return Result(
        analysis="cerebral",
        parameters={
            "species": profile.name,
            "pressure": pressure.name,
            "channels": [channel.name for channel in probe.channels],
            "carrier_hz": probe.carrier_hz,
            "angle_deg": probe.angle_deg,
            "trace": trace,
            "diameter_mm": diameter_mm,
            "delay_s": delay_s,
            "distance_m": distance_m,
            "trend_s": trend_s,
            "blood_density_kg_m3": BLOOD_DENSITY_KG_M3,
            "impedance_harmonics": sorted({k for block in blocks for k in block.high_harmonics}),
        },
        summary=summary,
        beats=tuple(beats),
        series=_trends(beats, trend_s),
        warnings=tuple(dict.fromkeys(notes)),
    )


def _check(
    species: Species,
    diameter_m: float | None,
    delay_s: float | None,
    second_site: Probe | Signal | None,
    distance_m: float | None,
    trend_s: float,
) -> None:
    for what, value, most in (("diameter", diameter_m, 0.1), ("distance", distance_m, 5.0)):
        if value is not None and not 0 < value <= most:
            raise InputError(f"The {what} must be from 0 to {most:g} m, not {value:g} m.")
    if delay_s is not None and not abs(delay_s) <= _LONGEST_DELAY_CYCLES * species.longest_cycle_s:
        raise InputError(f"A delay of {delay_s:g} s is too long. Give it in seconds.")
    if distance_m is not None and second_site is None:
        raise InputError("A distance needs a second site. Give its channel too.")
    if not species.shortest_cycle_s <= trend_s < math.inf:
        raise InputError(f"A trend's step must be {species.shortest_cycle_s:.2g} s or more.")


def _second_site(
    site: Probe | Signal | None,
    probe: Probe,
    pressure: Signal,
    species: Species,
    trace: Literal["max", "mean"],
    settings: DopplerSettings | None,
) -> tuple[tuple[Signal, bool] | None, list[str]]:
    """The second site's trace. Pressure is timed against pressure, velocity against velocity."""
    if site is None:
        return None, []
    tolerance_s = species.ejection_time_s / 300
    if isinstance(site, Signal) and as_probe(site).is_sound:
        return (site, True), timing_warnings(pressure, site, tolerance_s, "a transit time")
    site = as_probe(site)
    notes = timing_warnings(probe.channels[0], site.channels[0], tolerance_s, "a transit time")
    return (velocity_of(site, species, trace, settings).signal, False), notes


def _rejected(beat: PressureBeat, reason: str | None) -> CerebralBeat:
    return CerebralBeat(accepted=False, reason=reason, start_s=beat.start_s, end_s=beat.end_s)


def _beats(cycles: list[PressureBeat], block: BeatBlock, units: _Units) -> list[CerebralBeat]:
    if not block.columns:
        return [_rejected(*pair) for pair in zip(cycles, block.reasons, strict=True)]
    own = block.columns
    diastolic_mmhg = np.array([beat.diastolic_mmhg for beat in cycles], float)
    transit_s = np.where(own["transit_s"] > 0, own["transit_s"], np.nan)
    columns = {
        "heart_rate_bpm": np.array([beat.heart_rate_bpm for beat in cycles], float),
        "mean_pressure_mmhg": own["mean_pressure"],
        "peripheral_resistance_mmhg_s_cm": own["peripheral"] * units.mmhg_s_cm,
        "dynamic_resistance_mmhg_s_cm": own["dynamic"] * units.mmhg_s_cm,
        "characteristic_impedance_mmhg_s_cm": own["characteristic"] * units.mmhg_s_cm,
        "pulse_wave_velocity_m_s": own["characteristic"] * units.wave_m_s,
        "transit_time_s": own["transit_s"],
        "two_site_wave_velocity_m_s": units.distance_m / transit_s,
        "critical_pressure_mmhg": own["critical"],
        "diastolic_minus_critical_mmhg": diastolic_mmhg - own["critical"],
    }
    for name in ("max", "min", "mean"):
        columns[f"{name}_velocity_m_s"] = own[name] * units.m_s
        columns[f"{name}_flow_ml_min"] = own[name] * units.ml_min
    return [
        _rejected(beat, reason)
        if reason
        else CerebralBeat(
            start_s=beat.start_s,
            end_s=beat.end_s,
            accepted=True,
            reason=None,
            **{name: median([values[k]]) for name, values in columns.items()},
        )
        for k, (beat, reason) in enumerate(zip(cycles, block.reasons, strict=True))
    ]


def _summarise(
    beats: list[CerebralBeat], blocks: list[BeatBlock], units: _Units
) -> CerebralSummary:
    medians = {name: median(getattr(beat, name) for beat in beats) for name in _NAMES}
    fits = [block.windkessel for block in blocks if block.windkessel]
    windkessel = WindkesselFit()
    if 2 * len(fits) > len(blocks):
        cycle_s = 60 / (medians["heart_rate_bpm"] or math.nan)
        windkessel = WindkesselFit(
            line_impedance_mmhg_s_cm=median(fit.line * units.mmhg_s_cm for fit in fits),
            wave_velocity_m_s=median(fit.line * units.wave_m_s for fit in fits),
            resistance_mmhg_s_cm=median(fit.bed * units.mmhg_s_cm for fit in fits),
            time_constant_s=median(fit.time_constant_cycles * cycle_s for fit in fits),
            critical_pressure_mmhg=median(fit.critical_pressure for fit in fits),
        )
    delay_s = median(block.delay_s for block in blocks)
    return CerebralSummary(**medians, delay_s=delay_s, windkessel=windkessel)


def _with_transit(
    summary: CerebralSummary, beats: list[CerebralBeat], units: _Units, notes: list[str]
) -> CerebralSummary:
    """The wave velocity from the median transit time, if that is known well enough."""
    times_s = np.array([b.transit_time_s for b in beats if b.transit_time_s is not None])
    speed_m_s = None
    if len(times_s) < 3:
        notes.append("The second site has no pulse to time, so there is no two-site velocity.")
    elif np.median(times_s) <= _CLEAR_TRANSIT * _standard_error(times_s):
        notes.append(
            "The pulse does not clearly reach the second site later, so there is no two-site "
            "velocity. The second site must be the one further from the heart."
        )
    elif math.isnan(units.distance_m):
        notes.append("Give --distance-m to turn the transit time into a velocity.")
    else:
        speed_m_s = units.distance_m / float(np.median(times_s))
    return replace(summary, two_site_wave_velocity_m_s=speed_m_s)


def _standard_error(values: Floats) -> float:
    """The median's standard error, from the median absolute deviation of a normal scatter."""
    return 1.86 * float(np.median(np.abs(values - np.median(values)))) / math.sqrt(len(values))


def _warnings(
    summary: CerebralSummary, beats: list[CerebralBeat], blocks: list[BeatBlock], velocity: Velocity
) -> list[str]:
    reasons = Counter(beat.reason for beat in beats if not beat.accepted)
    why = ", ".join(f"{count} for {reason}" for reason, count in reasons.most_common(3))
    if summary.critical_pressure_mmhg is None:
        return [f"No beat could be measured. Rejected: {why}."] if beats else []
    notes = [f"Most beats were rejected: {why}."] if 2 * reasons.total() > len(beats) else []
    if math.isnan(velocity.m_s):
        notes.append(
            "Without velocities in m/s only the pressures can be given. Give --carrier-hz and "
            "--angle-deg for sound, or --velocity-unit for an envelope."
        )
    if not any(block.high_harmonics for block in blocks):
        notes.append("No harmonic from the third up stands above the noise: there is no impedance.")
    if summary.windkessel.critical_pressure_mmhg is None:
        notes.append("A Windkessel does not fit these pulses well enough to give its terms.")
    elif summary.windkessel.time_constant_s is None:
        notes.append("The Windkessel gives a critical pressure, but not its other terms.")
    if summary.critical_pressure_mmhg < 0:
        notes.append("The critical pressure is below zero: an extrapolation, not a real pressure.")
    return notes


def _trends(beats: list[CerebralBeat], trend_s: float) -> dict[str, Floats]:
    """Medians over even steps of time, and NaN for a step without accepted beats."""
    by_step: dict[int, list[CerebralBeat]] = {}
    for beat in beats:
        by_step.setdefault(int(beat.start_s // trend_s), []).append(beat)
    steps = range(min(by_step, default=0), max(by_step, default=-1) + 1)
    trends = {"t_s": (np.array(steps, float) + 0.5) * trend_s}
    for name in _NAMES:
        values = [median(getattr(beat, name) for beat in by_step.get(k, ())) for k in steps]
        trends[name] = np.array(values, float)
    return trends
