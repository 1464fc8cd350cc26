"""What counts as a sequence: the user's word, or else the species'."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.hrv.settings import KeepAll
from hemobench.core.errors import InputError, suggest
from hemobench.core.flags import Flag

if TYPE_CHECKING:
    from hemobench.core.species import Species

_FITS = "least-squares", "theil-sen"
# A human's, for a profile that has none. The interval's step is 5 ms of a cycle of 800.
_STEP_MMHG, _STEP_CYCLES, _DELAY_BEATS = 1.0, 1 / 160, 1
_LONGEST_DELAY_BEATS = 20
# No one asks for a step this long, so it was meant in milliseconds.
_LONGEST_STEP_S = 0.1


@dataclass(frozen=True, kw_only=True)
class BaroreflexSettings:
    """As the flags of `analyse baroreflex`. What is None comes from the species."""

    step_mmhg: Annotated[float | None, Flag("Each change of pressure must exceed this.")] = None
    step_s: Annotated[float | None, Flag("And each change of the interval this.")] = None
    delay_beats: Annotated[int | None, Flag("From a pressure to its interval.")] = None
    fewest_beats: Annotated[int, Flag("In a sequence.")] = 3
    correlation: Annotated[float, Flag("That of a sequence must exceed this.")] = 0.85
    fit: Annotated[str, Flag("Of each slope: least-squares or theil-sen.")] = "least-squares"
    keep_all: KeepAll = False

    def check(self) -> None:
        """Raises an `InputError` for a value that cannot be right."""
        if not 0 <= (self.step_mmhg or 0) < math.inf:
            raise InputError("--step-mmhg must be 0 or more.")
        if not 0 <= (self.step_s or 0) < _LONGEST_STEP_S:
            raise InputError("--step-s takes seconds, from 0 up to 0.1. For 5 ms, give 0.005.")
        if not 0 <= (self.delay_beats or 0) <= _LONGEST_DELAY_BEATS:
            raise InputError(f"--delay-beats must be from 0 to {_LONGEST_DELAY_BEATS}.")
        if self.fewest_beats < 3:
            raise InputError("--fewest-beats must be 3 or more.")
        if not 0 <= self.correlation < 1:
            raise InputError("--correlation must be from 0 up to 1.")
        if self.fit not in _FITS:
            raise InputError(f"--fit cannot be '{self.fit}'. {suggest(self.fit, _FITS)}")


@dataclass(frozen=True)
class Rule:
    """The settings with nothing left open."""

    step_mmhg: float
    step_s: float
    delay_beats: int
    fewest_beats: int
    correlation: float
    fit: str
    is_scaled: bool = False
    """Whether some of it is a human's, because the profile does not say."""


def rule_for(settings: BaroreflexSettings, species: "Species") -> Rule:
    step_s = round(_STEP_CYCLES * species.typical_cycle_s, 4)
    rule = Rule(
        _STEP_MMHG, step_s, _DELAY_BEATS, settings.fewest_beats, settings.correlation, settings.fit
    )
    for key in ("step_mmhg", "step_s", "delay_beats"):
        stated = getattr(settings, key), getattr(species, f"baroreflex_{key}")
        value = next((each for each in stated if each is not None), None)
        rule = replace(rule, is_scaled=True) if value is None else replace(rule, **{key: value})
    return rule
