"""A protocol: its drugs with their limits, its guards and its steps."""

import inspect
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any, Self, TypeAlias

from pydantic import StrictBool, model_validator

from hemobench.acquisition.protocol.quantities import Concentration, Dose, Rate, Seconds
from hemobench.acquisition.protocol.steps import (
    MAX_STEPS,
    Bolus,
    Infuse,
    Ladder,
    Level,
    Step,
    Text,
    Titrate,
    as_step,
    unrolled,
    unrolled_step,
)
from hemobench.core.errors import InputError
from hemobench.core.settings import Settings

Logic: TypeAlias = Callable[[], Generator[Step, Any, object]]


class Drug(Settings):
    """What a syringe holds, and the most that a run may give of it, with the runs it follows."""

    concentration: Concentration | None = None
    max_rate: Rate | None = None
    max_total: Dose
    pump: Text | None = None
    """Which of the rig's pumps gives it. Default: the one with the drug's name, or `[pump]`."""
    maintenance: StrictBool = False
    """Its pump runs on while test drugs are stopped, and has a stop of its own."""


class Guard(Settings):
    """Trips when a measurement has been outside its range for `over`, or cannot be made."""

    watch: Text
    min: Level | None = None
    max: Level | None = None
    over: Seconds = 0.0
    spares: tuple[Text, ...] = ()
    """The maintenance drugs that it does not stop."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("'min' must be below 'max'.")
        return self

    def describe(self) -> str:
        limits = (("at least", self.min), ("at most", self.max))
        words = " and ".join(f"{word} {limit:g}" for word, limit in limits if limit is not None)
        spared = f", which spares {' and '.join(self.spares)}" if self.spares else ""
        return f"{self.watch} {words}{spared}"

    def stops(self, drug: str) -> bool:
        return drug.casefold() not in map(str.casefold, self.spares)


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """`steps` is a list, or a generator function that is sent each step's result."""

    name: str = "protocol"
    description: str = ""
    rig: str | None = None
    """The rig to use when none is given."""
    weight_range_kg: tuple[float, float] | None = None
    """Other weights are refused. Without it, a protocol with drugs takes the species' range."""
    drugs: Mapping[str, Drug] = field(default_factory=dict)
    guards: list[Guard] = field(default_factory=list)
    steps: list[Step] | Logic
    text: str = field(default="", repr=False)
    """The file that it was read from."""

    def __post_init__(self) -> None:
        if not all(isinstance(drug, Drug) for drug in self.drugs.values()):
            raise InputError("Each of 'drugs' must be a Drug.")
        if not all(isinstance(guard, Guard) for guard in self.guards):
            raise InputError("Each of 'guards' must be a Guard.")
        if len({name.casefold() for name in self.drugs}) < len(self.drugs):
            raise InputError("Two drugs have the same name. Rename one.")
        if not callable(self.steps) and len(self.listed_steps) > MAX_STEPS:
            raise InputError(f"With its repeats the protocol has over {MAX_STEPS} steps.")
        for name, drug in self.drugs.items():
            if drug.max_rate is None and name in self.pumped_drugs:
                raise InputError(
                    f"Give {name} a max_rate. Only a drug that listed steps give by hand alone "
                    "needs none."
                )
        for name in (name for guard in self.guards for name in guard.spares):
            if name.casefold() not in map(str.casefold, self.maintenance_drugs):
                raise InputError(
                    f"A guard spares '{name}', which is no drug with maintenance = true. "
                    "Every guard stops a test drug."
                )

    @property
    def maintenance_drugs(self) -> list[str]:
        return [name for name, drug in self.drugs.items() if drug.maintenance]

    @property
    def listed_steps(self) -> list[tuple[str, Step]]:
        """Every step with its number. Empty if logic decides them."""
        if callable(self.steps):
            return []
        return list(islice(unrolled([as_step(step) for step in self.steps]), MAX_STEPS + 1))

    @property
    def pumped_drugs(self) -> list[str]:
        """All but those that its steps give only by hand."""
        by_hand, by_pump = set(), set()
        for _, step in self.listed_steps:
            match step:
                case Bolus(bolus=name, by="hand"):
                    by_hand.add(name.casefold())
                case (
                    Bolus(bolus=name)
                    | Infuse(infuse=name)
                    | Ladder(ladder=name)
                    | Titrate(titrate=name)
                ):
                    by_pump.add(name.casefold())
        return [name for name in self.drugs if name.casefold() not in by_hand - by_pump]

    @property
    def source(self) -> str:
        """The text for the record, as far as it can be had."""
        if self.text:
            return self.text
        try:
            return f"# {self!r}\n{inspect.getsource(self.steps)}"  # type: ignore[arg-type]
        except (OSError, TypeError):
            return repr(self)

    def walk(self) -> Generator[tuple[str, Step], Any, None]:
        """Gives each step with its number, and takes that step's result."""
        if not callable(self.steps):
            for numbered in self.listed_steps:
                yield numbered
            return
        logic, result = self.steps(), None
        if not isinstance(logic, Generator):
            raise InputError("The function in 'steps' must yield its steps.")
        for number in count(1):
            try:
                step = as_step(logic.send(result))
            except StopIteration:
                return
            for numbered in unrolled_step(step, str(number)):
                result = yield numbered
