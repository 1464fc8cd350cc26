"""Keeping the terminal's pixels equal to the widgets', by sending only what differs.

A widget gives Textual the character `PICTURED` for each cell that shows pixels. The painter reads
what Textual is about to write, and takes those characters out. So it knows exactly which cells
hold pictures, whatever lies over them, and Textual never erases or tints one.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np
from rich.cells import cell_len
from textual.geometry import Region, Size

from hemobench.core.arrays import Booleans
from hemobench.tui.drawing.colours import Pixels

PICTURED = "\U0010fffd"
"""It is for private use, and so is never in text that `printable` has passed."""
CLEAR = "\x1b[0m\x1b[2J"
ON_BLACK = "\x1b[0;48;5;16m"

_MOVE = re.compile(r"\x1b\[(\d+);(\d+)H")
_STYLE = re.compile(r"\x1b\[[\d;:]*m|\x1b\]8;.*?\x1b\\|\n")
_RUN = re.compile(f"{PICTURED}+")


class Cell(NamedTuple):
    """Its size in pixels."""

    width: int
    height: int

    def slices(self, top: int, bottom: int, left: int, right: int) -> tuple[slice, slice]:
        """The pixels of a block of cells."""
        rows = slice(top * self.height, bottom * self.height)
        return rows, slice(left * self.width, right * self.width)

    def any_in_each(self, pixels: Booleans) -> Booleans:
        height, width = len(pixels) // self.height, pixels.shape[1] // self.width
        rows = pixels.reshape(height, self.height, width * self.width).any(axis=1)
        # NumPy is slow along a short last axis.
        return np.asarray(rows.T.copy().reshape(width, self.width, height).any(axis=1).T)


class Encoder(Protocol):
    def send(self, frame: Pixels, cell: Cell, due: Booleans, shown: Booleans, new: Booleans) -> str:
        """Paints the cells that are `due`, and perhaps others that are `shown` as pictures.

        Those that are `new` have held text until now.
        """

    def remove(self) -> str: ...


class Painter:
    """For one size of screen. It begins with a terminal that shows nothing."""

    def __init__(self, encoder: Encoder, cell: Cell, size: Size) -> None:
        self.encoder, self.cell, self.size = encoder, cell, size
        self.frame = np.zeros((size.height * cell.height, size.width * cell.width), np.uint8)
        self.shown = np.zeros((size.height, size.width), bool)
        self._painted, self._due = self.shown.copy(), self.shown.copy()
        # The pictures that the frame holds uncovered. A widget that draws anew makes a new array.
        self._whole: dict[Region, Pixels] = {}

    def around_pictures(self, written: str) -> str:
        """What Textual would write, with the cursor stepping over the pictures."""
        pieces = _MOVE.split(written)
        kept = [pieces[0]]
        for row, column, text in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
            x, y = int(column) - 1, int(row) - 1
            if y < self.size.height:
                self._note(x, y, _STYLE.sub("", text))
            kept += [move_to(x, y), _RUN.sub(lambda run: f"\x1b[{len(run[0])}C", text)]
        self._painted &= self.shown
        return "".join(kept)

    def doubt(self, left: int = 0, right: int | None = None) -> None:
        """The terminal may have lost the pictures in these columns."""
        self._due[:, left:right] = True

    def paint(self, pictures: Iterable[tuple[Region, Pixels]]) -> str:
        """Later pictures lie over earlier ones."""
        is_taken, before, self._whole = np.zeros_like(self.shown), self._whole, {}
        for region, pixels in reversed(list(pictures)):
            cells = np.s_[max(region.y, 0) : region.bottom, max(region.x, 0) : region.right]
            if not is_taken[cells].any():
                self._whole[region] = pixels
            if before.get(region) is not pixels or self._whole.get(region) is not pixels:
                self._take(region, pixels, is_taken)
            is_taken[cells] = True
        new = self.shown & ~self._painted
        due = (self._due & self.shown) | new
        self._painted, self._due[:] = self.shown.copy(), False
        return self.encoder.send(self.frame, self.cell, due, self.shown, new) if due.any() else ""

    def _take(self, region: Region, pixels: Pixels, is_taken: Booleans) -> None:
        left, top, right, bottom = region.intersection(self.size.region).corners
        cells, x, y = np.s_[top:bottom, left:right], region.x, region.y
        pixels = pixels[self.cell.slices(top - y, bottom - y, left - x, right - x)]
        held = self.frame[self.cell.slices(top, bottom, left, right)]
        if pixels.shape != held.shape:
            # It is between two layouts, and black is the only picture that cannot be wrong.
            pixels = np.zeros_like(held)
        if is_taken[cells].any():
            is_under = is_taken[cells].repeat(self.cell.height, 0).repeat(self.cell.width, 1)
            pixels = np.where(is_under, held, pixels)
        differs = self.cell.any_in_each(pixels != held)
        self._due[cells] |= differs
        for first, stop in runs(np.asarray(differs.any(axis=0))):
            columns = self.cell.slices(0, len(differs), first, stop)
            held[columns] = pixels[columns]

    def _note(self, x: int, y: int, text: str) -> None:
        self.shown[y, x : x + cell_len(text)] = False
        for run in _RUN.finditer(text):
            start = x + cell_len(text[: run.start()])
            self.shown[y, start : start + len(run[0])] = True


def move_to(x: int, y: int) -> str:
    return f"\x1b[{y + 1};{x + 1}H"


def runs(flags: Booleans) -> list[list[int]]:
    """Where each stretch of true values starts and stops."""
    padded = np.concatenate([[False], flags, [False]])
    edges: list[list[int]] = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).tolist()
    return edges


def runs_in_rows(cells: Booleans) -> list[tuple[int, int, int]]:
    rows = np.flatnonzero(cells.any(axis=1)).tolist()
    return [(y, first, stop) for y in rows for first, stop in runs(cells[y])]
