"""Running a protocol on an open bench."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal
from uuid import uuid4

from hemobench.acquisition.engine import Engine, Recorder
from hemobench.acquisition.protocol.checking import StepChecker
from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier import (
    EarlierRun,
    Given,
    each_once,
    has_twin_pump,
    subject_id,
)
from hemobench.acquisition.protocol.guards import Guards
from hemobench.acquisition.protocol.loading import explain
from hemobench.acquisition.protocol.loop import AbortedError, ControlLoop, SkippedError
from hemobench.acquisition.protocol.operator import Controls, Operator, Status, Unattended
from hemobench.acquisition.protocol.performing import Performer
from hemobench.acquisition.protocol.plan import lay_out
from hemobench.acquisition.protocol.steps import Step
from hemobench.acquisition.storage.disk import DEFAULT_FLOOR_BYTES
from hemobench.core.errors import HemobenchError, InputError
from hemobench.instruments.pump import Pump
from hemobench.instruments.rig import OpenBench, Rig

_OPENING_KEYS = ("id", "subject_id", "weight_kg", "simulated", "after")


@dataclass(frozen=True)
class Outcome:
    """`given` has the most that may have been given of each drug, such as "50 ug/kg".

    That includes what was given in the earlier runs that this one followed.
    """

    state: Literal["complete", "aborted", "failed"]
    cause: str
    given: Mapping[str, str]

    def __str__(self) -> str:
        joint = {"complete": "", "aborted": " by ", "failed": ": "}[self.state]
        return f"{self.state}{joint}{self.cause}".rstrip(".")


def check_operator(operator: Operator, rig: Rig) -> None:
    if isinstance(operator, Unattended) and rig.has_real_device:
        raise InputError(
            f"--yes is for simulated rigs only, and '{rig.real_devices[0]}' is a real device."
        )


class Runner:
    """Runs one protocol, once. Making one checks the protocol, and touches no device.

    `run` lets the bench's time pass, so on a virtual clock nothing else may call `Engine.wait`
    meanwhile. `controls` and `status` are for any thread. What the `earlier` runs gave counts
    against the limits.
    """

    def __init__(
        self,
        protocol: Protocol,
        opened: OpenBench,
        engine: Engine,
        operator: Operator,
        earlier: Iterable[EarlierRun] = (),
    ) -> None:
        rig, counted = opened.rig, each_once(earlier)
        check_operator(operator, rig)
        self.protocol = protocol
        self.plan = lay_out(protocol, rig, counted)
        self.controls = Controls()
        self._opened = opened
        self._engine = engine
        self._operator = operator
        self._checker = StepChecker(protocol, rig, counted)
        self._account = EarlierRun(
            uuid4().hex,
            protocol.name,
            recording="",
            subject_id=subject_id(rig),
            weight_kg=rig.tables.subject.weight_kg,
            simulated=has_twin_pump(rig),
            after=tuple(replace(run, after=()) for run in counted),
        )
        uses_pump = opened.line and protocol.drugs
        self._pump = Pump(opened.line.settings, engine.clock) if opened.line and uses_pump else None
        self._loop: ControlLoop | None = None
        self._own_recorder: Recorder | None = None

    @property
    def status(self) -> Status:
        return self._loop.status if self._loop else Status()

    @property
    def account(self) -> EarlierRun:
        """This run, for one that follows it before the recording is sealed."""
        doses = [
            Given(name, solution.concentration_text, self._counted_ml(name))
            for name, solution in self._checker.prescriber.solutions.items()
        ]
        return replace(self._account, doses=tuple(dose for dose in doses if dose.volume_ml > 0))

    def start_recording(
        self, path: str | Path, *, force: bool = False, floor_bytes: int = DEFAULT_FLOOR_BYTES
    ) -> Recorder:
        """With the protocol in the metadata. In a recording under way, it goes in an event."""
        metadata = {"protocol": self.protocol.name, "protocol_text": self.protocol.source}
        self._own_recorder = self._engine.start_recording(
            path, force=force, floor_bytes=floor_bytes, metadata=metadata
        )
        return self._own_recorder

    def run(self) -> Outcome:
        """Returns when the protocol has ended in any way, with the pump stopped.

        The engine must be recording, and goes on recording afterwards.
        """
        if self._loop:
            raise HemobenchError("A runner runs once, so that no dose is given twice.")
        if self._engine.recorder is None:
            raise InputError("Start recording first: a protocol does nothing off the record.")
        self._account = replace(self._account, recording=str(self._engine.recorder.path))
        guards = Guards(self.protocol.guards, self._checker.measurements, self._engine)
        loop = ControlLoop(self._engine, guards, self._pump, self._operator, self.controls)
        self._loop = loop
        state: Literal["complete", "aborted", "failed"] = "failed"
        cause = "it was interrupted"
        try:
            self._begin(loop)
            self._follow(loop)
            state, cause = "complete", ""
        except AbortedError as error:
            state, cause = "aborted", str(error)
        except (Exception, SystemExit) as error:
            cause = explain(error)
        finally:
            try:
                loop.end_infusion(state)
            finally:
                if self._pump:
                    self._pump.close()
        return self._conclude(loop, Outcome(state, cause, self._given()))

    def _begin(self, loop: ControlLoop) -> None:
        protocol = self.protocol
        data: dict[str, Any] = {"name": protocol.name, "state": "start", "guards": self.plan.guards}
        account = asdict(self._account)
        data |= {key: account[key] for key in _OPENING_KEYS}
        if self._engine.recorder is not self._own_recorder:
            data["protocol_text"] = protocol.source
        loop.log(f"Protocol {protocol.name} started", "protocol", **data)
        for text in self.plan.after:
            loop.log(f"Counted against the limits: {text}", "earlier")
        if self._pump:
            found = self._pump.open()
            text = f"Pump {found['firmware']} was {found['state']}, and is in safe mode"
            loop.log(text, "pump", action="open", found=found)

    def _follow(self, loop: ControlLoop) -> None:
        performer = Performer(loop, self._opened, self._checker.measurements)
        solutions = list(self._checker.prescriber.solutions.values())
        if self._pump and len(solutions) == 1 and solutions[0].allowed_ml:
            with suppress(SkippedError):
                performer.load(solutions[0], 0.0)
        upcoming = iter(self.protocol.listed_steps[1:])
        walk, result = self.protocol.walk(), None
        while True:
            try:
                number, step = walk.send(result)
            except StopIteration:
                break
            following = next(upcoming, None)
            next_step = following[1].describe() if following else ""
            loop.describe(step=step.describe(), next_step=next_step, detail="")
            result = None
            with suppress(SkippedError):
                result = self._take(loop, performer, number, step)
        loop.describe(step="Finish", next_step="", detail="")
        loop.step_infuses = True
        with suppress(SkippedError):
            performer.await_pump()
        # Ending here might end the recording, just when the operator has stepped in.
        while loop.held:
            with suppress(SkippedError):
                loop.turn()

    def _take(self, loop: ControlLoop, performer: Performer, number: str, step: Step) -> Any:
        try:
            # Logic that only yields steps which take no time must not starve the loop either.
            loop.turn(0.0)
            loop.wait_while_held()
            orders = self._checker.check(step)
            loop.log(step.describe(), "step", number=number, step=step.key())
            self._account = replace(self._account, last_step=number)
            return performer.perform(step, orders)
        except InputError as error:
            raise InputError(f"Step {number} was refused. {error}") from error

    def _counted_ml(self, drug: str) -> float:
        doser = self._loop.doser if self._loop else None
        return doser.counted_ml.get(drug, 0.0) if doser else 0.0

    def _given(self) -> dict[str, str]:
        return {
            name: solution.dose_text(solution.earlier_ml + self._counted_ml(name))
            for name, solution in self._checker.prescriber.solutions.items()
        }

    def _conclude(self, loop: ControlLoop, outcome: Outcome) -> Outcome:
        name = self.protocol.name
        self._account = replace(self._account, state=outcome.state, last_stage=loop.status.stage)
        loop.log(f"Protocol {name} {outcome}", "protocol", name=name, **asdict(outcome))
        loop.describe(step="", next_step="", detail=outcome.cause)
        loop.show(outcome.state)
        return outcome
