"""Keeping track of a journal whose folder is renamed, moved or deleted while it is open."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from hemobench.acquisition.storage.journal import JournalWriter
from hemobench.acquisition.storage.names import free_name, journal_of

# A file manager deletes a folder by moving it to one of these.
_TRASH = re.compile(r"\.?Trash(es|-\d+)?")


class Whereabouts:
    """`target` is the name that the recording will get, beside its journal.

    `news` tells the user what became of it, and is empty while nothing has happened.
    """

    def __init__(self, journal: JournalWriter, target: Path) -> None:
        self.target = target
        self.news = ""
        self._journal = journal
        self._folder = target.parent.stat()
        # Some network disks give a file a new inode each time, so only its name can be checked.
        self._has_identity = _is_same(journal_of(target), os.fstat(journal.fileno()))

    def follow(self) -> bool:
        """Go where the folder went. Gives whether the journal is now beside `target`."""
        if self._is_journal(journal_of(self.target)):
            return True
        found = self._locate()
        if not (found and found.name == journal_of(self.target).name):
            return False
        if not _is_same(found.parent, self._folder) or any(map(_TRASH.fullmatch, found.parts)):
            return False
        self.target = found.with_name(self.target.name)
        self.news = f"The recording is now in {found.parent}, because its folder was moved."
        return True

    def keep(self) -> bool:
        """Follow the journal, or else put it back, whole. Gives whether it was out of place.

        Not to be called during a sync.
        """
        if self._is_journal(journal_of(self.target)):
            return False
        if not self.follow():
            self._put_back()
        return True

    def _put_back(self) -> None:
        stale = self._locate()
        self.target.parent.mkdir(parents=True, exist_ok=True)
        # Another recorder may have taken the name meanwhile.
        is_taken = journal_of(self.target).exists()
        target = free_name(self.target) if is_taken else self.target
        self._journal.move_to(journal_of(target))
        self.target, self._folder = target, target.parent.stat()
        if stale:
            with suppress(OSError):
                stale.unlink()
        self.news = (
            f"The recording is in {target.parent}, where its journal was put back after it or its "
            "folder was taken away. A copy of the journal that was made then holds only a part."
        )

    def _is_journal(self, path: Path) -> bool:
        if not self._has_identity:
            return path.exists()
        return _is_same(path, os.fstat(self._journal.fileno()))

    def _locate(self) -> Path | None:
        with suppress(OSError):
            path = _path_of(self._journal.fileno())
            return path if self._is_journal(path) else None
        return None


def _is_same(path: Path, known: os.stat_result) -> bool:
    try:
        return os.path.samestat(path.stat(), known)
    except (FileNotFoundError, NotADirectoryError):
        return False


def _path_of(descriptor: int) -> Path:
    """The path that an open file has now, on macOS and Linux.

    Windows offers neither way of asking, but it lets nobody move an open file or its folder.
    """
    if sys.platform == "darwin":
        import fcntl

        return Path(
            os.fsdecode(fcntl.fcntl(descriptor, fcntl.F_GETPATH, bytes(1024)).rstrip(b"\0"))
        )
    return Path(f"/proc/self/fd/{descriptor}").readlink()
