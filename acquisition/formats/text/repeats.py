"""Slower channels that an export has filled out to the fastest rate by repeating each value."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hemobench.acquisition.formats.blocks import Piece
from hemobench.acquisition.formats.text.channels import every

_ROWS_AT_ONCE = 2**14
# A stimulus or a marker also changes like clockwork, but between a few levels.
_FEWEST_LEVELS = 20


def without_repeats(pieces: list[Piece], warnings: list[str]) -> list[Piece]:
    """A channel gets its own rate only if every value is repeated alike, so nothing is lost."""
    by_channel = defaultdict(list)
    for k, piece in enumerate(pieces):
        by_channel[piece.name, piece.unit, piece.rate_hz].append(k)
    thinned = list(pieces)
    for (name, _, rate_hz), places in by_channel.items():
        repeats, changes = _repeats([pieces[k] for k in places])
        if repeats == 1:
            continue
        warnings.append(
            f"Channel '{name}' is stepped: each value is written {repeats} times. It was read at "
            f"its own rate of {rate_hz / repeats:.7g} Hz."
        )
        for k, change in zip(places, changes, strict=True):
            piece, first = pieces[k], change % repeats
            thinned[k] = replace(
                piece,
                rate_hz=rate_hz / repeats,
                start_s=piece.start_s + first / rate_hz,
                samples=every(piece.samples, range(first, piece.samples.count, repeats)),
            )
    return thinned


def _repeats(pieces: list[Piece]) -> tuple[int, list[int]]:
    """How often each value is written, and a row of each piece at which a new one starts."""
    repeats, firsts = 0, []
    levels: set[float] = set()
    for piece in pieces:
        first = None
        for start in range(0, piece.samples.count, _ROWS_AT_ONCE):
            values = piece.samples.read(start, min(start + _ROWS_AT_ONCE + 1, piece.samples.count))
            values = np.nan_to_num(values, nan=np.inf)
            if len(changes := np.flatnonzero(values[1:] != values[:-1]) + 1):
                first = start + int(changes[0]) if first is None else first
                repeats = math.gcd(repeats, int(np.gcd.reduce(start + changes - first)))
                if repeats == 1:
                    return 1, []
                levels.update(np.unique(values)[:_FEWEST_LEVELS].tolist())
        firsts.append(first or 0)
    return (repeats, firsts) if repeats and len(levels) >= _FEWEST_LEVELS else (1, [])
