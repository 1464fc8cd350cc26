"""What the analysis of heart rate variability returns."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.caveat import Code
from hemobench.core.quantity import (
    COUNT,
    FRACTION,
    MILLISECONDS,
    RATIO,
    SECONDS,
    Landmark,
    Quantity,
    Unit,
)

# An anaesthetised rodent's variability is a fraction of a millisecond.
_FINE = Unit("ms", "_ms", 2, 1000, stored=SECONDS)
POWER = Unit("ms²", "_ms2", factor=1e6, stored=Unit("s²", "_s2"))
DOUBTS = (Code.RHYTHM,)

Interval: TypeAlias = Annotated[float | None, Quantity("Interval", MILLISECONDS)]
MeanInterval: TypeAlias = Annotated[float | None, Quantity("Mean interval", MILLISECONDS)]


@dataclass(frozen=True, kw_only=True, slots=True)
class HrvBeat(Beat):
    """The interval from one beat to the next. It is accepted if it is normal."""

    start_s: Annotated[float, Landmark("Start", dates_beat=True, charted=False)]
    interval_s: Interval


@dataclass(frozen=True, kw_only=True)
class HrvSummary:
    """Over the normal intervals. A power is the variance that lies in its band."""

    mean_interval_s: MeanInterval = None
    sdnn_s: Annotated[float | None, Quantity("SDNN", _FINE, headline=True, doubted_by=DOUBTS)] = (
        None
    )
    rmssd_s: Annotated[float | None, Quantity("RMSSD", _FINE, headline=True, doubted_by=DOUBTS)] = (
        None
    )
    pnn_fraction: Annotated[float | None, Quantity("pNNx", FRACTION, doubted_by=DOUBTS)] = None
    """The share of successive differences that exceed the parameter `pnn_step_s`."""
    sd1_s: Annotated[float | None, Quantity("SD1", _FINE, doubted_by=DOUBTS)] = None
    sd2_s: Annotated[float | None, Quantity("SD2", _FINE, doubted_by=DOUBTS)] = None
    vlf_s2: Annotated[float | None, Quantity("VLF", POWER, doubted_by=DOUBTS)] = None
    lf_s2: Annotated[float | None, Quantity("LF", POWER, reported=True, doubted_by=DOUBTS)] = None
    hf_s2: Annotated[float | None, Quantity("HF", POWER, reported=True, doubted_by=DOUBTS)] = None
    lf_over_hf: Annotated[
        float | None, Quantity("LF/HF", RATIO, reported=True, doubted_by=DOUBTS)
    ] = None
    lf_fraction: Annotated[float | None, Quantity("LF of LF + HF", FRACTION, doubted_by=DOUBTS)] = (
        None
    )
    accepted_beats: Annotated[int, Quantity("Normal intervals", COUNT)] = 0


HrvResult: TypeAlias = Result[HrvSummary, HrvBeat]
