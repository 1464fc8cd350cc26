"""From a canvas's cells to the lines that Textual shows. A frame has thousands of runs."""

from collections.abc import Iterable, Sequence
from itertools import pairwise, repeat
from operator import add

import numpy as np
from rich.console import Console
from rich.segment import Segment
from textual.strip import Strip

from hemobench.core.arrays import Booleans, Integers
from hemobench.tui.drawing.colours import INKS, Depth, changes, styles

BLANK = ord(" ")
FILLER = 0
"""The second cell of a wide character."""

_RESET = "\x1b[0m"


class _Row(Strip):
    escaped: str | None = None

    def render(self, console: Console) -> str:
        """Textual would set and reset both colours for every run."""
        return self.escaped or super().render(console)

    def divide(self, cuts: Iterable[int]) -> Sequence[Strip]:
        """Textual's strip would remember itself, and so wait for the garbage collector."""
        cuts = list(cuts)
        return [self] if cuts == [self.cell_length] else super().divide(cuts)


def strips_of(glyphs: Integers, inks: Integers, papers: Integers, depth: Depth) -> list[Strip]:
    height, width = glyphs.shape
    if not glyphs.size:
        return [Strip([], 0)] * height
    # A blank cell takes the ink before it, which makes for long runs and few escape codes.
    inked = np.maximum.accumulate(np.where(glyphs.ravel() != BLANK, np.arange(glyphs.size), 0))
    inks, papers = inks.ravel()[inked], papers.ravel()
    new_ink, new_paper = _differs(inks, width), _differs(papers, width)
    starts = np.flatnonzero(new_ink | new_paper)
    inks, papers = inks[starts], papers[starts]
    text = glyphs.tobytes().decode("utf-32-le")
    runs = [text[first:stop] for first, stop in pairwise([*starts.tolist(), len(text)])]
    if chr(FILLER) in text:
        runs = [run.replace(chr(FILLER), "") for run in runs]
    fields = zip(runs, styles(depth)[inks * INKS + papers].tolist(), repeat(None))
    segments: list[Segment] = list(map(tuple.__new__, repeat(Segment), fields))
    bounds = np.searchsorted(starts, np.arange(height + 1) * width).tolist()
    rows = [_Row(segments[first:stop], width) for first, stop in pairwise(bounds)]
    if depth in ("true", "256"):
        changed = np.where(new_ink[starts], inks, INKS), np.where(new_paper[starts], papers, INKS)
        pieces = list(map(add, changes(depth)[changed].tolist(), runs))
        for row, (first, stop) in zip(rows, pairwise(bounds), strict=True):
            row.escaped = "".join(pieces[first:stop]) + _RESET
    return [*rows]


def _differs(cells: Integers, width: int) -> Booleans:
    """From the cell before it in its row."""
    differs = np.empty(len(cells), bool)
    np.not_equal(cells[1:], cells[:-1], out=differs[1:])
    differs[::width] = True
    return differs
