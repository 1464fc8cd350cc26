"""What the analysis of breathing returns."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.caveat import Code
from hemobench.core.quantity import COUNT, FRACTION, Landmark, Quantity, Unit

_RATE = Unit("/min", "_per_min", 1, glance_decimals=0)


@dataclass(frozen=True, kw_only=True, slots=True)
class Breath(Beat):
    """From half-way up one swing to half-way up the next, whichever phase of breathing that is."""

    start_s: Annotated[float, Landmark("Breath", "onset", dates_beat=True)]
    end_s: Annotated[float, Landmark("End")]
    breaths_per_min: Annotated[float, Quantity("Breathing rate", _RATE, short="Breaths")]


@dataclass(frozen=True, kw_only=True)
class BreathingSummary:
    """The rate is the number of accepted breaths over the time that they take."""

    breaths_per_min: Annotated[
        float | None,
        Quantity(
            "Breathing rate", _RATE, short="Breaths", headline=True, doubted_by=(Code.STOPPED,)
        ),
    ]
    covered_fraction: Annotated[float | None, Quantity("Time in accepted breaths", FRACTION)]
    accepted_beats: Annotated[int, Quantity("Accepted breaths", COUNT)]


BreathingResult: TypeAlias = Result[BreathingSummary, Breath]
