"""The file beside a recording that holds rejected beats, moved landmarks, notes and selections."""

import copy
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from hemobench.acquisition.selections import (
    Selection,
    event_of,
    is_selection,
    numbered_selections,
    selections_in,
)
from hemobench.core.edits import BeatEdit, Move, Rejection
from hemobench.core.errors import HemobenchError, InputError, suggest
from hemobench.core.recording import Event, Recording
from hemobench.core.settings import Settings, check
from hemobench.core.signal import Signal
from hemobench.core.stored import JsonFormat
from hemobench.core.under_way import is_unsealed

__all__ = [
    "EDITS_SUFFIX",
    "Edit",
    "EditFile",
    "Move",
    "Note",
    "Rejection",
    "Selection",
    "with_saved_edits",
]

EDITS_SUFFIX = ".edits.json"
# About one edit for each heartbeat in a human's day. Each edit is up to six values of JSON.
_MAX_EDITS = 100_000
_FORMAT = JsonFormat(
    "hemobench-edits", 2, "Mend it, or move it away to work without the edits.", 7 * _MAX_EDITS
)
# Without selections, a file stays one that the first release reads.
_FORMAT_WITHOUT_SELECTIONS = replace(_FORMAT, version=1)
_DURATION_TOLERANCE_S = 0.01
# A change takes milliseconds, so a lock that outlasts this was left by a crash.
_LOCK_WAIT_S, _LOCK_RETRY_S = 5.0, 0.005


@dataclass(frozen=True)
class Note:
    time_s: float
    text: str
    kind: Literal["note"] = "note"


Edit: TypeAlias = Rejection | Move | Note | Selection


class OtherRecordingError(InputError):
    """The edits were made on another recording of the same name."""


class _Contents(Settings):
    duration_s: float
    run_id: str = ""
    edits: tuple[Annotated[Edit, Field(discriminator="kind")], ...] = Field(
        (), max_length=_MAX_EDITS, fail_fast=True
    )
    taken_over: tuple[Selection, ...] = Field((), max_length=_MAX_EDITS, fail_fast=True)
    """The recording's own selections that `edits` now speaks for: kept, changed or deleted."""
    taken_over_numbers: tuple[str, ...] = Field((), max_length=_MAX_EDITS, fail_fast=True)
    """Takes its place until the recording is sealed. Until then the bench can change a selection,
    and its times shift a little as the clocks become better known."""

    @model_validator(mode="after")
    def _spans_run_forward(self) -> Self:
        if any(isinstance(e, Rejection) and e.end_s <= e.start_s for e in self.edits):
            raise ValueError("a rejection must end after it starts.")
        for edit in self.edits:
            if isinstance(edit, Selection) and not (
                edit.start_s < edit.end_s and edit.name.strip()
            ):
                raise ValueError("a selection must have a name, and end after it starts.")
        return self


