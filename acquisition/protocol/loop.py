"""The control loop. Every wait goes through it, so guards, keys and the pump are never left."""

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from hemobench.acquisition.engine import Engine
from hemobench.acquisition.protocol.bookkeeping import Bookkeeper
from hemobench.acquisition.protocol.dosing import Doser
from hemobench.acquisition.protocol.earlier_counting import History
from hemobench.acquisition.protocol.guards import Guards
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
from hemobench.instruments.pump import Pump

_REAL_TURN_S = 0.1
_LISTENING_S = 0.01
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
        pump: Pump | None,
        operator: Operator,
        controls: Controls,
        history: History,
        solutions: list[Solution],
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
            alarm=lambda cause: self._raise_alarm(cause, cause),
            say=lambda text: self.log(f"Warning: {text}", "earlier"),
        )
        self.by_hand_ml: defaultdict[str, float] = defaultdict(float)
        """For each drug, the most that this run's steps may have had given by hand."""
        self.doser: Doser | None = None
        if pump:
            self.doser = Doser(pump, engine.clock, self.log, self._pump_alarm, self._unpumped_ml)
        self.status = Status()
        self.active_s = 0.0
        """The time that has passed while the protocol was not held."""
        self.hold_count = 0
        """Rises with every turn that is held."""
        self.step_infuses = False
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

    def given_ml(self, solution: Solution) -> float:
        """The most that this run and those that count may have given, in any way."""
        pumped_ml = self.doser.counted_ml[solution.name] if self.doser else 0.0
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
        if self.doser:
            # An operator may pass on keys and signals only when it is shown the status.
            self.doser.service(self._may_infuse, listen=self.show)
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
        infusion = self.doser.status if self.doser else None
        self.describe(state=state, alarms=tuple(self._alarms.values()), infusion=infusion)
        self._operator.show(self.status, self._controls)

    def end_infusion(self, outcome: str) -> None:
        if self.doser:
            self.doser.end(outcome)

    @property
    def _is_flowing_in_real_time(self) -> bool:
        return not self._is_virtual and self.doser is not None and self.doser.flowing

    def _pass_time(self, at_most_s: float) -> None:
        if self._is_flowing_in_real_time:
            self._controls.halting.wait(min(at_most_s, _REAL_TURN_S))
        else:
            self.engine.wait(min(at_most_s, _VIRTUAL_TURN_S if self._is_virtual else _REAL_TURN_S))

    def _check_guards(self, *, infusing: bool) -> None:
        """The stop key does not wait for a slow analysis. The watchdog is not fed meanwhile."""
        if not self._is_flowing_in_real_time:
            self.guards.check(infusing=infusing)
            return
        with ThreadPoolExecutor(1, "guards") as pool:
            checking = pool.submit(self.guards.check, infusing=infusing)
            while wait([checking], _LISTENING_S).not_done:
                if self._controls.halting.is_set():
                    self._halt()
                    break
        checking.result()

    def _unpumped_ml(self, solution: Solution) -> float:
        return self.bookkeeper.earlier_ml(solution) + self.by_hand_ml[solution.name]

    def _may_infuse(self) -> bool:
        # A key that has not been obeyed yet may be the one that stops the pump.
        starting = self.doser is not None and not self.doser.flowing
        unheard = starting and not self._controls.commands.empty()
        blocked = self.held or unheard or self._controls.abort_cause or self.guards.faults
        return self.guards.ready and not blocked

    def _obey(self) -> SkippedError | None:
        """Gives what to raise, if the step is to end."""
        self._controls.halting.clear()
        if self._controls.abort_cause:
            raise AbortedError(self._controls.abort_cause)
        self._check_recording()
        endings = []
        while not self._controls.commands.empty():
            endings.append(self._carry_out(self._controls.commands.get()))
        # A skip ends the whole step, whatever came with it.
        return min(filter(None, endings), key=lambda e: isinstance(e, StoppedError), default=None)

    def _carry_out(self, command: Command) -> SkippedError | None:
        if command == "stop-infusion":
            self._paused, self._resumes_ladder = True, False
            self.end_infusion("stopped by the operator")
            self.log("All infusion stopped, and the protocol paused", "control", action=command)
            return StoppedError() if self.step_infuses else None
        if command == "skip":
            if self.step_infuses:
                self.end_infusion("skipped")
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
        infusing = self.doser is not None and self.doser.infusion is not None
        self._check_guards(infusing=infusing)
        faults = self.guards.faults
        unstopped = self.doser is not None and self.doser.may_be_moving
        self._confirmed = {
            key for key in self._confirmed if key in faults or (unstopped and key == "pump")
        }
        if infusing and not self.held:
            self._confirmed.clear()
        new = [key for key in faults if key not in self._alarms and key not in self._confirmed]
        if new:
            self._halt()
        for key in new:
            self._raise_alarm(key, faults[key])

    def _pump_alarm(self, cause: str) -> None:
        """A pump that cannot be stopped is tried again at every turn, with one alarm for all."""
        key = "pump" if self.doser and self.doser.may_be_moving else cause
        if key not in self._alarms and key not in self._confirmed:
            self._raise_alarm(key, cause)

    def _raise_alarm(self, key: str, cause: str) -> None:
        self._alarms[key] = cause
        if self.doser and self.doser.infusion:
            self._paused = True
        self.log(f"Alarm: {cause}", "alarm", cause=cause)

    def _halt(self) -> None:
        if self.doser:
            self.doser.halt()

    def _check_recording(self) -> None:
        """Nothing is done to a subject that cannot be written down."""
        recorder = self.engine.recorder
        if recorder is None or recorder is not self._recorder:
            raise AbortedError("the end of the recording")
        if recorder.fault:
            raise HemobenchError(recorder.fault)
        if self.clock.now_s() > recorder.end_s:
            raise AbortedError("the end of the recording")
