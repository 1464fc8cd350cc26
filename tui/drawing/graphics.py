"""Real pixels for an app: choosing how to draw, and when to paint.

This file, `answers.py` and the app's hooks hold all that pictures need of Textual's private parts.
"""

import asyncio
import os
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from textual._compositor import CompositorUpdate, LayoutUpdate
from textual.app import App
from textual.driver import Driver
from textual.geometry import Region

from hemobench.tui.drawing import answers
from hemobench.tui.drawing.answers import Answers, Listener, Mode
from hemobench.tui.drawing.canvas import Drawn
from hemobench.tui.drawing.colours import Pixels, palette
from hemobench.tui.drawing.kitty import Kitty
from hemobench.tui.drawing.painter import CLEAR, PICTURED, Cell, Encoder, Painter
from hemobench.tui.drawing.sixel import Sixel

# That of the terminal which sixel was made for, and which Windows Terminal imitates.
_USUAL_CELL = Cell(10, 20)
# A network takes megabytes without blocking. This is a few frames of a sweep.
_MOST_UNCONFIRMED = 100_000
_RECEIPT_PATIENCE_S, _PARTING_PATIENCE_S = 10.0, 1.0
# One frame is up to three writes, and Textual blocks at thirty.
_MOST_QUEUED = 6
_RETRY_S = 0.03
# tmux drops pictures while a pane is out of sight, and does not say when it is back.
_RESEND_S, _RESEND_PARTS = 1.0, 5


