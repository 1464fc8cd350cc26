"""A grid of character cells held in arrays, and the widget that shows one.

A `Drawn` widget draws once, in `draw`, and gets braille dots or real pixels as the terminal allows.
It cuts a plot out of its canvas with `part`, in cells, and gives places within that as shares:
0 is the left or the bottom, and 1 the right or the top.

    plot = canvas.part(GUTTER, 1, canvas.width - GUTTER, canvas.height - 2)
    plot.bars(lows, highs, ink)       # a signal: one pair for each of `plot.dots_across`
    plot.line(xs, ys, ink)            # any path, such as a loop
    plot.points(xs, ys, ink)
    plot.picture(shares)              # `plot.picture_rows` by `plot.dots_across`
    plot.upright(x, ink)              # rules and shading, after the traces, which they never hide
    plot.level(y, ink)
    plot.shade(left, right)

Text takes its whole cell, also out of a plot. `pointer_of` says where the mouse is.
"""

import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from rich.cells import get_character_cell_size
from textual import events
from textual.app import App
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.tui.drawing.colours import LEVELS, RAMP, Depth, Ink
from hemobench.tui.drawing.paths import along, dots_at
from hemobench.tui.drawing.strips import BLANK, FILLER, strips_of

DOTS_ACROSS, DOTS_DOWN = 2, 4
SLASH = "\N{BOX DRAWINGS LIGHT DIAGONAL UPPER RIGHT TO LOWER LEFT}"
CANNOT_DRAW = "This cannot be drawn:"

_BRAILLE = 0x2800
_DOT_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]], np.uint8)
_QUADRANTS = np.array([ord(glyph) for glyph in " ▘▝▀▖▌▞▛▗▚▐▜▄▙▟█"])
_SHADES = np.array([ord(shade) for shade in " ░▒▓█"])


