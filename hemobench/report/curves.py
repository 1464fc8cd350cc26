"""Hill curves of the ladders and series of boluses in a report, for each animal and group."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hemobench.analysis.boluses import (
    CUT_SHORT,
    UNCONFIRMED,
    UNRECOVERED,
    WITHIN_SWING,
    BolusResponse,
)
from hemobench.analysis.dose_response import DoseResponseResult, fit_dose_response
from hemobench.analysis.dose_response.result import rows_of
from hemobench.core.quantity import COUNT, NUMBER
from hemobench.report.animals import AnimalRow
from hemobench.report.conditions import INTERRUPTED, REMAINDER
from hemobench.report.layout import Layout
from hemobench.report.quantities import columns_by_live_name, main_columns
from hemobench.report.runs import Run, pooled_stages
from hemobench.report.tables import Column, Table

METHOD = (
    "The response is the peak change after a bolus, or the change from the baseline row during an "
    "infusion. Each animal has its own Hill curve, which starts from no change. A group's EC50 is "
    "the geometric mean of its animals', with Student's 95 % interval. The flags that a doubt "
    "names are those of the command dose-response, which can fit the table of responses."
)

# Two doses are a comparison. From three on, a reader looks for a curve, or for why there is none.
_FEWEST_DOSES = 3
# An unconfirmed dose is only an upper bound. A change from a baseline that still holds the last
# response is too small, which would pass for a plateau and lower the EC50. So is one cut short.
_UNFIT = {UNCONFIRMED, UNRECOVERED, CUT_SHORT}
_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0}
_PREFIXED = re.compile(r"([pnum]?)((?:g|mol|l|U)(?:/.*)?)")


@dataclass(frozen=True)
class Point:
    """`change` is in the unit that its column is shown in."""

    subject: str
    group: str
    drug: str
    dose: float
    dose_unit: str
    column: Column
    change: float | None
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Curves:
    """One value against one drug. `fits` are by group, and a lone animal's is its own."""

    drug: str
    dose_unit: str
    column: Column
    points: Sequence[Point]
    fits: dict[str, DoseResponseResult]


def curves_of(
    runs: Sequence[Run],
    responses: Sequence[Sequence[BolusResponse]],
    rows: Sequence[AnimalRow],
    layout: Layout,
) -> list[Curves]:
    """`responses` are those of each run."""
    columns = main_columns(pooled_stages(runs), layout.unit, layout.columns)
    points = list(_of_ladders(rows, columns))
    for run, own in zip(runs, responses, strict=True):
        points += _of_boluses(run, own, columns, layout)
    series: dict[tuple[str, str, str], list[Point]] = {}
    for point in sorted(points, key=lambda each: columns.index(each.column)):
        key = point.drug.casefold(), _split(point.dose_unit)[1], point.column.key
        series.setdefault(key, []).append(point)
    curves = [
        _fitted(own, runs)
        for own in map(_in_one_unit, series.values())
        if len({point.dose for point in own}) >= _FEWEST_DOSES
    ]
    for run, own in zip(runs, responses, strict=True):
        _warn_of_strays(run, own, curves)
    return curves


def _warn_of_strays(run: Run, responses: Sequence[BolusResponse], curves: Sequence[Curves]) -> None:
    """A dose whose words or unit differ a little from its series' would drop out unseen."""
    fitted = {(each.drug.casefold(), _split(each.dose_unit)[1]) for each in curves}
    for each in responses:
        drug, unit = each.drug.casefold(), _split(each.dose_unit)[1]
        if each.dose and (drug, unit) not in fitted and any(name in drug for name, _ in fitted):
            warning = (
                f"'{each.drug}' at {each.dose:g} {each.dose_unit} is in no curve, since its words "
                "or its unit differ from those of the other doses."
            )
            if warning not in run.recording.warnings:
                run.recording.warnings.append(warning)


def fit_tables(curves: Sequence[Curves]) -> list[Table]:
    """For the page: one for each drug and value, with the doubts below it."""
    tables = []
    for each in curves:
        dose, rows = replace(NUMBER, symbol=each.dose_unit), list(_fit_rows(each))
        columns = [
            Column("group", "Group"),
            Column("who", "Subject"),
            Column("ec50", "EC50", dose),
            Column("ci", "95 % interval", dose),
            Column("hill", "Hill slope", NUMBER),
            Column("plateau", "Full effect", replace(NUMBER, symbol=_symbol(each.column))),
        ]
        doubts: dict[str, list[str]] = {}
        for row in rows:
            row["who"] = row["subject"] or (f"Mean of {row['n']}" if row["n"] else "Mean")
            row["ci"] = row["ec50_ci_low"] and (row["ec50_ci_low"], row["ec50_ci_high"])
            for doubt in filter(None, (row["warnings"] or "").split(" | ")):
                doubts.setdefault(doubt, []).append(row["subject"] or row["group"] or "The mean")
        notes = [f"{', '.join(dict.fromkeys(who))}: {doubt}" for doubt, who in doubts.items()]
        title = f"{replace(each.column, unit=None).title}, against {each.drug}"
        table = Table(title, columns, rows, notes)
        tables.append(table if any(each.fits) else table.without("group"))
    return tables


