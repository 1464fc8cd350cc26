"""What the analysis of the baroreflex returns."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.hrv.results import DOUBTS, Interval, MeanInterval
from hemobench.analysis.result import Beat, Result
from hemobench.core.quantity import COUNT, MMHG, RATIO, AcceptedBeats, Landmark, Quantity, Unit

_SLOPE = Unit("ms/mmHg", "_ms_mmhg", 2, 1000, stored=Unit("s/mmHg", "_s_mmhg"))


@dataclass(frozen=True, kw_only=True, slots=True)
class BaroreflexBeat(Beat):
    """A systole and the interval that it falls in. The first beat of a sequence has its slope."""

    start_s: Annotated[float, Landmark("Start", dates_beat=True, charted=False)]
    interval_s: Interval
    systolic_mmhg: Annotated[float | None, Quantity("Systolic", MMHG)]
    sensitivity_s_mmhg: Annotated[float | None, Quantity("Slope", _SLOPE)] = None
    sequence_beats: Annotated[int | None, Quantity("Beats in the sequence", COUNT)] = None


@dataclass(frozen=True, kw_only=True)
class BaroreflexSummary:
    """A sensitivity is the mean slope of the sequences: of all, or of those that rise or fall."""

    sensitivity_s_mmhg: Annotated[
        float | None,
        Quantity("Baroreflex sensitivity", _SLOPE, short="BRS", headline=True, doubted_by=DOUBTS),
    ]
    rising_s_mmhg: Annotated[float | None, Quantity("Of rising sequences", _SLOPE)]
    falling_s_mmhg: Annotated[float | None, Quantity("Of falling sequences", _SLOPE)]
    sequences: Annotated[int, Quantity("Sequences", COUNT, reported=True)]
    chance_sequences: Annotated[float | None, Quantity("Expected by chance", Unit(decimals=1))]
    """The mean count when the pressures are set against the intervals of another time."""
    ramps: Annotated[int, Quantity("Pressure ramps", COUNT)]
    effectiveness_index: Annotated[float | None, Quantity("Effectiveness", RATIO, reported=True)]
    """The share of the ramps that hold a sequence."""
    mean_systolic_mmhg: Annotated[float | None, Quantity("Mean systolic", MMHG)]
    mean_interval_s: MeanInterval
    accepted_beats: AcceptedBeats


BaroreflexResult: TypeAlias = Result[BaroreflexSummary, BaroreflexBeat]
