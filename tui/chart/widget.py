"""The chart on the screen."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from rich.cells import cell_len
from textual import events
from textual.message import Message

from hemobench.acquisition.selections import is_selection
from hemobench.analysis.stages import is_annotation
from hemobench.tui.chart.columns import Grid
from hemobench.tui.chart.lanes import Lane
from hemobench.tui.chart.spectrum import SpectrumLane
from hemobench.tui.chart.view import View
from hemobench.tui.drawing.canvas import Canvas, Drawn
from hemobench.tui.drawing.colours import FAINT, RAMP, Ink
from hemobench.tui.drawing.scales import GUTTER, label_sweep, label_times

_MARKS = {"qrs": "╷", "onset": "[", "peak": "▾", "end": "]", None: "╷"}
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

    def __init__(self, view: View, is_moving: Callable[[], bool]) -> None:
        super().__init__()
        self.view = view
        self._is_moving = is_moving
        self.is_swept = False
        """Whether it was last drawn as a sweep."""
        self.places: dict[Lane, range] = {}

    @property
    def grid(self) -> Grid:
        """A column for each cell or pixel. Pixels sweep, since scrolling would resend them all."""
        cells, cell = max(1, self.size.width - GUTTER), self.cell
        if cell:
            return self.view.grid(cells * cell.width, is_sweep=self._is_moving())
        return self.view.grid(cells)

    @property
    def _has_event_line(self) -> bool:
        return self.size.height >= _ROWS_FOR_EVENT_LINE

    def draw(self, canvas: Canvas) -> None:
        self.places = {}
        if canvas.width < _LEAST_SIZE[0] or canvas.height < _LEAST_SIZE[1]:
            canvas.text(0, 0, "Make the window larger.")
            return
        view, grid, top = self.view, self.grid, 0
        self.is_swept = grid.is_sweep
        below = 2 if self._has_event_line else 1
        heights = view.rows(canvas.height - below)
        if hidden := [lane.name for lane in view.lanes if lane not in heights]:
            # The tallest lane gives up the row, so that saying this hides no further one.
            if heights:
                heights[max(heights, key=heights.__getitem__)] -= 1
            canvas.text(1, canvas.height - 1, _hidden(hidden, canvas.width - 1), Ink.DIM)
            canvas = canvas.part(0, 0, canvas.width, canvas.height - 1)
        for lane, rows in heights.items():
            self.places[lane] = range(top, top + rows)
            top += rows
        for lane, place in self.places.items():
            self._draw_lane(canvas.part(0, place.start, canvas.width, len(place)), lane, grid)
        plots = canvas.part(GUTTER, 0, canvas.width, canvas.height)
        lanes, origin_s = plots.part(0, 0, plots.width, top), view.origin_s
        axis = plots.part(0, canvas.height - below, plots.width, 1)
        if grid.is_sweep:
            label_sweep(axis, view.sweep_s)
        else:
            label_times(axis, grid.start_s - origin_s, grid.end_s - origin_s)
        if lanes.cell:
            lanes.level(0, Ink.RULE, "─")
        self._draw_events(plots, lanes, grid)
        self._draw_selections(plots, lanes, grid)
        self._draw_cursors(lanes, grid)
        if grid.is_sweep:
            lanes.upright(grid.share(grid.end_s - grid.step_s / 2), Ink.RULE, "│")

    def _draw_lane(self, canvas: Canvas, lane: Lane, grid: Grid) -> None:
        view, rows = self.view, canvas.height - 1
        whole = canvas.part(GUTTER, 0, canvas.width, canvas.height)
        heading, plot = whole.part(0, 0, whole.width, 1), whole.part(0, 1, whole.width, rows)
        lane.draw(plot, view.recording, grid)
        lane.shown_scale.label(canvas.part(0, 1, GUTTER, rows))
        for gap in view.recording.gaps:
            if not gap.channels or lane.channel in gap.channels:
                for span in grid.spans(gap.start_s, gap.end_s):
                    plot.hatch(*span, Ink.WARNING)
                    if (missing := plot.between(*span)).width > 8:
                        missing.text(1, rows // 2, f" gap: {gap.cause} ", Ink.WARNING)
        if heading.cell:
            heading.level(1, Ink.RULE + FAINT, "─")
        start_s, signs = grid.start_s, []
        for mark in view.marks:
            is_here = mark.channel == lane.channel and mark.time_s >= start_s
            if is_here and (mark.accepted or mark.is_main):
                glyph, ink = (
                    (_MARKS[mark.landmark.shape], lane.ink) if mark.accepted else ("×", Ink.WARNING)
                )
                signs.append((grid.share(mark.time_s), glyph, ink))
        heading.signs(signs, 0.35)
        is_chosen = lane is view.spectrum and len(view.spectra) > 1
        title = f"{'▸' if is_chosen else ' '}{lane.title(view.recording, grid.end_s)} "
        canvas.text(0, 0, title, lane.ink)
        span_s = view.cursors.span_s if view.cursors else view.highlight_s
        for span in grid.spans(*span_s) if span_s else ():
            # Grey would outshine the weakest echoes.
            (heading if whole.cell and isinstance(lane, SpectrumLane) else whole).shade(*span)
            if not view.cursors and canvas.depth in ("16", "none"):
                heading.between(*span).fill("═", Ink.TEXT)

    def _draw_events(self, plots: Canvas, lanes: Canvas, grid: Grid) -> None:
        view = self.view
        labels = [
            event
            for event in view.recording.events
            if view.start_s <= event.time_s <= view.end_s and is_annotation(event)
        ]
        # Labels of beats are shown only with room to tell them from each other and the axis.
        for label in labels if self._has_event_line and 2 * len(labels) <= plots.width else ():
            if (share := grid.share(label.time_s)) >= 0:
                plots.text(int(share * plots.width), plots.height - 1, label.text, Ink.DIM)
        for event in view.recording.events:
            if is_selection(event) or is_annotation(event):
                continue
            if (share := grid.share(event.time_s)) >= 0:
                lanes.upright(share, Ink.WARNING)
                # In a short window this row is the time axis too.
                room = plots.width if self._has_event_line else plots.width // 2
                text = event.text if len(event.text) < room - 1 else f"{event.text[: room - 3]}…"
                row = plots.part(int(share * plots.width), plots.height - 1, room, 1)
                row.text(0, 0, f"▲{text} ", Ink.WARNING)

    def _draw_selections(self, plots: Canvas, lanes: Canvas, grid: Grid) -> None:
        """Around the events in their row. A short window has none, and uses a lane's heading."""
        heading = max((place.start for place in self.places.values()), default=0)
        y = plots.height - 1 if self._has_event_line else heading
        row = plots.part(0, y, plots.width, 1)
        for selection in self.view.selections:
            for time_s, glyph in ((selection.start_s, "├"), (selection.end_s, "┤")):
                if (share := grid.share(time_s)) >= 0:
                    row.between(share, share).fill(glyph, Ink.FLOW)
                    lanes.upright(share, Ink.DIM, "┆")
            for span in grid.spans(selection.start_s, selection.end_s):
                row.between(*span).label(f" {selection.name} ", "─", Ink.FLOW)

    def _draw_cursors(self, lanes: Canvas, grid: Grid) -> None:
        cursors, measured = self.view.cursors, self.view.measurement
        if not (cursors and measured):
            return
        for number, (time_s, value) in enumerate(
            zip(measured.times_s, measured.values, strict=True)
        ):
            if math.isnan(share := grid.share(time_s)):
                continue
            is_active = number == cursors.chosen
            glyph, line = "│" if is_active else "╎", lanes.between(share, share)
            for lane, place in self.places.items():
                if isinstance(lane, SpectrumLane) and not lanes.cell:
                    over = line.part(0, place.start + 1, 1, len(place) - 1)
                    over.glyphs[:], over.inks[:] = ord(glyph), Ink.CURSOR
                    over.papers[over.papers > RAMP] = RAMP
            lanes.upright(share, Ink.CURSOR, glyph)
            if rows := self.places.get(cursors.lane):
                line.text(0, rows.start, ("AB" if is_active else "ab")[number], Ink.CURSOR)
                if value is not None:
                    plot = lanes.part(0, rows.start + 1, lanes.width, len(rows) - 1)
                    plot.sign(share, float(cursors.lane.shown_scale.share(value)), "╋", Ink.CURSOR)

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
        x, y = self.pointer_of(event)
        time_s = self.grid.time_at((x - GUTTER) / max(1, self.size.width - GUTTER))
        for lane, place in self.places.items():
            if event.y in place:
                scale, rows = lane.shown_scale, y - place.start - 1
                value = scale.high - rows / max(1, len(place) - 1) * scale.span
                self.post_message(self.Pointed(lane, time_s, value if rows >= 0 else None, dragged))


def _hidden(names: list[str], room: int) -> str:
    """As many of the names as fit, and a count of the others."""
    for count in range(len(names), -1, -1):
        more = [f"{len(names) - count} more"] if count < len(names) else []
        text = f"Hidden (l): {', '.join(names[:count] + more)}"
        if cell_len(text) <= room:
            break
    return text
