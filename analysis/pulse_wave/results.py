"""What timing the pulse at two sites gives."""

from dataclasses import dataclass, replace
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.caveat import Code
from hemobench.core.quantity import METRES_PER_SECOND, MILLISECONDS, Landmark, Quantity

# A mouse's transit takes a few milliseconds.
_FINE = replace(MILLISECONDS, decimals=2, glance_decimals=1)
_DOUBTS = Code.CLOCKS, Code.RATES_DIFFER, Code.SCATTER

TransitTime: TypeAlias = Annotated[
    float | None, Quantity("Transit time", _FINE, "Transit", headline=True, doubted_by=_DOUBTS)
]
WaveVelocity: TypeAlias = Annotated[
    float | None,
    Quantity("Pulse wave velocity", METRES_PER_SECOND, "PWV", headline=True, doubted_by=_DOUBTS),
]


@dataclass(frozen=True, kw_only=True, slots=True)
class PulseWaveBeat(Beat):
    """A pulse at both sites or, if the probe was moved, at one. Arrivals count from the R peak."""

    first_foot_s: Annotated[float | None, Landmark("Foot at the first site", dates_beat=True)] = (
        None
    )
    second_foot_s: Annotated[float | None, Landmark("Foot at the second site")] = None
    first_arrival_s: Annotated[float | None, Quantity("First site after R", _FINE)] = None
    second_arrival_s: Annotated[float | None, Quantity("Second site after R", _FINE)] = None
    transit_time_s: TransitTime = None
    velocity_m_s: WaveVelocity = None


@dataclass(frozen=True, kw_only=True)
class PulseWaveSummary:
    """Times are means of the middle 60 % of the accepted beats.

    The error comes from the beats' scatter, and from any difference in the upstrokes' shapes.
    """

    transit_time_s: TransitTime
    velocity_m_s: WaveVelocity
    transit_error_s: Annotated[float | None, Quantity("Error of transit", _FINE, reported=True)]


PulseWaveResult: TypeAlias = Result[PulseWaveSummary, PulseWaveBeat]
