"""One row for each heartbeat, with what every channel measured in it."""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hemobench.analysis.edits import BY_USER
from hemobench.analysis.finding import Finding
from hemobench.analysis.result import time_of
from hemobench.analysis.survey import Survey
from hemobench.core.output import new_file, spreadsheet_text
from hemobench.core.quantity import Quantity
from hemobench.core.sites import OUTFLOWS

# Without an ECG, a heartbeat is taken to begin this share of a cycle before its pulse.
_LEAD_OF_CYCLE = 0.25
# Above the order of any quantity, so that details give way first in a narrow table.
_FIRST_TO_GO = 100


@dataclass(frozen=True)
class BeatColumn:
    """`name` is that of the beat's field."""

    source: str
    name: str
    quantity: Quantity
    is_shown: bool = True
    """If not, as for an outflow's RI, it is only exported."""

    def text(self, value: float | None) -> str:
        return "--" if value is None else self.quantity.unit.at_a_glance(value)


@dataclass
class Row:
    """A heartbeat owns the time from `start_s` up to `end_s`. Only accepted beats give values."""

    time_s: float
    start_s: float
    end_s: float
    values: dict[BeatColumn, float | None] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)

    @property
    def is_rejected_by_user(self) -> bool:
        return BY_USER in self.reasons.values()

    @property
    def remark(self) -> str:
        if self.is_rejected_by_user:
            return BY_USER
        return "; ".join(f"{source}: {reason}" for source, reason in self.reasons.items())


@dataclass(frozen=True)
class BeatRows:
    columns: list[BeatColumn]
    rows: list[Row]

    def between(self, start_s: float, end_s: float) -> "BeatRows":
        return BeatRows(self.columns, [row for row in self.rows if start_s <= row.time_s < end_s])

    def write_csv(self, path: Path) -> None:
        """In the units and under the names that `analyse` uses."""
        headings = [spreadsheet_text(f"{c.source}.{c.name}") for c in self.columns]
        with (
            new_file(path, force=False) as partial,
            partial.open("w", newline="", encoding="utf-8") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(["time_s", *headings, "rejected"])
            for row in self.rows:
                values = [row.values.get(column) for column in self.columns]
                writer.writerow([row.time_s, *values, spreadsheet_text(row.remark)])


def beats_of(survey: Survey, first_probe: str = "") -> BeatRows:
    sources = [*_sources(survey, first_probe)]
    columns = [*dict.fromkeys(column for _, own in sources for column in own)]
    leader = next((pair for pair in sources if len(pair[0].whole_beats) > 1), None)
    if leader is None:
        return BeatRows(columns, [])
    beats = [beat for finding, own in sources if own == leader[1] for beat in finding.whole_beats]
    times_s = np.sort(np.array([time_of(beat) for beat in beats], float))
    lead_s, species = _LEAD_OF_CYCLE * float(np.median(np.diff(times_s))), survey.species
    is_ecg = leader[0].kind.reads.role == "ecg"
    starts_s = times_s - (species.qrs_duration_s if is_ecg else lead_s)
    ends_s = np.minimum(np.append(starts_s[1:], math.inf), starts_s + species.longest_cycle_s)
    ends_s[-1] = min(ends_s[-1], starts_s[-1] + lead_s / _LEAD_OF_CYCLE)
    rows = [Row(*times) for times in np.column_stack([times_s, starts_s, ends_s]).tolist()]
    for finding, own in sources:
        for beat in finding.whole_beats:
            time_s = time_of(beat) or 0.0
            row = rows[max(0, int(np.searchsorted(starts_s, time_s, "right")) - 1)]
            if row.start_s <= time_s < row.end_s and beat.accepted:
                row.values |= {column: getattr(beat, column.name) for column in own}
            elif row.start_s <= time_s < row.end_s:
                row.reasons[own[0].source] = beat.reason
    return BeatRows(columns, rows)


def _sources(survey: Survey, first_probe: str) -> Iterator[tuple[Finding, list[BeatColumn]]]:
    findings = [finding for finding in survey.shown if finding.name and finding.result]
    findings.sort(key=lambda each: (each.is_probe, each.is_probe and each.name != first_probe))
    findings.sort(key=lambda each: each.kind.is_detail)
    for finding in findings:
        source = finding.name
        if finding.is_probe and finding.site:
            there = {f.name for f in findings if f.is_probe and f.site == finding.site}
            source = f"{finding.name} {finding.site}" if len(there) > 1 else finding.site
        headlines = {key: q for key, q in finding.beat_quantities.items() if q.headline}
        if finding.kind.is_detail:
            headlines = {key: replace(q, order=_FIRST_TO_GO) for key, q in headlines.items()}
        if headlines:
            idle = finding.covered if finding.is_probe and finding.site in OUTFLOWS else ()
            yield (
                finding,
                [BeatColumn(source, key, q, key not in idle) for key, q in headlines.items()],
            )
