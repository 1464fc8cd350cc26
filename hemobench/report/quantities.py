"""Which of a stage's measurements are shown, under which headings and in which tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hemobench.analysis.kind import CIRCULATION
from hemobench.core.quantity import HERTZ, MMHG, NUMBER, PER_MINUTE, Quantity, Unit
from hemobench.report.readings import CATHETER, SYSTEMIC_LABEL, Labelled
from hemobench.report.stages import Stage
from hemobench.report.tables import Column

PULMONARY = "Pulmonary artery pressure"
PRESSURES = ("pasp", "pamp")


@dataclass(frozen=True)
class _Placed:
    table: str
    column: Column


def values_of(stage: Stage, pressure: Unit) -> dict[_Placed, float | None]:
    values = dict(_pulmonary(stage, pressure))
    rate = _Placed(CIRCULATION, Column("heart_rate", "Heart rate", PER_MINUTE))
    values[rate] = stage.heart_rate_bpm
    for reading in stage.readings.values():
        # The catheter stands beside the estimate, in a table of their own.
        if reading.label != CATHETER:
            for key, quantity in reading.finding.quantities.items():
                if quantity.headline or quantity.reported:
                    values[_placed(reading, key, quantity, pressure)] = reading.value(key)
    return values


def row_of(stage: Stage, pressure: Unit) -> dict[str, float | None]:
    return {quantity.column.key: value for quantity, value in values_of(stage, pressure).items()}


def columns_by_table(stages: Sequence[Stage], pressure: Unit) -> dict[str, list[Column]]:
    """The quantities that have a value in at least one of the stages."""
    known: dict[_Placed, bool] = {}
    for stage in stages:
        for quantity, value in values_of(stage, pressure).items():
            known[quantity] = known.get(quantity, False) or value is not None
    tables: dict[str, list[Column]] = {}
    for quantity in filter(known.get, known):
        tables.setdefault(quantity.table, []).append(quantity.column)
    return tables


def _pulmonary(stage: Stage, pressure: Unit) -> Iterator[tuple[_Placed, float | None]]:
    catheter = stage.catheter_pasp_mmhg, stage.catheter_pamp_mmhg
    estimate = stage.pasp_mmhg, stage.pamp_mmhg
    difference = [
        None if a is None or b is None else a - b for a, b in zip(estimate, catheter, strict=True)
    ]
    for prefix, group, pair in (
        ("catheter", "Catheter", catheter),
        ("estimated", "Estimate", estimate),
        ("difference", "Estimate − catheter", difference),
    ):
        for name, value in zip(PRESSURES, pair, strict=True):
            column = Column(f"{prefix}_{name}", name.upper(), pressure, group)
            yield _Placed(PULMONARY, column), value


def _placed(reading: Labelled, key: str, quantity: Quantity, pressure: Unit) -> _Placed:
    label, unit = reading.label, quantity.unit
    if unit.factor != 1 and unit.stored is None:
        # No suffix is known to swap, so the CSV file keeps the result's own key and unit.
        unit = replace(unit, stored=NUMBER, saved=NUMBER)
    is_systemic = label == SYSTEMIC_LABEL
    table = CIRCULATION if is_systemic else reading.finding.kind.report_table or label
    stem = key.removesuffix((unit.stored or unit).suffix)
    if unit.saved is HERTZ:
        # A shift in hertz must never share a column with a velocity.
        stem += "_shift"
    name = f"{'systemic' if is_systemic else _key_of(label)}_{stem}"
    if reading.finding.kind.stands_in_for == "pressure":
        # Programs know these columns by the channel's name, as they do any other pressure's.
        name = f"{_key_of(f'Pressure {reading.finding.name}')}_{stem}"
    shown_in = pressure if unit is MMHG else unit
    return _Placed(table, Column(name, quantity.label, shown_in, "" if table == label else label))


def _key_of(label: str) -> str:
    return re.sub(r"\W+", "_", label.casefold().replace(" flow", "")).strip("_")
