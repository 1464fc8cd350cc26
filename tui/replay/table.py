"""The table of the beats in and around the view."""

from dataclasses import dataclass

from textual import events
from textual.message import Message

from hemobench.core.quantity import MMHG
from hemobench.tui.drawing.canvas import Canvas, Drawn
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.replay.beats import BeatColumn, BeatRows, Row

_HEADING_ROWS = 2
_TIME_COLUMNS, _LEAST_REMARK_COLUMNS = 12, 10


class BeatTable(Drawn):
    @dataclass
    class Chosen(Message):
        row: Row

    beats = BeatRows([], [])
    chosen: Row | None = None
    middle_s = 0.0
    _shown: tuple[Row, ...] = ()

    def show(self, beats: BeatRows, chosen: Row | None, middle_s: float) -> None:
        self.beats, self.chosen, self.middle_s = beats, chosen, middle_s
        self.redraw()

    def draw(self, canvas: Canvas) -> None:
        rows, room = self.beats.rows, canvas.height - _HEADING_ROWS
        around_s = self.chosen.time_s if self.chosen else self.middle_s
        first = sum(row.time_s < around_s for row in rows) - room // 2
        self._shown = tuple(rows[max(0, min(first, len(rows) - room)) :][:room])
        canvas.part(0, 0, canvas.width, 1).fill("─", Ink.RULE)
        canvas.text(0, 0, " Beats " if rows else " No beats ", Ink.DIM)
        canvas.text(0, 1, "Time s".rjust(_TIME_COLUMNS - 1), Ink.TEXT)
        places, x = self._places(canvas.width)
        source = ""
        for column, (left, width) in places.items():
            if column.source != source:
                canvas.text(left, 0, f" {column.source} ", Ink.DIM)
            canvas.text(left, 1, _heading(column).rjust(width), Ink.TEXT)
            source = column.source
        for y, row in enumerate(self._shown, start=_HEADING_ROWS):
            ink = Ink.WARNING if row.is_rejected_by_user else Ink.TEXT
            pointer = "▸" if row is self.chosen else " "
            canvas.text(0, y, f"{pointer}{row.time_s:>{_TIME_COLUMNS - 2}.3f}", ink)
            for column, (left, width) in places.items() if row.values else ():
                canvas.text(left, y, column.text(row.values.get(column)).rjust(width), ink)
            if row.remark:
                canvas.text(
                    (x if row.values else _TIME_COLUMNS) + 1, y, f"× {row.remark}", Ink.WARNING
                )
            if row is self.chosen:
                canvas.papers[y] = Ink.SELECTED

    def on_click(self, event: events.Click) -> None:
        if 0 <= event.y - _HEADING_ROWS < len(self._shown):
            self.post_message(self.Chosen(self._shown[event.y - _HEADING_ROWS]))

    def _places(self, width: int) -> tuple[dict[BeatColumn, tuple[int, int]], int]:
        """Where each column goes, and where they end. In a narrow window the lesser give way."""
        columns = [column for column in self.beats.columns if column.is_shown]
        room = width - _TIME_COLUMNS - _LEAST_REMARK_COLUMNS
        for spared in sorted({column.quantity.order for column in columns} - {0}, reverse=True):
            if sum(map(_width, columns)) > room:
                columns = [column for column in columns if column.quantity.order != spared]
        places, x = {}, _TIME_COLUMNS - 1
        for column in columns:
            if x + _width(column) > width - _LEAST_REMARK_COLUMNS:
                break
            places[column] = x, _width(column)
            x += _width(column)
        return places, x


def _heading(column: BeatColumn) -> str:
    label, unit = column.quantity.brief, column.quantity.unit
    return label if unit is MMHG else f"{label} {unit.symbol}".strip()


def _width(column: BeatColumn) -> int:
    return max(len(_heading(column)), 4) + 2
