"""What is wrong with a file, and the marks that carry a doubt into every copy of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hemobench.core.errors import InputError
from hemobench.core.under_way import COPIED_EARLY

# Keys of a recording's metadata. They are stored, so they never change.
SALVAGE = "salvage"
UNCHECKED_CHANNELS = "unchecked_channels"
EVENTS_MAY_BE_MISSING = "events_may_be_missing"
UNEVEN_RATES = "uneven_rates"

LOST_SAMPLES = "samples"
UNCHECKED_SAMPLES = "unchecked samples"


class DamagedFileError(InputError):
    """The file cannot be opened at all."""


class ForeignHdf5Error(InputError):
    """The file is sound, but another program's."""


@dataclass(frozen=True)
class Damage:
    """A part of a file that is not as it was written. For samples, also which and when."""

    part: str
    channel: str | None = None
    start_s: float | None = None
    end_s: float | None = None


def salvage_of(metadata: Mapping[str, Any]) -> Mapping[str, Any]:
    """What a salvage noted in the metadata, or nothing.

    A user's program may have stored something else under the same key, which is ignored.
    """
    mark = metadata.get(SALVAGE)
    return mark if isinstance(mark, Mapping) and {"file", "lost"} <= mark.keys() else {}


def with_marks_of_journal(metadata: Mapping[str, Any]) -> dict[str, Any]:
    is_damaged = metadata.get("lost_journal_entries")
    return {**metadata, **({EVENTS_MAY_BE_MISSING: True} if is_damaged else {})}


def unchecked_among(names: Iterable[str], metadata: Mapping[str, Any]) -> list[str]:
    return [name for name in names if name in metadata.get(UNCHECKED_CHANNELS, ())]


def doubts(names: Sequence[str], metadata: Mapping[str, Any]) -> list[str]:
    """A warning for each mark in the metadata of a recording with these channels."""
    found = []
    if salvage := salvage_of(metadata):
        parts = [item["part"] for item in salvage["lost"] if item["channel"] is None]
        if channels := dict.fromkeys(i["channel"] for i in salvage["lost"] if i["channel"]):
            parts.append(f"samples of {', '.join(channels)}, where there are gaps now")
        lost = f"Lost: {'; '.join(parts)}." if parts else "Nothing was lost."
        found.append(f"It was salvaged from {salvage['file']}. {lost}")
    if metadata.get("completion") == COPIED_EARLY:
        found.append(f"It was {COPIED_EARLY}, so it lacks the rest of its run.")
    if unchecked := unchecked_among(names, metadata):
        found.append(
            f"Samples of {', '.join(unchecked)} are unchecked, because their checksums were "
            "damaged. They may be wrong."
        )
    if isinstance(uneven := metadata.get(UNEVEN_RATES), Mapping):
        found += [
            f"The rate of {name} strayed by up to {uneven[name]} % from its mean. Its times are "
            "right, but slopes such as dP/dt, and frequencies, can be off by as much."
            for name in names
            if name in uneven
        ]
    if entries := metadata.get("lost_journal_entries"):
        found.append(
            f"It was rebuilt from a journal in which {entries} entries were damaged. Besides "
            "the gaps, events or a calibration may be missing."
        )
    elif metadata.get(EVENTS_MAY_BE_MISSING):
        found.append(
            "Its events were damaged. Some may be missing, doses among them, and the rest are "
            "unchecked."
        )
    return found
