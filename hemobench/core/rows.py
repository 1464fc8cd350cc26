"""The options that say which spans of a recording become rows. They need no library."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from hemobench.core.errors import InputError
from hemobench.core.flags import Flag


def _flag(help: str, metavar: str) -> Flag:
    return Flag(help, metavar, "Rows")


@dataclass(frozen=True, kw_only=True)
class RowChoice:
    """Which spans become rows, as the flags of the same names say.

    With none of them, the rows are the stages and the selections. `row` takes those of the given
    names, `around` makes a row at each note or comment that holds one of the texts, and `every`
    one each so many seconds. A `window` such as "-10:0" is in seconds from each of those times.
    """

    row: Annotated[
        list[str] | None,
        _flag("The stage or selection of this name; '*' is each. Repeatable.", "NAME"),
    ] = None
    around: Annotated[
        list[str] | None, _flag("A row at each note or comment with this text. Repeatable.", "TEXT")
    ] = None
    every: Annotated[float | None, _flag("A row each so many seconds.", "S")] = None
    window: Annotated[
        list[str] | None,
        _flag("Seconds from each, as -10:0. Default: up to the next. Repeatable.", "FROM:TO"),
    ] = None

    def __post_init__(self) -> None:
        for name in ("row", "around", "window"):
            given: Sequence[str] = getattr(self, name) or ()
            texts = list(dict.fromkeys([given] if isinstance(given, str) else given))
            if not all(text.strip() for text in texts):
                raise InputError(f"--{name} is empty. Give it a value, or leave it out.")
            object.__setattr__(self, name, texts or None)
        if self.every is not None and not 0 < self.every < math.inf:
            raise InputError("--every must be a number of seconds above 0.")
        if self.windows_s and not (self.around or self.every):
            raise InputError("--window goes with --around or --every. Give one of them.")

    @property
    def is_given(self) -> bool:
        return bool(self.row or self.around or self.every)

    @property
    def windows_s(self) -> list[tuple[float, float]]:
        return [_window_s(text) for text in self.window or ()]


def _window_s(text: str) -> tuple[float, float]:
    try:
        first_s, last_s = map(float, text.split(":"))
    except ValueError:
        first_s = last_s = math.nan
    if not -math.inf < first_s < last_s < math.inf:
        raise InputError(
            f"--window takes seconds from the earlier to the later, as in -10:0 or 5:15, "
            f"not '{text}'."
        )
    return first_s, last_s
