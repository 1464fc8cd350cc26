"""The list of selections, with a row of values for each."""

from collections.abc import Callable, Sequence
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType
from textual.containers import Vertical
from textual.widgets import DataTable, Static

from hemobench.acquisition.selections import Selection
from hemobench.tui.app import key
from hemobench.tui.dialogs import Dialog, literal
from hemobench.tui.lines import shortened
from hemobench.tui.selections.values import Values

_KEYS = "←→ more · Enter show · r rename · m move · d delete · u U undo · Esc back"
_NAME_COLUMNS = 24
_REMARKS_SHOWN = 3
# The box's border and padding with a scroll bar, and the spaces around a cell.
_FRAME_COLUMNS, _PADDING = 5, 2

Row = tuple[Selection, Values | None]
"""Without values while they are being measured."""


class SelectionList(Dialog[None]):
    """`act` gets the name of each key's action, and the selection that it was pressed on."""

    BINDINGS: ClassVar[list[BindingType]] = [
        key("enter", "act('show')", "", ""),
        key("r", "act('rename')", "", ""),
        key("m", "act('move')", "", ""),
        key("d,delete", "act('delete')", "", ""),
        key("u,ctrl+z", "act('undo')", "", ""),
        key("U,ctrl+y", "act('redo')", "", ""),
        key("left", "turn(-1)", "", ""),
        key("right", "turn(1)", "", ""),
        key("q,L", "dismiss", "", ""),
    ]

    def __init__(self, act: Callable[[str, Selection | None], None], origin_s: float) -> None:
        super().__init__()
        self._act, self._origin_s = act, origin_s
        self._rows: Sequence[Row] = ()
        self._wanted: Selection | None = None
        self._table: DataTable[Text] = DataTable(cursor_type="row", header_height=2)
        self._remarks, self._message = Static(), Static(id="problem")
        self._is_composed = False
        self._page = 0

    def compose(self) -> ComposeResult:
        with self.box("Selections", _KEYS):
            yield from (self._table, self._remarks, self._message)

    def on_mount(self) -> None:
        self._is_composed = True
        self.show(self._rows, self._wanted)

    def on_resize(self) -> None:
        self.show(self._rows)

    def on_unmount(self) -> None:
        self._is_composed = False

    @property
    def _chosen(self) -> Row | None:
        return self._rows[self._table.cursor_row] if self._table.row_count else None

    def show(self, rows: Sequence[Row], chosen: Selection | None = None) -> None:
        """The cursor goes to `chosen`, or else stays where it is."""
        self._rows, self._wanted = rows, chosen or self._wanted
        if not self._is_composed:
            return
        table, place = self._table, self._table.cursor_row
        pages = _pages(self._columns(), self.app.size.width - _FRAME_COLUMNS)
        self._page = min(max(self._page, 0), len(pages) - 1)
        self.query_one(Vertical).border_title = "Selections" + (
            f": page {self._page + 1} of {len(pages)}" if len(pages) > 1 else ""
        )
        table.clear(columns=True)
        for label, unit, *_ in (columns := pages[self._page]):
            table.add_column(Text("\n").join([label, unit]))
        table.add_rows(zip(*(column[2:] for column in columns), strict=True))
        place = next((n for n, row in enumerate(rows) if row[0] == self._wanted), place)
        self._wanted = None
        table.move_cursor(row=min(place, len(rows) - 1))
        self._explain()

    def say(self, text: str) -> None:
        self._message.update(literal(text))

    def on_data_table_row_highlighted(self) -> None:
        self._explain()

    def action_act(self, action: str) -> None:
        self.say("")
        self._act(action, self._chosen[0] if self._chosen else None)

    def action_turn(self, pages: int) -> None:
        self._page += pages
        self.show(self._rows)

    def _explain(self) -> None:
        remarks: Sequence[str] = ["There are none. Close this list, and press S to name a span."]
        if row := self._chosen:
            remarks = row[1].remarks if row[1] else ["Measuring…"]
        lines = [*remarks[:_REMARKS_SHOWN]]
        if more := len(remarks) - len(lines):
            lines.append(f"The report has {more} more.")
        self._remarks.update(Text("\n").join(map(literal, lines)))

    def _columns(self) -> list[list[Text]]:
        """Each has its label, its unit and then a text for each row."""
        spans = [selection for selection, _ in self._rows]
        columns = [
            ["Name", "", *(shortened(each.name, _NAME_COLUMNS) for each in spans)],
            ["From", "s", *(f"{each.start_s - self._origin_s:.2f}" for each in spans)],
            ["To", "s", *(f"{each.end_s - self._origin_s:.2f}" for each in spans)],
        ]
        found = [values for _, values in self._rows]
        for heading in dict.fromkeys(h for values in found if values for h in values.numbers):
            columns.append([*heading, *(v.numbers.get(heading, "--") if v else "…" for v in found)])
        return [[*map(literal, column)] for column in columns]


def _pages(columns: list[list[Text]], width: int) -> list[list[list[Text]]]:
    """Whole columns only, since a number that is cut short is another number. Each has names."""
    names, *others = columns
    pages = [[names]]
    for column in others:
        widths = [max(text.cell_len for text in each) + _PADDING for each in (*pages[-1], column)]
        if sum(widths) > width and len(pages[-1]) > 1:
            pages.append([names])
        pages[-1].append(column)
    return pages
