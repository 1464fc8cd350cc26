"""The whole recording at a glance: stages, events, doses, gaps and beat-by-beat trends."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hemobench.analysis.figures import ACCENT, INK, MUTED, PALETTE, RATE, REJECTED, plot_signal
from hemobench.analysis.kind import Kind, in_unit_of
from hemobench.analysis.result import rate_bpm_of, time_of
from hemobench.analysis.stages import events_of, extent_s
from hemobench.core.arrays import Floats
from hemobench.core.quantity import MMHG, Quantity, Unit
from hemobench.core.recording import Event, Recording
from hemobench.report.figures.sheet import WIDTH_IN, Sheet, label
from hemobench.report.log import ROUTINE_KINDS, dose_text, flows_of
from hemobench.report.methods import has_estimate
from hemobench.report.page import Picture
from hemobench.report.readings import CATHETER, labelled
from hemobench.report.spans import stage_spans
from hemobench.report.stages import Stage, survey_of

_LEFT_IN, _PLOT_IN = 0.75, WIDTH_IN - 0.9
_PANEL_IN, _TITLE_IN, _LANE_IN = 0.72, 0.24, 0.2
_CHARACTERS_PER_IN = 17
_MOST_POINTS = 700
_MOST_PANELS = 6
_BREAK_STEPS = 4


@dataclass(frozen=True)
class _Panel:
    signal: str
    title: str
    draw: Callable[[Axes], Any]


def timeline_picture(recording: Recording, stages: Sequence[Stage], unit: Unit) -> Picture:
    panels = list(_trends(recording, stages, unit)) or _raw_traces(recording)
    panels, lanes = panels[:_MOST_PANELS], _lanes(recording)
    top_in = 0.05 + _LANE_IN * len(lanes)
    sheet = Sheet(top_in + len(panels) * (_PANEL_IN + _TITLE_IN) + 0.38)
    start_s, end_s = extent_s(recording)
    limits_s = start_s, max(end_s, start_s + 1e-3)
    for row, (name, draw) in enumerate(lanes.items()):
        axes = sheet.axes(_LEFT_IN, 0.05 + row * _LANE_IN, _PLOT_IN, _LANE_IN * 0.88)
        axes.set(xlim=limits_s, ylim=(0, 1))
        axes.set_axis_off()
        axes.text(-0.01, 0.5, name, transform=axes.transAxes, ha="right", va="center")
        draw(axes)
    chosen = [(s.start_s, s.end_s - s.start_s) for s in stages if s.covers == "span"]
    channels = {
        r.label: r.channel.name
        for stage in stages
        for r in stage.readings.values()
        if not r.finding.parts
    }
    for row, panel in enumerate(panels):
        channel = channels.get(panel.signal, panel.signal)
        gaps = [
            (gap.start_s, gap.end_s - gap.start_s)
            for gap in recording.gaps
            if not gap.channels or channel in gap.channels
        ]
        panel_top_in = top_in + row * (_PANEL_IN + _TITLE_IN) + _TITLE_IN
        axes = sheet.axes(_LEFT_IN, panel_top_in, _PLOT_IN, _PANEL_IN)
        panel.draw(axes)
        band: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "zorder": 0}
        axes.broken_barh(chosen, (0, 1), facecolor="#e8e8e8", **band)
        axes.broken_barh(gaps, (0, 1), color=PALETTE[3], alpha=0.4, linewidth=0.6, **band)
        axes.set(title=label(panel.title, 100), xlim=limits_s)
        axes.locator_params(axis="y", nbins=4)
        if row < len(panels) - 1:
            axes.set_xticks([])
        else:
            axes.set_xlabel("Time (s)")
    pressures = {r.label for s in stages for r in s.readings.values() if r.kind == "pressure"}
    keys = {
        "A pressure is shown as its mean, in a band from diastolic to systolic.": any(
            panel.signal in pressures for panel in panels
        ),
        "Grey spans were measured.": chosen,
        "Orange bars are the estimates above, with the same cautions.": has_estimate(stages),
        "Pink spans are gaps.": recording.gaps,
        "A red cross is an alarm.": events_of(recording, "alarm"),
    }
    caption = " ".join(text for text, applies in keys.items() if applies)
    return sheet.picture("Timeline of the recording", caption)


def _lanes(recording: Recording) -> dict[str, Callable[[Axes], None]]:
    stages = [(span.start_s, span.end_s, span.name) for span in stage_spans(recording)]
    infusions = [(flow.start_s, flow.end_s, flow.label) for flow in flows_of(recording)]
    kinds = [(event.data.get("kind"), event.time_s) for event in recording.events]
    others_s = [time_s for kind, time_s in kinds if kind not in (*ROUTINE_KINDS, "alarm")]
    alarms_s = [time_s for kind, time_s in kinds if kind == "alarm"]

    def draw_events(axes: Axes) -> None:
        axes.vlines(others_s, 0.15, 0.85, color=INK, linewidth=0.7, clip_on=False)
        axes.plot(alarms_s, [0.5] * len(alarms_s), "x", color=REJECTED, markeredgewidth=1.5)

    lanes: dict[str, Callable[[Axes], None]] = {}
    if stages:
        lanes["Stage"] = lambda axes: _draw_bars(axes, stages, "#d5e6f2")
    if infusions:
        lanes["Infusion"] = lambda axes: _draw_bars(axes, infusions, "#bfe6d9")
    if boluses := events_of(recording, "bolus"):
        lanes["Bolus"] = lambda axes: _draw_boluses(axes, boluses)
    if others_s or alarms_s:
        lanes["Events"] = draw_events
    return lanes


def _draw_boluses(axes: Axes, boluses: Sequence[Event]) -> None:
    times_s = [event.time_s for event in boluses]
    axes.vlines(times_s, 0.04, 0.96, color=ACCENT, linewidth=1.4, clip_on=False)
    for event, next_s in zip(boluses, [*times_s[1:], axes.get_xlim()[1]], strict=True):
        room = (next_s - event.time_s) / np.ptp(axes.get_xlim()) * _PLOT_IN * _CHARACTERS_PER_IN
        texts = f"{event.data.get('drug', '')} {dose_text(event)}", dose_text(event)
        # A dose that is cut short would read as another.
        if text := next((text for text in texts if len(text) < room), ""):
            beside: dict[str, Any] = {
                "xytext": (3, 0),
                "textcoords": "offset points",
                "va": "center",
            }
            axes.annotate(label(text, len(text)), (event.time_s, 0.47), fontsize=6.5, **beside)


def _draw_bars(axes: Axes, bars: Sequence[tuple[float, float, str]], color: str) -> None:
    spans = [(start_s, end_s - start_s) for start_s, end_s, _ in bars]
    axes.broken_barh(spans, (0.04, 0.92), facecolor=color, edgecolor=MUTED, linewidth=0.4)
    for start_s, end_s, text in bars:
        room = int((end_s - start_s) / np.ptp(axes.get_xlim()) * _PLOT_IN * _CHARACTERS_PER_IN)
        if room >= min(len(text), 4):
            middle_s = (start_s + end_s) / 2
            axes.text(middle_s, 0.47, label(text, room), ha="center", va="center", fontsize=6.5)


def _trends(recording: Recording, stages: Sequence[Stage], unit: Unit) -> Iterator[_Panel]:
    """The panels of heart rate, pressures and each kind's trend, where there are beats."""
    beats, species = _accepted_beats(recording, stages), stages[0].settings.species_of(recording)
    if pulses := [name for name, (kind, _) in beats.items() if kind.rate_rank is not None]:
        yield _line(pulses[0], RATE, beats[pulses[0]][1], rate_bpm_of)
    for name, (kind, found) in beats.items():
        if kind.name == "pressure":
            yield _pressure(name, found, stages if name == CATHETER else (), unit)
        elif keys := [k for k in kind.trend if any(getattr(b, k) is not None for b in found)]:
            quantity = in_unit_of(kind.beat_quantities[keys[0]], "", species)
            yield _line(name, _shown_in(quantity, unit), found, attrgetter(keys[0]))
    if CATHETER not in beats and has_estimate(stages):
        yield _pressure("Estimated pulmonary pressure", [], stages, unit)


