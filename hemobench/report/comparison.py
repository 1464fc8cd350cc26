"""The estimate set against the catheter, for one subject or for several."""

from collections.abc import Hashable, Sequence
from typing import Any

from hemobench.analysis.pap.formulas import FORMULAS
from hemobench.core.quantity import COUNT, RATIO, Unit
from hemobench.report.agreement import Agreement, measure_agreement
from hemobench.report.quantities import PRESSURES
from hemobench.report.stages import Stage
from hemobench.report.tables import Column, Table

OVERLAPPING = " A row that overlaps one of the protocol's, or an earlier one, is left out."

_LIMITS = {"bias": "Bias", "lower": "Lower limit", "upper": "Upper limit"}
_LIMITS_NOTE = (
    "Differences are estimate minus catheter. The limits of agreement are the bias ± 1.96 SD. "
    "CI: 95 % confidence interval."
)


def agreements_of(
    stages: Sequence[Stage], subjects: Sequence[Hashable], formula: str | None = None
) -> dict[str, Agreement]:
    """For PASP and PAMP, where there are enough pairs. A `formula` is taken uncalibrated."""
    sources: list[Any] = list(stages)
    if formula:
        sources = [s.estimate.summary.estimates[formula] if s.estimate else None for s in stages]
    found = {
        key: measure_agreement(
            [getattr(source, f"{key}_mmhg", None) for source in sources],
            [getattr(stage, f"catheter_{key}_mmhg") for stage in stages],
            subjects,
        )
        for key in PRESSURES
    }
    return {key: agreement for key, agreement in found.items() if agreement}


def agreement_table(agreements: dict[str, Agreement], unit: Unit, note: str) -> Table:
    columns = [
        Column("pressure", ""),
        Column("pairs", "Pairs", COUNT),
        Column("r", "r", RATIO),
        Column("r_within", "r within", RATIO),
        Column("sd", "SD", unit),
    ]
    for key, group in _LIMITS.items():
        columns += [Column(key, "Value", unit, group), Column(f"{key}_ci", "CI", unit, group)]
    rows = [{"pressure": key.upper()} | vars(found) for key, found in agreements.items()]
    return Table("Agreement", columns, rows, [f"{_LIMITS_NOTE} {note}"]).trimmed()


def agreement_csv(agreements: dict[str, Agreement], unit: Unit) -> Table:
    ends = [f"{key}_ci_{end}" for key in _LIMITS for end in ("low", "high")]
    columns = [
        Column("pressure", ""),
        *(Column(key, "", RATIO) for key in ("pairs", "subjects", "r", "r_within")),
        *(Column(key, "", unit) for key in ("bias", "sd", "lower", "upper", *ends)),
    ]
    rows = [
        {"pressure": key.upper()}
        | vars(found)
        | dict(zip(ends, (*found.bias_ci, *found.lower_ci, *found.upper_ci), strict=True))
        for key, found in agreements.items()
    ]
    return Table("", columns, rows)


def formula_table(
    stages: Sequence[Stage], subjects: Sequence[Hashable], unit: Unit, simulated: bool
) -> Table:
    """Every formula meant for the species, on the same beats."""
    columns = [Column("formula", "Formula"), Column("equation", "Equation")]
    for key in PRESSURES:
        group = key.upper()
        columns += [
            Column(f"{key}_r", "r", RATIO, group),
            Column(f"{key}_bias", "Bias", unit, group),
            Column(f"{key}_sd", "SD", unit, group),
        ]
    species = {stage.estimate.parameters["species"] for stage in stages if stage.estimate}
    rows = []
    for name, formula in FORMULAS.items():
        if species & set(formula.species) and (found := agreements_of(stages, subjects, name)):
            row = {f"{key}_{k}": v for key in found for k, v in vars(found[key]).items()}
            rows.append({"formula": name, "equation": formula.equation} | row)
    note = (
        "All are uncalibrated; v is the peak velocity, and AT is in ms. The best of several "
        "formulas on one set of data looks better than it will on the next."
    )
    if simulated:
        note += " On simulated subjects, the ranking says only which formula the simulator follows."
    return Table("Published formulas for this species", columns, rows, [note])
