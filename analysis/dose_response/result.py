"""What a dose-response fit gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from hemobench.analysis.result import Beat, Result, plain
from hemobench.core.quantity import COUNT, Quantity


@dataclass(frozen=True, kw_only=True)
class DoseResponseSummary:
    """In the units of the doses and the responses. `bottom` is below `top`, and `hill` is positive.

    `n` counts the points of a curve, or the animals in a group's mean.
    """

    ec50: Annotated[float | None, Quantity("EC50")] = None
    ec50_ci: Annotated[tuple[float, float] | None, Quantity("95 % interval")] = None
    hill: Annotated[float | None, Quantity("Hill slope")] = None
    bottom: Annotated[float | None, Quantity("Bottom")] = None
    top: Annotated[float | None, Quantity("Top")] = None
    direction: Annotated[Literal["rising", "falling"] | None, Quantity("Direction")] = None
    n: Annotated[int, Quantity("n", COUNT)] = 0
    ec50_se: Annotated[float | None, Quantity("SE of EC50")] = None
    hill_se: Annotated[float | None, Quantity("SE of the slope")] = None
    bottom_se: Annotated[float | None, Quantity("SE of the bottom")] = None
    top_se: Annotated[float | None, Quantity("SE of the top")] = None
    residual_sd: Annotated[float | None, Quantity("Residual SD")] = None


@dataclass(frozen=True, kw_only=True)
class DoseResponseResult(Result[DoseResponseSummary, Beat]):
    """`series` has each point's `dose` and `response`. A group has its animals' own `subjects`."""

    subjects: Mapping[str, "DoseResponseResult"] = field(default_factory=dict, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """As the command line prints it under `--json`."""
        subjects = [
            {"subject": name, "summary": plain(fit.summary), "warnings": list(fit.warnings)}
            for name, fit in self.subjects.items()
        ]
        return super().to_dict() | {"subjects": subjects}


def rows_of(result: DoseResponseResult) -> list[dict[str, Any]]:
    """For a table: a row for each animal, and then the group's own, which has no subject."""
    rows = []
    for subject, fit in [*result.subjects.items(), (None, result)]:
        row = {"subject": subject, "n_counts": "animals" if fit.subjects else "points"}
        for key, value in plain(fit.summary).items():
            if key == "ec50_ci":
                row["ec50_ci_low"], row["ec50_ci_high"] = value or (None, None)
            else:
                row[key] = value
        rows.append(row | {"warnings": " | ".join(fit.warnings) or None})
    return rows
