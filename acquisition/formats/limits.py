"""The most that a file may claim. Past a limit it is refused before anything is allocated."""

from hemobench.core.errors import InputError

MAX_CHANNELS = 4096
MAX_HEADER_BYTES = 2 * 2**20
MAX_HEADER_LINES = 1000
MAX_LINE_BYTES = 2**18
MAX_NESTING = 32
MAX_BLOCKS = 100_000
MAX_EVENTS = 200_000
MAX_CELLS = 20_000_000
# Twice a 4K screen. It also bounds the strip that a cine loop is joined into.
MAX_PIXELS = 2**24
MAX_FRAMES = 2000
MAX_SHEETS = 1000
# Excel's own limits.
MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 2**20, 2**14
MAX_SHEET_CHARACTERS = 25 * MAX_CELLS
# What a library cannot read piece by piece.
MAX_HELD_BYTES = 2**27
# Signals pack to between a half and a fiftieth. A file made to fill a disk packs to a thousandth.
MAX_UNPACKED_RATIO = 200


def check_limit(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"It has {count:.0f} {what}, and the limit is {limit}. "
            "If it is not damaged, export a part of it."
        )


def check_unpacked(unpacked_bytes: int, file_bytes: int) -> None:
    """A small file may unpack as far as it likes, as one with flat channels does."""
    limit = max(MAX_HELD_BYTES, MAX_UNPACKED_RATIO * file_bytes)
    check_limit(unpacked_bytes, limit, "bytes or more when unpacked")
