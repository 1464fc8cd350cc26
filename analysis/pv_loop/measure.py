"""From a pressure and a volume to loops, occlusions and their relations."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from hemobench.analysis.pressure import PressureBeat, PressureResult, analyse_pressure
from hemobench.analysis.pv_loop.calibration import VolumeCalibration
from hemobench.analysis.pv_loop.loops import FILLED, VOLUME_SMOOTHING, rows_of
from hemobench.analysis.pv_loop.notes import notes
from hemobench.analysis.pv_loop.occlusions import find_falls
from hemobench.analysis.pv_loop.relations import (
    diastolic_relation,
    end_systoles,
    systolic_relation,
    work_relation,
)
from hemobench.analysis.pv_loop.results import (
    Occlusion,
    Phase,
    PvLoopBeat,
    PvLoopResult,
    PvLoopSummary,
    Relations,
    Steady,
)
from hemobench.analysis.pv_loop.table import Table, table_of
from hemobench.analysis.result import Result, median, median_of_most
from hemobench.core.arrays import Integers
from hemobench.core.errors import InputError
from hemobench.core.signal import Signal, as_signal
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.core.units import ML_PER_UNIT, in_mmhg, unit_factor


def analyse_pv_loop(
    pressure: Signal,
    volume: Signal,
    species: SpeciesLike | None = None,
    *,
    calibration: VolumeCalibration | None = None,
) -> PvLoopResult:
    """Volumes, work and Ea of each loop, and ESPVR, EDPVR and PRSW of each occlusion.

    Args:
        pressure: A ventricle's, in any pressure unit.
        volume: Its volume on the same timeline, at any rate. Unless its unit is one of volume, it
            needs a `calibration`.
        species: A profile, its name or its TOML file. Default: the recording's, else human.
        calibration: A cuvette's points or a known stroke volume, and a parallel volume.

    Returns:
        Each loop, accepted or rejected, and their summary, in mmHg, ml and seconds.

    Example:
        import hemobench as hb
        with hb.open_recording("loops.csv") as recording:
            pressure, volume = recording.channel("LVP"), recording.channel("LVV")
            print(hb.analyse_pv_loop(pressure, volume, "mouse").summary.ea_mmhg_ml)
    """
    profile, _ = choose_species(species, as_signal(pressure).species, as_signal(volume).species)
    pulses = analyse_pressure(pressure, species or volume.species)
    return measure_loops(pressure, volume, pulses, profile, calibration or VolumeCalibration())


def measure_loops(
    pressure: Signal,
    volume: Signal,
    pulses: PressureResult,
    species: Species,
    calibration: VolumeCalibration,
) -> PvLoopResult:
    """For a caller who has the pressure's beats already."""
    ml_per_unit = unit_factor(volume.unit, ML_PER_UNIT)
    is_scaled = ml_per_unit is not None or bool(calibration.cuvette)
    if not is_scaled and calibration.stroke_volume_ml is None:
        problem = f"is in '{volume.unit}'" if volume.unit else "has no unit"
        raise InputError(
            f"Channel '{volume.name}' {problem}. Calibrate it with --cuvette or "
            f"--stroke-volume-ml, or give --volume-unit, one of: {', '.join(ML_PER_UNIT)}."
        )
    gain, offset_ml = calibration.line(ml_per_unit)
    signals = in_mmhg(pressure), volume.scaled(gain, "ml", offset_ml)
    table = table_of(*signals, pulses.beats, species)
    phases, falls = _phases(table, pulses.beats)
    for numbers in falls:
        rows = rows_of(*signals, [pulses.beats[number] for number in numbers], species)
        table.set_end_systoles(numbers, *rows, end_systoles(*rows))

    # A span that starts with its occlusion has only the fullest loop to stand for the rest.
    steady = [n for n, phase in phases.items() if phase == "steady"] or list(phases)[:1]
    factor, shift_ml = calibration.rescaling(_stroke(table, steady), ml_per_unit)
    table.rescale(factor, shift_ml)
    has_zero = is_scaled or calibration.parallel_volume_ml is not None
    beats = _beats(table, pulses.beats, phases, has_zero)
    occlusions = [_occlusion(table, pulses.beats, numbers) for numbers in falls]
    summary = _summary(beats, [beats[number] for number in steady], occlusions)
    return Result(
        analysis="pv-loop",
        parameters={
            **pulses.parameters,
            "channel": volume.name,
            "rate_hz": volume.rate_hz,
            "pressure": pressure.name,
            "volume_smoothing_s": VOLUME_SMOOTHING * species.ejection_time_s,
            "volume_gain_ml": factor * gain,
            "volume_offset_ml": factor * offset_ml + shift_ml,
            "calibration": asdict(calibration),
            "edp_rule": "upstroke",
            "end_systole_rule": "upper left corner; in an occlusion, where the ESPVR touches",
            "stroke_volume_rule": "largest less smallest volume",
            "edpvr_fit": "C + A exp(stiffness V)",
            "edpvr_mean_over_s": FILLED * species.ejection_time_s,
        },
        summary=summary,
        beats=tuple(beats),
        warnings=tuple(notes(pressure, volume, pulses, beats, summary, species, has_zero)),
    )


