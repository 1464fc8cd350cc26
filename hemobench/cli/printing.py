"""Tables for people and JSON for programs. Users' text is never read as markup."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

# A file's text must not be able to steer the terminal.
_CONTROL_CHARACTERS = dict.fromkeys({*range(32), *range(127, 160)} - {ord("\n")}, " ")


def print_json(value: Any) -> None:
    """On one line. An iterator among a dict's values is printed as a list, a part at a time."""
    sys.stdout.writelines(_json_parts(value))
    print(flush=True)


def _json_parts(value: Any) -> Iterator[str]:
    if isinstance(value, Iterator):
        before = ""
        yield "["
        while items := list(islice(value, 256)):
            yield before + json.dumps(items, allow_nan=False)[1:-1]
            before = ", "
        yield "]"
    elif isinstance(value, dict) and any(isinstance(item, Iterator) for item in value.values()):
        for number, (key, item) in enumerate(value.items()):
            yield f"{', ' if number else '{'}{json.dumps(key)}: "
            yield from _json_parts(item)
        yield "}"
    else:
        yield json.dumps(value, allow_nan=False)


def print_line(text: str, style: str = "") -> None:
    Console().print(_literal(text, style), soft_wrap=True)


def print_status(text: str, style: str = "") -> None:
    """A line on standard error, which leaves standard output to the result."""
    Console(stderr=True).print(_literal(text, style), soft_wrap=True)


def print_warning(text: str) -> None:
    print_status(f"Warning: {text}", "yellow")


def print_error(text: str) -> None:
    print_status(f"Error: {text}", "red")


def print_table(
    headings: Sequence[str],
    rows: Iterable[Sequence[Any]],
    title: str = "",
    *,
    right: Sequence[int] = (),
) -> None:
    """Columns of numbers, and those in `right`, are set to the right, and None shows as a dash."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, heading in enumerate(headings):
        is_text = column not in right and all(isinstance(row[column], str) for row in rows)
        table.add_column(_literal(heading), justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(_literal(format_value(value)) for value in row))
    if title:
        print_line(title, "bold")
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def format_value(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(format_value(item) for item in value)
    return str(value)


def printable(text: str) -> str:
    return text.translate(_CONTROL_CHARACTERS)


def _literal(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style)
