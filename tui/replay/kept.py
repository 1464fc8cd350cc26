"""Where replay keeps its selections."""

from collections.abc import Callable

from hemobench.acquisition.edits import EditFile
from hemobench.acquisition.selections import Selection
from hemobench.core.recording import Recording
from hemobench.tui.chart.view import View


class KeptSelections:
    """In the file of edits. `reload` reads it again, and sets `selections`."""

    def __init__(
        self, file: EditFile, view: View, bounds_s: tuple[float, float], reload: Callable[[], None]
    ) -> None:
        self._file, self._view, self._reload = file, view, reload
        self.bounds_s = bounds_s
        self.selections: list[Selection] = []

    def add(self, selection: Selection) -> None:
        self._file.add(selection)
        self._reload()

    def change(self, old: Selection, new: Selection | None) -> None:
        try:
            self._file.change(old, new)
        finally:
            # If another window has changed it, the list shows how.
            self._reload()

    def undo(self) -> bool:
        is_undone = self._file.undo()
        self._reload()
        return is_undone

    def redo(self) -> bool:
        is_redone = self._file.redo()
        self._reload()
        return is_redone

    def samples_of(self, selection: Selection) -> Recording:
        return self._view.recording
