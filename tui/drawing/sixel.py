"""Pictures as sixels, which a terminal paints over its cells where the cursor stands."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from hemobench.core.arrays import Booleans, Integers
from hemobench.tui.drawing.colours import Pixels, palette
from hemobench.tui.drawing.painter import ON_BLACK, Cell, move_to, runs, runs_in_rows

# xterm drops what is larger than 1000 pixels either way, unless it has been told otherwise.
_LARGEST = 960
_BAND = 6
_BITS = 2 ** np.arange(_BAND, dtype=np.uint8)
_EMPTY = ord("?")


class Sixel:
    def send(self, frame: Pixels, cell: Cell, due: Booleans, shown: Booleans, new: Booleans) -> str:
        # Old text would stay beneath a picture, and come back if the terminal dropped that.
        pieces = [
            f"{move_to(first, y)}{ON_BLACK}\x1b[{stop - first}X\x1b[0m"
            for y, first, stop in runs_in_rows(new)
        ]
        for top, bottom, left, right in _rectangles(due, shown, cell):
            pixels = frame[cell.slices(top, bottom, left, right)]
            pieces.append(move_to(left, top) + encoded(pixels))
        return "".join(pieces)

    def remove(self) -> str:
        """Clearing the screen has done it."""
        return ""


def _rectangles(due: Booleans, shown: Booleans, cell: Cell) -> Iterator[tuple[int, int, int, int]]:
    """They cover all that is due and no text. Few large ones cost less than many small ones."""
    most_rows, most_columns = max(1, _LARGEST // cell.height), max(1, _LARGEST // cell.width)
    # A picture on the last row would scroll the screen.
    due = due[:-1]
    for first, stop in runs(np.asarray(due.any(axis=0))):
        for left in range(first, stop, most_columns):
            columns = slice(left, min(left + most_columns, stop))
            rows = np.flatnonzero(due[:, columns].any(axis=1))
            top, box = int(rows[0]), shown[rows[0] : rows[-1] + 1, columns]
            changes = np.flatnonzero((box[1:] != box[:-1]).any(axis=1)) + 1
            starts = sorted({*range(0, len(box), most_rows), *changes.tolist()})
            for start, end in zip(starts, [*starts[1:], len(box)], strict=True):
                for one, other in runs(box[start]):
                    if due[top + start : top + end, left + one : left + other].any():
                        yield top + start, top + end, left + one, left + other


def encoded(pixels: Pixels) -> str:
    """Each band of six rows is painted black, and then once for each other colour in it."""
    height, width = pixels.shape
    flat = pixels.ravel()
    lit = np.flatnonzero(flat != 0)
    rows = lit // width
    columns, band = lit - rows * width, rows // _BAND
    bands, count = -(-height // _BAND), len(palette())
    passes = band * count + flat[lit]
    is_used = np.bincount(passes, minlength=bands * count) > 0
    is_used[::count] = True
    used, place = np.flatnonzero(is_used), is_used.cumsum() - 1
    bits = np.zeros((len(used), width), np.uint8)
    np.add.at(bits.ravel(), place[passes] * width + columns, _BITS[rows - band * _BAND])
    bits[place[::count]] = 2**_BAND - 1
    bits[place[-count]] = 2 ** (height - (bands - 1) * _BAND) - 1
    colours = "".join(_definitions()[colour] for colour in np.unique(used % count))
    # The 1 leaves alone what the last band overhangs.
    return f'\x1bP0;1q"1;1;{width};{height}{colours}{_passes(bits, used % count)}\x1b\\'


def _passes(bits: Pixels, colours: Integers) -> str:
    """Each run of equal sixels is three words of four bytes. Their padding is then left out."""
    is_start = np.ones(bits.shape, bool)
    np.not_equal(bits[:, 1:], bits[:, :-1], out=is_start[:, 1:])
    starts = np.flatnonzero(is_start)
    lengths, values = np.diff(starts, append=bits.size), bits.ravel()[starts]
    firsts = np.searchsorted(starts, np.arange(len(bits) + 1) * bits.shape[1])
    heads, counts, copies = _words()
    words = np.zeros((len(starts), 3), "<u4")
    words[firsts[:-1], 0] = heads[colours]
    words[:, 1], words[:, 2] = counts[lengths], copies[lengths] * (values + _EMPTY)
    lasts = firsts[1:] - 1
    words[lasts[values[lasts] == 0]] = 0
    # The first band needs no move down to it.
    return words.tobytes().translate(None, b"\0").decode("ascii")[1:]


@cache
def _words() -> list[Integers]:
    """How a pass begins, by its colour; and by a run's length, its count or its copies."""
    heads = [f"{'$' if colour else '-'}#{colour}" for colour in range(len(palette()))]
    counts = [f"!{length}" if length > 3 else "" for length in range(_LARGEST + 1)]
    copies = ["\x01" * (length if length <= 3 else 1) for length in range(_LARGEST + 1)]
    return [np.array(texts, "S4").view("<u4") for texts in (heads, counts, copies)]


@cache
def _definitions() -> list[str]:
    percents = np.rint(palette() / 2.55).astype(int)
    return [f"#{n};2;{red};{green};{blue}" for n, (red, green, blue) in enumerate(percents)]
