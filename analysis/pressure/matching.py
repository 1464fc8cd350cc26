"""Finding pulses by the shape that they share, whatever that shape is.

Whip, a notch or a venous wave can be as steep as an upstroke, but the whole beat still repeats.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.selection import beat_level, peaks, select
from hemobench.analysis.beats.shapes import cut, middle, unit_rows
from hemobench.core.arrays import Floats, Integers
from hemobench.core.species import Species

# The slope is limited to twice this percentile, so that a knock counts for no more than a beat.
_STEEP_PERCENTILE = 90
# In ejection times: a Gaussian that leaves a single swell of each beat.
_SLOW = 1 / 3.5
# Even at the species' highest rate, some cycles are this much shorter than the rest.
_FASTEST = 0.9
# In ejection times: the part of a beat that is matched, before and after its place.
_BEFORE, _AFTER = 0.7, 1.5
# A beat starts just ahead of its place, or well ahead if that is a late wave: by so many ejection
# times, but at most so many cycles.
_LEADS = ((0.5, 0.25), (1.7, 0.65))
# In ejection times: a beat has died down by then.
_LONGEST = 5.0
# The mean beat sharpens with each round, and hardly changes after the third.
_ROUNDS = 3
# Matches as shares of the usual one. Under the first a place is never a beat, and at the second it
# is as likely a beat as not.
_NEGLIGIBLE, _EVEN_ODDS = 0.1, 0.35
# Log-odds for each unit of the logarithm of such a share.
_STEEP = 4.0
# Two cycles repeat about as well as one, so the shortest lag with this share of the best is taken.
_NEARLY_BEST = 0.85
# Noise that is cut at its own peaks has a mean beat too: the more so the longer its memory (over
# this many ejection times) and the fewer the beats. These bound noise of many colours and bands.
_MEMORY, _CHANCE_BY_MEMORY, _CHANCE_OF_FEW = 1.2, 6.0, 2.0
# The autocorrelation of noise scatters by well under this, over the root of the number of beats.
_RECURRENCE = 1.3
# The mean of fewer beats than this is too uncertain to match against.
FEWEST_BEATS = 4


@dataclass(frozen=True)
class Passage:
    """The slope of a few dozen cycles. Times are in its samples."""

    slope: Floats
    ejection: float
    typical_cycle: float
    longest_cycle: float
    closest: float
    """No two beats are closer than this."""
    _scores: dict[bytes, float] = field(default_factory=dict)

    @classmethod
    def of(cls, slope: Floats, species: Species, rate_hz: float) -> Self:
        limit = 2 * np.percentile(np.abs(slope), _STEEP_PERCENTILE)
        return cls(
            np.clip(slope, -limit, limit),
            ejection=species.ejection_time_s * rate_hz,
            typical_cycle=species.typical_cycle_s * rate_hz,
            longest_cycle=species.longest_cycle_s * rate_hz,
            closest=min(species.ejection_time_s, _FASTEST * species.shortest_cycle_s) * rate_hz,
        )

    @cached_property
    def swell(self) -> Floats:
        """The slope, smoothed until whip and notches have gone."""
        return filtered(self.slope, gaussian(_SLOW * self.ejection))

    @cached_property
    def autocorrelation(self) -> Floats:
        size = 1 << (2 * len(self.slope)).bit_length()
        products = np.fft.irfft(np.abs(np.fft.rfft(self.slope, size)) ** 2)[: len(self.slope)]
        return np.asarray(products / (products[0] + 1e-300))

    def period(self) -> int | None:
        """The lag at which the slope repeats best."""
        lags = peaks(self.autocorrelation[: round(self.longest_cycle)], 1)
        lags = lags[(lags > self.closest) & (self.autocorrelation[lags] > 0)]
        if not len(lags):
            return None
        heights = self.autocorrelation[lags]
        return int(lags[heights >= _NEARLY_BEST * heights.max()][0])

    def explained(self, places: Integers) -> float:
        """The share of the slope's power that one mean beat, set at each place, accounts for."""
        if len(places) < FEWEST_BEATS:
            return 0.0
        if (key := places.tobytes()) in self._scores:
            return self._scores[key]
        cycle = float(middle(np.diff(places)))
        leads = (min(ejections * self.ejection, cycles * cycle) for ejections, cycles in _LEADS)
        self._scores[key] = max(self._explained_from(places - round(lead)) for lead in leads)
        return self._scores[key]

    def _explained_from(self, starts: Integers) -> float:
        indices = np.arange(max(starts[0], 0), len(self.slope))
        phases = indices - starts[np.searchsorted(starts, indices, "right") - 1]
        within = phases < _LONGEST * self.ejection
        phases, values = phases[within], self.slope[indices[within]]
        sums, squares = np.bincount(phases, values), np.bincount(phases, values**2)
        # No sample is credited with explaining itself.
        shared = (sums**2 - squares) / np.maximum(np.bincount(phases) - 1, 1)
        return float(shared.sum() / (self.slope @ self.slope + 1e-300))

    def chance(self, beats: int) -> float:
        """The most that `explained` gives for noise as smooth as this slope."""
        memory = self.autocorrelation[: round(_MEMORY * self.ejection)]
        left = math.exp(-_CHANCE_BY_MEMORY * float(np.mean(memory**2)))
        return 1 - left * (1 - _CHANCE_OF_FEW / max(beats, 1))

    def recurs(self, places: Integers) -> bool:
        """Whether the slope comes back to itself at these places' interval.

        Noise, even in a narrow band, is less like itself after a whole cycle than after half.
        """
        cycle = float(middle(np.diff(places)))
        halfway, whole = (
            self.autocorrelation[round(low * cycle) : round(high * cycle) + 1]
            for low, high in ((0.3, 0.7), (0.95, 1.05))
        )
        margin = _RECURRENCE / math.sqrt(len(places))
        return bool(len(whole) and whole.max() > np.abs(halfway).max() + margin)

    def pick(self, strength: Floats, apart: float) -> Integers:
        """The peaks of `strength`, at least `apart`, that are tall or come when a beat is due."""
        places = peaks(strength, round(apart))
        places = places[strength[places] > 0]
        if len(places) < FEWEST_BEATS:
            return places
        heights = strength[places]
        # In a wedge or a flat line, the tallest peaks nearby are no beats either.
        level = np.maximum(beat_level(places, heights, self.longest_cycle), middle(heights))
        evidence = _STEEP * np.log(heights / level / _EVEN_ODDS)
        return places[select(places, evidence, self.longest_cycle)]

    def refined(self, places: Integers, apart: float) -> Integers:
        """From a rough guess, the places that match their own mean beat."""
        for _ in range(_ROUNDS):
            if len(places) < FEWEST_BEATS:
                break
            before, places = places, self.pick(self._match(places), apart)
            if len(before) == len(places) and np.ptp(places - before) <= 1:
                break
        return places

    def snapped(self, places: Integers, reach: int) -> Integers:
        """Each place moved to the best match within `reach`, or dropped if nothing matches."""
        rows = cut(self._match(places), places, reach, reach)
        heights = rows.max(axis=1)
        moved = np.clip(places + rows.argmax(axis=1) - reach, 0, len(self.slope) - 1)
        return np.unique(moved[heights > _NEGLIGIBLE * middle(heights)])

    def kinds(self, places: Integers) -> list[Integers]:
        """The places in two groups, parted by the way in which their beats differ most."""
        if len(places) < 2 * FEWEST_BEATS:
            return [places]
        rows = self._rows(places)
        rows = rows - rows.mean(axis=0)
        first = np.linalg.eigh(rows @ rows.T)[1][:, -1] > 0
        return [places[first], places[~first]]

    def likeness(self, places: Integers, models: Integers) -> Floats:
        """The correlation of the systole at each of `places` with the mean one of `models`."""
        own, usual = (
            cut(self.slope, each, round(self.ejection / 4), round(self.ejection * 3 / 4))
            for each in (places, models)
        )
        return np.asarray(unit_rows(own) @ unit_rows(usual.mean(axis=0, keepdims=True))[0])

    def _rows(self, places: Integers) -> Floats:
        return cut(self.slope, places, *self._reach)

    def _match(self, places: Integers) -> Floats:
        kernel = self._whitening @ self._rows(places).mean(axis=0)
        _, after = self._reach
        return np.asarray(np.convolve(self.slope, kernel[::-1])[after : after + len(self.slope)])

    @property
    def _reach(self) -> tuple[int, int]:
        return round(_BEFORE * self.ejection), round(_AFTER * self.ejection)

    @cached_property
    def _whitening(self) -> Floats:
        """Plays down a catheter's own frequency, at which every swing matches the next."""
        lags = np.arange(sum(self._reach) + 1)
        covariance = self.autocorrelation[np.abs(lags - lags[:, None])]
        return np.asarray(np.linalg.inv(covariance + np.eye(len(lags))))
