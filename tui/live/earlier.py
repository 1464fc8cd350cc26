"""The samples from which the bench's trends are filled in."""

import math

from hemobench.acquisition.session.attached import Attached
from hemobench.core.recording import Recording
from hemobench.tui.live.scrollback import Scrollback

# The oldest samples in memory may be gone by the time that they are asked for.
_MARGIN_S = 10.0
# What the slowest value rests on.
_LOOK_BACK_S = 60.0


class Earlier:
    """From memory if they are still there, and otherwise from the recording under way."""

    def __init__(self, session: Attached, scrollback: Scrollback) -> None:
        self._session, self._scrollback = session, scrollback
        self._recorded: tuple[float, Recording] | None = None

    @property
    def first_s(self) -> float:
        """The start of the recording, or without one of what is in memory."""
        recording = self._session.state.recording
        return recording.origin_s if recording else self._remembered_s

    def samples(self, start_s: float, end_s: float) -> Recording:
        session, since_s = self._session, start_s - _LOOK_BACK_S
        recording = session.state.recording
        if recording is None or since_s >= self._remembered_s:
            return session.recent(session.now_s - since_s)
        # Reading the journal again aligns all its clocks anew, which is too much for each point.
        kept = self._recorded
        if kept is None or kept[0] != recording.origin_s or kept[1].duration_s < end_s:
            whole = self._scrollback.samples_of(-math.inf, end_s)
            kept = self._recorded = recording.origin_s, whole
        return kept[1]

    def forget(self) -> None:
        """A journal that is held takes room on the disk, even after its recording is sealed."""
        self._recorded = None

    @property
    def _remembered_s(self) -> float:
        return self._session.now_s - self._session.history_s + _MARGIN_S