def printable(text: str) -> str:
    """A user's text on one line, with nothing in it that could steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", text))


@lru_cache(maxsize=1024)
def _cells(text: str, room: int) -> Integers:
    codes: list[int] = []
    for character in printable(text):
        cells = get_character_cell_size(character)
        if len(codes) + cells > room:
            break
        codes += [ord(character), FILLER][:cells]
    return np.array(codes, "<u4")


@dataclass(frozen=True, eq=False)
class Canvas:
    glyphs: Integers
    inks: Integers
    papers: Integers
    depth: Depth

    @classmethod
    def blank(cls, width: int, height: int, depth: Depth) -> Self:
        glyphs = np.full((height, width), BLANK, "<u4")
        return cls(glyphs, np.zeros(glyphs.shape, int), np.zeros(glyphs.shape, int), depth)

    @property
    def width(self) -> int:
        return int(self.glyphs.shape[1])

    @property
    def height(self) -> int:
        return int(self.glyphs.shape[0])

    @property
    def dots_across(self) -> int:
        return self.width * DOTS_ACROSS

    @property
    def dots_down(self) -> int:
        return self.height * DOTS_DOWN

    @property
    def picture_rows(self) -> int:
        return self.height * 2

    def part(self, x: int, y: int, width: int, height: int) -> "Canvas":
        """Drawing on the part draws on the whole."""
        cells = np.s_[y : y + max(0, height), x : x + max(0, width)]
        return Canvas(self.glyphs[cells], self.inks[cells], self.papers[cells], self.depth)

    def text(self, x: int, y: int, text: str, ink: int = Ink.TEXT) -> int:
        """Writes as much as fits, and returns the column after it."""
        if not (0 <= y < self.height and 0 <= x < self.width):
            return x
        codes = _cells(text[: 2 * self.width], self.width - x)
        row, stop = self.glyphs[y], x + len(codes)
        if len(codes) and x and row[x] == FILLER:
            row[x - 1] = BLANK
        if len(codes) and stop < self.width and row[stop] == FILLER:
            row[stop] = BLANK
        row[x:stop], self.inks[y, x:stop] = codes, ink
        return stop

    def fill(self, glyph: str, ink: int) -> None:
        """Fills the cells that hold nothing, so that it never hides a trace."""
        empty = (self.glyphs == BLANK) & (self.papers <= RAMP)
        self.glyphs[empty], self.inks[empty] = ord(glyph), ink

    def label(self, text: str, rule: str, ink: int) -> None:
        """Rules a row, with the text in the first place where it hides nothing."""
        room = "".join(" " if glyph == BLANK else "#" for glyph in self.glyphs[:1].ravel())
        text = text[: max(map(len, room.split("#")))]
        self.fill(rule, ink)
        self.text(room.find(" " * len(text)), 0, text, ink)

    def bars(self, lows: Floats, highs: Floats, ink: int) -> None:
        """In each column of dots, a bar between two shares of the height. NaN leaves it empty."""
        rows = self.height * DOTS_DOWN
        with np.errstate(invalid="ignore"):
            tops, bottoms = (np.floor((1 - shares) * rows) for shares in (highs, lows))
        row = np.arange(rows)[:, None]
        self._dots((row >= np.minimum(tops, rows - 1)) & (row <= np.maximum(bottoms, 0)), ink)

    def overflow(self, lows: Floats, highs: Floats) -> None:
        """After `bars`: an arrow where they leave the plot, since a cut peak looks like a flat."""
        for glyph, y, is_out in (("▲", 0, highs > 1), ("▼", self.height - 1, lows < 0)):
            for x in np.unique(np.flatnonzero(is_out) * self.width // max(1, len(is_out))):
                self.text(int(x), y, glyph, Ink.WARNING)

    def line(self, xs: Floats, ys: Floats, ink: int) -> None:
        """Joins the points in their order. It breaks at NaN, and is cut off at the edges."""
        self.points(*along(xs, ys, self.dots_across, self.dots_down), ink)

    def points(self, xs: Floats, ys: Floats, ink: int) -> None:
        dots = np.zeros((self.dots_down, self.dots_across), bool)
        dots[dots_at(xs, ys, self.dots_across, self.dots_down)] = True
        self._dots(dots, ink)

    def upright(self, x: float, ink: int, glyph: str = "┊") -> None:
        """A rule from top to bottom, as solid or as broken as its glyph: one of │╎┆┊."""
        if 0 <= x <= 1:
            self.part(min(int(x * self.width), self.width - 1), 0, 1, self.height).fill(glyph, ink)

    def level(self, y: float, ink: int, glyph: str = "┈") -> None:
        """A rule from side to side: ─ or ┈."""
        if 0 <= y <= 1:
            row = min(int((1 - y) * self.height), self.height - 1)
            self.part(0, row, self.width, 1).fill(glyph, ink)

    def shade(self, left: float, right: float) -> None:
        if right >= 0:
            papers = self.papers[:, int(max(left, 0) * self.width) : int(right * self.width) + 1]
            papers[papers <= RAMP] = Ink.SELECTED

    def picture(self, shares: Floats) -> None:
        """Two by two pixels to a cell, top row first, each from 0 for dark to 1 for bright."""
        shares = np.clip(np.nan_to_num(shares), 0, 0.999)
        corners = np.stack([shares[y::2, x::2] for y in (0, 1) for x in (0, 1)])
        mean = corners.mean(axis=0)
        if self.depth in ("16", "none"):
            self.glyphs[:] = _SHADES[(mean * len(_SHADES)).astype(int)]
            self.inks[:] = Ink.TEXT
            return
        # A cell has two colours: one for its brighter pixels, and one for the others.
        bright = corners > mean
        count, total = bright.sum(axis=0), (corners * bright).sum(axis=0)
        high = total / np.maximum(count, 1)
        low = np.maximum(4 * mean - total, 0) / np.maximum(4 - count, 1)
        step = 1 if self.depth == "true" else 2
        self.inks[:], self.papers[:] = (RAMP + s * LEVELS // step * step for s in (high, low))
        quadrants = _QUADRANTS[bright[0] + 2 * bright[1] + 4 * bright[2] + 8 * bright[3]]
        self.glyphs[:] = np.where(self.inks > self.papers, quadrants, BLANK)

    def strips(self) -> list[Strip]:
        return strips_of(self.glyphs, self.inks, self.papers, self.depth)

    def _dots(self, dots: Booleans, ink: int) -> None:
        cells = dots.reshape(self.height, DOTS_DOWN, self.width, DOTS_ACROSS)
        bits = np.einsum("yrxc,rc->yx", cells.view(np.uint8), _DOT_BITS).astype("<u4")
        drawn = bits != 0
        # Dots leave a cell one colour behind them, and are dark where that is bright.
        halved = drawn & (self.inks > self.papers) & (self.papers >= RAMP)
        self.papers[halved] = (self.inks[halved] + self.papers[halved]) // 2
        earlier = np.where(self.glyphs >> 8 == _BRAILLE >> 8, self.glyphs, _BRAILLE)
        self.glyphs[drawn], self.inks[drawn] = (earlier | bits)[drawn], ink
        self.inks[drawn & (self.papers > RAMP + 0.6 * LEVELS)] = Ink.PAPER


def depth_of(app: App[object]) -> Depth:
    if app.no_color:
        return "none"
    depths: dict[str | None, Depth] = {"truecolor": "true", "256": "256"}
    return depths.get(app.console.color_system, "16")


class Drawn(Widget):
    """A widget that draws itself on a canvas. It takes no border or padding."""

    ALLOW_SELECT = False
    _drawn: list[Strip] | None = None

    def draw(self, canvas: Canvas) -> None:
        raise NotImplementedError

    def redraw(self) -> None:
        self._drawn = None
        self.refresh()

    def pointer_of(self, event: events.MouseEvent) -> tuple[float, float]:
        """In cells from the top left corner: the middle of the cell, or of the pixel if known."""
        return event.x + 0.5, event.y + 0.5

    def render_lines(self, crop: Region) -> list[Strip]:
        # Textual's own way restyles every segment, which would double the cost of a frame.
        width, height = self.size
        lines = self._drawn
        if not lines or (lines[0].cell_length, len(lines)) != (width, height):
            canvas = Canvas.blank(width, height, depth_of(self.app))
            try:
                self.draw(canvas)
            except Exception as error:
                # A crash would end the recording, which matters more than any picture.
                canvas.text(0, 0, f"{CANNOT_DRAW} {error}", Ink.WARNING)
            lines = self._drawn = canvas.strips()
        if crop == (0, 0, width, height):
            return lines
        shown = [lines[y] if y < height else Strip.blank(width) for y in crop.line_range]
        return [line.crop(*crop.column_span) for line in shown]
