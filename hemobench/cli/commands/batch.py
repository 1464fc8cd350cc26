"""`hemobench batch KIND FOLDER...`, which takes the same flags as `analyse KIND`."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from hemobench.analysis.kind import Kind
from hemobench.cli.analyse import KindCommands, chosen_rows, row_options
from hemobench.cli.commands._batch import BatchOptions
from hemobench.cli.options import built_command, parameter_for
from hemobench.cli.repeats import for_each_channel
from hemobench.core.flags import Option, group_from
from hemobench.measuring import all_options

Paths = Annotated[list[Path], typer.Argument(metavar="FOLDER...", help="Folders, or single files.")]


def _flags(kinds: Sequence[Kind[Any]]) -> dict[tuple[str, str], Option]:
    """Kinds share a flag, unless they mean different things by it: then it takes their names."""
    every = {(kind.name, n): option for kind in kinds for n, option in all_options(kind).items()}
    unlike = {
        name
        for (_, name), option in every.items()
        if any(other.name == name and other != option for other in every.values())
    }
    return {
        (kind, name): replace(option, name=f"{kind.replace('-', '_')}_{name}")
        if name in unlike
        else option
        for (kind, name), option in every.items()
    }


def _build(name: str) -> Any:
    from hemobench.analysis.catalogue import find_kind

    kinds = [find_kind(each) for each in dict.fromkeys(name.split(","))]
    flags = _flags(kinds)

    def run(paths: list[Path], **values: Any) -> None:
        from hemobench.batch import Analysis

        analyses = [
            Analysis(kind.name, **own)
            for kind in kinds
            for own in for_each_channel(
                kind, {n: values[flags[kind.name, n].name] for n in all_options(kind)}
            )
        ]
        group_from(BatchOptions, values).run(paths, analyses, chosen_rows(kinds, values))

    parameters = [
        inspect.Parameter("paths", inspect.Parameter.KEYWORD_ONLY, annotation=Paths),
        *inspect.signature(BatchOptions).parameters.values(),
        *map(parameter_for, row_options(kinds).values()),
        *map(parameter_for, {option.name: option for option in flags.values()}.values()),
    ]
    return built_command(name, " ".join(kind.description for kind in kinds), parameters, run)


class _Kinds(KindCommands):
    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        return _build(cmd_name)


command = typer.Typer(
    cls=_Kinds,
    no_args_is_help=True,
    subcommand_metavar="KIND[,KIND...] FOLDER... --out TABLE.csv",
    help="Analyse folders of recordings into one table. Name several kinds as in ecg,pressure.",
)
