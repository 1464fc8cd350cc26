"""Pictures by kitty's graphics protocol, as tiles that placeholder characters show.

A placeholder is text, so it stays with its cell in tmux too. Its colour and its third mark name
its tile, and its first two marks give its row and column there.
"""

import base64
import math
import struct
import zlib
from functools import lru_cache
from itertools import chain

import numpy as np

from hemobench.core.arrays import Booleans
from hemobench.tui.drawing.colours import Pixels, palette
from hemobench.tui.drawing.painter import ON_BLACK, Cell, move_to, runs_in_rows

_PLACEHOLDER = "\U0010eeee"
# The start of the protocol's table of combining marks, as first and last code points.
_MARK_RANGES = (
    *((0x305, 0x305), (0x30D, 0x30E), (0x310, 0x310), (0x312, 0x312), (0x33D, 0x33F)),
    *((0x346, 0x346), (0x34A, 0x34C), (0x350, 0x352), (0x357, 0x357), (0x35B, 0x35B)),
    *((0x363, 0x36F), (0x483, 0x487), (0x592, 0x595), (0x597, 0x599), (0x59C, 0x5A1)),
)
MARKS = "".join(map(chr, chain(*(range(first, last + 1) for first, last in _MARK_RANGES))))
# tmux may round a true colour or one of the first sixteen, and passes the other 240 on unchanged.
_FIRST_COLOUR, _MOST_TILES = 16, 240
_TILE_ROWS, _LEAST_TILE_COLUMNS = 16, 4
_CHUNK = 4096


class Kitty:
    """Panes of tmux share one terminal's pictures, so each needs another `owner`."""

    def __init__(self, owner: int, *, through_tmux: bool) -> None:
        self._owner = 1 + owner % (len(MARKS) - 1)
        self._through_tmux = through_tmux
        self._sent: set[int] = set()

    def send(self, frame: Pixels, cell: Cell, due: Booleans, shown: Booleans, new: Booleans) -> str:
        height, width = due.shape
        rows = min(len(MARKS), max(_TILE_ROWS, math.ceil(height / 6)))
        down = math.ceil(height / rows)
        columns = max(_LEAST_TILE_COLUMNS, math.ceil(width / (_MOST_TILES // down)))
        ys, xs = np.nonzero(due)
        pieces = []
        for tile in sorted(set((xs // columns * down + ys // rows).tolist())):
            top, left = tile % down * rows, tile // down * columns
            pixels = frame[cell.slices(top, top + rows, left, left + columns)]
            pieces.append(self._transmit(_FIRST_COLOUR + tile, pixels, cell))
        for y, first, stop in runs_in_rows(new):
            pieces.append(move_to(first, y) + ON_BLACK)
            for x in range(first, stop):
                if x == first or not x % columns:
                    pieces.append(f"\x1b[38;5;{_FIRST_COLOUR + x // columns * down + y // rows}m")
                marks = MARKS[y % rows] + MARKS[x % columns] + MARKS[self._owner]
                pieces.append(_PLACEHOLDER + marks)
            pieces.append("\x1b[0m")
        return "".join(pieces)

    def remove(self) -> str:
        sent, self._sent = self._sent, set()
        return "".join(self._command(f"a=d,d=I,i={number},q=2") for number in sorted(sent))

    def _transmit(self, colour: int, pixels: Pixels, cell: Cell) -> str:
        number = self._owner << 24 | colour
        self._sent.add(number)
        rows, columns = len(pixels) // cell.height, pixels.shape[1] // cell.width
        keys = f"a=T,U=1,f=100,i={number},p=1,c={columns},r={rows},"
        data = base64.b64encode(_png(pixels)).decode("ascii")
        return "".join(
            self._command(
                f"{'' if at else keys}q=2,m={int(at + _CHUNK < len(data))};{data[at : at + _CHUNK]}"
            )
            for at in range(0, len(data), _CHUNK)
        )

    def _command(self, body: str) -> str:
        if self._through_tmux:
            return f"\x1bPtmux;\x1b\x1b_G{body}\x1b\x1b\\\x1b\\"
        return f"\x1b_G{body}\x1b\\"


def _png(pixels: Pixels) -> bytes:
    height, width = pixels.shape
    # Each row begins with a zero, which says that it is not filtered.
    rows = np.zeros((height, width + 1), np.uint8)
    rows[:, 1:] = pixels
    # Runs need no large tables, which would be cleared for each tile.
    packer = zlib.compressobj(1, wbits=14, memLevel=5, strategy=zlib.Z_RLE)
    data = _chunk(b"IDAT" + packer.compress(rows.data) + packer.flush())
    return _png_head(width, height) + data + _chunk(b"IEND")


@lru_cache(maxsize=8)
def _png_head(width: int, height: int) -> bytes:
    size = _chunk(b"IHDR" + struct.pack(">2I5B", width, height, 8, 3, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + size + _chunk(b"PLTE" + palette().tobytes())


def _chunk(named: bytes) -> bytes:
    return struct.pack(">I", len(named) - 4) + named + struct.pack(">I", zlib.crc32(named))
