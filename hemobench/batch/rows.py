"""From a job's outcome to rows of the table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hemobench.analysis.result import flatten
from hemobench.batch.job import Outcome

Row = dict[str, Any]

DETAIL = "subject."
_PARAMETER = "parameters."
_PLACE = ("stage", "span", "covers", "start_s", "end_s", "analysis")
_COUNTS = ("beats", "accepted_beats")
_REMARKS = ("simulated", "warnings", "error")
_OURS = {"file", "subject", *_PLACE, *_COUNTS, *_REMARKS}


@dataclass(frozen=True)
class Labels:
    """What labels a job's rows. `details` are those of the user's table."""

    file: str
    analysis: str
    details: Mapping[str, Any]
    channel: str = ""
    """It is given only where one kind measures several."""

    def rows(self, outcome: Outcome) -> Iterator[Row]:
        subject, conflicts = self._subject(outcome)
        for span in outcome["spans"]:
            row = self._labels(subject, span) | {
                k: span.get(k) for k in ("covers", "start_s", "end_s")
            }
            if "error" not in span:
                row["beats"] = len(span["beats"])
                row["accepted_beats"] = sum(beat["accepted"] for beat in span["beats"])
                row |= _apart(span["summary"]) | flatten(span["parameters"], _PARAMETER)
            warnings = " | ".join([*conflicts, *span.get("warnings", ())])
            yield row | {
                "simulated": outcome["simulated"],
                "warnings": warnings or None,
                "error": span.get("error"),
            }

    def beats(self, outcome: Outcome) -> Iterator[Row]:
        subject, _ = self._subject(outcome)
        for span in outcome["spans"]:
            labels = self._labels(subject, span)
            for beat in span.get("beats", ()):
                yield labels | {
                    f"beat.{k}" if k in labels else k: v for k, v in flatten(beat).items()
                }

    def conflicts(self, outcome: Outcome) -> list[str]:
        return self._subject(outcome)[1]

    def _labels(self, subject: Row, span: Mapping[str, Any]) -> Row:
        place = {name: span.get(name) or None for name in ("stage", "span")}
        typed = [value for name, value in self.details.items() if name.casefold() == "stage"]
        if place["span"] is None and typed:
            place = dict.fromkeys(place, typed[0])
        channel = {"channel": self.channel} if self.channel else {}
        return {"file": self.file} | subject | place | {"analysis": self.analysis} | channel

    def _subject(self, outcome: Outcome) -> tuple[Row, list[str]]:
        details, conflicts = corrected(outcome["subject"], self.details)
        identity = details.pop("id", None)
        subject = {"subject": None if identity is None else str(identity)}
        return subject | {DETAIL + name: value for name, value in details.items()}, conflicts


def corrected(recorded: Mapping[str, Any], typed: Mapping[str, Any]) -> tuple[Row, list[str]]:
    """A subject's details. The table is where a slip made at the bench is mended, so it wins."""
    spelling = {name.casefold(): name for name in typed} | {"id": "id"}
    details = {spelling.get(k.casefold(), k): value for k, value in flatten(recorded).items()}
    conflicts = []
    for name, value in typed.items():
        own = details.setdefault(name, None)
        if value in (None, ""):
            continue
        if own is not None and own != value and str(own) != str(value):
            conflicts.append(
                f"Took {name} = {value} from the subjects' table; the recording has {own}."
            )
        details[name] = value
    return details, conflicts


def _apart(summary: dict[str, Any]) -> Row:
    """A result keeps its name unless one of the table's own columns has it."""
    taken = _OURS - {"accepted_beats"}
    return {f"summary.{k}" if k in taken else k: value for k, value in flatten(summary).items()}


def aligned(rows: Sequence[Row]) -> tuple[Row, ...]:
    """Every row with every column: who, when, the results, how they were got, and remarks."""
    names = list(dict.fromkeys(name for row in rows for name in row if name not in _OURS))
    details = [name for name in names if name.startswith(DETAIL)]
    parameters = [name for name in names if name.startswith(_PARAMETER)]
    results = list(filter(is_result, names))
    columns = ["file", "subject", *details, *_PLACE, *results, *_COUNTS, *parameters, *_REMARKS]
    return tuple({name: row.get(name) for name in columns} for row in rows)


def is_result(column: str) -> bool:
    return column not in _OURS and not column.startswith((DETAIL, _PARAMETER))
