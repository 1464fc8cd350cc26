"""The view and the alarms at the bench. The recorder keeps them, so they outlive a screen."""

from collections.abc import Callable
from functools import partial

from hemobench.acquisition.protocol.guards import amount
from hemobench.acquisition.session.attached import Attached
from hemobench.core.errors import InputError
from hemobench.core.quantity import NUMBER, Unit
from hemobench.core.recording import Event
from hemobench.instruments.rig.view import Limits, ViewSettings
from hemobench.tui.background import Background
from hemobench.tui.live.alarms import Alarms
from hemobench.tui.live.earlier import Earlier
from hemobench.tui.live.monitor import Monitor
from hemobench.tui.live.scrollback import Scrollback
from hemobench.tui.readings.trends import Trends
from hemobench.tui.readings.window import window_s
from hemobench.tui.views.forms import alarm_form
from hemobench.tui.views.screen import LIVE_STEP_S, Arranged

# The slow chart takes the place of the chart, and so may take what drawing that would cost.
_FILLING_SHARE, _SLOW_FILLING_SHARE = 0.03, 0.15


class Watching:
    """A screen that only watches follows the recorder's view, until it changes its own."""

    def __init__(
        self, screen: Arranged, session: Attached, monitor: Monitor, scrollback: Scrollback
    ) -> None:
        self._screen, self._session, self._monitor = screen, session, monitor
        self.alarms, self.earlier = Alarms(monitor), Earlier(session, scrollback)
        self.trends = Trends()
        # A recorder that hangs sets off every alarm, and must not then hold up the screen.
        self.writer = Background(lambda why: screen.info.warn(f"An alarm was not recorded. {why}"))
        self._unwritten: list[Event] = []
        self._followed: ViewSettings | None = None
        self._has_own_view = False
        self._origin_s, self._was_in_control = session.state.origin_s, False
        self._checked: object = None
        self._trended: object = None
        self._follow()

    @property
    def heading(self) -> str:
        span_s, count = window_s(self._monitor.species), len(self._session.state.view.alarms)
        return f"Live {span_s:.0f} s, alarms: {count}" if count else f"Live, last {span_s:.0f} s"

    @property
    def alarmed(self) -> set[str]:
        """The names of the readings whose alarm stands, as the survey spells them."""
        named = self._monitor.named
        return {own for name in self.alarms.names & named.keys() for own in named[name].names}

    def keep(self, settings: ViewSettings) -> None:
        if self._session.is_in_control:
            self._session.commands.set_view(settings)
        self._has_own_view = not self._session.is_in_control

    def menu(self) -> dict[str, Callable[[], object]]:
        if not self._session.is_in_control:
            return {}
        return {"Set an alarm": self._choose_alarm, "Save all this in the rig": self._save}

    def advance(self, now_s: float, judged_s: float) -> None:
        screen, monitor = self._screen, self._monitor
        screen.names, screen.named = monitor.names, monitor.named
        self._follow()
        self._sound(now_s, judged_s)
        self._check_names()
        self._show_trends(now_s)

    def _follow(self) -> None:
        screen, kept = self._screen, self._session.state.view
        if kept != self._followed:
            own = screen.settings.model_copy(update={"alarms": kept.alarms})
            screen.adopt(own if self._has_own_view else kept)
            self._followed = kept
        settings = screen.settings
        self._monitor.wanted = (*settings.readings, *settings.trends, *kept.alarms)

    def _sound(self, now_s: float, judged_s: float) -> None:
        session = self._session
        is_in_control, state = session.is_in_control, session.state
        if state.origin_s != self._origin_s:
            self.alarms.begin_recording()
        if is_in_control and not self._was_in_control:
            self.alarms.take_over(state.open_alarms, state.origin_s, now_s)
        self._origin_s, self._was_in_control = state.origin_s, is_in_control
        # A recording may have begun since this frame read the clock.
        events = self.alarms.judge(state.view.alarms, max(now_s, state.origin_s), judged_s)
        self._unwritten += events if is_in_control else ()
        if self._unwritten and self.writer.is_ready:
            event, add = self._unwritten.pop(0), session.commands.add_event
            self.writer.start(partial(add, event.text, dict(event.data), event.time_s), lambda _: 0)
        if self.alarms.rings(now_s):
            self._screen.app.bell()

    def _check_names(self) -> None:
        """A slip in the rig is said once. One in an alarm is an alarm itself."""
        screen, settings = self._screen, self._screen.settings
        if screen.names is None or settings == self._checked:
            return
        self._checked, lanes = settings, {lane.name for lane in screen.view.lanes}
        values = [*settings.readings, *settings.trends, *settings.ranges.keys() - lanes]
        said = [
            f"'{name}' in the rig's [view]: {screen.names.reading(name).doubt}"
            for name in dict.fromkeys(values)
            if screen.names.is_misnamed(name)
        ]
        said += [
            f"'{n}' in the rig's [view] is no lane." for n in settings.hidden if n not in lanes
        ]
        if said:
            screen.info.warn(" ".join(said))

    def _show_trends(self, now_s: float) -> None:
        screen, filler, state = self._screen, self._screen.filler, self._session.state
        if not (filler.is_filling or filler.background.is_busy):
            self.earlier.forget()
        if not (screen.slow.display or self.trends.display) or not self._monitor.found:
            filler.is_filling = False
            return
        trends, changes = screen.shown_trends(), (screen.history.changes, screen.settings)
        if screen.slow.display:
            first_s = min((trend.first_s for trend in trends), default=now_s)
            first_s = state.origin_s if state.recording else min(first_s, now_s)
            screen.slow.show(trends, (first_s, now_s), state.origin_s, filler.remark, changes)
        elif changes != self._trended:
            self._trended = changes
            self.trends.show(trends, now_s, state.origin_s)
        shown = screen.slow if screen.slow.display else self.trends
        start_s = max(shown.span_s[0], self.earlier.first_s, 0.0)
        filler.background.share = _SLOW_FILLING_SHARE if screen.slow.display else _FILLING_SHARE
        filler.advance(
            [trend.reading for trend in shown.fitting],
            (start_s, min(shown.span_s[1], self._monitor.found.end_s)),
            max(LIVE_STEP_S, window_s(self._monitor.species) / 2),
            self.earlier.samples,
        )

    def _choose_alarm(self) -> None:
        alarms = self._screen.settings.alarms
        first = {name: _described(limits, self._unit_of(name)) for name, limits in alarms.items()}
        dialog = self._screen.picking("Alarm on which reading?", None, first)
        self._screen.open(dialog, lambda names: self._ask_limits(names[0]))

    def _ask_limits(self, name: str) -> None:
        screen = self._screen

        def take(limits: list[Limits]) -> None:
            if not self._session.is_in_control:
                raise InputError("Another screen is in control now, so the alarm is unchanged.")
            alarms = {each: own for each, own in screen.settings.alarms.items() if each != name}
            screen.change(alarms=alarms | {name: limits[0]} if limits else alarms)
            screen.info.say(f"{name}: {_described(limits[0], unit) if limits else 'no alarm'}.")

        unit = self._unit_of(name)
        screen.open(alarm_form(name, unit, screen.settings.alarms.get(name)), take)

    def _unit_of(self, name: str) -> Unit:
        return self._screen.names.unit_of(name) if self._screen.names else NUMBER

    def _save(self) -> None:
        self.keep(self._screen.settings)
        self._screen.info.say(f"The view is saved in {self._session.commands.save_view()}.")


def _described(limits: Limits, unit: Unit) -> str:
    ends = (("below", limits.min), ("above", limits.max))
    said = " or ".join(f"{word} {amount(end, unit)}" for word, end in ends if end is not None)
    return f"ALARM {said}" + (f" for {limits.over_s:g} s" if limits.over_s else "")
