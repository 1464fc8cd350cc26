"""A study's tables of means, and of the differences between its groups."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

from hemobench.core.quantity import COUNT, NUMBER, RATIO
from hemobench.report.agreement import measure_agreement
from hemobench.report.animals import AnimalRow, groups_in, stages_in, values_by_stage
from hemobench.report.groups import Difference, Sample, difference_of, sample_of
from hemobench.report.layout import Layout
from hemobench.report.quantities import PRESSURES, PULMONARY
from hemobench.report.tables import Column, Spread, Table

GROUP = Column("group", "Group")

_STAGE = Column("stage", "Stage")
_INTERVALS = (
    "Differences between groups have 95 % confidence intervals from Welch's t, or from the paired "
    "t where groups share animals. They are not adjusted for their number."
)


def methods(layout: Layout) -> str:
    error = "sample SD" if layout.error == "SD" else "SEM"
    return (
        f"Spans were matched by name, and are given as mean ± {error} over subjects. Several "
        "recordings of one subject were averaged first." + (f" {_INTERVALS}" if layout.by else "")
    )


def summary_table(
    title: str, columns: Sequence[Column], animals: Sequence[AnimalRow], layout: Layout, note: str
) -> Table:
    columns = [column for column in columns if not column.key.startswith("difference_")]
    rows = []
    for place, own in _cells(animals):
        if samples := _samples(columns, own):
            n = max(sample.n for sample in samples.values())
            spreads = {
                key: Spread(
                    s.mean, s.sd if layout.error == "SD" else s.sem, s.n if s.n < n else None
                )
                for key, s in samples.items()
            }
            rows.append(place | {"n": n} | spreads | _correlations(own))
    notes = [f"Mean ± {layout.error} over n subjects; a number in brackets is a smaller n.", note]
    notes += [f"{c.heading}: the share of subjects with one." for c in columns if c.is_yes_or_no]
    if title == PULMONARY:
        columns += [Column(f"r_{key}", key.upper(), RATIO, "Correlation, r") for key in PRESSURES]
    columns = [_STAGE, GROUP, Column("n", "n", COUNT), *columns]
    return Table(title, columns, rows, [" ".join(filter(None, dict.fromkeys(notes)))]).trimmed()


def summary_csv(endpoints: Sequence[Column], animals: Sequence[AnimalRow]) -> Table:
    columns = [_STAGE, GROUP]
    for c in endpoints:
        columns += [Column(f"{c.key}_{part}", "", c.unit) for part in ("mean", "sd", "sem")]
        columns += [Column(f"{c.key}_n", "", COUNT)]
    columns += [Column(f"r_{key}", "", RATIO) for key in PRESSURES]
    rows = [
        place
        | {
            f"{key}_{part}": value
            for key, sample in _samples(endpoints, own).items()
            for part, value in vars(sample).items()
        }
        | _correlations(own)
        for place, own in _cells(animals)
    ]
    return Table("", columns, rows).trimmed()


def differences(
    endpoints: Sequence[Column], animals: Sequence[AnimalRow]
) -> Iterator[tuple[Column, str, str, str, Difference]]:
    """The endpoint, the stage, the group and its reference, which is the group that came first."""
    for reference, group in combinations(groups_in(animals), 2):
        for column in (column for column in endpoints if not column.is_yes_or_no):
            for stage, found in values_by_stage(animals, column.key).items():
                if group in found and reference in found:
                    difference = difference_of(found[group], found[reference])
                    yield column, stage, group, reference, difference


def difference_tables(endpoints: Sequence[Column], animals: Sequence[AnimalRow]) -> list[Table]:
    """For each pair of groups, a row for each endpoint and a column for each stage."""
    pairs: dict[str, dict[Column, dict[str, str]]] = {}
    for column, stage, group, reference, found in differences(endpoints, animals):
        row = pairs.setdefault(f"{group} − {reference}", {}).setdefault(column, {"": column.title})
        pairing = f", n = {found.n} paired" if found.is_paired else ""
        interval = column.show(found.ci) if found.ci else "no interval"
        row[stage] = f"{column.show(found.value)} ({interval}{pairing})"
    columns = [Column("", "Value"), *(Column(name, name) for name in stages_in(animals))]
    note = f"{_INTERVALS} An interval needs two animals in each group, and some scatter."
    return [
        part
        for title, rows in pairs.items()
        for part in Table(title, columns, list(rows.values()), [note]).trimmed().in_parts(3)
    ]


def difference_csv(endpoints: Sequence[Column], animals: Sequence[AnimalRow]) -> Table:
    """Each row is in the unit that ends its endpoint's name."""
    columns = [
        *(Column(key, "") for key in ("endpoint", "stage", "group", "reference")),
        *(Column(key, "", NUMBER) for key in ("difference", "ci_low", "ci_high")),
        *(Column(key, "", COUNT) for key in ("n", "reference_n")),
        Column("method", ""),
    ]
    rows = [
        {"endpoint": column.saved_key, "stage": stage, "group": group, "reference": reference}
        | {"difference": column.saved(found.value), "n": found.n, "reference_n": found.reference_n}
        | dict(zip(("ci_low", "ci_high"), map(column.saved, found.ci or ()), strict=False))
        | {"method": "paired" if found.is_paired else "Welch"}
        for column, stage, group, reference, found in differences(endpoints, animals)
    ]
    return Table("", columns, rows)


def _cells(animals: Sequence[AnimalRow]) -> Iterator[tuple[dict[str, Any], list[AnimalRow]]]:
    groups = groups_in(animals)
    for stage in stages_in(animals):
        for group in groups:
            if own := [row for row in animals if (row.stage, row.group) == (stage, group)]:
                yield {"stage": stage, "group": group}, own


def _samples(columns: Sequence[Column], animals: Sequence[AnimalRow]) -> dict[str, Sample]:
    return {
        c.key: sample_of(found)
        for c in columns
        if (found := {row.subject: row.values[c.key] for row in animals if c.key in row.values})
    }


def _correlations(animals: Sequence[AnimalRow]) -> dict[str, float | None]:
    found = {}
    for key in PRESSURES:
        estimate, catheter = (
            [row.values.get(f"{kind}_{key}") for row in animals]
            for kind in ("estimated", "catheter")
        )
        agreement = measure_agreement(estimate, catheter)
        found[f"r_{key}"] = agreement.r if agreement else None
    return found
