"""The file beside a recording that holds rejected beats, moved landmarks and later notes."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from hemobench.core.edits import BeatEdit, Move, Rejection
from hemobench.core.errors import InputError, suggest
from hemobench.core.recording import Event, Recording
from hemobench.core.settings import Settings, check
from hemobench.core.signal import Signal
from hemobench.core.stored import JsonFormat

__all__ = ["EDITS_SUFFIX", "Edit", "EditFile", "Move", "Note", "Rejection", "with_saved_edits"]

EDITS_SUFFIX = ".edits.json"
# About one edit for each heartbeat in a human's day. Each edit is up to six values of JSON.
_MAX_EDITS = 100_000
_FORMAT = JsonFormat(
    "hemobench-edits", 1, "Mend it, or move it away to work without the edits.", 7 * _MAX_EDITS
)
_DURATION_TOLERANCE_S = 0.01


@dataclass(frozen=True)
class Note:
    time_s: float
    text: str
    kind: Literal["note"] = "note"


Edit: TypeAlias = Rejection | Move | Note


class OtherRecordingError(InputError):
    """The edits were made on another recording of the same name."""


class _Contents(Settings):
    duration_s: float
    run_id: str = ""
    edits: tuple[Annotated[Edit, Field(discriminator="kind")], ...] = Field(
        (), max_length=_MAX_EDITS, fail_fast=True
    )

    @model_validator(mode="after")
    def _spans_run_forward(self) -> Self:
        if any(isinstance(e, Rejection) and e.end_s <= e.start_s for e in self.edits):
            raise ValueError("a rejection must end after it starts.")
        return self


class EditFile:
    """The edits of one recording, which must have been opened with `edits=False`.

    Each change is on the disk when its call returns. The recording itself is never written.
    """

    def __init__(self, recording: Recording) -> None:
        if recording.path is None:
            raise InputError("Only a recording that was read from a file can be edited.")
        self.path = recording.path.with_name(recording.path.name + EDITS_SUFFIX)
        self._recording = recording
        self._run_id = str(recording.metadata.get("run_id", ""))
        self._done: list[tuple[tuple[Edit, ...], tuple[Edit, ...]]] = []
        self._undone: list[tuple[tuple[Edit, ...], tuple[Edit, ...]]] = []

    def read(self) -> tuple[Edit, ...]:
        if not self.path.exists():
            return ()
        contents = check(_Contents, _FORMAT.read(self.path), self.path)
        mismatch_s = abs(contents.duration_s - self._recording.whole_duration_s)
        if contents.run_id != self._run_id or mismatch_s > _DURATION_TOLERANCE_S:
            raise OtherRecordingError(
                f"{self.path} was made for another recording, or at another sample rate, "
                "so its edits are not applied. Move it away."
            )
        return contents.edits

    def add(self, edit: Edit) -> None:
        names = [channel.name for channel in self._recording.channels]
        if isinstance(edit, Move) and edit.channel not in names:
            raise InputError(
                f"There is no channel '{edit.channel}'. {suggest(edit.channel, names)}"
            )
        before = self.read()
        self._change(before, (*before, edit))

    def restore(self, start_s: float, end_s: float, least_s: float = 0.0) -> None:
        """Take back the rejection of this span, and of slivers up to `least_s` beside it."""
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
        """Take back the last change, even one from an earlier sitting. False if there is none."""
        now = self.read()
        # Another window may have changed the file meanwhile, and its edits must not be lost.
        if self._done and self._done[-1][1] != now:
            self._done.clear()
        before = self._done[-1][0] if self._done else now[:-1]
        if before == now:
            return False
        self._write(before)
        self._done = self._done[:-1]
        self._undone.append((before, now))
        return True

    def redo(self) -> bool:
        if not self._undone or self._undone[-1][0] != self.read():
            return False
        self._write(self._undone[-1][1])
        self._done.append(self._undone.pop())
        return True

    def _change(self, before: tuple[Edit, ...], after: tuple[Edit, ...]) -> None:
        if after != before:
            self._write(after)
            self._done.append((before, after))
            self._undone.clear()

    def _write(self, edits: tuple[Edit, ...]) -> None:
        table = {"duration_s": self._recording.whole_duration_s, "run_id": self._run_id}
        table["edits"] = [{"kind": edit.kind} | vars(edit) for edit in edits]
        _FORMAT.write(self.path, check(_Contents, table, "The edit").model_dump(), force=True)


def with_saved_edits(recording: Recording) -> Recording:
    """The recording with the edits that lie beside it, and a warning that says so."""
    file = EditFile(recording)
    try:
        edits = file.read()
    except OtherRecordingError as error:
        recording.warnings.append(str(error))
        return recording
    except BaseException:
        recording.close()
        raise
    if edits:
        counts = Counter(edit.kind for edit in edits)
        recording.warnings.append(
            f"Edited in replay: {counts['rejection']} rejection(s), {counts['move']} moved "
            f"landmark(s) and {counts['note']} note(s) from {file.path.name} apply."
        )
    return with_edits(recording, edits)


def with_edits(recording: Recording, edits: Sequence[Edit]) -> Recording:
    """Notes become events, and the rest goes with every channel to the analyses."""
    if not edits:
        return recording
    of_beats: tuple[BeatEdit, ...] = tuple(edit for edit in edits if not isinstance(edit, Note))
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
        events=tuple(sorted([*recording.events, *notes], key=lambda event: event.time_s)),
    )
