"""From a pressure to its beats."""

import math
from dataclasses import replace

import numpy as np

from hemobench.analysis.beats.traces import runs, touches
from hemobench.analysis.edits import edit_counts, is_heartbeat, with_rejections
from hemobench.analysis.pressure.artefacts import (
    ALONE,
    NOISE,
    REASONS,
    Marks,
    is_shaky,
    reasons_for,
)
from hemobench.analysis.pressure.clipping import find_clipping
from hemobench.analysis.pressure.cycles import measure_cycles
from hemobench.analysis.pressure.feet import find_feet
from hemobench.analysis.pressure.flushes import find_holds, find_short_flushes
from hemobench.analysis.pressure.notch import find_notches
from hemobench.analysis.pressure.notes import PressureTally, notes
from hemobench.analysis.pressure.repeats import count_repeats, find_stalls, without_repeats
from hemobench.analysis.pressure.results import PressureBeat, PressureResult
from hemobench.analysis.pressure.rhythm import JudgedUpstrokes, review
from hemobench.analysis.pressure.upstrokes import find_upstrokes
from hemobench.analysis.pressure.values import measured_beats, summarise
from hemobench.analysis.pressure.venous import is_venous, venous_mean
from hemobench.analysis.pressure.wave import SLOPE_SMOOTHING, Wave, waves
from hemobench.analysis.result import Result
from hemobench.analysis.species import species_for
from hemobench.core.signal import Signal, as_signal
from hemobench.core.species import SpeciesLike
from hemobench.core.units import in_mmhg


def analyse_pressure(
    pressure: Signal, species: SpeciesLike | None = None, *, ecg: Signal | None = None
) -> PressureResult:
    """Pressures and dP/dt for every beat of an arterial, pulmonary or ventricular trace.

    No beat is measured in a flush or a calibration pause. A venous or wedge trace without clear
    beats gives only its mean.

    Args:
        pressure: The trace, in any pressure unit.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        ecg: Helps where the pulses are unclear, and is passed over where it does not fit them.

    Returns:
        Each beat, accepted or rejected, and their summary, in mmHg and seconds.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            print(hb.analyse_pressure(recording.channel("abp")).summary.systolic_mmhg)
    """
    profile, assumed = species_for(species, pressure=as_signal(pressure))
    lead = None if ecg is None else as_signal(ecg)
    recorded = in_mmhg(pressure)
    survey = PressureTally(count_repeats(recorded, profile))
    restored = without_repeats(recorded, survey.repeats)
    for wave in waves(restored, profile):
        _measure_window(wave, lead, survey)

    if [beat.reason for beat in survey.beats] == [NOISE]:
        survey.beats = [replace(survey.beats[0], reason=ALONE)]
    survey.beats = with_rejections(survey.beats, pressure, "start_s")
    summary = summarise([beat for beat in survey.beats if beat.accepted])
    if not any(map(is_heartbeat, survey.beats)):
        survey.venous_mmhg = venous_mean(recorded, profile)
        # A line that is known to be in an artery is loose or wedged, and must not steer a pump.
        if pressure.site not in ("systemic", "pulmonary"):
            summary = replace(summary, mean_mmhg=survey.venous_mmhg)
    return Result(
        analysis="pressure",
        parameters={
            "channel": pressure.name,
            "rate_hz": pressure.rate_hz,
            "species": profile.name,
            "ejection_time_s": profile.ejection_time_s,
            "refractory_s": profile.refractory_s,
            "dp_dt_smoothing_s": SLOPE_SMOOTHING * profile.ejection_time_s,
            "ecg": None if lead is None else lead.name,
            "mains_hz": survey.mains_hz,
            **edit_counts(pressure),
        },
        summary=summary,
        beats=tuple(survey.beats),
        warnings=(*assumed, *notes(pressure, survey, summary, profile)),
    )


def _measure_window(wave: Wave, ecg: Signal | None, survey: PressureTally) -> None:
    """Adds what the window owns to `survey`."""
    survey.mains_hz = wave.mains_hz or survey.mains_hz
    pulses = review(wave, find_upstrokes(wave), ecg)
    if not len(pulses.upstrokes):
        return
    clipping = find_clipping(wave, pulses.upstrokes, survey.repeats)
    held = find_holds(wave, pulses.upstrokes, clipping.top)
    held |= find_short_flushes(wave, pulses.upstrokes)
    held[wave.trace.missing] = False
    times_s = wave.trace.time_of(runs(held)[0])
    survey.holds_s += times_s[wave.trace.window.owns(times_s)].tolist()
    stalls = find_stalls(wave.trace.samples, pulses.upstrokes)
    stalls = stalls[~np.isin(stalls, np.append(clipping.top, clipping.bottom))]
    _add_beats(wave, pulses, Marks(np.flatnonzero(held), stalls, clipping), survey)


def _add_beats(wave: Wave, pulses: JudgedUpstrokes, marks: Marks, survey: PressureTally) -> None:
    # A step into or out of a hold looks like an upstroke.
    reach = wave.ejection / 3
    pulses = pulses.where(~touches(marks.holds, pulses.upstrokes - reach, pulses.upstrokes + reach))
    if len(pulses.upstrokes) < 2:
        return
    feet = find_feet(wave, pulses.upstrokes)
    distinct = feet > np.maximum.accumulate(np.append(0, feet[:-1])) + 2
    if distinct.sum() < 2:
        return
    pulses = pulses.where(distinct)
    cycles = measure_cycles(wave, pulses.upstrokes, feet[distinct], marks.holds)
    venous = is_venous(wave, cycles.upstrokes)
    reasons = reasons_for(wave, cycles, pulses.verdicts[:-1], marks, venous=venous)

    # Two windows may place a foot on their border a little apart, so each looks back.
    slack_s = wave.species.refractory_s / 4
    last_s = survey.beats[-1].start_s if survey.beats else -math.inf
    starts_s, owns = wave.trace.time_of(cycles.starts), wave.trace.window.owns
    owned = (owns(starts_s) | owns(starts_s + slack_s)) & (starts_s > last_s + slack_s)
    shaky = is_shaky(wave, cycles)
    # Whip makes many notches.
    notches = np.where(shaky, np.nan, find_notches(wave, cycles, venous=venous))
    beats = measured_beats(wave, cycles, marks.clipping, notches)
    for index in np.flatnonzero(owned).tolist():
        beat = beats[index]
        if reason := REASONS[reasons[index]]:
            beat = PressureBeat(
                start_s=beat.start_s, end_s=beat.end_s, accepted=False, reason=reason
            )
        survey.beats.append(beat)
    if not venous:
        survey.shaky += int((owned & (reasons == 0) & shaky).sum())
