"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from hemobench.acquisition.formats.text.clocks import parse_clock_s
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError

__all__ = ["find_decimal", "is_number", "parse_clock_s", "parse_column", "parse_number"]

_MISSING = re.compile(
    r"(?i)|[-+]?(nan|inf(inity)?|1\.#\w+)|n/?a|n\.a\.|null|none|[-–—.?*]+|#[\w/]+[!?]?"
    r"|out ?of ?range"
)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def _plain(cell: str) -> str:
    cell = cell.strip(" \t\0")
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").strip()


@lru_cache(maxsize=1024)
def parse_number(cell: str, decimal: str = ".") -> float | None:
    """NaN for a cell that is empty or marks a missing value, and None for other text."""
    cell = _plain(cell)
    for mark in (decimal, "," if decimal == "." else "."):
        if _NUMBER[mark].fullmatch(cell):
            value = float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
            return value if math.isfinite(value) else math.nan
    return math.nan if _MISSING.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    value = parse_number(cell)
    return value is not None and not math.isnan(value)


def parse_column(cells: Sequence[str], decimal: str) -> tuple[Floats, list[int]]:
    """The cells' numbers, and which cells hold text instead. Those read as NaN."""
    joined = "\n".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        plain = cells if decimal == "." else joined.replace(",", ".").split("\n")
        with suppress(ValueError):
            values = np.array([cell or "nan" for cell in plain][: len(cells)], dtype=float)
            return np.where(np.isinf(values), np.nan, values), []
    parsed = [parse_number(cell, decimal) for cell in cells]
    return np.array(parsed, dtype=float), [k for k, value in enumerate(parsed) if value is None]


def find_decimal(
    columns: Iterable[Sequence[str]], separator: str, warnings: list[str]
) -> str | None:
    """The decimal mark, or None if no cell has one. "1,234" alone does not tell."""
    votes = {".": 0, ",": 0}
    doubtful: list[str] = []
    looks_grouped = False
    for column in columns:
        cells = [_plain(cell) for cell in column]
        readings = [[m for m in ".," if _NUMBER[m].fullmatch(cell)] for cell in cells]
        for marks in readings:
            if len(marks) == 1:
                votes[marks[0]] += 1
        either = [cell for cell, marks in zip(cells, readings, strict=True) if len(marks) == 2]
        marked = [cell for cell in either if "." in cell or "," in cell]
        doubtful += marked
        looks_grouped |= 0 < len(marked) < len(either)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if not doubtful:
        return None
    mark = "," if "," in doubtful[0] else "."
    if mark == ("," if separator == ";" else "."):
        return mark
    if looks_grouped or separator == mark:
        raise InputError(
            f"In '{doubtful[0]}' the '{mark}' may mark decimals or thousands. "
            "Give --decimal point or --decimal comma, or save it without thousands separators."
        )
    warnings.append(
        f"Took the '{mark}' in '{doubtful[0]}' as the decimal mark. "
        f"If it marks thousands, give --decimal {'point' if mark == ',' else 'comma'}."
    )
    return mark
