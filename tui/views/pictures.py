"""The slow chart and the loops as figures for printing.

Each function takes the widget as it is now. The one that it returns may run later, on any thread.
"""

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hemobench.core.output import new_file
from hemobench.tui.views.happenings import Happening
from hemobench.tui.views.loops import Loops
from hemobench.tui.views.slow import SlowChart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH_IN, _TREND_IN, _LABELS_IN, _LOOP_IN = 10.5, 1.5, 1.5, 6.0
_LONGEST_IN_SECONDS_S = 300
_LABEL_LETTERS = 26
# As many labels on end as have room side by side.
_LABELS_ACROSS = 70


def slow_picture(slow: SlowChart, heading: str) -> Callable[[Path], None]:
    (start_s, end_s), origin_s = slow.span_s, slow.origin_s
    unit, per_s = ("s", 1.0) if end_s - start_s <= _LONGEST_IN_SECONDS_S else ("min", 1 / 60)
    plots = [
        (trend.title, trend.shown_scale, [c.points(start_s, end_s) for c in trend.courses])
        for trend in slow.fitting
    ]
    happenings = slow.happenings.between(start_s, end_s)
    lines = [heading, f"Each point is a reading. {slow.remark.capitalize()}"]

    def place(time_s: float) -> float:
        return (min(max(time_s, start_s), end_s) - origin_s) * per_s

    def write(path: Path) -> None:
        from hemobench.analysis.figures import ACCENT, INK, MUTED, literal, new_figure

        figure, column = new_figure(*[_TREND_IN] * len(plots), _LABELS_IN, width_in=_WIDTH_IN)
        for axes, (title, scale, courses) in zip(column, plots, strict=False):
            for times_s, values in courses:
                axes.plot((times_s - origin_s) * per_s, values, ".-", color=INK, lw=0.7, ms=2)
            if scale:
                axes.set_ylim(scale.low, scale.high)
            axes.set_ylabel(literal(textwrap.fill(title, 18)), fontsize=9)
            for each in happenings:
                colour = ACCENT if each.sort == "dose" else MUTED
                if each.end_s > each.start_s:
                    axes.axvspan(place(each.start_s), place(each.end_s), color=colour, alpha=0.12)
                axes.axvline(place(each.start_s), color=colour, linestyle=":", linewidth=0.8)
        column[-1].set(xlim=(place(start_s), place(end_s)), xlabel=f"Time ({unit})")
        _label(column[-1], [(place(each.start_s), each) for each in happenings])
        _save(figure, lines, path)

    return write


def loop_picture(loops: Loops, heading: str) -> Callable[[Path], None]:
    (start_s, end_s), origin_s = loops.span_s, loops.view.origin_s
    _, volumes, pressures = loops.points()
    titles, (across, up) = loops.titles, [lane.fixed for lane in loops.lanes]
    lines = [heading, f"From {start_s - origin_s:.1f} to {end_s - origin_s:.1f} s"]

    def write(path: Path) -> None:
        from hemobench.analysis.figures import INK, literal, new_figure

        figure, (axes,) = new_figure(_LOOP_IN, width_in=_LOOP_IN + 1, shared_time=False)
        axes.plot(volumes, pressures, color=INK, linewidth=0.7)
        axes.margins(0.05)
        axes.set(xlabel=literal(titles[0]), ylabel=literal(titles[1]))
        if across:
            axes.set_xlim(across.low, across.high)
        if up:
            axes.set_ylim(up.low, up.high)
        _save(figure, lines, path)

    return write


def _label(axes: "Axes", placed: Sequence[tuple[float, Happening]]) -> None:
    """Where two labels would overlap, a dose keeps its own."""
    from hemobench.analysis.figures import ACCENT, INK, REJECTED, literal

    axes.set(ylim=(0, 1), yticks=[])
    axes.spines["left"].set_visible(False)
    colours, (left, right) = {"dose": ACCENT, "note": INK, "alarm": REJECTED}, axes.get_xlim()
    taken: list[float] = []
    for x, each in sorted(placed, key=lambda pair: (pair[1].sort != "dose", pair[0])):
        axes.plot(x, 1, "^", color=colours[each.sort], ms=4, clip_on=False)
        if all(abs(x - other) > (right - left) / _LABELS_ACROSS for other in taken):
            taken.append(x)
            is_long = len(each.text) > _LABEL_LETTERS
            text = literal(each.text[:_LABEL_LETTERS] + "…" * is_long)
            axes.text(x, 0.94, text, rotation=90, ha="center", va="top", size=7, in_layout=False)


def _save(figure: "Figure", lines: Sequence[str], path: Path) -> None:
    from hemobench.analysis.figures import literal

    letters = round(14 * figure.get_figwidth())
    title = "\n".join(textwrap.fill(line, letters) for line in lines)
    figure.suptitle(literal(title), fontsize=9, x=0.01, horizontalalignment="left")
    with new_file(path, force=False) as partial:
        figure.savefig(partial, dpi=150)
