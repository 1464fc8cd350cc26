"""Turning a journal into its recording, at the end of a run or after a crash."""

import json
import os
import subprocess
import sys
import zlib
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hemobench.acquisition.edits import edits_of, settle_edits
from hemobench.acquisition.storage.damage import Damage
from hemobench.acquisition.storage.entries import ENDED_KIND
from hemobench.acquisition.storage.journal import JournalReader
from hemobench.acquisition.storage.names import (
    check_name,
    free_name,
    journal_of,
    quoted,
    recording_of,
    unfinished_note,
)
from hemobench.acquisition.storage.system import is_locked, remove, sync_folder, take_lock
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.output import check_writable
from hemobench.core.progress import report
from hemobench.core.settings import is_file

_KNOWN_CAUSES = ("No space left on device", "File too large", "Permission denied", "Read-only")


@dataclass(frozen=True)
class Sealed:
    """A finished file. `completion` says how its run ended."""

    path: Path
    duration_s: float
    gap_count: int
    completion: str
    lost_frames: int = 0
    """Entries missing from the middle of the journal, as after a power cut or on a bad disk."""
    warnings: tuple[str, ...] = ()
    damage: tuple[Damage, ...] = ()
    """What a salvage could not bring back, or could not check."""


def seal(journal: Path, out: Path, *, force: bool) -> Sealed:
    """Write the recording beside its final name, and rename it once it is checked and synced.

    The caller holds the journal's lock, and removes the journal afterwards.
    """
    # Short, so that any name that had room for its journal can be sealed.
    prefix = f"sealing-{zlib.crc32(os.fsencode(out.name)):08x}"
    for stale in out.parent.glob(f"{prefix}-*.part"):
        discard(stale)
    asked = out
    partial = out.with_name(f"{prefix}-{os.getpid()}.part")
    try:
        outcome = _rebuild_elsewhere(journal, partial)
        out = _put_in_place(partial, out, force=force)
    except OSError as error:
        raise _not_sealed(journal, error.strerror or str(error)) from error
    finally:
        discard(partial)
    sync_folder(out.parent)
    intended = recording_of(journal)
    if outcome.pop("has_selections") or is_file(edits_of(intended)):
        _settle_edits(out, intended, keep=asked != intended)
    return Sealed(out, **outcome)


def _settle_edits(path: Path, intended: Path, *, keep: bool) -> None:
    from hemobench.acquisition.storage.hdf5_reader import SealedFile

    # Nothing is lost if this fails: the recording holds its selections, and old edits stay.
    with suppress(HemobenchError, OSError), SealedFile(path) as file:
        settle_edits(file.recording(), intended, keep=keep)


def discard(path: Path) -> None:
    """Remove what is no longer needed. If another program holds it, that is no failure."""
    with suppress(OSError):
        remove(path)


def _put_in_place(partial: Path, out: Path, *, force: bool) -> Path:
    """If the name was taken during the run, neither file may be lost."""
    if force or not out.exists():
        # Windows does not replace a file that a program has open.
        with suppress(PermissionError, IsADirectoryError):
            return partial.replace(out)
    return partial.replace(free_name(out))


def recover(path: str | Path, out: str | Path | None = None, *, force: bool = False) -> Sealed:
    """Rebuild an unfinished recording from its journal.

    The journal is only read. It is removed once the intended name holds all that was in it. A
    sealed file without a journal is salvaged into `out`, and is itself never changed.

    Args:
        path: The recording's intended name, or its journal.
        out: The file to write. Default: the intended name.
        force: Replace a file that exists.

    Returns:
        The sealed file's path and duration, and what could not be brought back.

    Example:
        import hemobench as hb
        sealed = hb.recover("dog.h5", "salvaged.h5")
        print(sealed.duration_s, sealed.damage)
    """
    intended = recording_of(Path(path))
    if intended.is_dir():
        raise InputError(f"{intended} is a folder. Name the recording, or its journal.")
    journal = journal_of(intended)
    target = intended if out is None else Path(out)
    if not journal.is_file():
        if Path(path) == intended and intended.is_file():
            return _salvage(intended, target, force=force)
        raise InputError(f"There is no journal {journal} to recover {intended} from.")
    is_intended = target.resolve() == intended.resolve()
    if not is_intended:
        _check_other_name(target, journal)
    with journal.open("rb") as held:
        if is_locked(journal) or not take_lock(held):
            raise InputError(f"{intended} is still being recorded. Stop that recorder first.")
        force = force or _is_sealed_from(target, journal)
        if target.exists() and not force:
            raise InputError(f"{target} already exists. Give another name with --out, or --force.")
        sealed = seal(journal, intended if is_intended else target, force=force)
    if is_intended and sealed.lost_frames:
        journal.replace(journal.with_name(f"{journal.name}.damaged"))
    elif is_intended:
        discard(journal)
    return sealed


