"""From a flow probe's signal to its mean and its beats."""

from collections.abc import Iterator, Sequence
from typing import Any

from hemobench.analysis.beats.notes import rate_notes, rejection_notes, title
from hemobench.analysis.ecg import analyse_ecg
from hemobench.analysis.edits import edit_counts, with_rejections
from hemobench.analysis.flow.beats import CLIPPED, PEAK_SMOOTHING, measure_beats
from hemobench.analysis.flow.cycles import Cycles, ecg_cycles, own_cycles, pressure_cycles
from hemobench.analysis.flow.holds import Holds, find_holds
from hemobench.analysis.flow.means import mean_over, spans_to_average
from hemobench.analysis.flow.resistance import Load, Resistance, with_resistance
from hemobench.analysis.flow.results import FlowBeat, FlowResult, FlowSummary
from hemobench.analysis.pressure import analyse_pressure
from hemobench.analysis.result import Result, median
from hemobench.analysis.sizes import size_note, stroke_range_ml
from hemobench.analysis.species import species_for
from hemobench.analysis.statistics import statistics
from hemobench.core.errors import InputError
from hemobench.core.recording import Event
from hemobench.core.signal import Signal, as_signal
from hemobench.core.sites import OUTFLOWS, VENTRICLES
from hemobench.core.species import Species, SpeciesLike
from hemobench.core.units import in_ml_min, in_mmhg

# An ECG or the flow's own pulses time the cycles if they give this share of the signal.
_ENOUGH_COVERED = 0.6
# Halfway to the cycle of a rate that is doubled.
_RATES_DIFFER = 0.25
# With more beats clipped than this, the mean lacks too much of their tops.
_MOST_CLIPPED = 0.1
# A false zero adds itself to the cardiac output, so this share of the mean is worth a warning.
_NOTABLE_BASELINE = 0.1
# An outflow's pulse reaches this many times further from the mean than its backflow does.
_ONE_SIDED = 1.3


def analyse_flow(
    flow: Signal,
    species: SpeciesLike | None = None,
    *,
    pressure: Signal | None = None,
    ecg: Signal | None = None,
    site: str | None = None,
    downstream_mmhg: float = 0.0,
) -> FlowResult:
    """Mean flow, and the peak and the volume of each beat, from a flow probe.

    A flow without a pulse still gives its mean, and its resistance.

    Args:
        flow: The trace, in any unit of flow.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        pressure: The pressure that drives the flow, for the resistance.
        ecg: Times the cycles, in place of the flow's own pulses.
        site: "aortic" or "pulmonary" makes the mean a cardiac output. Default: the channel's.
        downstream_mmhg: The venous or atrial pressure, which the resistance otherwise neglects.

    Returns:
        Each beat, accepted or rejected, and their summary, in ml, ml/min and mmHg·min/l.

    Example:
        import hemobench as hb
        with hb.open_recording("flow.csv") as recording:
            flow, pressure = recording.channel("flow"), recording.channel("abp")
            print(hb.analyse_flow(flow, "dog", pressure=pressure).summary.resistance_mmhg_min_l)
    """
    flow, lead = as_signal(flow), None if ecg is None else as_signal(ecg)
    pressure = None if pressure is None else as_signal(pressure)
    profile, assumed = species_for(species or flow.species, pressure=pressure, ecg=lead)
    load = None
    if pressure is not None:
        load = Load(driving(pressure), analyse_pressure(pressure, profile), downstream_mmhg)
    of_ecg = None if lead is None else analyse_ecg(lead, profile)
    return measure_flow(flow, profile, site, of_ecg, load, assumed)


def driving(pressure: Signal) -> Signal:
    if pressure.site in VENTRICLES:
        raise InputError(
            f"'{pressure.name}' is a ventricle's pressure, whose mean gives no resistance. "
            "Give the artery's."
        )
    return in_mmhg(pressure)


