"""Turning whatever a library raises on a bad file into a message."""

import errno
import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from hemobench.core.errors import HemobenchError, InputError

_DRIVE_FAULTS = (errno.EIO, errno.ENODEV, errno.ENXIO, errno.ESTALE)


def check_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Save its content to one first.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or export it again.")


def start_of(path: Path, size: int) -> bytes:
    """Empty for a file that cannot be read, which is reported when its turn comes."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(size)
    return b""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in every error. Format libraries raise any type of error on damage."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error
    except (HemobenchError, Warning):
        raise
    except ImportError as error:
        raise HemobenchError(
            f"Reading {path} needs a library that failed to load ({error}). Reinstall hemobench."
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
        if isinstance(error, OSError) and error.errno in _DRIVE_FAULTS:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check its drive.") from error
        # The library's words mean nothing to a user. A programmer finds them in the cause.
        raise InputError(
            f"{path} is damaged or cut short, or of a kind that hemobench does not know. "
            "Copy or export it again."
        ) from error


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Keeps a library from printing its log. The reader says what matters in its own words."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith(library)]
    loggers = [logger for logger in map(logging.getLogger, names) if not logger.disabled]
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    finally:
        for logger in loggers:
            logger.disabled = False


class BoundedFile(io.BufferedReader):
    """A file to hand to a library, which would otherwise allocate whatever a header claims."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self.size = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size if size is None else min(size, self.size))

    def __del__(self) -> None:
        self.close()


def cut_short(found_s: float, claimed_s: float) -> str:
    return (
        f"The file is cut short: it holds {found_s:.6g} s of the {claimed_s:.6g} s "
        "that its header states."
    )
