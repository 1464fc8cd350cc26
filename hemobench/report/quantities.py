"""Which of a stage's measurements are shown, under which headings and in which tables."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from hemobench.analysis.kind import CIRCULATION
from hemobench.core.caveat import Code, without_code
from hemobench.core.errors import InputError
from hemobench.core.quantity import (
    HEART_RATE,
    HERTZ,
    MMHG,
    MMHG_PER_SECOND,
    NUMBER,
    PER_MINUTE,
    Quantity,
    Unit,
)
from hemobench.core.recording import Recording
from hemobench.report.readings import CATHETER, SYSTEMIC_LABEL, Labelled
from hemobench.report.stages import Stage
from hemobench.report.tables import Column

PULMONARY = "Pulmonary artery pressure"
PRESSURES = ("pasp", "pamp")
_OF_CATHETER = {"systolic_mmhg": "catheter_pasp", "mean_mmhg": "catheter_pamp"}


@dataclass(frozen=True)
class _Placed:
    table: str
    column: Column
    is_usual: bool = True
    """If not, it is shown only to whoever names it."""


_RATE = _Placed(CIRCULATION, Column("heart_rate", "Heart rate", PER_MINUTE))


def values_of(stage: Stage, pressure: Unit) -> dict[_Placed, float | None]:
    """What a report shows of a stage unless its columns are chosen."""
    return {place: value for place, value in _all_values(stage, pressure).items() if place.is_usual}


def row_of(stage: Stage, pressure: Unit) -> dict[str, float | None]:
    return {place.column.key: value for place, value in _all_values(stage, pressure).items()}


def columns_by_table(
    stages: Sequence[Stage], pressure: Unit, chosen: Sequence[str] = ()
) -> dict[str, list[Column]]:
    """The usual quantities, or those that match `chosen`, that have a value in some stage."""
    tables: dict[str, list[Column]] = {}
    for place in _measured(stages, pressure):
        if any(_matches(place.column, name) for name in chosen) if chosen else place.is_usual:
            tables.setdefault(place.table, []).append(place.column)
    return tables


def endpoints(stages: Sequence[Stage], pressure: Unit, chosen: Sequence[str] = ()) -> list[Column]:
    """The same in one list, each with a heading that says what was measured without its table."""
    return [
        column if column.group or table == CIRCULATION else replace(column, group=table)
        for table, columns in columns_by_table(stages, pressure, chosen).items()
        for column in columns
    ]


def main_columns(stages: Sequence[Stage], pressure: Unit, chosen: Sequence[str]) -> list[Column]:
    """The few that are fitted and drawn: those chosen, or each pressure's own and the rate."""
    columns = [c for c in endpoints(stages, pressure, chosen) if not c.is_yes_or_no]
    if chosen:
        return columns
    pressures = [
        column
        for column in columns
        if column.unit is pressure
        and column.key.endswith(
            "_systolic" if "ventricle" in column.group else ("_mean", "catheter_pamp")
        )
    ]
    others = [column for column in columns if column.key != _RATE.column.key]
    return [*(pressures or others[:1]), *(c for c in columns if c.key == _RATE.column.key)]


def columns_by_live_name(
    recording: Recording, stages: Sequence[Stage], pressure: Unit, columns: Sequence[Column]
) -> dict[str, Column]:
    """Those of `columns` that a recording has, by such names as "abp.mean_mmhg"."""
    keys = {HEART_RATE: _RATE.column.key}
    sites = Counter(probe.name for site in recording.sites for probe in recording.probes_at(site))
    for reading in (reading for stage in stages for reading in stage.readings.values()):
        finding = reading.finding
        # A probe that was moved has one name for the values of several vessels.
        if finding.is_probe and sites[finding.name] > 1:
            continue
        for key, quantity in finding.quantities.items():
            own = _placed(reading, key, quantity, pressure).column.key
            own = _OF_CATHETER.get(key, own) if reading.label == CATHETER else own
            keys.setdefault(finding.short_name(key), own)
            keys.setdefault(finding.short_name(f"{finding.kind.name}.{key}"), own)
    by_key = {column.key: column for column in columns}
    return {name: by_key[key] for name, key in keys.items() if key in by_key}


