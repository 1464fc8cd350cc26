"""CSV and TSV, with the true time of each sample. A gap is a jump in the time column."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from hemobench.acquisition.formats.export.grid import NEGLIGIBLE_SAMPLES, leaders
from hemobench.core.arrays import Floats
from hemobench.core.output import new_file, spreadsheet_text
from hemobench.core.progress import report
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal

_CELLS_AT_ONCE = 2**17
_SPREADSHEET_ROWS = 2**20


def write_table(recording: Recording, path: Path, force: bool) -> list[str]:
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    warnings: list[str] = []
    groups = _sampled_together(recording.channels, warnings)
    longest = max((group[0] for group in groups), key=len)
    comments = _comments(recording, longest, warnings)
    headings = [text for group in groups for text in ["time (s)", *map(_heading, group)]]
    # Comments go by the time column nearest to their left.
    comment_at = sum(len(g) + 1 for g in groups[: [g[0] for g in groups].index(longest) + 1])
    headings[comment_at:comment_at] = ["comment"] * bool(comments)
    step = max(1, _CELLS_AT_ONCE // len(headings))
    # Without the byte-order mark, Excel takes UTF-8 for a code page.
    encoding = "utf-8" if "".join([*headings, *comments.values()]).isascii() else "utf-8-sig"
    with (
        new_file(path, force=force) as partial,
        partial.open("w", encoding=encoding, errors="replace", newline="") as file,
    ):
        file.write(separator.join(_text_cell(text) for text in headings) + "\n")
        for first in range(0, len(longest), step):
            report("Writing", first / len(longest))
            rows = range(first, min(first + step, len(longest)))
            columns = []
            for group in groups:
                indices = np.arange(first, min(rows.stop, len(group[0])))
                columns.append(_cells(np.round(group[0].time_of(indices), 9), len(rows)))
                columns += [_cells(channel.read(first, rows.stop), len(rows)) for channel in group]
            if comments:
                texts = [_text_cell(comments[row]) if row in comments else "" for row in rows]
                columns.insert(comment_at, texts)
            file.write("\n".join(map(separator.join, zip(*columns, strict=True))) + "\n")
    if len(groups) > 1:
        warnings.append(
            "The channels were not all sampled together, so there are several time columns. "
            "Each holds for the columns to its right."
        )
    if recording.simulated:
        warnings.append("The signals are simulated, and a table has no place to say so.")
    if recording.gaps:
        warnings.append("Each gap shows as a jump in the time column.")
    if len(longest) >= _SPREADSHEET_ROWS:
        warnings.append(f"A spreadsheet shows {_SPREADSHEET_ROWS} of its {len(longest) + 1} rows.")
    return warnings


def _sampled_together(channels: Sequence[Signal], warnings: list[str]) -> list[list[Signal]]:
    """Neighbours share a time column if they belong to one scan."""
    pairs = zip(leaders(channels), channels, strict=True)
    groups = [[channel for _, channel in run] for _, run in groupby(pairs, lambda pair: pair[0])]
    skews_s = [(abs(c.start_s - group[0].start_s), c.rate_hz) for group in groups for c in group]
    skew_s = max(skew_s * (skew_s * rate_hz > NEGLIGIBLE_SAMPLES) for skew_s, rate_hz in skews_s)
    if skew_s:
        warnings.append(f"Samples in one row were taken up to {skew_s * 1000:.3g} ms apart.")
    return groups


def _comments(recording: Recording, channel: Signal, warnings: list[str]) -> dict[int, str]:
    """Each event stands in the first row at or after its time."""
    texts = defaultdict(list)
    moved = 0
    for event in recording.events:
        row = min(channel.index_at(event.time_s), len(channel) - 1)
        texts[row].append(event.text)
        moved += bool(abs(channel.time_of(row) - event.time_s) > 2 / channel.rate_hz)
    if moved:
        warnings.append(f"Events that fell where there is no row went to the next one: {moved}.")
    return {row: "; ".join(parts) for row, parts in texts.items()}


def _heading(channel: Signal) -> str:
    return f"{channel.name} ({channel.unit})" if channel.unit else channel.name


def _text_cell(text: str) -> str:
    """Quoted if it holds any separator, since a spreadsheet may split on another than ours."""
    text = spreadsheet_text(" ".join(text.split()))
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"') else text


def _cells(values: Floats, count: int) -> list[str]:
    """Fifteen digits keep all that was measured, and drop the noise of binary fractions."""
    cells = ("%.15g\n" * len(values) % tuple(values.tolist())).split()
    for row in np.flatnonzero(~np.isfinite(values)):
        cells[row] = ""
    return cells + [""] * (count - len(cells))
