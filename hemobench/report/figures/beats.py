"""A few beats of each stage, with the landmarks that were measured on them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hemobench.analysis.doppler.figure import draw_flow, flow_axis
from hemobench.analysis.doppler.kind import DopplerMethods
from hemobench.analysis.figures import INK, MUTED, PALETTE, REJECTED, plot_signal
from hemobench.analysis.kind import Task
from hemobench.analysis.recognition import first_ecg
from hemobench.analysis.result import time_of
from hemobench.core.flags import group_from
from hemobench.core.probe import Probe
from hemobench.core.quantity import Unit
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.units import as_read, in_mmhg
from hemobench.report.figures.sheet import WIDTH_IN, Sheet, label
from hemobench.report.page import Picture
from hemobench.report.readings import CATHETER, Labelled
from hemobench.report.stages import Stage

Span = tuple[float, float]

_COLUMNS = 3
_ROW_IN, _HEAD_IN = 1.2, 0.14
_BEATS_SHOWN = 2
_MARGIN_CYCLES = 6
# By a landmark's shape: its colour and line, and what the caption calls it.
_LINES = {
    "qrs": (PALETTE[3], "-", "the QRS onset (pink)"),
    "onset": (PALETTE[0], "-", "the onset of a pulse (blue)"),
    "peak": (PALETTE[2], "-", "the peak (green)"),
    "end": (PALETTE[0], ":", "the end of flow (dotted blue)"),
}


def beats_picture(recording: Recording, stage: Stage, unit: Unit, rows: int) -> Picture | None:
    """At most `rows` rows of signals, with Doppler first."""
    readings = sorted(
        _drawn(stage),
        key=lambda reading: (
            not reading.finding.is_probe,
            not (reading.finding.kind.stands_in_for or reading.finding.kind.sketch),
            reading.channel.role == "ecg",
            reading.label != CATHETER,
        ),
    )[: rows * _COLUMNS]
    if not readings:
        return None
    columns = min(len(readings), _COLUMNS)
    sheet = Sheet(_HEAD_IN + _ROW_IN * -(-len(readings) // columns))
    sheet.figure.text(0.005, 1, label(stage.name, 90), va="top", fontweight="bold", fontsize=8)
    width_in = WIDTH_IN / columns
    for index, reading in enumerate(readings):
        row, column = divmod(index, columns)
        top_in = _HEAD_IN + row * _ROW_IN + 0.16
        axes = sheet.axes(column * width_in + 0.38, top_in, width_in - 0.5, _ROW_IN - 0.33)
        axes.locator_params(nbins=3)
        if reading.finding.kind.sketch:
            axes.set_title(label(reading.label, 32))
            reading.finding.sketch(axes)
            continue
        span = _span(reading, stage, recording)
        symbol = _draw_signal(axes, recording, stage, reading, span, unit)
        _draw_landmarks(axes, reading, span)
        axes.set(xlim=span, ylabel="")
        axes.set_title(label(reading.label, 32) + (f" ({label(symbol, 8)})" if symbol else ""))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: f"{time_s:.8g} s"))
    return sheet.picture(f"Sample beats of {stage.name}")


def beats_caption(stages: Sequence[Stage]) -> str:
    drawn = [reading for stage in stages for reading in _drawn(stage)]
    has_ecg = any(reading.channel.role == "ecg" for reading in drawn)
    shapes = {mark.shape for reading in drawn for mark in reading.finding.kind.landmarks.values()}
    shapes -= set() if has_ecg else {"qrs"}
    marked = ", ".join(words for shape, (*_, words) in _LINES.items() if shape in shapes)
    caption = (
        f"The beats are those nearest the middle of each span. Lines mark {marked}. "
        "A red cross marks a rejected beat."
    )
    if any(map(_has_envelope, drawn)):
        beneath = ", and the ECG is beneath it" if has_ecg else ""
        caption += f" The orange trace is the Doppler envelope, with forward flow upward{beneath}."
        caption += " A grey dashed line, where there is one, is the Nyquist limit."
    if any(reading.finding.kind.sketch for reading in drawn):
        caption += " Steady loops are black, and those of an occlusion blue."
    return caption


def _drawn(stage: Stage) -> list[Labelled]:
    """Each signal once, by the first kind that has beats in it."""
    by_signal: dict[tuple[str, str], Labelled] = {}
    for reading in stage.readings.values():
        if reading.beats:
            by_signal.setdefault((reading.finding.name, reading.finding.site), reading)
    return list(by_signal.values())


def _has_envelope(reading: Labelled) -> bool:
    return issubclass(reading.finding.kind.options, DopplerMethods)


def _times_s(reading: Labelled, accepted: bool) -> list[float]:
    times_s = (time_of(beat) for beat in reading.beats if beat.accepted == accepted)
    return [time_s for time_s in times_s if time_s is not None]


def _span(reading: Labelled, stage: Stage, recording: Recording) -> Span:
    times_s = np.array(_times_s(reading, True) or _times_s(reading, False) or [stage.start_s])
    cycle_s = stage.settings.species_of(recording).typical_cycle_s
    if reading.channel.role == "breathing" and len(times_s) > 1:
        cycle_s = float(np.median(np.diff(times_s)))
    elif stage.heart_rate_bpm:
        cycle_s = 60 / stage.heart_rate_bpm
    middle_s = times_s[np.abs(times_s - (stage.start_s + stage.end_s) / 2).argmin()]
    start_s = float(middle_s) - 0.25 * cycle_s
    return start_s, start_s + _BEATS_SHOWN * cycle_s


def _draw_signal(
    axes: Axes, recording: Recording, stage: Stage, reading: Labelled, span: Span, unit: Unit
) -> str:
    """Returns the unit of the axis."""
    part = recording.between(stage.start_s, stage.end_s)
    if not reading.finding.is_probe:
        signal = reading.channel
        if signal.role == "pressure":
            signal = in_mmhg(signal).scaled(unit.factor, unit.symbol)
        signal = as_read(signal, reading.finding.species)
        plot_signal(axes, signal.between(*span))
        return signal.unit
    visits = [p for p in part.probes_at(reading.finding.site) if p.name == reading.finding.name]
    probe = max(visits, key=lambda visit: len(visit.between(*span).channels[0]))
    if not _has_envelope(reading):
        plot_signal(axes, probe.channels[0].between(*span), color=MUTED, linewidth=0.4)
        return probe.channels[0].unit
    symbol = _draw_flow(axes, probe, recording, stage, reading, span)
    if (ecg := first_ecg(part)) is not None:
        _draw_beneath(axes, ecg.between(*span))
    return symbol


def _draw_flow(
    axes: Axes, probe: Probe, recording: Recording, stage: Stage, reading: Labelled, span: Span
) -> str:
    # Stages keep no envelope, which would grow with their length, so it is traced again here.
    species = stage.settings.species_of(recording)
    parameters = reading.result.parameters if reading.result else {}
    settings = replace(stage.settings.doppler, direction=parameters["flow_direction"] or "auto")
    margin_s = _MARGIN_CYCLES * species.typical_cycle_s
    near = probe.between(span[0] - margin_s, span[1] + margin_s)
    near = replace(near, angle_deg=parameters["angle_deg"])
    kind = reading.finding.kind
    options = group_from(kind.options, vars(settings))
    series = kind.analyse(Task(recording, species, options, near, series=True)).series
    draw_flow(axes, near, species, parameters, series, span)
    for line in axes.lines:
        line.set_linewidth(min(line.get_linewidth(), 0.8))
    axis = flow_axis(near, parameters, series)
    return axis.unit.symbol if axis else probe.channels[0].unit


def _draw_beneath(axes: Axes, ecg: Signal) -> None:
    values = ecg.samples
    if not np.isfinite(values).any() or np.nanmax(values) == np.nanmin(values):
        return
    low, high = axes.get_ylim()
    height = 0.3 * (high - low)
    scaled = (values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values))
    scaled = low - height + 0.92 * height * scaled
    trace = Signal(scaled, ecg.rate_hz, name=ecg.name, timebase=ecg.timebase)
    plot_signal(axes, trace, color=INK, linewidth=0.6)
    axes.set_ylim(low - 1.05 * height, high)
    axes.set_yticks([t for t in MaxNLocator(3).tick_values(0, high) if t <= high])


def _draw_landmarks(axes: Axes, reading: Labelled, span: Span) -> None:
    def shown(times_s: Sequence[float | None]) -> list[float]:
        return [t for t in times_s if t is not None and span[0] <= t <= span[1]]

    where, accepted = axes.get_xaxis_transform(), [b for b in reading.beats if b.accepted]
    for name, landmark in reading.finding.kind.landmarks.items():
        if landmark.shape is None:
            continue
        color, line, _ = _LINES[landmark.shape]
        times_s = shown([getattr(beat, name) for beat in accepted])
        axes.vlines(times_s, 0, 1, color, cast(Any, line), linewidth=0.7, transform=where)
    rejected_s = shown(_times_s(reading, False))
    axes.plot(rejected_s, [0.93] * len(rejected_s), "x", color=REJECTED, transform=where)
