"""Reading a recording from its journal while it is being made."""

import threading
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

from hemobench.acquisition.storage import damage
from hemobench.acquisition.storage.contents import Contents
from hemobench.acquisition.storage.journal import JournalReader
from hemobench.acquisition.storage.names import journal_of
from hemobench.acquisition.storage.run import RecordedRun
from hemobench.acquisition.storage.run_reader import NoStartError, RunReader
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.under_way import STILL_RECORDING, UNDER_WAY


class JournalFollower:
    """Gives all that is written so far of the recording that will be called `path`.

    It takes no lock and writes nothing. It and its recordings can be read from any thread until
    it is closed, also after the journal has been sealed and removed. The first recording takes a
    pass over the whole journal, and later ones only over what is new. Each aligns the clocks anew,
    so a screen should ask for them in the background.

    Raises `FileNotFoundError` if there is no journal, as when the recording is sealed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._journal = JournalReader(journal_of(path))
        self._reading = threading.Lock()
        self._warnings: list[str] = []
        """Shared by its recordings, since any of them may meet damage later."""
        try:
            self._reader = RunReader(self._journal, partial(_note_damage, self._warnings))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._journal.close()

    def recording(self) -> Recording:
        """On its own timeline, which starts at zero, as the sealed file will have it."""
        run = self._run()
        return self._recording(run, run.contents_so_far())

    def live_recording(self) -> Recording:
        """On the bench's clock."""
        run = self._run()
        return self._recording(run, run.live_contents())

    def _run(self) -> RecordedRun:
        with self._reading:
            self._journal.follow_copy()
            return self._reader.read()

    def _recording(self, run: RecordedRun, contents: Contents) -> Recording:
        metadata = {**damage.with_marks_of_journal(contents.metadata), UNDER_WAY: True}
        _add(self._warnings, *damage.doubts([], metadata))
        return replace(
            run.as_recording(contents),
            path=self.path,
            metadata=metadata,
            warnings=self._warnings,
        )


def _note_damage(warnings: list[str], device: str) -> None:
    """No method, so that a follower is in no cycle, and lets go of its journal when dropped."""
    _add(warnings, f"Part of the samples of '{device}' fails its checksum, and was left out.")


def _add(warnings: list[str], *more: str) -> None:
    warnings += [each for each in more if each not in warnings]


def read_so_far(path: Path) -> Recording:
    """The recording that is under way, as it stands now, with a warning that says so."""
    begun = f"{path} is being recorded, but holds no samples yet. Try again in a moment."
    with ExitStack() as stack:
        try:
            follower = stack.enter_context(JournalFollower(path))
        except NoStartError as error:
            raise InputError(begun) from error
        recording = follower.recording()
        if not any(map(len, recording.channels)):
            raise InputError(begun)
        stack.pop_all()
    if recording.metadata["completion"] == STILL_RECORDING:
        note = f"It is still being recorded. This is its first {recording.duration_s:.1f} s."
        if path.exists():
            note += " The older file of that name was not read."
    else:
        note = "Its run has ended, and it is still being sealed. It was read from its journal."
    recording.warnings.insert(0, note)
    return replace(recording, close=follower.close)
