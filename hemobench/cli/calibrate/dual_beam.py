"""`hemobench calibrate dual-beam`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hemobench.analysis.dual_beam.kind import DualBeam
from hemobench.cli.calibrate._cases import measure_cases, read_cases
from hemobench.cli.options import Force, Json, SpeciesName, grouped
from hemobench.cli.printing import print_json, print_line, print_table, print_warning
from hemobench.core.errors import InputError
from hemobench.measuring import ReadOptions

if TYPE_CHECKING:
    from hemobench.acquisition.formats.columns import Columns
    from hemobench.analysis.dual_beam import DualBeamResult
    from hemobench.core.arrays import Floats

_LEAST_FLOW_FRACTION = 0.8
_SETTINGS = ("theta0_deg", "method", "trace", "compensation")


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

    table = read_cases(runs, out, reading, force=force)
    truth_m_s, settings = table["true_speed_m_s"].numbers, {}
    if "file" in table and "speed_m_s" not in table:
        results = measure_cases(table, reading, species, beams.analyse)
        speed_m_s, tilt_deg = _measured(table, results)
        settings = _settings(results)
    else:
        speed_m_s, tilt_deg = table["speed_m_s"].numbers, table["tilt_deg"].numbers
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


def _measured(table: "Columns", results: list["DualBeamResult"]) -> tuple["Floats", "Floats"]:
    import numpy as np

    for line, result in zip(table["file"].lines, results, strict=True):
        summary = result.summary
        if summary.speed_m_s is None or (summary.flow_fraction or 0) < _LEAST_FLOW_FRACTION:
            raise InputError(
                f"{table.path}, row {line}: both beams must hear steady flow. "
                + " ".join(result.warnings)
            )
    return (
        np.array([result.summary.speed_m_s for result in results], float),
        np.array([result.summary.tilt_deg for result in results], float),
    )


def _settings(results: list["DualBeamResult"]) -> dict[str, float | str]:
    each = [{k: v for k, v in result.parameters.items() if k in _SETTINGS} for result in results]
    if any(settings != each[0] for settings in each):
        raise InputError("The runs were recorded with different theta0. Calibrate one probe.")
    return each[0] if each else {}
