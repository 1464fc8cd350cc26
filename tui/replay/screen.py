"""The replay screen."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from hemobench.acquisition.edits import EditFile, Note, Rejection, Selection, with_edits
from hemobench.analysis.derived import with_beats_found_again
from hemobench.analysis.stages import is_annotation
from hemobench.analysis.survey import Survey
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.recording import Recording
from hemobench.core.species import Species
from hemobench.core.under_way import is_unsealed
from hemobench.instruments.rig.view import ViewSettings, view_in
from hemobench.tui import keys
from hemobench.tui.app import key
from hemobench.tui.chart.controls import bring_into_view, frame
from hemobench.tui.chart.view import View
from hemobench.tui.dialogs import Choice, TextDialog, literal
from hemobench.tui.lines import BADGE, SIMULATED, Line, shortened
from hemobench.tui.readings.history import History
from hemobench.tui.readings.named import Names
from hemobench.tui.readings.readings import readings_of
from hemobench.tui.readings.window import window_s
from hemobench.tui.replay import export
from hemobench.tui.replay.beats import BeatRows, Row, beats_of
from hemobench.tui.replay.kept import KeptSelections
from hemobench.tui.replay.landmarks import moves_to_cursor
from hemobench.tui.replay.overview import Overview
from hemobench.tui.replay.selection import statistics_tables
from hemobench.tui.replay.table import BeatTable
from hemobench.tui.selections.selecting import Selecting
from hemobench.tui.sound import Heard
from hemobench.tui.times import parse_time
from hemobench.tui.views.screen import Arranged

_SPEEDS = (0.1, 0.25, 0.5, 1, 2, 4, 10)
_UNEDITED_TRACES = (
    "Traces of a beat's value do not follow your edits here, since a flag has changed what one of "
    "their channels is."
)
_ROWS_FOR_TABLE = 50
_PLAYING_ANALYSIS_SHARE = 0.25


class ReplayScreen(Arranged):
    """`recording` must have been opened with `edits=False`, because the edits change here."""

    KEYS: ClassVar[dict[str, list[Binding]]] = {
        "Playing": [
            key("space", "play", "Play", "Play or pause", show=True),
            key("greater_than_sign", "speed(1)", "Play faster", "Play faster"),
            key("less_than_sign", "speed(-1)", "Play slower", "Play slower"),
            key("j", "jump", "Jump", "Jump to a time", show=True),
            key("right_square_bracket", "event(1)", "Next event", "The next event or gap"),
            key("left_square_bracket", "event(-1)", "Previous event", "The previous event or gap"),
            key("v", "events", "Events", "List the events, gaps and warnings"),
        ],
        "Beats and edits (saved at once, beside the file)": [
            key("k", "table", "Beats", "Show or hide the table of beats; ↑↓ choose one", show=True),
            key(
                "x,delete",
                "reject",
                "Reject",
                "Reject or restore the beat, or all between the cursors",
                show=True,
            ),
            key("m", "move", "Move landmark", "Move a landmark to the cursor"),
            key("n", "note", "Note", "Add a note at the cursor, the beat or the middle"),
            *keys.SELECTING,
            key("u,ctrl+z", "undo", "Undo", "Undo the last edit"),
            key("U,ctrl+y", "redo", "Redo", "Redo it"),
        ],
        "Looking": keys.LOOKING,
        "Your own view": keys.VIEWING,
        "On the slow chart": keys.SLOW,
        "Measuring": [
            *keys.MEASURING,
            key("s", "statistics", "Statistics", "Statistics between the cursors, or of the view"),
            key("e", "export", "Export", "Export a picture, beats or samples"),
        ],
        "The spectrogram (never the file or the readings)": keys.DOPPLER,
        "General": keys.GENERAL,
    }
    BINDINGS: ClassVar[list[BindingType]] = keys.bindings_of(KEYS)

    def __init__(self, recording: Recording, species: Species, frames_per_s: float = 20) -> None:
        self.edit_file = EditFile(recording)
        self._unedited = recording
        self._edits = self.edit_file.read()
        super().__init__(View(self._edited(species), species), frames_per_s, History())
        self.adopt(view_in(str(recording.metadata.get("rig_text", ""))))
        self.happenings.note(self.view.recording)
        self.path = recording.path or Path()
        self._bounds_s = min(0.0, *(c.start_s for c in recording.channels)), recording.duration_s
        self.status, self.table = Line(id="status"), BeatTable()
        self.overview = Overview(self.view, self._bounds_s)
        self._kept = KeptSelections(self.edit_file, self.view, self._bounds_s, self._reload)
        self._kept.selections = [edit for edit in self._edits if isinstance(edit, Selection)]
        self.selecting = Selecting(self, self._kept, self._go_to)
        self.backgrounds += [self.overview.surveyor, self.selecting.measurer]
        self.beats = BeatRows([], [])
        self.speed: float = 1
        self._played_at: float | None = None
        self._chosen_s: float | None = None
        self._event_s: float | None = None
        self._table_chosen = False
        self._warned = 0

    def compose(self) -> ComposeResult:
        yield self.status
        yield self.middle()
        yield self.table
        yield self.overview
        yield from self.compose_bottom()

    def on_resize(self, event: events.Resize) -> None:
        if not self._table_chosen:
            self.table.display = event.size.height >= _ROWS_FOR_TABLE
        self.changed()

    @property
    def is_moving(self) -> bool:
        return self._played_at is not None

    @property
    def bounds_s(self) -> tuple[float, float]:
        return self._bounds_s

    @property
    def chosen(self) -> Row | None:
        time_s = self._chosen_s
        rows = self.beats.rows if time_s is not None else []
        return next((row for row in rows if row.start_s <= (time_s or 0) < row.end_s), None)

    @property
    def selection_s(self) -> tuple[float, float]:
        view = self.view
        return self.between_cursors_s or (max(0, view.start_s), view.end_s)

    @property
    def place_s(self) -> float:
        """Where the user is looking."""
        if self.slow.display and self.slow.cursors_s:
            return self.slow.cursors_s[self.slow.chosen]
        if self.view.cursors:
            return self.view.cursors.active.time_s
        return self.chosen.time_s if self.chosen else sum(self.selection_s) / 2

    def advance(self) -> None:
        if self._played_at is not None:
            then, self._played_at = self._played_at, time.monotonic()
            self.view.end_s += (self._played_at - then) * self.speed
            if self.view.end_s >= self.bounds_s[1]:
                self.hold()
            self.changed()
        self.examine_view()
        self.selecting.advance()
        if self.slow.display:
            self._show_slow_chart()
        elif not self.examiner.is_busy and self.overview.display:
            self.overview.survey()
        if unseen := self._unedited.warnings[self._warned :]:
            self._warned += len(unseen)
            self.info.warn(" ".join(unseen))
        self.status.show(self._status())

    def changed(self) -> None:
        super().changed()
        view, chosen = self.view, self.chosen
        if chosen and not view.start_s <= chosen.time_s <= view.end_s:
            self._chosen_s = chosen = None
        view.highlight_s = (chosen.start_s, chosen.end_s) if chosen else None
        self.table.show(self.beats, chosen, sum(self.selection_s) / 2)
        self.overview.redraw()

    def hold(self) -> None:
        self._played_at, self.examiner.share = None, 1.0

    def hear(self) -> Heard:
        lane = self.view.spectrum
        if not (lane and self.is_moving and self.speed == 1):
            return None
        return self.view.recording.probes[lane.position], self.view.end_s, lane.look.wall_hz

    def take(self, found: Survey) -> None:
        super().take(found)
        self.beats, self.readings = beats_of(found, self.view.probe_name), readings_of(found)
        names = self.names = Names(found, self.view.recording)
        wanted = *self.settings.readings, *self.settings.trends
        self.named = names.offered() | {name: names.reading(name) for name in wanted}
        shown = self.shown_readings()
        self.panel.show(shown, -float("inf"), f"{found.start_s:g} to {round(found.end_s, 3):.8g} s")
        self.info.explain(shown, found.problems)
        self.changed()

    def adopt(self, settings: ViewSettings) -> None:
        before = self.settings.readings, self.settings.trends
        super().adopt(settings)
        if self.found and before != (settings.readings, settings.trends):
            self.take(self.found)

    def seek(self, time_s: float) -> None:
        self.view.end_s = time_s + self.view.sweep_s / 2
        if self.view.cursors:
            self.view.cursors.active.time_s = time_s
        self.changed()

    def on_overview_pointed(self, event: Overview.Pointed) -> None:
        self.seek(event.time_s)

    def on_beat_table_chosen(self, event: BeatTable.Chosen) -> None:
        self.hold()
        self._chosen_s, self.view.cursors = event.row.time_s, None
        for time_s in (event.row.end_s, event.row.start_s):
            bring_into_view(self.view, time_s)
        self.changed()

    def action_play(self) -> None:
        if self.is_moving:
            self.hold()
            return
        if self.view.cursors:
            self.action_cursors()
        if self.view.end_s >= self.bounds_s[1]:
            self.seek(self.bounds_s[0])
        self._played_at, self.examiner.share = time.monotonic(), _PLAYING_ANALYSIS_SHARE

    def action_speed(self, steps: int) -> None:
        self.speed = _SPEEDS[min(max(_SPEEDS.index(self.speed) + steps, 0), len(_SPEEDS) - 1)]

    def action_jump(self) -> None:
        self.entry.ask(
            "Jump to (s, or h:mm:ss)", lambda text: self.seek(parse_time(text, *self.bounds_s))
        )

    def action_event(self, steps: int) -> None:
        view, here_s = self.view, sum(self.selection_s) / 2
        # Near either end of the file, an event cannot be put in the middle.
        if self._event_s is not None and view.start_s <= self._event_s <= view.end_s:
            here_s = self._event_s
        elif steps > 0 and view.start_s <= self.bounds_s[0]:
            here_s = self.bounds_s[0] - 1
        elif steps < 0 and view.end_s >= self.bounds_s[1]:
            here_s = self.bounds_s[1] + 1
        ahead = [each for each in self._happenings()[::steps] if (each[0] - here_s) * steps > 0]
        if not ahead:
            self.info.say(f"There is no {'later' if steps > 0 else 'earlier'} event.")
            return
        self._event_s = ahead[0][0]
        self.seek(self._event_s)
        self.info.say(f"{self._event_s:.2f} s: {ahead[0][1]}")

    def action_events(self) -> None:
        choices = {f"{time_s:10.2f} s  {text}": time_s for time_s, text in self._happenings()}
        remarks = list(self._unedited.warnings)
        if not choices:
            remarks.append("There are no events.")
        self.open(Choice("Events", " ".join(remarks), choices), self.seek)

    def action_vertical(self, steps: int) -> None:
        rows, chosen = self.beats.rows, self.chosen
        if self.view.cursors or not rows:
            super().action_vertical(steps)
            return
        row = min(rows, key=lambda row: abs(row.time_s - self.place_s))
        if chosen:
            row = rows[min(max(rows.index(chosen) + steps, 0), len(rows) - 1)]
        self.on_beat_table_chosen(BeatTable.Chosen(row))

    def action_next_probe(self) -> None:
        super().action_next_probe()
        if self.found:
            self.take(self.found)

    def action_table(self) -> None:
        self._table_chosen, self.table.display = True, not self.table.display

    def action_trends(self) -> None:
        self.overview.display = not self.overview.display

    def action_reject(self) -> None:
        if self.view.cursors:
            start_s, end_s = self.selection_s
            inner_s = start_s + 1e-6, end_s - 1e-6
        elif row := self.chosen:
            start_s, end_s, inner_s = row.start_s, row.end_s, (row.time_s, row.time_s)
        else:
            self.info.warn("Choose a beat with ↑ or ↓, or a span with the cursors (c).")
            return
        spans = [edit for edit in self._edits if isinstance(edit, Rejection)]
        where, least_s = (
            f"the beats from {start_s:.2f} to {end_s:.2f} s",
            self.view.species.qrs_duration_s / 2,
        )
        if any(span.start_s <= inner_s[0] and inner_s[1] < span.end_s for span in spans):
            self._edit(
                lambda: self.edit_file.restore(start_s, end_s, least_s), f"Restored {where}."
            )
        else:
            self._edit(lambda: self.edit_file.add(Rejection(start_s, end_s)), f"Rejected {where}.")

    def action_move(self) -> None:
        def choose() -> None:
            dialog = Choice("Move a landmark to the cursor", "", moves_to_cursor(self.view))
            self.open(dialog, lambda move: self._edit(lambda: self.edit_file.add(move), "Moved."))

        self.attempt(choose)

    def action_note(self) -> None:
        self.hold()
        time_s = self.place_s

        def add(text: str) -> None:
            if text.strip():
                self.edit_file.add(Note(time_s, text.strip()))
                self._edit(lambda: None, "Noted.")

        self.entry.ask(f"Note at {time_s:.2f} s", add)

    def action_select(self) -> None:
        self.hold()
        self.attempt(lambda: self.selecting.name(*self.selection_s, self.selecting.open_list))

    def action_selections(self) -> None:
        self.hold()
        self.selecting.open_list()

    def action_undo(self) -> None:
        self._edit(self.edit_file.undo, "Undone.", "There is nothing to undo.")

    def action_redo(self) -> None:
        self._edit(self.edit_file.redo, "Redone.", "There is nothing to redo.")

    def action_statistics(self) -> None:
        recording, species, (start_s, end_s) = (
            self.view.recording,
            self.view.species,
            self.selection_s,
        )
        title = f"Statistics from {start_s:.3f} to {end_s:.3f} s"
        if self.file_work.is_busy:
            self.info.warn("The last job is not done yet.")
            return
        self.info.say(f"{title}…")
        self.file_work.start(
            lambda: statistics_tables(recording, species, start_s, end_s),
            lambda tables: self.app.push_screen(TextDialog(title, *tables)),
        )

    def action_export(self) -> None:
        self.hold()
        export.offer(self, self.path, self.selection_s, self.bounds_s)

    def action_leave(self) -> None:
        self.app.exit()

    def _edit(self, change: Callable[[], bool | None], done: str, unchanged: str = "") -> None:
        try:
            has_changed = change() is not False
            self._reload()
        except HemobenchError as error:
            self.info.warn(str(error))
            return
        self.info.say(done if has_changed else unchanged)

    def _reload(self) -> None:
        before, self._edits = self._edits, self.edit_file.read()
        self._kept.selections = [edit for edit in self._edits if isinstance(edit, Selection)]
        if not all(isinstance(edit, Selection | Note) for edit in {*before} ^ {*self._edits}):
            self.selecting.forget_values()
            self.filler.background.close()
            self.history.clear()
        self.view.reload(self._edited(self.view.species))
        self.happenings.replace(self.view.recording)
        self.changed()

    def _show_slow_chart(self) -> None:
        slow, recording = self.slow, self.view.recording
        changes = self.history.changes, self.settings, self.bounds_s
        slow.show(self.shown_trends(), self.bounds_s, 0.0, self.filler.remark, changes)
        self.filler.advance(
            [trend.reading for trend in slow.fitting],
            (slow.span_s[0], min(slow.span_s[1], self.bounds_s[1])),
            window_s(self.view.species) / 2,
            lambda start_s, end_s: recording,
        )

    def _go_to(self, selection: Selection) -> None:
        frame(self.view, selection.start_s, selection.end_s)
        self.changed()

    def _edited(self, species: Species) -> Recording:
        edited = with_edits(self._unedited, self._edits)
        try:
            return with_beats_found_again(edited, species)
        except InputError:
            # A flag such as --ecg has taken its role from a channel that a trace rests on.
            if _UNEDITED_TRACES not in self._unedited.warnings:
                self._unedited.warnings.append(_UNEDITED_TRACES)
            return edited

    def _happenings(self) -> list[tuple[float, str]]:
        recording = self.view.recording
        gaps = [
            (g.start_s, f"Gap of {g.end_s - g.start_s:.3g} s: {g.cause}") for g in recording.gaps
        ]
        return sorted([(e.time_s, e.text) for e in recording.events if not is_annotation(e)] + gaps)

    def _status(self) -> Text:
        view = self.view
        state = f" ▶ {self.speed:g}× " if self.is_moving else f" PAUSED {self.speed:g}× "
        before = [Text(state, BADGE), *([SIMULATED] * view.recording.simulated)]
        if is_unsealed(view.recording.metadata):
            before.append(Text(" PART SO FAR ", f"{BADGE} #ffd700"))
        after = f"  {view.end_s:.1f} of {self.bounds_s[1]:.1f} s  {view.species.name}"
        after += f"  gaps {len(view.recording.gaps)}  edits {len(self._edits)} "
        room = max(12, self.size.width - sum(len(part) + 1 for part in before) - len(after))
        name = literal(shortened(self.path.name, room).ljust(room))
        return Text(" ").join([*before, name]) + literal(after)
