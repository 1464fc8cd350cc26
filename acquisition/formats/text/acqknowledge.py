"""AcqKnowledge's text export: a table whose names, units and rate stand in lines above it."""

import re
from dataclasses import replace
from typing import cast

from hemobench.acquisition.format_table import ACQKNOWLEDGE_TEXT
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.text import table
from hemobench.acquisition.formats.text.layout import find_layout, split_line
from hemobench.acquisition.formats.text.lines import TextFile
from hemobench.acquisition.formats.text.times import chosen_rate_hz
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording


def read(file: TextFile, hints: Hints) -> Recording:
    header = cast(re.Match[str], ACQKNOWLEDGE_TEXT.header_in(file.start))
    count = int(header[2])
    # Blank lines count here: a channel may have no unit.
    described = file.start[header.end() :].splitlines()[1 : 1 + 2 * count]
    head = file.head()
    at = next((k for k, text in enumerate(head.texts) if _is_heading_row(text, count)), len(head))
    if len(described) < 2 * count or at + 2 >= len(head):
        raise InputError("Its AcqKnowledge header is damaged or cut short. Export it again.")
    layout = find_layout(head[at:], hints.decimal_mark)
    first_heading = split_line(head.texts[at], layout.separator)[0].strip()
    has_time = not first_heading.startswith("CH")
    # The row below the headings holds each channel's number of samples, and is not one of them.
    totals = [cell.strip() for cell in split_line(head.texts[at + 1], layout.separator)]
    has_totals = not totals[0] if has_time else all(map(str.isdecimal, filter(None, totals)))
    layout = replace(
        layout,
        first_line=head.numbers[at + 1 + has_totals],
        names=["time"] * has_time + [name.strip() for name in described[0::2]],
        units=[first_heading.replace("milliSec", "ms")] * has_time
        + [unit.strip() for unit in described[1::2]],
        sample=(layout.sample + [()] * count)[: has_time + count],
    )
    stated_hz = float(f"{1000 / float(header[1].replace(',', '.')):.12g}")
    rate_hz = chosen_rate_hz(stated_hz, hints.rate_hz, file.warnings)
    recording = table.read_rows(file, layout, [0] * has_time, replace(hints, rate_hz=rate_hz))
    claimed = max((int(cell[:18]) for cell in totals if has_totals and cell.isdecimal()), default=0)
    table.check_length(recording, claimed / rate_hz)
    return replace(recording, format=ACQKNOWLEDGE_TEXT.name)


def _is_heading_row(text: str, count: int) -> bool:
    return len(re.findall(r"\bCH\d+\b", text)) == count and bool(re.match(r"(\w+\W)?CH\d", text))
