"""Options that several commands share, and a way to take them as groups."""

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import MISSING, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.models import ParameterInfo

from hemobench.analysis.inputs import Options
from hemobench.cli.help import PlainCommand
from hemobench.core.flags import Option, group_from, options_of

_BY_NAME = inspect.Parameter.KEYWORD_ONLY

Json = Annotated[bool, typer.Option("--json", help="Print only JSON, one object a line.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing files.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the simulation.")]
Speed = Annotated[
    str | None, typer.Option(metavar="N|max", help="Run a simulated rig this many times faster.")
]
FramesPerS = Annotated[
    int, typer.Option(min=2, max=60, help="Frames a second. Fewer suit a slow link.")
]
GraphicsMode = Annotated[
    Literal["auto", "kitty", "sixel", "text"],
    typer.Option("--graphics", help="How to draw: in pixels or in text. auto asks the terminal."),
]
RunningRecording = Annotated[
    Path | None,
    typer.Argument(metavar="[F.h5]", help="Its recording, if several benches are running."),
]
MinFreeMb = Annotated[
    int, typer.Option(min=0, help="Stop in order before the disk has less than this left.")
]
SubjectDetails = Annotated[
    list[str] | None,
    typer.Option("--subject", metavar="KEY=VALUE", help="A detail of the subject. Repeatable."),
]
RigName = Annotated[str, typer.Argument(metavar="RIG", help="A shipped rig's name, or a file.")]
SpeciesName = Annotated[str | None, typer.Option(help=options_of(Options)["species"].flag.help)]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Any readable files.")]


def parameter_for(option: Option) -> inspect.Parameter:
    """An option that was declared without Typer, as Typer takes it."""
    flag = option.flag
    names = [f"--{option.name.replace('_', '-')}"] if flag.is_switch else []
    described = typer.Option(
        *names, help=flag.help, metavar=flag.metavar, rich_help_panel=flag.panel
    )
    annotation = Annotated[option.type, described]  # type: ignore[name-defined]
    default = inspect.Parameter.empty if option.default is MISSING else option.default
    return inspect.Parameter(option.name, _BY_NAME, default=default, annotation=annotation)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take a dataclass of options, whose fields become its flags."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)
    }
    flat: list[inspect.Parameter] = []
    for name, parameter in parameters.items():
        flat += _parameters_of(groups[name]) if name in groups else [parameter]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        built = {name: group_from(group, values) for name, group in groups.items()}
        command(**{name: built.get(name, values.get(name)) for name in parameters})

    return _taking(flat, run)


def built_command(
    name: str, help: str, parameters: Sequence[inspect.Parameter], run: Callable[..., None]
) -> Any:
    """A kind's command, whose flags are known only when it is asked for."""
    app = typer.Typer(add_completion=False)
    app.command(name, cls=PlainCommand, help=help)(_taking(parameters, run))
    built: Any = typer.main.get_command(app)
    built.measures_each_channel = True
    return built


def _parameters_of(group: type) -> Iterator[inspect.Parameter]:
    """A field that is already described for Typer, as an argument must be, is taken as it is."""
    declared = inspect.signature(group).parameters
    for name, option in options_of(group).items():
        notes = getattr(declared[name].annotation, "__metadata__", ())
        is_described = any(isinstance(note, ParameterInfo) for note in notes)
        yield declared[name] if is_described else parameter_for(option)


def _taking(
    parameters: Sequence[inspect.Parameter], run: Callable[..., None]
) -> Callable[..., None]:
    by_name = [parameter.replace(kind=_BY_NAME) for parameter in parameters]
    run.__signature__ = inspect.Signature(by_name)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
