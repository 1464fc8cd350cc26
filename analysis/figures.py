"""The look that all figures share, and drawing of traces that have more samples than pixels.

Figures are made without pyplot, so they need no display and hold no global state.
"""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.kind import in_unit_of
from hemobench.core.arrays import Floats
from hemobench.core.quantity import CM_PER_SECOND, KILOHERTZ, HeartRate, Quantity, quantities_of
from hemobench.core.signal import Signal
from hemobench.core.species import Species

__all__ = [
    "ACCENT",
    "INK",
    "MUTED",
    "PALETTE",
    "RATE",
    "REJECTED",
    "SHIFT",
    "VELOCITY",
    "add_legend",
    "channel_label",
    "decimate",
    "literal",
    "new_figure",
    "plot_signal",
    "shown_values",
    "stated",
    "style_axes",
]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
INK = "#222222"
MUTED = "#888888"
ACCENT = PALETTE[0]
REJECTED = PALETTE[5]

# Axes that several figures have.
RATE: Quantity = get_args(HeartRate)[1]
VELOCITY = Quantity("Velocity", CM_PER_SECOND)
SHIFT = Quantity("Doppler shift", KILOHERTZ)

_COLUMNS = 2000
_SAMPLES_PER_READ = 1 << 20


def literal(text: str) -> str:
    """A user's text for a title, label or legend, which matplotlib will not read as mathtext."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text).replace("$", r"\$")


def channel_label(signal: Signal, fallback: str = "") -> str:
    """An axis label with a channel's name and unit. `fallback` says what a nameless one is."""
    name = signal.name or fallback
    if name.isdecimal():
        name = f"{fallback}, channel {name}" if fallback else f"Channel {name}"
    return literal(f"{name} ({signal.unit})" if signal.unit else name)


def stated(summary: Any, *keys: str, species: Species | None = None) -> str:
    """Those of the values that are known, as in "PEP 40.2 ms, AT 71.0 ms"."""
    quantities = {k: in_unit_of(q, "", species) for k, q in quantities_of(type(summary)).items()}
    values = {key: getattr(summary, key) for key in keys}
    return ", ".join(quantities[k].text(value) for k, value in values.items() if value is not None)


def shown_values(beats: Sequence[Any], key: str) -> Floats:
    """A value of each beat, in the unit that people read it in. NaN where it is missing."""
    values = np.array([getattr(beat, key) for beat in beats], float)
    return values * quantities_of(type(beats[0]))[key].unit.factor if beats else values


def new_figure(
    *heights_in: float, title: str = "", width_in: float = 12.0, shared_time: bool = True
) -> tuple[Figure, list[Axes]]:
    """A column of axes, one for each height. `title` may be a user's text."""
    heights_in = heights_in or (4.0,)
    figure = Figure(figsize=(width_in, sum(heights_in) + 0.6), layout="constrained")
    grid = figure.subplots(
        len(heights_in), sharex=shared_time, height_ratios=heights_in, squeeze=False
    )
    column: list[Axes] = list(grid[:, 0])
    for axes in column:
        style_axes(axes)
    if shared_time:
        column[-1].set_xlabel("Time (s)")
    if title:
        figure.suptitle(literal(title), color=INK)
    return figure, column


def style_axes(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_prop_cycle(color=PALETTE)
    axes.tick_params(labelsize=9, color=MUTED)
    axes.margins(x=0)


def add_legend(axes: Axes) -> None:
    """In one row above the axes, if anything in them has a label."""
    if count := len(axes.get_legend_handles_labels()[0]):
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=count, frameon=False, fontsize=9
        )


def decimate(times_s: Floats, values: Floats, columns: int = _COLUMNS) -> tuple[Floats, Floats]:
    """The lowest and highest value in each of about `columns` bins, so that no peak is lost.

    A bin of NaN alone stays NaN.
    """
    if len(values) <= 2 * columns:
        return times_s, values
    firsts = np.arange(0, len(values), len(values) // columns)
    extremes = np.column_stack([np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)])
    return np.repeat(times_s[firsts], 2), extremes.ravel()


def plot_signal(
    axes: Axes, signal: Signal, *, color: str = INK, label: str = "", linewidth: float = 0.8
) -> None:
    """Draw a signal of any length in bounded memory, with the line broken at gaps."""
    times_s: list[Floats] = [np.empty(0)]
    values: list[Floats] = [np.empty(0)]
    for stretch in signal.stretches():
        for window in stretch.windows(_SAMPLES_PER_READ / signal.rate_hz):
            part = window.signal
            columns = max(1, round(_COLUMNS * len(part) / len(signal)))
            part_times_s, part_values = decimate(part.times_s, part.samples, columns)
            times_s.append(part_times_s)
            values.append(part_values)
        times_s.append(np.array([stretch.end_s]))
        values.append(np.array([np.nan]))
    axes.plot(
        np.concatenate(times_s),
        np.concatenate(values),
        color=color,
        linewidth=linewidth,
        label=literal(label),
    )
