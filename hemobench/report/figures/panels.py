"""What the figures for a paper share: a grid of panels, and the look of each group."""

import re
import textwrap
from collections.abc import Sequence
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hemobench.analysis.figures import PALETTE, literal
from hemobench.report.figures.sheet import WIDTH_IN

_MARKERS = "os^Dv"


def panels(count: int, across: int, height_in: float) -> tuple[Figure, list[Axes]]:
    """In rows that would fill the width of a page with `across` of them."""
    rows, columns = -(-count // across), min(count, across)
    size_in = (WIDTH_IN * columns / across, height_in * rows + 0.3)
    figure = Figure(figsize=size_in, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def looks(groups: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Each group's colour and marker, as its dose-response curve has them."""
    return dict(zip(groups, zip(cycle(PALETTE), cycle(_MARKERS)), strict=False))


def add_key(figure: Figure, groups: Sequence[str], title: str) -> None:
    handles = [
        Line2D([], [], color=color, marker=marker, markersize=3.5)
        for color, marker in looks(groups).values()
    ]
    names = [wrapped(group or "All animals", 30) for group in groups]
    figure.legend(handles, names, loc="outside lower center", ncols=3, title=title)


def wrapped(text: str, width: int) -> str:
    """A user's text in full, since a paper's label cannot be cut short."""
    with_whole_doses = re.sub(
        r"(?<=\d) (?=µg|[nm]g)", "\N{NO-BREAK SPACE}", re.sub(r"\bug\b", "µg", text)
    )
    return literal(textwrap.fill(with_whole_doses, width))