def measure_flow(
    recorded: Signal,
    species: Species,
    site: str | None,
    ecg: Result[Any, Any] | None,
    load: Load | None,
    notes: Sequence[str] = (),
    events: Sequence[Event] = (),
) -> FlowResult:
    flow, warnings = in_ml_min(recorded), list(notes)
    site = (recorded.site if site is None else site).casefold()
    cycles = _cycles(flow, species, site, ecg, load)
    measured = measure_beats(flow, cycles, species)
    is_turned = site in OUTFLOWS and _is_backwards(measured.beats)
    if is_turned:
        flow = flow.scaled(-1, flow.unit)
        measured = measure_beats(flow, cycles, species)
        warnings.append(
            f"{title(flow, 'The flow')} ejects downward, as from a probe that is on backwards, "
            "and was turned over."
        )
    # An artery has no pulse unless the heart ejects.
    pulses = load.result.accepted_beats if load and site in OUTFLOWS else ()
    holds = find_holds(flow, species, measured.beats, events, pulses)
    warnings += holds.notes
    beats = with_rejections([_unless_held(b, holds) for b in measured.beats], flow, "start_s")
    spans_s = spans_to_average(flow, beats, holds.left_out)
    is_clipped = sum(beat.reason == CLIPPED for beat in beats) > _MOST_CLIPPED * len(beats)
    mean = None if is_clipped else mean_over(flow, spans_s)
    resistance = Resistance()
    if load and mean is not None:
        swing = _swing(flow, beats)
        beats, resistance = with_resistance(beats, load, mean, swing, spans_s)
    summary = _summary(beats, mean, site, resistance)
    warnings += _size_notes(flow, summary, site, species)
    if site in OUTFLOWS and cycles.source != "pressure":
        warnings += _baseline_notes(median(measured.late_ml_min), mean)
    warnings += rate_notes(summary.heart_rate_bpm, species) + rejection_notes(beats, "flow")
    warnings += [*_missing_notes(flow, summary, species, is_clipped), *resistance.notes]
    return Result(
        analysis="flow",
        parameters={
            "channel": flow.name,
            "rate_hz": flow.rate_hz,
            "species": species.name,
            "site": site,
            "turned_over": is_turned,
            "cycles_from": cycles.source if beats else None,
            "peak_smoothing_s": PEAK_SMOOTHING * species.ejection_time_s,
            "pressure": load and load.pressure.name,
            "downstream_mmhg": load and load.downstream_mmhg,
            "resistance": load and "(mean pressure - downstream pressure) / mean flow",
            **edit_counts(flow),
        },
        summary=summary,
        beats=tuple(beats),
        warnings=tuple(warnings),
    )


def _cycles(
    flow: Signal, species: Species, site: str, ecg: Result[Any, Any] | None, load: Load | None
) -> Cycles:
    """A pressure comes last, since its foot lags the flow's, and a flush takes its beats."""
    enough_s = _ENOUGH_COVERED * len(flow) / flow.rate_hz
    by_ecg = ecg_cycles(ecg.beats if ecg else ())
    if by_ecg.covered_s >= enough_s:
        return by_ecg
    own = own_cycles(flow, species, is_outflow=site in OUTFLOWS)
    by_pressure = pressure_cycles(load.result.beats if load else ())
    # In a side branch, two waves of one beat and two coupled beats can look alike.
    is_miscounted = abs(own.mean_s - by_pressure.mean_s) > _RATES_DIFFER * by_pressure.mean_s
    if is_miscounted and site not in OUTFLOWS and by_pressure.covered_s >= enough_s:
        return by_pressure
    if own.covered_s >= enough_s:
        return own
    return max(by_ecg, own, by_pressure, key=lambda cycles: cycles.covered_s)


def _unless_held(beat: FlowBeat, holds: Holds) -> FlowBeat:
    middle_s = (beat.start_s + beat.end_s) / 2
    if not any(from_s < middle_s < to_s for from_s, to_s in holds.left_out):
        return beat
    reason = "held for a zero or a calibration"
    return FlowBeat(start_s=beat.start_s, end_s=beat.end_s, accepted=False, reason=reason)


