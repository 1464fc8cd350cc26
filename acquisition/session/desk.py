"""A session as its screens share it: whatever must outlive any one of them."""

import threading
from itertools import count

from hemobench.acquisition.session.calibrator import Calibrator
from hemobench.acquisition.session.conductor import outcome_text
from hemobench.acquisition.session.offers import Offers
from hemobench.acquisition.session.screens import Screens
from hemobench.acquisition.session.selections import LiveSelections
from hemobench.acquisition.session.session import Session
from hemobench.acquisition.session.state import (
    BenchState,
    OpenAlarm,
    RecordingState,
    protocol_state,
)
from hemobench.core.recording import Event

_USUAL_PATIENCE_S = 3.0
# Of the watchdog's time, this much is left for noticing a silent screen and stopping the pump.
_STOPPING_S = 1.0


class Desk:
    def __init__(self, session: Session) -> None:
        self.session = session
        patiences_s = (pump.settings.watchdog_s - _STOPPING_S for pump in session.rig.pumps)
        patience_s = min(patiences_s, default=_USUAL_PATIENCE_S)
        self.screens = Screens(patience_s, session.conductor.pause_unattended)
        self.selections = LiveSelections(session.engine)
        self.view = session.rig.tables.view
        self.open_alarms: dict[str, OpenAlarm] = {}
        self.offers = Offers(session)
        self.calibrator: Calibrator | None = None
        self.typed_drugs: dict[str, dict[str, str]] = {}
        """The concentration and the limits that were typed for the last bolus of each drug."""
        self.notices: list[str] = []
        self.stoppers: set[object] = set()
        """Connections that have asked for the end, and have yet to hear of it."""
        self._numbers = count()
        self._describing = threading.Lock()

    def watch_screens(self) -> None:
        """Also undoes a start or a resumption that crossed with the loss of its screen."""
        self.screens.check()
        runner = self.session.conductor.running
        if runner and runner.status.state != "paused" and not self.screens.controller:
            self.session.conductor.pause_unattended()

    def note_alarm(self, event: Event) -> None:
        """The screen that ends an alarm on a reading may not be the one that raised it."""
        data, name = event.data, event.data.get("watch", "")
        if data.get("kind") == "alarm-end":
            self.open_alarms.pop(name, None)
        elif data.get("kind") == "alarm" and name:
            raised_s = self.open_alarms[name].raised_s if name in self.open_alarms else event.time_s
            self.open_alarms[name] = OpenAlarm(raised_s, event.time_s, data["state"], data["cause"])

    def drop_calibration(self) -> None:
        """Its screen can no longer finish it."""
        calibrator, self.calibrator = self.calibrator, None
        if calibrator:
            calibrator.release()

    def state(self) -> BenchState:
        with self._describing:
            return self._state()

    def _state(self) -> BenchState:
        session, engine, conductor = self.session, self.session.engine, self.session.conductor
        # In the order in which a recording passes through them, so that it is always in one.
        has_ended, recorder, runner = session.has_ended, engine.recorder, conductor.running
        sealing = [each.target for each in [*session.sealing] if each is not recorder]
        recording = None
        if recorder:
            recording = RecordingState(
                recorder.target, recorder.origin_s, recorder.elapsed_s, recorder.time_left_s
            )
        return BenchState(
            number=next(self._numbers),
            now_s=session.now_s,
            origin_s=session.origin_s,
            rig_name=session.rig.name,
            folder=session.last_folder,
            simulated=engine.simulated,
            subject=dict(engine.subject),
            sites=dict(engine.sites),
            health=engine.health(),
            gap_count=session.gap_count,
            alarms=[*conductor.alarms(), *session.alarms(), *self.notices],
            recording=recording,
            sealing=sealing,
            sealed=[*session.sealed],
            faults=[*session.faults],
            protocol=protocol_state(runner) if runner else None,
            outcomes=[*conductor.outcomes],
            latest_outcome=outcome_text(*latest) if (latest := conductor.latest) else "",
            selections=self.selections.selections,
            view=self.view,
            open_alarms=dict(self.open_alarms),
            controller=self.screens.controller,
            has_ended=has_ended,
        )