def _shown_in(quantity: Quantity, pressure: Unit) -> Quantity:
    return replace(quantity, unit=pressure) if quantity.unit is MMHG else quantity


def _accepted_beats(
    recording: Recording, stages: Sequence[Stage]
) -> dict[str, tuple[Kind[Any], list[Any]]]:
    """By signal, with its kind. Flow costs more than the others, and is taken only from spans."""
    whole = list(stages[0].readings.values())
    if stages[0].covers != "recording":
        whole = labelled(survey_of(recording, stages[0].settings), recording)
    throughout = [
        reading
        for reading in whole
        if (reading.finding.kind.rate_rank is not None or reading.finding.kind.trend)
        and (not reading.finding.is_probe or reading.finding.kind.has_own_heart)
    ]
    labels = {reading.label for reading in throughout}
    in_spans = [r for stage in stages for r in stage.readings.values() if r.label not in labels]
    beats: dict[str, tuple[Kind[Any], list[Any]]] = {}
    for reading in (*throughout, *in_spans):
        known = beats.setdefault(reading.label, (reading.finding.kind, []))[1]
        known += [beat for beat in reading.beats if beat.accepted]
    return {name: found for name, found in beats.items() if found[1]}


def _raw_traces(recording: Recording) -> list[_Panel]:
    return [
        _Panel(
            channel.name,
            f"{channel.name} ({channel.unit})" if channel.unit else channel.name,
            lambda axes, channel=channel: plot_signal(axes, channel, linewidth=0.5),  # type: ignore[misc]
        )
        for channel in recording.channels
    ]


