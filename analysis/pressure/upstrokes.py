"""Finding each pulse by its upstroke."""

import numpy as np

from hemobench.analysis.beats.selection import beat_level, peaks, select
from hemobench.analysis.beats.shapes import cut, running_median
from hemobench.analysis.pressure.wave import Wave
from hemobench.core.arrays import Integers

# Slopes as shares of the usual upstroke's. Under the first a rise is never a beat, and at the
# second it is as likely a beat as not.
_NEGLIGIBLE, _EVEN_ODDS = 0.05, 0.22
# Log-odds for each unit of the logarithm of such a share.
_STEEP = 4.0
_AS_DICROTIC_WAVE = -4.0
_AS_ATRIAL_WAVE = -4.0
_LEVEL_BEATS = 8


def find_upstrokes(wave: Wave) -> Integers:
    """The steepest point of each pulse."""
    species = wave.species
    places = peaks(wave.rise, round(species.refractory_s * wave.rate_hz))
    places = places[wave.rise[places] * wave.ejection > wave.LEAST_PULSE_MMHG]
    reach = round(wave.ejection)
    # A drifting baseline also rises, but unlike an upstroke it does not level off.
    slowest = cut(wave.rise, places, reach, reach).min(axis=1)
    places = np.compress(slowest < wave.rise[places] / 2, places)
    if not len(places):
        return places
    heights = wave.rise[places]
    level = beat_level(places, heights, species.longest_cycle_s * wave.rate_hz)
    worthy = heights > _NEGLIGIBLE * level
    places, heights, level = places[worthy], heights[worthy], level[worthy]

    apart, growth = np.diff(places) / wave.ejection, np.diff(np.log(heights))
    shadows = np.zeros(len(places))
    shadows[1:] += _AS_DICROTIC_WAVE * np.maximum(-growth, 0) * np.interp(apart, (1.3, 1.8), (1, 0))
    shadows[:-1] += _AS_ATRIAL_WAVE * np.maximum(growth, 0) * np.interp(apart, (0.8, 1.2), (1, 0))
    likely = _STEEP * np.log(heights / level / _EVEN_ODDS) + shadows > 0
    if likely.any():
        level = np.interp(places, places[likely], running_median(heights[likely], _LEVEL_BEATS))
    evidence = _STEEP * np.log(heights / level / _EVEN_ODDS) + shadows
    return places[select(places, evidence, species.typical_cycle_s * wave.rate_hz)]
