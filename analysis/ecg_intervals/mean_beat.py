"""The mean of all the normal beats, as it is printed beside the intervals."""

import numpy as np

from hemobench.analysis.beats.shapes import cut_between, values_at
from hemobench.analysis.ecg_intervals.strip import Strip
from hemobench.core.arrays import Booleans, Floats, Integers

# Shares of the usual cycle before and after the R peak.
_BEFORE, _AFTER = 0.6, 0.75
# The mean ends where fewer of the beats than this last, since it would be much noisier.
_LEAST_SHARE = 0.2


class MeanBeat:
    """Gathers beats window by window, each on its R peak and from the level of its QRS onset."""

    def __init__(self, cycle_s: float) -> None:
        self._cycle_s = cycle_s
        self._times_s: Floats = np.empty(0)
        self._total: Floats | float = 0.0
        self._counts: Integers = np.zeros(1, int)

    def add(self, strip: Strip, chosen: Booleans) -> None:
        lead = strip.lead
        cycle = self._cycle_s * lead.rate_hz
        offsets = np.arange(-round(_BEFORE * cycle), round(_AFTER * cycle) + 1)
        chosen = chosen & strip.is_recorded(strip.r_peaks + offsets[0], strip.r_peaks + offsets[-1])
        rows = cut_between(lead.samples, strip.r_peaks[chosen], -offsets[0], offsets[-1])
        rows -= values_at(lead.samples, strip.onsets[chosen])[:, None]
        # A premature beat that follows would look like a huge U wave.
        lasts = np.append(strip.onsets[1:], np.inf) - strip.r_peaks
        is_own = offsets < lasts[chosen, None]
        self._times_s = offsets / lead.rate_hz
        self._total = self._total + lead.scale * rows.sum(axis=0, dtype=float, where=is_own)
        self._counts = self._counts + is_own.sum(axis=0)

    @property
    def series(self) -> dict[str, Floats]:
        if not self._counts.any():
            return {}
        shown = self._counts >= _LEAST_SHARE * self._counts.max()
        mean = np.asarray(self._total)[shown] / self._counts[shown]
        return {"averaged_time_s": self._times_s[shown], "averaged_beat": mean}
