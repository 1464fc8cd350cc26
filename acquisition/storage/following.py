"""Reading a recording from its journal while it is being made."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Self

from hemobench.acquisition.storage.contents import Contents
from hemobench.acquisition.storage.journal import JournalReader
from hemobench.acquisition.storage.names import journal_of
from hemobench.acquisition.storage.run import RecordedRun
from hemobench.acquisition.storage.run_reader import RunReader
from hemobench.core.recording import Recording


class JournalFollower:
    """Gives all that is written so far of the recording that will be called `path`.

    It takes no lock and writes nothing. It and its recordings can be read from any thread until
    it is closed, also after the journal has been sealed and removed. The first recording takes a
    reading of the whole journal, and later ones only of what is new. Each aligns the clocks anew,
    so a screen should ask for them in the background.

    Raises `FileNotFoundError` if there is no journal, as when the recording is sealed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._journal = JournalReader(journal_of(path))
        self._reading = threading.Lock()
        try:
            self._reader = RunReader(self._journal)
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
        return self._recording(run, run.sealed_contents())

    def live_recording(self) -> Recording:
        """On the bench's clock."""
        run = self._run()
        return self._recording(run, run.live_contents())

    def _run(self) -> RecordedRun:
        with self._reading:
            return self._reader.read()

    def _recording(self, run: RecordedRun, contents: Contents) -> Recording:
        return replace(run.as_recording(contents), path=self.path)
