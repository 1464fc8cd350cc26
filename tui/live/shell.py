"""The bench's application: it hears the stop key at once, and knows whether it is being seen."""

import time
from typing import TYPE_CHECKING, Any

from textual import events
from textual.driver import Driver
from textual.message import Message

from hemobench.core.errors import HemobenchError
from hemobench.tui.app import Shell
from hemobench.tui.dialogs import Choice, TextDialog

if TYPE_CHECKING:
    from hemobench.tui.live.screen import BenchScreen

# Asks where the cursor is. It is put where the answer cannot be taken for a function key.
_ARE_YOU_THERE = "\x1b7\x1b[2;2H\x1b[6n\x1b8"
_ASKING_INTERVAL_S = 0.25


class BenchShell(Shell):
    main: "BenchScreen"

    def __init__(self, main: "BenchScreen", **options: Any) -> None:
        self._key_read: events.Key | None = None
        self._key_handled: events.Key | None = None
        self._terminal_answers = False
        self._asked_at = 0.0
        self._unanswered_since: float | None = None
        super().__init__(main, **options)

    def get_driver_class(self) -> type[Driver]:
        overhear = self._overhear

        class Overheard(super().get_driver_class()):  # type: ignore[misc]
            def process_message(self, message: Message) -> None:
                if not overhear(message):
                    super().process_message(message)

        return Overheard

    async def on_event(self, event: events.Event) -> None:
        await super().on_event(event)
        if event is (latest := self._key_read):
            self._key_handled = latest

    def seen_at(self) -> float:
        """When the terminal was last known to be there. The screen calls it for every frame.

        A dropped link takes all that is written for a long while, so during a protocol the
        terminal is asked. One that has never answered is judged by its writes alone.
        """
        now = time.monotonic()
        is_wanted = not self._asked_at or self._unanswered_since or self.main.steering.status
        may_answer = self._terminal_answers or not self._asked_at
        if is_wanted and may_answer and now - self._asked_at > _ASKING_INTERVAL_S and self._driver:
            self._asked_at, self._unanswered_since = now, self._unanswered_since or now
            self._driver.write(_ARE_YOU_THERE)
        return (self._terminal_answers and self._unanswered_since) or now

    def _overhear(self, message: Message) -> bool:
        """On the thread that reads the keys, which no frame holds up. Gives whether it is done."""
        if isinstance(message, events.CursorPosition):
            self._terminal_answers, self._unanswered_since = True, None
            return True
        if not isinstance(message, events.Key):
            return False
        if self.main.steering.is_dosing and self._is_stop_key(message.key):
            try:
                self.main.session.stop_infusion()
            except HemobenchError as error:
                self.call_later(self.main.info.warn, str(error))
            return True
        self._key_read = message
        return False

    def _is_stop_key(self, key: str) -> bool:
        """A key that is still on its way may open a line, in which an x is only a letter."""
        may_be_text = (
            self._key_read is not self._key_handled
            or self.main.entry.is_open
            or not all(isinstance(each, Choice | TextDialog) for each in self.screen_stack[1:])
        )
        return key == "f8" or (key in ("x", "X") and not may_be_text)
