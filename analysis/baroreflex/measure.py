"""From systolic pressures and intervals to the baroreflex's sensitivity."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hemobench.analysis.baroreflex.results import (
    BaroreflexBeat,
    BaroreflexResult,
    BaroreflexSummary,
)
from hemobench.analysis.baroreflex.sequences import Sequences, by_chance, find_sequences, ramps
from hemobench.analysis.baroreflex.settings import BaroreflexSettings, Rule, rule_for
from hemobench.analysis.ecg import analyse_ecg
from hemobench.analysis.ecg_intervals.measure import measure_intervals
from hemobench.analysis.edits import edit_counts
from hemobench.analysis.hrv.intervals import Intervals, from_ecg, from_list, from_pressure
from hemobench.analysis.hrv.listed import as_listed
from hemobench.analysis.hrv.notes import left_out_notes, rhythm_notes, species_notes
from hemobench.analysis.pressure import PressureResult, analyse_pressure
from hemobench.analysis.result import Result
from hemobench.core.arrays import Floats, Integers
from hemobench.core.caveat import Caveat, Code
from hemobench.core.errors import InputError
from hemobench.core.signal import Signal, as_signal
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.core.units import in_mmhg

NO_PULSE = "no systolic pressure"
# The slopes of single sequences scatter by half their mean and more.
_FEWEST_SEQUENCES = 3
# About a minute of a human's. In less, to find no sequence says nothing.
_FEWEST_BEATS = 60


def analyse_baroreflex(
    pressure: Signal | ArrayLike,
    species: SpeciesLike | None = None,
    *,
    ecg: Signal | None = None,
    intervals_s: Signal | ArrayLike | None = None,
    settings: BaroreflexSettings | None = None,
) -> BaroreflexResult:
    """The baroreflex's sensitivity and effectiveness, by the sequence method.

    Args:
        pressure: An arterial trace. With `intervals_s`, each beat's systolic pressure in mmHg.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        ecg: Gives the intervals more exactly than the pulses do.
        intervals_s: For each systolic pressure, the interval that it falls in.
        settings: What counts as a sequence, if not the species' rule.

    Returns:
        Each beat, with the slope of the sequence that it starts, and the summary, in s/mmHg.

    Example:
        import hemobench as hb
        with hb.open_recording("dog.h5") as recording:
            print(hb.analyse_baroreflex(recording.channel("abp")).summary.sequences)
    """
    settings = settings or BaroreflexSettings()
    if intervals_s is not None:
        listed = as_listed(intervals_s)
        profile, notes = choose_species(species, listed.species)
        if not isinstance(pressure, Signal):
            pressure = Signal(pressure, 1, unit="mmHg")
        return of_table(
            in_mmhg(pressure, pressure.unit or "mmHg"), listed, profile, settings, notes
        )
    trace = as_signal(pressure)
    profile, _ = choose_species(species, trace.species)
    pulses = analyse_pressure(trace, species, ecg=ecg)
    by_ecg = None
    if ecg is not None:
        complexes = analyse_ecg(ecg, profile)
        by_ecg = from_ecg(complexes, ecg, measure_intervals(ecg, complexes, profile))
    return of_pulses(pulses, trace, by_ecg, profile, settings, pulses.warnings)


def of_table(
    systolic: Signal,
    listed: Signal,
    species: Species,
    settings: BaroreflexSettings,
    said: Sequence[str] = (),
) -> BaroreflexResult:
    if len(systolic) != len(listed):
        raise InputError(
            f"There are {len(systolic)} pressures and {len(listed)} intervals. Give one of each "
            "for every beat."
        )
    pressures_mmhg = np.where(systolic.samples > 0, systolic.samples, np.nan)
    return _measured(from_list(listed), pressures_mmhg, systolic, species, settings, said)


def of_pulses(
    pulses: PressureResult,
    pressure: Signal,
    by_ecg: Intervals | None,
    species: Species,
    settings: BaroreflexSettings,
    said: Sequence[str] = (),
) -> BaroreflexResult:
    intervals = from_pressure(pulses, pressure)
    systolic_mmhg = np.array([b.systolic_mmhg if b.accepted else None for b in pulses.beats], float)
    if by_ecg:
        paired_mmhg = _within(by_ecg, intervals.starts_s, systolic_mmhg)
        if (
            2 * np.isfinite(paired_mmhg + by_ecg.lengths_s).sum()
            >= np.isfinite(systolic_mmhg).sum()
        ):
            intervals, systolic_mmhg = by_ecg, paired_mmhg
        else:
            said = [*said, "The ECG misses most pulses, so the intervals are the pressure's own."]
    return _measured(intervals, systolic_mmhg, pressure, species, settings, said)


def _within(intervals: Intervals, feet_s: Floats, systolic_mmhg: Floats) -> Floats:
    """The pressure of the one pulse that starts in each interval, or else NaN."""
    firsts, stops = np.searchsorted(feet_s, [intervals.starts_s, intervals.ends_s])
    return np.where(stops - firsts == 1, np.append(systolic_mmhg, np.nan)[firsts], np.nan)


def _measured(
    found: Intervals,
    systolic_mmhg: Floats,
    pressure: Signal,
    species: Species,
    settings: BaroreflexSettings,
    said: Sequence[str],
) -> BaroreflexResult:
    settings.check()
    rule = rule_for(settings, species)
    intervals = found if settings.keep_all else found.normal()
    lacks_pulse = intervals.used & ~np.isfinite(systolic_mmhg)
    intervals = replace(intervals, reasons=np.where(lacks_pulse, NO_PULSE, intervals.reasons))
    beats, pressures_mmhg, answers_s = _paired(intervals, systolic_mmhg, rule.delay_beats)
    sequences = find_sequences(pressures_mmhg, answers_s, rule)
    ramp_firsts = ramps(pressures_mmhg, rule)
    answered = np.unique(np.searchsorted(ramp_firsts, sequences.firsts, "right"))
    slopes, used = sequences.slopes_s_mmhg, intervals.used
    is_long = used.sum() >= _FEWEST_BEATS
    summary = BaroreflexSummary(
        sensitivity_s_mmhg=_mean(slopes, _FEWEST_SEQUENCES),
        rising_s_mmhg=_mean(slopes[sequences.signs > 0], _FEWEST_SEQUENCES),
        falling_s_mmhg=_mean(slopes[sequences.signs < 0], _FEWEST_SEQUENCES),
        sequences=len(slopes),
        chance_sequences=by_chance(pressures_mmhg, answers_s, rule) if is_long else None,
        ramps=len(ramp_firsts),
        effectiveness_index=(
            len(answered) / len(ramp_firsts) if len(ramp_firsts) >= _FEWEST_SEQUENCES else None
        ),
        mean_systolic_mmhg=_mean(systolic_mmhg[used]),
        mean_interval_s=_mean(intervals.lengths_s[used]),
        accepted_beats=int(used.sum()),
    )
    sequences = replace(sequences, firsts=beats[sequences.firsts])
    return Result(
        analysis="baroreflex",
        parameters={
            "channel": pressure.name,
            "source": intervals.source,
            "species": species.name,
            **{key: value for key, value in vars(rule).items() if key != "is_scaled"},
            "keep_all": settings.keep_all,
            **edit_counts(pressure),
        },
        summary=summary,
        beats=_beats(intervals, systolic_mmhg, sequences),
        warnings=(*said, *_notes(summary, intervals, rule, species)),
    )


def _paired(
    intervals: Intervals, systolic_mmhg: Floats, delay: int
) -> tuple[Integers, Floats, Floats]:
    """Beats' numbers, their pressures, and the intervals `delay` beats later.

    Both are NaN unless every beat from the one to the other is used. A row of NaN marks each gap.
    """
    gaps = np.flatnonzero(~intervals.joined) + 1
    beats = np.insert(np.arange(len(systolic_mmhg)), gaps, -1)
    faults = np.append(0, np.cumsum((beats < 0) | ~intervals.used[beats]))
    count = max(0, len(beats) - delay)
    is_whole = faults[delay + 1 :] == faults[:count]
    return (
        beats[:count],
        np.where(is_whole, systolic_mmhg[beats[:count]], np.nan),
        np.where(is_whole, intervals.lengths_s[beats[delay:]], np.nan),
    )


def _mean(values: Floats, fewest: int = 1) -> float | None:
    return float(values.mean()) if len(values) >= fewest else None


def _notes(
    summary: BaroreflexSummary, intervals: Intervals, rule: Rule, species: Species
) -> list[str]:
    count, chance = summary.sequences, summary.chance_sequences
    few = (
        f"A sensitivity needs {_FEWEST_SEQUENCES} sequences. {summary.accepted_beats} beats with "
        f"{summary.ramps} ramps of pressure gave {count}."
    )
    rhythm = rhythm_notes(intervals)
    if chance is None and summary.sensitivity_s_mmhg is None:
        return rhythm or [Caveat(few, Code.SHORT_SPAN)]
    notes = species_notes(intervals, species) + left_out_notes(intervals) + rhythm
    if summary.sensitivity_s_mmhg is None:
        notes.append(few)
    elif chance is None:
        notes.append(f"The sensitivity rests on only {summary.accepted_beats} beats.")
    # Two standard deviations of a count.
    elif count <= chance + 2 * math.sqrt(chance):
        notes.append(
            f"Chance alone gives about {chance:.0f} sequences, and there are {count}, so their "
            "slope may not be the reflex's. Check --delay-beats."
        )
    if rule.is_scaled:
        text = (
            f"The profile of '{species.name}' has no rule for sequences, so a human's was scaled "
            f"to its cycle: steps of {rule.step_mmhg:g} mmHg and {1000 * rule.step_s:g} ms, and a "
            f"delay of {rule.delay_beats}."
        )
        notes.append(Caveat(text, Code.STANDING))
    return notes


def _beats(
    intervals: Intervals, systolic_mmhg: Floats, sequences: Sequences
) -> tuple[BaroreflexBeat, ...]:
    columns = intervals.starts_s, intervals.lengths_s, systolic_mmhg, intervals.reasons
    beats = [
        BaroreflexBeat(
            start_s=start_s,
            interval_s=None if math.isnan(length_s) else length_s,
            systolic_mmhg=None if math.isnan(peak_mmhg) else peak_mmhg,
            accepted=reason is None,
            reason=reason,
        )
        for start_s, length_s, peak_mmhg, reason in zip(*(c.tolist() for c in columns), strict=True)
    ]
    for first, count, slope in zip(
        sequences.firsts, sequences.counts, sequences.slopes_s_mmhg, strict=True
    ):
        beats[first] = replace(
            beats[first], sensitivity_s_mmhg=float(slope), sequence_beats=int(count)
        )
    return tuple(beats)
