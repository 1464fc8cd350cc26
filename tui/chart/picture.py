"""The view as a figure for printing, at far more columns than a terminal has."""

import copy
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hemobench.analysis.stages import is_annotation
from hemobench.core.output import new_file
from hemobench.tui.chart import columns
from hemobench.tui.chart.lanes import Lane, TraceLane
from hemobench.tui.chart.spectrum import SpectrumLane
from hemobench.tui.chart.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS, _ROWS = 1200, 256
# Fits A4 and Letter on their sides.
_WIDTH_IN, _PLOTS_IN = 10.5, 7.0
_MARKERS = {"qrs": "|", "onset": ">", "peak": "v", "end": "<", None: ""}


def picture_writer(
    view: View, lanes: Sequence[Lane], lines: Sequence[str]
) -> Callable[[Path], None]:
    """Takes the view as it is now. The function that it returns may run on any thread, later."""
    view, lanes = copy.copy(view), [copy.copy(lane) for lane in lanes]
    measured = view.cursors.lane.channel if view.cursors else None

    def write(path: Path) -> None:
        from hemobench.analysis.figures import ACCENT, literal, new_figure

        total = sum(lane.weight for lane in lanes)
        heights_in = [_PLOTS_IN * lane.weight / total for lane in lanes]
        figure, column = new_figure(*heights_in, width_in=_WIDTH_IN)
        title = "\n".join(textwrap.fill(line, 150) for line in lines if line)
        figure.suptitle(literal(title), fontsize=9, x=0.01, horizontalalignment="left")
        for axes, lane in zip(column, lanes, strict=True):
            _plot(axes, lane, view)
            _annotate(axes, lane, view, with_text=axes is column[-1])
            if view.measurement and lane.channel == measured:
                times_s = np.array(view.measurement.times_s) - view.origin_s
                values = np.array(view.measurement.values, float)
                axes.plot(times_s, values, "+--", color=ACCENT, markersize=14, linewidth=0.8)
        with new_file(path, force=False) as partial:
            figure.savefig(partial, dpi=150)

    return write


def _plot(axes: "Axes", lane: Lane, view: View) -> None:
    from hemobench.analysis.figures import ACCENT, INK, literal

    edges_s, scale = view.grid(_COLUMNS).edges_s, lane.shown_scale
    times_s = np.repeat((edges_s[1:] + edges_s[:-1]) / 2 - view.origin_s, 2)
    span_s = edges_s[0] - view.origin_s, edges_s[-1] - view.origin_s
    if isinstance(lane, SpectrumLane):
        probe = view.recording.probes[lane.position]
        power = lane.power(probe, edges_s)
        extent = (*span_s, scale.low, scale.high)
        shares = lane.brightness(power, _ROWS)
        axes.imshow(shares, cmap="Greys", vmin=0, vmax=1, aspect="auto", extent=extent)
        if lane.look.envelope:
            envelope = lane.envelope(lane.placed(view.recording, view.start_s), edges_s)
            axes.plot(times_s, envelope.ravel(), color=ACCENT, linewidth=0.8)
    elif isinstance(lane, TraceLane):
        values = columns.extremes(view.recording.channels[lane.position], edges_s)
        axes.plot(times_s, values.ravel(), color=INK, linewidth=0.7)
        lane.scale = lane.scale.following(values)
        scale = lane.shown_scale
    axes.set(xlim=span_s, ylim=(scale.low, scale.high))
    # Level, because a trace's strip is too low for its name on end.
    title = textwrap.fill(lane.title(view.recording, view.end_s), 12)
    axes.set_ylabel(literal(title), fontsize=9, rotation=0, ha="right", va="center")


def _annotate(axes: "Axes", lane: Lane, view: View, *, with_text: bool) -> None:
    from hemobench.analysis.figures import ACCENT, MUTED, REJECTED, literal

    along_top, origin_s = axes.get_xaxis_transform(), view.origin_s
    for mark in view.marks:
        is_shown = view.start_s < mark.time_s < view.end_s and (mark.accepted or mark.is_main)
        if is_shown and mark.channel == lane.channel:
            marker = _MARKERS[mark.landmark.shape] if mark.accepted else "x"
            style = {"color": ACCENT if mark.accepted else REJECTED, "clip_on": False}
            axes.plot(mark.time_s - origin_s, 1, marker, ms=4, transform=along_top, **style)  # type: ignore[arg-type]
    part = view.recording.between(view.start_s, view.end_s)
    for gap in part.gaps:
        if not gap.channels or lane.channel in gap.channels:
            axes.axvspan(gap.start_s - origin_s, gap.end_s - origin_s, fill=False, hatch="//")
    for number, event in enumerate(e for e in part.events if not is_annotation(e)):
        axes.axvline(event.time_s - origin_s, color=MUTED, linestyle=":", linewidth=0.8)
        if with_text:
            text = literal(f" {event.text[:60]}")
            axes.text(
                event.time_s - origin_s,
                0.03 + 0.2 * (number % 4),
                text,
                transform=along_top,
                size=8,
                clip_on=True,
            )
    for time_s in view.measurement.times_s if view.measurement else ():
        axes.axvline(time_s - origin_s, color=ACCENT, linewidth=0.6)