def _median(beats: Sequence[FlowBeat], key: str) -> float | None:
    return median(getattr(beat, key) for beat in beats if beat.accepted)


def _swing(flow: Signal, beats: Sequence[FlowBeat]) -> float:
    """That of a usual beat, or without beats that of the whole signal."""
    if beats:
        return (_median(beats, "peak_ml_min") or 0.0) - (_median(beats, "lowest_ml_min") or 0.0)
    whole = statistics(flow)
    return (whole.max or 0.0) - (whole.min or 0.0)


def _is_backwards(beats: Sequence[FlowBeat]) -> bool:
    """A negative mean alone could be a false zero."""
    mean, peak, lowest = (_median(beats, f"{key}_ml_min") for key in ("mean", "peak", "lowest"))
    if mean is None or peak is None or lowest is None:
        return False
    return mean < 0 and mean - lowest > _ONE_SIDED * (peak - mean)


def _summary(
    beats: Sequence[FlowBeat], mean_ml_min: float | None, site: str, resistance: Resistance
) -> FlowSummary:
    volume_ml = None if mean_ml_min is None else _median(beats, "stroke_volume_ml")
    return FlowSummary(
        heart_rate_bpm=_median(beats, "heart_rate_bpm"),
        mean_ml_min=mean_ml_min,
        cardiac_output_ml_min=mean_ml_min if site in OUTFLOWS else None,
        peak_ml_min=None if mean_ml_min is None else _median(beats, "peak_ml_min"),
        lowest_ml_min=_median(beats, "lowest_ml_min"),
        stroke_volume_ml=volume_ml,
        beat_volume_ml=volume_ml,
        reverse_volume_ml=_median(beats, "reverse_volume_ml"),
        pressure_mmhg=resistance.pressure_mmhg,
        resistance_mmhg_min_l=resistance.mmhg_min_l,
        accepted_beats=sum(beat.accepted for beat in beats),
    )


def _size_notes(flow: Signal, summary: FlowSummary, site: str, species: Species) -> list[str]:
    """A side branch, or a heart that has stopped, may carry as little as it likes."""
    rate_bpm = summary.heart_rate_bpm or species.typical_heart_rate_bpm
    beat_ml = abs(summary.stroke_volume_ml or (summary.mean_ml_min or 0.0) / rate_bpm)
    least_ml, most_ml = stroke_range_ml(species)
    is_ejected = site in OUTFLOWS and summary.stroke_volume_ml is not None
    if beat_ml <= most_ml and (beat_ml >= least_ml or not is_ejected):
        return []
    finding = f"{title(flow, 'The flow')} carries {beat_ml:.4g} ml in a beat"
    return [size_note(finding, species, "Check --species, the channel's unit and its calibration.")]


def _baseline_notes(late_ml_min: float | None, mean_ml_min: float | None) -> list[str]:
    if not (late_ml_min and mean_ml_min and abs(late_ml_min / mean_ml_min) > _NOTABLE_BASELINE):
        return []
    return [
        f"The flow is {late_ml_min:.3g} ml/min late in diastole, when the valve is shut. If that "
        "is the probe's zero, the cardiac output is wrong by as much."
    ]


def _missing_notes(
    flow: Signal, summary: FlowSummary, species: Species, is_clipped: bool
) -> Iterator[str]:
    name = title(flow, "The flow")
    if is_clipped:
        yield f"{name} is clipped, so its mean and volumes are unknown. Widen the meter's range."
    elif summary.mean_ml_min is None:
        yield f"{name} has no valid sample here that was not rejected."
    else:
        if summary.mean_ml_min < 0:
            yield (
                f"{name} runs backwards on average. If it is the probe that is on backwards, give "
                "--flow-inverted, or set inverted in the rig."
            )
        if not summary.accepted_beats:
            yield f"{name} shows no clear beats of a {species.name}, so it has only its mean."
        elif summary.peak_ml_min is None:
            yield f"{name} has no pulse, as from a meter's mean output, so it has no peak."
