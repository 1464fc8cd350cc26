"""Which landmarks can be moved to a cursor."""

from collections.abc import Sequence
from typing import cast

from hemobench.core.edits import LandmarkName, Move
from hemobench.core.errors import InputError
from hemobench.tui.chart.marks import Mark
from hemobench.tui.chart.view import View

_IN_ORDER = ("qrs", "onset", "peak", "end")


def moves_to_cursor(view: View) -> dict[str, Move]:
    """By their labels, the nearest first. None would put a beat's landmarks out of order."""
    if not view.cursors:
        raise InputError("Press c, put the cursor where the landmark belongs, and press m.")
    channel, time_s = view.cursors.lane.channel, view.cursors.active.time_s
    marks = [m for m in view.marks if m.channel == channel and m.landmark.movable]
    marks = [m for m in marks if abs(m.beat_s - time_s) < 1.5 * view.species.ejection_time_s]
    if not marks:
        raise InputError(
            "Put the cursor near a beat of the ECG or of the flow. ↑↓ change its lane."
        )
    beat_s = min(marks, key=lambda mark: abs(mark.time_s - time_s)).beat_s
    beat = [mark for mark in marks if mark.beat_s == beat_s]
    return {
        f"{mark.landmark.label}: by {(time_s - mark.time_s) * 1000:+.1f} ms": Move(
            channel, _found_at_s(view, mark), cast("LandmarkName", mark.key), time_s
        )
        for mark in sorted(beat, key=lambda mark: abs(mark.time_s - time_s))
        if _keeps_order(beat, mark, time_s)
    }


def _keeps_order(beat: Sequence[Mark], moved: Mark, time_s: float) -> bool:
    order = _IN_ORDER.index
    return all(
        (order(other.landmark.shape) < order(moved.landmark.shape)) == (other.time_s < time_s)
        for other in beat
        if other is not moved
    )


def _found_at_s(view: View, mark: Mark) -> float:
    """A beat whose peak has been moved still goes by the place where the analysis finds it."""
    for edit in view.recording.channels[0].edits:
        if isinstance(edit, Move) and edit.channel == mark.channel:  # noqa: SIM102
            if abs(edit.time_s - mark.beat_s) < 1e-6:
                return edit.beat_s
    return mark.beat_s
