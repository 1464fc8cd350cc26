"""The bench's selections, which the recorder keeps."""

from hemobench.acquisition.selections import Selection
from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.selections import NOT_RECORDING
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.tui.live.scrollback import Scrollback


class RecordersSelections:
    def __init__(self, session: Attached, scrollback: Scrollback) -> None:
        self._session, self._scrollback = session, scrollback

    @property
    def selections(self) -> list[Selection]:
        return self._session.state.selections

    @property
    def bounds_s(self) -> tuple[float, float]:
        if (recording := self._session.state.recording) is None:
            raise InputError(NOT_RECORDING)
        return recording.origin_s, self._session.now_s

    def add(self, selection: Selection) -> None:
        self._session.commands.add_selection(selection)

    def change(self, old: Selection, new: Selection | None) -> None:
        self._session.commands.change_selection(old, new)

    def undo(self) -> bool:
        return self._session.commands.undo_selection()

    def redo(self) -> bool:
        return self._session.commands.redo_selection()

    def samples_of(self, selection: Selection) -> Recording:
        return self._scrollback.samples_of(selection.start_s, selection.end_s)
