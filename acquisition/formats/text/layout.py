"""How a table was saved: its separator, what stands above it, and its headings."""

import csv
import re
from dataclasses import dataclass
from itertools import islice, zip_longest

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.cells import is_number, parse_clock_s, parse_number
from hemobench.acquisition.formats.text.lines import Lines
from hemobench.core.errors import InputError

ONE_COLUMN = "\n"
# In order of trust: a table with semicolons often holds commas too, but not the reverse.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|mean|average|median|sd|sem|stdev):?")
_SLIP = re.compile(r"(?i)(about|approx\.?|ca?\.|[~<>≈]) ?[-+]?[\d.,]+|[-+]?[\d.,]+ ?[?*]")
_BODY_ROWS = 60
_CELLS_TO_SAMPLE = 20_000


@dataclass(frozen=True)
class Layout:
    """`sample` holds the first cells of each column, and `above` the lines before the table."""

    separator: str
    first_line: int
    has_headings: bool
    headings: list[str]
    names: list[str]
    units: list[str]
    sample: list[tuple[str, ...]]
    above: list[str]


def split_line(line: str, separator: str) -> list[str]:
    if separator == ONE_COLUMN:
        return [line.strip(' ";\t').removesuffix(",")]
    if '"' in line:
        line = line.strip() if separator == " " else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split() if separator == " " else line.split(separator)


def columns_of(rows: list[list[str]], width: int) -> list[tuple[str, ...]]:
    """Short rows are filled with empty cells. Long ones give further columns."""
    columns = list(zip_longest(*rows, fillvalue=""))
    return columns + [("",) * len(rows)] * (width - len(columns))


def is_fence(line: str) -> bool:
    """The marks around a table that was copied from a web page."""
    return line.startswith("```")


def is_summary(row: list[str]) -> bool:
    """A row of totals or averages, as people add below a table."""
    return any(_SUMMARY.fullmatch(cell.strip()) for cell in row[:2])


