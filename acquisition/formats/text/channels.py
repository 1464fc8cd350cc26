"""Columns of numbers placed on the timeline as channels."""

from collections.abc import Iterable

from hemobench.acquisition.formats.blocks import Piece
from hemobench.acquisition.formats.text.rows import RowColumn, Rows
from hemobench.acquisition.formats.text.times import Timing
from hemobench.core.errors import InputError
from hemobench.core.signal import LazySamples

# A few cells of text among numbers are slips. More than this, and the column is misunderstood.
_SLIP_SHARE = 0.01
_FEW_SLIPS = 3
_STRAY_SHARE = 0.1
_FEWEST_TO_SHOW_A_RATE = 4


def column_pieces(
    rows: Rows,
    index: int,
    name: str,
    unit: str,
    timing: Timing,
    warnings: list[str],
    cause: str = "new block",
) -> list[Piece]:
    """A column that has a number in every nth row only is a channel at that lower rate."""
    column = rows.columns[index]
    if not column.number_count:
        return []
    stride = _stride(column, timing)
    missing = timing.row_count - column.number_count
    if column.text_count or (stride == 1 and missing > 0):
        report_missing(rows, column, name, missing, warnings)
    samples = column.samples
    pieces: list[Piece] = []
    for run in timing.runs:
        first = run.first + (column.first_number - run.first) % stride
        pieces.append(
            Piece(
                name,
                unit,
                timing.rate_hz / stride,
                run.start_s + (first - run.first) / timing.rate_hz,
                every(samples, range(first, run.stop, stride)),
                (run.cause or "rows missing from the file") if pieces else cause,
                run.follows,
            )
        )
    return pieces


def timing_warnings(rows: Rows, columns: Iterable[int], timing: Timing) -> list[str]:
    """What to say about the times of these columns."""
    warnings = []
    if timing.stray_s > _STRAY_SHARE / timing.rate_hz:
        warnings.append(
            f"Its time steps are uneven by up to {timing.stray_s:.3g} s. The rows were taken as "
            f"evenly spaced, at {timing.rate_hz:.7g} Hz. If that is wrong, give --rate-hz."
        )
    # Where each group of columns has its own times, a short group ends in empty rows.
    stop = max([timing.runs[-1].stop, *(rows.columns[k].last_number + 1 for k in columns)])
    if untimed := stop - timing.row_count:
        starts = (run.stop for run in timing.runs if run.stop < stop)
        followed = {run.first for run in timing.runs}
        row = 0 if timing.runs[0].first else next((r for r in starts if r not in followed), 0)
        warnings.append(
            f"Left out {untimed} row{'s' * (untimed > 1)} without a time, "
            f"from line {rows.line_of(row)}."
        )
    return warnings


def _stride(column: RowColumn, timing: Timing) -> int:
    stride = max(column.stride, 1)
    rows = range(timing.runs[0].first, timing.runs[-1].stop)
    is_regular = column.number_count >= max(_FEWEST_TO_SHOW_A_RATE, len(rows) // stride)
    return stride if is_regular else 1


def every(samples: LazySamples, rows: range) -> LazySamples:
    return LazySamples(
        len(rows), lambda first, stop: samples.read(rows[first], rows[stop - 1] + 1)[:: rows.step]
    )


def report_missing(
    rows: Rows, column: RowColumn, name: str, missing: int, warnings: list[str]
) -> None:
    example = ""
    if column.texts:
        row, text = column.texts[0]
        example = f", such as '{text[:40]}' in line {rows.line_of(row)}"
    if column.text_count > max(_FEW_SLIPS, _SLIP_SHARE * column.number_count):
        raise InputError(
            f"Column '{name}' has text among its numbers{example}. Correct or empty those cells."
        )
    if missing > 0:
        warnings.append(
            f"Column '{name}' has no number in {missing} row{'s' * (missing > 1)}{example}. "
            "Nothing is measured there."
        )
