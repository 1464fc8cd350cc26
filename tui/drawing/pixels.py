"""Drawing on an array of pixels, each of which is a number in `colours.palette`."""

from functools import cache

import numpy as np

from hemobench.core.arrays import Booleans, Floats
from hemobench.tui.drawing.colours import FAINT, PIXEL_LEVELS, PIXEL_RAMP, Ink, Pixels
from hemobench.tui.drawing.paths import dots_at

# Of each so many pixels along a rule, so many are drawn.
_DASHES = {"│": (1, 1), "─": (1, 1), "╎": (8, 5), "┆": (6, 3), "┊": (4, 1), "┈": (4, 1)}
_HATCH_PITCH = 12
_IS_BLANK = np.isin(np.arange(256), [Ink.PAPER, Ink.SELECTED, Ink.RULE, Ink.RULE + FAINT])
_IS_RULED_OVER = _IS_BLANK | (np.arange(256) >= PIXEL_RAMP)


def bars(pixels: Pixels, lows: Floats, highs: Floats, ink: int, pen: float) -> None:
    """Each is `pen` longer than its values. A pixel that it only partly covers is fainter."""
    height, width = pixels.shape
    is_drawn = ~np.isnan(lows + highs)
    columns = is_drawn.nonzero()[0]
    # In thirds of a pixel, which is as finely as the inks can show.
    thirds, reach = 3 * height, 1.5 * pen
    tops = np.rint(np.maximum(thirds * (1 - np.maximum(highs[columns], 0)) - reach, 0)).astype(int)
    bottoms = np.rint(
        np.minimum(thirds * (1 - np.minimum(lows[columns], 1)) + reach, thirds)
    ).astype(int)
    firsts = -(-tops // 3)
    counts = np.maximum(bottoms // 3 - firsts, 0)
    starts = (firsts + counts - counts.cumsum()).repeat(counts)
    rows, across = starts + np.arange(len(starts)), columns.repeat(counts)
    # A steep line would be one pixel wide, and look weaker than a level one.
    beside = across + np.concatenate([is_drawn[1:width], [False]])[across]
    pixels[rows, beside] = ink + (FAINT if pen < 2 else 0)
    for edges, missing in ((tops, tops % 3), (bottoms, -bottoms % 3)):
        partly = missing.nonzero()[0]
        pixels[edges[partly] // 3, columns[partly]] = ink + FAINT * missing[partly]
    pixels[rows, across] = ink


def points(pixels: Pixels, xs: Floats, ys: Floats, ink: int, size: int) -> None:
    height, width = pixels.shape
    rows, columns = dots_at(xs, ys, width, height)
    for down, across in np.ndindex(size, size):
        pixels[
            np.clip(rows + down - size // 2, 0, height - 1),
            np.clip(columns + across - size // 2, 0, width - 1),
        ] = ink


def levels(shares: Floats) -> Pixels:
    """The spectrogram's colours, for shares from 0 for dark to 1 for bright."""
    level = np.fmin(np.fmax(shares * PIXEL_LEVELS, 0), PIXEL_LEVELS - 1).astype(np.uint8)
    return np.asarray((level + PIXEL_RAMP) * (level > 0))


def is_blank(pixels: Pixels) -> Booleans:
    return np.asarray(_IS_BLANK[pixels])


def rule(line: Pixels, ink: int, glyph: str) -> None:
    """Over a spectrogram, and under a trace."""
    period, drawn = _DASHES[glyph]
    for start in range(drawn):
        dashes = line[start::period]
        dashes[_IS_RULED_OVER.take(dashes)] = ink


def shade(pixels: Pixels) -> None:
    pixels[pixels == Ink.PAPER] = Ink.SELECTED


def hatch(pixels: Pixels, left: int, right: int, ink: int) -> None:
    part = pixels[:, left:right]
    rows, columns = np.ogrid[: len(part), left : left + part.shape[1]]
    part[(rows % _HATCH_PITCH == -columns % _HATCH_PITCH) & (part == Ink.PAPER)] = ink + FAINT


def sign(pixels: Pixels, row: int, column: int, glyph: str, ink: int, reach: int) -> None:
    """One of ╷[▾]×▲▼╋, with its stem, its tip or its middle on a column."""
    top, left = max(row - reach, 0), max(column - reach, 0)
    part = pixels[top : row + reach + 1, left : column + reach + 1]
    shape = _shape(glyph, reach)[top - row + reach :, left - column + reach :]
    part[shape[: len(part), : part.shape[1]]] = ink


@cache
def _shape(glyph: str, reach: int) -> Booleans:
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    stem, ends = across == 0, abs(down) == reach
    if glyph in "[]":
        inward = across if glyph == "[" else -across
        return np.asarray(stem | (ends & (inward > 0) & (inward < reach)))
    if glyph in "▾▼▲":
        return np.asarray(2 * abs(across) <= reach + (down if glyph == "▲" else -down))
    if glyph == "×":
        return np.asarray(abs(across) == abs(down))
    return np.asarray(stem | (down == 0) if glyph == "╋" else stem)
