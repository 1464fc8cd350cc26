"""What the user chose about a report's tables."""

from collections.abc import Sequence
from dataclasses import dataclass

from hemobench.core.errors import InputError
from hemobench.core.quantity import MMHG, Unit
from hemobench.report.tables import pressure_unit_named


@dataclass(frozen=True)
class Layout:
    """The fields are the arguments of `write_report`. `unit` is that of pressures."""

    unit: Unit = MMHG
    by: str | None = None
    error: str = "SD"
    columns: tuple[str, ...] = ()
    baseline: str | None = None


def layout_of(
    show_unit: str, *, by: str | None, error: str, columns: Sequence[str], baseline: str | None
) -> Layout:
    if error.upper() not in ("SD", "SEM"):
        raise InputError(f"A mean is followed by its SD or its SEM, not by '{error}'.")
    listed = columns if isinstance(columns, str) else ",".join(columns)
    names = tuple(filter(None, map(str.strip, listed.split(","))))
    return Layout(pressure_unit_named(show_unit), by, error.upper(), names, baseline)
