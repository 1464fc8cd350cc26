"""`hemobench biometry fit`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from hemobench.cli.biometry._tables import Output, Source, names_in, option, values_of
from hemobench.cli.options import grouped
from hemobench.cli.plots import save_plot
from hemobench.cli.printing import print_json, print_line, print_table, print_warning
from hemobench.core.errors import InputError, suggest

if TYPE_CHECKING:
    from hemobench.acquisition.formats.columns import Columns
    from hemobench.analysis.biometry import Bins, BiometryFit, BiometryMethod


@dataclass(frozen=True)
class _Design:
    target: Annotated[str, option("The column to estimate.", "COLUMN")]
    predictors: Annotated[str | None, option("The columns to estimate it from.", "A,B")] = None
    categorical: Annotated[str, option("Predictors whose numbers are labels.", "A,B")] = ""
    bins: Annotated[
        list[str] | None, option("A predictor's bins. Repeatable.", "COLUMN=FROM:TO:STEP")
    ] = None
    preset: Annotated[str | None, option("'paper': the published bins, in mm.", "NAME")] = None
    subject_column: Annotated[
        str | None, option("Keeps a subject's rows in one fold.", "COLUMN")
    ] = None

    def predictor_names(self, table: "Columns") -> list[str]:
        from hemobench.analysis.biometry.bins import PAPER_BINS, paper_bins

        if self.preset not in (None, "paper"):
            raise InputError(f"Unknown preset '{self.preset}'. {suggest(self.preset, ['paper'])}")
        target = table[self.target].name
        if self.predictors is None:
            names = [n for n in table.names if self.preset and n != target and paper_bins(n)]
        else:
            names = names_in(table, self.predictors)
        if self.preset and not any(map(paper_bins, names)):
            raise InputError(f"The preset needs columns named {', '.join(PAPER_BINS)}, or some.")
        if not names:
            raise InputError(f"Give --predictors. The columns are: {', '.join(table.names)}.")
        return names

    def bins_of(self, table: "Columns", predictors: list[str]) -> dict[str, "Bins"]:
        from hemobench.analysis.biometry.bins import Bins, paper_bins
        from hemobench.core.settings import check

        bins = {}
        for name in predictors:
            if self.preset and (published := paper_bins(name)):
                if table[name].unit.casefold() not in ("", "mm"):
                    raise InputError(f"The preset is in mm, but '{name}' is in {table[name].unit}.")
                bins[name] = published
        for text in self.bins or []:
            name, _, edges = text.rpartition("=")
            if not name or edges.count(":") != 2:
                raise InputError(f"--bins takes COLUMN=FROM:TO:STEP, not '{text}'.")
            values = dict(zip(("start", "stop", "step"), edges.split(":"), strict=True))
            bins[table[name].name] = check(Bins, values, f"--bins {text}")
        return bins


@grouped
def command(
    source: Source,
    design: _Design,
    output: Output,
    out: Annotated[Path | None, option("Save the model here.", "F.json")] = None,
    method: Annotated[
        str, typer.Option(help="To save: smoothed, pseudo-inverse, dropped-column or linear.")
    ] = "smoothed",
    folds: Annotated[int, typer.Option(min=2, help="Folds of the cross-validation.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="Seed for dealing rows into folds.")] = 0,
) -> None:
    """Fit a model to your own cases, and show each method's cross-validated error."""
    from hemobench.analysis.biometry import fit_biometry

    output.check(out, source.table)
    table = source.read()
    predictors, categorical = design.predictor_names(table), names_in(table, design.categorical)
    target = table[design.target]
    values = {name: values_of(table[name], name in categorical or None) for name in predictors}
    values[target.name] = target.numbers
    subject = None if design.subject_column is None else table[design.subject_column]
    fitted = fit_biometry(
        ({subject.name: subject.cells} if subject else {}) | values,
        target.name,
        predictors,
        method=cast("BiometryMethod", method),
        bins=design.bins_of(table, predictors),
        categorical=categorical,
        units={name: table[name].unit for name in values},
        subject=subject.name if subject else None,
        folds=folds,
        seed=seed,
    )
    if out:
        fitted.model.save(out, force=output.force)
    if output.plot:
        from hemobench.analysis.biometry.figure import draw_biometry_fit

        save_plot(draw_biometry_fit(fitted), output.plot, force=output.force)

    model = fitted.model
    report = {
        "file": str(source.table),
        "model": out and str(out),
        **model.model_dump(include={"method", "target", "unit", "cases"}),
        "bins": {term.name: len(term.counts) for term in model.terms},
        "folds": fitted.folds,
        "seed": seed,
        "errors": {name: asdict(errors) for name, errors in fitted.errors.items()},
        "warnings": [*table.warnings, *fitted.warnings],
    }
    if output.json:
        print_json(report)
    else:
        _print_fit(fitted, report)


def _print_fit(fitted: "BiometryFit", report: dict[str, Any]) -> None:
    model = fitted.model
    print_table(
        ["Method", "Training mean error", "Cross-validated mean error", "Cross-validated RMS"],
        [
            (
                name,
                errors.training_mean_absolute_error,
                errors.mean_absolute_error,
                errors.rms_error,
            )
            for name, errors in fitted.errors.items()
        ],
        f"{model.target}{f' ({model.unit})' if model.unit else ''}: "
        f"{model.cases} cases, {fitted.folds} folds",
    )
    counts = ", ".join(f"{name} {count}" for name, count in report["bins"].items())
    print_line(f"{sum(report['bins'].values())} bins and categories: {counts}.")
    saved = report["model"]
    print_line(
        f"Saved the {model.method} model to {saved}." if saved else "Give --out to save a model."
    )
    for warning in report["warnings"]:
        print_warning(warning)
