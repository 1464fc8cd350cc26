"""Questions and pages that open over a screen. Escape closes each with None."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, repeat
from typing import Any, ClassVar, TypeVar

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text
from textual import events
from textual.app import App, ComposeResult
from textual.await_complete import AwaitComplete
from textual.binding import Binding, BindingType
from textual.command import CommandPalette
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Input, Label, OptionList, Static

from hemobench.core.errors import InputError
from hemobench.tui.drawing.canvas import printable

_T = TypeVar("_T")
_CHOICE_KEYS = "↑↓ choose · Enter or its number: do it · Esc back"
_DIGITS = "123456789"
_EDITING = {binding.key: binding.action for binding in Binding.make_bindings(Input.BINDINGS)}


def literal(text: str, style: str = "") -> Text:
    """Text that is shown as it is, and never read as markup."""
    return Text(printable(text), style)


class Field(Input):
    async def on_key(self, event: events.Key) -> None:
        # Textual's own bindings run later, by when the next keys may have joined the text.
        if action := _EDITING.get(event.key):
            event.stop()
            await self.run_action(action)


class _ClosedOnce(ModalScreen[_T]):
    def dismiss(self, result: _T | None = None) -> AwaitComplete:
        """Keys that arrive together may each close it, and Textual would crash at the second."""
        return super().dismiss(result) if self.app.screen is self else AwaitComplete()


class Palette(CommandPalette, _ClosedOnce[None]):
    pass


class Dialog(_ClosedOnce[_T | None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss", "Close")]

    def box(self, title: str, keys: str, classes: str = "") -> Vertical:
        box = Vertical(classes=classes)
        box.border_title, box.border_subtitle = literal(title), literal(keys)
        return box


class _Question(VerticalScroll):
    """Scrolls if it is long, so that the choices stay in sight."""

    def on_resize(self) -> None:
        if isinstance(box := self.parent, Vertical):
            more = "MORE TEXT: PgDn · " if self.max_scroll_y else ""
            box.border_subtitle = more + _CHOICE_KEYS


class Choice(Dialog[_T]):
    """`choices` go from their labels to what each answers. Enter alone takes the `usual` one."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("pageup", "read(-1)", priority=True),
        Binding("pagedown", "read(1)", priority=True),
    ]

    def __init__(
        self, title: str, question: str | Text, choices: Mapping[str, _T], usual: int = 0
    ) -> None:
        super().__init__()
        self._usual = usual
        self._heading, self._question, self._choices = title, question, choices

    def compose(self) -> ComposeResult:
        with self.box(self._heading, _CHOICE_KEYS):
            if text := self._question:
                with _Question(can_focus=False):
                    yield Static(literal(text) if isinstance(text, str) else text)
            labels = zip(chain(_DIGITS, repeat("")), self._choices, strict=False)
            options = OptionList(*(literal(f"{digit:>2}  {label}") for digit, label in labels))
            options.highlighted = self._usual
            yield options

    def offer(self, question: str | Text, choices: Mapping[str, _T]) -> None:
        """Replaces what it asks, while it is open."""

        async def show() -> None:
            self._question, self._choices = question, choices
            await self.recompose()
            self.query(OptionList).focus()

        self.call_later(show)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        return action != "read" or any(text.max_scroll_y for text in self.query(_Question))

    def action_read(self, pages: int) -> None:
        text = self.query_one(_Question)
        text.scroll_relative(y=pages * (text.size.height - 1), animate=False)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss([*self._choices.values()][event.option_index])

    def on_key(self, event: events.Key) -> None:
        # Enter can arrive before the list has the focus.
        pressed = _DIGITS[self._usual] if event.key == "enter" and not self.focused else event.key
        for digit, answer in zip(_DIGITS, self._choices.values(), strict=False):
            if pressed == digit:
                event.stop()
                self.dismiss(answer)


class Form(Dialog[_T]):
    """`parse` turns the fields into the answer. If it raises `InputError`, the form stays open."""

    BINDINGS: ClassVar[list[BindingType]] = [
        # Without priority, keys that arrive together all land in the first field.
        Binding("tab,down", "app.focus_next", priority=True),
        Binding("shift+tab,up", "app.focus_previous", priority=True),
    ]

    def __init__(
        self, title: str, fields: Mapping[str, str], parse: Callable[[dict[str, str]], _T]
    ) -> None:
        super().__init__()
        self._heading, self._parse = title, parse
        self._values = fields

    def compose(self) -> ComposeResult:
        with self.box(self._heading, "Tab next · Enter save · Esc back"):
            for name, value in self._values.items():
                with Horizontal():
                    yield Label(literal(name))
                    yield Field(printable(value), compact=True)
            yield Static(id="problem")

    def on_input_submitted(self, event: Input.Submitted) -> None:
        event.stop()
        typed = [field.value.strip() for field in self.query(Input)]
        try:
            self.dismiss(self._parse(dict(zip(self._values, typed, strict=True))))
        except InputError as error:
            self.query_one("#problem", Static).update(literal(str(error)))


class TextDialog(Dialog[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("q,enter,question_mark", "dismiss", "Close")]

    def __init__(self, title: str, *parts: RenderableType) -> None:
        super().__init__()
        self._heading, self._parts = title, parts

    def compose(self) -> ComposeResult:
        with self.box(self._heading, "↑↓ scroll · Esc back", "broad"), VerticalScroll():
            yield from (Static(part) for part in self._parts)


def help_page(app: App[Any], keys: Mapping[str, Sequence[Binding]], legend: str) -> TextDialog:
    table = Table.grid(padding=(0, 2))
    table.add_column(justify="right", style="bold", no_wrap=True)
    for heading, bindings in keys.items():
        table.add_row("", Text(heading, "bold underline"))
        for binding in bindings:
            pressed = [app.get_key_display(binding.with_key(k)) for k in binding.key.split(",")]
            shown = pressed if len(pressed) < 4 else [pressed[0], "to", pressed[-1]]
            table.add_row(Text(" ".join(shown)), Text(binding.tooltip))
        table.add_row()
    return TextDialog("Help", table, Text(legend))
