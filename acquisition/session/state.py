"""What a recorder tells its screens, as plain data. Times are on the bench's clock."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hemobench.acquisition.engine import DeviceHealth
from hemobench.acquisition.protocol import Plan, Runner, operator
from hemobench.acquisition.selections import Selection
from hemobench.acquisition.storage.entries import Setup
from hemobench.acquisition.storage.sealing import Sealed
from hemobench.instruments.rig.view import ViewSettings


@dataclass(frozen=True)
class Greeting:
    """What never changes. `clock_zero_s` is None for a virtual clock."""

    setup: Setup
    history_s: float
    derived_reach_s: float
    clock_zero_s: float | None
    sensors: list["Sensor"]


@dataclass(frozen=True)
class Sensor:
    """A channel that can be zeroed, or calibrated at two `points`, such as pressures."""

    name: str
    unit: str
    points: str
    usual_points: tuple[str, str]


@dataclass(frozen=True)
class RecordingState:
    path: Path
    origin_s: float
    elapsed_s: float
    time_left_s: float


@dataclass(frozen=True)
class OpenAlarm:
    """One on a reading, with no recorded end yet. All but `raised_s` is of its last event."""

    raised_s: float
    recorded_s: float
    state: str
    cause: str


@dataclass(frozen=True)
class Question:
    """A protocol's prompt. An answer names its `number`, so a late one cannot answer the next."""

    number: int
    text: str
    hint: str
    takes_value: bool
    takes_number: bool
    takes_negative: bool


@dataclass(frozen=True)
class ProtocolState:
    name: str
    has_drugs: bool
    state: operator.State
    stage: str
    step: str
    detail: str
    next_step: str
    prompt: Question | None
    alarms: tuple[str, ...]
    infusion: operator.InfusionStatus | None
    stopped_ladder: str
    infusions: tuple[operator.InfusionStatus, ...]

    @property
    def maintained_drugs(self) -> str:
        """Those that are flowing, in words."""
        return " and ".join(i.drug for i in self.infusions if i.maintenance and i.flowing)


@dataclass(frozen=True)
class BenchState:
    """`number` rises from each to the next. `controller` is the screen in control, if any."""

    number: int
    now_s: float
    origin_s: float
    rig_name: str
    folder: Path
    simulated: bool
    subject: dict[str, Any]
    sites: dict[str, str]
    health: list[DeviceHealth]
    gap_count: int
    alarms: list[str]
    recording: RecordingState | None
    sealing: list[Path]
    sealed: list[Sealed]
    faults: list[str]
    protocol: ProtocolState | None
    outcomes: list[str]
    latest_outcome: str
    selections: list[Selection]
    view: ViewSettings
    open_alarms: dict[str, OpenAlarm]
    controller: str
    has_ended: bool

    @property
    def unsealed(self) -> list[Path]:
        return [*self.sealing, *([self.recording.path] if self.recording else [])]


@dataclass(frozen=True)
class News:
    """It heads a batch of samples and notes. `had` counts what the screen then has of each."""

    state: BenchState
    had: list[int]
    has_more: bool


@dataclass(frozen=True)
class Offer:
    """A protocol that its `ticket` starts, once. With a `problem` there is no `plan`."""

    ticket: int = 0
    plan: Plan | None = None
    problem: str = ""
    has_uncounted: bool = False
    ended_at: str = ""
    """The step at which the subject's last run of it was broken off."""
    steps: dict[str, str] = field(default_factory=dict)
    """Those that it can go on from, by their numbers."""


@dataclass(frozen=True)
class BolusOffer:
    """Its `ticket` records it as given by hand, once."""

    ticket: int
    drawing_up: str
    had: str
    warnings: list[str]
    why_not_by_pump: str


def protocol_state(runner: Runner) -> ProtocolState:
    status, question = runner.status, None
    if prompt := status.prompt:
        ask = prompt.question
        takes_negative = ask.takes_number and (ask.min is None or ask.min < 0)
        question = Question(
            prompt.number,
            prompt.text,
            prompt.hint,
            prompt.takes_value,
            ask.takes_number,
            takes_negative,
        )
    fields: dict[str, Any] = {**vars(status), "prompt": question}
    return ProtocolState(runner.protocol.name, bool(runner.protocol.drugs), **fields)
