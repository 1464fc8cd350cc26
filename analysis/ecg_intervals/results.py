"""What the analysis of an ECG's intervals returns."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from hemobench.analysis.result import Beat, Result
from hemobench.core.quantity import COUNT, MILLISECONDS, AcceptedBeats, Landmark, Quantity

IN_NOISE = "looks premature, but lies in noise"

Pr: TypeAlias = Annotated[float | None, Quantity("PR", MILLISECONDS, headline=True)]
Qrs: TypeAlias = Annotated[float | None, Quantity("QRS", MILLISECONDS, headline=True)]
Qt: TypeAlias = Annotated[float | None, Quantity("QT", MILLISECONDS, headline=True)]


@dataclass(frozen=True, kw_only=True, slots=True)
class EcgIntervalsBeat(Beat):
    """A wave that is not there is None. An ectopic beat is accepted, but is not in the medians."""

    r_s: Annotated[float, Landmark("R peak", dates_beat=True)]
    p_onset_s: Annotated[float | None, Landmark("P onset")]
    p_end_s: Annotated[float | None, Landmark("P end")]
    qrs_onset_s: Annotated[float | None, Landmark("QRS onset")]
    qrs_end_s: Annotated[float | None, Landmark("QRS end")]
    j_peak_s: Annotated[float | None, Landmark("J wave")]
    """The crest of a rat's or a mouse's J wave."""
    t_end_s: Annotated[float | None, Landmark("T end", "end")]
    p_duration_s: Annotated[float | None, Quantity("P duration", MILLISECONDS)]
    pr_s: Pr
    qrs_s: Qrs
    qt_s: Qt
    qtc_s: Annotated[float | None, Quantity("QTc", MILLISECONDS)]
    """By the interval before the beat. None if either end of that is ectopic or rejected."""
    ectopic: bool
    """Whether it is premature, of any origin."""
    ventricular: bool


@dataclass(frozen=True, kw_only=True)
class EcgIntervalsSummary:
    """Medians over the accepted beats that are not ectopic, and counts of those that are."""

    p_duration_s: Annotated[float | None, Quantity("P duration", MILLISECONDS, reported=True)]
    pr_s: Pr
    qrs_s: Qrs
    qt_s: Qt
    qtc_s: Annotated[float | None, Quantity("QTc", MILLISECONDS, reported=True)]
    j_time_s: Annotated[float | None, Quantity("QRS onset to J wave", MILLISECONDS)]
    ectopic_beats: Annotated[int | None, Quantity("Premature beats", COUNT, reported=True)]
    ventricular_beats: Annotated[
        int | None, Quantity("Ventricular premature beats", COUNT, reported=True)
    ]
    accepted_beats: AcceptedBeats


EcgIntervalsResult: TypeAlias = Result[EcgIntervalsSummary, EcgIntervalsBeat]