def fit_csv(curves: Sequence[Curves]) -> Table:
    """A row for each animal, and one without a subject for its group."""
    numbers = ("ec50", "ec50_ci_low", "ec50_ci_high", "hill", "plateau")
    columns = [
        *(Column(key, "") for key in ("drug", "response", "group", "subject")),
        *(Column(key, "", NUMBER) for key in numbers),
        Column("n", "", COUNT),
        *(Column(key, "") for key in ("n_counts", "dose_unit", "response_unit", "warnings")),
    ]
    return Table("", columns, [_named(each) | row for each in curves for row in _fit_rows(each)])


def point_csv(curves: Sequence[Curves]) -> Table:
    """What was fitted: a row for each dose, with the change in each value."""
    columns = [Column(key, "") for key in ("subject", "group", "drug", "response")]
    columns += [Column("dose", "", NUMBER), Column("change", "", NUMBER)]
    columns += [Column(key, "") for key in ("dose_unit", "response_unit", "warnings")]
    rows = [
        vars(point) | _named(each) | {"warnings": " ".join(point.doubts)}
        for each in curves
        for point in each.points
    ]
    return Table("", columns, rows)


def _named(curves: Curves) -> dict[str, Any]:
    return {
        "drug": curves.drug,
        "response": curves.column.key,
        "dose_unit": curves.dose_unit,
        "response_unit": _symbol(curves.column),
    }


def _symbol(column: Column) -> str:
    return (column.unit or NUMBER).symbol


def _fit_rows(curves: Curves) -> Iterator[dict[str, Any]]:
    for group, fit in curves.fits.items():
        points = [point for point in curves.points if point.group == group]
        for row in rows_of(fit):
            subject = row["subject"] if fit.subjects or not points else points[0].subject
            doubts = _doubts([point for point in points if point.subject == subject])
            if subject is None and any(point.doubts for point in points):
                doubts = ["Some responses are in doubt, as the animals' own fits say."]
            yield row | {
                "group": group,
                "subject": subject,
                "plateau": row["top" if row["direction"] == "rising" else "bottom"],
                "warnings": " | ".join(filter(None, [row["warnings"], *doubts])),
            }


def _doubts(points: Sequence[Point]) -> list[str]:
    doses: dict[str, list[str]] = {}
    for point in points:
        for doubt in point.doubts:
            doses.setdefault(doubt, []).append(f"{point.dose:g}")
    doubts = [f"At {', '.join(at)} {points[0].dose_unit}: {text}" for text, at in doses.items()]
    if len({point.dose for point in points}) < len(points):
        doubts.append("Repeats of a dose are fitted together, whatever was done between them.")
    return doubts


def _fitted(points: Sequence[Point], runs: Sequence[Run]) -> Curves:
    is_alone = len({(run.subject, run.group) for run in runs}) == 1
    fits = {}
    for group in dict.fromkeys(run.group for run in runs):
        own = [point for point in points if point.group == group]
        fits[group] = fit_dose_response(
            [point.dose for point in own],
            [float("nan") if point.change is None else point.change for point in own],
            subjects=None if is_alone else [point.subject for point in own],
            baseline=0,
        )
    return Curves(points[0].drug, points[0].dose_unit, points[0].column, points, fits)


def _of_ladders(rows: Sequence[AnimalRow], columns: Sequence[Column]) -> Iterator[Point]:
    infused = {(row.animal, row.stage): row.facts.get("infusion") or "" for row in rows}
    for row in rows:
        if not isinstance(dose := row.facts.get("dose"), float) or dose <= 0:
            continue
        drug, unit = str(row.facts["drug"]), str(row.facts["dose_unit"])
        is_from_rest = drug not in infused.get((row.animal, row.baseline), "")
        doubts = [] if is_from_rest else ["The baseline row has the drug too. Give --baseline."]
        if row.facts.get("covers") != "span":
            doubts.append("The row covers a whole stage, with the onset of the effect.")
        warnings = row.facts.get("warnings") or ""
        doubts += [doubt for doubt in (INTERRUPTED, REMAINDER) if doubt in warnings]
        is_fit = is_from_rest and REMAINDER not in doubts
        for column in columns:
            change = _shown(row.changes.get(column.key) if is_fit else None, column)
            yield Point(row.subject, row.group, drug, dose, unit, column, change, tuple(doubts))


def _of_boluses(
    run: Run, responses: Sequence[BolusResponse], columns: Sequence[Column], layout: Layout
) -> Iterator[Point]:
    named = columns_by_live_name(run.recording, run.stages, layout.unit, columns)
    for each in responses:
        if each.dose and each.dose > 0 and (column := named.get(each.name)):
            change = None if _UNFIT.intersection(each.warnings) else _shown(each.change, column)
            # A small response to a small dose is what the curve expects.
            doubts = tuple(warning for warning in each.warnings if warning != WITHIN_SWING)
            dose = each.drug, each.dose, each.dose_unit
            yield Point(run.subject, run.group, *dose, column, change, doubts)


def _shown(value: float | None, column: Column) -> float | None:
    return None if value is None else value * (column.unit or NUMBER).factor


def _split(unit: str) -> tuple[int, str]:
    """The power of ten of a unit's prefix, and the rest of it."""
    found = _PREFIXED.fullmatch(unit)
    return (_PREFIXES[found[1]], found[2]) if found else (0, unit)


def _in_one_unit(points: Sequence[Point]) -> list[Point]:
    """300 ng/kg and 1 ug/kg are steps of one series."""
    ((unit, _),) = Counter(point.dose_unit for point in points).most_common(1)
    return [
        replace(point, dose=float(f"{point.dose * 10.0**power:.10g}"), dose_unit=unit)
        for point in points
        for power in [_split(point.dose_unit)[0] - _split(unit)[0]]
    ]
