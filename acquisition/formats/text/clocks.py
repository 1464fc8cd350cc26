"""Dates and times of day as loggers and spreadsheets write them."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache

import numpy as np

from hemobench.acquisition.formats.hints import SECONDS_PER_DAY
from hemobench.core.arrays import Floats

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
DATE = re.compile(
    r"\d{1,4}[-./]\d\d?[-./]\d{1,4}"
    rf"|\d\d?[-. /]{{1,2}}{_MONTH}[-. /]\d\d(?:\d\d)?(?!:)|{_MONTH} \d\d?,? \d{{4}}",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    rf"\[?(?:(?P<days>\d{{1,4}}) days?,? |(?P<date>{DATE.pattern}),?[ T_]+)?"
    r"(?:(?P<hours>\d{1,4}):)?(?P<minutes>\d{1,4}):(?P<seconds>\d\d(?:[.,]\d+|:\d{3})?)"
    r"\s?(?:(?P<half>[ap])\.?\s?m\.?)?(?: ?(?:Z|UTC|GMT))?\]?",
    re.IGNORECASE,
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:")
# As in spreadsheets, a year of two digits below this is in our century.
_CENTURY_TURN = 30
# A spreadsheet saves fine times as "59:59.9", without their hour, and some clocks lack "p.m.".
# Midnight in a column of "23:59", which is first read as minutes and seconds, is 24 minutes.
_SHORTER_TURNS_S = (24 * 60, 3600, SECONDS_PER_DAY / 2)
SERIAL_ZERO = date(1899, 12, 30)
# A spreadsheet's numbers for the days of 1954 to 2118, which count from that day.
SERIAL_DAYS = (20_000, 80_000)


def parse_clock_s(cell: str) -> float | None:
    """Seconds from "1:02.5", "1:01:02,5 p.m." or an ISO date and time."""
    if ":" not in cell:
        return None
    cell = cell.strip(" '")
    if moment := iso_moment(cell):
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    fields = match.group("hours", "minutes", "seconds")
    if fields[0] is None and (match["date"] or match["half"]) and fields[2].isdecimal():
        fields = (*fields[1:], None)  # A time of day leaves out its seconds, never its hours.
    hours, minutes, seconds = (
        float((field or "0").replace(",", ".").replace(":", ".")) for field in fields
    )
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    return SECONDS_PER_DAY * int(match["days"] or 0) + 3600 * hours + 60 * minutes + seconds


def run_on(times_s: Floats) -> Floats:
    """Times of day, made to run on where the clock starts again."""
    steps_s = np.diff(times_s, prepend=times_s[:1])
    if not (steps_s < 0).any():
        return times_s
    turns_s = np.maximum(0, np.round(-steps_s / SECONDS_PER_DAY)) * SECONDS_PER_DAY
    step_s = max(1.0, 2 * float(np.median(steps_s)))
    for turn_s in _SHORTER_TURNS_S:
        turns_s[(steps_s < 0) & (np.abs(steps_s + turn_s) <= step_s)] = turn_s
    turned_s: Floats = times_s + np.cumsum(turns_s)
    return turned_s


def iso_moment(cell: str) -> datetime | None:
    try:
        return datetime.fromisoformat(cell) if _ISO_DATE.match(cell) else None
    except ValueError:
        return None


def is_date(cell: str) -> bool:
    """Whether a cell holds a date and nothing else."""
    cell = cell.strip(" '")
    return bool(DATE.fullmatch(cell) and day_readings(cell))


def unread_date(cell: str) -> str | None:
    """The date in a cell, if `parse_clock_s` passes over it. 01/03 may be in January or March."""
    cell = cell.strip(" '[")
    return None if iso_moment(cell) or not (match := DATE.match(cell)) else match[0]


@lru_cache(maxsize=64)
def day_readings(written: str) -> dict[str, date]:
    """The day that a date stands for in each order, such as "dmy", in which it can be read."""
    fields = re.findall(r"\d+|[a-z]+", written.lower())
    if len(fields) != 3:
        return {}
    if named := [k for k, field in enumerate(fields) if field.isalpha()]:
        if (month := fields[named[0]][:3]) not in _MONTHS:
            return {}
        fields[named[0]] = str(_MONTHS.index(month) + 1)
        orders = ["dmy" if named[0] else "mdy"]
    elif len(fields[0]) > 2:
        orders = ["ymd"]
    else:
        # Nobody who writes dots puts the month first.
        orders = ["dmy"] + ["mdy"] * ("." not in written) + ["ymd"] * (len(fields[-1]) < 3)
    readings = {}
    for order in orders:
        with suppress(ValueError, OverflowError):
            year, month_number, day = (int(fields[order.index(part)]) for part in "ymd")
            year += 0 if year > 99 else 2000 if year < _CENTURY_TURN else 1900
            readings[order] = date(year, month_number, day)
    return readings
