"""One device's counts, read from a file and judged piece by piece against their checksums."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.storage import layout
from hemobench.acquisition.storage.raw_file import RawFile

SOUND, UNCHECKED, LOST = range(3)
# One sector, the least that a disk loses. A converter's noise never gives so many zeros in a row.
_ZEROED_SECTOR = bytes(512)


@dataclass(frozen=True)
class StoredCounts:
    """`place` is where the first row starts in the file, or None if that is not known.

    It is a dataset where another program has packed the file anew, in chunks.
    """

    raw: RawFile
    place: int | h5py.Dataset | None
    dtype: np.dtype[Any]
    sample_count: int
    piece: int
    checksums: NDArray[Any]
    has_sound_checksums: bool

    def read(self, row: int, first: int, stop: int) -> tuple[NDArray[Any], NDArray[np.uint8]]:
        """The counts, and the state of each piece that they touch, from `first // piece` on."""
        start = first // self.piece * self.piece
        end = min(self.sample_count, -(-stop // self.piece) * self.piece)
        counts, stored_count = self._fetch(row, start, end)
        states = np.full(-(-len(counts) // self.piece), LOST, np.uint8)
        for number, at in enumerate(range(0, len(counts), self.piece)):
            part = counts[at : at + self.piece]
            if at + len(part) > stored_count:
                break
            if layout.checksum(part) == self.checksums[row, (start + at) // self.piece]:
                states[number] = SOUND
            elif not (self.has_sound_checksums or self._looks_wiped(row, start + at, len(part))):
                states[number] = UNCHECKED
        return counts[first - start : stop - start], states

    def spans(self, chosen: NDArray[np.bool_], first: int = 0) -> Iterator[tuple[int, int]]:
        """`(first, stop)` of each run of chosen pieces, which begin with that of sample `first`."""
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)) + first // self.piece
        for low, high in edges.reshape(-1, 2).tolist():
            yield low * self.piece, min(high * self.piece, self.sample_count)

    def _fetch(self, row: int, first: int, stop: int) -> tuple[NDArray[Any], int]:
        """Also gives how many of the counts the file really holds."""
        if isinstance(self.place, int):
            position, size = self._position(self.place, row, first), self.dtype.itemsize
            data = self.raw.read(position, (stop - first) * size)
            return np.frombuffer(data, self.dtype), (self.raw.size_bytes - position) // size
        try:
            if self.place is not None:
                return self.place[row, first:stop], stop - first
        except OSError:
            pass
        return np.zeros(stop - first, self.dtype), 0

    def _position(self, origin: int, row: int, sample: int) -> int:
        return origin + (row * self.sample_count + sample) * self.dtype.itemsize

    def _looks_wiped(self, row: int, first: int, count: int) -> bool:
        """Whether a sector's worth of zeros reaches into these samples, even by one byte."""
        if not isinstance(self.place, int):
            return _ZEROED_SECTOR in self._fetch(row, first, first + count)[0].tobytes()
        margin = len(_ZEROED_SECTOR) - 1
        position = max(0, self._position(self.place, row, first) - margin)
        return _ZEROED_SECTOR in self.raw.read(position, count * self.dtype.itemsize + 2 * margin)
