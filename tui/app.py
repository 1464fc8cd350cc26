"""The application around each screen."""

import gc
import os
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from rich.console import RenderableType
from textual.app import App, SystemCommand
from textual.binding import Binding, BindingType
from textual.screen import Screen
from textual.theme import Theme

from hemobench.core.errors import InputError, explained
from hemobench.tui.dialogs import Palette
from hemobench.tui.drawing.answers import Mode
from hemobench.tui.drawing.graphics import Graphics
from hemobench.tui.terminal import Terminal, started_once
from hemobench.tui.typeahead import Typeahead

# Colours that the 256-colour table has too.
_THEME = Theme(
    name="hemobench",
    primary="#5fafd7",
    accent="#ffd700",
    warning="#ffd700",
    error="#d70000",
    success="#5fd7af",
    foreground="#eeeeee",
    background="#000000",
    surface="#1c1c1c",
    panel="#303030",
    variables={"block-cursor-foreground": "#000000", "footer-background": "#1c1c1c"},
)


def key(keys: str, action: str, name: str, help: str, *, show: bool = False) -> Binding:
    """With priority, a key acts before the next is read, so fast typing lands in its prompt."""
    return Binding(keys, action, name, show=show, tooltip=help, priority=True)


def require_terminal(instead: str) -> None:
    if not (sys.stdin.isatty() and sys.stdout.isatty() and sys.stderr.isatty()):
        raise InputError(f"This command needs a terminal. {instead}")


class Shell(App[Any]):
    """Shows one main screen, and offers that screen's keys in the command palette."""

    CSS_PATH = Path(__file__).with_name("style.tcss")
    TITLE = "hemobench"
    BINDINGS: ClassVar[list[BindingType]] = [
        key("ctrl+c", "quit", "Quit", "Quit"),
        # Here it works under any dialog too.
        key("x,X,f8", "stop_infusion", "Stop infusion", "Stop all infusion"),
    ]

    def __init__(self, main: Screen[Any], graphics: Mode = "auto") -> None:
        plain = "NO_COLOR" in os.environ
        super().__init__(ansi_color=plain)
        self.HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (120, "-wide")]
        self.VERTICAL_BREAKPOINTS = [(0, "-short"), (34, "-tall")]
        self.main = main
        self.terminal = Terminal()
        self.graphics = Graphics(self, graphics)
        self.typeahead = Typeahead(self)
        queued = self.typeahead.driver(self.driver_class)
        self.driver_class = started_once(self.graphics.driver(queued))
        self.animation_level = "none"
        self.register_theme(_THEME)
        self.theme = "ansi-dark" if plain else _THEME.name

    def get_default_screen(self) -> Screen[Any]:
        return self.main

    @property
    def is_behind(self) -> bool:
        return self.terminal.is_behind or self.graphics.is_behind

    def _display(self, screen: Screen[Any], renderable: RenderableType | None) -> None:
        super()._display(screen, self.graphics.with_pictures(renderable))

    def _begin_update(self) -> None:
        if self.graphics.may_synchronise:
            super()._begin_update()

    def _end_update(self) -> None:
        if self.graphics.may_synchronise:
            super()._end_update()

    def on_resize(self) -> None:
        self.graphics.resized()

    def on_app_focus(self) -> None:
        # A window that was covered, or a pane that was out of sight, may have lost its pictures.
        self.graphics.doubt()

    def show(self) -> Any:
        # A full collection over all that has been imported would stop every thread for a while.
        gc.freeze()
        try:
            with self.terminal.watched():
                return self.run()
        finally:
            gc.unfreeze()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        if action == "stop_infusion":
            return hasattr(self.main, "action_stop_infusion") and self.main.check_action(action, ())
        return True

    async def run_action(self, *arguments: Any, **keywords: Any) -> bool:
        """Not even a bug behind one key may end a recording."""
        try:
            return await super().run_action(*arguments, **keywords)
        except Exception as error:
            if not hasattr(self.main, "info"):
                raise
            self.main.info.warn(explained(error))
            return True

    async def action_stop_infusion(self) -> None:
        await self.run_action("stop_infusion", self.main)

    def action_command_palette(self) -> None:
        if not Palette.is_open(self):
            self.push_screen(Palette(id="--command-palette"))

    async def action_quit(self) -> None:
        await self.run_action("leave", self.main)

    def get_system_commands(self, screen: Screen[Any]) -> Iterable[SystemCommand]:
        for keys in getattr(self.main, "KEYS", {}).values():
            for binding in keys:
                if self.main.check_action(binding.action.partition("(")[0], ()):
                    pressed = self.get_key_display(binding.with_key(binding.key.split(",")[0]))
                    run = partial(self.run_action, binding.action, self.main)
                    yield SystemCommand(binding.description, f"{pressed}  {binding.tooltip}", run)
