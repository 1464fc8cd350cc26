"""The bytes of a file that may be cut short, or lie on a disk with bad sectors."""

import io
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from hemobench.core.errors import InputError

# A system reads whole pages, so one bad sector fails this much.
_PAGE_BYTES = 4096
_SEARCH_BYTES = 1 << 20
_ENDLESS_BYTES = 1 << 62


class RawFile:
    """Only ever reads. What cannot be read comes as zeros, so a caller must check what it gets."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = path.open("rb", buffering=0)
        except OSError as error:
            raise InputError(f"Cannot read {path}: it is missing or not readable.") from error
        self.close = weakref.finalize(self, self._file.close)
        self.size_bytes = os.fstat(self._file.fileno()).st_size
        self._seeking = threading.Lock()

    def read(self, position: int, length: int) -> bytearray:
        data = bytearray(length)
        view = memoryview(data)[: max(0, self.size_bytes - position)]
        try:
            self._fill(view, position)
        except OSError:
            for page in range(-(position % _PAGE_BYTES), len(view), _PAGE_BYTES):
                with suppress(OSError):
                    self._fill(view[max(0, page) : page + _PAGE_BYTES], position + max(0, page))
        return data

    def find(self, marker: bytes) -> Iterator[int]:
        """Looks at the start, and then from the end backward, where a second copy would be."""
        for start in [0, *reversed(range(_SEARCH_BYTES, self.size_bytes, _SEARCH_BYTES))]:
            data, found = self.read(start, _SEARCH_BYTES + len(marker) - 1), -1
            while (found := data.find(marker, found + 1)) >= 0:
                yield start + found

    def _fill(self, view: memoryview, position: int) -> None:
        while view and (count := self._read_into(view, position)):
            view, position = view[count:], position + count

    def _read_into(self, view: memoryview, position: int) -> int:
        # Forked processes share the file's position, and no lock of ours holds between them.
        if hasattr(os, "preadv"):
            count: int = os.preadv(self._file.fileno(), [view], position)
            return count
        with self._seeking:
            self._file.seek(position)
            return self._file.readinto(view)


class EndlessFile(io.RawIOBase):
    """A file that goes on in zeros, because HDF5 refuses to open one that is too short."""

    def __init__(self, raw: RawFile) -> None:
        self._raw = raw
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: _ENDLESS_BYTES}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._raw.read(self._position, len(view))
        self._position += len(view)
        return len(view)
