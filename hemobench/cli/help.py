"""How `--help` shows what a command takes. Typer's own way names Python's types, as `<bool>`."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from hemobench.cli.repeats import repeated_channels

_WORDS = {"float": "NUMBER", "int": "N", "str": "TEXT"}


class PlainCommand(TyperCommand):
    measures_each_channel = False
    """Whether a channel's flag may be repeated. Its value is then a `Several`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        rest = super().parse_args(ctx, list(args))
        ctx.params |= repeated_channels(self, ctx, list(args), allowed=self.measures_each_channel)
        return rest

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self, ctx)
        super().format_help(ctx, formatter)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Each argument as it is declared. Typer would make "{FILE...}..." of "FILE..."."""
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        return ["[OPTIONS]", *map(_argument_name, arguments)]


class PlainGroup(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self, ctx)
        super().format_help(ctx, formatter)


def _name_values(command: Any, ctx: Any) -> None:
    for parameter in command.get_params(ctx):
        if parameter.param_type_name == "argument":
            parameter.metavar = _argument_name(parameter)
        # Older versions of Typer lack this method, and write plain words themselves.
        if hasattr(parameter, "display_type_rich"):
            word = _word_for(parameter, parameter.display_type_rich(ctx) or "")
            parameter.display_type_rich = lambda ctx, word=word: word


def _argument_name(argument: Any) -> str:
    name: str = argument.metavar or argument.name.upper()
    return name if argument.required or name.startswith("[") else f"[{name}]"


def _word_for(parameter: Any, shown: str) -> str:
    """Nothing for a switch, which takes no value, or an argument, whose name says what it is."""
    if parameter.param_type_name == "argument" or parameter.is_flag:
        return ""
    if not shown.startswith("<"):
        return shown
    name = shown.strip("<>").removesuffix(" range").removeprefix("list[").removesuffix("]")
    is_choice = "|" in name
    return name if is_choice else _WORDS.get(name, name.upper())
