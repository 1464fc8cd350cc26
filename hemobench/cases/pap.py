"""Pairs of estimated and catheter pulmonary pressure."""

import unicodedata

import numpy as np

from hemobench.acquisition.formats.columns import Columns
from hemobench.analysis.pap import PapResult, PapSettings, analyse_pap
from hemobench.analysis.pressure import PressureResult, analyse_pressure
from hemobench.cases.table import Warn, measure_cases
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.sites import PULMONARY
from hemobench.core.species import Species
from hemobench.measuring import ReadOptions

# Each estimated pressure, and its name in the analysis of a catheter.
_PRESSURES = {"pasp_mmhg": "systolic_mmhg", "pamp_mmhg": "mean_mmhg"}
# Far above any blood pressure, so that only a slip or another unit is refused.
_HIGHEST_MMHG = 1000


def subjects_of(table: Columns) -> list[str]:
    """Spelt alike where they differ only in case, spaces or a last full stop."""
    subjects = table["subject"]
    for name, line in zip(subjects.cells, subjects.lines, strict=True):
        if not name.strip():
            raise InputError(f"{table.path}, row {line}: the subject has no name. Fill it in.")
    return [
        " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        for name in subjects.cells
    ]


def pairs_of(
    table: Columns, reading: ReadOptions, species: str, formula: str, warn: Warn
) -> dict[str, tuple[Floats, Floats]]:
    return _typed(table) or _measured(table, reading, species, formula, warn)


def _typed(table: Columns) -> dict[str, tuple[Floats, Floats]]:
    """The pairs of a table that holds its own estimates."""
    return {
        name: (_pressures(table, name), _pressures(table, f"catheter_{name}"))
        for name in _PRESSURES
        if name in table and (f"catheter_{name}" in table or not _has_catheter(table))
    }


def _measured(
    table: Columns, reading: ReadOptions, species: str, formula: str, warn: Warn
) -> dict[str, tuple[Floats, Floats]]:
    """The pairs of a table of recordings. Catheter values that are typed in take precedence."""
    if "file" not in table:
        raise InputError(
            f"{table.path} needs a column 'file', or 'pasp_mmhg' with 'catheter_pasp_mmhg', or "
            f"'pamp_mmhg' with 'catheter_pamp_mmhg'. It has: {', '.join(table.names)}."
        )
    settings = PapSettings(formula=formula)

    def estimate(recording: Recording, profile: Species) -> PapResult:
        return analyse_pap(recording, profile, settings=settings, series=False)

    estimates = measure_cases(table, reading, species, estimate, warn)
    catheters = (
        [] if _has_catheter(table) else measure_cases(table, reading, species, _catheter, warn)
    )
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


def _catheter(recording: Recording, species: Species) -> PressureResult:
    channels = recording.channels_with("pressure", PULMONARY)
    if not channels:
        raise InputError("It has no pulmonary catheter. Add a column 'catheter_pasp_mmhg'.")
    return analyse_pressure(channels[0], species)


def _has_catheter(table: Columns) -> bool:
    return any(f"catheter_{name}" in table for name in _PRESSURES)


def _pressures(table: Columns, name: str) -> Floats:
    column = table[name]
    values = column.numbers
    for value, line in zip(values, column.lines, strict=True):
        if value <= 0 or value > _HIGHEST_MMHG:
            raise InputError(f"{table.path}, row {line}: {name} cannot be {value:g}. Correct it.")
    return values