def saved_columns(
    stages: Sequence[Stage], pressure: Unit, chosen: Sequence[str] = ()
) -> list[Column]:
    """Programs read these, so a choice of columns only ever adds to them."""
    more = endpoints(stages, pressure, chosen) if chosen else []
    return list(dict.fromkeys([*endpoints(stages, pressure), *more]))


def check_chosen(stages: Sequence[Stage], pressure: Unit, chosen: Sequence[str]) -> None:
    columns = [place.column for place in _measured(stages, pressure)]
    for name in chosen:
        if not any(_matches(column, name) for column in columns):
            known = ", ".join(dict.fromkeys(column.key for column in columns)) or "none"
            raise InputError(f"No column matches '{name}'. These were measured: {known}.")


def warned_keys(stage: Stage, pressure: Unit) -> set[str]:
    """The columns that a stage's warnings concern."""
    keys, rate_is_placed = set(), False
    if stage.estimate and set(_doubts(stage.estimate.warnings)) & set(stage.warnings):
        keys |= {f"{kind}_{name}" for kind in ("estimated", "difference") for name in PRESSURES}
    for reading in stage.readings.values():
        rate = reading.value(HEART_RATE)
        gives_rate = not rate_is_placed and rate is not None and rate == stage.heart_rate_bpm
        rate_is_placed |= gives_rate
        if _doubts(replace(reading, is_in_estimate=False).warnings):
            keys |= {place.column.key for place, _ in _of_reading(reading, pressure)}
            # Without a rate, any pulse's warning may be the reason.
            is_pulse = reading.finding.kind.rate_rank is not None
            if gives_rate or (is_pulse and stage.heart_rate_bpm is None):
                keys.add(_RATE.column.key)
            if reading.label == CATHETER:
                keys |= {f"{k}_{name}" for k in ("catheter", "difference") for name in PRESSURES}
    return keys


def _doubts(warnings: Sequence[str]) -> list[str]:
    return without_code(warnings, Code.STANDING)


def _matches(column: Column, name: str) -> bool:
    keys = column.key, column.saved_key, column.stored_key
    return any(fnmatchcase(key.casefold(), name.casefold()) for key in keys)


def _measured(stages: Sequence[Stage], pressure: Unit) -> list[_Placed]:
    known: dict[_Placed, bool] = {}
    for stage in stages:
        for place, value in _all_values(stage, pressure).items():
            known[place] = known.get(place, False) or value is not None
    return list(filter(known.get, known))


def _all_values(stage: Stage, pressure: Unit) -> dict[_Placed, float | None]:
    values = dict(_pulmonary(stage, pressure)) | {_RATE: stage.heart_rate_bpm}
    for reading in stage.readings.values():
        values |= _of_reading(reading, pressure)
    return values


def _of_reading(reading: Labelled, pressure: Unit) -> Iterator[tuple[_Placed, float | None]]:
    quantities, kind = reading.finding.quantities, reading.finding.kind
    usual = [key for key, each in quantities.items() if each.headline or each.reported]
    # The one value that is a yes or a no, and so cannot be declared as the numbers are.
    usual += ["notch"] if kind.name == "timing" else []
    taken = set()
    for key in dict.fromkeys([*usual, *(key for key in quantities if key in kind.number_keys)]):
        # The catheter's two stand beside the estimate, in a table of their own.
        if reading.label == CATHETER and key in _OF_CATHETER:
            continue
        place, value = _placed(reading, key, quantities[key], pressure), reading.value(key)
        column = replace(place.column, is_yes_or_no=key not in kind.number_keys)
        if column.key in taken and key not in usual:
            column = replace(column, key=f"{column.key}_as_{key}")
        taken.add(column.key)
        yield _Placed(place.table, column, key in usual), value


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
    if unit is MMHG_PER_SECOND and pressure is not MMHG:
        # The CSV files keep mmHg/s, under the keys that programs know.
        symbol = f"{pressure.symbol}/s"
        shown_in = Unit(symbol, "", 1, pressure.factor, stored=unit, saved=unit)
    return _Placed(table, Column(name, quantity.label, shown_in, "" if table == label else label))


def _key_of(label: str) -> str:
    return re.sub(r"\W+", "_", label.casefold().replace(" flow", "")).strip("_")
