"""`hemobench calibrate pap`."""

import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hemobench.cli.calibrate._cases import measure_cases, read_cases
from hemobench.cli.options import Force, Json, grouped
from hemobench.cli.printing import print_json, print_line, print_table, print_warning
from hemobench.core.errors import InputError
from hemobench.measuring import ReadOptions

if TYPE_CHECKING:
    from hemobench.acquisition.formats.columns import Columns
    from hemobench.analysis.pap import PapResult
    from hemobench.analysis.pressure import PressureResult
    from hemobench.core.arrays import Floats
    from hemobench.core.recording import Recording
    from hemobench.core.species import Species

# Each estimated pressure, and its name in the analysis of a catheter.
_PRESSURES = {"pasp_mmhg": "systolic_mmhg", "pamp_mmhg": "mean_mmhg"}


@grouped
def command(
    pairs: Annotated[
        Path,
        typer.Argument(
            help="A row for each measurement: subject, and either file or pasp_mmhg with "
            "catheter_pasp_mmhg (or pamp_mmhg with catheter_pamp_mmhg)."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The JSON file to write.")],
    species: Annotated[str, typer.Option(help="The species of the subjects.")],
    reading: ReadOptions,
    formula: Annotated[str, typer.Option(help="The formula behind the estimates.")] = "wang",
    json: Json = False,
    force: Force = False,
) -> None:
    """Fit your own line from estimated to catheter pulmonary pressure."""
    from hemobench.analysis.pap import calibrate_pap
    from hemobench.core.species import load_species

    profile = load_species(species)
    table = read_cases(pairs, out, reading, force=force)
    subjects = table["subject"]
    for name, line in zip(subjects.cells, subjects.lines, strict=True):
        if not name.strip():
            raise InputError(f"{pairs}, row {line}: the subject has no name. Fill it in.")
    columns = _typed(table) or _measured(table, reading, species, formula)
    names = [
        " ".join(unicodedata.normalize("NFKC", n).casefold().split()).rstrip(".")
        for n in subjects.cells
    ]
    fitted = calibrate_pap(
        names,
        species=profile.name,
        formula=formula,
        **columns,
    )
    fitted.save(out, force=force)
    lines = {name: fit for name, fit in {"PASP": fitted.pasp, "PAMP": fitted.pamp}.items() if fit}
    for name, fit in lines.items():
        if fit.pairs < len(table):
            print_warning(f"{len(table) - fit.pairs} row(s) lack a {name} pair and were left out.")
        if fit.error_mmhg >= min(fit.uncalibrated_error_mmhg, fit.constant_error_mmhg):
            print_warning(f"For {name}, this line does no better than the formula or a constant.")
    if json:
        print_json(fitted.model_dump(mode="json"))
        return
    print_table(
        ["", "Subjects", "Pairs", "Slope", "Intercept", "Error", "Formula alone", "Constant"],
        [
            [
                name,
                fit.subjects,
                fit.pairs,
                fit.slope,
                fit.intercept_mmhg,
                fit.error_mmhg,
                fit.uncalibrated_error_mmhg,
                fit.constant_error_mmhg,
            ]
            for name, fit in lines.items()
        ],
    )
    print_line(f"Subjects: {', '.join(dict.fromkeys(names))}.")
    print_line("Errors are RMS, in mmHg, on each subject in turn when it is left out of the fit.")
    print_line(f"Use it with: hemobench analyse pap FILE --calibration {out}")


def _typed(table: "Columns") -> "dict[str, tuple[Floats, Floats]]":
    """The pairs of a table that holds its own estimates."""
    return {
        name: (_pressures(table, name), _pressures(table, f"catheter_{name}"))
        for name in _PRESSURES
        if name in table and (f"catheter_{name}" in table or not _has_catheter(table))
    }


def _measured(
    table: "Columns", reading: ReadOptions, species: str, formula: str
) -> "dict[str, tuple[Floats, Floats]]":
    """The pairs of a table of recordings. Catheter values that are typed in take precedence."""
    import numpy as np

    from hemobench.analysis.pap import PapSettings, analyse_pap

    if "file" not in table:
        raise InputError(
            f"{table.path} needs a column 'file', or 'pasp_mmhg' with 'catheter_pasp_mmhg', or "
            f"'pamp_mmhg' with 'catheter_pamp_mmhg'. It has: {', '.join(table.names)}."
        )
    settings = PapSettings(formula=formula)

    def estimate(recording: "Recording", profile: "Species") -> "PapResult":
        return analyse_pap(recording, profile, settings=settings, series=False)

    estimates = measure_cases(table, reading, species, estimate)
    catheters = [] if _has_catheter(table) else measure_cases(table, reading, species, _catheter)
    columns = {}
    for name, measured in _PRESSURES.items():
        ours = np.array([getattr(result.summary, name) for result in estimates], float)
        true = np.array([getattr(result.summary, measured) for result in catheters], float)
        if f"catheter_{name}" in table:
            true = _pressures(table, f"catheter_{name}")
        if len(true) and np.isfinite(ours).any():
            columns[name] = ours, true
    if not columns:
        raise InputError(
            f"No file gave an estimate. The first said: {' '.join(estimates[0].warnings)}"
        )
    return columns


def _catheter(recording: "Recording", species: "Species") -> "PressureResult":
    from hemobench.analysis.pressure import analyse_pressure

    channels = recording.channels_with("pressure", "pulmonary")
    if not channels:
        raise InputError("It has no pulmonary catheter. Add a column 'catheter_pasp_mmhg'.")
    return analyse_pressure(channels[0], species)


def _has_catheter(table: "Columns") -> bool:
    return any(f"catheter_{name}" in table for name in _PRESSURES)


def _pressures(table: "Columns", name: str) -> "Floats":
    column = table[name]
    values = column.numbers
    for value, line in zip(values, column.lines, strict=True):
        if value <= 0 or value > 1000:
            raise InputError(f"{table.path}, row {line}: {name} cannot be {value:g}. Correct it.")
    return values
