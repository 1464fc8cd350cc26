"""Estimate against catheter, beside the plot of their difference against their mean."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hemobench.analysis.figures import INK, MUTED, PALETTE
from hemobench.core.arrays import Floats
from hemobench.core.quantity import RATIO, Unit
from hemobench.report.agreement import Agreement
from hemobench.report.figures.sheet import Sheet, label
from hemobench.report.page import Picture
from hemobench.report.stages import Stage

_ROW_IN = 2.15
# Shapes as well as colours, for a page printed in grey.
_MARKERS = "os^Dv<>"
_MOST_NAMED = 12
_LEGEND_COLUMNS = 4


def agreement_picture(
    stages: Sequence[Stage], agreements: Mapping[str, Agreement], unit: Unit
) -> Picture:
    names = list(dict.fromkeys(stage.name for stage in stages))
    marks = {
        name: {"marker": marker, "color": color, "markersize": 4, "linestyle": "", "alpha": 0.85}
        for name, marker, color in zip(names, cycle(_MARKERS), cycle(PALETTE))
    }
    legend_rows = -(-len(names) // _LEGEND_COLUMNS) if len(names) <= _MOST_NAMED else 0
    sheet = Sheet(len(agreements) * _ROW_IN + 0.17 * legend_rows + 0.1)
    for row, (key, agreement) in enumerate(agreements.items()):
        top_in = 0.22 + row * _ROW_IN
        scatter, spread = sheet.axes(0.55, top_in, 2.2, 1.55), sheet.axes(3.45, top_in, 2.85, 1.55)
        pairs = unit.factor * np.array(
            [(getattr(s, f"catheter_{key}_mmhg"), getattr(s, f"{key}_mmhg")) for s in stages], float
        )
        for name, mark in marks.items():
            _draw_pairs(scatter, spread, pairs[[stage.name == name for stage in stages]], mark)
        _draw_identity(scatter, pairs, key.upper(), unit)
        scatter.set_title(f"{key.upper()}: r = {RATIO.number(agreement.r)}", fontweight="bold")
        _draw_limits(spread, agreement, unit)
    if legend_rows:
        handles = [Line2D([], [], **mark) for mark in marks.values()]  # type: ignore[arg-type]
        labels = [label(name, 26) for name in names]
        sheet.figure.legend(handles, labels, loc="lower center", ncols=_LEGEND_COLUMNS)
    return sheet.picture(
        "Estimated against catheter pressure, and Bland-Altman plots",
        "Each point is one span. Left: the line is that of identity. Right: Bland-Altman plot, "
        "with the bias (solid) and the 95 % limits of agreement (dashed).",
    )


def _draw_pairs(scatter: Axes, spread: Axes, pairs: Floats, mark: Mapping[str, Any]) -> None:
    catheter, estimate = pairs.T
    scatter.plot(catheter, estimate, **mark)
    spread.plot((catheter + estimate) / 2, estimate - catheter, **mark)


def _draw_identity(axes: Axes, pairs: Floats, name: str, unit: Unit) -> None:
    low, high = float(np.nanmin(pairs)), float(np.nanmax(pairs))
    margin = max(0.08 * (high - low), unit.factor)
    limits = low - margin, high + margin
    axes.plot(limits, limits, color=MUTED, linewidth=0.7, zorder=0)
    axes.set(xlim=limits, ylim=limits)
    axes.set(xlabel=f"Catheter {name} ({unit.symbol})", ylabel=f"Estimate ({unit.symbol})")
    axes.locator_params(nbins=5)


def _draw_limits(axes: Axes, agreement: Agreement, unit: Unit) -> None:
    axes.axhline(0, color=MUTED, linewidth=0.5, zorder=0)
    limits = unit.factor * np.array([agreement.lower, agreement.bias, agreement.upper])
    for level, line in zip(limits, ("--", "-", "--"), strict=True):
        axes.axhline(level, color=INK, linewidth=0.8, linestyle=line)
    axes.margins(0.08, 0.12)
    # The labels stay apart where the limits are close.
    apart = max(limits[2] - limits[1], 0.09 * np.ptp(axes.get_ylim()))
    for side, name in enumerate(("lower", "bias", "upper"), start=-1):
        text = f"{name.capitalize()} {unit.number(getattr(agreement, name))}"
        where = axes.get_yaxis_transform()
        axes.text(1.02, limits[1] + side * apart, text, transform=where, va="center")
    axes.set_xlabel(f"Mean of the two ({unit.symbol})")
    axes.set_ylabel(f"Estimate − catheter ({unit.symbol})")
    axes.locator_params(nbins=5)
