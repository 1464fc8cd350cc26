"""A caller's own numbers, one for each beat, as the channels that a table of beats gives."""

import numpy as np
from numpy.typing import ArrayLike

from hemobench.core.errors import InputError
from hemobench.core.signal import Signal
from hemobench.core.timebase import Timebase


def as_listed(intervals_s: Signal | ArrayLike) -> Signal:
    """Each sample is timed at the end of its interval."""
    if isinstance(intervals_s, Signal):
        if intervals_s.unit != "s":
            raise InputError(
                f"Channel '{intervals_s.name}' is no list of intervals. Open its file with "
                "`open_recording(path, intervals=COLUMN)`."
            )
        return intervals_s
    lengths_s = Signal(intervals_s, 1).samples
    known = np.isfinite(lengths_s) & (lengths_s > 0)
    lengths_s = np.where(known, lengths_s, np.nan)
    if not known.any():
        return Signal(lengths_s, 1, unit="s")
    usual_s = float(np.nanmedian(lengths_s))
    ends_s = np.cumsum(np.where(known, lengths_s, usual_s))
    timebase = Timebase(1 / usual_s, np.arange(len(ends_s), dtype=float), ends_s)
    return Signal(lengths_s, 1 / usual_s, unit="s", timebase=timebase)
