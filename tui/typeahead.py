"""Keys that are typed ahead of a dialog wait for it, so that none is lost or taken as a command."""

import asyncio
from collections import deque
from contextlib import suppress
from typing import Any

from textual import events
from textual.app import App
from textual.driver import Driver
from textual.message import Message
from textual.message_pump import MessagePump
from textual.screen import ModalScreen
from textual.widgets import Input

# A dialog opens in a tenth of this. No key may wait for ever on one that does not.
_PATIENCE_S = 1.0
_GLANCE_S = 0.005


class Typeahead:
    """Textual hands each key to whatever has the focus, while the one before may still move it."""

    def __init__(self, app: App[Any]) -> None:
        self._app = app
        self._waiting: deque[Message] = deque()
        self._feeding: asyncio.Task[None] | None = None
        self._went_to_dialog = False

    def driver(self, base: type[Driver]) -> type[Driver]:
        put = self.put

        class Queued(base):  # type: ignore[valid-type,misc]
            def send_message(self, message: Message) -> None:
                if isinstance(message, events.Key | events.Paste):
                    self._loop.call_soon_threadsafe(put, message)
                else:
                    super().send_message(message)

        return Queued

    def put(self, key: Message) -> None:
        self._waiting.append(key)
        if self._feeding is None or self._feeding.done():
            self._feeding = asyncio.create_task(self._feed())

    async def _feed(self) -> None:
        while self._waiting:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._settled(), _PATIENCE_S)
            self._went_to_dialog = self._has_dialog
            self._app.post_message(self._waiting.popleft())

    @property
    def _has_dialog(self) -> bool:
        return len(self._app.screen_stack) > 1

    async def _settled(self) -> None:
        app = self._app
        await _drained(app)
        while app.screen_stack and (self._went_to_dialog or self._has_dialog):
            screens, focused = app.screen_stack, app.focused
            # A key rises from the focus to its screen, whose answer goes to one beneath.
            for pump in [*(focused.ancestors_with_self if focused else ()), *screens[::-1], app]:
                await _drained(pump)
            top = screens[-1]
            is_opening = isinstance(top, ModalScreen) and (
                not top.is_mounted or (not top.focused and top.query(Input))
            )
            if (app.screen_stack, app.focused) == (screens, focused) and not is_opening:
                return
            await asyncio.sleep(_GLANCE_S)


async def _drained(pump: MessagePump) -> None:
    done = asyncio.Event()
    if pump.call_later(done.set):
        await done.wait()
