"""Reading what earlier runs gave, from their recordings or their unfinished journals."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import TypeAdapter

from hemobench.acquisition.protocol.earlier import (
    EarlierRun,
    Given,
    has_twin_pump,
    is_new_every_time,
    subject_id,
)
from hemobench.acquisition.storage.entries import SubjectChanged
from hemobench.acquisition.storage.journal import JournalReader
from hemobench.acquisition.storage.names import journal_of, recording_of
from hemobench.acquisition.storage.system import try_lock
from hemobench.core.errors import InputError
from hemobench.core.recording import Event
from hemobench.instruments.rig import Rig

Paths: TypeAlias = str | Path | Sequence[str | Path]

_RECENT_S = 24 * 3600
# Short enough that a dose which is given every day does not add up.
SAME_SESSION_S = 12 * 3600


def as_paths(paths: Paths) -> list[Path]:
    return [Path(each) for each in ([paths] if isinstance(paths, str | Path) else paths)]


def read_earlier(paths: Paths, rig: Rig) -> list[EarlierRun]:
    """Refuses a file that is not this subject's, as the right one would then go uncounted."""
    found = []
    for path in as_paths(paths):
        files = [path, journal_of(path)] if path.name else []
        if not (files := [file for file in files if file.is_file()]):
            raise InputError(f"There is no recording {path}, nor a journal of one. Check --after.")
        runs = [run for file in files for run in _runs_in(file)]
        if not runs:
            raise InputError(f"No protocol was run in {path}, so it holds no dose. Check --after.")
        for run in runs:
            _check_subject(run, rig)
        found += runs
    return found


def recent_runs(folder: Path, rig: Rig, within_s: float = _RECENT_S) -> list[EarlierRun]:
    """Those in the files that were lately written there, as far as they can be read."""
    return [] if is_new_every_time(rig) else runs_in_folder(folder, within_s)


def runs_in_folder(folder: Path, within_s: float = _RECENT_S) -> list[EarlierRun]:
    runs = []
    with suppress(OSError):
        for path in sorted(folder.iterdir()):
            with suppress(InputError, OSError):
                # A recording may have any ending, but one that is being written is left alone.
                is_whole = path.suffix != ".part" and not path.name.startswith(".")
                if is_whole and path.is_file() and time.time() - path.stat().st_mtime < within_s:
                    runs += _runs_in(path)
    return runs


def _check_subject(run: EarlierRun, rig: Rig) -> None:
    if run.simulated != has_twin_pump(rig):
        then, now = ("simulated", "real") if run.simulated else ("real", "simulated")
        raise InputError(
            f"The pump of {run.recording} was {then}, and this rig's is {now}. "
            "Check --after and --rig."
        )
    if run.subject_id and subject_id(rig) and not run.is_on_subject_of(rig):
        raise InputError(
            f"The subject of {run.recording} is '{run.subject_id}', not '{subject_id(rig)}'. "
            "Check --after and --subject id."
        )


def _runs_in(path: Path) -> list[EarlierRun]:
    try:
        read = _from_sealed if path == recording_of(path) else _from_journal
        events, subject, damaged = read(path)
        return [
            replace(
                run,
                # At the bench, the id may be typed after the protocol has begun.
                subject_id=run.subject_id or str(subject.get("id") or "").strip(),
                damaged=damaged,
            )
            for run in _runs_of(events, str(recording_of(path)))
        ]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} does not hold the whole of its run, so its doses cannot be counted. "
            "Give the original recording."
        ) from error


def _from_sealed(path: Path) -> tuple[Sequence[Event], Mapping[str, Any], bool]:
    from hemobench.acquisition.storage import is_ours
    from hemobench.acquisition.storage.hdf5_reader import SealedFile

    if not is_ours(path):
        raise InputError(f"{path} is not a hemobench recording. Give the .h5 file of the run.")
    with SealedFile(path) as file:
        contents = file.contents
        if "the events" in file.damaged_parts:
            raise ValueError("its events are damaged")
    return contents.events, contents.subject, bool(contents.metadata.get("lost_journal_entries"))


def _from_journal(path: Path) -> tuple[Sequence[Event], Mapping[str, Any], bool]:
    from hemobench.acquisition.storage.rebuild import read_run

    with path.open("rb") as file:
        if not try_lock(file):
            raise InputError(f"{recording_of(path)} is still being recorded. End that run first.")
    with JournalReader(path) as journal:
        run = read_run(journal)
    subjects = [run.setup.subject, *(n.subject for n in run.notes if isinstance(n, SubjectChanged))]
    return [n for n in run.notes if isinstance(n, Event)], subjects[-1], bool(run.lost_entries)


def _runs_of(events: Sequence[Event], recording: str) -> Iterator[EarlierRun]:
    runs: list[list[Event]] = []
    for event in events:
        kind = event.data.get("kind")
        if kind == "protocol" and event.data["state"] == "start":
            runs.append([])
        # At the bench, a stage may be marked by hand before any protocol.
        if kind in ("protocol", "step", "pump") or (kind == "stage" and runs):
            runs[-1].append(event)
    for start, *rest in runs:
        last = {event.data["kind"]: event.data for event in rest}
        yield TypeAdapter(EarlierRun).validate_python(
            {
                **start.data,
                "recording": recording,
                "state": last.get("protocol", {}).get("state", "unfinished"),
                "last_step": last.get("step", {}).get("number", ""),
                "last_stage": last.get("stage", {}).get("name", ""),
                "doses": _doses([e.data for e in rest if e.data["kind"] == "pump"]),
            }
        )


def _doses(actions: Sequence[Mapping[str, Any]]) -> list[Given]:
    """A start counts its whole target, until a stop says how much of that was given."""
    totals_ml: defaultdict[tuple[str, str | None], float] = defaultdict(float)
    unstopped_ml: dict[tuple[str, str | None], float] = {}
    for data in actions:
        if data["action"] == "start":
            solution = data["drug"], data["concentration"]
            unstopped_ml = {solution: data["target_ml"]}
            totals_ml[solution] += data["target_ml"]
        elif data["action"] == "stop":
            solution = data["drug"], data["concentration"]
            totals_ml[solution] += data["counted_ml"] - unstopped_ml.pop(solution, 0.0)
    return [Given(*solution, ml) for solution, ml in totals_ml.items() if solution[0] and ml > 0]
