"""`hemobench calibrate pap`."""

from pathlib import Path
from typing import Annotated

import typer

from hemobench.cases.table import read_cases
from hemobench.cli.options import Force, Json, grouped
from hemobench.cli.printing import print_json, print_line, print_table, print_warning
from hemobench.measuring import ReadOptions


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
    from hemobench.cases.pap import pairs_of, subjects_of
    from hemobench.core.species import load_species

    profile = load_species(species)
    table = read_cases(pairs, out, reading, print_warning, force=force)
    names = subjects_of(table)
    columns = pairs_of(table, reading, species, formula, print_warning)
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
