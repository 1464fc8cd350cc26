"""Running a protocol on an open bench."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal
from uuid import uuid4

from hemobench.acquisition.engine import Engine, Recorder
from hemobench.acquisition.protocol.checking import StepChecker
from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier_counting import History, has_twin_pump, is_rehearsal
from hemobench.acquisition.protocol.earlier_run import Place, id_of
from hemobench.acquisition.protocol.guards import Guards
from hemobench.acquisition.protocol.loading import explain
from hemobench.acquisition.protocol.loop import AbortedError, ControlLoop, SkippedError
from hemobench.acquisition.protocol.operator import Controls, Operator, Status, Unattended
from hemobench.acquisition.protocol.plan import lay_out
from hemobench.acquisition.protocol.route import Route
from hemobench.acquisition.protocol.step_actions import Performer
from hemobench.acquisition.protocol.steps import Step
from hemobench.acquisition.storage.disk import DEFAULT_FLOOR_BYTES
from hemobench.core.errors import HemobenchError, InputError
from hemobench.instruments.rig import OpenBench, Rig


@dataclass(frozen=True)
class Outcome:
    """`given` has the most that may have been given of each drug, such as "50 ug/kg".

    That includes what was given in the earlier runs that this one followed. `resume_step` is the
    number of the step from which to go on, if any was begun.
    """

    state: Literal["complete", "aborted", "failed"]
    cause: str
    given: Mapping[str, str]
    resume_step: str = ""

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
    meanwhile. `controls` and `status` are for any thread. What the `history` counts
    comes off the limits.
    """

    def __init__(
        self,
        protocol: Protocol,
        opened: OpenBench,
        engine: Engine,
        operator: Operator,
        history: History,
        from_step: str | int | None = None,
    ) -> None:
        rig, count = opened.rig, history.count
        check_operator(operator, rig)
        self.protocol = protocol
        self.plan = lay_out(protocol, rig, count, from_step)
        self.controls = Controls()
        self._opened = opened
        self._engine = engine
        self._operator = operator
        self._history = history
        self._from_step = from_step
        self._route = Route(protocol, count, from_step)
        self._checker = StepChecker(protocol, rig, count.runs, self._route)
        self._solutions = list(self._checker.prescriber.solutions.values())
        self._pumped = self._checker.prescriber.pumped
        self._loop: ControlLoop | None = None
        self._own_recorder: Recorder | None = None

    @property
    def status(self) -> Status:
        return self._loop.status if self._loop else Status()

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
        """Returns when the protocol has ended in any way, with every pump stopped.

        The engine must be recording, and goes on recording afterwards.
        """
        if self._loop:
            raise HemobenchError("A runner runs once, so that no dose is given twice.")
        guards = Guards(self.protocol.guards, self._checker.measurements, self._engine)
        loop = ControlLoop(
            self._engine,
            guards,
            {name: self._opened.lines[name].pump.make(self._engine.clock) for name in self._pumped},
            self._operator,
            self.controls,
            self._history,
            self._solutions,
            {name: held[0].name for name, held in self._pumped.items() if held[0].maintenance},
        )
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
            if kept := loop.maintained_drugs:
                cause = f"{cause.rstrip('.')}. The maintenance with {kept} has STOPPED"
            loop.close("stopped at the protocol's end" if state == "complete" else state)
        return self._conclude(
            loop, Outcome(state, cause, self._given(loop), loop.bookkeeper.resume_step)
        )

    def _begin(self, loop: ControlLoop) -> None:
        protocol, rig = self.protocol, self._opened.rig
        data: dict[str, Any] = {
            "name": protocol.name,
            "state": "start",
            "guards": self.plan.guards,
            "id": uuid4().hex,
            "subject_id": id_of(rig.subject),
            "weight_kg": rig.tables.subject.weight_kg,
            "simulated": is_rehearsal(
                rig, doses_by_hand_only=bool(protocol.drugs) and not self._pumped
            ),
            "by_hand_only": not self._pumped,
            "after": [asdict(replace(run, after=())) for run in self._history.count.runs],
            "from_step": None if self._from_step is None else str(self._from_step),
        }
        if self._engine.recorder is not self._own_recorder:
            data["protocol_text"] = protocol.source
        where = f" from step {data['from_step']}" if data["from_step"] else ""
        loop.log(f"Protocol {protocol.name} started{where}", "protocol", **data)
        for text in self.plan.after:
            loop.log(f"Counted against the limits: {text}", "earlier")
        if self._pumped:
            self._open_pumps(loop)

    def _open_pumps(self, loop: ControlLoop) -> None:
        lanes = {name: doser.lane for name, doser in loop.dosers.items()}
        found = {name: lane.call(lane.pump.open) for name, lane in lanes.items()}
        served = [name for name, lane in lanes.items() if lane.call(lane.pump.is_twin)]
        if served and len(served) < len(lanes):
            raise InputError(
                f"The pump '{served[0]}' says that it is simulated, and another does not, so this "
                "would be neither a rehearsal nor an experiment. Check the pumps' ports."
            )
        for name, identity in found.items():
            text = f"Pump {identity['firmware']} was {identity['state']}, and is ready"
            if served:
                text += ". It is a twin, so no drug flows"
            port = lanes[name].pump.settings.port if served else ""
            loop.log_pump(name, text, "pump", action="open", found=identity, served_twin_port=port)
        is_real = not (served or has_twin_pump(self._opened.rig))
        if is_real and (twins := self._engine.undeclared_twins):
            raise InputError(
                f"The rig calls '{twins[0]}' real, but it says that it is simulated, and a real "
                "pump is never guarded or steered by a simulated signal. Give the real device's "
                "address."
            )
        # A pump's total may show that its start key was pressed since the last run lost it.
        left = {name: t for run in self._history.count.runs for name, t in run.left_in.items()}
        for name, doser in loop.dosers.items():
            for solution in self._solutions:
                if (
                    target := left.get(name)
                ) and solution.name.casefold() == target.drug.casefold():
                    doser.take_over(solution, target.volume_ml)

    def _follow(self, loop: ControlLoop) -> None:
        route = self._route
        performer = Performer(loop, self._opened, self._checker.measurements, route)
        for place, step in route.maintained:
            loop.describe(step=step.describe())
            with suppress(SkippedError):
                self._take(loop, performer, place, step)
        for held in self._pumped.values():
            if len(held) == 1 and held[0].allowed_ml:
                with suppress(SkippedError):
                    performer.load(held[0], 0.0)
        for _, step in route.catching_up:
            loop.describe(step=step.describe())
            with suppress(SkippedError):
                performer.perform(step, [])
        upcoming = iter(route.listed[1:])
        walk, result = route.walk(), None
        while True:
            try:
                place, step = walk.send(result)
            except StopIteration:
                break
            following = next(upcoming, None)
            next_step = following[1].describe() if following else ""
            loop.describe(step=step.describe(), next_step=next_step, detail="")
            result = None
            with suppress(SkippedError):
                result = self._take(loop, performer, place, step)
        loop.describe(step="Finish", next_step="", detail="")
        loop.step_dosers = loop.test_dosers
        with suppress(SkippedError):
            performer.await_pumps()
        loop.step_dosers = []
        performer.end_maintenance()
        # Ending here might end the recording, just when the operator has stepped in.
        while loop.held:
            with suppress(SkippedError):
                loop.turn()

    def _take(self, loop: ControlLoop, performer: Performer, place: Place, step: Step) -> Any:
        try:
            # Logic that only yields steps which take no time must not starve the loop either.
            loop.turn(0.0)
            loop.wait_while_held()
            orders = self._checker.check(place, step)
            loop.log(step.describe(), "step", **asdict(place), step=step.key())
            return performer.perform(step, orders)
        except InputError as error:
            raise InputError(f"Step {place.number} was refused. {error}") from error

    def _given(self, loop: ControlLoop) -> dict[str, str]:
        return {each.name: each.dose_text(loop.given_ml(each)) for each in self._solutions}

    def _conclude(self, loop: ControlLoop, outcome: Outcome) -> Outcome:
        name = self.protocol.name
        loop.log(f"Protocol {name} {outcome}", "protocol", name=name, **asdict(outcome))
        loop.describe(step="", next_step="", detail=outcome.cause)
        loop.show(outcome.state)
        return outcome
