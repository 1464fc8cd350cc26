"""A user's corrections to the beats of a recording.

They travel with each `Signal`, so an analysis meets them however it is called. They name times
and not beat numbers, and so hold for any span and any method.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

LandmarkName = Literal["qrs_onset_s", "r_s", "onset_s", "peak_s", "end_s"]


@dataclass(frozen=True)
class Rejection:
    """Rejects, on every channel, the beats that start from `start_s` up to `end_s`."""

    start_s: float
    end_s: float
    kind: Literal["rejection"] = "rejection"


@dataclass(frozen=True)
class Move:
    """Puts a landmark at `time_s`.

    `beat_s` says which beat: its R peak in an ECG, or its peak of flow in a Doppler signal.
    For a probe, `channel` is its first.
    """

    channel: str
    beat_s: float
    landmark: LandmarkName
    time_s: float
    kind: Literal["move"] = "move"


BeatEdit: TypeAlias = Rejection | Move
