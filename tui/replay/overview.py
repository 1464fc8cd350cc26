"""The whole file in one strip: its events, gaps, selections and trends, and the view."""

import math
from dataclasses import dataclass

from textual import events
from textual.message import Message

from hemobench.acquisition.selections import is_selection
from hemobench.analysis.stages import is_annotation
from hemobench.tui.background import Background
from hemobench.tui.chart.view import View
from hemobench.tui.drawing.canvas import SLASH, Canvas, Drawn
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.drawing.scales import GUTTER, label_times
from hemobench.tui.readings.history import History
from hemobench.tui.readings.readings import Reading, readings_of
from hemobench.tui.readings.trends import Trend
from hemobench.tui.readings.window import examine, window_s

_MOST_POINTS = 129
_SURVEY_SHARE = 0.35
_ROWS_PER_TREND = 3
_TITLE_COLUMNS = 22


class Overview(Drawn):
    """Trends are sampled, coarsely first and then finer, so a long file opens as fast as any."""

    @dataclass
    class Pointed(Message):
        time_s: float

    def __init__(self, view: View, bounds_s: tuple[float, float]) -> None:
        super().__init__()
        self.view = view
        self.bounds_s = bounds_s
        self.surveyor = Background(lambda message: None, _SURVEY_SHARE)
        self.trends: dict[str, Trend] = {}
        self._history = History()
        first_s, last_s = bounds_s
        self._length_s = min(window_s(view.species), last_s - first_s)
        count = min(_MOST_POINTS, 1 + math.ceil(2 * (last_s - first_s) / self._length_s))
        # The ends first, and then the points whose numbers divide by the highest power of two.
        order = sorted(range(count), key=lambda n: (0 < n < count - 1, -(n & -n)))
        self._due_s = [first_s + (last_s - first_s) * n / (count - 1) for n in order]

    def survey(self) -> None:
        """Measure the next point, if one is due."""
        if not (self._due_s and self.surveyor.is_ready):
            return
        time_s, (first_s, last_s) = self._due_s.pop(0), self.bounds_s
        start_s = max(first_s, min(time_s - self._length_s / 2, last_s - self._length_s))
        recording, species, end_s = self.view.recording, self.view.species, start_s + self._length_s

        def take(readings: list[Reading]) -> None:
            self._history.add(time_s, readings, -math.inf)
            for reading in readings:
                if reading.values and (courses := self._history.courses_of(reading)):
                    self.trends.setdefault(reading.key, Trend(reading, courses))
            self.redraw()

        self.surveyor.start(lambda: readings_of(examine(recording, species, start_s, end_s)), take)

    def draw(self, canvas: Canvas) -> None:
        trends = [*self.trends.values()][: (canvas.height - 2) // _ROWS_PER_TREND]
        plots = canvas.part(0, 0, canvas.width - _TITLE_COLUMNS, canvas.height)
        for number, trend in enumerate(trends):
            rows = (canvas.height - 2) // len(trends)
            trend.draw(plots.part(0, number * rows, plots.width, rows), *self.bounds_s)
            canvas.text(plots.width + 1, number * rows, trend.title, trend.reading.ink)
        plots = plots.part(GUTTER, 0, plots.width - GUTTER, plots.height)
        if plots.width < 2:
            return
        line, recording = plots.part(0, plots.height - 2, plots.width, 1), self.view.recording
        for gap in recording.gaps:
            self._between(line, gap.start_s, gap.end_s).fill(SLASH, Ink.WARNING)
        for event in recording.events:
            if not (is_selection(event) or is_annotation(event)):
                self._between(line, event.time_s, event.time_s).text(0, 0, "▲", Ink.WARNING)
        for selection in self.view.selections:
            self._between(line, selection.start_s, selection.end_s).fill("═", Ink.FLOW)
        in_view = self._between(plots, self.view.start_s, self.view.end_s)
        in_view.part(0, 0, in_view.width, plots.height - 1).shade(0, 1)
        in_view.part(0, plots.height - 2, in_view.width, 1).text(0, 0, "█" * in_view.width)
        line.fill("━", Ink.RULE)
        label_times(plots.part(0, plots.height - 1, plots.width, 1), *self.bounds_s)
        canvas.text(canvas.width - _TITLE_COLUMNS + 1, canvas.height - 2, "Whole file", Ink.DIM)

    def on_mouse_down(self, event: events.MouseEvent) -> None:
        first_s, last_s = self.bounds_s
        share = (self.pointer_of(event)[0] - GUTTER) / max(
            1, self.size.width - GUTTER - _TITLE_COLUMNS
        )
        self.post_message(self.Pointed(first_s + share * (last_s - first_s)))

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button:
            self.on_mouse_down(event)

    def _between(self, canvas: Canvas, start_s: float, end_s: float) -> Canvas:
        first_s, last_s = self.bounds_s
        first, last = (
            min(
                max(int((time_s - first_s) / (last_s - first_s) * canvas.width), 0),
                canvas.width - 1,
            )
            for time_s in (start_s, end_s)
        )
        return canvas.part(first, 0, last - first + 1, canvas.height)
