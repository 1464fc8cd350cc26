"""The first screen: a rig to run, or a recording to look through."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Vertical
from textual.screen import Screen
from textual.widgets import Footer, Input, OptionList, Static
from textual.widgets.option_list import Option

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.session.cards import Card
from hemobench.acquisition.session.link import RecorderGoneError
from hemobench.acquisition.session.recent import recent_recordings
from hemobench.acquisition.session.running import running_benches
from hemobench.analysis.recognition import recognised
from hemobench.core.errors import DeviceError, InputError
from hemobench.core.settings import read_toml, shipped
from hemobench.tui.app import Shell
from hemobench.tui.dialogs import Field, literal
from hemobench.tui.drawing.answers import Mode

_NAME_COLUMNS = 18


@dataclass(frozen=True)
class Picked:
    name: str
    is_rig: bool
    running: Card | None = None


class Picker(Screen[None]):
    """Ends the application with what was `Picked`, or with None."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("q,escape", "leave", "Quit"),
        Binding("tab", "app.focus_next", "Type a path", priority=True),
    ]

    def __init__(self, problem: str = "", *, with_rigs: bool = True) -> None:
        super().__init__()
        self._problem, self._with_rigs = problem, with_rigs
        self._picks: list[Picked | None] = []

    def compose(self) -> ComposeResult:
        options = []
        for heading, entries in self._sections().items():
            if entries:
                options.append(Option(Text(heading, "italic"), disabled=True))
                options += [Option(label) for label, _ in entries]
                self._picks += [None, *(pick for _, pick in entries)]
        with Vertical(id="choices") as box:
            box.border_title, box.border_subtitle = "hemobench", "↑↓ choose · Enter open"
            if self._problem:
                yield Static(literal(self._problem), id="problem")
            if options:
                yield OptionList(*options)
            what = "a rig or a recording" if self._with_rigs else "a recording"
            yield Field(placeholder=f"The path of {what}", compact=True)
        yield Footer(show_command_palette=False)

    def on_mount(self) -> None:
        for options in self.query(OptionList):
            options.highlighted = 1

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.app.exit(self._picks[event.option_index])

    def on_input_submitted(self, event: Input.Submitted) -> None:
        # A path that is dragged into a terminal arrives in quotes.
        if name := event.value.strip().strip("'\""):
            is_rig = name.casefold() in shipped("rigs") or name.casefold().endswith(".toml")
            with suppress(RuntimeError):
                name = str(Path(name).expanduser())
            self.app.exit(Picked(name, is_rig and self._with_rigs))

    def action_leave(self) -> None:
        self.app.exit()

    def _sections(self) -> dict[str, list[tuple[Text, Picked]]]:
        recent = [_recording(path) for path in recent_recordings()]
        if not self._with_rigs:
            return {"Recent recordings": recent}
        own = {path.name: path for path in sorted(Path.cwd().glob("*.toml"))}
        simulated = {n: path for n, path in shipped("rigs").items() if n.startswith("sim-")}
        templates = {n: path for n, path in shipped("rigs").items() if n not in simulated}
        running = [
            (_label(Path(bench.name).name, bench.doing), Picked(bench.name, False, bench.card))
            for bench in running_benches()
        ]
        return {
            "Running now": running,
            "Rigs in this folder": _rigs(own),
            "Simulated rigs": _rigs(simulated),
            "Recent recordings": recent,
            "Rigs for real devices (copy one with `hemobench init`)": _rigs(templates),
        }


def _rigs(paths: dict[str, Path]) -> list[tuple[Text, Picked]]:
    entries = []
    for name, path in paths.items():
        with suppress(InputError):
            tables = read_toml(path)[1]
            if "devices" in tables:
                entries.append(
                    (_label(name, str(tables.get("description", ""))), Picked(name, True))
                )
    return entries


def _recording(path: Path) -> tuple[Text, Picked]:
    details = f"not sealed  {path.parent}"
    with suppress(OSError):
        status = path.stat()
        when = f"{datetime.fromtimestamp(status.st_mtime):%Y-%m-%d %H:%M}"
        details = f"{when}  {status.st_size / 1e6:.1f} MB  {path.parent}"
    return _label(path.name, details), Picked(str(path), False)


def _label(name: str, details: str) -> Text:
    return literal(f"  {name:<{_NAME_COLUMNS}} ", "bold") + literal(details, "not bold")


def pick(
    run_rig: Callable[[str], None] | None = None,
    attach: Callable[[Card], None] | None = None,
    graphics: Mode = "auto",
) -> None:
    """Opens what the user picks. If it cannot be opened, says why and asks again."""
    problem = ""
    while picked := Shell(Picker(problem, with_rigs=run_rig is not None), "text").show():
        try:
            if picked.running and attach:
                attach(picked.running)
            elif picked.is_rig and run_rig:
                run_rig(picked.name)
            else:
                from hemobench.tui.replay.run import run_replay

                with open_recording(picked.name, edits=False) as recording:
                    run_replay(recognised(recording), graphics=graphics)
        except (InputError, DeviceError, RecorderGoneError) as error:
            problem = str(error)
        else:
            return
