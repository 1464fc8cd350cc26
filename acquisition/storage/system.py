"""Locking a file, and getting it onto the disk, on each operating system."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_LOCK_TRIES, _LOCK_RETRY_S = 50, 0.01


def try_lock(file: BinaryIO) -> bool:
    """Take the file's lock, which the system drops when its holder closes it or dies.

    False if another holds it. A network disk that says it has no locks gives True, so that it can
    still be recorded on: exclusive creation keeps two recorders apart. Any other error is raised.
    """
    return _try_lock(file, shared=False)


def take_lock(file: BinaryIO) -> bool:
    """As `try_lock`, but it outwaits those who only look whether the file is locked."""
    for _ in range(_LOCK_TRIES):
        if try_lock(file):
            return True
        time.sleep(_LOCK_RETRY_S)
    return False


def is_locked(path: Path) -> bool:
    """Whether a program holds the file's lock. Those who ask at the same time do not count.

    No system simply tells. So if the lock is free, a share of it is held for an instant.
    """
    with open_shared(path) as file:
        return not _try_lock(file, shared=True)


def remove(path: Path) -> None:
    """Free the name at once, even if the file is held through `open_shared`."""
    if sys.platform == "win32":
        # Some disks show a removed file under its name until its last reader has closed it.
        path = path.rename(path.with_name(f".removed-{os.urandom(4).hex()}.part"))
    path.unlink()


def open_shared(path: Path) -> BinaryIO:
    """Open a file for reading in a way that lets others rename and remove it, even on Windows."""
    return open(path, "rb", buffering=0, opener=_open_shared)


if sys.platform == "win32":
    import _winapi
    import ctypes
    import msvcrt
    import struct
    from ctypes.wintypes import DWORD, HANDLE, LPCWSTR, LPVOID

    # Windows locks bytes against readers too, so the lock lies far past any data. msvcrt.locking
    # would have to seek there, which fails past the largest file that the disk can hold.
    _LOCK_POSITION = 1 << 60
    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _create_file = _kernel.CreateFileW
    _create_file.argtypes = [LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE]
    _create_file.restype = HANDLE
    _lock_file = _kernel.LockFileEx
    _lock_file.argtypes = [HANDLE, DWORD, DWORD, DWORD, DWORD, LPVOID]
    _FAIL_AT_ONCE, _EXCLUSIVE = 1, 2
    # Windows' OVERLAPPED, which carries the position.
    _OVERLAPPED = struct.Struct("PPQP")
    _LOCK_VIOLATION = 33
    _NO_LOCKS = (1, 50)  # "Incorrect function" and "not supported".
    _SHARE_READ_WRITE_DELETE = 7

    def _open_shared(path: str, flags: int) -> int:
        access, sharing = _winapi.GENERIC_READ, _SHARE_READ_WRITE_DELETE
        handle = _create_file(
            os.fspath(path), access, sharing, None, _winapi.OPEN_EXISTING, 0, None
        )
        if handle == HANDLE(-1).value:
            code = ctypes.get_last_error()
            raise OSError(None, ctypes.FormatError(code), os.fspath(path), code)
        return msvcrt.open_osfhandle(handle, flags)

    def _try_lock(file: BinaryIO, *, shared: bool) -> bool:
        flags = _FAIL_AT_ONCE | (0 if shared else _EXCLUSIVE)
        place = ctypes.create_string_buffer(_OVERLAPPED.pack(0, 0, _LOCK_POSITION, 0))
        if _lock_file(msvcrt.get_osfhandle(file.fileno()), flags, 0, 1, 0, place):
            return True
        if (code := ctypes.get_last_error()) == _LOCK_VIOLATION:
            return False
        if code not in _NO_LOCKS:
            raise ctypes.WinError(code)
        return True

else:
    import errno
    import fcntl

    _NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
    _open_shared = os.open

    def _try_lock(file: BinaryIO, *, shared: bool) -> bool:
        try:
            _flock(file, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        except (BlockingIOError, PermissionError):
            return False
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        return True

    def _flock(file: BinaryIO, mode: int) -> None:
        try:
            fcntl.flock(file, mode | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno != errno.EBADF:
                raise
            # NFS gives only a shared lock on a file that is open for reading.
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)


def sync_file(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
    if sys.platform == "darwin":
        # There, fsync leaves the data in the drive's own cache.
        with suppress(OSError):
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)


def sync_folder(folder: Path) -> None:
    """Make a new or changed name survive a power cut, on systems that can."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError:
        return
    try:
        os.fsync(descriptor)
    except OSError:
        pass
    finally:
        os.close(descriptor)
