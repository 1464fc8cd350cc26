"""The warnings of the analysis of pressure-volume loops."""

from collections import Counter
from collections.abc import Iterator, Sequence

from hemobench.analysis.beats.notes import rejection_notes, title
from hemobench.analysis.kind import in_unit_of
from hemobench.analysis.pressure import PressureResult
from hemobench.analysis.pv_loop.occlusions import FEWEST_LOOPS, LEAST_FALL
from hemobench.analysis.pv_loop.results import Occlusion, PvLoopBeat, PvLoopSummary
from hemobench.analysis.pv_loop.table import BACKWARD, SHUT
from hemobench.analysis.result import timing_warnings
from hemobench.analysis.sizes import size_note, stroke_range_ml
from hemobench.analysis.ventricle.notes import shape_notes
from hemobench.analysis.ventricle.shape import is_zero_doubtful
from hemobench.core.caveat import Caveat, Code
from hemobench.core.quantity import HEART_VOLUME, Quantity
from hemobench.core.signal import Signal
from hemobench.core.species import Species

# In ejection times. A volume that is this late leans each loop over by a few per cent of its work.
_TIMING_TOLERANCE = 0.03
_SAMPLES_PER_EJECTION = 10
_GOOD_FIT = 0.8
# With a standard error of this share, the stiffness is known within about a fifth.
_SURE_STIFFNESS = 0.1
# Repeated occlusions of one steady heart agree within this factor.
_AGREEING = 1.5
# Of the stroke volume. An upright loop has 0.85 or more of it between its corners, which are round.
_UPRIGHT = 0.75
# In the species' largest stroke volumes: the most that a ventricle holds, however dilated.
_FULLEST = 3.0
_CHECK_SCALE = (
    "Check --species, the channel's unit and its calibration. --cuvette, --stroke-volume-ml and "
    "--parallel-volume-ml take ml: 20 µl is 0.02."
)
_REMEDIES = {
    BACKWARD: "The volume may be inverted, or late. --cuvette can invert it.",
    SHUT: "Check the channel, and where the catheter lies.",
}
_NO_OCCLUSION = Caveat(
    f"There is no ESPVR, EDPVR or PRSW, since no occlusion was found: over {FEWEST_LOOPS} or more "
    f"loops the volume must fall by {LEAST_FALL:.0%} of a stroke volume, further than breathing "
    "moves it, and the pressure with it.".replace("%", " %"),
    Code.SHORT_SPAN,
)


def notes(
    pressure: Signal,
    volume: Signal,
    pulses: PressureResult,
    beats: Sequence[PvLoopBeat],
    summary: PvLoopSummary,
    species: Species,
    has_zero: bool,
) -> list[str]:
    name = title(volume, "The volume")
    is_steady = summary.accepted_beats and not summary.occlusions
    warnings: list[str] = [*_size_notes(name, summary, species, has_zero)]
    warnings += [_NO_OCCLUSION] if is_steady else []
    own = [beat for beat, pulse in zip(beats, pulses.beats, strict=True) if pulse.accepted]
    warnings += [*pulses.warnings, *rejection_notes(own, "volume")]
    tolerance_s = _TIMING_TOLERANCE * species.ejection_time_s
    warnings += timing_warnings(pressure, volume, tolerance_s, "a loop")
    if volume.rate_hz < (needed_hz := _SAMPLES_PER_EJECTION / species.ejection_time_s):
        warnings.append(
            f"{name} has only {volume.rate_hz:.3g} samples a second, which rounds each loop's "
            f"corners. For '{species.name}', record at {needed_hz:.0f} Hz or more."
        )
    warnings += [*_zero_notes(pressure, pulses, summary), *_occlusion_notes(summary)]
    warnings += _distortion_notes(name, summary, species, has_zero)
    if summary.accepted_beats and not has_zero:
        warnings.append(
            f"{name} has a scale but no known zero, so there is no ejection fraction, and "
            "only differences of its volumes hold. Give --parallel-volume-ml, or --cuvette."
        )
    if not summary.accepted_beats and own:
        reason = Counter(beat.reason for beat in own).most_common(1)[0][0]
        warnings.append(
            f"{name} gives no loops: {reason}. {_REMEDIES.get(reason or '', '')}".strip()
        )
    return [*warnings, *shape_notes(title(pressure, "The pressure"), pulses, beats)]


