"""What the bench and replay have in common: a chart, readings, cursors and a prompt."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import ClassVar, TypeVar

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal
from textual.screen import Screen
from textual.widget import Widget
from textual.widgets import Footer

from hemobench.acquisition.format_table import FIGURE_ENDINGS
from hemobench.analysis.survey import Survey
from hemobench.core.errors import InputError, explained
from hemobench.core.output import check_writable
from hemobench.tui import keys
from hemobench.tui.background import Background
from hemobench.tui.chart import controls
from hemobench.tui.chart.lanes import Lane
from hemobench.tui.chart.marks import marks_of
from hemobench.tui.chart.picture import picture_writer
from hemobench.tui.chart.spectrum import SpectrumLane
from hemobench.tui.chart.view import View
from hemobench.tui.chart.widget import Chart
from hemobench.tui.dialogs import Choice, Dialog, help_page
from hemobench.tui.entry import Entry
from hemobench.tui.lines import InfoLine
from hemobench.tui.readings.panel import Panel
from hemobench.tui.readings.readings import Reading
from hemobench.tui.readings.window import examine, window_s
from hemobench.tui.sound import Heard, Speaker

_T = TypeVar("_T")
_SCROLL_STEP = 1 / 8
# A cursor steps by a pixel, and eight of those would be too slow a way across the chart.
_FAR_PIXELS = 3
_PRINTED = 6
# Under a dialog, Textual draws the whole screen for every frame.
_COVERED_FRAME_S = 0.25
_MOST_FRAMES_OWED = 3


class _Middle(Horizontal):
    # Textual would otherwise style the rows behind the chart for every frame.
    BLANK = True


class Viewer(Screen[None], inherit_bindings=False):
    """A subclass says what moves (`advance`, `hold`), and between which times (`bounds_s`)."""

    AUTO_FOCUS = ""
    BLANK = True
    KEYS: ClassVar[dict[str, list[Binding]]] = {}

    def __init__(self, view: View, frames_per_s: float) -> None:
        super().__init__()
        self.view = view
        self.chart, self.panel, self.info = Chart(view, lambda: self.is_moving), Panel(), InfoLine()
        self.entry = Entry(self.info.warn)
        self.readings: Sequence[Reading] = ()
        self.found: Survey | None = None
        self.examiner = Background(self._on_fault)
        self.file_work = Background(self.info.warn)
        self.tracer = Background(self._on_fault)
        self.backgrounds = [self.examiner, self.file_work, self.tracer]
        self.speaker: Speaker | None = None
        self._frames_per_s = frames_per_s
        self._examined: tuple[object, float, float] = None, 0.0, 0.0
        self._drawn_at = 0.0

    @property
    def is_moving(self) -> bool:
        raise NotImplementedError

    @property
    def bounds_s(self) -> tuple[float, float]:
        raise NotImplementedError

    def advance(self) -> None:
        raise NotImplementedError

    def hold(self) -> None:
        raise NotImplementedError

    def hear(self) -> Heard:
        raise NotImplementedError

    def between_frames(self) -> None:
        """Starts work on other threads, which would slow a frame by taking turns with it."""
        for lane in self.view.spectra:
            if lane.tracing and self.tracer.is_ready:
                self.tracer.start(*lane.tracing)
                lane.tracing = None

    def middle(self, *beside: Widget) -> Horizontal:
        return _Middle(self.chart, *beside, self.panel, id="middle")

    def compose_bottom(self) -> ComposeResult:
        yield self.info
        yield self.entry
        yield Footer(compact=True)

    def on_mount(self) -> None:
        if remark := self.app.graphics.remark:  # type: ignore[attr-defined]
            self.info.warn(remark)
        self.run_worker(self._keep_ticking())

    async def _keep_ticking(self) -> None:
        """Textual's timer drops two frames for one that is late. This makes up for it."""
        frame_s, due_at = 1 / self._frames_per_s, time.monotonic()
        while True:
            due_at = max(due_at + frame_s, time.monotonic() - _MOST_FRAMES_OWED * frame_s)
            await asyncio.sleep(max(due_at - time.monotonic(), frame_s / 4))
            self.tick()
            if self.chart.cell:
                # The frame is painted at the loop's next turn, without waking Textual.
                await asyncio.sleep(0)
                self.between_frames()
            else:
                self.call_after_refresh(self.between_frames)

    def on_unmount(self) -> None:
        for background in self.backgrounds:
            background.close(finish=background is self.file_work)
        if self.speaker:
            self.speaker.close()

    def least_frame_s(self) -> float:
        return 0.0 if self.is_active else _COVERED_FRAME_S

    def tick(self) -> None:
        is_early = time.monotonic() - self._drawn_at < self.least_frame_s()
        if is_early or self.app.is_behind:  # type: ignore[attr-defined]
            return
        self._drawn_at = time.monotonic()
        for background in self.backgrounds:
            background.poll()
        if self.speaker and self.speaker.fault:
            self.info.warn(self.speaker.fault)
            self.speaker = None
        self.advance()
        if self.chart.is_swept != self.chart.grid.is_sweep:
            self.chart.redraw()
        parts, is_measurement = self.described()
        self.info.show([*parts, "sound on"] if self.speaker else parts, is_measurement)

    def described(self) -> tuple[list[str], bool]:
        """What the line under the chart says of it, and whether that is a measurement."""
        if measured := self.view.measurement:
            return measured.parts(self.view.origin_s), True
        return controls.settings_of(self.view), False

    def changed(self) -> None:
        """After anything that alters the view."""
        view, (first_s, last_s) = self.view, self.bounds_s
        view.end_s = max(min(view.end_s, last_s), min(last_s, first_s + view.sweep_s))
        for cursor in view.cursors.pair if view.cursors else ():
            cursor.time_s = min(max(cursor.time_s, first_s), last_s)
        view.measurement = None
        if cursors := view.cursors:
            self.attempt(lambda: setattr(view, "measurement", cursors.measure(view.recording)))
        self.chart.redraw()

    def examine_view(self) -> None:
        """Find the beats in and around the view, unless that has been done."""
        view, (first_s, last_s) = self.view, self.bounds_s
        recording, species = view.recording, view.species
        length_s = max(window_s(species), view.sweep_s + 2 * species.longest_cycle_s)
        step_s = 10.0 ** math.floor(math.log10(length_s / 3))
        start_s = min(view.end_s - (view.sweep_s + length_s) / 2, last_s - length_s)
        start_s = max(first_s, math.floor(start_s / step_s) * step_s)
        end_s = min(last_s, math.ceil((start_s + length_s) / step_s + 1) * step_s)
        is_done = recording is self._examined[0] and (start_s, end_s) == self._examined[1:]
        if not is_done and self.examiner.is_ready:
            self._examined = recording, start_s, end_s
            self.examiner.start(lambda: examine(recording, species, start_s, end_s), self.take)

    def take(self, found: Survey) -> None:
        self.found, self.view.marks = found, marks_of(found)
        self.chart.redraw()

    def shown_readings(self) -> list[Reading]:
        """The chosen probe's come before those of the others, which a tall window has room for."""
        shared = [r for r in self.readings if r.probe in ("", self.view.probe_name)]
        others = [r for r in self.readings if r not in shared]
        return shared + (others if self.panel.size.height > 2.2 * len(self.readings) else [])

    def open(self, dialog: Dialog[_T], then: Callable[[_T], object]) -> None:
        def answered(answer: _T | None) -> None:
            if answer is not None:
                self.attempt(lambda: then(answer))

        self.app.push_screen(dialog, answered)

    def attempt(self, act: Callable[[], object]) -> bool:
        try:
            act()
        except Exception as error:
            self.info.warn(explained(error))
            return False
        return True

    def save(
        self, name: str, suffixes: Sequence[str], write: Callable[[Path], Sequence[str] | None]
    ) -> None:
        """Ask for a file's name, and write it in the background. Nothing is overwritten."""

        def start(typed: str) -> None:
            path = Path(typed.strip()).expanduser()
            if path.suffix.lower() not in suffixes:
                raise InputError(f"Give a name that ends in {' or '.join(suffixes)}.")
            try:
                if path.exists():
                    raise InputError(f"{path} already exists. Choose another name.")
                check_writable(path, force=False)
            except OSError as error:
                raise InputError(f"Cannot write {path}: {error.strerror}.") from error
            if self.file_work.is_busy:
                raise InputError("The last file is still being written.")
            self.info.say(f"Writing {path}.")
            self.file_work.start(lambda: write(path), partial(done, path))

        def done(path: Path, losses: Sequence[str] | None) -> None:
            (self.info.warn if losses else self.info.say)(
                " ".join([f"Saved {path}.", *(losses or ())])
            )

        self.entry.ask("Save as", start, name)

    def save_picture(self, stem: str, title: str) -> None:
        view, measured = self.view, self.view.measurement
        is_plural = len(view.recording.probes) > 1
        subject = "  ".join(f"{key}: {value}" for key, value in view.recording.subject.items())
        values = []
        for reading in self.printed_readings():
            probe, mark = reading.probe if is_plural else "", "?" if reading.doubt else ""
            values.append(f"{probe} {reading.label} {reading.text}{mark} {reading.unit.symbol}")
        simulated = "SIMULATED" if view.recording.simulated else ""
        if values and (found := self.found):
            first_s, last_s = found.start_s - view.origin_s, found.end_s - view.origin_s
            values[0] = f"Over {first_s:.1f} to {last_s:.1f} s: {values[0].strip()}"
        lines = [
            "   ".join(filter(None, (title, simulated, subject))),
            ",  ".join(value.strip() for value in values),
            "   ".join(measured.parts(view.origin_s)) if measured else "",
        ]
        name = f"{stem}-{max(0, view.start_s - view.origin_s):.0f}s.png"
        # A page has room for traces that a small window leaves out.
        traces = [lane for lane in view.lanes if lane not in [*view.hidden, *view.spectra]]
        lanes = [lane for lane in view.lanes if lane in [*self.chart.places, *traces[:_PRINTED]]]
        lanes = lanes or view.lanes[:1]
        self.save(name, FIGURE_ENDINGS, picture_writer(view, lanes, lines))

    def printed_readings(self) -> list[Reading]:
        return [reading for reading in self.readings if reading.values]

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        if self.entry.is_open:
            return action in ("back", "leave", "stop_infusion")
        if action in ("other_cursor", "lift"):
            return self.view.cursors is not None
        if action in ("adjust", "sound"):
            return self.view.spectrum is not None
        return action != "next_probe" or len(self.view.recording.probes) > 1

    def on_chart_pointed(self, event: Chart.Pointed) -> None:
        self.hold()
        cursors = self.view.cursors = self.view.cursors or controls.new_cursors(
            self.view, event.lane
        )
        if not event.dragged:
            cursors.move_to(event.lane)
        cursors.chosen = int(event.dragged)
        is_free = isinstance(event.lane, SpectrumLane) and event.lane is cursors.lane
        cursors.active.time_s, cursors.active.value = event.time_s, event.value if is_free else None
        self.changed()
        if not event.dragged:
            self.refresh_bindings()

    def on_chart_wheeled(self, event: Chart.Wheeled) -> None:
        if event.zoom:
            self.action_sweep(event.steps)
        else:
            self.hold()
            self.view.end_s += event.steps * _SCROLL_STEP * self.view.sweep_s
            self.changed()

    def action_step(self, steps: int) -> None:
        if not self.view.cursors:
            self.action_page(steps * _SCROLL_STEP)
            return
        if self.chart.cell and abs(steps) > 1:
            steps *= _FAR_PIXELS
        self.view.cursors.active.time_s += steps * self.chart.grid.step_s
        controls.bring_into_view(self.view, self.view.cursors.active.time_s)
        self.changed()

    def action_page(self, pages: float) -> None:
        self.hold()
        self.view.end_s += pages * self.view.sweep_s
        if self.view.cursors:
            self.view.cursors.active.time_s += pages * self.view.sweep_s
        self.changed()

    def action_sweep(self, steps: int) -> None:
        controls.change_sweep(self.view, steps, keep_end=self.is_moving)
        self.changed()

    def action_cursors(self) -> None:
        self.hold()
        view = self.view
        lanes = [*self.chart.places] or view.lanes
        lane = view.spectrum if view.spectrum in lanes else None
        view.cursors = None if view.cursors else controls.new_cursors(view, lane or lanes[0])
        self.changed()
        self.refresh_bindings()

    def action_other_cursor(self) -> None:
        if cursors := self.view.cursors:
            cursors.chosen = 1 - cursors.chosen
            self.action_step(0)

    def action_vertical(self, steps: int) -> None:
        if (cursors := self.view.cursors) and (lanes := [*self.chart.places]):
            index = lanes.index(cursors.lane) + steps if cursors.lane in lanes else 0
            cursors.move_to(lanes[index % len(lanes)])
            self.changed()

    def action_lift(self, steps: int) -> None:
        cursors, measured = self.view.cursors, self.view.measurement
        if cursors and measured and (rows := self.chart.places.get(cursors.lane)):
            scale, value = cursors.lane.shown_scale, measured.values[cursors.chosen]
            value = scale.low + scale.span / 2 if value is None else value
            cell = self.chart.cell
            count = max(1, len(rows) - 1) * cell.height if cell else 2 * len(rows)
            cursors.active.value = value + steps * scale.span / count
            self.changed()

    def action_adjust(self, setting: str, steps: int) -> None:
        if lane := self.view.spectrum:
            lane.look = controls.adjusted(lane, setting, steps)
            self.changed()

    def action_next_probe(self) -> None:
        names = [probe.name for probe in self.view.recording.probes]
        self.view.probe_name = names[(names.index(self.view.probe_name) + 1) % len(names)]
        self.changed()

    def action_lanes(self) -> None:
        view = self.view

        def toggle(lane: Lane) -> None:
            if lane in self.chart.places or lane in view.hidden:
                view.hidden ^= {lane}
            if lane not in view.hidden:
                view.favoured = lane
            self.changed()

        choices: dict[str, Lane] = {}
        for lane in view.lanes:
            label = f"{'Hide' if lane in self.chart.places else 'Show'} {lane.name}"
            choices[f"{label} ({len(choices) + 1})" if label in choices else label] = lane
        self.open(Choice("Lanes", "", choices), toggle)

    def action_sound(self) -> None:
        speaker, self.speaker = self.speaker, None
        if speaker:
            speaker.close()
        elif self.view.spectrum and not self.view.spectrum.is_sound:
            self.info.warn("A picture has no sound to play.")
        else:
            self.attempt(lambda: setattr(self, "speaker", Speaker(self.hear)))

    def action_back(self) -> None:
        if self.entry.is_open:
            self.entry.close()
        elif self.view.cursors:
            self.action_cursors()

    def action_help(self) -> None:
        self.app.push_screen(help_page(self.app, self.KEYS, keys.LEGEND))

    def _on_fault(self, message: str) -> None:
        self.info.warn(f"The analysis failed: {message}")
