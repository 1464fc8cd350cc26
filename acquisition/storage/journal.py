"""The append-only file that is the record until a recording is sealed.

It is a row of frames, each complete in itself, so it needs no footer. A frame that was torn,
lost or left over from another file fails its checks, and reading resumes at the next good one.
"""

import errno
import os
import shutil
import struct
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self, TypeAlias

from zlib_ng import zlib_ng

from hemobench.acquisition.storage.system import open_shared, sync_file, sync_folder, take_lock
from hemobench.core.errors import InputError

MAGIC = b"HEMOJNL"
VERSION = 1
_OPENING = MAGIC + bytes([VERSION])
# Magic, version, run id, sequence number, kind, the payload's length and its CRC.
_HEADER = struct.Struct("<7sB8sQBII")
_CRC = struct.Struct("<I")
FRAME_OVERHEAD_BYTES = _HEADER.size + _CRC.size
_MARKER_BYTES = 16
_SEARCH_BYTES = 1 << 20
_SKIMMED_BYTES = 64

Skim: TypeAlias = Callable[[int, bytes, int], bool]
"""Takes a frame's kind, its payload's opening and its length. Says if the rest can wait."""


class Frame(NamedTuple):
    sequence: int
    kind: int
    payload: bytes
    position: int
    """Where the payload starts in the file."""
    length: int
    """That of the whole payload. Of a frame that was skimmed, `payload` is only the opening."""


class JournalWriter:
    """Creates a journal and holds its lock. One thread appends; another may sync."""

    def __init__(self, path: Path) -> None:
        self._file = _create_locked(path)
        self._appending = threading.Lock()
        self.run_id = os.urandom(8)
        self.size_bytes = 0
        self._sequence = 0

    def append(self, kind: int, *parts: bytes | memoryview) -> None:
        crc = 0
        for part in parts:
            crc = zlib_ng.crc32(part, crc)
        length = sum(len(part) for part in parts)
        header = _HEADER.pack(MAGIC, VERSION, self.run_id, self._sequence, kind, length, crc)
        self._sequence += 1
        head = b"".join([header, _CRC.pack(zlib_ng.crc32(header)), *parts[:-1]])
        with self._appending:
            for rest in (memoryview(head), memoryview(parts[-1])):
                while rest:
                    written = self._file.write(rest)
                    self.size_bytes += written
                    rest = rest[written:]

    def move_to(self, path: Path) -> None:
        """Go on in a new file, which gets all that was written. Not to be called during a sync."""
        new = _create_locked(path)
        with self._appending:
            try:
                self._file.seek(0)
                shutil.copyfileobj(self._file, new)
                sync_file(new)
                if new.tell() != self.size_bytes:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            except OSError:
                self._file.seek(0, os.SEEK_END)
                new.close()
                path.unlink()
                raise
            old, self._file = self._file, new
        old.close()

    def fileno(self) -> int:
        return self._file.fileno()

    def sync(self) -> None:
        sync_file(self._file)

    def close(self) -> None:
        self._file.close()


class JournalReader:
    """Gives the frames that are whole. `lost_frames` counts those missing between them.

    It does not keep a recorder from removing the journal, and can still be read after that.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open_shared(path)
        # As with a sealed file, a recording that is merely dropped lets go of it.
        self._close = weakref.finalize(self, self._file.close)
        self._seeking = threading.Lock()
        self.size_bytes = os.fstat(self._file.fileno()).st_size
        self._marker = self._first_marker()
        self.rewind()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with self._seeking:
            self._close()

    def follow_copy(self) -> None:
        """Go on in the new file, if the writer has had to put its journal back by `move_to`."""
        with suppress(OSError), JournalReader(self.path) as copy, self._seeking:
            if self._file.closed or copy.run_id != self.run_id:
                return
            if copy.size_bytes > os.fstat(self._file.fileno()).st_size:
                self._close()
                copy._close.detach()
                self._file = copy._file
                self._close = weakref.finalize(self, self._file.close)

    @property
    def run_id(self) -> bytes:
        return self._marker[len(_OPENING) :]

    def read_at(self, position: int, length: int) -> bytes:
        with self._seeking:
            if self._file.closed:
                raise self._closed()
            self._file.seek(position)
            return self._file.read(length)

    def payload_at(self, position: int) -> bytes | None:
        """That of the frame with this `position`, or None if it fails its checks."""
        frame = self._frame_at(position - FRAME_OVERHEAD_BYTES, None)
        return frame.payload if frame else None

    def rewind(self) -> None:
        self._position = self._expected = self.lost_frames = 0

    def frames(self) -> Iterator[Frame]:
        self.rewind()
        return self.new_frames()

    def new_frames(self, skim: Skim | None = None) -> Iterator[Frame]:
        """Those after the last one given. One that is half written comes in a later call."""
        with self._seeking:
            if self._file.closed:
                raise self._closed()
            self.size_bytes = os.fstat(self._file.fileno()).st_size
        if not self._marker:
            start = self.read_at(0, len(_OPENING))
            if start.startswith(MAGIC) and start > _OPENING:
                raise InputError(
                    f"{self.path} was written by a newer hemobench. Upgrade hemobench."
                )
            return
        position = self._position
        while position < self.size_bytes:
            frame = self._frame_at(position, skim)
            if frame is None or frame.sequence < self._expected:
                position = self._find(self._marker, position + 1)
                continue
            self.lost_frames += frame.sequence - self._expected
            self._position = position = frame.position + frame.length
            self._expected = frame.sequence + 1
            yield frame

    def _closed(self) -> InputError:
        return InputError(f"{self.path} has been closed. Read its samples before closing it.")

    def _first_marker(self) -> bytes:
        """How this run's frames begin, going by the first whole header. Empty if there is none."""
        position = 0
        while position < self.size_bytes:
            if (header := self._header_at(position)).startswith(_OPENING):
                return header[:_MARKER_BYTES]
            position = self._find(_OPENING, position + 1)
        return b""

    def _header_at(self, position: int) -> bytes:
        return _checked_header(self.read_at(position, FRAME_OVERHEAD_BYTES))

    def _frame_at(self, position: int, skim: Skim | None) -> Frame | None:
        raw = self.read_at(position, FRAME_OVERHEAD_BYTES + _SKIMMED_BYTES)
        if not (header := _checked_header(raw)).startswith(self._marker):
            return None
        _, _, _, sequence, kind, length, crc = _HEADER.unpack(header)
        start = position + FRAME_OVERHEAD_BYTES
        if start + length > self.size_bytes:
            return None
        opening = raw[FRAME_OVERHEAD_BYTES:]
        if skim and length > _SKIMMED_BYTES and skim(kind, opening, length):
            return Frame(sequence, kind, opening, start, length)
        payload = self.read_at(start, length)
        is_whole = zlib_ng.crc32(payload) == crc
        return Frame(sequence, kind, payload, start, length) if is_whole else None

    def _find(self, marker: bytes, position: int) -> int:
        for start in range(position, self.size_bytes, _SEARCH_BYTES):
            found = self.read_at(start, _SEARCH_BYTES + len(marker)).find(marker)
            if found >= 0:
                return start + found
        return self.size_bytes


def _checked_header(raw: bytes) -> bytes:
    header, stored_crc = raw[: _HEADER.size], raw[_HEADER.size : FRAME_OVERHEAD_BYTES]
    return header if stored_crc == _CRC.pack(zlib_ng.crc32(header)) else b""


def _create_locked(path: Path) -> BinaryIO:
    file = path.open("x+b", buffering=0)
    take_lock(file)
    sync_folder(path.parent)
    return file
