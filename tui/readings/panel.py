"""The column of readings."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

from rich.console import Console
from textual.renderables.digits import Digits

from hemobench.tui.drawing.canvas import SLASH, Canvas, Drawn
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.readings.readings import Reading

_DIGIT_ROWS = 3
_LEAST_LABEL_COLUMNS = 4
# The usual units fit, so that the values line up.
_UNIT_COLUMNS = 4
_NULL_RANGE_PERCENT = 40


class Panel(Drawn):
    """As many readings are large as there is room for. `?` marks a doubt, and brackets age."""

    readings: Sequence[Reading] = ()
    now_s = 0.0
    heading = ""
    alarmed: Collection[str] = ()
    _shown: object = None

    def show(self, readings: Sequence[Reading], now_s: float, heading: str) -> None:
        ages = [round(now_s) for each in readings if each.values and now_s > each.fresh_until_s]
        self.readings, self.now_s, self.heading = readings, now_s, heading
        if (shown := (readings, ages, heading, self.alarmed)) != self._shown:
            self._shown = shown
            self.redraw()

    def draw(self, canvas: Canvas) -> None:
        canvas = canvas.part(1, 0, canvas.width - 2, canvas.height)
        canvas.text(0, 0, self.heading, Ink.DIM)
        # A rule opens each probe's readings, and parts them from a channel's that follow.
        probes = ["", *(reading.probe for reading in self.readings)]
        has_rule = [above != own for above, own in pairwise(probes)]
        spare = canvas.height - 1 - len(self.readings) - sum(has_rule)
        spare -= sum(reading.key == "null" for reading in self.readings)
        y = 1
        for reading, is_first in zip(self.readings, has_rule, strict=True):
            if is_first:
                name = f"{reading.probe} " if reading.probe else ""
                canvas.text(0, y, name, Ink.DIM)
                canvas.part(len(name), y, canvas.width, 1).fill("─", Ink.RULE)
                y += 1
            rows = 1
            if spare >= _DIGIT_ROWS and not reading.is_small:
                spare -= _DIGIT_ROWS
                rows += _DIGIT_ROWS
            self._draw_reading(canvas.part(0, y, canvas.width, rows), reading)
            y += rows
            if reading.key == "null":
                _draw_null(canvas.part(0, y, canvas.width, 1), reading, self.now_s)
                y += 1

    def _draw_reading(self, canvas: Canvas, reading: Reading) -> None:
        if any(name in self.alarmed for name in reading.names):
            reading = replace(reading, label=f"! {reading.label}")
            canvas.papers[:] = Ink.SELECTED
        is_stale = bool(reading.values) and self.now_s > reading.fresh_until_s
        ink = Ink.DIM if is_stale or not reading.values else reading.ink
        text, detail = reading.text, reading.detail
        if is_stale:
            text, detail = f"({text})", f"{self.now_s - reading.time_s:.0f} s old"
        elif reading.doubt and reading.values:
            text, ink = f"{text}?", Ink.WARNING
        digits = _large(reading.text)
        if canvas.height > 1 and len(digits[0]) <= canvas.width - bool(reading.doubt):
            remark = f"({detail})" if is_stale else f"{reading.unit.symbol}  {detail}".strip()
            # The name gives way, because a number that is cut short is another number.
            room = max(_LEAST_LABEL_COLUMNS, canvas.width - len(remark) - 1)
            after = canvas.part(0, 0, room, 1).text(0, 0, reading.label, reading.ink)
            canvas.text(after + 1, 0, remark, Ink.WARNING if is_stale else Ink.DIM)
            for y, line in enumerate(digits, start=1):
                after = canvas.text(0, y, line, ink)
            if ink == Ink.WARNING:
                canvas.text(after, 1, "?", ink)
            return
        after = canvas.text(0, 0, reading.label, reading.ink)
        # A unit that is cut short is another unit, so it is shown whole or not at all.
        symbol = reading.unit.symbol
        if len(f" {text} {symbol}") > canvas.width:
            symbol = ""
        unit_x = canvas.width - max(_UNIT_COLUMNS, len(symbol))
        value_x = max(0, unit_x - 2 - len(text))
        canvas.text(value_x, 0, f" {text} ", ink)
        canvas.text(unit_x, 0, symbol, Ink.DIM)
        if canvas.height > 1:
            canvas.text(0, 1, detail, Ink.WARNING if is_stale else Ink.DIM)
        elif after + len(detail) < value_x:
            canvas.text(after + 1, 0, detail, Ink.DIM)


def _draw_null(row: Canvas, reading: Reading, now_s: float) -> None:
    """A needle that stands in the middle when the probe is held square."""
    middle = (row.width - 1) // 2
    row.part(0, 0, 2 * middle + 1, 1).fill("─", Ink.RULE)
    row.text(middle, 0, "┼", Ink.TEXT)
    if reading.values and now_s <= reading.fresh_until_s:
        share = min(max(reading.values[0] / _NULL_RANGE_PERCENT, -1), 1)
        x = middle + round(share * middle)
        row.text(x, 0, "█", Ink.ECG if x == middle else Ink.WARNING)


@lru_cache(maxsize=256)
def _large(text: str) -> list[str]:
    if "/" in text:
        above, _, below = text.partition("/")
        slash = [f"  {SLASH}", f" {SLASH} ", f"{SLASH}  "]
        return ["".join(parts) for parts in zip(_large(above), slash, _large(below), strict=True)]
    console = Console(width=200, color_system=None)
    lines = console.render_lines(Digits(text, "bold"), pad=False)
    return ["".join(segment.text for segment in line) for line in lines[:_DIGIT_ROWS]]
