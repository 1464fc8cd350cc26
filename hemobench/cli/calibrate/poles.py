"""`hemobench calibrate poles`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hemobench.analysis.inputs import DopplerChannels
from hemobench.analysis.poles.kind import Framing
from hemobench.cases.table import read_cases
from hemobench.cli.options import Force, Json, SpeciesName, grouped
from hemobench.cli.printing import print_json, print_line, print_table, print_warning
from hemobench.measuring import ReadOptions

if TYPE_CHECKING:
    from hemobench.analysis.poles import PoleDiscriminant


@grouped
def command(
    cases: Annotated[
        Path, typer.Argument(help="A row for each subject: a label, and a file or its features.")
    ],
    out: Annotated[Path, typer.Option(help="The JSON file to write.")],
    positive: Annotated[str, typer.Option(help="The label that sensitivity is about.")],
    channels: DopplerChannels,
    reading: ReadOptions,
    framing: Framing,
    label: Annotated[str, typer.Option(help="The column of labels.")] = "group",
    features: Annotated[str, typer.Option(help="Of r_p, phi_p_rad, v_p, r_r, v_r.")] = "r_r,v_r",
    species: SpeciesName = None,
    json: Json = False,
    force: Force = False,
) -> None:
    """Fit a discriminant between two groups of your own cases, from their pole features."""
    from hemobench.analysis.poles import choose_features
    from hemobench.cases.poles import fit_cases

    names = choose_features(features.split(","))
    table = read_cases(cases, out, reading, print_warning, force=force)
    fitted = fit_cases(
        table, names, label, positive, channels, reading, framing, species, print_warning
    )
    fitted.save(out, force=force)
    if json:
        print_json(fitted.model_dump(mode="json"))
    else:
        _print(fitted, out)


def _print(fitted: "PoleDiscriminant", out: Path) -> None:
    rows = [
        (name, group, f"{part.right} of {part.cases}", part.fraction, part.interval)
        for name, group, part in (
            ("Sensitivity", fitted.positive, fitted.sensitivity),
            ("Specificity", fitted.negative, fitted.specificity),
        )
    ]
    headings = ["Measure", "Group", "Right", "Fraction", "95 % interval"]
    print_table(headings, rows, "Each case scored by a fit that left it out")
    terms = " ".join(f"{weight:+.4g} {name}" for name, weight in fitted.weights.items())
    print_line(f"Score = {fitted.offset:.4g} {terms}; above 0 is nearer '{fitted.positive}'.")
    print_line(f"Saved to {out}. It describes these cases, and is no diagnostic test.")
