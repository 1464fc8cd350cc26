"""A recording's journal: its name, and what to say on meeting one."""

import re
import shlex
import sys
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from hemobench.acquisition.format_table import OURS, named_format
from hemobench.acquisition.storage.system import is_locked
from hemobench.core.errors import InputError
from hemobench.core.output import check_writable

_SUFFIX = ".journal"
# Of our reports and settings, which hold no samples.
_DOCUMENT_SUFFIXES = (".html", ".json", ".toml")
# A recorder is without its lock just after it creates a journal, and just before it removes it.
_UNLOCKED_LOOKS, _LOOK_INTERVAL_S = 25, 0.01


def journal_of(recording: Path) -> Path:
    return recording.with_name(recording.name + _SUFFIX)


def recording_of(path: Path) -> Path:
    """The recording that a journal is meant to become. Any other path is its own."""
    return path.with_suffix("") if path.suffix == _SUFFIX else path


def free_name(taken: Path) -> Path:
    """F-2.h5 for F.h5, or the next name that has neither a file nor a journal."""
    names = (taken.with_stem(f"{taken.stem}-{number}") for number in count(2))
    return next(name for name in names if not (name.exists() or journal_of(name).exists()))


def as_typed(path: Path) -> Path:
    """From the working folder, if it lies in that."""
    with suppress(OSError, ValueError):
        return path.relative_to(Path.cwd())
    return path


def quoted(path: Path) -> str:
    """A path as it can be pasted into a command."""
    if re.fullmatch(r"[\w@+=:,./\\-]+", str(path)):
        return str(path)
    return f'"{path}"' if sys.platform == "win32" else shlex.quote(str(path))


def check_name(path: Path) -> None:
    """Refuse what a recording must not be called, or replace, even by force."""
    suffix = path.suffix.lower()
    if suffix == _SUFFIX:
        raise InputError(f"{path} is the name of a journal. Give a name that ends in .h5.")
    # Whoever gives another ending that we know expects that format, or has named the wrong file.
    if named_format(path) not in (None, OURS) or suffix in _DOCUMENT_SUFFIXES:
        raise InputError(
            f"A recording is HDF5, not {suffix}. Give a name that ends in .h5; "
            "`hemobench convert` writes other formats from it."
        )
    check_writable(path, force=True)


def is_under_way(path: Path) -> bool:
    """Whether the recording is being made or sealed, so that its journal is in good hands."""
    recording = recording_of(path)
    if not recording.name:
        return False
    journal = journal_of(recording)
    for _ in range(_UNLOCKED_LOOKS):
        try:
            if not journal.is_file():
                return False
            if is_locked(journal):
                return True
            if journal.stat().st_size and not recording.exists():
                return is_locked(journal)
        except FileNotFoundError:
            return False
        time.sleep(_LOOK_INTERVAL_S)
    return False


def unfinished_note(path: Path) -> str | None:
    """The cause and the remedy, if the recording has a journal."""
    recording = recording_of(path)
    if is_under_way(recording):
        return f"{recording} is still being recorded. Wait for that run to end."
    if not recording.name or not journal_of(recording).is_file():
        return None
    if recording.exists():
        return (
            f"Beside {recording} lies the journal of an unfinished recording of that name. "
            f"Run `hemobench recover {quoted(recording)} --out NEW.h5` to rebuild it."
        )
    return (
        f"{recording} is unfinished: its run ended before it was sealed. "
        f"Run `hemobench recover {quoted(recording)}` to rebuild it from its journal."
    )
