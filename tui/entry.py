"""A line to type in, which leaves the chart in sight."""

from collections.abc import Callable

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.widgets import Input, Label

from hemobench.core.errors import explained
from hemobench.tui.dialogs import Field, literal


class Entry(Horizontal):
    def __init__(self, on_error: Callable[[str], None]) -> None:
        super().__init__()
        self._on_error = on_error
        self._then: Callable[[str], None] | None = None
        self._label = Label()
        self._field = Field(compact=True, disabled=True, select_on_focus=False)

    def compose(self) -> ComposeResult:
        yield self._label
        yield self._field

    @property
    def is_open(self) -> bool:
        return self._then is not None

    def ask(self, prompt: str, then: Callable[[str], None], text: str = "") -> None:
        """If `then` refuses the text, the line stays open."""
        self._then, self.display = then, True
        self._label.update(literal(prompt))
        field = self._field
        field.disabled, field.value, field.cursor_position = False, text, len(text)
        self.screen.set_focus(field)
        self.screen.refresh_bindings()

    def close(self) -> None:
        self._then, self.display = None, False
        self.screen.set_focus(None)
        self._field.disabled = True
        self.screen.refresh_bindings()

    def on_input_submitted(self, event: Input.Submitted) -> None:
        try:
            if self._then is not None:
                self._then(event.value)
        except Exception as error:
            self._on_error(explained(error))
        else:
            self.close()
