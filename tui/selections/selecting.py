"""What the keys of selections do."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from rich.text import Text

from hemobench.acquisition.selections import Selection
from hemobench.core.errors import InputError, explained
from hemobench.core.recording import Recording
from hemobench.tui.background import Background
from hemobench.tui.dialogs import Form, literal
from hemobench.tui.lines import Line
from hemobench.tui.selections.listing import Row, SelectionList
from hemobench.tui.selections.values import Values, values_of
from hemobench.tui.times import parse_time
from hemobench.tui.viewer import Viewer


class Keeper(Protocol):
    """Where a screen's selections are saved. Times are those of its chart."""

    @property
    def selections(self) -> list[Selection]: ...

    @property
    def bounds_s(self) -> tuple[float, float]: ...

    def add(self, selection: Selection) -> None: ...

    def change(self, old: Selection, new: Selection | None) -> None: ...

    def undo(self) -> bool: ...

    def redo(self) -> bool: ...

    def samples_of(self, selection: Selection) -> Recording: ...


class Selecting:
    """`go_to` brings a selection into view. `latest` is the row of the one that was made last."""

    def __init__(self, screen: Viewer, keeper: Keeper, go_to: Callable[[Selection], None]) -> None:
        self._screen, self._keeper, self._go_to = screen, keeper, go_to
        self.measurer = Background(screen.info.warn)
        self.latest = Line(id="selection")
        self._values: dict[tuple[float, float], Values] = {}
        self._list: SelectionList | None = None
        self._made: Selection | None = None
        self._rows: list[Row] = []

    def name(self, start_s: float, end_s: float, then: Callable[[], None] = lambda: None) -> None:
        first_s, last_s = self._keeper.bounds_s
        start_s, end_s = max(start_s, first_s), min(end_s, last_s)
        if start_s >= end_s:
            raise InputError("That span holds nothing of the recording. Move the cursors apart.")

        def add(text: str) -> None:
            name = text.strip() or f"Selection {len(self._keeper.selections) + 1}"
            self._keeper.add(selection := Selection(start_s, end_s, name))
            self._made = selection
            self.advance()
            # The prompt must close first, since it takes the focus from the screen in front.
            self._screen.call_later(then)

        self._screen.entry.ask(f"Name {self._times(start_s, end_s)}", add)

    def open_list(self) -> None:
        self._list = SelectionList(self._act, self._screen.view.origin_s)
        self._list.show(self._rows, self._made)
        self._screen.app.push_screen(self._list, lambda _: setattr(self, "_list", None))

    def forget_values(self) -> None:
        """After an edit of the beats. What is being measured goes to the old dictionary."""
        self._values = {}

    def advance(self) -> None:
        """Show the selections as they now are, and measure the next that is on the screen."""
        selections = sorted(self._keeper.selections, key=lambda each: each.start_s)
        rows = [(each, self._values.get((each.start_s, each.end_s))) for each in selections]
        if rows != self._rows:
            self._rows, self._screen.view.selections = rows, selections
            self._screen.changed()
            self.latest.show(self._latest_row())
            if self._list:
                self._list.show(rows)
        due = [each for each, values in rows if not values and (self._list or each == self._made)]
        if due and self.measurer.is_ready:
            self._measure(self._made if self._made in due else due[0])

    def _measure(self, selection: Selection) -> None:
        values, span_s = self._values, (selection.start_s, selection.end_s)
        species = self._screen.view.species

        def measure() -> Values:
            try:
                return values_of(self._keeper.samples_of(selection), species, *span_s)
            except Exception as error:
                # As the row's remark, a fault is told once and the span is not tried again.
                return Values(remarks=(explained(error),))

        self.measurer.start(measure, lambda found: values.update({span_s: found}))

    def _act(self, action: str, chosen: Selection | None) -> None:
        if not (listed := self._list):
            return
        try:
            if action == "undo":
                listed.say("Undone." if self._keeper.undo() else "There is nothing to undo.")
            elif action == "redo":
                listed.say("Redone." if self._keeper.redo() else "There is nothing to redo.")
            elif chosen and action == "delete":
                self._keeper.change(chosen, None)
                listed.say(f"Deleted '{chosen.name}'. u brings it back.")
            elif chosen and action == "show":
                self._go_to(chosen)
                listed.dismiss()
            elif chosen:
                form = self._rename_form(chosen) if action == "rename" else self._move_form(chosen)
                self._screen.open(form, lambda new: listed.show(self._rows, new))
        except Exception as error:
            listed.say(explained(error))
        self.advance()

    def _rename_form(self, old: Selection) -> Form[Selection]:
        def rename(typed: dict[str, str]) -> Selection:
            if not typed["Name"]:
                raise InputError("Give it a name.")
            return self._changed(old, replace(old, name=typed["Name"]))

        return Form(f"Rename '{old.name}'", {"Name": old.name}, rename)

    def _move_form(self, old: Selection) -> Form[Selection]:
        cursors, origin_s = self._screen.view.cursors, self._screen.view.origin_s
        span_s = cursors.span_s if cursors else (old.start_s, old.end_s)
        labels = ("From (s)", "To (s)")
        fields = {label: f"{t - origin_s:.3f}" for label, t in zip(labels, span_s, strict=True)}

        def move(typed: dict[str, str]) -> Selection:
            bounds_s = [round(time_s - origin_s, 3) for time_s in self._keeper.bounds_s]
            start_s, end_s = (parse_time(typed[label], *bounds_s) + origin_s for label in labels)
            if end_s <= start_s:
                raise InputError("It must end after it starts.")
            return self._changed(old, replace(old, start_s=start_s, end_s=end_s))

        return Form(f"Move '{old.name}'{' to the cursors' if cursors else ''}", fields, move)

    def _changed(self, old: Selection, new: Selection) -> Selection:
        try:
            self._keeper.change(old, new)
        except Exception as error:
            # The form then stays open, with what was typed.
            raise InputError(explained(error)) from error
        self._made = new
        self.advance()
        return new

    def _latest_row(self) -> Text:
        for selection, values in self._rows:
            if selection == self._made:
                numbers = values.numbers.items() if values else ()
                texts = [f"{label} {number} {unit}".strip() for (label, unit), number in numbers]
                said = " · ".join(texts or (values.remarks if values else ["Measuring…"]))
                times = self._times(selection.start_s, selection.end_s)
                return literal(f"{selection.name}, {times} (L lists all): ", "bold") + literal(
                    said, "not bold"
                )
        return Text()

    def _times(self, start_s: float, end_s: float) -> str:
        origin_s = self._screen.view.origin_s
        return f"{start_s - origin_s:.2f} to {end_s - origin_s:.2f} s"
