"""From a catheter's readings to millilitres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import correlation, linear_regression

from hemobench.core.errors import InputError

# A catheter's cuvette points lie on a line within a few per cent. Worse is a slip in typing them.
_LEAST_CORRELATION = 0.95


@dataclass(frozen=True, kw_only=True)
class VolumeCalibration:
    """Any of the three may be given, and a volume without a known unit needs one of the first two.

    `cuvette` holds pairs of a reading, in the channel's own unit, and the true volume in ml.
    `stroke_volume_ml` is that of the steady beats, known from a flow probe or from imaging.
    `parallel_volume_ml` is what the heart's wall adds. It is taken off as soon as the signal is in
    ml: before the scaling to the stroke volume, unless only that gives the signal a unit.
    """

    cuvette: Sequence[tuple[float, float]] = ()
    stroke_volume_ml: float | None = None
    parallel_volume_ml: float | None = None

    def __post_init__(self) -> None:
        if self.stroke_volume_ml is not None and not 0 < self.stroke_volume_ml < math.inf:
            raise InputError("--stroke-volume-ml must be above 0.")
        if not 0 <= (self.parallel_volume_ml or 0) < math.inf:
            raise InputError("--parallel-volume-ml must be 0 or more. It is taken off the volume.")
        if not self.cuvette:
            return
        readings, volumes_ml = zip(*self.cuvette, strict=True)
        is_finite = all(map(math.isfinite, readings + volumes_ml))
        if not is_finite or min(len(set(readings)), len(set(volumes_ml))) < 2:
            raise InputError("--cuvette needs two or more different readings and volumes.")
        if abs(correlation(readings, volumes_ml)) < _LEAST_CORRELATION:
            raise InputError("The points of --cuvette do not lie on a line. Check each pair.")

    def line(self, ml_per_unit: float | None) -> tuple[float, float]:
        """The gain and offset that hold before the scaling to a stroke volume."""
        parallel_ml = self.parallel_volume_ml or 0.0
        if self.cuvette:
            gain, offset_ml = linear_regression(*zip(*self.cuvette, strict=True))
            return gain, offset_ml - parallel_ml
        return (1.0, 0.0) if ml_per_unit is None else (ml_per_unit, -parallel_ml)

    def rescaling(self, stroke: float | None, ml_per_unit: float | None) -> tuple[float, float]:
        """The gain and offset that follow `line`, if it gave steady beats of this `stroke`."""
        if self.stroke_volume_ml is None or not stroke:
            return 1.0, 0.0
        is_in_ml = bool(self.cuvette) or ml_per_unit is not None
        return self.stroke_volume_ml / stroke, 0.0 if is_in_ml else -(self.parallel_volume_ml or 0)


def cuvette_points(text: str) -> tuple[tuple[float, float], ...]:
    """From "READING=ML,READING=ML"."""
    try:
        pairs = [point.split("=") for point in text.split(",")]
        return tuple((float(reading), float(ml)) for reading, ml in pairs)
    except ValueError:
        raise InputError(
            f"--cuvette takes pairs of a reading and its volume in ml, as in 9.1=0.02,17.4=0.05, "
            f"and not '{text}'."
        ) from None
