"""Flags that are given twice. Typer keeps the last, which would drop a channel in silence."""

from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, Any

from hemobench.cli.printing import print_warning

if TYPE_CHECKING:
    from hemobench.analysis.kind import Kind

_CHOOSING_METAVARS = ("CH", "I,Q", "F,R", "COLUMN")
_CHOOSING_NAMES = ("channel", "channels", "site", "second_site")


class Several(tuple[str, ...]):
    """The different values of a channel's flag, in place of its one value."""

    last: str


def repeated_channels(command: Any, ctx: Any, args: list[str], *, allowed: bool) -> dict[str, Any]:
    """The values of each channel's flag that has several, or else a warning that they do not."""
    single = {
        each.name: each
        for each in command.params
        if each.param_type_name == "option" and not (each.is_flag or each.multiple)
    }
    gathering = copy(command)
    gathering.params = [copy(each) for each in command.params]
    for each in gathering.params:
        each.multiple = each.multiple or each.name in single
    given = gathering.make_parser(ctx).parse_args(args)[0]
    values = {name: _different(given.get(name) or []) for name in single}
    repeated = {name: own for name, own in values.items() if len(own) > 1}
    channels = {
        name: own
        for name, own in repeated.items()
        if single[name].metavar in _CHOOSING_METAVARS or name in _CHOOSING_NAMES
    }
    # The last unit or angle would be applied to every channel, whichever it was typed beside.
    if allowed and channels == repeated:
        return channels
    for name, own in repeated.items() if channels else ():
        _warn(name, own, "here")
    return {}


def _different(values: list[str]) -> Several:
    several = Several(dict.fromkeys(values))
    several.last = values[-1] if values else ""
    return several


def for_each_channel(kind: "Kind[Any]", values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A kind's options once for each channel that it is to measure."""
    several = {name: own for name, own in values.items() if isinstance(own, Several)}
    measured = next((name for name in several if name in kind.source_options), None)
    last = {**values, **{name: own.last for name, own in several.items()}}
    for name, own in several.items():
        if name != measured:
            _warn(name, own, f"for '{kind.name}'")
    return [last] if measured is None else [last | {measured: one} for one in several[measured]]


def _warn(name: str, values: Several, where: str) -> None:
    """Scripts rely on a later flag overriding an earlier one, so that is not refused."""
    print_warning(
        f"--{name.replace('_', '-')} is given as {' and as '.join(map(repr, values))}, but takes "
        f"one value {where}. Only '{values.last}' is used."
    )
