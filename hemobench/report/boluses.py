"""The responses to a recording's boluses, as tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from string import ascii_lowercase
from typing import Any

from hemobench.analysis.boluses import BASELINE_S, BolusResponse, dosed_notes, responses_to
from hemobench.analysis.stages import events_of, is_note
from hemobench.analysis.survey import SurveySettings
from hemobench.core.quantity import HERTZ, MMHG, NUMBER, SECONDS, Unit
from hemobench.core.recording import Event, Recording
from hemobench.report.spans import holds
from hemobench.report.stages import StageSettings
from hemobench.report.tables import Column, Table

METHOD = (
    f"The baseline is the median of the beats in the {BASELINE_S:g} s before a bolus. The peak is "
    "the running median of about 10 beats where it is furthest from that. The area is that of the "
    "change over the time followed, so areas over different times cannot be compared."
)

_BOLUS = [
    Column("time", "Time", SECONDS),
    Column("drug", "Drug"),
    Column("dose", "Dose", NUMBER),
    Column("dose_unit", "Unit"),
    Column("window", "Followed", SECONDS),
]


def boluses_in(recording: Recording, settings: StageSettings) -> list[Event]:
    """Those that were recorded, and the comments with a dose that `--around` chose."""
    texts = settings.rows.around or ()
    noted = [n for n in dosed_notes(recording) if any(holds(n.text, t) for t in texts)]
    return sorted([*events_of(recording, "bolus"), *noted], key=lambda event: event.time_s)


def bolus_responses(recording: Recording, settings: StageSettings) -> list[BolusResponse]:
    boluses = boluses_in(recording, settings)
    unread = _unread_doses(recording, settings, boluses)
    for note in unread:
        warning = f"No dose was read from '{note.text}'. Write one as in 'SNP 1.5 ug/kg'."
        if warning not in recording.warnings:
            recording.warnings.append(warning)
    own = SurveySettings(doppler=settings.doppler)
    return responses_to(recording, boluses, settings.species, own, unread=unread)


def _unread_doses(
    recording: Recording, settings: StageSettings, boluses: Sequence[Event]
) -> list[Event]:
    """Where a text chose doses, a comment that it chose too was likely meant as one."""
    found = []
    for text in settings.rows.around or ():
        notes = [event for event in recording.events if is_note(event) and holds(event.text, text)]
        unread = [note for note in notes if all(note.time_s != b.time_s for b in boluses)]
        found += unread if len(unread) < len(notes) else []
    return found


def response_tables(responses: Sequence[BolusResponse], pressure: Unit) -> list[Table]:
    """One for each value, with a row for each bolus."""
    tables = []
    for response in _one_of_each(responses):
        source = response.name.rpartition(".")[0]
        title = f"{source}: {response.quantity.label}" if source else response.quantity.label
        own = [each for each in responses if each.name == response.name]
        warnings = dict.fromkeys(warning for each in own for warning in each.warnings)
        marks = dict(zip(warnings, ascii_lowercase, strict=False))
        rows = _rows([replace(r, warnings=tuple(marks[w] for w in r.warnings)) for r in own])
        notes = [f"{mark}: {warning}" for warning, mark in marks.items()]
        tables.append(Table(title, [*_BOLUS, *_columns(response, pressure)], rows, notes).trimmed())
    return tables


def response_csv(responses: Sequence[BolusResponse], pressure: Unit) -> Table:
    """A row for each bolus, with every value."""
    columns = [column for each in _one_of_each(responses) for column in _columns(each, pressure)]
    return Table("", [*_BOLUS, *columns], _rows(responses))


def _one_of_each(responses: Sequence[BolusResponse]) -> list[BolusResponse]:
    return list({each.name: each for each in responses if each.baseline is not None}.values())


def _rows(responses: Sequence[BolusResponse]) -> list[dict[str, Any]]:
    rows = []
    for bolus, own in groupby(
        responses, lambda r: (r.time_s, r.drug, r.dose, r.dose_unit, r.window_s)
    ):
        row: dict[str, Any] = dict(zip((column.key for column in _BOLUS), bolus, strict=True))
        for each in own:
            values = each.baseline, each.peak, each.change, each.time_to_peak_s, each.area
            keys = (column.key for column in _columns(each, MMHG))
            row |= zip(keys, (*values, " ".join(each.warnings)), strict=True)
        rows.append(row)
    return rows


def _columns(response: BolusResponse, pressure: Unit) -> list[Column]:
    unit = response.quantity.unit
    stem = re.sub(r"\W+", "_", response.name.removesuffix((unit.stored or unit).suffix))
    # A shift in hertz must never share a column with a velocity.
    stem += "_shift" if unit.saved is HERTZ else ""
    unit = pressure if unit is MMHG else unit
    return [
        Column(f"{stem}_baseline", "Baseline", unit),
        Column(f"{stem}_peak", "Peak", unit),
        Column(f"{stem}_change", "Change", unit),
        Column(f"{stem}_time_to_peak", "Time to peak", SECONDS),
        Column(f"{stem}_area", "Area", _times_seconds(unit)),
        Column(f"{stem}_warnings", "Doubts"),
    ]


def _times_seconds(unit: Unit) -> Unit:
    return replace(
        unit,
        symbol=f"{unit.symbol}·s".lstrip("·"),
        suffix=f"{unit.suffix}_s",
        decimals=None,
        saved=unit.saved and _times_seconds(unit.saved),
    )
