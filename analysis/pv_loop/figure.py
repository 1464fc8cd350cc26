"""A picture by which to check pressure-volume loops and their fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from hemobench.analysis.beats.figure import shade_rejected
from hemobench.analysis.figures import (
    ACCENT,
    INK,
    MUTED,
    PALETTE,
    add_legend,
    plot_signal,
    shown_values,
    stated,
    style_axes,
)
from hemobench.analysis.kind import in_unit_of
from hemobench.analysis.pressure import PressureBeat
from hemobench.analysis.pv_loop.loops import rows_of
from hemobench.analysis.pv_loop.relations import fitted
from hemobench.analysis.pv_loop.results import Occlusion, PvLoopBeat, PvLoopResult
from hemobench.core.arrays import Floats
from hemobench.core.quantity import HEART_VOLUME, HEART_WORK, Quantity
from hemobench.core.signal import Signal
from hemobench.core.species import Species, SpeciesLike, choose_species
from hemobench.core.units import in_mmhg

_STEADY_LOOPS = 20
_TITLE = "stroke_volume_ml", "ejection_fraction", "ea_mmhg_ml", "ees_mmhg_ml", "prsw_mmhg"


def draw_pv_loop(
    result: PvLoopResult, pressure: Signal, volume: Signal, species: SpeciesLike | None = None
) -> Figure:
    """The loops with the ESPVR, the EDPVR and PRSW beside them, and both traces underneath.

    Of several occlusions, the loops of the one with the most are drawn, and the points of all.

    Args:
        result: What `analyse_pv_loop` gave.
        pressure: The pressure that was measured.
        volume: The volume that was measured. It is drawn with the result's calibration.
        species: Needed only if it was your own profile. Default: the result's.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_pv_loop
        with hb.open_recording("loops.csv") as recording:
            pressure, volume = recording.channel("LVP"), recording.channel("LVV")
            result = hb.analyse_pv_loop(pressure, volume, "mouse")
            draw_pv_loop(result, pressure, volume).savefig("loops.png")
    """
    used, occlusions = result.parameters, list(result.summary.occlusions.values())
    profile, _ = choose_species(species or pressure.species or used["species"])
    signals = _calibrated(result, pressure, volume)
    figure = Figure(figsize=(12, 9), layout="constrained")
    figure.suptitle(stated(result.summary, *_TITLE, species=profile) or "No loops", color=INK)
    top = "loops work;loops filling" if occlusions else "loops loops;loops loops"
    rows: list[Any] = [row.split() for row in f"{top};pressure pressure;volume volume".split(";")]
    panels = figure.subplot_mosaic(rows, width_ratios=(3, 2), height_ratios=(5, 5, 2, 2))
    for axes in panels.values():
        style_axes(axes)
        axes.margins(x=0.04)
    loops = panels["loops"]
    steady = [beat for beat in result.beats if beat.phase == "steady"][:_STEADY_LOOPS]
    _draw_loops(loops, steady, signals, profile, INK, "Steady")
    longest = max(occlusions, key=lambda each: each.loops, default=None)
    for number, occlusion in enumerate(occlusions):
        beats = _beats_of(result, occlusion)
        color = PALETTE[number % len(PALETTE)]
        if occlusion is longest:
            _draw_loops(loops, beats, signals, profile, MUTED, "Occlusion")
        _draw_systolic(loops, occlusion, beats, color, is_labelled=occlusion is longest)
        _draw_others(panels["work"], panels["filling"], occlusion, beats, color)
        for name in ("pressure", "volume"):
            panels[name].axvspan(occlusion.start_s, occlusion.end_s, color=color, alpha=0.15)
    if occlusions:
        _label(panels["work"].yaxis, Quantity("Stroke work", HEART_WORK), profile)
        panels["filling"].set_ylabel("End-diastolic pressure (mmHg)")
        for name, keys in (
            ("work", ("prsw_mmhg", "prsw_r_squared")),
            ("filling", ("stiffness_per_ml", "edpvr_r_squared")),
        ):
            _label(panels[name].xaxis, Quantity("End-diastolic volume", HEART_VOLUME), profile)
            panels[name].set_title(stated(result.summary, *keys, species=profile), fontsize=9)
    else:
        loops.plot(*_points(steady, "end_systolic"), "o", color=ACCENT, label="End systole")
    loops.set_ylabel("Pressure (mmHg)")
    for axis in (loops.xaxis, panels["volume"].yaxis):
        _label(axis, Quantity("Volume", HEART_VOLUME), profile)
    add_legend(loops)
    _draw_traces(panels["pressure"], panels["volume"], signals, result)
    return figure


def sketch_loops(
    axes: Axes, result: PvLoopResult, pressure: Signal, volume: Signal, species: Species
) -> None:
    """The steady loops and those of the longest occlusion, small enough for a report."""
    signals = _calibrated(result, pressure, volume)
    occlusions = result.summary.occlusions.values()
    if longest := max(occlusions, key=lambda each: each.loops, default=None):
        _draw_loops(axes, _beats_of(result, longest), signals, species, ACCENT, "")
    steady = [beat for beat in result.beats if beat.phase == "steady"][:_STEADY_LOOPS]
    _draw_loops(axes, steady, signals, species, INK, "")
    unit = in_unit_of(Quantity("", HEART_VOLUME), "", species).unit
    axes.xaxis.set_major_formatter(lambda ml, _: f"{unit.digits(ml)} {unit.symbol}")
    axes.set_title(f"{axes.get_title('left')} (mmHg)")


def _label(axis: Axis, quantity: Quantity, species: Species) -> None:
    """The values are drawn in ml, and read in the species' unit."""
    shown = in_unit_of(quantity, "", species)
    axis.set_label_text(shown.axis)
    axis.set_major_formatter(lambda value, _: shown.unit.digits(value))


