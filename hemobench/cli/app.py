"""Assembles the command line from the modules that each hold one command."""

import pkgutil
from importlib import import_module
from typing import Annotated, Any

import typer

from hemobench.cli import analyse
from hemobench.cli.copies import minding_copies
from hemobench.cli.help import PlainCommand, PlainGroup
from hemobench.core.version import VERSION

# Each `--help` lists its commands in the order of use. One that is not named here comes last.
_PANELS = {
    "Start": ("demo", "init", "doctor", "calibrate"),
    "Record": ("bench", "attach", "stop", "record", "run"),
    "Measure": ("replay", "analyse", "report", "batch", "dose-response", "biometry"),
    "Files": ("info", "convert", "verify", "recover"),
    "Simulate": ("simulate", "twins"),
}
_CALIBRATIONS: dict[str, tuple[str, ...]] = {
    "A rig": ("pressure", "channel", "delay"),
    "An analysis": ("pap", "dual-beam", "poles"),
}


def _arranged(panels: dict[str, tuple[str, ...]]) -> type[PlainGroup]:
    panel_of = {name: panel for panel, names in panels.items() for name in names}

    class Arranged(PlainGroup):
        def list_commands(self, ctx: Any) -> list[str]:
            return list(dict.fromkeys([*panel_of, *self.commands]))

        def get_command(self, ctx: Any, cmd_name: str) -> Any:
            command: Any = super().get_command(ctx, cmd_name)
            if cmd_name in panel_of:
                command.rich_help_panel = panel_of[cmd_name]
            return command

    return Arranged


def _gather(package: str, group: typer.Typer) -> typer.Typer:
    """Each public module's `command`, a function or a group, takes the module's name."""
    for module in pkgutil.iter_modules(import_module(package).__path__):
        if not module.name.startswith("_"):
            command = import_module(f"{package}.{module.name}").command
            name = module.name.replace("_", "-")
            if isinstance(command, typer.Typer):
                group.add_typer(command, name=name)
            else:
                group.command(name, cls=PlainCommand)(minding_copies(command))
    return group


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hemobench {VERSION}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Record a cardiovascular lab bench and measure it beat by beat."""


app = typer.Typer(
    cls=_arranged(_PANELS),
    callback=_options,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_calibrate = typer.Typer(
    cls=_arranged(_CALIBRATIONS),
    no_args_is_help=True,
    help="Measure or fit a calibration, and save it.",
)
_biometry = typer.Typer(
    cls=PlainGroup,
    no_args_is_help=True,
    help="Fit and use a model of gestational age or fetal weight.",
)

_gather("hemobench.cli.commands", app)
app.add_typer(_gather("hemobench.cli.biometry", _biometry), name="biometry")
app.add_typer(analyse.command, name="analyse")
app.add_typer(analyse.command, name="analyze", hidden=True)
app.add_typer(_gather("hemobench.cli.calibrate", _calibrate), name="calibrate")
