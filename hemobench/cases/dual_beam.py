"""The speeds and tilts of a flow phantom's runs."""

import numpy as np

from hemobench.acquisition.formats.columns import Columns
from hemobench.analysis.dual_beam import DualBeamResult
from hemobench.analysis.dual_beam.kind import DualBeam
from hemobench.cases.table import Warn, measure_cases
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.measuring import ReadOptions

# A phantom's flow is steady, so a beam that loses it for longer is badly placed.
_LEAST_FLOW_FRACTION = 0.8
_SETTINGS = ("theta0_deg", "method", "trace", "compensation")


def speeds_of(
    table: Columns, reading: ReadOptions, species: str | None, beams: DualBeam, warn: Warn
) -> tuple[Floats, Floats, dict[str, float | str]]:
    """Each run's speed in m/s and tilt in degrees, and the settings of their measurement."""
    if "file" not in table or "speed_m_s" in table:
        return table["speed_m_s"].numbers, table["tilt_deg"].numbers, {}
    results = measure_cases(table, reading, species, beams.analyse, warn)
    return *_measured(table, results), _settings(results)


def _measured(table: Columns, results: list[DualBeamResult]) -> tuple[Floats, Floats]:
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


def _settings(results: list[DualBeamResult]) -> dict[str, float | str]:
    each = [{k: v for k, v in result.parameters.items() if k in _SETTINGS} for result in results]
    if any(settings != each[0] for settings in each):
        raise InputError("The runs were recorded with different theta0. Calibrate one probe.")
    return each[0] if each else {}
