"""Locking a file, and getting it onto the disk, on each operating system."""

import errno
import os
import sys
from pathlib import Path
from typing import BinaryIO

# Windows locks bytes against readers too, so the lock lies far past any data.
_LOCK_POSITION = 1 << 60


def try_lock(file: BinaryIO) -> bool:
    """Take the file's lock, which the system drops when its holder closes it or dies."""
    try:
        _lock(file)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        # Some network disks have no locks. Exclusive creation still keeps two recorders apart.
        return True
    return True


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(_LOCK_POSITION)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        finally:
            file.seek(0)
    else:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno != errno.EBADF:
                raise
            # NFS gives only a shared lock on a file that is open for reading.
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)


def sync_file(file: BinaryIO) -> None:
    os.fsync(file.fileno())
    if sys.platform == "darwin":
        import fcntl
        from contextlib import suppress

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
