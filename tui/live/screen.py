"""The bench's screen."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, cast

from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from hemobench.acquisition.selections import Selection
from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.storage.names import as_typed
from hemobench.analysis.survey import Survey, longest_live_span_s
from hemobench.core.sites import FETAL_HEART, effective_site
from hemobench.instruments.rig.view import ViewSettings
from hemobench.tui import keys
from hemobench.tui.app import key
from hemobench.tui.background import Background
from hemobench.tui.chart.controls import frame
from hemobench.tui.chart.marks import extended
from hemobench.tui.chart.view import View
from hemobench.tui.dialogs import Choice, literal
from hemobench.tui.lines import Line
from hemobench.tui.live.bolus import Injecting
from hemobench.tui.live.calibration import Calibrating
from hemobench.tui.live.ending import Ending
from hemobench.tui.live.monitor import Monitor, Round
from hemobench.tui.live.protocol import Steering
from hemobench.tui.live.scrollback import Scrollback
from hemobench.tui.live.selections import RecordersSelections
from hemobench.tui.live.shell import BenchShell
from hemobench.tui.live.status import status_line
from hemobench.tui.live.subject import subject_form
from hemobench.tui.live.watching import Watching
from hemobench.tui.readings.readings import Reading, readings_of
from hemobench.tui.readings.window import examine, window_s
from hemobench.tui.selections.selecting import Selecting
from hemobench.tui.sound import Heard
from hemobench.tui.times import parse_time
from hemobench.tui.views.screen import Arranged

# The chart ends this far behind the clock, so that it scrolls evenly while samples come in blocks.
_LAG_S = 0.015
# Pixels would show each block of 50 ms as a jerk. Its first sample waits that long anyway.
_SWEEP_LAG_S = 0.05
# It waits this long for late samples, and then scrolls on to show that none are coming.
_MOST_LAG_S = 1.0
_LATE_S, _YIELDING_FRAME_S = 0.4, 0.5
# However long a round takes, the next follows soon enough for a drug's response and for an alarm.
_ANALYSIS_SHARE, _ANALYSIS_INTERVAL_S, _LONGEST_ANALYSIS_REST_S = 0.045, 1.0, 2.0
_MARKING_SHARE, _MARKING_INTERVAL_S = 0.025, 0.25
# So quick a sweep has overwritten a beat by the time that its marks come.
_UNMARKED_SWEEP_S = 1.0
# Between two rounds of analysis, only the ages of stale readings change.
_PANEL_INTERVAL_S = 1.0
_STATE_INTERVAL_S = 0.18
# Enough beats of any species for a median, and short enough to follow a bolus.
_SELECTED_S = 10.0
_ROWS_FOR_TRENDS = 40
_NUMBER_KEYS = {digit: digit for digit in "0123456789"} | {"full_stop": ".", "minus": "-"}
_UNSAVED = " It is not saved, because nothing is being recorded."


class BenchScreen(Arranged):
    KEYS: ClassVar[dict[str, list[Binding]]] = {
        "The experiment": [
            key("r", "record", "Record", "Start recording", show=True),
            key("r", "stop", "Stop", "Stop recording", show=True),
            key("n", "note", "Note", "Type a note, stamped at this key", show=True),
            key("m", "mark", "Mark", "A numbered mark", show=True),
            *keys.SELECTING,
            key("j", "bolus", "Bolus", "Inject a bolus, by hand or by the pump"),
            key("s", "subject", "Subject", "The subject's details"),
            key("v", "vessel", "Vessel", "Say which vessel the probe is on"),
            key("z", "calibrate", "Zero or calibrate", "Zero or calibrate a channel"),
            key("C", "take_control", "Take control", "Take control from another screen", show=True),
        ],
        "A protocol": [
            key(
                "x,f8",
                "stop_infusion",
                "STOP INFUSION",
                "Stop every test drug; f8 works while typing too",
                show=True,
            ),
            key("M", "maintenance", "Maintenance", "Stop or start a maintenance pump", show=True),
            key("P", "protocol", "Protocol", "Start a protocol; skip a step, or abort it"),
            key("enter", "answer", "Answer", "Answer the protocol's prompt"),
            key("k", "confirm", "Confirm", "Confirm the alarms, those on readings too"),
            key("h", "pause", "Pause", "Pause the protocol and its test drugs", show=True),
            key("h", "resume", "Resume", "Resume them", show=True),
        ],
        "Looking": [
            key(
                "space", "freeze", "Freeze", "Freeze or run the chart; recording goes on", show=True
            ),
            *keys.LOOKING,
            key("colon", "jump", "Jump", "Jump to a time of the recording"),
            key("e", "export", "Save picture", "Save the view as PNG or PDF"),
        ],
        "Your own view": keys.VIEWING,
        "On the slow chart": keys.SLOW,
        "Measuring": keys.MEASURING,
        "The spectrogram (never the recording or the readings)": keys.DOPPLER,
        "General": keys.GENERAL,
    }
    # These come first, since 0 and the minus have another use while no number is awaited.
    BINDINGS: ClassVar[list[BindingType]] = [
        *(key(name, f"begin_answer('{typed}')", "", "") for name, typed in _NUMBER_KEYS.items()),
        *keys.bindings_of(KEYS),
    ]

    def __init__(self, session: Attached, frames_per_s: float = 20, protocol: str = "") -> None:
        species = session.species
        self.monitor = Monitor(species)
        super().__init__(View(session.recent(1), species), frames_per_s, self.monitor.history)
        self.session = session
        self.status, self.alarms = Line(id="status"), Line(id="alarms")
        self.scrollback = Scrollback(self, session)
        self.watching = Watching(self, session, self.monitor, self.scrollback)
        self.trends = self.watching.trends
        self.calibrating = Calibrating(self, session)
        self.steering, self.steps = Steering(self, session), Line(id="protocol")
        self.injecting = Injecting(self, session, self.steering)
        self._first_protocol = protocol
        self.analyst = Background(self._on_fault, _ANALYSIS_SHARE, _LONGEST_ANALYSIS_REST_S)
        self.marker = Background(self._on_fault, _MARKING_SHARE)
        self.ending = Ending(self, session)
        self.backgrounds += [self.analyst, self.marker, self.ending.stopper, self.steering.planner]
        self.selecting = Selecting(self, RecordersSelections(session, self.scrollback), self._go_to)
        self.backgrounds += [self.selecting.measurer, self.scrollback.loader, self.watching.writer]
        slowest_s = longest_live_span_s(self.view.recording, species)
        self._analysed_span_s = max(window_s(species), slowest_s)
        self._analysed_s = self._marked_s = -math.inf
        self._state_at = self._panel_at = 0.0
        self._fetched: tuple[object, object] = None, None
        self._is_late = False
        self._possible: dict[str, bool] = {}
        self._alarm_count = 0
        self._trends_chosen = False

    def compose(self) -> ComposeResult:
        yield self.status
        yield self.alarms
        yield self.steps
        yield self.middle()
        yield self.trends
        yield self.selecting.latest
        yield from self.compose_bottom()

    def on_mount(self) -> None:
        if protocol := self._first_protocol:
            self.call_after_refresh(self.attempt, lambda: self.steering.propose_file(protocol))

    def on_paste(self, event: events.Paste) -> None:
        if not self.entry.is_open and self.steering.begins_answer(event.text):
            self.steering.answer(event.text.strip())

    def on_resize(self, event: events.Resize) -> None:
        if not self._trends_chosen:
            is_fetal = any(
                effective_site(probe.site, probe.format, self.view.species.name) == FETAL_HEART
                for probe in self.view.recording.probes
            )
            self.trends.display = is_fetal or event.size.height >= _ROWS_FOR_TRENDS

    @property
    def is_moving(self) -> bool:
        return self.scrollback.bounds_s is None

    @property
    def bounds_s(self) -> tuple[float, float]:
        return self.scrollback.bounds_s or (-math.inf, math.inf)

    def least_frame_s(self) -> float:
        """On an overloaded computer samples come late, and the screen then gives way to them."""
        return _YIELDING_FRAME_S if self._is_late else super().least_frame_s()

    def tick(self) -> None:
        self.ending.advance()
        super().tick()

    def advance(self) -> None:
        session, view, monitor = self.session, self.view, self.monitor
        now_s, session.seen_at = session.now_s, cast(BenchShell, self.app).seen_at()
        view.origin_s = session.state.origin_s
        has_samples = self.scrollback.advance()
        if self.is_moving:
            # Blocks come less often than frames, and each brings a new state.
            wanted = session.state.number, view.sweep_s
            if self._fetched[0] != wanted or self._fetched[1] is not view.recording:
                view.recording = session.recent(view.sweep_s + window_s(view.species))
                self._fetched = wanted, view.recording
            newest_s = max(channel.end_s for channel in view.recording.channels)
            lag_s = _SWEEP_LAG_S if self.chart.cell else _LAG_S
            view.end_s = max(min(now_s - lag_s, newest_s), now_s - _MOST_LAG_S)
            self.chart.redraw()
        elif has_samples:
            self.examine_view()
        health = session.state.health
        self._is_late = all(device.connected and device.silent_s > _LATE_S for device in health)
        monitor.note_clipping([name for device in health for name in device.clipped], now_s)
        self.calibrating.advance()
        self.selecting.advance()
        if time.monotonic() - self._state_at >= _STATE_INTERVAL_S:
            self._state_at = time.monotonic()
            self._show_state(now_s)

    def between_frames(self) -> None:
        super().between_frames()
        # Both bring marks, and the older must not arrive last.
        if self.analyst.is_busy or self.marker.is_busy:
            return
        now_s = self.session.now_s
        if self.analyst.is_ready and now_s - self._analysed_s >= _ANALYSIS_INTERVAL_S:
            self._analysed_s = self._marked_s = now_s
            span_s = max(self._analysed_span_s, self.monitor.span_s(*self.monitor.wanted))
            recording = self.session.recent(span_s)
            self.analyst.start(lambda: self.monitor.measure(recording, now_s), self._take_live)
        elif self.is_moving and self.chart.display and not self._is_quick_sweep:
            self._mark_traces(now_s)

    @property
    def _is_quick_sweep(self) -> bool:
        return bool(self.chart.cell) and self.view.sweep_s <= _UNMARKED_SWEEP_S

    def hold(self) -> None:
        if self.is_moving:
            self.scrollback.freeze()

    def seek(self, time_s: float) -> None:
        """Freeze the chart with this time of the bench's clock in its middle."""
        self._hold_until(time_s)
        self.view.end_s = time_s + self.view.sweep_s / 2
        if self.view.cursors:
            self.view.cursors.active.time_s = time_s
        self.changed()

    def hear(self) -> Heard:
        if not (lane := self.view.spectrum):
            return None
        probe = self.session.recent(1).probes[lane.position]
        return probe, probe.channels[0].end_s, lane.look.wall_hz

    def take(self, found: Survey) -> None:
        if not self.is_moving:
            super().take(found)

    def keep(self, settings: ViewSettings) -> None:
        self.watching.keep(settings)

    def menu(self) -> dict[str, Callable[[], object]]:
        return super().menu() | self.watching.menu()

    def printed_readings(self) -> list[Reading]:
        """Those of the frozen picture, and not the live ones beside it."""
        return [r for r in readings_of(self.found) if r.values] if self.found else []

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        if action == "begin_answer" and not self.steering.begins_answer(str(parameters[0])):
            return False
        return self.possible().get(action, True) and super().check_action(action, parameters)

    def possible(self) -> dict[str, bool]:
        session = self.session
        is_recording = session.state.recording is not None
        commanding = self.steering.possible() | {
            **dict.fromkeys(("note", "mark", "select", "bolus", "subject"), True),
            "record": not is_recording,
            "stop": is_recording,
            "vessel": bool(self.view.probe_name),
            "calibrate": self.calibrating.is_offered,
        }
        return {action: fits and session.is_in_control for action, fits in commanding.items()} | {
            "stop_infusion": self.steering.is_dosing,
            "jump": is_recording,
            "confirm": self._may_confirm or self.watching.alarms.is_ringing,
            "take_control": not (session.is_in_control or session.is_gone),
        }

    @property
    def _may_confirm(self) -> bool:
        return self.steering.possible()["confirm"] and self.session.is_in_control

    def action_freeze(self) -> None:
        if self.is_moving:
            self.hold()
        else:
            self.scrollback.thaw()
            self.found = self.view.cursors = self.view.measurement = None
            self.view.marks = ()
            self.view.reload(self.view.recording)
            self.refresh_bindings()

    def action_jump(self) -> None:
        def jump(text: str) -> None:
            origin_s = self.session.state.origin_s
            self.seek(origin_s + parse_time(text, 0, self.session.now_s - origin_s))

        self.entry.ask("Jump to (s, or h:mm:ss)", jump)

    def action_record(self) -> None:
        self.attempt(self.session.commands.start_recording)

    def action_stop(self) -> None:
        self.ending.stop_recording()

    def action_leave(self) -> None:
        self.ending.leave()

    def action_take_control(self) -> None:
        take = self.session.commands.take_control
        if not self.session.state.controller:
            take()
            return
        question = "Another screen is in control. It will then only watch."
        choices = {"Go on watching": lambda: None, "Take control": take}
        self.open(Choice("Control", question, choices), lambda act: act())

    def action_note(self) -> None:
        at_s = self.session.now_s

        def add(text: str) -> None:
            if text.strip():
                self.session.commands.add_event(text.strip(), {"kind": "note"}, at_s)
                self._say_added(text.strip(), at_s)

        self.entry.ask(f"Note at {at_s - self.session.state.origin_s:.1f} s", add)

    def action_mark(self) -> None:
        at_s = self.session.now_s
        self._say_added(self.session.commands.add_mark(at_s), at_s)

    def action_select(self) -> None:
        view, now_s = self.view, self.session.now_s
        span_s = (now_s - _SELECTED_S, now_s) if self.is_moving else (view.start_s, view.end_s)
        self.attempt(lambda: self.selecting.name(*(self.between_cursors_s or span_s)))

    def action_selections(self) -> None:
        self.selecting.open_list()

    def action_bolus(self) -> None:
        self.attempt(self.injecting.begin)

    def action_subject(self) -> None:
        form = subject_form(self.session.state.subject, is_dosing=self.steering.is_dosing)
        self.open(form, self.session.commands.set_subject)

    def action_vessel(self) -> None:
        commands, probe = self.session.commands, self.view.probe_name
        sites = commands.vessels()

        def move(site: str) -> None:
            commands.move_probe(probe, site.strip().casefold())

        def choose(site: str) -> None:
            if site == "?":
                self.entry.ask("Vessel", move)
            else:
                move(site)

        choices = {"None: it is being moved": "", **{s: s for s in sites}, "Another vessel": "?"}
        question = f"'{probe}' is on: {self.session.state.sites[probe] or 'no vessel'}."
        self.open(Choice("Vessel", question, choices), choose)

    def action_calibrate(self) -> None:
        self.calibrating.begin()

    def action_protocol(self) -> None:
        self.steering.menu()

    def action_answer(self) -> None:
        self.steering.answer()

    def action_begin_answer(self, typed: str) -> None:
        self.steering.answer(typed)

    def action_stop_infusion(self) -> None:
        self.session.stop_infusion()

    def action_maintenance(self) -> None:
        self.steering.maintenance_menu()

    def action_confirm(self) -> None:
        self.watching.alarms.confirm()
        if self._may_confirm:
            self.steering.confirm()

    def action_pause(self) -> None:
        self.session.commands.steer("pause")

    def action_resume(self) -> None:
        self.steering.resume()

    def action_trends(self) -> None:
        self._trends_chosen, self.trends.display = True, not self.trends.display

    def action_export(self) -> None:
        if not self.slow.display:
            self.hold()
        state = self.session.state
        path = as_typed(state.recording.path if state.recording else state.folder / state.rig_name)
        title = f"{path.name}   {time.strftime('%Y-%m-%d %H:%M')}"
        self.save_picture(str(path.with_suffix("")), title)

    def _go_to(self, selection: Selection) -> None:
        self._hold_until(selection.end_s)
        self.view.cursors = None
        frame(self.view, selection.start_s, selection.end_s)
        self.changed()
        self.refresh_bindings()

    def _hold_until(self, time_s: float) -> None:
        """The picture may have been frozen before that time."""
        if self.is_moving or time_s > self.bounds_s[1]:
            self.scrollback.freeze()

    def _say_added(self, text: str, at_s: float) -> None:
        said = f"{at_s - self.session.state.origin_s:.1f} s: {text}"
        if self.session.state.recording:
            self.info.say(said)
        else:
            self.info.warn(f"{said} –{_UNSAVED}")

    def _take_live(self, outcome: Round) -> None:
        found = outcome[0]
        self.monitor.take(*outcome)
        self.happenings.note(found.recording)
        if self.is_moving:
            self.found = found
            self._mark(found)

    def _mark_traces(self, now_s: float) -> None:
        """Doppler takes long to analyse, and the marks on the traces should not wait for it."""
        if self.marker.is_ready and now_s - self._marked_s >= _MARKING_INTERVAL_S:
            self._marked_s, species = now_s, self.view.species
            traces, since_s = replace(self.view.recording, probes=()), now_s - window_s(species)
            self.marker.start(lambda: examine(traces, species, since_s, now_s), self._mark)

    def _mark(self, found: Survey) -> None:
        if self.is_moving:
            self.view.marks = extended(self.view.marks, found, self.view.start_s)

    def _show_state(self, now_s: float) -> None:
        session, monitor = self.session, self.monitor
        # A simulated subject that runs faster than the analysis does not make it stale.
        is_racing = session.is_virtual
        judged_s = monitor.found.end_s if is_racing and monitor.found else monitor.judged_s(now_s)
        if not self.readings or self.names is not monitor.names:
            self.readings, self._panel_at = monitor.readings, 0.0
        self.watching.advance(now_s, judged_s)
        self.status.show(status_line(session, self.size.width, frozen=not self.is_moving))
        self.steps.show(self.steering.lines())
        alarms = [*filter(None, [session.link_fault]), *session.state.alarms]
        if len(alarms) > self._alarm_count:
            self.app.bell()
        self._alarm_count = len(alarms)
        alarms += self.watching.alarms.lines
        alarms += [f"{name} is clipped." for name in monitor.clipped(now_s)]
        count = f"{len(alarms)} alarms: " if len(alarms) > 1 else ""
        self.alarms.show(literal(count + "  ".join(f"! {alarm}" for alarm in alarms)))
        if (possible := self.possible()) != self._possible:
            self._possible = possible
            self.refresh_bindings()
        if time.monotonic() - self._panel_at >= _PANEL_INTERVAL_S:
            self._panel_at, shown = time.monotonic(), self.shown_readings()
            self.panel.alarmed = self.watching.alarmed
            self.panel.show(shown, judged_s, self.watching.heading)
            self.info.explain(shown, monitor.found.problems if monitor.found else ())