class EditFile:
    """The edits of one recording, which must have been opened with `edits=False`.

    Each change is on the disk when its call returns. The recording itself is never written.
    Selections that were made at the bench count as edits from the start.
    """

    def __init__(self, recording: Recording) -> None:
        if recording.path is None:
            raise InputError("Only a recording that was read from a file can be edited.")
        self.path = edits_of(recording.path)
        self._recording = recording
        self._run_id = str(recording.metadata.get("run_id", ""))
        self._recorded = numbered_selections((*recording.earlier_events, *recording.events))
        self._is_unsealed = is_unsealed(recording.metadata)
        self._done: list[tuple[tuple[Edit, ...], tuple[Edit, ...]]] = []
        self._undone: list[tuple[tuple[Edit, ...], tuple[Edit, ...]]] = []

    def read(self) -> tuple[Edit, ...]:
        contents = self._contents()
        known = {*contents.taken_over, *contents.edits}
        recorded = [
            each
            for number, each in self._own_selections(contents).items()
            if each not in known and number not in contents.taken_over_numbers
        ]
        return (*recorded, *contents.edits)

    def _own_selections(self, contents: _Contents) -> dict[str, Selection]:
        """If the recording was sealed after it was opened, the file has their final form."""
        return {} if self._is_unsealed and contents.taken_over else self._recorded

    def _contents(self) -> _Contents:
        if not self.path.exists():
            return _Contents(duration_s=self._recording.whole_duration_s)
        contents = check(_Contents, _FORMAT.read(self.path), self.path)
        mismatch_s = abs(contents.duration_s - self._recording.whole_duration_s)
        # A run is known by its id, and may have been edited while it grew.
        is_other_length = mismatch_s > _DURATION_TOLERANCE_S and not self._run_id
        if contents.run_id != self._run_id or is_other_length:
            raise OtherRecordingError(
                f"{self.path} was made for another recording, or at another sample rate, "
                "so its edits are not applied. Move it away."
            )
        return contents

    def add(self, edit: Edit) -> None:
        self._check(edit)
        with _locked(self.path):
            before = self.read()
            self._change(before, (*before, edit))

    def change(self, old: Selection, new: Selection | None) -> None:
        """Rename or move a selection, or with None delete it."""
        if new is not None:
            self._check(new)
        with _locked(self.path):
            before = self.read()
            if old not in before:
                raise InputError(
                    f"The selection '{old.name}' is not in {self.path.name} any more. "
                    "Another window may have changed it."
                )
            at = before.index(old)
            self._change(before, (*before[:at], *([new] if new else []), *before[at + 1 :]))

    def _check(self, edit: Edit) -> None:
        last_s = self._recording.whole_duration_s
        first_s = min([0.0, *(channel.start_s for channel in self._recording.channels)])
        if isinstance(edit, Selection) and (edit.start_s >= last_s or edit.end_s <= first_s):
            raise InputError(
                f"The selection '{edit.name}' lies outside the recording. "
                f"Give times from {first_s:g} to {last_s:g} s."
            )
        names = [channel.name for channel in self._recording.channels]
        if isinstance(edit, Move) and edit.channel not in names:
            raise InputError(
                f"There is no channel '{edit.channel}'. {suggest(edit.channel, names)}"
            )

    def restore(self, start_s: float, end_s: float, least_s: float = 0.0) -> None:
        """Take back the rejection of this span, and of slivers up to `least_s` beside it."""
        with _locked(self.path):
            self._restore(start_s, end_s, least_s)

    def _restore(self, start_s: float, end_s: float, least_s: float) -> None:
        before = self.read()
        after: list[Edit] = []
        for edit in before:
            if isinstance(edit, Rejection) and edit.start_s < end_s and edit.end_s > start_s:
                spans = (
                    (edit.start_s, min(edit.end_s, start_s)),
                    (max(edit.start_s, end_s), edit.end_s),
                )
                after += [Rejection(low, high) for low, high in spans if high - low > least_s]
            else:
                after.append(edit)
        self._change(before, tuple(after))

    def undo(self) -> bool:
        """Take back the last change, even one from an earlier sitting. False if there is none.

        A selection from an earlier sitting stays: it may have been renamed, or another deleted,
        since it was made, so taking it away would not undo the last change.
        """
        with _locked(self.path):
            return self._undo()

    def _undo(self) -> bool:
        now = self.read()
        # Another window may have changed the file meanwhile, and its edits must not be lost.
        if self._done and self._done[-1][1] != now:
            self._done.clear()
        if not self._done and now and isinstance(now[-1], Selection):
            return False
        before = self._done[-1][0] if self._done else now[:-1]
        if before == now:
            return False
        self._write(before)
        self._done = self._done[:-1]
        self._undone.append((before, now))
        return True

    def redo(self) -> bool:
        with _locked(self.path):
            if not self._undone or self._undone[-1][0] != self.read():
                return False
            self._write(self._undone[-1][1])
        self._done.append(self._undone.pop())
        return True

    def _change(self, before: tuple[Edit, ...], after: tuple[Edit, ...]) -> None:
        if after != before:
            self._write(after)
            self._done.append((before, self.read()))
            self._undone.clear()

    def _write(self, edits: tuple[Edit, ...]) -> None:
        contents = self._contents()
        own = self._own_selections(contents)
        taken_over, numbers = dict.fromkeys(contents.taken_over), []
        if self._is_unsealed:
            # Those that are left as they were stay the bench's.
            numbers = [number for number in contents.taken_over_numbers if number not in own]
            numbers += [number for number, each in own.items() if each not in edits]
            edits = tuple(edit for edit in edits if edit not in own.values())
        else:
            taken_over |= dict.fromkeys(own.values())
        table = {"duration_s": self._recording.whole_duration_s, "run_id": self._run_id}
        table["edits"] = [{"kind": edit.kind} | vars(edit) for edit in edits]
        table["taken_over"] = [vars(selection) for selection in taken_over]
        table["taken_over_numbers"] = numbers
        checked = check(_Contents, table, "The edit").model_dump()
        for key in ("taken_over", "taken_over_numbers"):
            if not checked[key]:
                del checked[key]
        has_selections = taken_over or numbers or any(isinstance(edit, Selection) for edit in edits)
        stored = _FORMAT if has_selections else _FORMAT_WITHOUT_SELECTIONS
        stored.write(self.path, checked, force=True)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keeps another window from writing between the reading of the edits and their change."""
    lock = path.with_name(f".{path.name}.lock")
    holder, since_s = None, time.monotonic()
    try:
        while not _create(lock):
            with suppress(FileNotFoundError):
                if holder != (made_ns := lock.lstat().st_mtime_ns):
                    holder, since_s = made_ns, time.monotonic()
                elif time.monotonic() - since_s > _LOCK_WAIT_S:
                    lock.unlink()
            time.sleep(_LOCK_RETRY_S)
    except OSError as error:
        raise HemobenchError(
            f"Cannot write {path}: {error.strerror}. Edits are saved beside the recording, so "
            "copy it to a folder that you can write to."
        ) from error
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)


def _create(path: Path) -> bool:
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def edits_of(recording: Path) -> Path:
    return recording.with_name(recording.name + EDITS_SUFFIX)


def settle_edits(sealed: Recording, intended: Path, *, keep: bool) -> None:
    """Put the bench's selections beside a file that was just sealed, with the edits made so far.

    Those lie beside its `intended` name. If it got another, they stay there only with `keep`.
    """
    file, early = EditFile(sealed), EditFile(replace(sealed, path=intended))
    with _locked(file.path):
        edits, is_elsewhere = file.read(), early.path != file.path and early.path.exists()
        if is_elsewhere:
            try:
                edits = early.read()
            except OtherRecordingError:
                is_elsewhere = False
        if edits or file._recorded or file.path.exists():
            file._write(edits)
        if is_elsewhere and not keep:
            early.path.unlink()


def with_saved_edits(recording: Recording) -> Recording:
    """The recording with the edits that lie beside it, and a warning that says so."""
    file = EditFile(recording)
    try:
        edits = file.read()
    except OtherRecordingError as error:
        recording.warnings.append(str(error))
        return with_edits(recording, selections_in(recording.events))
    except BaseException:
        recording.close()
        raise
    # A selection changes no number, so it needs no warning.
    if not all(isinstance(edit, Selection) for edit in edits):
        counts = Counter(edit.kind for edit in edits)
        recording.warnings.append(
            f"Edited in replay: {counts['rejection']} rejection(s), {counts['move']} moved "
            f"landmark(s) and {counts['note']} note(s) from {file.path.name} apply."
        )
    return with_edits(recording, edits)


def with_edits(recording: Recording, edits: Sequence[Edit]) -> Recording:
    """Notes and selections become events, and the rest goes with every channel to the analyses.

    The selections among `edits` take the place of the recording's own.
    """
    events = [event for event in recording.events if not is_selection(event)]
    if not edits and len(events) == len(recording.events):
        return recording
    events += [event_of(edit) for edit in edits if isinstance(edit, Selection)]
    of_beats: tuple[BeatEdit, ...] = tuple(e for e in edits if isinstance(e, Rejection | Move))
    carriers: dict[Signal, Signal] = {}

    def carrying(signal: Signal) -> Signal:
        carrier = carriers.setdefault(signal, copy.copy(signal))
        carrier.edits = of_beats
        return carrier

    data = {"kind": "note", "added_in": "replay"}
    notes = [Event(edit.time_s, edit.text, data) for edit in edits if isinstance(edit, Note)]
    return replace(
        recording,
        channels=tuple(map(carrying, recording.channels)),
        probes=tuple(
            replace(probe, channels=tuple(map(carrying, probe.channels)))
            for probe in recording.probes
        ),
        events=tuple(sorted([*events, *notes], key=lambda event: event.time_s)),
    )