def _size_notes(
    name: str, summary: PvLoopSummary, species: Species, has_zero: bool
) -> Iterator[str]:
    stroke_ml, largest_ml = summary.stroke_volume_ml, summary.max_volume_ml
    if stroke_ml is None or largest_ml is None:
        return
    least_ml, most_ml = stroke_range_ml(species)
    if not least_ml <= stroke_ml <= most_ml:
        yield size_note(f"{name} has a stroke volume of {stroke_ml:.4g} ml", species, _CHECK_SCALE)
    elif has_zero and abs(largest_ml) > _FULLEST * most_ml:
        yield size_note(f"{name} lies at {largest_ml:.4g} ml", species, _CHECK_SCALE)


def _distortion_notes(
    name: str, summary: PvLoopSummary, species: Species, has_zero: bool
) -> Iterator[str]:
    stroke_ml = summary.stroke_volume_ml
    filled_ml, emptied_ml = summary.end_diastolic_volume_ml, summary.end_systolic_volume_ml
    if stroke_ml is None or filled_ml is None or emptied_ml is None:
        return
    if filled_ml - emptied_ml < _UPRIGHT * stroke_ml:
        unit = in_unit_of(Quantity("", HEART_VOLUME), "", species).unit
        widest, between = (
            f"{unit.digits(ml)} {unit.symbol}" for ml in (stroke_ml, filled_ml - emptied_ml)
        )
        text = (
            f"{name} gives loops that lean or bulge. Stroke volume is their whole width, {widest}, "
            f"but from end diastole to end systole the volume falls by {between}. EF, cardiac "
            "output and Ea are as uncertain. Look at the loops, and check where the catheter lies."
        )
        yield Caveat(text, Code.DISTORTED)
    if has_zero and summary.ejection_fraction is None:
        text = (
            f"{name} falls to zero or below, so there is no ejection fraction, and its scale may "
            "be wrong too. Check its calibration and the parallel volume."
        )
        yield Caveat(text, Code.DISTORTED)


def _zero_notes(pressure: Signal, pulses: PressureResult, summary: PvLoopSummary) -> Iterator[str]:
    low, high = pulses.summary.diastolic_mmhg, pulses.summary.systolic_mmhg
    filled = summary.end_diastolic_mmhg
    if low is None or high is None or filled is None or not is_zero_doubtful(low, filled, high):
        return
    text = (
        f"{title(pressure, 'The pressure')} has its minimum at {low:.1f} mmHg, so its zero may be "
        "off. That would falsify Ea and V0, but not the work or the slopes."
    )
    yield Caveat(text, Code.ZERO)


def _occlusion_notes(summary: PvLoopSummary) -> Iterator[str]:
    if summary.occlusions and not summary.steady_beats:
        yield "No loop is steady, so the volumes, work and Ea are those of the first loop alone."
    for occlusion in summary.occlusions.values():
        yield from _fit_notes(occlusion)
    slopes = [each.ees_mmhg_ml for each in summary.occlusions.values() if each.ees_mmhg_ml]
    if slopes and max(slopes) > _AGREEING * min(slopes):
        text = (
            f"The occlusions disagree: Ees runs from {min(slopes):.4g} to {max(slopes):.4g} "
            "mmHg/ml. The summary has their median. Choose one with --start and --end."
        )
        yield Caveat(text, Code.LOOSE_FIT)


def _fit_notes(occlusion: Occlusion) -> Iterator[str]:
    where = f"In the occlusion at {occlusion.start_s:.1f} s,"
    for name, slope, r_squared in (
        ("ESPVR", occlusion.ees_mmhg_ml, occlusion.espvr_r_squared),
        ("PRSW", occlusion.prsw_mmhg, occlusion.prsw_r_squared),
        ("EDPVR", occlusion.stiffness_per_ml, occlusion.edpvr_r_squared),
    ):
        if r_squared is None:
            yield f"{where} the points of the {name} span too little volume for a slope."
        elif slope is None and name == "EDPVR" and occlusion.edpvr_slope_mmhg_ml is not None:
            yield f"{where} the EDPVR shows no clear bend, so only its straight slope is given."
        elif slope is None:
            yield f"{where} the {name} has no slope: its points scatter or do not rise."
        elif name == "EDPVR":
            if (error := (occlusion.stiffness_error_per_ml or 0.0) / slope) > _SURE_STIFFNESS:
                text = (
                    f"{where} the stiffness is uncertain: its standard error is "
                    f"{100 * error:.0f} % of it. A deeper occlusion shows more of the curve."
                )
                yield Caveat(text, Code.LOOSE_FILLING)
        elif r_squared < _GOOD_FIT:
            text = f"{where} the {name} fits loosely (r² {r_squared:.2f}). Look at the loops."
            yield Caveat(text, Code.LOOSE_FIT)
    if occlusion.ees_mmhg_ml is not None and occlusion.curved_v0_ml is None:
        yield f"{where} the curved ESPVR never reaches zero pressure, so it has no V0."
