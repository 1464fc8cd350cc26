"""When each row of a table was sampled."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from hemobench.acquisition.formats.blocks import Piece, cut
from hemobench.core.signal import LazySamples


@dataclass(frozen=True)
class Run:
    """Rows that are evenly spaced. One that `follows` only corrects the drift of the last."""

    first: int
    stop: int
    start_s: float
    follows: bool = False
    cause: str = ""
    """Of the gap before it, if that is more than rows that are missing."""


@dataclass(frozen=True)
class Timing:
    """`stray_s` is how far the written times lie from even ones, unless fine rounding did it."""

    rate_hz: float
    runs: list[Run]
    stray_s: float = 0.0
    stamp_warning: str = ""
    """What to say if the rate is only the mean of a computer's stamps."""
    doubt: float = 0.0
    """The share by which such a rate may be off."""

    @property
    def start_s(self) -> float:
        return self.runs[0].start_s

    @property
    def end_s(self) -> float:
        return self.time_of(self.runs[-1].stop - 1) + 1 / self.rate_hz

    @property
    def row_count(self) -> int:
        return sum(run.stop - run.first for run in self.runs)

    def time_of(self, row: int) -> float:
        run = self.runs[max(0, bisect_right(self.runs, row, key=lambda run: run.first) - 1)]
        return run.start_s + (min(max(row, run.first), run.stop) - run.first) / self.rate_hz

    def starting_at(self, start_s: float) -> "Timing":
        origin_s = self.start_s
        runs = [replace(run, start_s=run.start_s - origin_s + start_s) for run in self.runs]
        return replace(self, runs=runs)

    def at_rate(self, rate_hz: float) -> "Timing":
        """The same rows and the same pauses."""
        runs = [replace(self.runs[0], follows=False)]
        for before, run in pairwise(self.runs):
            last = runs[-1]
            if run.follows:
                runs[-1] = replace(last, stop=run.stop)
                continue
            pause_s = run.start_s - before.start_s - (before.stop - before.first) / self.rate_hz
            end_s = last.start_s + (last.stop - last.first) / rate_hz
            runs.append(replace(run, start_s=end_s + max(pause_s, 1 / rate_hz)))
        return Timing(rate_hz, runs)

    def pieces(
        self, samples: LazySamples, name: str, unit: str, cause: str = "not recorded"
    ) -> list[Piece]:
        """Those of a channel that has a sample in every row."""
        return [
            Piece(
                name,
                unit,
                self.rate_hz,
                r.start_s,
                cut(samples, r.first, r.stop),
                r.cause or cause,
                r.follows,
            )
            for r in self.runs
        ]


def even_timing(rate_hz: float, row_count: int) -> Timing:
    return Timing(rate_hz, [Run(0, row_count, 0.0)])


def paused_timing(
    rate_hz: float, row_count: int, pauses: Mapping[int, tuple[float, str]]
) -> Timing:
    """Even rows from time 0, with the length and the cause of the pause before some of them."""
    runs, start_s = [], 0.0
    for first, stop in pairwise([0, *sorted(pauses), row_count]):
        lost_s, cause = pauses.get(first, (0.0, ""))
        start_s += max(lost_s, 1 / rate_hz) if first else 0.0
        runs.append(Run(first, stop, start_s, cause=cause))
        start_s += (stop - first) / rate_hz
    return Timing(rate_hz, runs)