def _line(
    name: str, what: Quantity, beats: list[Any], value: Callable[[Any], float | None]
) -> _Panel:
    times_s, values = _thinned(np.array([(time_of(b), value(b)) for b in beats], float)).T

    def draw(axes: Axes) -> None:
        axes.plot(times_s, values * what.unit.factor, color=INK, linewidth=0.7)
        # A steady value must look steady.
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, 0.45 * (low + high)), max(high, 0.55 * (low + high)))

    return _Panel(name, f"{name}: {what.axis}", draw)


def _pressure(name: str, beats: list[Any], estimated: Sequence[Stage], unit: Unit) -> _Panel:
    table = [(b.start_s, b.diastolic_mmhg, b.mean_mmhg, b.systolic_mmhg) for b in beats]
    times_s, *pressures = _thinned(np.array(table, float).reshape(-1, 4)).T
    low, mean, high = np.array(pressures) * unit.factor

    def draw(axes: Axes) -> None:
        axes.fill_between(times_s, low, high, color=ACCENT, alpha=0.25, linewidth=0)
        axes.plot(times_s, mean, color=ACCENT, linewidth=0.8)
        bars = [
            (value * unit.factor, stage.start_s, stage.end_s)
            for stage in estimated
            for value in (stage.pasp_mmhg, stage.pamp_mmhg)
            if value
        ]
        if bars:
            levels, starts_s, ends_s = np.array(bars).T
            axes.hlines(levels, starts_s, ends_s, color=PALETTE[1], linewidth=1.6)
        axes.margins(y=0.1)

    return _Panel(name, f"{name} ({unit.symbol})", draw)


def _thinned(table: Floats) -> Floats:
    """Rows that start with a time, averaged in bins if many, with NaN where beats are missing."""
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 2:
        return table
    table = table[np.argsort(table[:, 0])]
    if len(table) > _MOST_POINTS:
        bins = ((table[:, 0] - table[0, 0]) / np.ptp(table[:, 0]) * _MOST_POINTS).astype(int)
        _, firsts, counts = np.unique(bins, return_index=True, return_counts=True)
        table = np.add.reduceat(table, firsts) / counts[:, None]
    steps_s = np.diff(table[:, 0])
    breaks = np.flatnonzero(steps_s > _BREAK_STEPS * np.median(steps_s)) + 1
    return np.insert(table, breaks, np.nan, axis=0)