def _salvage(source: Path, target: Path, *, force: bool) -> Sealed:
    from hemobench.acquisition.storage import is_ours
    from hemobench.acquisition.storage.salvage import salvage

    if not is_ours(source) and source.stat().st_size:
        raise InputError(f"{source} is not a hemobench recording, so it cannot be recovered.")
    if target == source:
        raise InputError(
            f"{source} is already sealed, and has no journal. `hemobench verify` checks it. "
            "If it is damaged, give --out NEW.h5 to save what is left."
        )
    _check_other_name(target, source)
    check_writable(target, force=force)
    return salvage(source, target, force=force)


def _check_other_name(target: Path, source: Path) -> None:
    if target.exists() and target.samefile(source):
        raise InputError(f"{target} is the file being read. Give another name with --out.")
    check_name(target)
    if note := unfinished_note(target):
        raise InputError(f"{note} Or give another name with --out.")


def _is_sealed_from(path: Path, journal: Path) -> bool:
    """Whether a crash fell between the renaming of this file and the removal of its journal."""
    from hemobench.acquisition.storage.hdf5_reader import SealedFile

    try:
        with SealedFile(path) as file, JournalReader(journal) as reader:
            if file.contents.metadata.get("run_id") != reader.run_id.hex():
                return False
            # If the journal was damaged after the sealing, the sealed file is the better one and
            # must stay.
            last = deque(reader.frames(), maxlen=1)
            return not reader.lost_frames and any(frame.kind == ENDED_KIND for frame in last)
    except InputError:
        return False


def _rebuild_elsewhere(journal: Path, out: Path) -> dict[str, Any]:
    task = f"Sealing {recording_of(journal).name}"
    report(task, 0.0)
    outcome: dict[str, Any] = {}
    other_lines: list[str] = []
    # Apart from the terminal, so that a second Ctrl-C or its closing does not end the sealing.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "hemobench.acquisition.storage.rebuild", journal, out],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as process:
        try:
            for line in process.stdout or ():
                if line.startswith('{"progress": '):
                    stage, done = json.loads(line)["progress"]
                    report(f"{task}: {stage}", done)
                elif line.startswith('{"outcome": '):
                    outcome = json.loads(line)["outcome"]
                else:
                    other_lines.append(line.strip())
        except BaseException:
            process.kill()
            process.wait()
            raise
    if process.returncode or not outcome:
        raise _not_sealed(journal, _cause(other_lines, process.returncode))
    if "refusal" in outcome:
        raise InputError(outcome["refusal"])
    return outcome


def _cause(lines: list[str], code: int) -> str:
    for known in _KNOWN_CAUSES:
        if any(known in line for line in lines):
            return known.lower()
    return "".join(lines[-1:]) or f"the HDF5 writer ended with code {code}"


def _not_sealed(journal: Path, cause: str) -> HemobenchError:
    if not journal.exists():
        return HemobenchError(
            f"The HDF5 file could not be written, because {journal} is gone. "
            "If it was moved, or its disk was unplugged, find it and run `hemobench recover` on it."
        )
    intended = quoted(recording_of(journal))
    return HemobenchError(
        f"The HDF5 file could not be written: {cause}. The recording is safe in {journal}. "
        f"Run `hemobench recover {intended}`, with --out to write it to another disk."
    )
