"""Times as people type them."""

import math

from hemobench.core.errors import InputError


def parse_time(text: str, first_s: float, last_s: float) -> float:
    """Seconds, m:ss or h:mm:ss."""
    try:
        parts = [float(part) for part in text.strip().removesuffix("s").split(":")]
        time_s = sum(part * 60.0**place for place, part in enumerate(reversed(parts[:3])))
    except ValueError:
        parts, time_s = [], math.nan
    if not (first_s <= time_s <= last_s and len(parts) <= 3):
        raise InputError(f"Give a time from {first_s:g} to {last_s:.1f} s, such as 75.5 or 1:15.")
    return time_s
