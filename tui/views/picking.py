"""A list of values to pick from, which typing narrows."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.widgets import Input, OptionList

from hemobench.tui.dialogs import Dialog, Field, literal

_ONE = "Type to search · ↑↓ choose · Enter take it · Esc back"
_SEVERAL = "↑↓ choose · Space tick · Del untick all · Enter done · Esc back"


class Picking(Dialog[list[str]]):
    """`listed` and `further` go from names to descriptions. A search looks in both.

    With `ticked` it answers all that are then ticked, in that order, and otherwise one name.
    """

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up", "move(-1)", priority=True),
        Binding("down", "move(1)", priority=True),
        Binding("pageup", "move(-10)", priority=True),
        Binding("pagedown", "move(10)", priority=True),
    ]

    def __init__(
        self,
        title: str,
        listed: Mapping[str, str],
        further: Mapping[str, str],
        ticked: Sequence[str] | None = None,
    ) -> None:
        super().__init__()
        self._heading, self._takes_several = title, ticked is not None
        self._ticked = list(ticked or ())
        self._described = {**further, **listed}
        self._listed = list(dict.fromkeys([*self._ticked, *listed]))
        self._matching: list[str] = []
        self._search = _Search(placeholder="Type to search all values", compact=True)
        self._list = OptionList()
        self._list.can_focus = False

    def compose(self) -> ComposeResult:
        with self.box(self._heading, _SEVERAL if self._takes_several else _ONE):
            yield self._search
            yield self._list

    def on_mount(self) -> None:
        self._narrow()

    def on_input_changed(self, event: Input.Changed) -> None:
        event.stop()
        self._narrow()

    def on_input_submitted(self, event: Input.Submitted) -> None:
        event.stop()
        # Whoever searches for a name and presses Enter means to have it.
        if self._takes_several and len(self._matching) == 1:
            self._ticked = list(dict.fromkeys(self._ticked + self._matching))
        if self._takes_several:
            self.dismiss(self._ticked)
        elif self._matching:
            self.dismiss([self._matching[self._list.highlighted or 0]])

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if self._takes_several:
            self.tick()
        else:
            self.dismiss([self._matching[event.option_index]])

    def action_move(self, rows: int) -> None:
        if self._matching:
            place = (self._list.highlighted or 0) + rows
            self._list.highlighted = min(max(place, 0), len(self._matching) - 1)

    def tick(self) -> None:
        if self._takes_several and self._matching:
            name = self._matching[self._list.highlighted or 0]
            is_ticked = name in self._ticked
            self._ticked = [n for n in self._ticked if n != name] + [name] * (not is_ticked)
            self._listed += [name] * (name not in self._listed)
            # The next letter then begins another search.
            self._search.select_all()
            self._show()

    def untick_all(self) -> None:
        self._ticked = []
        self._show()

    def _narrow(self) -> None:
        typed = self._search.value.strip().casefold()
        names = dict.fromkeys([*self._listed, *self._described]) if typed else self._listed
        self._matching = [
            name for name in names if typed in f"{name} {self._described.get(name, '')}".casefold()
        ]
        self._matching.sort(key=lambda name: name.casefold() != typed)
        self._list.highlighted = None
        self._show()

    def _show(self) -> None:
        place, width = self._list.highlighted, max(map(len, self._matching), default=0)
        lines = []
        for name in self._matching:
            order = self._ticked.index(name) + 1 if name in self._ticked else ""
            box = f"[{order:>2}] " if self._takes_several else ""
            lines.append(literal(f"{box}{name:<{width}}  {self._described.get(name, '')}"))
        self._list.clear_options().add_options(lines)
        self._list.highlighted = (place or 0) if lines else None


class _Search(Field):
    async def on_key(self, event: events.Key) -> None:
        if event.key in ("space", "delete") and isinstance(dialog := self.screen, Picking):
            event.stop().prevent_default()
            (dialog.tick if event.key == "space" else dialog.untick_all)()