def find_layout(head: Lines, decimal: str | None) -> Layout:
    texts = ["" if is_fence(text) else text for text in head.texts]
    separator = _find_separator(texts, decimal)
    limits.check_limit(
        max(len(split_line(text, separator)) for text in texts[-3:]) - 1,
        limits.MAX_CHANNELS,
        "channels",
    )
    rows = [[cell.strip() for cell in split_line(text, separator)] for text in texts]
    body = list(islice((row for row in rows[::-1] if any(map(_is_value, row))), _BODY_ROWS))[::-1]
    body = body[len(body) // 3 :]
    first = _first_data_row(rows, columns_of(body, 0))
    if first is None:
        raise InputError(_no_numbers(head))
    used = [k for k, column in enumerate(columns_of(body, 0)) if any(column)]
    heading_at, unit_at, first = _find_headings(rows, first, used)
    heading_row = [] if heading_at is None else _heading_cells(texts[heading_at], separator)
    sample = rows[first : first + max(20, _CELLS_TO_SAMPLE // len(used))]
    columns = columns_of([row for row in sample if any(row)], len(heading_row))
    limits.check_limit(len(columns) - 1, limits.MAX_CHANNELS, "channels")
    if heading_row and len(heading_row) <= used[-1]:
        heading_row = _widened(heading_row, columns, used, head.numbers[first])
    heading_row, unit_row = (
        (row + [""] * len(columns))[: len(columns)]
        for row in (heading_row, [] if unit_at is None else rows[unit_at])
    )
    named = headings.names_and_units(heading_row, unit_row)
    return Layout(
        separator,
        head.numbers[first],
        heading_at is not None,
        heading_row,
        [name for name, _ in named],
        [unit for _, unit in named],
        columns,
        [text for text in texts[: first if heading_at is None else heading_at] if text],
    )


def _no_numbers(head: Lines) -> str:
    where = f" in its first {limits.MAX_HEADER_LINES} lines" * (len(head) > limits.MAX_HEADER_LINES)
    return (
        f"It has no rows of numbers{where}: line {head.numbers[-1]} reads "
        f"'{head.texts[-1][:60]}'. A table needs plain numbers in its cells, with any units in "
        "the headings."
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or parse_clock_s(cell) is not None


def _find_separator(texts: list[str], decimal: str | None) -> str:
    if not any(texts):
        raise InputError("It holds nothing but blank lines.")
    if declared := re.fullmatch(r'(?i)"?sep=([,;|\t])"?\W*', texts[0]):
        return declared[1]
    body = [text for text in texts if re.search(r"\d", text)][-_BODY_ROWS:]
    scores = {
        separator: sum(
            len(cells := split_line(text, separator)) > 1 and any(map(_is_value, cells[:50]))
            for text in body
        )
        for separator in _SEPARATORS
    }
    alone = [text for text in body if is_number(text.strip('" '))]
    best = max(scores[separator] for separator in _SEPARATORS[:-1]) or scores[" "]
    separator = next(s for s in _SEPARATORS if scores[s] >= 0.6 * best)
    if len(alone) > best or not best:
        return ONE_COLUMN
    if separator == "," and len(alone) >= best:
        # "120,5" is one number or two. A single heading above it, or the user, can tell.
        above = [text for text in texts if text and not is_number(text.strip('" '))]
        if decimal == "," or (decimal is None and above and "," not in above[-1]):
            return ONE_COLUMN
    return separator


def _first_data_row(rows: list[list[str]], body: list[tuple[str, ...]]) -> int | None:
    """The first row with numbers, and no text, where the body of the table has numbers."""
    numeric = [
        k
        for k, column in enumerate(body)
        if sum(map(_is_value, column)) > sum(parse_number(cell) is None for cell in column) / 2
    ]

    def values_and_texts(row: list[str]) -> tuple[int, int]:
        cells = [row[k] for k in numeric if k < len(row)]
        values = [_is_value(cell) for cell in cells]
        texts = [parse_number(c) is None for c, v in zip(cells, values, strict=True) if not v]
        return sum(values), sum(texts)

    for at, row in enumerate(rows[: limits.MAX_HEADER_LINES + 1]):
        values, texts = values_and_texts(row)
        if values and not texts:
            # A date or a number among the title rows has the headings still below it.
            is_thin = values < len(numeric)
            below = map(values_and_texts, rows[at + 1 : at + 11])
            if not (is_thin and any(texts > max(1, len(numeric) / 2) for _, texts in below)):
                return at
    return None


def _find_headings(
    rows: list[list[str]], first: int, used: list[int]
) -> tuple[int | None, int | None, int]:
    """Where the headings, the units and the data stand."""

    def could_head(at: int) -> bool:
        if at < 0 or (rows[at][:1] and rows[at][0].lower().startswith("sep=")):
            return False
        filled = sum(map(bool, rows[at]))
        return (
            2 * filled > len(used)
            or (len(rows[at]) > 1 and not rows[at][0] and filled > 0)
            or (filled > 1 and not any(map(_is_value, rows[at])))
        )

    def times_in(at: int) -> list[int]:
        names = (headings.split_heading(cell)[0] for cell in rows[at])
        return [k for k, name in enumerate(names) if headings.is_time(name)]

    def holds_units(at: int) -> bool:
        cells = [cell for cell in rows[at] if cell]
        under_time = [rows[at][k] for k in times_in(at - 1) if k < len(rows[at])]
        return any(headings.time_unit(cell.strip("()[]")) for cell in under_time) or (
            2 * sum(map(headings.is_unit, cells)) > len(cells) > 0
        )

    def is_data(at: int) -> bool:
        """A row of "NaN", or one with a slip such as "about 12.5", under a heading."""
        cells = [cell for cell in rows[at] if cell.strip("-")]
        return bool(cells) and all(
            parse_number(cell) is not None or (at > 0 and _SLIP.fullmatch(cell)) for cell in cells
        )

    while first > 0 and is_data(first - 1) and not any(map(is_number, rows[first - 1])):
        first -= 1
    at = first - 1
    # A first row with a slip in one cell is data all the same, if there are headings above it.
    while at > 0 and could_head(at - 1) and any(map(_is_value, rows[at])) and not times_in(at):
        at -= 1
    if at < first - 1 and any(map(_is_value, rows[at])) and not times_in(at):
        at = first - 1
    if could_head(at - 2) and times_in(at - 2) and holds_units(at - 1) and not times_in(at):
        return at - 2, at - 1, at + 1
    if could_head(at - 1) and holds_units(at):
        return at - 1, at, at + 1
    return (at, None, at + 1) if could_head(at) else (None, None, first)


def _heading_cells(text: str, separator: str) -> list[str]:
    text = re.sub(r"^[#%] *(?=[^\W\d])", "", text)
    if separator == " " and '"' not in text:
        return re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", text)
    return [cell.strip() for cell in split_line(text, separator)]


def _widened(
    heading_row: list[str], columns: list[tuple[str, ...]], used: list[int], line: int
) -> list[str]:
    """Headings for rows that have more cells: R's row names, or remarks at the end."""
    if not any(is_number(cell) for column in columns[len(heading_row) :] for cell in column):
        return heading_row
    counts = list(columns[0]) == [str(k + 1) for k in range(len(columns[0]))]
    if counts and len(heading_row) == used[-1]:
        return ["", *heading_row]
    raise InputError(
        f"It has {len(heading_row)} headings, but {used[-1] + 1} cells in the rows from line "
        f"{line}. If commas mark both the columns and the decimals, save it with semicolons."
    )
