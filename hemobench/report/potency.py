"""The ratio of two groups' EC50s, from the logarithms of their animals' own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from hemobench.analysis.dose_response import DoseResponseResult
from hemobench.core.quantity import COUNT, NUMBER
from hemobench.report.curves import Curves
from hemobench.report.groups import difference_of
from hemobench.report.tables import Column, Table

_NOTE = (
    "A ratio above 1 means that the group needs more of the drug than its reference. The interval "
    "is that of the difference in log EC50, over the animals that have one."
)


def ratio_table(curves: Sequence[Curves]) -> Table:
    """For the page."""
    columns = [
        Column("drug", "Drug"),
        Column("title", "Value"),
        Column("group", "Group"),
        Column("reference", "Reference"),
        Column("ratio", "Ratio", NUMBER),
        Column("ci", "95 % interval", NUMBER),
        Column("counts", "n"),
        Column("method", "Method"),
    ]
    return Table("Ratios of the groups' EC50s", columns, list(_rows(curves)), [_NOTE])


def ratio_csv(curves: Sequence[Curves]) -> Table:
    columns = [
        *(Column(key, "") for key in ("drug", "dose_unit", "response", "group", "reference")),
        *(Column(key, "", NUMBER) for key in ("ratio", "ci_low", "ci_high")),
        *(Column(key, "", COUNT) for key in ("n", "reference_n")),
        *(Column(key, "") for key in ("method", "warnings")),
    ]
    return Table("", columns, list(_rows(curves)))


def _rows(curves: Sequence[Curves]) -> Iterator[dict[str, Any]]:
    for each in curves:
        for (reference, first), (group, second) in combinations(each.fits.items(), 2):
            # A rise and a fall are two effects, whose EC50s say nothing of each other.
            if not first.summary.ec50 or first.summary.direction != second.summary.direction:
                continue
            found = difference_of(_log_ec50s(second), _log_ec50s(first))
            ci = found.ci and (math.exp(found.ci[0]), math.exp(found.ci[1]))
            yield {
                "drug": each.drug,
                "dose_unit": each.dose_unit,
                "response": each.column.key,
                "title": replace(each.column, unit=None).title,
                "group": group,
                "reference": reference,
                "ratio": math.exp(found.value),
                "ci": ci,
                "ci_low": ci and ci[0],
                "ci_high": ci and ci[1],
                "n": found.n,
                "reference_n": found.reference_n,
                "counts": f"{found.n} and {found.reference_n}",
                "method": "paired" if found.is_paired else "Welch",
                "warnings": " | ".join(dict.fromkeys([*second.warnings, *first.warnings])),
            }


def _log_ec50s(group: DoseResponseResult) -> dict[str, float]:
    own = {name: fit.summary.ec50 for name, fit in group.subjects.items()}
    return {name: math.log(ec50) for name, ec50 in own.items() if ec50}
