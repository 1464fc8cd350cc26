"""Waiting for a board to start, and measuring how fast it really prints."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hemobench.core.clock import Clock
from hemobench.instruments.arrival_rate import rate_by_arrivals
from hemobench.instruments.serial_lines.lines import Flaw, Line
from hemobench.instruments.serial_lines.settings import SerialLinesSettings

# A boot loader takes up to two seconds, and a sketch may then wait for its sensors.
_PATIENCE_S = 8.0
_POLL_S = 0.005
_SHORT_S, _LONG_S = 1.0, 3.0
_FEWEST_LINES = 4
# Lines before a silence as long as a boot loader's were left over from before the reset.
_RESET_S = 0.4
# Behind a USB adapter that holds bytes for 16 ms, a second's arrivals tell a rate no better.
_SAME_RATE = 0.02


@dataclass(frozen=True)
class Pace:
    rate_hz: float
    """The stated rate, unless the lines plainly come at another."""
    step: float
    """What the counter or the clock usually gains from one line to the next."""


def listen(
    read: Callable[[], list[Line | Flaw]], settings: SerialLinesSettings, clock: Clock
) -> Pace | None:
    """None if too few lines of numbers come."""
    lines: list[Line] = []
    arrivals: list[tuple[int, float]] = []
    count = 0
    give_up_s = clock.now_s() + _PATIENCE_S + _LONG_S + _FEWEST_LINES / settings.rate_hz
    while clock.now_s() < give_up_s:
        clock.sleep(_POLL_S)
        found, now_s = read(), clock.now_s()
        count += sum(isinstance(each, Line) or not each.is_message for each in found)
        if not (new := [each for each in found if isinstance(each, Line)]):
            continue
        if arrivals and now_s - arrivals[-1][1] > _RESET_S + 2 / settings.rate_hz:
            lines, arrivals = [], []
        lines += new
        arrivals.append((count, now_s))
        span_s = now_s - arrivals[0][1]
        if span_s < _SHORT_S or len(arrivals) < _FEWEST_LINES:
            continue
        counts, times_s = np.transpose(arrivals)
        rate_hz = rate_by_arrivals([(counts, times_s)]) or 0.0
        if abs(rate_hz / settings.rate_hz - 1) <= _SAME_RATE:
            return Pace(settings.rate_hz, _step(lines, settings))
        if span_s >= _LONG_S:
            return Pace(float(f"{rate_hz:.4g}"), _step(lines, settings))
    return None


def _step(lines: list[Line], settings: SerialLinesSettings) -> float:
    if not settings.stamp_column:
        return 1.0
    stamps = [line.stamp or 0.0 for line in lines]
    gains = np.array([(b - a) % settings.wraps_at for a, b in pairwise(stamps)])
    usual = np.quantile(gains, 0.5, method="lower")
    if settings.counter_column:
        return float(usual)
    return float(gains[np.abs(gains - usual) <= max(usual / 2, 1)].mean())
