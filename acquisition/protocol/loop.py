"""The control loop. Every wait goes through it, so guards, keys and pumps are never left."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol.bookkeeping import Bookkeeper
from hemobench.acquisition.protocol.dosing import Doser
from hemobench.acquisition.protocol.earlier_counting import History
from hemobench.acquisition.protocol.guards import Guards
from hemobench.acquisition.protocol.lanes import LISTENING_S, Lanes
from hemobench.acquisition.protocol.maintenance import Maintenance
from hemobench.acquisition.protocol.operator import (
    Command,
    Controls,
    Operator,
    Prompt,
    State,
    Status,
)
from hemobench.acquisition.protocol.prescribing import Solution
from hemobench.core.clock import VirtualClock
from hemobench.core.errors import HemobenchError, InputError
from hemobench.instruments.pump.kind import Pump
from hemobench.instruments.rig.loading import PUMP

_REAL_TURN_S = 0.1
# Twins are much faster in long blocks.
_VIRTUAL_TURN_S = 0.5

ResultT = TypeVar("ResultT")


class AbortedError(Exception):
    """The protocol is to end now. Holds the cause."""


class SkippedError(Exception):
    """The current step is to end now."""


class StoppedError(SkippedError):
    """The stop key has ended the step's infusion."""


class ControlLoop:
    """The protocol is `held` while it is paused or an alarm awaits the operator."""

    def __init__(
        self,
        engine: Engine,
        guards: Guards,
        pumps: Mapping[str, Pump],
        operator: Operator,
        controls: Controls,
        history: History,
        solutions: list[Solution],
        maintained: Mapping[str, str],
    ) -> None:
        if engine.recorder is None:
            raise InputError("Start recording first: a protocol does nothing off the record.")
        self.engine = engine
        self.clock = engine.clock
        self.guards = guards
        self.bookkeeper = Bookkeeper(
            history,
            solutions,
            engine,
            engine.recorder,
            alarm=self._plain_alarm,
            say=lambda text: self.log(f"Warning: {text}", "earlier"),
        )
        self.by_hand_ml: defaultdict[str, float] = defaultdict(float)
        """For each drug, the most that this run's steps may have had given by hand."""
        self._lanes = Lanes(engine.clock, self.show)
        self.dosers = {
            name: Doser(
                self._lanes.add(pump),
                engine.clock,
                partial(self.log_pump, name),
                partial(self._pump_alarm, name),
                self._unpumped_ml,
            )
            for name, pump in pumps.items()
        }
        self.maintenance = {
            name: Maintenance(drug, self.dosers[name], guards, self._plain_alarm)
            for name, drug in maintained.items()
        }
        """By the name of the pump."""
        self.test_dosers = [d for name, d in self.dosers.items() if name not in self.maintenance]
        controls.cut_test_drugs = lambda: _cut(self.test_dosers)
        controls.cut_maintenance = lambda drug: _cut(m.doser for m in self._maintenance_of(drug))
        self.status = Status()
        self.active_s = 0.0
        """The time that has passed while the protocol was not held."""
        self.hold_count = 0
        """Rises with every turn that is held."""
        self.step_dosers: list[Doser] = []
        """Those of the test drugs that the step gives, or waits for."""
        self._operator = operator
        self._controls = controls
        self._paused = False
        self._resumes_ladder = False
        self._alarms: dict[str, str] = {}
        self._confirmed: set[str] = set()
        self._recorder = engine.recorder
        self._is_virtual = isinstance(self.clock, VirtualClock)
        self._turned_s = self.clock.now_s()

    @property
    def held(self) -> bool:
        return self._paused or bool(self._alarms)

    @property
    def maintained_drugs(self) -> str:
        """Those that are flowing, in words."""
        return " and ".join(each.drug for each in self.maintenance.values() if each.is_flowing)

    def given_ml(self, solution: Solution) -> float:
        """The most that this run and those that count may have given, in any way."""
        pumped_ml = sum(doser.counted_ml[solution.name] for doser in self.dosers.values())
        return self._unpumped_ml(solution) + pumped_ml

    def log(
        self,
        text: str,
        kind: str,
        /,
        *,
        durable: bool = False,
        at_s: float | None = None,
        **data: Any,
    ) -> None:
        if durable:
            self._check_recording()
        event = self.engine.add_event(text, {"kind": kind, **data}, at_s=at_s, durable=durable)
        try:
            self._operator.tell(event)
        finally:
            self.bookkeeper.hear(event)

    def describe(self, **changes: Any) -> None:
        self.status = replace(self.status, **changes)

    def turn(self, at_most_s: float = _VIRTUAL_TURN_S) -> None:
        """Let a moment pass. Raises if the operator ends the step or the protocol."""
        was_held = self.held
        self._pass_time(at_most_s)
        ending = self._obey()
        self._watch()
        self.bookkeeper.watch_subject()
        # An operator may pass on keys and signals only when it is shown the status.
        for doser in self.test_dosers:
            doser.service(partial(self._may_infuse, doser), listen=self.show)
        for kept in self.maintenance.values():
            kept.service(partial(self._may_start_maintenance, kept), listen=self.show)
        now_s = self.clock.now_s()
        if was_held or self.held:
            self.hold_count += 1
        else:
            self.active_s += now_s - self._turned_s
        self._turned_s = now_s
        # What the operator can do after the stop key depends on the step, so that shows it.
        if not isinstance(ending, StoppedError):
            self.show()
        if ending:
            raise ending

    def wait(self, seconds: float) -> None:
        """Time that is held does not count."""
        end_s = self.active_s + seconds
        while (left_s := end_s - self.active_s) > 1e-6:
            self.describe(detail=f"{left_s:.0f} s left")
            self.turn(_VIRTUAL_TURN_S if self.held else left_s)

    def wait_while_held(self) -> None:
        while self.held:
            self.turn()

    def ask(self, prompt: Prompt) -> None:
        """Returns once it is answered."""
        self.describe(prompt=prompt, detail="")
        try:
            self.show()
            while not prompt.answered.is_set():
                self.turn()
        finally:
            self.describe(prompt=None)

    def offer_ladder(self, rates: str) -> bool:
        """After the stop key: whether the operator resumes with the rest of the ladder."""
        self.describe(stopped_ladder=rates, detail="")
        try:
            while self.held:
                with suppress(StoppedError):
                    self.turn()
        finally:
            self.describe(stopped_ladder="")
        if not self._resumes_ladder:
            self.log(f"Left the rest of the ladder: {rates}", "control", action="leave-ladder")
        return self._resumes_ladder

    def compute(self, work: Callable[[], ResultT]) -> ResultT:
        """Long analysis goes to another thread, unless the clock stands still for it."""
        if self._is_virtual:
            return work()
        pool = ThreadPoolExecutor(1, "protocol analysis")
        future = pool.submit(work)
        pool.shutdown(wait=False)
        while not future.done():
            self.turn()
        return future.result()

    def show(self, final: State | None = None) -> None:
        state: State = "asking" if self.status.prompt else "running"
        state = final or ("alarm" if self._alarms else "paused" if self._paused else state)
        begun = sorted(self.test_dosers, key=lambda d: d.infusion.ordered_s if d.infusion else 0)
        tests = [status for doser in begun if (status := doser.status)]
        kept = [status for each in self.maintenance.values() if (status := each.status)]
        self.describe(
            state=state,
            alarms=tuple(self._alarms.values()),
            infusion=tests[-1] if tests else None,
            infusions=(*kept, *tests),
        )
        self._operator.show(self.status, self._controls)

    def end_infusions(self, dosers: list[Doser], outcome: str) -> None:
        """All are told to stop before any is waited for, and a fault with one spares no other."""
        _cut(dosers)
        with ExitStack() as ending:
            for doser in reversed(dosers):
                ending.callback(doser.end, outcome)

    def close(self, outcome: str) -> None:
        """Stop and release every pump."""
        self._lanes.listen = lambda: None
        with ExitStack() as closing:
            for lane in self._lanes.all:
                closing.callback(lane.close)
            self.end_infusions([*self.dosers.values()], outcome)

    @property
    def _is_flowing_in_real_time(self) -> bool:
        return not self._is_virtual and any(doser.flowing for doser in self.dosers.values())

    @property
    def _is_testing(self) -> bool:
        return any(doser.infusion for doser in self.test_dosers)

    def _maintenance_of(self, drug: str) -> list[Maintenance]:
        return [m for m in self.maintenance.values() if drug.casefold() in ("", m.drug.casefold())]

    def _pass_time(self, at_most_s: float) -> None:
        if self._is_flowing_in_real_time:
            self._controls.halting.wait(min(at_most_s, _REAL_TURN_S))
        else:
            self.engine.wait(min(at_most_s, _VIRTUAL_TURN_S if self._is_virtual else _REAL_TURN_S))

    def _check_guards(self, *, infusing: bool) -> None:
        """The stop key does not wait for a slow analysis. No pump is kept going meanwhile."""
        if not self._is_flowing_in_real_time:
            self.guards.check(infusing=infusing)
            return
        with ThreadPoolExecutor(1, "guards") as pool:
            checking = pool.submit(self.guards.check, infusing=infusing)
            while wait([checking], LISTENING_S).not_done:
                self.show()
        checking.result()

    def _unpumped_ml(self, solution: Solution) -> float:
        return self.bookkeeper.earlier_ml(solution) + self.by_hand_ml[solution.name]

    def _may_infuse(self, doser: Doser) -> bool:
        # A key that has not been obeyed yet may be the one that stops the pump.
        unheard = not doser.flowing and not self._controls.commands.empty()
        blocked = self.held or unheard or self._controls.abort_cause or self.guards.faults
        return self.guards.ready and not blocked

    def _may_start_maintenance(self, kept: Maintenance) -> bool:
        """Until it has flowed, it waits like any drug for a doubt about the count to be seen."""
        unheard = not self._controls.maintenance_commands.empty()
        blocked = (self.held and not kept.has_flowed) or unheard or self._controls.abort_cause
        return self.guards.ready_for(kept.drug) and not blocked

    def _obey(self) -> SkippedError | None:
        """Gives what to raise, if the step is to end."""
        self._controls.halting.clear()
        if self._controls.abort_cause:
            raise AbortedError(self._controls.abort_cause)
        self._check_recording()
        while not self._controls.maintenance_commands.empty():
            self._switch_maintenance(*self._controls.maintenance_commands.get())
        endings = []
        while not self._controls.commands.empty():
            endings.append(self._carry_out(self._controls.commands.get()))
        # A skip ends the whole step, whatever came with it.
        return min(filter(None, endings), key=lambda e: isinstance(e, StoppedError), default=None)

    def _switch_maintenance(self, drug: str, is_to_flow: bool) -> None:
        for kept in self._maintenance_of(drug):
            if is_to_flow and kept.is_held:
                kept.is_held = False
                # A pump that is still silent must say so again.
                self._confirmed -= set(map(_pump_key, self.maintenance))
                text, action = f"Maintenance with {kept.drug} goes on", "start-maintenance"
            elif not is_to_flow and kept.doser.infusion:
                kept.hold()
                text, action = f"Maintenance with {kept.drug} STOPPED", "stop-maintenance"
            else:
                continue
            self.log(text, "control", action=action, drug=kept.drug)

    def _carry_out(self, command: Command) -> SkippedError | None:
        if command == "stop-infusion":
            self._paused, self._resumes_ladder = True, False
            self.end_infusions(self.test_dosers, "stopped by the operator")
            text = "All infusion stopped, and the protocol paused"
            if kept := self.maintained_drugs:
                text = f"Test drugs stopped, and the protocol paused. Running: {kept}"
            self.log(text, "control", action=command)
            return StoppedError() if self.step_dosers else None
        if command == "skip":
            self.end_infusions(self.step_dosers, "skipped")
            self.log(f"Skipped: {self.status.step}", "control", action=command)
            return SkippedError()
        if command == "pause" and not self._paused:
            self._paused = True
            self._halt()
            self.log("Paused", "control", action=command)
        elif command == "resume" and self._paused and not self._alarms:
            self._paused = False
            self.log("Resumed", "control", action=command)
        elif command == "ladder" and self.status.stopped_ladder and not self._alarms:
            self._paused, self._resumes_ladder = False, True
            self.log("Resumed, with the rest of the ladder", "control", action=command)
        elif command == "confirm" and self._alarms:
            confirmed, self._alarms = self._alarms, {}
            self._confirmed |= set(confirmed)
            self.log("Alarm confirmed", "control", action=command, alarms=[*confirmed.values()])
        return None

    def _watch(self) -> None:
        """A fault that was confirmed is borne until it has passed, or until a drug is to flow."""
        self._check_guards(infusing=any(doser.infusion for doser in self.dosers.values()))
        faults = self.guards.faults
        unstopped = [_pump_key(name) for name, each in self.dosers.items() if each.may_be_moving]
        self._confirmed = {key for key in self._confirmed if key in faults or key in unstopped}
        if self._is_testing and not self.held:
            self._confirmed.clear()
        new = [key for key in faults if key not in self._alarms and key not in self._confirmed]
        _cut(kept.doser for kept in self.maintenance.values() if kept.faults)
        if new:
            self._halt()
        for key in new:
            self._raise_alarm(key, faults[key])
        for kept in self.maintenance.values():
            kept.watch()

    def log_pump(self, name: str, text: str, kind: str, /, **keys: Any) -> None:
        named: dict[str, Any] = {"device" if kind == "device" else "pump": name}
        self.log(_about(name, text) if kind in ("pump", "device") else text, kind, **keys | named)

    def _pump_alarm(self, name: str, cause: str) -> None:
        """A pump that cannot be stopped is tried again at every turn, with one alarm for all."""
        cause = _about(name, cause)
        if (kept := self.maintenance.get(name)) and kept.doser.infusion:
            kept.is_held = True
            cause += f" The maintenance with {kept.drug} does not go on until you start it."
        key = _pump_key(name) if self.dosers[name].may_be_moving else cause
        if key not in self._alarms and key not in self._confirmed:
            self._raise_alarm(key, cause)

    def _plain_alarm(self, cause: str) -> None:
        if cause not in self._alarms:
            self._raise_alarm(cause, cause)

    def _raise_alarm(self, key: str, cause: str) -> None:
        self._alarms[key] = cause
        if self._is_testing:
            self._paused = True
            _cut(self.test_dosers)
        self.log(f"Alarm: {cause}", "alarm", cause=cause)

    def _halt(self) -> None:
        _cut(self.test_dosers)
        for doser in self.test_dosers:
            doser.halt()

    def _check_recording(self) -> None:
        """Nothing is done to a subject that cannot be written down."""
        recorder = self.engine.recorder
        if recorder is None or recorder is not self._recorder:
            raise AbortedError("the end of the recording")
        if recorder.fault:
            raise HemobenchError(recorder.fault)
        if self.clock.now_s() > recorder.end_s:
            raise AbortedError("the end of the recording")


def _cut(dosers: Iterable[Doser]) -> None:
    for doser in dosers:
        doser.lane.cut()


def _pump_key(name: str) -> str:
    return f"pump {name}"


def _about(name: str, text: str) -> str:
    return text if name == PUMP else f"{name}: {text}"
