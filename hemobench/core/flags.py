"""Options as plain dataclasses, from which flags, `Analysis` and a batch's cache key follow.

They need no library, so that `--help` stays quick.
"""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

GroupT = TypeVar("GroupT")


@dataclass(frozen=True)
class Flag:
    """Describes a field as an option: `width_s: Annotated[float, Flag("Of the window.")] = 1`."""

    help: str = ""
    metavar: str | None = None
    panel: str | None = None
    """Its heading in `--help`."""
    is_switch: bool = False
    """A true or false that has no `--no-` form."""
    goes_with_one_file: bool = False


@dataclass(frozen=True)
class Option:
    name: str
    type: Any
    default: Any
    flag: Flag

    @property
    def types(self) -> tuple[Any, ...]:
        """Those that its value may have, such as `(float, NoneType)`."""
        return tuple(get_origin(member) or member for member in (self.type, *get_args(self.type)))


def options_of(group: type) -> dict[str, Option]:
    hints, options = get_type_hints(group, include_extras=True), {}
    for item in fields(group):
        hint = hints[item.name]
        declared, *notes = get_args(hint) if get_origin(hint) is Annotated else (hint,)
        flag = next((note for note in notes if isinstance(note, Flag)), Flag())
        default = item.default if item.default_factory is MISSING else item.default_factory()
        options[item.name] = Option(item.name, declared, default, flag)
    return options


def group_from(group: type[GroupT], values: Mapping[str, Any]) -> GroupT:
    """From those of the values that are its fields."""
    return group(**{name: values[name] for name in options_of(group) if name in values})
