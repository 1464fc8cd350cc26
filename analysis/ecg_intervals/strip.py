"""One window of an ECG with its beats, ready to be cut into a row for each beat."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian, row_filter
from hemobench.analysis.beats.shapes import cut, running_median, values_at
from hemobench.analysis.beats.traces import touches
from hemobench.analysis.ecg.lead import Lead
from hemobench.core.arrays import Booleans, Floats, Integers

STEPS_PER_EJECTION = 60
"""P and T waves are measured in these steps: 5 ms in an adult human, and 0.8 ms in a mouse."""
_CYCLE_REACH = 4


@dataclass(frozen=True)
class Strip:
    """Places are fractional indices of the lead.

    `intervals` end at each beat, and are NaN where unknown. `onsets` has a guess where the ECG's
    analysis gave none. A beat that the user has rejected is not `trusted`.
    """

    lead: Lead
    r_peaks: Floats
    onsets: Floats
    intervals: Floats
    trusted: Booleans

    @property
    def step(self) -> float:
        return self.lead.species.ejection_time_s * self.lead.rate_hz / STEPS_PER_EJECTION

    @cached_property
    def cycles(self) -> Floats:
        """The usual interval around each beat."""
        known = np.flatnonzero(np.isfinite(self.intervals))
        if not len(known):
            typical = self.lead.species.typical_cycle_s * self.lead.rate_hz
            return np.full(len(self.r_peaks), typical)
        usual = running_median(self.intervals[known], _CYCLE_REACH)
        return np.interp(np.arange(len(self.r_peaks)), known, usual)

    @cached_property
    def usual_qts(self) -> Floats:
        """In steps. A guess from the cycle, which only settles doubts between two waves."""
        cycles = np.fmin(self.cycles, (self.cycles + self.intervals) / 2) / self.step
        return np.asarray(80 * (np.minimum(cycles, 300) / 200) ** 0.4)

    @cached_property
    def heights(self) -> Floats:
        """Of each complex, from its lowest point to its highest."""
        reach = round(0.7 * self.lead.qrs / self.step)
        return np.asarray(np.ptp(self.rows(self.r_peaks, reach, reach), axis=1))

    @cached_property
    def levelled(self) -> Floats:
        """The lead at every `step`, less a line through its levels just before each complex."""
        samples = filtered(self.lead.samples, gaussian(self.step / 2))
        places = np.arange(0, len(samples) - 1, self.step)
        whole = places.astype(np.intp)
        left = samples[whole]
        coarse = left + (samples[whole + 1] - left) * (places - whole).astype(np.float32)
        knots = np.sort(self.onsets - self.lead.qrs / 12)
        levels = values_at(samples, knots[:, None] + self.lead.qrs / 20 * np.arange(-1, 2))
        coarse -= np.interp(places, knots, levels.mean(axis=1))
        return coarse * self.sign

    @cached_property
    def sign(self) -> int:
        """The way that most complexes point. Rows are turned upright, so polarity is no matter."""
        peaks, feet = (values_at(self.lead.samples, at) for at in (self.r_peaks, self.onsets))
        return 1 if 2 * (peaks >= feet).sum() >= len(peaks) else -1

    def rows(self, centres: Floats, before: int, after: int) -> Floats:
        """The levelled lead, for so many steps around the step that is nearest to each centre."""
        return cut(self.levelled, np.rint(centres / self.step).astype(np.intp), before, after)

    def is_recorded(self, firsts: Floats, lasts: Floats) -> Booleans:
        inside = (firsts >= 0) & (lasts <= len(self.lead.samples) - 1)
        return inside & ~touches(self.lead.missing, firsts, lasts)


def held(rows: Floats, firsts: Floats, lasts: Floats) -> Floats:
    """Rows that keep the value of a first column before it, and that of a last column after it."""
    columns, each = np.arange(rows.shape[1], dtype=np.int16), np.arange(len(rows))
    first = np.clip(np.rint(firsts), 0, columns[-1]).astype(np.int16)
    last = np.clip(np.rint(lasts), first, columns[-1]).astype(np.int16)
    rows = np.where(columns < first[:, None], rows[each, first, None], rows)
    return np.where(columns > last[:, None], rows[each, last, None], rows)


def around(rows: Floats, centres: Floats, before: int, after: int) -> Floats:
    """Part of each row, around the column nearest to its own centre. The ends are held."""
    padded = np.pad(rows, ((0, 0), (before, after)), mode="edge")
    columns = np.clip(np.rint(centres), 0, rows.shape[1] - 1).astype(np.intp) + before
    return cut(padded.ravel(), columns + padded.shape[1] * np.arange(len(rows)), before, after)


def first_true(flags: Booleans) -> Integers:
    """Each row's first column that is true, or else its last."""
    return np.asarray(np.where(flags.any(axis=1), flags.argmax(axis=1), flags.shape[1] - 1))


def crossing(rows: Floats, after: Integers) -> Floats:
    """Where each row passes zero, between the column `after` and the one before it."""
    each = np.arange(len(rows))
    past, short = np.abs(rows[each, after]), np.abs(rows[each, after - 1])
    return np.asarray(after - past / (past + short + 1e-20))


def smoothed(rows: Floats, width: float, order: int = 0) -> Floats:
    """Each row smoothed, or its slope (`order` 1) or its bend (2).

    The result is stored by columns, so that NumPy's inner loops run over the many beats.
    """
    return (row_filter(gaussian(width, order), rows.shape[1], rows.dtype).T @ rows.T).T
