"""The selections of the recording that is being made."""

import threading

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.selections import SELECTION, Selection
from hemobench.core.errors import InputError

NOT_RECORDING = "Nothing is being recorded, so a selection would not be saved."

# A selection's number, and what it was before a change and after it.
_Change = tuple[int, Selection | None, Selection | None]


class LiveSelections:
    """Times are the clock's. Each change is an event in the journal, so it outlasts a crash."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._recorder = engine.recorder
        self._numbered: dict[int, Selection | None] = {}
        self._done: list[_Change] = []
        self._undone: list[_Change] = []
        self._following = threading.Lock()

    @property
    def selections(self) -> list[Selection]:
        self._follow_recorder()
        return [each for each in [*self._numbered.values()] if each]

    @property
    def bounds_s(self) -> tuple[float, float]:
        if (recorder := self._engine.recorder) is None:
            raise InputError(NOT_RECORDING)
        return recorder.origin_s, self._engine.clock.now_s()

    def add(self, selection: Selection) -> None:
        self._follow_recorder()
        self._do((len(self._numbered) + 1, None, selection))

    def change(self, old: Selection, new: Selection | None) -> None:
        if old not in self.selections:
            raise InputError("Its recording has ended. Change the selection in replay.")
        self._do((next(n for n, each in self._numbered.items() if each == old), old, new))

    def undo(self) -> bool:
        self._follow_recorder()
        if not self._done:
            return False
        number, before, _ = self._done[-1]
        self._set(number, before)
        self._undone.append(self._done.pop())
        return True

    def redo(self) -> bool:
        self._follow_recorder()
        if not self._undone:
            return False
        number, _, after = self._undone[-1]
        self._set(number, after)
        self._done.append(self._undone.pop())
        return True

    def _follow_recorder(self) -> None:
        with self._following:
            if self._recorder is not (recorder := self._engine.recorder):
                self._recorder = recorder
                self._numbered, self._done, self._undone = {}, [], []

    def _do(self, change: _Change) -> None:
        self._set(change[0], change[2])
        self._done.append(change)
        self._undone.clear()

    def _set(self, number: int, selection: Selection | None) -> None:
        first_s, _ = self.bounds_s
        if selection and selection.end_s <= first_s:
            raise InputError("That span lies before this recording, so it would not be saved.")
        text = f"Selection {number}: {selection.name if selection else 'deleted'}"
        span = vars(selection) if selection else {}
        self._engine.add_event(text, {"kind": SELECTION, "number": number, **span})
        self._numbered[number] = selection
