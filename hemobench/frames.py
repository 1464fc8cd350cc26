"""Results and tables as DataFrames. pandas is imported only when one is asked for."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from typing import TYPE_CHECKING, Any

from hemobench.analysis.result import Result, flatten, plain
from hemobench.core.errors import HemobenchError, InputError

if TYPE_CHECKING:
    from pandas import DataFrame

_Row = dict[str, Any]


def to_dataframe(table: Any) -> "DataFrame":
    """Make a pandas DataFrame of a result or a table.

    Args:
        table: A result gives a row for each beat, rejected ones too, or its summary if its kind has
            no beats. A `summary` gives one row, and a list of summaries or beats a row for each.
            A `Study`, its `beats()`, the list of `measure_stages` and a dose-response fit give
            their rows.

    Returns:
        The rows, with the keys and units of `--json`. What could not be measured is NaN.

    Example:
        import hemobench as hb
        with hb.open_recording("rat7.h5") as recording:
            beats = hb.to_dataframe(hb.analyse_ecg(recording.channel("ecg")))
        print(beats[beats.accepted].r_s.diff().median())
    """
    try:
        import pandas
    except ImportError as error:
        raise HemobenchError("A DataFrame needs pandas. Run: pip install pandas") from error
    rows = list(_rows(table))
    if not rows:
        columns = _beat_columns(table)
        return pandas.DataFrame(columns=columns).astype({"accepted": bool} if columns else {})
    frame = pandas.DataFrame(rows)
    # pandas would keep a column of None alone as objects, on which arithmetic fails.
    empty = [name for name in frame if frame[name].isna().all()]
    return frame.astype(dict.fromkeys(empty, float))


def _rows(table: Any) -> Iterator[_Row]:
    from hemobench.analysis.dose_response.result import DoseResponseResult, rows_of
    from hemobench.batch import Study
    from hemobench.report import Stage

    if isinstance(table, DoseResponseResult):
        yield from rows_of(table)
    elif isinstance(table, Result):
        yield from _rows(table.beats if _beat_columns(table) or table.beats else table.summary)
    elif isinstance(table, Study):
        yield from table.rows
    elif isinstance(table, Stage):
        yield _stage_row(table)
    elif isinstance(table, Mapping) or (is_dataclass(table) and not isinstance(table, type)):
        yield flatten(plain(table))
    elif isinstance(table, Iterable) and not isinstance(table, str | bytes):
        for item in table:
            yield from _rows(item)
    else:
        raise InputError(
            f"A {type(table).__name__} is no table. Give a result, its summary, a study or stages."
        )


def _beat_columns(table: Any) -> list[str]:
    """Those that a result's beats would have, so that code can read them when none was found."""
    from hemobench.analysis.catalogue import kinds

    kind = kinds().get(table.analysis) if isinstance(table, Result) else None
    if kind is None or kind.beat is None:
        return []
    return list(dict.fromkeys(["accepted", "reason", *kind.landmarks, *kind.beat_quantities]))


def _stage_row(stage: Any) -> _Row:
    from hemobench.core.quantity import MMHG
    from hemobench.report.quantities import columns_by_table, row_of

    row: _Row = stage.to_dict()
    values = row_of(stage, MMHG)
    for columns in columns_by_table([stage], MMHG).values():
        for column in columns:
            row.setdefault(column.stored_key, values[column.key])
    return row | {"warnings": " | ".join(stage.warnings) or None}
