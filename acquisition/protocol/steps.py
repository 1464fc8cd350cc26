"""The steps of a protocol. A step's first key names its kind, and in Python needs no keyword."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from hemobench.acquisition.protocol.quantities import (
    Beats,
    Dose,
    Rate,
    Seconds,
    Span,
    Tolerance,
    Within,
    time_text,
)
from hemobench.core.errors import suggest
from hemobench.core.settings import Settings

MAX_STEPS = 10_000

Text = Annotated[str, Field(min_length=1, max_length=2000)]
Level = Annotated[float, Field(strict=True)]
Fallback = Literal["continue", "ask", "abort"]


class Step(Settings):
    def __init__(self, first: Any = None, /, **keys: Any) -> None:
        super().__init__(**({} if first is None else {self.key(): first}), **keys)

    @classmethod
    def key(cls) -> str:
        return next(iter(cls.model_fields))

    def describe(self) -> str:
        raise NotImplementedError


class Stage(Step):
    stage: Text

    def describe(self) -> str:
        return f"Stage: {self.stage}"


class Note(Step):
    note: Text

    def describe(self) -> str:
        return f"Note: {self.note}"


class Wait(Step):
    wait: Seconds

    def describe(self) -> str:
        return f"Wait {time_text(self.wait)}"


class Until(Step):
    """Wait for a live measurement to meet one condition, and to keep to it for `over`."""

    until: Text
    above: Level | None = None
    below: Level | None = None
    stable_within: Within | None = None
    near_baseline: Within | None = None
    over: Seconds = 0.0
    timeout: Seconds
    on_timeout: Fallback

    @model_validator(mode="after")
    def _has_one_condition(self) -> Self:
        if [self.above, self.below, self.stable_within, self.near_baseline].count(None) != 3:
            raise ValueError("give one of above, below, stable_within and near_baseline.")
        if self.stable_within and self.over < 2:
            raise ValueError("stable_within needs 'over', of 2 s or more.")
        if self.over >= self.timeout:
            raise ValueError("'timeout' must be longer than 'over'.")
        return self

    @property
    def condition(self) -> str:
        if self.stable_within:
            words = f"stable within {self.stable_within}"
        elif self.near_baseline:
            words = f"within {self.near_baseline} of baseline"
        else:
            words = f"below {self.below:g}" if self.above is None else f"above {self.above:g}"
        return f"{words} for {time_text(self.over)}" if self.over else words

    def describe(self) -> str:
        limit = f"after {time_text(self.timeout)}, {self.on_timeout}"
        return f"Wait until {self.until} is {self.condition} ({limit})"


class Ask(Step):
    """Ask the operator to do something, or with `name` to enter a value."""

    ask: Text
    name: Text | None = None
    unit: str = ""
    min: Level | None = None
    max: Level | None = None
    choices: tuple[Text, ...] = ()
    default: Level | str | None = None
    simulate: Mapping[str, Level] = Field(default_factory=dict)
    """The level to which each intervention goes in a simulated subject, once this is answered."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.name and self.model_fields_set - {"ask", "simulate"}:
            raise ValueError("a question that takes a value needs a 'name' to keep it under.")
        if self.name == "weight_kg":
            raise ValueError(
                "doses are checked before the run, so the weight cannot be asked for in it. "
                "Give --subject weight_kg=NUMBER."
            )
        if self.choices and self.takes_number:
            raise ValueError("give either choices, or unit, min and max.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("'min' must not be above 'max'.")
        if self.default is not None:
            self.parse(str(self.default))
        return self

    @property
    def takes_number(self) -> bool:
        numbers = (self.min, self.max, self.default)
        return bool(self.unit) or any(isinstance(number, float) for number in numbers)

    def parse(self, typed: str) -> float | str | None:
        """The value in an answer. Raises ValueError, with words for the operator."""
        text = typed.strip() or ("" if self.default is None else str(self.default))
        if not self.name:
            return text or None
        if self.takes_number:
            return self._number(text.removesuffix(self.unit))
        if not self.choices:
            return text
        for choice in self.choices:
            if choice.casefold() == text.casefold():
                return choice
        raise ValueError(f"'{text}' is not a choice. {suggest(text, self.choices)}")

    def _number(self, text: str) -> float:
        try:
            number = float(text)
        except ValueError:
            raise ValueError(f"'{text}' is not a number. Write decimals with a point.") from None
        lowest = -1e15 if self.min is None else self.min
        highest = 1e15 if self.max is None else self.max
        if not lowest <= number <= highest:
            limit = f"at least {lowest:g}" if number < lowest else f"at most {highest:g}"
            raise ValueError(f"The value must be {limit} {self.unit}".strip() + ".")
        return number

    def describe(self) -> str:
        return f"Ask: {self.ask}"


class MoveProbe(Step):
    move_probe: Text
    to: Text

    def describe(self) -> str:
        return f"Move probe {self.move_probe} to {self.to}"


class Measure(Step):
    """The first one sets the baseline, as does each with `baseline`."""

    measure: Span
    name: Text | None = None
    baseline: StrictBool = False

    def describe(self) -> str:
        span = self.measure if isinstance(self.measure, Beats) else time_text(self.measure)
        return f"Measure {f'{self.name} over ' if self.name else ''}{span}"


class Infuse(Step):
    """Two of `rate`, `duration` and `dose` fix the third. `measure` covers its last part."""

    infuse: Text
    rate: Rate | None = None
    duration: Seconds | None = None
    dose: Dose | None = None
    measure: Seconds | None = None
    background: StrictBool = False

    @model_validator(mode="after")
    def _is_determined(self) -> Self:
        if [self.rate, self.duration, self.dose].count(None) != 1:
            raise ValueError("give two of rate, duration and dose.")
        if self.background and self.measure:
            raise ValueError("in the background, measure with a step of its own.")
        return self

    def describe(self) -> str:
        parts = [
            f"Infuse {self.infuse}",
            self.dose and str(self.dose),
            self.rate and f"at {self.rate}",
            self.duration and f"{'over' if self.dose else 'for'} {time_text(self.duration)}",
            self.background and "in the background",
            self.measure and f"(measure the last {time_text(self.measure)})",
        ]
        return " ".join(part for part in parts if part)


class Bolus(Step):
    """One dose at once. The pump gives it in the time `over`, or else at the drug's `max_rate`."""

    bolus: Text
    dose: Dose
    by: Literal["hand", "pump"] = "hand"
    over: Seconds | None = None

    @model_validator(mode="after")
    def _is_timed_by_the_pump(self) -> Self:
        if self.over and self.by == "hand":
            raise ValueError("'over' is for the pump. Add by = \"pump\", or leave it out.")
        return self

    def describe(self) -> str:
        over = f" over {time_text(self.over)}" if self.over else ""
        return f"Bolus of {self.bolus}, {self.dose} by {self.by}{over}"


class StopInfusion(Step):
    """That of the drug which it names, or else every one but maintenance."""

    stop_infusion: Literal[True] | Text = True

    @property
    def drug(self) -> str:
        return "" if self.stop_infusion is True else self.stop_infusion

    def describe(self) -> str:
        return f"Stop the infusion{f' of {self.drug}' if self.drug else ''}"


class Ladder(Step):
    """One stage and one infusion for each rate."""

    ladder: Text
    rates: tuple[Rate, ...] = Field(min_length=1, max_length=100)
    each: Seconds
    measure: Seconds | None = None
    washout: Seconds | None = None
    """A wait between one rate and the next."""

    def rungs(self) -> list[Infuse]:
        shared: dict[str, Any] = {"duration": self.each, "measure": self.measure}
        return [Infuse.model_construct(infuse=self.ladder, rate=r, **shared) for r in self.rates]

    def describe(self) -> str:
        rates = ", ".join(map(str, self.rates))
        return f"Dose ladder of {self.ladder}: {rates}, {time_text(self.each)} each"


class Titrate(Step):
    """Adjust a rate until a measurement settles at a target, and hold it there."""

    titrate: Text
    watch: Text
    target: Level
    effect: Literal["raises", "lowers"]
    within: Within = Tolerance(5, is_percentage=True)
    start_rate: Rate
    min_rate: Rate
    max_rate: Rate
    max_dose: Dose | None = None
    every: Seconds
    timeout: Seconds
    hold: Seconds = 0.0
    measure: Seconds | None = None
    on_limit: Fallback

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if self.timeout < 2 * self.every:
            raise ValueError("'timeout' must be at least twice 'every'.")
        if self.measure and self.measure > self.hold:
            raise ValueError("'measure' covers the end of 'hold', so it cannot be longer.")
        return self

    def describe(self) -> str:
        return (
            f"Titrate {self.titrate} from {self.min_rate} to {self.max_rate}, "
            f"until {self.watch} is {self.target:g} within {self.within}"
        )


DOSING_STEPS = (Infuse, Ladder, Titrate, Bolus)


def as_step(table: Any) -> Step:
    """A TOML table as the step that its keys name."""
    if isinstance(table, Step):
        return table
    if not isinstance(table, Mapping):
        raise ValueError(f"{table!r} is not a step.")
    named = [key for key in table if key in _KINDS]
    # With a drug's keys, `measure` belongs to an infusion, even if its first key is misspelt.
    gives_drug = not {"rate", "dose", "rates", "target"}.isdisjoint(table)
    if "measure" in named and (len(named) > 1 or gives_drug):
        named.remove("measure")
    if not named:
        raise ValueError(f"no key names a step. {suggest(str(next(iter(table), '')), _KINDS)}")
    if len(named) > 1:
        raise ValueError(f"'{named[0]}' and '{named[1]}' are two steps. Give each its own table.")
    return _KINDS[named[0]](**table)


def _as_list(tables: Any) -> Any:
    if not isinstance(tables, list | tuple) or not tables:
        raise ValueError("give a list of steps. In TOML, head each one with [[steps]].")
    return tables


Steps = Annotated[tuple[Annotated[Step, BeforeValidator(as_step)], ...], BeforeValidator(_as_list)]


class Repeat(Step):
    repeat: int = Field(ge=1, le=MAX_STEPS, strict=True)
    steps: Steps

    def describe(self) -> str:
        return f"Repeat {self.repeat} times"


_KINDS: dict[str, type[Step]] = {kind.key(): kind for kind in Step.__subclasses__()}


def unrolled(steps: Sequence[Step], prefix: str = "") -> Iterator[tuple[str, Step]]:
    """Each step as often as it is run, with its number in the file, such as "4.2"."""
    for number, step in enumerate(steps, 1):
        yield from unrolled_step(step, f"{prefix}{number}")


def unrolled_step(step: Step, number: str) -> Iterator[tuple[str, Step]]:
    if isinstance(step, Repeat):
        for _ in range(step.repeat):
            yield from unrolled(step.steps, f"{number}.")
    else:
        yield number, step
