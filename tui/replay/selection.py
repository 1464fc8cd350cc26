"""The beats and the statistics of a chosen span."""

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from hemobench.analysis.statistics import statistics
from hemobench.analysis.survey import Survey
from hemobench.core.caveat import Code, without_code
from hemobench.core.recording import Recording
from hemobench.core.species import Species
from hemobench.core.units import as_read
from hemobench.tui.dialogs import literal
from hemobench.tui.readings.window import examine, window_s
from hemobench.tui.replay.beats import BeatRows, beats_of


def beats_between(recording: Recording, species: Species, start_s: float, end_s: float) -> BeatRows:
    """With some signal on either side, so that the beats at both ends are whole."""
    margin_s = window_s(species) / 2
    found = examine(recording, species, start_s - margin_s, end_s + margin_s)
    return beats_of(found).between(start_s, end_s)


def statistics_tables(
    recording: Recording, species: Species, start_s: float, end_s: float
) -> list[Table | Text]:
    beats = beats_between(recording, species, start_s, end_s)
    by_beat = _table("Accepted beats", "Unit", "Median", "Mean", "SD", "Min", "Max", "Count")
    for column in (column for column in beats.columns if column.is_shown):
        values = np.array([row.values.get(column) for row in beats.rows], float)
        values = values[np.isfinite(values)]
        if len(values):
            spread = float(values.std(ddof=1)) if len(values) > 1 else None
            figures = np.median(values), values.mean(), spread, values.min(), values.max()
            unit = column.quantity.unit
            texts = ["--" if figure is None else unit.digits(figure) for figure in figures]
            name = literal(f"{column.source} {column.quantity.brief}")
            by_beat.add_row(name, literal(unit.symbol), *texts, str(len(values)))
    by_sample = _table("All samples", "Unit", "Mean", "Min", "Max")
    for channel in recording.between(start_s, end_s).channels:
        if channel.role not in ("doppler", "sync"):
            channel = as_read(channel, species)
            of = statistics(channel)
            texts = [
                "--" if value is None else f"{value:.4g}" for value in (of.mean, of.min, of.max)
            ]
            by_sample.add_row(literal(channel.name), literal(channel.unit), *texts)
    return [by_beat, by_sample, *_span_values(Survey(recording, species, start_s, end_s), beats)]


def _span_values(survey: Survey, by_beat: BeatRows) -> list[Text]:
    """What only the span as a whole has, as `analyse` gives it, with its cautions."""
    tabled, lines = {column.name for column in by_beat.columns}, []
    for finding in survey.shown:
        if not finding.result or finding.kind.is_last_resort:
            continue
        keys = [
            key
            for key, quantity in finding.quantities.items()
            if (quantity.headline or quantity.reported) and not (finding.name and key in tabled)
        ]
        values = [finding.value(key) for key in keys]
        if texts := [v.quantity.text(v.value) for v in values if v.value is not None]:
            source = finding.site if finding.is_probe and finding.site else finding.name
            warnings = without_code(finding.result.warnings, Code.SHORT_SPAN)
            lines.append(literal(f"{source}: {'; '.join(texts)}.".removeprefix(": "), "bold"))
            lines += map(literal, warnings)
    return lines


def _table(first: str, unit: str, *numbers: str) -> Table:
    table = Table(first, unit, box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0))
    for heading in numbers:
        table.add_column(heading, justify="right")
    return table
