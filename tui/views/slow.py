"""The slow chart: readings over minutes and hours, with the doses and notes beneath them."""

import math
from collections.abc import Sequence

from textual import events

from hemobench.acquisition.storage.disk import format_duration
from hemobench.tui.drawing.canvas import Canvas, Drawn
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.drawing.scales import GUTTER, Scale, label_across
from hemobench.tui.readings.trends import Trend
from hemobench.tui.views.happenings import Happening, Happenings

_SPANS_S = (30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400, 28800, math.inf)
_TICKS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400)
_TICK_COLUMNS = 11
_LEAST_ROWS = 5
# A heading above; the axis, the doses and the notes below.
_OTHER_ROWS = 4
_SCROLL_STEP = 1 / 8
_MARKS = {"dose": ("◆", Ink.FLOW), "note": ("▲", Ink.TEXT), "alarm": ("!", Ink.WARNING)}


class SlowChart(Drawn):
    """Times are the recording's own, and the axis counts them from `origin_s`."""

    def __init__(self, happenings: Happenings, reach_s: float) -> None:
        super().__init__()
        self.trends: Sequence[Trend] = ()
        self.bounds_s = 0.0, 0.0
        self.origin_s = 0.0
        self.cursors_s: list[float] = []
        self.chosen = 0
        self.happenings, self._reach_s = happenings, reach_s
        self._length_s = math.inf
        self._end_s = math.inf
        self._first_lane = 0
        self.remark = ""
        self._shown: object = None

    @property
    def span_s(self) -> tuple[float, float]:
        first_s, last_s = self.bounds_s
        length_s = min(self._length_s, max(last_s - first_s, _SPANS_S[0]))
        start_s = max(first_s, min(self._end_s, last_s) - length_s)
        return start_s, start_s + length_s

    @property
    def fitting(self) -> Sequence[Trend]:
        room = max(1, (self.size.height - _OTHER_ROWS) // _LEAST_ROWS)
        return self.trends[max(0, min(self._first_lane, len(self.trends) - room)) :][:room]

    def show(
        self,
        trends: Sequence[Trend],
        bounds_s: tuple[float, float],
        origin_s: float,
        remark: str,
        changes: object,
    ) -> None:
        """It is drawn again only when something differs, such as `changes`."""
        shown = changes, self.happenings.changes, origin_s, remark, [*map(id, trends)]
        if shown != self._shown:
            self.trends, self.bounds_s, self.origin_s = trends, bounds_s, origin_s
            self._shown, self.remark = shown, remark
            if self.cursors_s and max(self.cursors_s) < bounds_s[0]:
                # They were in the recording before this one.
                self.cursors_s = []
            self.redraw()

    def act(self, action: str, steps: float = 0) -> None:
        start_s, end_s = self.span_s
        length_s = end_s - start_s
        if action == "sweep":
            self._zoom(int(steps))
        elif action == "cursors":
            shares = () if self.cursors_s else (0.4, 0.6)
            filled_s = min(end_s, self.bounds_s[1]) - start_s
            self.cursors_s, self.chosen = [start_s + share * filled_s for share in shares], 0
        elif action == "other":
            self.chosen = 1 - self.chosen
        elif action == "lane":
            most = len(self.trends) - len(self.fitting)
            self._first_lane = max(0, min(self._first_lane + int(steps), most))
        elif action == "step" and self.cursors_s:
            self._point(self.cursors_s[self.chosen] + steps * length_s / self._columns)
        else:
            self._end_at(end_s + steps * length_s * (_SCROLL_STEP if action == "step" else 1))
        self.redraw()

    def draw(self, canvas: Canvas) -> None:
        if canvas.width < GUTTER + 8 or canvas.height < _OTHER_ROWS + 2:
            canvas.text(0, 0, "Make the window larger.")
            return
        (start_s, end_s), trends = self.span_s, self.fitting
        happenings = self.happenings.between(start_s, end_s)
        self._draw_heading(canvas, len(self.trends) - len(trends), happenings)
        rows = canvas.height - _OTHER_ROWS
        for number, trend in enumerate(trends):
            top, bottom = (1 + rows * n // len(trends) for n in (number, number + 1))
            trend.draw(canvas.part(0, top + 1, canvas.width, bottom - top - 1), start_s, end_s)
            after = canvas.text(1, top, trend.title, trend.reading.ink)
            canvas.text(after + 2, top, self._measured(trend), Ink.CURSOR)
            plot = canvas.part(GUTTER, top + 1, self._columns, bottom - top - 1)
            for number, time_s in enumerate(self.cursors_s):
                plot.upright(self._share(time_s), Ink.CURSOR, "╎│"[number == self.chosen])
            for each in happenings:
                plot.upright(
                    self._share(each.start_s), Ink.FLOW if each.sort == "dose" else Ink.DIM
                )
        self._draw_axis(canvas.part(GUTTER, rows + 1, self._columns, 1))
        for y, name in ((rows + 2, "doses"), (rows + 3, "notes")):
            canvas.text(1, y, name, Ink.DIM)
            own = [each for each in happenings if (each.sort == "dose") == (name == "doses")]
            self._draw_happenings(canvas.part(GUTTER, y, self._columns, 1), own)

    def on_mouse_down(self, event: events.MouseDown) -> None:
        self.cursors_s, self.chosen = [self._time_at(event)] * 2, 1
        self.redraw()

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button and self.cursors_s:
            self._point(self._time_at(event))
            self.redraw()

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self.act("sweep" if event.ctrl else "page", -1 if event.ctrl else -_SCROLL_STEP)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self.act("sweep" if event.ctrl else "page", 1 if event.ctrl else _SCROLL_STEP)

    @property
    def _columns(self) -> int:
        return max(1, self.size.width - GUTTER)

    def _share(self, time_s: float) -> float:
        start_s, end_s = self.span_s
        return (time_s - start_s) / (end_s - start_s)

    def _time_at(self, event: events.MouseEvent) -> float:
        start_s, end_s = self.span_s
        share = min(max((self.pointer_of(event)[0] - GUTTER) / self._columns, 0), 1)
        return start_s + share * (end_s - start_s)

    def _clock(self, time_s: float) -> str:
        """As the top line gives the time elapsed."""
        elapsed_s = time_s - self.origin_s
        return "-" * (elapsed_s < -0.5) + format_duration(abs(elapsed_s)).removeprefix("0:")

    def _end_at(self, end_s: float) -> None:
        """At the newest point it follows the experiment again."""
        self._end_s = math.inf if end_s >= self.bounds_s[1] else end_s

    def _point(self, time_s: float) -> None:
        time_s = min(max(time_s, self.bounds_s[0]), self.bounds_s[1])
        self.cursors_s[self.chosen], (start_s, end_s) = time_s, self.span_s
        if not start_s <= time_s <= end_s:
            self._end_at(time_s if time_s > end_s else time_s + end_s - start_s)

    def _zoom(self, steps: int) -> None:
        """About the cursor, or the middle of a view that no longer follows the experiment."""
        (start_s, end_s), whole_s = self.span_s, self.bounds_s[1] - self.bounds_s[0]
        spans_s = [span_s for span_s in _SPANS_S if span_s < whole_s or span_s == math.inf]
        place = sum(span_s < self._length_s for span_s in spans_s)
        self._length_s = spans_s[min(max(place + steps, 0), len(spans_s) - 1)]
        if self.cursors_s or self._end_s < math.inf:
            middle_s = self.cursors_s[self.chosen] if self.cursors_s else (start_s + end_s) / 2
            self._end_at(middle_s + self._length_s / 2)

    def _measured(self, trend: Trend) -> str:
        if not self.cursors_s:
            return ""
        (start_s, end_s), unit = self.span_s, trend.reading.unit
        reach_s = max(self._reach_s, (end_s - start_s) / self._columns)
        a, b = ([course.near(t, reach_s) for course in trend.courses] for t in self.cursors_s)

        def text(values: list[float]) -> str:
            is_known = all(map(math.isfinite, values))
            return "/".join(unit.at_a_glance(v / unit.factor) for v in values) if is_known else "--"

        change = [second - first for first, second in zip(a, b, strict=True)]
        return f"A {text(a)}  B {text(b)}  Δ {text(change)}"

    def _draw_heading(self, canvas: Canvas, left_out: int, happenings: list[Happening]) -> None:
        start_s, end_s = self.span_s
        span = "all" if self._length_s == math.inf else self._clock(self.origin_s + end_s - start_s)
        parts = [(f"Slow chart: {span}", Ink.DIM)]
        if self.cursors_s:
            a, b = self.cursors_s
            apart = self._clock(self.origin_s + b - a)
            parts = [(f"A {self._clock(a)}  B {self._clock(b)}  Δt {apart}", Ink.CURSOR)]
        if self.remark:
            parts.append((self.remark, Ink.WARNING))
        if left_out:
            parts.append((f"{left_out} more: ↑↓", Ink.DIM))
        if self.cursors_s:
            # A label below may be cut short by the next.
            here_s, column_s = self.cursors_s[self.chosen], (end_s - start_s) / self._columns
            parts += [(h.text, Ink.TEXT) for h in happenings if abs(h.start_s - here_s) <= column_s]
        else:
            parts += [("+ - span", Ink.DIM), ("T back", Ink.DIM)]
        x = 1
        for text, ink in parts:
            x = canvas.text(x, 0, text, ink) + 3

    def _draw_axis(self, row: Canvas) -> None:
        start_s, end_s = (time_s - self.origin_s for time_s in self.span_s)
        least_s = (end_s - start_s) * _TICK_COLUMNS / row.width
        step_s = next((step_s for step_s in _TICKS_S if step_s >= least_s), least_s)
        numbers = range(math.ceil(start_s / step_s), math.floor(end_s / step_s) + 1)
        labels = {n * step_s: self._clock(self.origin_s + n * step_s) for n in numbers}
        label_across(row, Scale(start_s, end_s), labels)

    def _draw_happenings(self, row: Canvas, happenings: list[Happening]) -> None:
        """A label ends where the next begins, and one that is cut says so: 1… is not 1."""

        def column(time_s: float) -> int:
            share = self._share(min(time_s, self.bounds_s[1]))
            return min(max(int(share * row.width), 0), row.width - 1)

        starts = [column(each.start_s) for each in happenings]
        for each, x, stop in zip(happenings, starts, [*starts[1:], row.width], strict=False):
            (glyph, ink), room = _MARKS[each.sort], max(0, stop - x - 2)
            text = each.text if len(each.text) <= room else f"{each.text[: room - 1]}…"[:room]
            row.text(x, 0, glyph + text, ink)
            if each.end_s > each.start_s:
                row.part(x + 1, 0, column(each.end_s) - x, 1).papers[:] = Ink.SELECTED
                after = x + 1 + len(text)
                row.text(after, 0, "━" * (column(each.end_s) - after + 1), ink)
