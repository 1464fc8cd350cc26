"""Reading parts of binary files on demand."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hemobench.acquisition.formats.blocks import concatenated
from hemobench.acquisition.formats.faults import reading
from hemobench.acquisition.formats.spool import Spool
from hemobench.core.arrays import Integers
from hemobench.core.errors import InputError
from hemobench.core.signal import LazySamples

_BYTES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Records:
    """`count` records of `size` bytes from `offset`. `where` picks a channel's bytes from one."""

    path: Path
    offset: int
    size: int
    count: int

    def read(self, where: slice | Integers, first: int, stop: int) -> Iterator[bytes]:
        """Those bytes of records `first` to `stop`, in batches."""
        step = max(1, _BYTES_AT_ONCE // self.size)
        with reading(self.path), self.path.open("rb") as file:
            file.seek(self.offset + first * self.size)
            for record in range(first, stop, step):
                count = min(step, stop - record)
                block = np.frombuffer(file.read(count * self.size), np.uint8)
                yield block.reshape(count, self.size)[:, where].tobytes()

    def samples(self, where: slice | Integers, sample_bytes: int, first: int, stop: int) -> bytes:
        """The bytes of a channel's samples `first` to `stop`."""
        width = where.stop - where.start if isinstance(where, slice) else len(where)
        per_record = width // sample_bytes
        raw = b"".join(self.read(where, first // per_record, -(-stop // per_record)))
        skipped = first % per_record * sample_bytes
        return raw[skipped : skipped + (stop - first) * sample_bytes]


def file_bytes(path: Path, offset: int, size: int) -> LazySamples:
    def read(first: int, stop: int) -> NDArray[Any]:
        with reading(path):
            found = np.fromfile(path, np.uint8, stop - first, offset=offset + first)
            if len(found) < stop - first:
                raise InputError("It is cut short. Copy or export it again.")
        return found

    return LazySamples(size, read)


def inflated(packed: LazySamples, spool: Spool, most_bytes: int) -> LazySamples:
    """The bytes of a zlib stream. It is not followed much beyond `most_bytes`."""
    inflater = zlib.decompressobj()
    parts, size = [], 0
    for first in range(0, packed.count, _BYTES_AT_ONCE):
        rest = packed.read(first, min(first + _BYTES_AT_ONCE, packed.count)).tobytes()
        try:
            while size <= most_bytes and (chunk := inflater.decompress(rest, _BYTES_AT_ONCE)):
                parts.append(spool.keep(np.frombuffer(chunk, np.uint8)))
                rest, size = inflater.unconsumed_tail, size + len(chunk)
        except zlib.error:
            break
    if not inflater.eof or size > most_bytes:
        raise InputError("Its compressed data are damaged. Copy or export it again.")
    return concatenated(parts)


def typed(raw: LazySamples, dtype: np.dtype[Any]) -> LazySamples:
    """Bytes, seen as numbers."""
    size = dtype.itemsize
    return LazySamples(
        raw.count // size,
        lambda first, stop: np.frombuffer(raw.read(first * size, stop * size), dtype),
    )


def interleaved(
    path: Path, offset: int, dtype: np.dtype[Any], channel_count: int, frames: int, channel: int
) -> LazySamples:
    """One channel of frames that hold a sample of each."""
    size = dtype.itemsize
    records = Records(path, offset, channel_count * size, frames)
    where = slice(channel * size, (channel + 1) * size)
    return LazySamples(
        frames, lambda first, stop: np.frombuffer(records.samples(where, size, first, stop), dtype)
    )
