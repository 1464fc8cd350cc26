"""One channel of samples, with its unit and its place in time."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hemobench.core.arrays import Floats
from hemobench.core.edits import BeatEdit
from hemobench.core.errors import InputError
from hemobench.core.progress import report
from hemobench.core.timebase import Timebase

if TYPE_CHECKING:
    from hemobench.core.species import Species

Role = Literal["ecg", "pressure", "doppler", "flow", "volume", "breathing", "sync", ""]

# Absorbs rounding when a time that falls on a sample is turned into an index.
_INDEX_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Gap:
    """A span without samples. `channels` is empty when it concerns them all."""

    start_s: float
    end_s: float
    cause: str
    channels: tuple[str, ...] = ()


@dataclass(frozen=True)
class LazySamples:
    """Samples that stay on disk until `read(first, stop)` asks for them."""

    count: int
    read: Callable[[int, int], NDArray[Any]]


class Signal:
    """Samples in physical units, each with a time in seconds from the start of the recording.

    A gap holds no samples: time jumps across it, and `stretches` and `windows` never span one.
    A sample that a file marks as invalid, or that fails its checksum, reads as NaN.

    `site` says where a sensor sits, such as "systemic" or "pulmonary". `clock` names the device
    that timed the samples, and `timing_uncertainty_s` bounds the error against other clocks.
    `edits` are the user's corrections from replay, which every analysis of beats applies.
    `species` is that of the signal's recording, which every analysis uses unless given another.

    Only our readers give `timebase` and `gaps`. In your own samples, mark what is missing as NaN.
    """

    edits: tuple[BeatEdit, ...] = ()
    species: "Species | None" = None

    def __init__(
        self,
        samples: ArrayLike | LazySamples,
        rate_hz: float,
        *,
        name: str = "",
        unit: str = "",
        start_s: float = 0.0,
        timebase: Timebase | None = None,
        gaps: Sequence[Gap] = (),
        role: Role = "",
        site: str = "",
        clock: str = "",
        timing_uncertainty_s: float = 0.0,
    ) -> None:
        if not (math.isfinite(rate_hz) and rate_hz > 0):
            raise InputError(f"The sample rate must be above 0 Hz, not {rate_hz:g}.")
        self._source = samples if isinstance(samples, LazySamples) else _in_memory(samples)
        self.rate_hz = float(rate_hz)
        self.name = name
        self.unit = unit
        self.timebase = timebase or Timebase.uniform(rate_hz, start_s)
        self.gaps = tuple(gaps)
        self.role = role
        self.site = site
        self.clock = clock
        self.timing_uncertainty_s = timing_uncertainty_s

    def __len__(self) -> int:
        return self._source.count

    def __repr__(self) -> str:
        return f"<Signal {self.name!r}: {len(self)} samples at {self.rate_hz:g} Hz>"

    @property
    def start_s(self) -> float:
        return float(self.timebase.time_of(0))

    @property
    def end_s(self) -> float:
        """One sample period after the last sample."""
        return float(self.timebase.time_of(len(self) - 1)) + 1 / self.rate_hz

    @property
    def samples(self) -> Floats:
        """All the samples at once. For a long signal use `between` or `windows` first."""
        return self.read()

    @property
    def times_s(self) -> Floats:
        return self.timebase.time_of(np.arange(len(self)))

    def read(
        self, first: int = 0, stop: int | None = None, dtype: type[np.floating[Any]] = np.float64
    ) -> Floats:
        """Samples `first` to `stop`. The array may be shared: do not write to it."""
        first, stop = self._clamp(first, stop)
        if first == stop:
            return np.empty(0, dtype)
        return np.asarray(self._source.read(first, stop), dtype=dtype)

    def time_of(self, index: ArrayLike) -> Floats:
        """The time of a sample index, which may be fractional."""
        return self.timebase.time_of(index)

    def index_at(self, time_s: float) -> int:
        """The first sample at or after a time."""
        if math.isnan(time_s):
            raise InputError("A time cannot be NaN. Give seconds from the start of the recording.")
        index = float(self.timebase.index_at(time_s)) - _INDEX_TOLERANCE
        return math.ceil(min(max(index, 0), len(self)))

    def cut(self, first: int, stop: int) -> Self:
        """Samples `first` to `stop` as a signal on the same timeline. Nothing is read."""
        first, stop = self._clamp(first, stop)
        read = self._source.read
        part = copy.copy(self)
        part._source = LazySamples(stop - first, lambda a, b: read(first + a, first + b))
        part.timebase = self.timebase.cut(first, stop)
        if self.gaps:
            first_s, last_s = part.start_s, part.end_s - 1 / self.rate_hz
            part.gaps = tuple(g for g in self.gaps if first_s < (g.start_s + g.end_s) / 2 < last_s)
        return part

    def between(self, start_s: float | None = None, end_s: float | None = None) -> Self:
        """The part from `start_s` up to `end_s`. Nothing is read."""
        return self.cut(
            0 if start_s is None else self.index_at(start_s),
            len(self) if end_s is None else self.index_at(end_s),
        )

    def scaled(self, factor: float, unit: str, offset: float = 0.0) -> Self:
        """The same signal in another unit, with `offset` added last. Nothing is read."""
        converted = copy.copy(self)
        converted._source = LazySamples(len(self), lambda a, b: self.read(a, b) * factor + offset)
        converted.unit = unit
        return converted

    def stretches(self) -> list[Self]:
        """The unbroken parts between gaps."""
        return [self.cut(first, stop) for first, stop in self.timebase.runs(len(self))]

    def windows(self, length_s: float, margin_s: float = 0.0) -> Iterator["Window"]:
        """Unbroken pieces of at most `length_s`, each with `margin_s` more on either side.

        Memory then does not grow with the length of the signal. A stretch is cut into equal
        pieces, so that none is left too short to analyse.
        """
        margin = math.ceil(margin_s * self.rate_hz)
        for run_first, run_stop in self.timebase.runs(len(self)):
            count = math.ceil((run_stop - run_first) / max(1.0, length_s * self.rate_hz)) or 1
            edges = [run_first + (run_stop - run_first) * k // count for k in range(count + 1)]
            for k in range(count):
                first = max(run_first, edges[k] - margin)
                stop = min(run_stop, edges[k + 1] + margin)
                own = slice(edges[k] - first, edges[k + 1] - first)
                report(f"Reading {self.name}", edges[k] / len(self))
                yield Window(self.cut(first, stop), first, own)

    def _clamp(self, first: int, stop: int | None) -> tuple[int, int]:
        first = min(max(first, 0), len(self))
        return first, len(self) if stop is None else min(max(stop, first), len(self))


@dataclass(frozen=True)
class Window:
    """A piece of a longer signal. Every sample lies in the `own` part of exactly one window."""

    signal: Signal
    first: int
    own: slice

    def owns(self, time_s: ArrayLike) -> NDArray[np.bool_]:
        """Whether something found at this time belongs here and not to a neighbour."""
        index = self.signal.timebase.index_at(time_s)
        return np.asarray((index >= self.own.start) & (index < self.own.stop))


def as_signal(source: object) -> Signal:
    """For a caller who hands an analysis an array, a file's name or a whole recording."""
    if not isinstance(source, Signal):
        raise InputError(
            f"This takes one channel, not a {type(source).__name__}. Give "
            "`open_recording(path).channel(name)`, or `Signal(samples, rate_hz)`."
        )
    return source


def _in_memory(samples: ArrayLike) -> LazySamples:
    array = np.asarray(samples)
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise InputError(
            f"A signal is one row of real numbers, not {array.dtype} of shape {array.shape}."
        )
    if isinstance(samples, np.ma.MaskedArray):
        array = np.where(samples.mask, np.nan, array)
    return LazySamples(len(array), lambda first, stop: array[first:stop])
