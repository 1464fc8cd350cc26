"""A few beats of each group's most typical animal, with scale bars in place of axes."""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.figures import INK, MUTED, literal, plot_signal
from hemobench.core.quantity import MMHG, Unit
from hemobench.core.signal import Signal
from hemobench.report.animals import AnimalRow, groups_in
from hemobench.report.figures.panels import looks, panels, wrapped
from hemobench.report.runs import Run
from hemobench.report.stages import Stage
from hemobench.report.tables import Column

_CYCLES = 5
_MOST_ACROSS = 6


def traces_figure(
    runs: Sequence[Run], rows: Sequence[AnimalRow], columns: Sequence[Column], pressure: Unit
) -> Figure | None:
    if not columns:
        return None
    groups = groups_in(rows)
    most = max(_MOST_ACROSS // len(groups), 1)
    shown = [pair for g in groups for pair in _typical(runs, rows, g, columns, most)]
    length_s = _CYCLES * runs[0].stages[0].settings.species_of(runs[0].recording).typical_cycle_s
    traces = [_traces(stage, length_s, pressure) for _, stage in shown]
    if not (lanes := list(dict.fromkeys(lane for own in traces for lane in own))):
        return None
    figure, grid = panels(len(lanes) * len(shown), len(shown), 1.3)
    figure.set_figheight(figure.get_figheight() + 0.4)
    for row, (label, unit) in enumerate(lanes):
        lane = grid[row * len(shown) : (row + 1) * len(shown)]
        for axes, (run, stage), own in zip(lane, shown, traces, strict=True):
            axes.set(xticks=[], yticks=[], frame_on=False, xlim=(0, length_s))
            if (signal := own.get((label, unit))) is not None:
                plot_signal(axes, signal, color=looks(groups)[run.group][0], linewidth=0.7)
                axes.set_xlim(signal.start_s, signal.start_s + length_s)
            if not row:
                who = ", ".join(filter(None, [run.group, run.subject]))
                axes.set_title("\n".join(wrapped(t, 90 // len(shown)) for t in (who, stage.name)))
        lane[0].set_ylabel(wrapped(label, 20))
        _scale_lane(lane, unit)
    bar_s = _round_size(length_s / 2)
    left_s, below = grid[-1].get_xlim()[1] - bar_s, grid[-1].get_xaxis_transform()
    grid[-1].plot([left_s, left_s + bar_s], [-0.04] * 2, INK, transform=below, clip_on=False)
    grid[-1].text(left_s + bar_s / 2, -0.09, f"{bar_s:g} s", transform=below, ha="center", va="top")
    return figure


def _typical(
    runs: Sequence[Run], rows: Sequence[AnimalRow], group: str, columns: Sequence[Column], most: int
) -> list[tuple[Run, Stage]]:
    """The stages of the animal that is nearest its group's median in the first stage."""
    own = [row for row in rows if row.group == group]
    # Groups may have different catheters.
    key = next((c.key for c in columns if any(c.key in row.values for row in own)), "")
    own = [row for row in own if key in row.values]
    first = {row.subject: row.values[key] for row in own if row.stage == own[0].stage}
    if not first:
        return []
    subject = min(first, key=lambda name: abs(first[name] - median(first.values())))
    found = [(r, s) for r in runs if (r.subject, r.group) == (subject, group) for s in r.pooled]
    return [found[k] for k in np.unique(np.linspace(0, len(found) - 1, most).round().astype(int))]


def _traces(stage: Stage, length_s: float, pressure: Unit) -> dict[tuple[str, str], Signal]:
    """From the middle of the stage, by label and unit. A probe's own signal is only a sound."""
    start_s = max((stage.start_s + stage.end_s - length_s) / 2, stage.start_s)
    traces, drawn = {}, set()
    for reading in stage.readings.values():
        if reading.finding.is_probe or not reading.beats or reading.channel.name in drawn:
            continue
        drawn.add(reading.channel.name)
        signal = reading.channel.between(start_s, min(start_s + length_s, stage.end_s))
        if signal.unit == MMHG.symbol and pressure is not MMHG:
            samples = signal.samples * pressure.factor
            signal = Signal(samples, signal.rate_hz, start_s=signal.start_s, unit=pressure.symbol)
        if np.isfinite(signal.samples).any():
            traces[reading.label, signal.unit] = signal
    return traces


def _scale_lane(lane: Sequence[Axes], unit: str) -> None:
    """One scale for the lane. A dotted line gives the level, which a bar alone would not."""
    limits = [limit for axes in lane if axes.lines for limit in axes.get_ylim()]
    size = _round_size((max(limits) - min(limits)) / 2)
    level = size * math.floor(min(limits) / size)
    for axes in lane:
        axes.axhline(level, color=MUTED, linewidth=0.5, linestyle=":")
        axes.set_ylim(level - size / 10, max(limits))
    beside = lane[-1].get_yaxis_transform()
    lane[-1].plot(
        [1.04] * 2, [level + size, level + 2 * size], INK, transform=beside, clip_on=False
    )
    for height, words, color in (
        (level + 1.5 * size, f"{size:g}", INK),
        (level, f"at {level:g}", MUTED),
    ):
        text = literal(f"{words} {unit}")
        lane[-1].text(1.08, height, text, transform=beside, va="center", color=color)


def _round_size(most: float) -> float:
    power = 10.0 ** math.floor(math.log10(most))
    return max(step * power for step in (1, 2, 5) if step == 1 or step * power <= most)
