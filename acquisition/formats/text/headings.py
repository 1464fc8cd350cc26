"""Names and units in the headings of columns."""

import re
from collections import Counter
from collections.abc import Sequence

from hemobench.core.units import HZ_PER_UNIT, M_S_PER_UNIT, MMHG_PER_UNIT

_TIME_UNITS = {
    "s": "s|secs?|seconds?|sek|sekunden?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
_TIME_NAME = re.compile(
    r"((elapsed|relative|rel|sample|unix)[ _.-]?)?"
    r"(t|time|time[ _-]?stamps?|times|elapsed|zeit|temps|tiempo|tempo|tijd|tid|czas|aika|время"
    r"|时间|時間|x-axis|x_value)([ _]?(elapsed|\d+))?(\.\d+)?"
)
_NOT_TIMES = ("h", "hr", "min", "us", "ns")
_CLOCK_NAME = re.compile(r"time[ -]?stamp|date[ /&-]*(and )?time|uhrzeit|time of day")
_MAYBE_CLOCK_NAME = re.compile(r"\b(clock|epoch|utc|\w*time)\b")
_DATE_NAME = re.compile(r"\b(date|datum|fecha|dato)(time)?\b|日期|日付|дата")
# A name can end in these without brackets. "PA" is more often an artery than a unit.
_SUFFIX_UNITS = [
    *(u for u in MMHG_PER_UNIT if u != "Pa"),
    *M_S_PER_UNIT,
    "mV",
    "uV",
    "\xb5V",
    "kHz",
]
_SPELLINGS = {unit.casefold(): unit for unit in [*_SUFFIX_UNITS, *HZ_PER_UNIT, "V"]}
_OTHER_UNITS = re.compile(
    r"([kcmuμnd]?(v|g|m|l|a|pa|hz|ohms?|volts?|siemens)|mm ?hg|cm ?h2o|bpm|%|°c?|deg ?c?|a\.?u\.?"
    r"|counts?|n|nu|units?|weeks?|wks?|days?|years?|beats|1|-)([/·*](s|sec|min|s\^?2|kg|ml))*"
)
_MAX_HEADING = 256
_BRACKETS = str.maketrans("（）［］【】", "()[][]")  # noqa: RUF001
_BRACKETED = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")


def time_unit(unit: str) -> str | None:
    """A unit of time under its usual symbol."""
    written = unit.strip(" .").casefold()
    return next((u for u, pattern in _TIME_UNITS.items() if re.fullmatch(pattern, written)), None)


def is_unit(cell: str) -> bool:
    name, unit = split_heading(cell)
    folded = name.casefold()
    return bool(
        (unit and not name)
        or time_unit(folded)
        or folded in _SPELLINGS
        or _OTHER_UNITS.fullmatch(folded)
    )


def is_time(name: str) -> bool:
    """Whether a column of this name holds the time of each row."""
    folded = name.casefold()
    stem, unit = _split_suffix(folded)
    is_bare_unit = time_unit(folded) not in (None, "d") and folded not in _NOT_TIMES
    return bool(is_bare_unit or _TIME_NAME.fullmatch(stem if time_unit(unit) else folded))


def names_a_clock(name: str) -> bool:
    """As in "Sensor timestamp". It takes a column that rises, too, to be one."""
    return bool(_CLOCK_NAME.search(_words(name)))


def is_date(name: str) -> bool:
    return bool(_DATE_NAME.search(_words(name)))


def mentions_time(name: str) -> bool:
    """A "Device time" is a clock, but an "Ejection time" is measured and an "Epoch" may count."""
    words = _words(name)
    return bool(_MAYBE_CLOCK_NAME.search(words)) or any(map(is_time, words.split()))


def starts_with_time(name: str) -> bool:
    return any(map(is_time, _words(name).split()[:1]))


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).casefold()


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit, of "ABP (mmHg)" or "ABP [mmHg]"."""
    heading = " ".join(heading[:_MAX_HEADING].translate(_BRACKETS).split())
    heading = re.sub(r"^'(?=[-=+@])|^'(.*)'$", r"\1", heading)
    if match := _BRACKETED.fullmatch(heading):
        unit = (match[2] or match[3] or "").strip()
        if unit not in ("", "PA", "pa") and not unit.isdecimal():
            return match[1], unit
    return heading, ""


def names_and_units(headings: Sequence[str], unit_row: Sequence[str]) -> list[tuple[str, str]]:
    """Names that differ only in their brackets keep them."""
    split = [split_heading(heading) for heading in headings]
    uses = Counter(name.casefold() for name, _ in set(split))
    found = []
    for heading, (name, unit), cell in zip(headings, split, unit_row, strict=True):
        below = cell[:_MAX_HEADING].strip(" ()[]-'")
        is_qualifier = unit and below and not is_unit(unit)
        if is_qualifier or not name or (uses[name.casefold()] > 1 and not is_time(name)):
            name = " ".join(heading[:_MAX_HEADING].split())
        unit = below if is_qualifier else unit or below or _unit_in_name(name)
        found.append((name, _SPELLINGS.get(unit.casefold().replace(" ", ""), unit)))
    return found


def _split_suffix(name: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.+?)(?:[ _]in)?[ _/,.-]+([^\W_]+)", name)
    match = match or re.fullmatch(r"(?i)(time)(ms|us|sec|min)", name)
    return (match[1], match[2]) if match else (name, "")


def _unit_in_name(name: str) -> str:
    """The unit of "time_ms", "abp_kPa" or "velocity, cm/s"."""
    if is_time(name) or names_a_clock(name):
        return time_unit(name) or time_unit(_split_suffix(name)[1]) or ""
    words = re.sub(r"[ _/,]+", "/", name.casefold())
    return next((unit for unit in _SUFFIX_UNITS if words.endswith(f"/{unit.casefold()}")), "")
