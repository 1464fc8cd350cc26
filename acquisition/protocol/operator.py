"""What passes between a running protocol and the person at the bench."""

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Literal, Protocol, TypeAlias

from hemobench.acquisition.protocol.steps import Ask
from hemobench.core.errors import InputError
from hemobench.core.recording import Event

Answer: TypeAlias = float | str | None
State: TypeAlias = Literal["running", "asking", "paused", "alarm", "complete", "aborted", "failed"]
Command: TypeAlias = Literal["pause", "resume", "skip", "confirm", "stop-infusion", "ladder"]

_PROMPT_NUMBERS = count(1)


class Prompt:
    """One question. An answer belongs to its prompt, so a late one cannot answer the next."""

    def __init__(self, question: Ask) -> None:
        self.question = question
        self.number = next(_PROMPT_NUMBERS)
        self.answered = threading.Event()
        self.value: Answer = None
        self.automatic = False

    @property
    def text(self) -> str:
        return self.question.ask

    @property
    def takes_value(self) -> bool:
        """If not, any answer means "done", and its text is kept as a remark."""
        return self.question.name is not None

    @property
    def hint(self) -> str:
        """What to enter, such as "ml, at most 150, default 50"."""
        ask = self.question
        default = f"{ask.default:g}" if isinstance(ask.default, float) else ask.default
        parts = [
            " or ".join(ask.choices) or ask.unit,
            ask.min is not None and f"at least {ask.min:g}",
            ask.max is not None and f"at most {ask.max:g}",
            default and f"default {default}",
        ]
        return ", ".join(part for part in parts if part)

    def answer(self, text: str = "") -> None:
        """From any thread. Raises `InputError`, and stays open, if the text does not fit."""
        try:
            value = self.question.parse(text)
        except ValueError as error:
            raise InputError(str(error)) from error
        if not self.answered.is_set():
            self.value = value
            self.answered.set()

    def answer_automatically(self) -> None:
        """With the default, or with no value. The recording says that nobody answered."""
        self.automatic = True
        self.value = None if self.question.default is None else self.question.parse("")
        self.answered.set()


@dataclass(frozen=True)
class InfusionStatus:
    drug: str
    rate: str
    """With its unit, such as "10 ug/kg/min"."""
    flowing: bool
    """For a test drug, true until the pump has said that it has stopped. For maintenance, false as
    soon as it may have stopped."""
    delivered_ml: float
    commanded_ml: float
    maintenance: bool = False


@dataclass(frozen=True)
class Status:
    state: State = "running"
    stage: str = ""
    step: str = ""
    detail: str = ""
    """How far the step has come, such as "12 s left"."""
    next_step: str = ""
    """Empty at the end, and where Python logic has yet to decide."""
    prompt: Prompt | None = None
    alarms: tuple[str, ...] = ()
    """Those that await `Controls.confirm`."""
    infusion: InfusionStatus | None = None
    """Of a test drug: the one that was begun last."""
    stopped_ladder: str = ""
    """The rates that are left of a ladder which the stop key broke off."""
    infusions: tuple[InfusionStatus, ...] = ()
    """Of every pump that has one, with maintenance first."""


class Controls:
    """The operator's keys. Each may be called from any thread, and returns at once."""

    def __init__(self) -> None:
        self.commands: queue.SimpleQueue[Command] = queue.SimpleQueue()
        self.abort_cause = ""
        self.halting = threading.Event()
        """A command that stops the pump is waiting."""
        self.maintenance_commands: queue.SimpleQueue[tuple[str, bool]] = queue.SimpleQueue()
        """A drug's name or "" for all, and whether it is to flow."""
        # The loop sets these two, with which a key reaches the pumps without waiting for it.
        self.cut_test_drugs: Callable[[], None] = lambda: None
        self.cut_maintenance: Callable[[str], None] = lambda drug: None

    def pause(self) -> None:
        """Stop the test drugs and the step's time. The rest of each dose comes after `resume`."""
        self.commands.put("pause")
        self.cut_test_drugs()
        self.halting.set()

    def resume(self) -> None:
        """Does nothing while an alarm awaits `confirm`. It leaves a ladder that was stopped."""
        self.commands.put("resume")

    def resume_ladder(self) -> None:
        """Resume, and give what is left of the ladder that `stop_infusion` broke off."""
        self.commands.put("ladder")

    def skip(self) -> None:
        """End the current step, and its infusion."""
        self.commands.put("skip")

    def confirm(self) -> None:
        """Clear the alarms. An infusion that they stopped stays paused until `resume`."""
        self.commands.put("confirm")

    def stop_infusion(self) -> None:
        """Stop every test drug, drop the rest of its dose, and pause. Recording goes on."""
        self.commands.put("stop-infusion")
        self.cut_test_drugs()
        self.halting.set()

    def stop_maintenance(self, drug: str = "") -> None:
        """Stop that maintenance drug, or all of them, and keep the rest. The steps go on."""
        self.maintenance_commands.put((drug, False))
        self.cut_maintenance(drug)
        self.halting.set()

    def start_maintenance(self, drug: str = "") -> None:
        """Go on with a maintenance drug that was stopped, or with all of them."""
        self.maintenance_commands.put((drug, True))

    def abort(self, cause: str = "the operator") -> None:
        """Stop every pump, maintenance too, and end the protocol."""
        self.abort_cause = self.abort_cause or cause
        self.cut_test_drugs()
        self.cut_maintenance("")
        self.halting.set()


class Operator(Protocol):
    """Called from the control loop, which feeds the pump's watchdog: neither method may wait."""

    def show(self, status: Status, controls: Controls) -> None:
        """At every turn of the loop, and once at the end."""

    def tell(self, event: Event) -> None:
        """Each event that the protocol adds to the recording, with its time on the clock."""


class Unattended:
    """For simulated rigs only. Answers every prompt, and aborts at an alarm."""

    def show(self, status: Status, controls: Controls) -> None:
        if status.alarms:
            controls.abort(f"an alarm that nobody was there to confirm: {status.alarms[0]}")
        elif status.prompt:
            status.prompt.answer_automatically()

    def tell(self, event: Event) -> None:
        """Nobody is listening."""