def _calibrated(result: PvLoopResult, pressure: Signal, volume: Signal) -> tuple[Signal, Signal]:
    used = result.parameters
    return in_mmhg(pressure), volume.scaled(used["volume_gain_ml"], "ml", used["volume_offset_ml"])


def _beats_of(result: PvLoopResult, occlusion: Occlusion) -> list[PvLoopBeat]:
    return [b for b in result.accepted_beats if occlusion.start_s <= b.start_s < occlusion.end_s]


def _points(beats: Sequence[PvLoopBeat], moment: str) -> tuple[Floats, Floats]:
    return shown_values(beats, f"{moment}_volume_ml"), shown_values(beats, f"{moment}_mmhg")


def _draw_loops(
    axes: Axes,
    beats: Sequence[PvLoopBeat],
    signals: tuple[Signal, Signal],
    species: Species,
    color: str,
    label: str,
) -> None:
    if beats:
        cycles = [PressureBeat(start_s=beat.start_s, end_s=beat.end_s) for beat in beats]
        pressures, volumes = rows_of(*signals, cycles, species)
        axes.plot(volumes.T, pressures.T, color=color, linewidth=0.6)[0].set_label(label)


def _draw_systolic(
    axes: Axes, occlusion: Occlusion, beats: Sequence[PvLoopBeat], color: str, *, is_labelled: bool
) -> None:
    volumes, pressures = _points(beats, "end_systolic")
    axes.plot(volumes, pressures, "o", color=color, markersize=4)
    axes.plot(*_points(beats, "end_diastolic"), "^", color=color, markersize=4)
    if occlusion.ees_mmhg_ml is not None:
        spare = np.ptp(volumes) / 4
        along = np.linspace(volumes.min() - spare, volumes.max() + spare)
        for degree, style, name in ((1, "-", "ESPVR"), (2, ":", "Curved")):
            fit = fitted(volumes, pressures, degree)
            label = f"{name}, r² {fit.r_squared:.3f}" if is_labelled else ""
            axes.plot(along, fit.curve(along), style, color=color, label=label)


def _draw_others(
    work: Axes, filling: Axes, occlusion: Occlusion, beats: Sequence[PvLoopBeat], color: str
) -> None:
    volumes, pressures = _points(beats, "end_diastolic")
    works, along = (
        shown_values(beats, "stroke_work_mmhg_ml"),
        np.linspace(min(volumes), max(volumes)),
    )
    work.plot(volumes, works, "o", color=color, markersize=4)
    filling.plot(volumes, pressures, "^", color=color, markersize=4)
    if occlusion.prsw_mmhg is not None:
        work.plot(along, fitted(volumes, works).curve(along), color=color)
    if (stiffness := occlusion.stiffness_per_ml) is not None:
        known, drawn = (np.exp(stiffness * (each - along[-1])) for each in (volumes, along))
        filling.plot(along, fitted(known, pressures).curve(drawn), color=color)
    elif occlusion.edpvr_slope_mmhg_ml is not None:
        filling.plot(along, fitted(volumes, pressures).curve(along), "--", color=color)


def _draw_traces(
    upper: Axes, lower: Axes, signals: tuple[Signal, Signal], result: PvLoopResult
) -> None:
    for axes, signal in zip((upper, lower), signals, strict=True):
        plot_signal(axes, signal, linewidth=0.6)
    upper.set_ylabel("Pressure (mmHg)")
    shade_rejected(upper, [(b.start_s, b.end_s) for b in result.beats if not b.accepted])
    add_legend(upper)
    lower.sharex(upper)
    lower.set_xlabel("Time (s)")
