"""Headers that name a table's columns in lines above it, in place of a row of headings."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.cells import parse_number
from hemobench.acquisition.formats.text.clocks import iso_moment
from hemobench.acquisition.formats.text.layout import Layout, find_layout, is_fence
from hemobench.acquisition.formats.text.lines import Lines
from hemobench.core.errors import InputError

_SPELLED_OUT = {"volt": "V", "millivolt": "mV", "microvolt": "uV"}
_YAML_PAIR = re.compile(r"(\w{1,40}) *:\s*(\"[^\"]*\"|'[^']*'|[^,{}#\t]*)")
_OPENBCI_AXES = 3


@dataclass(frozen=True)
class Preamble:
    """It takes up the first `length` lines, and has a name and a unit for each column."""

    length: int
    columns: list[tuple[str, str]]
    row_count: int = 0
    started_at: datetime | None = None
    rate_hz: float = 0.0
    refusal: str = ""
    """Why the rows are not samples."""


def find_table(head: Lines, decimal: str | None) -> tuple[Layout, Preamble]:
    """The layout of a table, with what a known header says about it."""
    # A spreadsheet that saves the file again pads and quotes these lines.
    texts = [text.strip(' \t,;"') for text in head.texts[: limits.MAX_HEADER_LINES]]
    lead = int(bool(texts) and (is_fence(texts[0]) or texts[0].lower().startswith("sep=")))
    texts = texts[lead:]
    readers: list[Callable[[list[str]], Preamble | None]] = [_dsi, _physiozoo, _bard]
    preamble = next(filter(None, (read(texts) for read in readers if texts)), None)
    if preamble is None:
        layout = find_layout(head, decimal)
        is_openbci = any(text.startswith("%OpenBCI") for text in texts[:1])
        return _openbci(layout) if is_openbci else layout, Preamble(0, [])
    if lead + preamble.length >= len(head):
        raise InputError("It has a header but no samples. Export it again.")
    columns = preamble.columns
    layout = find_layout(
        head[lead + preamble.length :], decimal or ("," if len(columns) == 1 else None)
    )
    width = max(k + 1 for k, cells in enumerate(layout.sample) if any(cells) or not k)
    if width > len(columns) > 0:
        raise InputError(
            f"Its header names {len(columns)} columns, but its rows have {width}. Export it again."
        )
    stated = [f"Fs: {preamble.rate_hz:.9f}"] if preamble.rate_hz > 0 else []
    layout = replace(layout, above=[*stated, *texts[: preamble.length], *layout.above])
    return _named(layout, columns) if columns else layout, preamble


def _named(layout: Layout, columns: list[tuple[str, str]]) -> Layout:
    names = [name for name, _ in columns]
    empty = ("",) * len(layout.sample[0])
    return replace(
        layout,
        has_headings=True,
        headings=[""] * len(names),
        names=names,
        units=[unit for _, unit in columns],
        sample=(layout.sample + [empty] * len(names))[: len(names)],
    )


def _dsi(texts: list[str]) -> Preamble | None:
    """Data Sciences' telemetry: "# Col: name,animal,channel,parameter,unit" after the time."""
    length = next((k for k, text in enumerate(texts) if not text.startswith("#")), len(texts))
    pairs = [text.lstrip("# ").partition(":")[::2] for text in texts[:length]]
    described = [re.split(r'"?[,;\t]"?', value.strip()) for key, value in pairs if key == "Col"]
    if not described:
        return None
    facts = {key: value.strip() for key, value in pairs}
    columns = [(cells[0], "".join(cells[4:5]).strip()) for cells in described]
    started_at = iso_moment(facts.get("Time", "").replace("/", "-"))
    return Preamble(length, [("time", facts.get("Period", "")), *columns], started_at=started_at)


def _physiozoo(texts: list[str]) -> Preamble | None:
    """YAML between two lines of dashes, with `Fs` and a list of `Channels`."""
    if texts[0] != "---" or "---" not in texts[1:]:
        return None
    length = texts.index("---", 1) + 1
    channels: list[dict[str, str]] = []
    is_listing = False
    for text in texts[1 : length - 1]:
        is_listing |= text.lower().startswith("channels:")
        if is_listing and text.startswith("-"):
            channels.append({})
        for key, value in _YAML_PAIR.findall(text) if channels else ():
            channels[-1].setdefault(key.lower(), value.strip(" \t\"'"))
    columns, refusal = [], ""
    for channel in channels:
        kind, name, unit = (channel.get(key, "") for key in ("type", "name", "unit"))
        unit = _SPELLED_OUT.get(unit.lower()) or headings.time_unit(unit) or unit
        if kind.lower() == "time":
            name, unit = ("index", "") if unit.lower() == "index" else ("time", unit)
        elif kind.lower() == "interval":
            refusal = f"It lists the intervals between beats. Give --intervals '{name or 1}'."
        elif kind.lower() == "peak":
            refusal = "It lists the places of beats, not a signal. Open the file of the signal."
        columns.append((name, unit))
    facts = {
        key.lower(): value for text in texts[:length] for key, value in _YAML_PAIR.findall(text)
    }
    rate_hz = parse_number(facts.get("fs", "").strip(" \"'")) or 0
    return Preamble(length, columns, rate_hz=rate_hz, refusal=refusal)


def _bard(texts: list[str]) -> Preamble | None:
    """Bard LabSystem Pro: a "Label:" for each channel, and then the converter's counts."""
    if texts[0] != "[Header]" or "[Data]" not in texts:
        return None
    length = texts.index("[Data]") + 1
    pairs = [text.partition(":")[::2] for text in texts[:length]]
    columns = [(value.strip(), "counts") for key, value in pairs if key == "Label"]
    count = parse_number(dict(pairs).get("Samples per channel") or "0") or 0
    return Preamble(length, columns, int(count) if count > 0 else 0) if columns else None


def _openbci(layout: Layout) -> Layout:
    """Its units are fixed. Older files have no headings, and say in words what the columns are."""
    if layout.has_headings:
        units = [
            unit or {"EXG": "uV", "Accel": "G"}.get(name.partition(" ")[0], "")
            for name, unit in zip(layout.names, layout.units, strict=True)
        ]
        return replace(layout, units=units)
    clocks = [k for k, cells in enumerate(layout.sample) if ":" in cells[0]]
    width = min(clocks, default=len(layout.names))
    has_axes = any("Accel" in line for line in layout.above) and width > 1 + _OPENBCI_AXES
    units = ["G" if has_axes and k >= width - _OPENBCI_AXES else "uV" for k in range(width)]
    columns = [(f"column {k + 1}", unit) for k, unit in enumerate(units)]
    stamps = [("timestamp", "")] * (len(layout.names) - width)
    return _named(layout, [("sample index", ""), *columns[1:], *stamps])
