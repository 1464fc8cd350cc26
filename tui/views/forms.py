"""The forms for a range and for an alarm. Both take numbers in the unit that is shown."""

import math

from hemobench.core.errors import InputError
from hemobench.core.quantity import Unit
from hemobench.instruments.rig.view import Limits
from hemobench.tui.dialogs import Form


def range_form(title: str, unit: Unit, now: tuple[float, float] | None) -> Form[tuple[float, ...]]:
    """It answers with no numbers for a range that follows the signal."""

    def parse(fields: dict[str, str]) -> tuple[float, ...]:
        low, high = (_number(text, unit) for text in fields.values())
        if low is None and high is None:
            return ()
        if low is None or high is None or not 0 < high - low < math.inf:
            raise InputError("Give a bottom and a higher top, or leave both empty.")
        return low, high

    fields = _fields(("Bottom", "Top"), now or (None, None), unit)
    return Form(f"Range of {title}; empty to follow the signal", fields, parse)


def alarm_form(title: str, unit: Unit, now: Limits | None) -> Form[list[Limits]]:
    """It answers with no limits for an alarm that is switched off."""

    def parse(fields: dict[str, str]) -> list[Limits]:
        *limits, delay = fields.values()
        low, high = (_number(text, unit) for text in limits)
        over_s = _number(delay, Unit()) or 0.0
        if low is not None and high is not None and low >= high:
            raise InputError("The lower limit must be below the upper.")
        if over_s < 0:
            raise InputError("The delay cannot be negative.")
        return [] if low is None and high is None else [Limits(min=low, max=high, over_s=over_s)]

    fields = _fields(("Below", "Above"), (now.min, now.max) if now else (None, None), unit)
    fields["For at least (s)"] = f"{now.over_s if now else 0:g}"
    return Form(f"Alarm on {title}; it stops no pump; empty for none", fields, parse)


def typed(value: float, unit: Unit) -> str:
    return f"{value * unit.factor:.10g}"


def _fields(
    labels: tuple[str, str], values: tuple[float | None, float | None], unit: Unit
) -> dict[str, str]:
    suffix = f" ({unit.symbol})" if unit.symbol else ""
    return {
        label + suffix: "" if value is None else typed(value, unit)
        for label, value in zip(labels, values, strict=True)
    }


def _number(text: str, unit: Unit) -> float | None:
    if not text:
        return None
    try:
        value = float(text.replace("−", "-")) / unit.factor
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"'{text}' is not a number. Decimals take a point, and no unit follows.")
    return float(f"{value:.12g}")
