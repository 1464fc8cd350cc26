"""Noticing that two of a study's files hold one recording, which would then count twice."""

import filecmp
from collections import defaultdict
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path

from hemobench.analysis.catalogue import find_kind
from hemobench.batch.files import companions
from hemobench.batch.job import Outcome

# Two hearts do not keep step to a millisecond for so long. Many more beats would let the rounding
# of a converted copy hide it.
_LEAST_BEATS, _COMPARED_BEATS = 8, 20


class Copies:
    """Both are still measured: only their user knows which has the right name and edits."""

    def __init__(self) -> None:
        self._by_beats: dict[Hashable, dict[str, None]] = defaultdict(dict)

    def note(self, file: str, kind: str, outcome: Outcome) -> None:
        """Its beats show a copy in another format, such as an export beside its original."""
        marks = [name for name, mark in find_kind(kind).landmarks.items() if mark.dates_beat]
        beats = (beat for span in outcome["spans"] for beat in span.get("beats", ()))
        times_s = [beat[name] for beat in beats for name in marks if beat.get(name) is not None]
        if len(times_s) >= _LEAST_BEATS:
            first_s = tuple(round(time_s, 3) for time_s in times_s[:_COMPARED_BEATS])
            self._by_beats[kind, len(times_s), first_s][file] = None

    def warnings(self, files: Iterable[str]) -> dict[str, str]:
        """For each file that repeats an earlier one."""
        same_beats = {
            file: f"Its beats fall at the same times as those of {first}, so it may be a copy"
            for first, *others in self._by_beats.values()
            for file in others
        }
        same_bytes = {file: f"It is a copy of {first}" for file, first in _identical(files).items()}
        return {
            file: f"{text}. Both are in the table; remove one, or the recording counts twice."
            for file, text in (same_beats | same_bytes).items()
        }


def _identical(files: Iterable[str]) -> dict[str, str]:
    """Only files of one size are read, and only as far as their first difference."""
    originals: dict[tuple[int, ...], list[tuple[str, list[Path]]]] = defaultdict(list)
    found = {}
    for file in files:
        # A file that cannot be read has its own error.
        with suppress(OSError):
            parts = [Path(file), *filter(Path.exists, companions(Path(file)))]
            alike = originals[tuple(part.stat().st_size for part in parts)]
            if first := next((name for name, own in alike if _are_same(parts, own)), None):
                found[file] = first
            else:
                alike.append((file, parts))
    return found


def _are_same(first: list[Path], second: list[Path]) -> bool:
    return all(filecmp.cmp(a, b, shallow=False) for a, b in zip(first, second, strict=True))