class Graphics:
    """`cell` is None while the screen is drawn in characters."""

    def __init__(self, app: App[Any], mode: Mode) -> None:
        self.cell: Cell | None = None
        self.painter: Painter | None = None
        self.remark = ""
        self._app, self._mode = app, mode
        self._encoder: Encoder | None = None
        self._answers = Answers()
        self._first_cell: Cell | None = None
        self._unconfirmed: deque[tuple[float, int]] = deque()
        self._asked_at: float | None = None
        self._gives_receipts = self._is_requested = self._has_set_mouse = False
        self._resent = 0

    @property
    def to_pixel_middle(self) -> float:
        """From where Textual puts the mouse. It counts from 1 as xterm does, and kitty from 0."""
        return 1.5 if isinstance(self._encoder, Kitty) else 0.5

    @property
    def may_synchronise(self) -> bool:
        """Within a synchronised update, kitty shows a snapshot of the screen from its start.

        Each tile takes all pictures off their placeholders until kitty next draws. So an update
        that closely follows a frame would get a snapshot without any.
        """
        return not isinstance(self._encoder, Kitty)

    @property
    def has_pixel_mouse(self) -> bool:
        return self._has_set_mouse or getattr(self._app._driver, "_mouse_pixels", False)

    @property
    def is_behind(self) -> bool:
        """The terminal has yet to show earlier frames. One more would only make it later."""
        waiting = [*self._unconfirmed]
        if waiting and time.monotonic() - waiting[0][0] > _RECEIPT_PATIENCE_S:
            self._unconfirmed.clear()
        writer = getattr(self._app._driver, "_writer_thread", None)
        is_queued = writer is not None and writer._queue.qsize() > _MOST_QUEUED
        return is_queued or sum(size for _, size in waiting) > _MOST_UNCONFIRMED

    def driver(self, usual: type[Driver]) -> type[Driver]:
        """Textual's driver, which also begins and ends the pictures."""
        graphics = self
        module = next(
            sys.modules[each.__module__]
            for each in usual.__mro__
            if each.__module__.startswith("textual.")
        )
        reader = getattr(module, "win32", module)

        class WithPictures(usual):  # type: ignore[valid-type, misc]
            def start_application_mode(self) -> None:
                if hasattr(reader, "XTermParser"):
                    listener = graphics.listener()
                    reader.XTermParser = lambda debug: listener  # type: ignore[union-attr]
                super().start_application_mode()
                graphics._begin()

            def stop_application_mode(self) -> None:
                graphics._end()
                super().stop_application_mode()

        return WithPictures

    def listener(self) -> Listener:
        loop = asyncio.get_running_loop()

        def heard(answer: str) -> None:
            if answer == answers.RECEIPT:
                self._gives_receipts = True
                with suppress(IndexError):
                    self._unconfirmed.popleft()
                return
            self._answers.take(answer)
            if answer.endswith(("c", "S")):
                self._asked_at = None
                with suppress(RuntimeError):
                    loop.call_soon_threadsafe(self._app.call_later, self._choose)

        return Listener(heard, lambda: self.cell if self._has_set_mouse else None)

    def resized(self) -> None:
        """A terminal moves, cuts or drops its pictures then, each in its own way."""
        if self._encoder:
            if self._mode == "auto" and not answers.cell_by_system():
                self._ask(answers.QUESTIONS)
            self._start_again()

    def doubt(self) -> None:
        if self.painter:
            self.painter.doubt()
            self.request()

    def request(self) -> None:
        """Paints soon, and once for any number of requests."""
        if not self._is_requested:
            self._is_requested = True
            asyncio.get_running_loop().call_soon(self._paint)

    def with_pictures(self, update: Any) -> Any:
        if self.cell and isinstance(update, CompositorUpdate) and not isinstance(update, _Update):
            return _Update(self, update)
        return update

    def written(self, update: CompositorUpdate | None, console: Console) -> str:
        text, cleared = update.render_segments(console) if update else "", ""
        if not (self._encoder and self.cell):
            return text.replace(PICTURED, " ")
        is_whole = isinstance(update, LayoutUpdate)
        size = update.region.size if isinstance(update, LayoutUpdate) else None
        if is_whole and size and (self.painter is None or self.painter.size != size):
            cleared = self._encoder.remove() + CLEAR
            self.painter = Painter(self._encoder, self.cell, size)
        if self.painter is None:
            return text.replace(PICTURED, " ")
        text = cleared + self.painter.around_pictures(text) + self.painter.paint(self._pictures())
        if text and self._gives_receipts:
            self._unconfirmed.append((time.monotonic(), len(text)))
            text += answers.ASK_RECEIPT
        return text

    def _begin(self) -> None:
        self._first_cell = answers.cell_by_system()
        if self._mode == "sixel" and answers.is_in_tmux():
            self.remark = "tmux cannot keep sixel pictures in place, so this is drawn in text."
        elif self._mode in ("kitty", "sixel"):
            self._use(self._mode)
        elif self._mode == "auto" and not self._app.no_color and not self._app.is_headless:
            if not answers.is_in_tmux():
                self._ask(answers.ASK_RECEIPT + answers.QUESTIONS)
            elif answers.has_placeholders(answers.terminal_behind_tmux()):
                self._use("kitty")

    def _ask(self, questions: str) -> None:
        self._asked_at = time.monotonic()
        self._write(questions)

    def _choose(self) -> None:
        said = self._answers
        if self._mode != "auto":
            return
        if self._encoder:
            if self._measured_cell() not in (None, self.cell):
                self._start_again()
        elif answers.has_placeholders(said.name):
            self._use("kitty")
        # tmux says that it has sixel whatever the terminal behind it, and keeps few pictures.
        elif said.has_sixel and self._measured_cell() and not said.name.startswith("tmux"):
            if said.colours is None:
                # Some terminals without sixel would scroll at this question.
                said.colours = len(palette())
                self._ask(answers.ASK_COLOURS + "\x1b[c")
            elif said.colours >= len(palette()):
                self._use("sixel")

    def _use(self, mode: str) -> None:
        is_in_tmux, pane = answers.is_in_tmux(), os.environ.get("TMUX_PANE", "")[1:]
        owner = int(pane) if pane.isdecimal() else os.getpid()
        self._encoder = Kitty(owner, through_tmux=is_in_tmux) if mode == "kitty" else Sixel()
        if self._answers.has_pixel_mouse and not self.has_pixel_mouse:
            self._has_set_mouse = True
            self._write("\x1b[?1016h")
        if is_in_tmux:
            asyncio.get_running_loop().call_soon(self._resend)
        self._start_again()

    def _measured_cell(self) -> Cell | None:
        """The system's size may include a margin, so the terminal's own word comes first."""
        said, by_system, size = self._answers, answers.cell_by_system(), self._app.size
        if by_system and (by_system != self._first_cell or not said.cell):
            return by_system
        if not said.cell and said.area and size.area:
            return Cell(max(1, said.area[0] // size.width), max(1, said.area[1] // size.height))
        return said.cell

    def _start_again(self) -> None:
        self.cell, self.painter = self._measured_cell() or _USUAL_CELL, None
        for screen in self._app.screen_stack:
            screen.refresh()

    def _resend(self) -> None:
        if self.painter:
            self._resent = (self._resent + 1) % _RESEND_PARTS
            columns = -(-self.painter.size.width // _RESEND_PARTS)
            self.painter.doubt(self._resent * columns, (self._resent + 1) * columns)
            self.request()
        if self._encoder:
            asyncio.get_running_loop().call_later(_RESEND_S / _RESEND_PARTS, self._resend)

    def _paint(self) -> None:
        if self.painter and self._app.is_behind:  # type: ignore[attr-defined]
            asyncio.get_running_loop().call_later(_RETRY_S, self._paint)
            return
        self._is_requested = False
        if self.painter and self._app.screen_stack:
            self._app._display(self._app.screen, _Update(self, None))  # type: ignore[arg-type]

    def _pictures(self) -> Iterator[tuple[Region, Pixels]]:
        for screen in [*self._app._background_screens, self._app.screen]:
            for widget, (region, _) in reversed(screen._compositor.visible_widgets.items()):
                if isinstance(widget, Drawn) and (pixels := widget.pixels()) is not None:
                    yield region, pixels

    def _end(self) -> None:
        encoder, self._encoder, self.painter, self._mode = self._encoder, None, None, "text"
        if encoder:
            self._write(encoder.remove() + CLEAR + "\x1b[?1016l")
        # An answer that came later would be typed into the user's shell.
        until = (self._asked_at or time.monotonic()) + _PARTING_PATIENCE_S
        while (self._unconfirmed or self._asked_at) and time.monotonic() < until:
            time.sleep(0.01)

    def _write(self, text: str) -> None:
        if driver := self._app._driver:
            driver.write(text)
            driver.flush()


@dataclass
class _Update(CompositorUpdate):
    graphics: Graphics
    update: CompositorUpdate | None

    def render_segments(self, console: Console) -> str:
        return self.graphics.written(self.update, console)
