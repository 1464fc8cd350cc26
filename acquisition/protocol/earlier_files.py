"""Reading what earlier runs gave, from their recordings or their unfinished journals."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

from hemobench.acquisition.format_table import OURS
from hemobench.acquisition.protocol.account import Account, begins_run
from hemobench.acquisition.protocol.earlier_run import EarlierRun, id_of, run_from
from hemobench.acquisition.storage import is_ours
from hemobench.acquisition.storage.damage import EVENTS_MAY_BE_MISSING, ForeignHdf5Error
from hemobench.acquisition.storage.entries import SubjectChanged
from hemobench.acquisition.storage.journal import JournalReader
from hemobench.acquisition.storage.names import journal_of, recording_of
from hemobench.acquisition.storage.system import is_locked
from hemobench.core.errors import InputError
from hemobench.core.recording import Event

Paths: TypeAlias = str | Path | Sequence[str | Path]

_OUR_SUFFIXES = (*OURS.endings, ".journal")
_EVENTS_OF_A_RUN = ("protocol", "step", "infusion", "pump", "hand")


@dataclass(frozen=True)
class RunFile:
    """A file that may hold runs. `problem` says why it may hold more than could be read."""

    path: Path
    runs: tuple[EarlierRun, ...] = ()
    began_s: float | None = None
    problem: str = ""


@dataclass(frozen=True)
class _Stored:
    events: Sequence[Event]
    subjects: Sequence[Mapping[str, Any]]
    started_at: datetime | None
    lacks_events: bool
    is_copy: bool = False


class _ForeignFileError(InputError):
    """The file never was a recording of ours."""


def as_paths(paths: Paths) -> list[Path]:
    return [Path(each) for each in ([paths] if isinstance(paths, str | Path) else paths)]


def read_named(path: Path) -> list[RunFile]:
    """The recording of that name and its journal, as far as they are there."""
    files = [file for file in ([path, journal_of(path)] if path.name else []) if file.is_file()]
    for journal in (file for file in files if file != recording_of(file)):
        with suppress(OSError):
            if is_locked(journal):
                raise InputError(f"{recording_of(path)} is still being recorded. End it first.")
    return [_read(file) for file in files]


def read_folder(folder: Path, within_s: float, but: Path | None = None) -> list[RunFile]:
    """The recordings that were lately written there, apart from one that is under way."""
    try:
        paths = sorted(folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        return [RunFile(folder, problem=f"Cannot look through {folder}: {error.strerror}.")]
    files = []
    for path in paths:
        # A recording may have any ending, but one that is being sealed is left alone.
        if path.suffix == ".part" or path.name.startswith("."):
            continue
        with suppress(OSError, _ForeignFileError):
            is_recent = path.is_file() and time.time() - path.stat().st_mtime < within_s
            is_under_way = but is not None and recording_of(path).resolve() == but.resolve()
            if is_recent and not is_under_way and (path.suffix in _OUR_SUFFIXES or is_ours(path)):
                files.append(_read(path))
    return files


def _read(path: Path) -> RunFile:
    try:
        status = path.stat()
        if path != recording_of(path) and not status.st_size:
            return RunFile(path)
        stored = _from_sealed(path) if path == recording_of(path) else _from_journal(path)
        return _runs_in(path, stored, status.st_mtime)
    except _ForeignFileError:
        raise
    except InputError as error:
        return RunFile(path, problem=str(error))
    except OSError as error:
        return RunFile(path, problem=f"Cannot read {path}: {error.strerror}.")
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        return RunFile(path, problem=f"The events of {path} make no sense as a run's.")


def _from_sealed(path: Path) -> _Stored:
    from hemobench.acquisition.storage.hdf5_reader import SealedFile

    if path.suffix not in _OUR_SUFFIXES and not is_ours(path):
        raise _ForeignFileError(f"{path} is not a hemobench recording. Give the run's .h5 file.")
    try:
        with SealedFile(path) as file:
            contents = file.contents
    except ForeignHdf5Error as error:
        raise _ForeignFileError(str(error)) from error
    metadata = contents.metadata
    lacks_events = bool(metadata.get(EVENTS_MAY_BE_MISSING))
    is_copy = "converted_from" in metadata
    return _Stored(contents.events, [contents.subject], contents.started_at, lacks_events, is_copy)


def _from_journal(path: Path) -> _Stored:
    from hemobench.acquisition.storage.run_reader import RunReader

    with JournalReader(path) as journal:
        # The next subject must not wait for a check of all the samples that are being sealed.
        run = RunReader(journal, (lambda _: None) if is_locked(path) else None).read()
    subjects = [run.setup.subject, *(n.subject for n in run.notes if isinstance(n, SubjectChanged))]
    events = [note for note in run.notes if isinstance(note, Event)]
    return _Stored(events, subjects, run.setup.started_at, bool(run.lost_entries))


def _runs_in(path: Path, stored: _Stored, written_s: float) -> RunFile:
    began_s = stored.started_at.timestamp() if stored.started_at else None
    accounts: list[Account] = []
    by_key: list[EarlierRun] = []
    problem = f"Events are missing from {path}, which is damaged." if stored.lacks_events else ""
    for event in stored.events:
        if begins_run(event):
            accounts.append(Account(event, str(recording_of(path)), began_s))
        elif event.data.get("kind") == "bolus" and "run" in event.data:
            where = {"recording": str(recording_of(path)), "recording_began_s": began_s}
            by_key.append(run_from({**event.data["run"], **where}))
        elif accounts:
            accounts[-1].add(event)
        elif event.data.get("kind") in _EVENTS_OF_A_RUN:
            problem = f"{path} does not hold the whole of its run. Give the original recording."
    runs = tuple(
        replace(
            run,
            damaged=stored.lacks_events,
            is_excerpt=stored.is_copy and run.state == "unfinished",
            ended_s=written_s,
        ).also_called(id_of(stored.subjects[-1]))
        for run in (*(account.run for account in accounts), *by_key)
    )
    return RunFile(path, runs, began_s, problem)
