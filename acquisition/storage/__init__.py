"""Our own recordings: the journal, the HDF5 file, and the way from one to the other."""

from contextlib import suppress
from pathlib import Path

from hemobench.acquisition.format_table import OURS, START_BYTES
from hemobench.acquisition.storage.damage import Damage, DamagedFileError
from hemobench.acquisition.storage.names import (
    is_under_way,
    journal_of,
    recording_of,
    unfinished_note,
)
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording

__all__ = ["examine", "is_ours", "journal_of", "read_recording", "verify", "write_recording"]


def is_ours(path: Path) -> bool:
    """Whether this is an HDF5 file, a journal, or the name of an unfinished recording."""
    if unfinished_note(path):
        return True
    if not (path.is_file() and path.stat().st_size):
        return False
    # The name comes first, since the file's first sector may be one that cannot be read.
    if OURS.is_named(path):
        return True
    with path.open("rb") as file:
        return OURS.starts(file.read(START_BYTES))


def read_recording(path: Path) -> Recording:
    """One that is under way is read from its journal, as far as it has come."""
    from hemobench.acquisition.storage.following import read_so_far
    from hemobench.acquisition.storage.hdf5_reader import SealedFile

    if is_under_way(path):
        path = recording_of(path)
        # Without its journal, it has been sealed in this very moment.
        with suppress(FileNotFoundError):
            return read_so_far(path)
    note = _refuse_unfinished(path)
    recording = SealedFile(path).recording()
    recording.warnings.extend([note] if note else [])
    return recording


def write_recording(recording: Recording, path: Path, *, force: bool = False) -> None:
    """Store any recording's values in our format, without loss."""
    from hemobench.acquisition.storage.copying import copy_to_hdf5

    if note := unfinished_note(path):
        raise InputError(note)
    copy_to_hdf5(recording, path, force=force)


def verify(path: str | Path) -> list[Damage]:
    """Check a recording against its checksums.

    Args:
        path: A sealed .h5 file of ours.

    Returns:
        Each part that fails its checksum. The list is empty if the file is sound.

    Example:
        import hemobench as hb
        print(hb.verify("dog.h5"))
    """
    return examine(Path(path))[0]


def examine(path: Path) -> tuple[list[Damage], list[str]]:
    """Also gives the doubts that no checksum can lift, as those of a salvaged file."""
    from hemobench.acquisition.storage.hdf5_reader import SealedFile

    _refuse_unfinished(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if not is_ours(path) and path.stat().st_size:
        raise InputError(f"{path} is not a hemobench recording, so it has no checksums.")
    try:
        with SealedFile(path) as file:
            return file.find_damage(), file.doubts()
    except DamagedFileError as error:
        return [Damage(f"the whole file: {error}")], []


def _refuse_unfinished(path: Path) -> str | None:
    """Gives the note on a journal that lies beside an older file, which can still be read."""
    note = unfinished_note(path)
    if note and (path != recording_of(path) or not path.is_file()):
        raise InputError(note)
    return note
