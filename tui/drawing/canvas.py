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
    plot.hatch(left, right, ink)      # where samples are missing
    plot.sign(x, y, "▲", ink)

Text takes its whole cell, also out of a plot. `pointer_of` says where the mouse is.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Self

import numpy as np
from rich.cells import get_character_cell_size
from textual import events
from textual.app import App
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.tui.drawing import pixels as raster
from hemobench.tui.drawing.colours import LEVELS, RAMP, Depth, Ink, Pixels
from hemobench.tui.drawing.painter import PICTURED, Cell, runs
from hemobench.tui.drawing.paths import along, dots_at
from hemobench.tui.drawing.strips import BLANK, FILLER, strips_of

if TYPE_CHECKING:
    from hemobench.tui.drawing.graphics import Graphics

DOTS_ACROSS, DOTS_DOWN = 2, 4
SLASH = "\N{BOX DRAWINGS LIGHT DIAGONAL UPPER RIGHT TO LOWER LEFT}"
CANNOT_DRAW = "This cannot be drawn:"

_PICTURED = ord(PICTURED)
# A trace is a pixel and a half wide beside text of the usual size.
_PENS_PER_ROW = 13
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


# A frame cuts dozens of parts, and a frozen class takes several times as long to make.
@dataclass(eq=False, slots=True)
class Canvas:
    """With a `cell`, whatever is not text is drawn on `pixels`."""

    glyphs: Integers
    inks: Integers
    papers: Integers
    depth: Depth
    cell: Cell | None
    pixels: Pixels

    @classmethod
    def blank(cls, width: int, height: int, depth: Depth, cell: Cell | None = None) -> Self:
        glyphs = np.full((height, width), BLANK, "<u4")
        inks, papers = np.zeros((2, height, width), int)
        pixels = np.zeros((height * cell.height, width * cell.width) if cell else (0, 0), np.uint8)
        return cls(glyphs, inks, papers, depth, cell, pixels)

    @property
    def width(self) -> int:
        return int(self.glyphs.shape[1])

    @property
    def height(self) -> int:
        return int(self.glyphs.shape[0])

    @property
    def dots_across(self) -> int:
        return self.width * (self.cell.width if self.cell else DOTS_ACROSS)

    @property
    def dots_down(self) -> int:
        return self.height * (self.cell.height if self.cell else DOTS_DOWN)

    @property
    def picture_rows(self) -> int:
        return self.dots_down if self.cell else self.height * 2

    def part(self, x: int, y: int, width: int, height: int) -> "Canvas":
        """Drawing on the part draws on the whole."""
        bottom, right = y + max(0, height), x + max(0, width)
        cells, cell = np.s_[y:bottom, x:right], self.cell
        pixels = self.pixels[cell.slices(y, bottom, x, right)] if cell else self.pixels
        return Canvas(
            self.glyphs[cells], self.inks[cells], self.papers[cells], self.depth, cell, pixels
        )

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
        empty = self._empty()
        self.glyphs[empty], self.inks[empty] = ord(glyph), ink

    def label(self, text: str, rule: str, ink: int) -> None:
        """Rules a row, with the text in the first place where it hides nothing."""
        room = "".join(" " if is_empty else "#" for is_empty in self._empty()[:1].ravel())
        text = text[: max(map(len, room.split("#")))]
        self.fill(rule, ink)
        self.text(room.find(" " * len(text)), 0, text, ink)

    def bars(self, lows: Floats, highs: Floats, ink: int) -> None:
        """In each column of dots, a bar between two shares of the height. NaN leaves it empty."""
        if self.cell:
            raster.bars(self.pictured(), lows, highs, ink, self.cell.height / _PENS_PER_ROW)
            return
        rows = self.height * DOTS_DOWN
        with np.errstate(invalid="ignore"):
            tops, bottoms = (np.floor((1 - shares) * rows) for shares in (highs, lows))
        row = np.arange(rows)[:, None]
        self._dots((row >= np.minimum(tops, rows - 1)) & (row <= np.maximum(bottoms, 0)), ink)

    def overflow(self, lows: Floats, highs: Floats) -> None:
        """After `bars`: an arrow where they leave the plot, since a cut peak looks like a flat."""
        inset = 0.25 / max(1, self.height)
        for glyph, y, is_out in (("▲", 1 - inset, highs > 1), ("▼", inset, lows < 0)):
            for x in np.unique(np.flatnonzero(is_out) * self.width // max(1, len(is_out))):
                self.sign((x + 0.5) / self.width, y, glyph, Ink.WARNING)

    def line(self, xs: Floats, ys: Floats, ink: int) -> None:
        """Joins the points in their order. It breaks at NaN, and is cut off at the edges."""
        self._dot(*along(xs, ys, self.dots_across, self.dots_down), ink, pens=1)

    def points(self, xs: Floats, ys: Floats, ink: int) -> None:
        self._dot(xs, ys, ink, pens=3)

    def upright(self, x: float, ink: int, glyph: str = "┊") -> None:
        """A rule from top to bottom, as solid or as broken as its glyph: one of │╎┆┊."""
        if not (0 <= x <= 1 and self.glyphs.size):
            return
        column = self.part(_index(x, self.width), 0, 1, self.height)
        if self.cell:
            column.pictured()
            raster.rule(self.pixels[:, _index(x, self.dots_across)], ink, glyph)
        else:
            column.fill(glyph, ink)

    def level(self, y: float, ink: int, glyph: str = "┈") -> None:
        """A rule from side to side: ─ or ┈."""
        if not (0 <= y <= 1 and self.glyphs.size):
            return
        row = _index(1 - y, self.height)
        if self.cell:
            self.glyphs[row][self.glyphs[row] == BLANK] = _PICTURED
            raster.rule(self.pixels[_index(1 - y, len(self.pixels))], ink, glyph)
        else:
            self.part(0, row, self.width, 1).fill(glyph, ink)

    def shade(self, left: float, right: float) -> None:
        cells = self.between(left, right)
        cells.papers[(cells.papers <= RAMP) & (cells.glyphs != _PICTURED)] = Ink.SELECTED
        if self.cell and cells.width:
            raster.shade(self.pixels[:, _span(left, right, self.dots_across)])

    def hatch(self, left: float, right: float, ink: int) -> None:
        cells = self.between(left, right)
        if self.cell and cells.width:
            cells.pictured()
            span = _span(left, right, self.dots_across)
            raster.hatch(self.pixels, span.start, span.stop, ink)
        else:
            cells.fill(SLASH, ink)

    def sign(self, x: float, y: float, glyph: str, ink: int) -> None:
        """One of ╷[▾]×▲▼╋. A place above or below the plot is drawn at its edge."""
        self.signs([(x, glyph, ink)], y)

    def signs(self, signs: Sequence[tuple[float, str, int]], y: float) -> None:
        """A row of them, each as its place, its glyph and its ink."""
        signs = [sign for sign in signs if 0 <= sign[0] <= 1]
        if not (signs and self.glyphs.size):
            return
        if not self.cell:
            for x, glyph, ink in signs:
                self.text(_index(x, self.width), _index(1 - y, self.height), glyph, ink)
            return
        pixels, row, across = self.pictured(), _index(1 - y, self.dots_down), self.dots_across
        for x, glyph, ink in signs:
            reach = self.cell.height // (2 if glyph == "╋" else 4)
            raster.sign(pixels, row, _index(x, across), glyph, ink, reach)

    def between(self, left: float, right: float) -> "Canvas":
        """The columns of cells that a span of shares touches."""
        span = _span(left, right, self.width)
        return self.part(span.start, 0, span.stop - span.start, self.height)

    def picture(self, shares: Floats) -> None:
        """Top row first, each from 0 for dark to 1 for bright."""
        if self.cell:
            self.pictured()[:] = raster.levels(shares)
            return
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

    def copy(self, other: "Canvas") -> None:
        """Of the same size."""
        self.glyphs[:], self.inks[:], self.pixels[:] = other.glyphs, other.inks, other.pixels

    def pictured(self) -> Pixels:
        """The pixels, which from now on show in every cell that holds no text."""
        self.glyphs[self.glyphs == BLANK] = _PICTURED
        return self.pixels

    def strips(self) -> list[Strip]:
        return strips_of(self.glyphs, self.inks, self.papers, self.depth)

    def _empty(self) -> Booleans:
        empty = (self.glyphs == BLANK) & (self.papers <= RAMP)
        if self.cell and (is_pictured := self.glyphs == _PICTURED).any():
            empty |= is_pictured & ~self.cell.any_in_each(~raster.is_blank(self.pixels))
        return np.asarray(empty)

    def _dot(self, xs: Floats, ys: Floats, ink: int, pens: int) -> None:
        if self.cell:
            size = max(1, round(pens * self.cell.height / _PENS_PER_ROW))
            raster.points(self.pictured(), xs, ys, ink, size)
            return
        dots = np.zeros((self.dots_down, self.dots_across), bool)
        dots[dots_at(xs, ys, self.dots_across, self.dots_down)] = True
        self._dots(dots, ink)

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


def _index(share: float, count: int) -> int:
    return min(max(int(share * count), 0), count - 1)


def _span(left: float, right: float, count: int) -> slice:
    is_within = right >= 0 and left < 1
    return slice(_index(left, count), _index(right, count) + 1) if is_within else slice(0, 0)


def depth_of(app: App[object]) -> Depth:
    if app.no_color:
        return "none"
    depths: dict[str | None, Depth] = {"truecolor": "true", "256": "256"}
    return depths.get(app.console.color_system, "16")


class Drawn(Widget):
    """A widget that draws itself on a canvas. It takes no border or padding."""

    ALLOW_SELECT = False
    _canvas: Canvas | None = None
    _lines: Sequence[Strip] = ()
    _is_stale = _has_pixels = False

    def draw(self, canvas: Canvas) -> None:
        raise NotImplementedError

    @property
    def cell(self) -> Cell | None:
        """Its size, if the terminal shows pixels."""
        return self._graphics.cell

    def redraw(self) -> None:
        self._is_stale = True
        if self._has_pixels and self.cell:
            self._graphics.request()
        else:
            self.refresh()

    def pointer_of(self, event: events.MouseEvent) -> tuple[float, float]:
        """In cells from the top left corner: the middle of the cell, or of the pixel if known."""
        if (cell := self.cell) and self._graphics.has_pixel_mouse:
            more = self._graphics.to_pixel_middle
            return event.pointer_x + more / cell.width, event.pointer_y + more / cell.height
        return event.x + 0.5, event.y + 0.5

    def pixels(self) -> Pixels | None:
        """Drawn anew if need be. Textual hears only of the rows whose text has changed."""
        if not self._has_pixels:
            return None
        before, canvas = self._canvas, self._current()
        if before and before is not canvas:
            self._lines = self._lines if self._refresh_rows(before, canvas) else ()
        return canvas.pixels

    def render_lines(self, crop: Region) -> list[Strip]:
        # Textual's own way restyles every segment, which would double the cost of a frame.
        width, height = self.size
        # Text that belongs to pixels changes when they do, and no sooner.
        if not (self._has_pixels and self._fits()):
            before = self._canvas
            self._lines = self._lines if self._current() is before else ()
        lines = self._lines = [*self._lines] or (self._canvas or self._current()).strips()
        if crop == (0, 0, width, height):
            return lines
        shown = [lines[y] if y < height else Strip.blank(width) for y in crop.line_range]
        return [line.crop(*crop.column_span) for line in shown]

    @property
    def _graphics(self) -> "Graphics":
        return self.app.graphics  # type: ignore[attr-defined, no-any-return]

    def _fits(self) -> bool:
        drawn = self._canvas
        return bool(drawn and (drawn.width, drawn.height, drawn.cell) == (*self.size, self.cell))

    def _current(self) -> Canvas:
        if self._canvas and self._fits() and not self._is_stale:
            return self._canvas
        canvas = Canvas.blank(*self.size, depth_of(self.app), self.cell)
        try:
            self.draw(canvas)
        except Exception as error:
            # A crash would take away the keys, which matter more than any picture.
            canvas.text(0, 0, f"{CANNOT_DRAW} {error}", Ink.WARNING)
        self._has_pixels = bool(canvas.cell and (canvas.glyphs == _PICTURED).any())
        self._canvas, self._is_stale = canvas, False
        return canvas

    def _refresh_rows(self, before: Canvas, canvas: Canvas) -> bool:
        """True if there is none to refresh."""
        if before.glyphs.shape != canvas.glyphs.shape:
            self.refresh()
            return False
        differs = before.glyphs != canvas.glyphs
        differs |= (before.inks != canvas.inks) | (before.papers != canvas.papers)
        rows = runs(differs.any(axis=1))
        if rows:
            self.refresh(*(Region(0, top, canvas.width, stop - top) for top, stop in rows))
        return not rows
