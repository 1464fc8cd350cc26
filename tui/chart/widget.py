"""The chart on the screen."""

from dataclasses import dataclass

from rich.cells import cell_len
from textual import events
from textual.message import Message

from hemobench.acquisition.selections import is_selection
from hemobench.tui.chart.columns import Grid
from hemobench.tui.chart.lanes import Lane
from hemobench.tui.chart.spectrum import SpectrumLane
from hemobench.tui.chart.view import View
from hemobench.tui.drawing.canvas import SLASH, Canvas, Drawn
from hemobench.tui.drawing.colours import RAMP, Ink
from hemobench.tui.drawing.scales import GUTTER, label_times

_MARKS = {"qrs": "╷", "onset": "[", "peak": "▾", "end": "]", None: " "}
_ROWS_FOR_EVENT_LINE = 26
_LEAST_SIZE = GUTTER + 8, 4


class Chart(Drawn):
    """Each lane has a row for its title and its beats, and the rest for its plot."""

    @dataclass
    class Pointed(Message):
        """The mouse was pressed or dragged. `value` is None over a lane's title."""

        lane: Lane
        time_s: float
        value: float | None
        dragged: bool

    @dataclass
    class Wheeled(Message):
        steps: int
        zoom: bool

    def __init__(self, view: View) -> None:
        super().__init__()
        self.view = view
        self.places: dict[Lane, range] = {}

    @property
    def grid(self) -> Grid:
        return self.view.grid(max(1, self.size.width - GUTTER))

    def draw(self, canvas: Canvas) -> None:
        self.places = {}
        if canvas.width < _LEAST_SIZE[0] or canvas.height < _LEAST_SIZE[1]:
            canvas.text(0, 0, "Make the window larger.")
            return
        view, grid, top = self.view, self.grid, 0
        below = 2 if canvas.height >= _ROWS_FOR_EVENT_LINE else 1
        heights = view.rows(canvas.height - below)
        if hidden := [lane.name for lane in view.lanes if lane not in heights]:
            # The tallest lane gives up the row, so that saying this hides no further one.
            if heights:
                heights[max(heights, key=heights.__getitem__)] -= 1
            canvas.text(1, canvas.height - below - 1, _hidden(hidden, canvas.width - 1), Ink.DIM)
        for lane, rows in heights.items():
            self.places[lane] = range(top, top + rows)
            top += rows
        for lane, place in self.places.items():
            self._draw_lane(canvas.part(0, place.start, canvas.width, len(place)), lane, grid)
        plots = canvas.part(GUTTER, 0, grid.count, canvas.height)
        axis = plots.part(0, canvas.height - below, grid.count, 1)
        label_times(axis, grid.start_s - view.origin_s, grid.end_s - view.origin_s)
        self._draw_events(plots, grid, top)
        self._draw_selections(plots, grid, top)
        self._draw_cursors(plots, grid, top)

    def _draw_lane(self, canvas: Canvas, lane: Lane, grid: Grid) -> None:
        view, rows = self.view, canvas.height - 1
        heading = canvas.part(GUTTER, 0, grid.count, 1)
        plot = canvas.part(GUTTER, 1, grid.count, rows)
        lane.draw(plot, view.recording, grid)
        lane.shown_scale.label(canvas.part(0, 1, GUTTER, rows))
        for gap in view.recording.gaps:
            if not gap.channels or lane.channel in gap.channels:
                missing = _between(plot, grid, gap.start_s, gap.end_s)
                missing.fill(SLASH, Ink.WARNING)
                if missing.width > 8:
                    missing.text(1, rows // 2, f" gap: {gap.cause} ", Ink.WARNING)
        for mark in view.marks:
            if mark.channel == lane.channel and (mark.accepted or mark.is_main):
                glyph, ink = (
                    (_MARKS[mark.landmark.shape], lane.ink) if mark.accepted else ("×", Ink.WARNING)
                )
                heading.text(grid.column(mark.time_s), 0, glyph, ink)
        is_chosen = lane is view.spectrum and len(view.spectra) > 1
        title = f"{'▸' if is_chosen else ' '}{lane.title(view.recording, grid.end_s)} "
        canvas.text(0, 0, title, lane.ink)
        span_s = view.cursors.span_s if view.cursors else view.highlight_s
        if span_s:
            shaded = _between(canvas.part(GUTTER, 0, grid.count, canvas.height), grid, *span_s)
            shaded.papers[shaded.papers <= RAMP] = Ink.SELECTED
            if not view.cursors and canvas.depth in ("16", "none"):
                _between(heading, grid, *span_s).fill("═", Ink.TEXT)

    def _draw_events(self, plots: Canvas, grid: Grid, lane_rows: int) -> None:
        for event in self.view.recording.events:
            if grid.start_s <= event.time_s < grid.end_s and not is_selection(event):
                x = grid.column(event.time_s)
                plots.part(x, 0, 1, lane_rows).fill("┊", Ink.WARNING)
                # In a short window this row is the time axis too.
                room = grid.count if plots.height >= _ROWS_FOR_EVENT_LINE else grid.count // 2
                text = event.text if len(event.text) < room - 1 else f"{event.text[: room - 3]}…"
                plots.part(x, plots.height - 1, room, 1).text(0, 0, f"▲{text} ", Ink.WARNING)

    def _draw_selections(self, plots: Canvas, grid: Grid, lane_rows: int) -> None:
        """Around the events in their row. A short window has none, and uses a lane's heading."""
        heading = max((place.start for place in self.places.values()), default=0)
        y = plots.height - 1 if plots.height >= _ROWS_FOR_EVENT_LINE else heading
        row = plots.part(0, y, grid.count, 1)
        for selection in self.view.selections:
            if selection.start_s < grid.end_s and selection.end_s > grid.start_s:
                for time_s, glyph in ((selection.start_s, "├"), (selection.end_s, "┤")):
                    if 0 <= (x := grid.column(time_s)) < grid.count:
                        row.part(x, 0, 1, 1).fill(glyph, Ink.FLOW)
                        plots.part(x, 0, 1, lane_rows).fill("┆", Ink.DIM)
                _between(row, grid, selection.start_s, selection.end_s).label(
                    f" {selection.name} ", "─", Ink.FLOW
                )

    def _draw_cursors(self, plots: Canvas, grid: Grid, lane_rows: int) -> None:
        cursors, measured = self.view.cursors, self.view.measurement
        if not (cursors and measured):
            return
        for number, (time_s, value) in enumerate(
            zip(measured.times_s, measured.values, strict=True)
        ):
            if not 0 <= (x := grid.column(time_s)) < grid.count:
                continue
            is_active = number == cursors.chosen
            line = plots.part(x, 0, 1, lane_rows)
            for lane, place in self.places.items():
                if isinstance(lane, SpectrumLane):
                    over = line.part(0, place.start + 1, 1, len(place) - 1)
                    over.glyphs[:], over.inks[:] = ord("│" if is_active else "╎"), Ink.CURSOR
                    over.papers[over.papers > RAMP] = RAMP
            line.fill("│" if is_active else "╎", Ink.CURSOR)
            if rows := self.places.get(cursors.lane):
                line.text(0, rows.start, ("AB" if is_active else "ab")[number], Ink.CURSOR)
                if value is not None:
                    row = cursors.lane.shown_scale.row(value, len(rows) - 1)
                    line.text(0, rows.start + 1 + row, "╋", Ink.CURSOR)

    def on_mouse_down(self, event: events.MouseDown) -> None:
        self._point(event, dragged=False)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button:
            self._point(event, dragged=True)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self.post_message(self.Wheeled(-1, event.ctrl))

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self.post_message(self.Wheeled(1, event.ctrl))

    def _point(self, event: events.MouseEvent, *, dragged: bool) -> None:
        grid = self.grid
        time_s = grid.start_s + (max(0, event.x - GUTTER) + 0.5) * grid.step_s
        for lane, place in self.places.items():
            if event.y in place:
                scale, row = lane.shown_scale, event.y - place.start - 1
                value = scale.high - (row + 0.5) / (len(place) - 1) * scale.span
                self.post_message(self.Pointed(lane, time_s, value if row >= 0 else None, dragged))


def _hidden(names: list[str], room: int) -> str:
    """As many of the names as fit, and a count of the others."""
    for count in range(len(names), -1, -1):
        more = [f"{len(names) - count} more"] if count < len(names) else []
        text = f"Hidden (l): {', '.join(names[:count] + more)}"
        if cell_len(text) <= room:
            break
    return text


def _between(plot: Canvas, grid: Grid, start_s: float, end_s: float) -> Canvas:
    first, last = max(0, grid.column(start_s)), min(grid.count, grid.column(end_s))
    return plot.part(first, 0, last - first + 1, plot.height)