def _phases(table: Table, beats: Sequence[PressureBeat]) -> tuple[dict[int, Phase], list[Integers]]:
    """The phase of each accepted beat by its number, and the beats of each occlusion."""
    accepted = table.accepted
    phases: dict[int, Phase] = dict.fromkeys(accepted.tolist(), "steady")
    falls = find_falls(table.course(beats))
    for fall in falls:
        phases |= dict.fromkeys(accepted[fall.loops].tolist(), "occlusion")
        phases |= dict.fromkeys(accepted[fall.recovery].tolist(), "recovery")
    return phases, [accepted[fall.loops] for fall in falls]


def _stroke(table: Table, numbers: list[int]) -> float | None:
    """As the summary gives it."""
    largest, smallest = median(table.largest[numbers]), median(table.smallest[numbers])
    return None if largest is None or smallest is None else largest - smallest


def _beats(
    table: Table, pulses: Sequence[PressureBeat], phases: dict[int, Phase], has_zero: bool
) -> list[PvLoopBeat]:
    columns = {
        "end_diastolic_volume_ml": table.edv,
        "end_systolic_volume_ml": table.esv,
        "max_volume_ml": table.largest,
        "min_volume_ml": table.smallest,
        "end_diastolic_mmhg": table.edp_mmhg,
        "end_systolic_mmhg": table.esp_mmhg,
        "stroke_volume_ml": table.stroke,
        "stroke_work_mmhg_ml": table.work,
    }
    rows = np.column_stack([table.ejected, *columns.values()]).tolist()
    beats = []
    for number, (pulse, (ejected, *row)) in enumerate(zip(pulses, rows, strict=True)):
        start_s, end_s = pulse.start_s, pulse.end_s
        if reason := table.reasons[number]:
            beats.append(PvLoopBeat(start_s=start_s, end_s=end_s, accepted=False, reason=reason))
            continue
        values: dict[str, Any] = dict(zip(columns, row, strict=True))
        stroke_ml, has_fraction = (
            values["stroke_volume_ml"],
            has_zero and values["min_volume_ml"] > 0,
        )
        beats.append(
            PvLoopBeat(
                start_s=start_s,
                end_s=end_s,
                end_systole_s=start_s + ejected * (end_s - start_s),
                phase=phases[number],
                heart_rate_bpm=pulse.heart_rate_bpm,
                ejection_fraction=stroke_ml / values["max_volume_ml"] if has_fraction else None,
                cardiac_output_ml_min=stroke_ml * 60 / (end_s - start_s),
                ea_mmhg_ml=values["end_systolic_mmhg"] / stroke_ml,
                **values,
            )
        )
    return beats


def _occlusion(table: Table, beats: Sequence[PressureBeat], numbers: Integers) -> Occlusion:
    edv, stroke_ml = table.edv[numbers], float(table.stroke[numbers[0]])
    return Occlusion(
        start_s=beats[numbers[0]].start_s,
        end_s=beats[numbers[-1]].end_s,
        loops=len(numbers),
        **systolic_relation(table.esv[numbers], table.esp_mmhg[numbers], stroke_ml),
        **work_relation(edv, table.work[numbers]),
        **diastolic_relation(table.filled[numbers], table.filled_mmhg[numbers]),
    )


def _from_the_medians(medians: dict[str, Any]) -> dict[str, float | None]:
    """Their own medians would not quite add up with the numbers that are printed beside them."""
    stroke_ml, rate_bpm = (
        medians["max_volume_ml"] - medians["min_volume_ml"],
        medians["heart_rate_bpm"],
    )
    has_fraction = medians["ejection_fraction"] is not None and medians["min_volume_ml"] > 0
    return {
        "stroke_volume_ml": stroke_ml,
        "ejection_fraction": stroke_ml / medians["max_volume_ml"] if has_fraction else None,
        "cardiac_output_ml_min": rate_bpm and stroke_ml * rate_bpm,
        "ea_mmhg_ml": medians["end_systolic_mmhg"] / stroke_ml,
    }


def _summary(
    beats: list[PvLoopBeat], steady: list[PvLoopBeat], occlusions: list[Occlusion]
) -> PvLoopSummary:
    values = {
        item.name: median_of_most([getattr(beat, item.name) for beat in steady])
        for item in fields(Steady)
    }
    if steady:
        values |= _from_the_medians(values)
    for item in fields(Relations):
        values[item.name] = median(getattr(occlusion, item.name) for occlusion in occlusions)
    ees, ea = values["ees_mmhg_ml"], values["ea_mmhg_ml"]
    return PvLoopSummary(
        **values,
        ees_over_ea=ees / ea if ees and ea else None,
        steady_beats=sum(beat.phase == "steady" for beat in beats),
        accepted_beats=sum(beat.accepted for beat in beats),
        occlusions={str(number): each for number, each in enumerate(occlusions, start=1)},
    )
