"""`hemobench calibrate poles`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hemobench.analysis.inputs import DopplerChannels
from hemobench.analysis.poles.kind import Framing
from hemobench.cli.calibrate._cases import measure_cases, read_cases
from hemobench.cli.options import Force, Json, SpeciesName, grouped
from hemobench.cli.printing import print_json, print_line, print_table, print_warning
from hemobench.core.errors import InputError
from hemobench.measuring import ReadOptions

if TYPE_CHECKING:
    from hemobench.analysis.poles import PoleDiscriminant, PolesResult
    from hemobench.core.recording import Recording
    from hemobench.core.species import Species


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
    import numpy as np

    from hemobench.analysis.poles import analyse_poles, calibrate_poles, choose_features

    def measure(recording: "Recording", profile: "Species") -> "PolesResult":
        return analyse_poles(
            channels.chosen_probe(recording),
            profile,
            frame_s=framing.frame_s,
            resample_hz=framing.resample_hz,
        )

    names = choose_features(features.split(","))
    table = read_cases(cases, out, reading, force=force)
    labels = table[label]
    rate_hz, frame_s = framing.resample_hz, framing.frame_s
    if "file" in table and not all(name in table for name in names):
        results = measure_cases(table, reading, species, measure)
        values = np.array([[getattr(r.summary, name) for r in results] for name in names], float)
        rate_hz = _shared(results, "rate_hz", "sample rate", "--resample-hz")
        frame_s = _shared(results, "frame_s", "frame", "--frame-s")
    else:
        values = np.array([table[name].numbers for name in names])
    whole = np.isfinite(values).all(axis=0) & np.array([bool(cell) for cell in labels.cells], bool)
    if not whole.all():
        rows = ", ".join(map(str, np.array(labels.lines)[~whole]))
        print_warning(f"Left out for want of a label or a feature: row(s) {rows}.")
    fitted = calibrate_poles(
        dict(zip(names, values[:, whole], strict=True)),
        [cell for cell, keep in zip(labels.cells, whole, strict=True) if keep],
        positive,
        rate_hz=rate_hz,
        frame_s=frame_s,
    )
    fitted.save(out, force=force)
    if json:
        print_json(fitted.model_dump(mode="json"))
    else:
        _print(fitted, out)


def _shared(results: list["PolesResult"], key: str, what: str, flag: str) -> float | None:
    values = [float(result.parameters[key]) for result in results]
    if values and max(values) > 1.01 * min(values):
        raise InputError(
            f"The files' {what} runs from {min(values):g} to {max(values):g}, and poles move with "
            f"it. Give one for all with {flag}."
        )
    return values[0] if values else None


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
