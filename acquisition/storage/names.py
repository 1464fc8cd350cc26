"""A recording's journal: its name, and what to say on meeting one."""

import re
import shlex
import sys
from itertools import count
from pathlib import Path

from hemobench.acquisition.format_table import OURS, named_format
from hemobench.acquisition.storage.system import try_lock
from hemobench.core.errors import InputError
from hemobench.core.output import check_writable

_SUFFIX = ".journal"
# Of our reports and settings, which hold no samples.
_DOCUMENT_SUFFIXES = (".html", ".json", ".toml")


def journal_of(recording: Path) -> Path:
    return recording.with_name(recording.name + _SUFFIX)


def recording_of(path: Path) -> Path:
    """The recording that a journal is meant to become. Any other path is its own."""
    return path.with_suffix("") if path.suffix == _SUFFIX else path


def free_name(taken: Path) -> Path:
    """F-2.h5 for F.h5, or the next name that has neither a file nor a journal."""
    names = (taken.with_stem(f"{taken.stem}-{number}") for number in count(2))
    return next(name for name in names if not (name.exists() or journal_of(name).exists()))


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


def unfinished_note(path: Path) -> str | None:
    """The cause and the remedy, if the recording has a journal."""
    recording = recording_of(path)
    if not recording.name or not journal_of(recording).is_file():
        return None
    with journal_of(recording).open("rb") as journal:
        if not try_lock(journal):
            return f"{recording} is still being recorded. Wait for that run to end."
    if recording.exists():
        return (
            f"Beside {recording} lies the journal of an unfinished recording of that name. "
            f"Run `hemobench recover {quoted(recording)} --out NEW.h5` to rebuild it."
        )
    return (
        f"{recording} is unfinished: its run ended before it was sealed. "
        f"Run `hemobench recover {quoted(recording)}` to rebuild it from its journal."
    )
