"""`hemobench calibrate dual-beam`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hemobench.analysis.dual_beam.kind import DualBeam
from hemobench.cases.table import read_cases
from hemobench.cli.options import Force, Json, SpeciesName, grouped
from hemobench.cli.printing import print_json, print_line, print_table, print_warning
from hemobench.measuring import ReadOptions


@grouped
def command(
    runs: Annotated[
        Path,
        typer.Argument(
            help="A row for each steady run: true_speed_m_s, and file or speed_m_s and tilt_deg."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The JSON file to write.")],
    beams: DualBeam,
    reading: ReadOptions,
    fit: Annotated[
        Literal["tilt", "lag", "both"],
        typer.Option(help="The quadratic in tilt, the red cells' lag, or both."),
    ] = "tilt",
    lag_onset_m_s: Annotated[float, typer.Option(help="The speed where the lag begins.")] = 0.8,
    species: SpeciesName = None,
    json: Json = False,
    force: Force = False,
) -> None:
    """Fit the dual-beam corrections for tilt and for red-cell lag from flow-phantom runs."""
    import numpy as np

    from hemobench.analysis.dual_beam import calibrate_dual_beam
    from hemobench.cases.dual_beam import speeds_of

    table = read_cases(runs, out, reading, print_warning, force=force)
    truth_m_s = table["true_speed_m_s"].numbers
    speed_m_s, tilt_deg, settings = speeds_of(table, reading, species, beams, print_warning)
    fitted = calibrate_dual_beam(
        speed_m_s, tilt_deg, truth_m_s, fit=fit, lag_onset_m_s=lag_onset_m_s, settings=settings
    )
    fitted.save(out, force=force)
    if fitted.error_after_percent >= fitted.error_before_percent:
        print_warning("On runs that were left out, this correction does no better than none.")
    if json:
        print_json(fitted.model_dump(mode="json"))
        return
    rows = np.column_stack([truth_m_s, tilt_deg, speed_m_s, fitted.correct(speed_m_s, tilt_deg)])
    print_table(["True (m/s)", "Tilt (degrees)", "Measured", "Corrected"], rows.tolist())
    print_line(
        f"RMS error: {fitted.error_before_percent:.2f} % before, and "
        f"{fitted.error_after_percent:.2f} % on runs left out of the fit. Saved to {out}."
    )
