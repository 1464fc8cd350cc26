"""Writing files without overwriting unasked or leaving half of one behind."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hemobench.core.errors import HemobenchError, InputError


def check_writable(path: Path, *, force: bool) -> None:
    """Refuse a path before the work that would fill it is done."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a device or a pipe. Give the name of a file.")
    if path.exists() and not force:
        raise InputError(f"{path} already exists. Choose another name, or give --force.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")


@contextmanager
def new_file(path: Path, *, force: bool) -> Iterator[Path]:
    """Gives a temporary path, with the same suffix, that becomes `path` if all goes well."""
    check_writable(path, force=force)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        # The work may have been long enough for another program to take the name.
        check_writable(path, force=force)
        _replace(path, partial)
    except OSError as error:
        raise HemobenchError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        partial.unlink(missing_ok=True)


def _replace(path: Path, partial: Path) -> None:
    try:
        partial.replace(path)
    except PermissionError as error:
        # Windows does not replace an open file, and says only "Access is denied".
        raise HemobenchError(
            f"Cannot replace {path}: {error.strerror}. If another program has it open, close it."
        ) from error


def write_text(path: Path, text: str, *, force: bool, newline: str = "\n") -> None:
    """For a file that cannot be made again: a power cut leaves the old one or the new one."""
    with new_file(path, force=force) as partial:
        with partial.open("w", encoding="utf-8", errors="replace", newline=newline) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)


def spreadsheet_text(text: str) -> str:
    """A user's text for a CSV cell, marked so that a spreadsheet does not run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
