"""Every kind of analysis: ours, and those that other packages add by an entry point."""

import re
import sys
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any

from hemobench.analysis.kind import Kind, Task
from hemobench.core.errors import InputError, suggest

if TYPE_CHECKING:
    from hemobench.analysis.result import Result

ENTRY_POINT_GROUP = "hemobench.analyses"
# Each is a folder with a `kind.py`. Lists, panels and tables have them in this order.
_BUILT_IN = (
    "ecg",
    "pressure",
    "pap",
    "fhr",
    "timing",
    "doppler",
    "level",
    "dual_beam",
    "cerebral",
    "placental",
    "time_frequency",
    "poles",
    "fractal",
)


@cache
def kinds() -> dict[str, Kind[Any]]:
    """By name. One that cannot be loaded is left out with a warning, and stops no experiment."""
    ours = (import_module(f"hemobench.analysis.{folder}.kind").KIND for folder in _BUILT_IN)
    found = {kind.name: kind for kind in ours}
    for point in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.name):
        try:
            found[point.name] = _loaded(point, taken=point.name in found)
        except Exception as error:
            print(
                f"Warning: the analysis '{point.name}' ({point.value}) is left out: {error}. "
                "Install its package again, or ask its authors.",
                file=sys.stderr,
            )
    return found


def find_kind(name: str) -> Kind[Any]:
    if name not in kinds():
        raise InputError(f"There is no analysis '{name}'. {suggest(name, kinds())}")
    return kinds()[name]


def _loaded(point: EntryPoint, *, taken: bool) -> Kind[Any]:
    if taken:
        raise ValueError("another has that name")
    kind = point.load()
    if not (isinstance(kind, Kind) and kind.name == point.name):
        raise ValueError("its entry point must name a Kind of that name")
    if not re.fullmatch(r"[a-z][a-z0-9-]*", kind.name):
        raise ValueError("a name has only small letters, digits and hyphens")
    kind.check()
    return replace(kind, analyse=partial(_contained, kind), is_added=True)


def _contained(kind: Kind[Any], task: Task[Any]) -> "Result[Any, Any]":
    """A fault in another package's code must not take our own readings and guards with it."""
    try:
        result = kind.analyse(task)
        if not isinstance(result.summary, kind.summary_type):
            raise TypeError("its result's summary is not of the declared class")
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The analysis '{kind.name}' failed with {type(error).__name__}: {error}. "
            "It comes from another package, so tell its authors."
        ) from error
    return result
