"""A screen that its user can arrange."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from textual import events
from textual.containers import Horizontal
from textual.widget import Widget

from hemobench.acquisition.format_table import FIGURE_ENDINGS
from hemobench.core.quantity import Unit
from hemobench.instruments.rig.view import ViewSettings
from hemobench.tui.chart.lanes import Lane
from hemobench.tui.chart.spectrum import SpectrumLane
from hemobench.tui.chart.view import View
from hemobench.tui.dialogs import Choice
from hemobench.tui.drawing.scales import Scale
from hemobench.tui.readings.history import History
from hemobench.tui.readings.named import Names, chosen
from hemobench.tui.readings.readings import Reading
from hemobench.tui.readings.trends import Trend
from hemobench.tui.readings.window import window_s
from hemobench.tui.viewer import Viewer
from hemobench.tui.views.filling import Filler
from hemobench.tui.views.forms import range_form, typed
from hemobench.tui.views.happenings import Happenings
from hemobench.tui.views.loops import Loops
from hemobench.tui.views.picking import Picking
from hemobench.tui.views.pictures import loop_picture, slow_picture
from hemobench.tui.views.slow import SlowChart

_COLUMNS_FOR_BOTH = 120
_LOOP_FRAME_S = 0.2
# Live points are up to this far apart.
LIVE_STEP_S = 3.0


class Arranged(Viewer):
    """A subclass keeps `names` and `named` up to date with its survey, as it does `readings`."""

    def __init__(self, view: View, frames_per_s: float, history: History) -> None:
        super().__init__(view, frames_per_s)
        self.settings = ViewSettings()
        self.names: Names | None = None
        self.named: Mapping[str, Reading] = {}
        self.history, self.happenings = history, Happenings()
        self.slow = SlowChart(self.happenings, max(LIVE_STEP_S, window_s(view.species) / 2))
        self.loops = Loops(view)
        self.slow.display = self.loops.display = self._wants_loops = False
        self.filler = Filler(history, self.happenings, view.species, self.info.warn)
        self.backgrounds.append(self.filler.background)
        self._trends: dict[str, Trend] = {}
        self._looped_at = 0.0

    @property
    def between_cursors_s(self) -> tuple[float, float] | None:
        """Those that can be seen."""
        if self.slow.display:
            times_s = self.slow.cursors_s
            return (min(times_s), max(times_s)) if times_s else None
        return self.view.cursors.span_s if self.view.cursors else None

    def middle(self, *beside: Widget) -> Horizontal:
        return super().middle(self.loops, self.slow, *beside)

    def seek(self, time_s: float) -> None:
        raise NotImplementedError

    def keep(self, settings: ViewSettings) -> None:
        """After the user has changed them."""

    def menu(self) -> dict[str, Callable[[], object]]:
        return {
            "Choose the readings": partial(self._pick, "readings", "Readings"),
            "Choose the trends": partial(self._pick, "trends", "Trends and slow chart"),
            "Show or hide a lane": self.action_lanes,
            "Fix the range of a lane or a trend": self._choose_range,
        }

    def adopt(self, settings: ViewSettings) -> None:
        self.settings = settings
        self.view.hidden = {lane for lane in self.view.lanes if lane.name in settings.hidden}
        for lane in self.view.lanes:
            ends = settings.ranges.get(lane.name)
            lane.fixed = Scale(*ends) if ends else None
        self.chart.redraw()

    def change(self, **changes: Any) -> None:
        settings = self.settings.model_copy(update=changes)
        self.keep(settings)
        self.adopt(settings)

    def changed(self) -> None:
        """The keys that hide a lane or scale a spectrogram change the settings too."""
        super().changed()
        lanes, old = {lane.name: lane for lane in self.view.lanes}, self.settings
        if len(lanes) < len(self.view.lanes):
            # Other systems' files can give two channels one name.
            return
        hidden = {name for name in old.hidden if name not in lanes}
        hidden |= {lane.name for lane in self.view.hidden}
        ranges = {name: ends for name, ends in old.ranges.items() if name not in lanes}
        ranges |= {name: ends for name, lane in lanes.items() if (ends := _range_of(lane))}
        if (hidden, ranges) != (set(old.hidden), old.ranges):
            self.attempt(lambda: self.change(hidden=tuple(sorted(hidden)), ranges=ranges))

    def tick(self) -> None:
        super().tick()
        is_due = not self.is_moving or time.monotonic() - self._looped_at >= _LOOP_FRAME_S
        if self.loops.display and is_due:
            self._looped_at = time.monotonic()
            self.loops.show(self.found)

    def described(self) -> tuple[list[str], bool]:
        return ([], False) if self.slow.display else super().described()

    def shown_readings(self) -> list[Reading]:
        """What has no name, as the needle that aims a probe, cannot be chosen and so stays."""
        own = chosen(self.settings.readings, self.named, self.readings)
        return own + [r for r in self.readings if not r.names] if own else super().shown_readings()

    def shown_trends(self) -> list[Trend]:
        """Unless they are chosen, those of the readings that have had a value."""
        readings = chosen(self.settings.trends, self.named, self.readings) or [
            reading
            for reading in self.shown_readings()
            if reading.names and (reading.values or reading.key in ("FHR", *self._trends))
        ]
        return [self._trend(reading) for reading in readings]

    def save_picture(self, stem: str, title: str) -> None:
        recording = self.view.recording
        subject = [f"{key}: {value}" for key, value in recording.subject.items()]
        heading = "   ".join([title, *["SIMULATED"] * recording.simulated, *subject])
        if self.slow.display:
            self.save(f"{stem}-slow.png", FIGURE_ENDINGS, slow_picture(self.slow, heading))
        elif self.loops.display:
            start_s = max(0, self.loops.span_s[0] - self.view.origin_s)
            name = f"{stem}-loops-{start_s:.0f}s.png"
            self.save(name, FIGURE_ENDINGS, loop_picture(self.loops, heading))
        else:
            super().save_picture(stem, title)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        own = {"slow": self.slow.display, "loops": len(self.loops.lanes) == 2}
        # The chart's cursors must not be moved unseen, nor its beats be edited.
        unseen = "lift", "other_cursor", "cursors", "reject", "move"
        own |= dict.fromkeys(unseen, not self.slow.display)
        return own.get(action, True) and super().check_action(action, parameters)

    def on_resize(self, event: events.Resize) -> None:
        self._lay_out(event.size.width)

    def action_view(self) -> None:
        loops = ", and O the pressure-volume loops" if len(self.loops.lanes) == 2 else ""
        hint = f"On the main screen, T shows the slow chart{loops}."
        self.open(Choice("View", hint, self.menu()), lambda act: act())

    def action_slow_chart(self) -> None:
        """From a slow chart with cursors, it goes to the signals at the cursor."""
        if self.slow.display and self.slow.cursors_s:
            self.seek(self.slow.cursors_s[self.slow.chosen])
        self.slow.display = not self.slow.display
        self._lay_out(self.size.width)

    def action_loops(self) -> None:
        self._wants_loops, self.slow.display = not self.loops.display, False
        self._lay_out(self.size.width)

    def action_slow(self, action: str, steps: float = 0) -> None:
        self.slow.act(action, steps)

    def action_back(self) -> None:
        if self.entry.is_open or not self.slow.display:
            super().action_back()
        elif self.slow.cursors_s:
            self.slow.act("cursors")
        else:
            self.action_slow_chart()

    def picking(
        self, title: str, ticked: Sequence[str] | None, first: Mapping[str, str] | None = None
    ) -> Picking:
        """Of the values that this rig gives now, after any that are to come `first`."""
        offered = {name: _described(each) for name, each in self.named.items() if each.names}
        listed = {**(first or {}), **offered, **(first or {})}
        return Picking(title, listed, self.names.others() if self.names else {}, ticked)

    def _lay_out(self, columns: int) -> None:
        self.loops.display = self._wants_loops and not self.slow.display
        is_crowded = self.loops.display and columns < _COLUMNS_FOR_BOTH
        self.chart.display = not (self.slow.display or is_crowded)
        self.set_class(self.slow.display, "-slow")
        self.refresh_bindings()

    def _trend(self, reading: Reading) -> Trend:
        name, factor = self._range_name(reading), reading.unit.factor
        if reading.key not in self._trends:
            self._trends[reading.key] = Trend(reading, self.history.courses_of(reading))
        trend, ends = self._trends[reading.key], self.settings.ranges.get(name)
        trend.fixed = Scale(ends[0] * factor, ends[1] * factor) if ends else None
        names = {each.casefold() for each in reading.names}
        alarms = [own for each, own in self.settings.alarms.items() if each.casefold() in names]
        trend.limits = [
            v * factor for each in alarms for v in (each.min, each.max) if v is not None
        ]
        return trend

    def _range_name(self, reading: Reading) -> str:
        """As the rig spells it, which may be in other capitals."""
        name = reading.names[0]
        return next((n for n in self.settings.ranges if n.casefold() == name.casefold()), name)

    def _pick(self, part: str, title: str) -> None:
        trended = [trend.reading for trend in self.shown_trends()]
        shown = self.shown_readings() if part == "readings" else trended
        ticked = getattr(self.settings, part) or [name for r in shown for name in r.names]
        dialog = self.picking(f"{title}; with none ticked, the usual ones", ticked)
        self.open(dialog, lambda names: self.change(**{part: tuple(names)}))

    def _choose_range(self) -> None:
        plots = {lane.name: (lane.name, Unit(lane.unit)) for lane in self.view.lanes}
        for trend in self.shown_trends():
            reading = trend.reading
            plots[self._range_name(reading)] = f"the trend {reading.title}", reading.unit
        choices = {}
        for name, (title, unit) in plots.items():
            ends = [typed(end, unit) for end in self.settings.ranges.get(name, ())]
            now = f"{' to '.join(ends)} {unit.symbol}" if ends else "follows the signal"
            choices[f"{title}: {now}"] = partial(self._ask_range, name, title, unit)
        self.open(Choice("Range", "", choices), lambda ask: ask())

    def _ask_range(self, name: str, title: str, unit: Unit) -> None:
        def take(ends: tuple[float, ...]) -> None:
            ranges = {each: own for each, own in self.settings.ranges.items() if each != name}
            self.change(ranges=ranges | {name: ends} if ends else ranges)

        self.open(range_form(title, unit, self.settings.ranges.get(name)), take)


def _range_of(lane: Lane) -> tuple[float, float] | None:
    usual = lane.default_look.fixed if isinstance(lane, SpectrumLane) else None
    if (scale := lane.fixed) is None or scale == usual:
        return None
    return float(f"{scale.low:.10g}"), float(f"{scale.high:.10g}")


def _described(reading: Reading) -> str:
    return f"{reading.title}  {reading.text} {reading.unit.symbol}"
