"""The landmarks of beats, as the chart marks them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hemobench.analysis.finding import Finding
from hemobench.analysis.result import time_of
from hemobench.analysis.survey import Survey
from hemobench.core.quantity import Landmark


@dataclass(frozen=True)
class Mark:
    """`key` is the beat's field. `beat_s` is the time of its peak, which an edit names it by."""

    channel: str
    key: str
    landmark: Landmark
    time_s: float
    beat_s: float
    accepted: bool

    @property
    def is_main(self) -> bool:
        return self.time_s == self.beat_s


def marks_of(survey: Survey) -> list[Mark]:
    """A beat's peak comes last, so that it is drawn on top."""
    marks = []
    for channel, finding, landmarks in _marked(survey):
        # A kind that adds only an end, as that of the T wave, leaves the beat itself to another.
        adds_end = all(landmark.shape == "end" for landmark in landmarks.values())
        for beat in finding.whole_beats:
            times_s = {key: t for key in landmarks if (t := getattr(beat, key)) is not None}
            if adds_end and not times_s:
                continue
            times_s = times_s or {[*landmarks][-1]: time_of(beat)}
            beat_s = [*times_s.values()][-1]
            marks += [
                Mark(channel, key, landmarks[key], time_s, beat_s, beat.accepted)
                for key, time_s in times_s.items()
            ]
    return marks


def extended(marks: Sequence[Mark], survey: Survey, since_s: float) -> list[Mark]:
    """The newest survey's marks, and those that it does not replace, back to `since_s`."""
    seam_s = survey.start_s + survey.species.typical_cycle_s
    renewed = {channel for channel, _, _ in _marked(survey)}
    kept = [
        m for m in marks if m.beat_s >= since_s and (m.beat_s < seam_s or m.channel not in renewed)
    ]
    return kept + [m for m in marks_of(survey) if m.beat_s >= seam_s and m.channel in renewed]


def _marked(survey: Survey) -> Iterator[tuple[str, Finding, dict[str, Landmark]]]:
    for finding in survey.shown:
        landmarks = [(k, m) for k, m in finding.kind.landmarks.items() if m.shape and m.charted]
        landmarks.sort(key=lambda pair: pair[1].shape == "peak")
        if landmarks and finding.channel is not None and not survey.is_replaced(finding):
            yield finding.channel.name, finding, dict(landmarks)
