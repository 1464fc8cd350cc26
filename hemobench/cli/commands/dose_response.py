"""`hemobench dose-response`."""

import csv
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hemobench.cli.biometry._tables import Output, Source, option
from hemobench.cli.options import grouped
from hemobench.cli.plots import save_plot
from hemobench.cli.printing import format_value, print_json, print_table, print_warning
from hemobench.core.errors import InputError
from hemobench.core.output import new_file, spreadsheet_text
from hemobench.core.quantity import quantities_of

if TYPE_CHECKING:
    from hemobench.acquisition.formats.columns import Column, Columns
    from hemobench.analysis.dose_response import DoseResponseResult

_SHOWN = ("ec50", "ec50_ci", "hill", "bottom", "top", "direction")
_HEADINGS_OF_ANIMALS = ("subject", "animal", "id", "rat", "mouse", "subjectid", "animalid")
# With those of the report's own tables, where one file holds every drug and every response.
_HEADINGS_OF_SERIES = (
    *("group", "subjectgroup", "drug", "lastbolusdrug"),
    *("unit", "doseunit", "lastbolusunit", "response"),
)


@dataclass(frozen=True)
class _Design:
    dose: Annotated[str, option("The column of doses.", "COLUMN")]
    response: Annotated[str, option("The column of responses.", "COLUMN")]
    by: Annotated[str | None, option("Fit each of its values apart.", "COLUMN")] = None
    subject_column: Annotated[
        str | None, option("Fit each animal, and give their mean for a group.", "COLUMN")
    ] = None


@dataclass(frozen=True)
class _Held:
    baseline: Annotated[float | None, option("Hold the response at no dose.", "NUMBER")] = None
    plateau: Annotated[float | None, option("Hold the response at full effect.", "NUMBER")] = None
    hill: Annotated[float | None, option("Hold the slope.", "NUMBER")] = None


@grouped
def command(
    source: Source,
    design: _Design,
    held: _Held,
    output: Output,
    csv: Annotated[Path | None, option("Write a row for each fit here.", "FILE")] = None,
) -> None:
    """Fit a Hill curve to a table of doses and responses, and give the EC50."""
    from hemobench.analysis.dose_response import fit_dose_response

    output.check(csv, source.table)
    table = source.read()
    dose, response = table[design.dose], table[design.response]
    if dose is response:
        raise InputError(f"--dose and --response both name '{dose.name}'. Give two columns.")
    doses, responses = dose.numbers, response.numbers
    groups = _labels(table[design.by]) if design.by else [""] * len(table)
    subjects = _labels(table[design.subject_column]) if design.subject_column else None
    fits = {}
    for group in dict.fromkeys(groups):
        rows = [row for row, each in enumerate(groups) if each == group]
        own = subjects and [subjects[row] for row in rows]
        fit = fit_dose_response(doses[rows], responses[rows], subjects=own, **asdict(held))
        notes = [*table.warnings, *_pooling_notes(table, rows, design)]
        fits[group] = replace(fit, warnings=(*notes, *fit.warnings))
    if csv:
        _write(csv, fits, force=output.force)
    if output.plot:
        from hemobench.analysis.dose_response.figure import draw_dose_response

        figure = draw_dose_response(fits, _axis(dose), _axis(response))
        save_plot(figure, output.plot, force=output.force)
    if output.json:
        units = {"dose_unit": dose.unit or None, "response_unit": response.unit or None}
        for group, fit in fits.items():
            print_json({"file": str(source.table), "group": group or None} | units | fit.to_dict())
    else:
        _print(fits, f"{source.table}: {_axis(response)} against {_axis(dose)}")


def _labels(column: "Column") -> list[str]:
    spellings: dict[str, str] = {}
    for cell, line in zip(column.cells, column.lines, strict=True):
        if not cell:
            raise InputError(f"Column '{column.name}' is empty in row {line}. Fill in every row.")
        if (first := spellings.setdefault(cell.casefold(), cell)) != cell:
            raise InputError(
                f"Column '{column.name}' has both '{first}' and, in row {line}, '{cell}'. "
                "Spell them alike, or more differently."
            )
    return list(column.cells)


def _pooling_notes(table: "Columns", rows: list[int], design: _Design) -> list[str]:
    """Of columns that show one curve to hold several animals, groups, drugs or units."""
    from hemobench.acquisition.formats.columns import is_heading

    notes = []
    for column in table.columns:
        count = len({column.cells[row] for row in rows} - {""})
        if not 1 < count < len(rows):
            continue
        if is_heading(column.name, _HEADINGS_OF_ANIMALS) and not design.subject_column:
            notes.append(
                f"The points of {count} animals count as independent here, so the interval may be "
                f"too narrow. Give --subject-column {column.name}."
            )
        elif is_heading(column.name, _HEADINGS_OF_SERIES) and column is not table[design.response]:
            notes.append(
                f"This fit mixes {count} values of '{column.name}'. Give --by {column.name}, or "
                "a table with only one of them."
            )
    return notes


def _axis(column: "Column") -> str:
    return f"{column.name} ({column.unit})" if column.unit else column.name


def _write(path: Path, fits: dict[str, "DoseResponseResult"], *, force: bool) -> None:
    from hemobench.analysis.dose_response.result import rows_of

    rows = [{"group": group} | row for group, fit in fits.items() for row in rows_of(fit)]
    with (
        new_file(path, force=force) as partial,
        partial.open("w", newline="", encoding="utf-8-sig") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(rows[0])
        for row in rows:
            writer.writerow(spreadsheet_text(v) if isinstance(v, str) else v for v in row.values())


def _print(fits: dict[str, "DoseResponseResult"], title: str) -> None:
    from hemobench.analysis.dose_response import DoseResponseSummary

    named = []
    for group, fit in fits.items():
        named += [(f"{group} {name}".strip(), own) for name, own in fit.subjects.items()]
        named.append((f"{group} mean".strip() if fit.subjects else group, fit))
    labels = [quantities_of(DoseResponseSummary)[key].label for key in _SHOWN]
    rows = [[name, _basis(fit), *(_cell(fit, key) for key in _SHOWN)] for name, fit in named]
    if len(named) == 1:
        fit, (name, basis, *cells) = named[0][1], rows[0]
        errors = [getattr(fit.summary, f"{key}_se", None) or "" for key in _SHOWN]
        title = ", ".join(filter(None, [title, name, basis]))
        print_table(
            ["Measure", "Value", "SE"], list(zip(labels, cells, errors, strict=True)), title
        )
    else:
        print_table(["", "From", *labels], rows, title)
    for name, fit in named:
        for warning in fit.warnings:
            print_warning(f"{name}: {warning}" if name else warning)


def _basis(fit: "DoseResponseResult") -> str:
    count = fit.summary.n
    return f"{count} {'animal' if fit.subjects else 'point'}{'' if count == 1 else 's'}"


def _cell(fit: "DoseResponseResult", key: str) -> str:
    value = getattr(fit.summary, key)
    return " to ".join(map(format_value, value if isinstance(value, tuple) else [value]))
