"""The level of a channel that has no beats, such as a temperature."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.analysis.statistics import statistics
from hemobench.core.errors import InputError
from hemobench.core.quantity import CHANNELS_UNIT, Quantity
from hemobench.core.signal import Signal
from hemobench.core.spectrum import Spectrum


@dataclass(frozen=True, kw_only=True)
class LevelSummary:
    """Over the valid samples, in the channel's unit."""

    mean: Annotated[float | None, Quantity("Mean", CHANNELS_UNIT, headline=True)]
    min: Annotated[float | None, Quantity("Lowest", CHANNELS_UNIT, reported=True)]
    max: Annotated[float | None, Quantity("Highest", CHANNELS_UNIT, reported=True)]


LevelResult: TypeAlias = Result[LevelSummary, Beat]


def analyse_level(signal: Signal) -> LevelResult:
    if isinstance(signal, Spectrum):
        raise InputError(f"'{signal.name}' is a picture's spectrum, which has no level.")
    found = statistics(signal)
    return Result(
        analysis="level",
        parameters={"channel": signal.name, "unit": signal.unit, "rate_hz": signal.rate_hz},
        summary=LevelSummary(mean=found.mean, min=found.min, max=found.max),
        warnings=(f"'{signal.name}' has no valid sample here.",) if found.mean is None else (),
    )
