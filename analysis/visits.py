"""One result from every visit of a probe to a site."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hemobench.analysis.result import BeatT, Result, SummaryT


def pooled(
    visits: Sequence[Result[SummaryT, BeatT]], summarise: Callable[[Sequence[BeatT]], SummaryT]
) -> Result[SummaryT, BeatT]:
    """A visit that was too short to use adds no warning."""
    useful = [visit for visit in visits if visit.accepted_beats] or visits
    beats = tuple(beat for visit in visits for beat in visit.beats)
    return replace(
        useful[0],
        summary=summarise(beats),
        beats=beats,
        series={key: np.concatenate([v.series[key] for v in visits]) for key in useful[0].series},
        warnings=tuple(dict.fromkeys(warning for visit in useful for warning in visit.warnings)),
    )
