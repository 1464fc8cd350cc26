"""Another package's analysis: checked as it is loaded, and kept from harming our own."""

import math
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hemobench.analysis.kind import Kind, Task
from hemobench.core.errors import InputError
from hemobench.core.flags import options_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hemobench.analysis.result import Result

ENTRY_POINT_GROUP = "hemobench.analyses"
# `analyse` and `batch` give every kind these. A test keeps the list whole.
COMMON_OPTIONS = frozenset(
    """
    files rate_hz time_column time_unit decimal encoding axes tick_m_s tick_s edits derive start
    end json csv wide plot series force paths out match subjects subjects_decimal subjects_encoding
    per_file stages result against by stage workers scheduler serial cache redo help
    sheet variable subjects_sheet
    """.split()  # noqa: SIM905
)


def load_added(point: EntryPoint, *, taken: bool) -> Kind[Any]:
    """Raises whatever its import does, or `ValueError` for a faulty declaration."""
    if taken:
        raise ValueError("another has that name")
    kind = point.load()
    if not (isinstance(kind, Kind) and kind.name == point.name):
        raise ValueError("its entry point must name a Kind of that name")
    if not re.fullmatch(r"[a-z][a-z0-9-]*", kind.name):
        raise ValueError("a name has only small letters, digits and hyphens")
    kind.check()
    if clashes := COMMON_OPTIONS & set(options_of(kind.options)):
        raise ValueError(f"its option '{min(clashes)}' has the name of one of hemobench's own")
    figure = partial(_draw, kind) if kind.figure else None
    return replace(kind, analyse=partial(_analyse, kind), figure=figure, is_added=True)


def code_of(kind: Kind[Any]) -> tuple[str, list[Path]]:
    """Its package's version and source files, which a result that is kept depends on."""
    point = next(iter(entry_points(group=ENTRY_POINT_GROUP, name=kind.name)))
    package = sys.modules[point.module.partition(".")[0]]
    files = [file for at in getattr(package, "__path__", ()) for file in Path(at).rglob("*.py")]
    return point.dist.version if point.dist else "", sorted(files) or [Path(package.__file__ or "")]


def _analyse(kind: Kind[Any], task: Task[Any]) -> "Result[Any, Any]":
    from hemobench.core.probe import Probe
    from hemobench.core.units import in_mmhg

    if kind.reads.role == "pressure" and task.signal.unit != "mmHg":
        task = replace(task, source=in_mmhg(task.signal))
    with _contained(kind):
        result = kind.analyse(task)
        if not isinstance(result.summary, kind.summary_type):
            raise TypeError("its result's summary is not of the declared class")
        if isinstance(result.warnings, str):
            raise TypeError("its warnings must be a tuple of sentences")
        numbers = {key: _plain(getattr(result.summary, key)) for key in kind.number_keys}
        source = task.source
        place = (
            {"site": source.site} if isinstance(source, Probe) else {"channel": task.signal.name}
        )
        return replace(
            result,
            summary=replace(result.summary, **numbers),
            parameters={**place, **result.parameters},
        )


def _plain(number: Any) -> float | None:
    """A protocol's values go into the dose ledger, which takes no NaN and no NumPy type."""
    if number is None or not math.isfinite(number):
        return None
    return int(number) if isinstance(number, Integral) else float(number)


def _draw(kind: Kind[Any], result: Any, task: Task[Any]) -> "Figure":
    from matplotlib.figure import Figure

    with _contained(kind):
        figure = kind.figure(result, task) if kind.figure else None
        if not isinstance(figure, Figure):
            raise TypeError("its figure function must return a Matplotlib figure")
        return figure


@contextmanager
def _contained(kind: Kind[Any]) -> Iterator[None]:
    """A fault in its code must not take our own readings and guards with it."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        place = f" ({Path(last.filename).name}, line {last.lineno})"
        raise InputError(
            f"'{kind.name}' failed with {type(error).__name__}: {error}"
            f"{'' if last.filename == __file__ else place}. That analysis is another package's."
        ) from error
