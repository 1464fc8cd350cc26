"""Channels that a file stores in several blocks, joined on one timeline with gaps between."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.core.arrays import Floats
from hemobench.core.signal import Gap, LazySamples, Signal
from hemobench.core.timebase import Timebase

UNKNOWN_PAUSE_S = 1.0
UNKNOWN_PAUSE = "new block, after a pause of unknown length"
UNKNOWN_PAUSE_WARNING = (
    "The file does not tell how long the pause before a block was. "
    "Times within each block are right, but not times from one to the next."
)


@dataclass(frozen=True)
class Piece:
    """An unbroken run of one channel. `cause` explains a gap before it, should there be one.

    A piece that `follows` has no gap before it, and its start corrects the drift of the clock.
    """

    name: str
    unit: str
    rate_hz: float
    start_s: float
    samples: LazySamples
    cause: str = "not recorded"
    follows: bool = False


class BlockClock:
    """Places blocks on the timeline by the times that the file gives them, where it can."""

    def __init__(self, warnings: list[str]) -> None:
        self.origin_s: float | None = None
        self._warnings = warnings
        self._shift_s = 0.0
        self._end_s: float | None = None

    def place(
        self, stamp_s: float | None, duration_s: float, rate_hz: float, *, paused: bool = False
    ) -> tuple[float, str]:
        """The start of the next block, and the cause of the gap before it.

        A block may carry straight on from the last, unless recording is known to have `paused`.
        """
        least_s = (1 if paused else -0.5) / rate_hz
        start_s, cause = 0.0, "new block"
        if self._end_s is None:
            self.origin_s = stamp_s
        elif stamp_s is not None and stamp_s + self._shift_s > self._end_s + least_s:
            start_s = round(stamp_s + self._shift_s, 6)
        else:
            start_s = self._end_s + max(UNKNOWN_PAUSE_S, 1 / rate_hz)
            cause = UNKNOWN_PAUSE
            self._warnings.append(UNKNOWN_PAUSE_WARNING)
        if stamp_s is not None:
            self._shift_s = start_s - stamp_s
        self._end_s = start_s + duration_s
        return start_s, cause


def held(values: NDArray[Any]) -> LazySamples:
    return LazySamples(len(values), lambda first, stop: values[first:stop])


def cut(samples: LazySamples, first: int, stop: int) -> LazySamples:
    return LazySamples(stop - first, lambda a, b: samples.read(first + a, first + b))


def scaled(raw: LazySamples, factor: float = 1.0, offset: float = 0.0) -> LazySamples:
    """`raw * factor + offset`, with NaN for what is infinite."""

    def read(first: int, stop: int) -> Floats:
        with np.errstate(all="ignore"):
            values: Floats = raw.read(first, stop).astype(float) * factor + offset
        values[np.isinf(values)] = np.nan
        return values

    return LazySamples(raw.count, read)


def join_blocks(blocks: Iterable[Sequence[Piece]]) -> tuple[tuple[Signal, ...], tuple[Gap, ...]]:
    """The channels and gaps of blocks that come in order of time.

    A channel that changes its unit or rate goes on as another channel: nothing is resampled.
    """
    by_channel: dict[tuple[str, str, str, int], list[Piece]] = defaultdict(list)
    for block in blocks:
        namesakes: dict[str, int] = defaultdict(int)
        for piece in block:
            namesakes[piece.name] += 1
            if piece.samples.count:
                key = (piece.name, piece.unit, f"{piece.rate_hz:.9g}", namesakes[piece.name])
                by_channel[key].append(piece)
    names = unique_names([name for name, *_ in by_channel])
    channels = tuple(map(_join, names, by_channel.values()))
    gaps = [*shared_gaps(channels), *_between_namesakes(channels, list(by_channel.values()))]
    return channels, tuple(sorted(gaps, key=lambda gap: gap.start_s))


def _between_namesakes(channels: Sequence[Signal], pieces: list[list[Piece]]) -> list[Gap]:
    """A pause after which every channel goes on as another lies in none of them."""
    gaps: list[Gap] = []
    seen, end_s = set(), -math.inf
    for channel, (first, *_) in sorted(
        zip(channels, pieces, strict=True), key=lambda c: c[0].start_s
    ):
        if first.name in seen and channel.start_s - end_s >= 0.5 / channel.rate_hz:
            gaps.append(Gap(round(end_s, 9), round(channel.start_s, 9), first.cause))
        seen.add(first.name)
        end_s = max(end_s, channel.end_s)
    return gaps


def shared_gaps(channels: Sequence[Signal]) -> tuple[Gap, ...]:
    """The channels' gaps, each listed once."""
    names: dict[Gap, list[str]] = defaultdict(list)
    for channel in channels:
        for gap in channel.gaps:
            names[Gap(round(gap.start_s, 9), round(gap.end_s, 9), gap.cause)].append(channel.name)
    gaps = [
        gap if len(having) == len(channels) else replace(gap, channels=tuple(having))
        for gap, having in names.items()
    ]
    return tuple(sorted(gaps, key=lambda gap: gap.start_s))


def unique_names(names: Sequence[str]) -> list[str]:
    """Names by which channels can be told apart. One without a name gets its number."""
    taken: set[str] = set()
    repeats: dict[str, int] = defaultdict(int)
    unique = []
    for number, given in enumerate(names, start=1):
        name = base = given.strip() or str(number)
        while name in taken:
            repeats[base] += 1
            name = f"{base} ({repeats[base] + 1})"
        taken.add(name)
        unique.append(name)
    return unique


def concatenated(parts: Sequence[LazySamples]) -> LazySamples:
    if len(parts) == 1:
        return parts[0]
    firsts = [0, *accumulate(part.count for part in parts)]

    def read(first: int, stop: int) -> NDArray[Any]:
        touched = range(bisect_right(firsts, first) - 1, bisect_right(firsts, stop - 1))
        return np.concatenate(
            [
                parts[k].read(max(first - firsts[k], 0), min(stop, firsts[k + 1]) - firsts[k])
                for k in touched
                if parts[k].count
            ]
        )

    return LazySamples(firsts[-1], read)


def _join(name: str, pieces: list[Piece]) -> Signal:
    rate_hz = pieces[0].rate_hz
    knots = {0: pieces[0].start_s}
    last_knot, index = 0, pieces[0].samples.count
    breaks, gaps = [], []
    for piece in pieces[1:]:
        end_s = knots[last_knot] + (index - last_knot) / rate_hz
        if not piece.follows and piece.start_s - end_s >= 0.5 / rate_hz:
            knots.setdefault(index - 1, end_s - 1 / rate_hz)
            breaks.append(index)
            gaps.append(Gap(end_s, piece.start_s, piece.cause))
        if (piece.follows and piece.start_s > knots[last_knot]) or breaks[-1:] == [index]:
            knots[last_knot := index] = piece.start_s
        index += piece.samples.count
    indices, times_s = np.array(list(knots.items()), dtype=float).T
    return Signal(
        concatenated([piece.samples for piece in pieces]),
        rate_hz,
        name=name,
        unit=pieces[0].unit,
        timebase=Timebase(rate_hz, indices, times_s, tuple(breaks)),
        gaps=gaps,
    )
