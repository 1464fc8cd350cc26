"""`hemobench biometry predict`."""

import csv
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hemobench.cli.biometry._tables import Output, Source, values_of
from hemobench.cli.options import grouped
from hemobench.cli.plots import save_plot
from hemobench.cli.printing import print_json, print_line, print_table, print_warning
from hemobench.core.output import new_file, spreadsheet_text

if TYPE_CHECKING:
    from hemobench.acquisition.formats.columns import Column, Columns
    from hemobench.analysis.biometry import Prediction


@grouped
def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="Saved by `biometry fit`.")],
    source: Source,
    output: Output,
    csv: Annotated[Path | None, typer.Option(help="Write the table with its estimates.")] = None,
) -> None:
    """Estimate each row of a table, with a warning where training never saw its like."""
    from hemobench.analysis.biometry import BiometryModel

    output.check(csv, source.table, model)
    loaded, table = BiometryModel.load(model), source.read()
    predictions = loaded.predict(
        {term.name: values_of(table[term.name], not term.bins) for term in loaded.terms},
        units={term.name: table[term.name].unit for term in loaded.terms},
    )
    lines = table.columns[0].lines
    heading = f"estimated {loaded.target}" + (f" ({loaded.unit})" if loaded.unit else "")
    if csv:
        with new_file(csv, force=output.force) as partial:
            _write_estimates(partial, table, heading, predictions)
    if output.plot:
        from hemobench.analysis.biometry.figure import draw_biometry_predictions

        save_plot(
            draw_biometry_predictions(loaded, lines, predictions), output.plot, force=output.force
        )

    rows = list(zip(lines, predictions, strict=True))
    warnings = list(table.warnings)
    if doubtful := sum(bool(prediction.warnings) for prediction in predictions):
        warnings.append(
            f"{doubtful} of {len(rows)} rows have a missing value or one unseen in training."
        )
    if output.json:
        print_json(
            {"file": str(source.table), "model": str(model)}
            | loaded.model_dump(include={"method", "target", "unit", "mean_absolute_error"})
            | {"predictions": [{"row": n} | asdict(p) for n, p in rows], "warnings": warnings}
        )
        return
    print_table(
        ["Row", heading, "Warnings"], [(n, p.estimate, " ".join(p.warnings)) for n, p in rows]
    )
    if loaded.mean_absolute_error is not None:
        print_line(
            f"Cross-validated mean absolute error: {loaded.mean_absolute_error:.4g} {loaded.unit}"
        )
    for warning in warnings:
        print_warning(warning)


def _write_estimates(
    path: Path, table: "Columns", heading: str, predictions: list["Prediction"]
) -> None:
    columns = [_cells_to_write(column) for column in table.columns]
    headings = [*(column.heading for column in table.columns), heading, "warnings"]
    # Without the byte-order mark, Excel garbles names that are not ASCII.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(map(spreadsheet_text, headings))
        for *cells, prediction in zip(*columns, predictions, strict=True):
            writer.writerow([*cells, prediction.estimate, " ".join(prediction.warnings)])


def _cells_to_write(column: "Column") -> list[str]:
    """Numbers get a decimal point. Plain digits stay as they are, since 007 may be a name."""
    if not column.is_numeric:
        return [spreadsheet_text(cell) for cell in column.cells]
    return [
        "" if math.isnan(number) else cell if cell.isdigit() else f"{number:.15g}"
        for cell, number in zip(column.cells, column.numbers, strict=True)
    ]
