"""A figure with fixed margins, and its place in the page.

The margins are fixed because matplotlib's own layout draws everything twice.
"""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.figures import MUTED, literal
from hemobench.report.page import Picture

WIDTH_IN = 7.2

_STYLE: dict[str, Any] = {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
    "legend.frameon": False,
    "legend.fontsize": 7,
    # Text is left to the browser, which has fonts for every script.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "hemobench",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
}


@contextmanager
def report_style() -> Iterator[None]:
    """Draw inside this block. It also sets aside the user's own matplotlib settings."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


class Sheet:
    def __init__(self, height_in: float) -> None:
        self.figure = Figure(figsize=(WIDTH_IN, height_in))
        self._height_in = height_in

    def axes(self, left_in: float, top_in: float, width_in: float, height_in: float) -> Axes:
        bottom = 1 - (top_in + height_in) / self._height_in
        return self.figure.add_axes(
            (left_in / WIDTH_IN, bottom, width_in / WIDTH_IN, height_in / self._height_in)
        )

    def picture(self, description: str, caption: str = "") -> Picture:
        return picture_of(self.figure, description, caption)


def picture_of(figure: Figure, description: str, caption: str = "") -> Picture:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode('ascii')}"
    return Picture(source, description, caption)


def label(text: str, longest: int) -> str:
    """A user's text on one line of limited length. "Baseline 2" keeps its number if it can."""
    text = " ".join(text.split())
    if len(text) <= longest:
        return literal(text)
    first, _, rest = text.partition(" ")
    if rest and (room := longest - len(rest) - 2) >= 2:
        return literal(f"{first[:room]}… {rest}")
    return literal(f"{text[: max(1, longest - 1)]}…")
