"""The frozen chart, which reaches back to the start of the recording."""

import math
import threading
from dataclasses import dataclass
from functools import partial

from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.state import RecordingState
from hemobench.acquisition.storage.following import JournalFollower
from hemobench.analysis.derived import with_rigs_channels
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.tui.background import Background
from hemobench.tui.readings.window import window_s
from hemobench.tui.viewer import Viewer

# The journal is written within milliseconds, unless its disk stalls.
_MOST_BEHIND_S = 1.0


class _Journal:
    """That of one recording. It is opened when first needed, on the thread that needs it."""

    def __init__(self, recording: RecordingState) -> None:
        self.path, self.origin_s = recording.path, recording.origin_s
        self._follower: JournalFollower | None = None
        self._opening = threading.Lock()

    def open(self) -> JournalFollower:
        with self._opening:
            try:
                self._follower = self._follower or JournalFollower(self.path)
            except OSError as error:
                raise InputError(
                    f"Cannot read back {self.path.name}: {error.strerror}. Replay will show it."
                ) from error
            return self._follower

    def read(self) -> Recording:
        return with_rigs_channels(self.open().live_recording())


@dataclass
class _Frozen:
    """`journal` is None if `recent` is all that there is to show."""

    recent: Recording
    recent_s: tuple[float, float]
    journal: _Journal | None
    whole: Recording | None = None
    is_waiting: bool = False


class Scrollback:
    """The last minutes are at hand at once. The rest is looked up in the background when the
    user comes near it, since a screen that stops drawing loses control of the pump.

    A journal is closed by being dropped, for other threads may still be reading it.
    """

    def __init__(self, screen: Viewer, session: Attached) -> None:
        self._screen, self._session = screen, session
        self.loader = Background(self._give_up)
        self._journal: _Journal | None = None
        self._frozen: _Frozen | None = None

    @property
    def bounds_s(self) -> tuple[float, float] | None:
        """None while the chart runs."""
        if not (frozen := self._frozen):
            return None
        first_s, last_s = frozen.recent_s
        return frozen.journal.origin_s if frozen.journal else first_s, last_s

    def freeze(self) -> None:
        session, view = self._session, self._screen.view
        now_s, recent = session.now_s, session.recent(session.history_s)
        first_s = min((c.start_s for c in recent.channels if len(c)), default=view.start_s)
        journal = self._current_journal()
        if journal and journal.origin_s >= first_s:
            journal = None
        self._frozen = _Frozen(recent, (first_s, now_s), journal)
        view.reload(recent)
        if journal and not self.loader.is_busy:
            # Once it is open, it can be read even after the recording has been sealed.
            self.loader.start(journal.open, lambda _: None)

    def thaw(self) -> None:
        self._frozen = None

    def advance(self) -> bool:
        """Give the view the samples that it needs. False while they are not there yet."""
        # The journal of a recording that has ended takes room on the disk until it is dropped.
        self._current_journal()
        if not ((frozen := self._frozen) and frozen.journal):
            return True
        view = self._screen.view
        earliest_s = min(view.start_s, view.cursors.span_s[0] if view.cursors else math.inf)
        is_early = earliest_s - window_s(view.species) < frozen.recent_s[0]
        if frozen.whole is None:
            if is_early and not self.loader.is_busy:
                self.loader.start(frozen.journal.read, partial(self._take, frozen))
            frozen.is_waiting = earliest_s < frozen.recent_s[0]
            if frozen.is_waiting:
                self._screen.info.say("Reading the earlier part of the recording…")
            return not frozen.is_waiting
        is_unwritten = view.end_s > frozen.whole.duration_s
        if is_early or is_unwritten:
            self._show(frozen.whole if is_early else frozen.recent)
        return True

    def samples_of(self, start_s: float, end_s: float) -> Recording:
        """Of the recording that is under way. This can take long, so it is not for a frame."""
        session = self._session
        recent = session.recent(session.history_s)
        if start_s >= session.now_s - session.history_s or not (journal := self._journal):
            return recent
        whole = journal.read()
        if whole.duration_s < min(end_s, recent.duration_s) - _MOST_BEHIND_S:
            raise InputError("Its end is not on the disk yet. Replay will show its values.")
        return whole

    def _current_journal(self) -> _Journal | None:
        if not (recording := self._session.state.recording):
            self._journal = None
        elif not self._journal or _differ(self._journal, recording):
            self._journal = _Journal(recording)
        return self._journal

    def _take(self, frozen: _Frozen, whole: Recording) -> None:
        frozen.whole = whole
        if frozen.is_waiting:
            self._screen.info.say("The chart now reaches back to the start of the recording.")

    def _show(self, recording: Recording) -> None:
        if self._screen.view.recording is not recording:
            self._screen.view.reload(recording)
            self._screen.changed()

    def _give_up(self, message: str) -> None:
        if self._frozen:
            self._frozen.journal = None
            self._screen.changed()
            self._screen.info.warn(message)


def _differ(journal: _Journal, recording: RecordingState) -> bool:
    return (journal.path, journal.origin_s) != (recording.path, recording.origin_s)
