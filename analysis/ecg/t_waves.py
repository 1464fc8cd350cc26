"""Telling a tall T wave from a beat.

Size cannot do it, since a T wave may be three times as tall as the R wave. A T wave is blunter than
the complex before it, but so is a wide ventricular beat. That one, however, comes later, swings
back into a T wave of its own, and seldom follows every beat. So a blunter wave is a T wave if it
shows three of four signs: it is plainly blunt, it is early, it does not swing back, and it recurs.
"""

import numpy as np

from hemobench.analysis.beats.filters import gaussian, row_filter
from hemobench.analysis.beats.shapes import cut, middle, row_lengths
from hemobench.analysis.beats.traces import indices_of, touches
from hemobench.analysis.ecg.lead import Lead
from hemobench.core.arrays import Booleans, Floats, Integers

# A T wave's energy over its complex's. Smaller ones mislead no detector, and none is larger.
_SMALLEST, _LARGEST = 0.2, 5.0
# After the complex, in QRS durations: a wave that is any nearer is a part of it.
_SOONEST = 1.4
# After the complex, in ejection times: no beat is so soon, few are so early, no T wave so late.
_REFRACTORY, _EARLY, _LATEST = 0.9, 1.1, 1.8
# Sharpness is about 1 for a normal QRS, 0.3 to 0.8 for a ventricular beat and 0.3 for a T wave.
# A wave is plainly blunt under these limits, to its sharpness and to that over its complex's.
_BLUNT, _BLUNTER = 0.45, 0.58
# A peaked T wave can reach this sharpness.
_PEAKED = 0.6
# A wide or filtered complex is hardly sharper than its T wave, which must then be very blunt.
_VERY_BLUNT, _FAIRLY_BLUNTER, _A_LITTLE_BLUNTER = 0.36, 0.7, 0.82
# As shares of a wave's height: how far a monitor's filter makes a T wave swing past the baseline,
# and how far only a ventricular beat or an early, two-sided T wave does.
_SWING_BACK, _FAR_SWING_BACK = 0.22, 0.35
# From beat to beat, a T wave's delay changes by less than this share, and its size by this factor.
_SAME_DELAY, _SAME_SIZE = 0.15, 1.6
# A T wave shows this many of four signs: it is blunt, is early, hardly swings back, and recurs.
_FEWEST_SIGNS = 3


def t_waves_among(
    lead: Lead, band: Floats, step: int, places: Integers, heights: Floats
) -> Integers:
    """Which of a detector's maxima are T waves. `places` are indices into the QRS `band`."""
    qrs, ejection = lead.qrs / step, lead.species.ejection_time_s * lead.rate_hz / step
    complexes, waves = _pairs(places, heights, qrs, ejection)
    sharpness = _sharpness(band, places[waves], qrs)
    blunt = sharpness < _PEAKED
    complexes, waves, sharpness = complexes[blunt], waves[blunt], sharpness[blunt]
    of_complexes = _sharpness(band, places[complexes], qrs)
    pairs = np.flatnonzero(sharpness < _A_LITTLE_BLUNTER * of_complexes)
    if len(pairs):
        at = places[complexes[pairs]] * step, places[waves[pairs]] * step
        sizes = heights[waves[pairs]] / heights[complexes[pairs]]
        pairs = pairs[_are_t_waves(lead, *at, sizes, sharpness[pairs], of_complexes[pairs])]
    if not len(pairs):
        return pairs

    # The complex of a T wave may lie before the start of the trace, or among missing samples.
    earliest = (places - _LATEST * ejection) * step
    orphaned = (earliest < 0) | touches(lead.missing, earliest, places * step)
    orphans = np.flatnonzero(orphaned & (heights < _SAME_SIZE * middle(heights[waves[pairs]])))
    halfway = float(np.sqrt(middle(sharpness[pairs] * of_complexes[pairs])))
    blunt = _sharpness(band, places[orphans], qrs) < min(halfway, _PEAKED)
    cycles = 2 * _longest_cycle(lead) / step
    blunt &= touches(
        np.sort(places[waves[pairs]]), places[orphans] - cycles, places[orphans] + cycles
    )
    return np.union1d(waves[pairs], orphans[blunt])


def _pairs(
    places: Integers, heights: Floats, qrs: float, ejection: float
) -> tuple[Integers, Integers]:
    """Each complex with each wave whose place and size would suit its T wave, in order of time."""
    starts = places.searchsorted(places + round(_SOONEST * qrs))
    stops = np.maximum(starts, places.searchsorted(places + round(_LATEST * ejection)))
    complexes, waves = np.arange(len(places)).repeat(stops - starts), indices_of(starts, stops)
    sizes = heights[waves] / heights[complexes]
    suited = (sizes > _SMALLEST) & (sizes < _LARGEST)
    return complexes[suited], waves[suited]


def _sharpness(band: Floats, places: Integers, qrs: float) -> Floats:
    """The curvature at the band's own scale, over that at a scale of a quarter of a QRS."""
    fine, coarse = qrs / 9, qrs / 4
    reach = round(1.3 * qrs)
    rows = cut(band, places, reach, reach)
    near = np.exp(-0.25 * (np.arange(-reach, reach + 1) / (qrs / 2.5)) ** 2).astype(rows.dtype)
    smoothing = row_filter(gaussian(np.sqrt(coarse**2 - fine**2)), rows.shape[1], rows.dtype)
    ratios = (row_lengths(rows * near) + 1e-20) / (row_lengths(rows @ (smoothing * near)) + 1e-20)
    return np.asarray(ratios * (fine / coarse) ** 2)


def _are_t_waves(
    lead: Lead,
    complexes: Integers,
    waves: Integers,
    sizes: Floats,
    sharpness: Floats,
    of_complexes: Floats,
) -> Booleans:
    """Each wave is judged together with its repeats, which evens out noise and wander."""
    these, repeats = _repeats(complexes, waves, sizes, _longest_cycle(lead))
    counts = 1 + np.bincount(these, minlength=len(waves))

    def mean(values: Floats) -> Floats:
        return np.asarray((values + np.bincount(these, values[repeats], len(waves))) / counts)

    delays = mean((waves - complexes) / (lead.species.ejection_time_s * lead.rate_hz))
    sharpness, relative = mean(sharpness), mean(sharpness / of_complexes)
    swings, sizes, recurs = mean(_swings_back(lead, complexes, waves)), mean(sizes), counts > 1
    very_blunt = sharpness < _VERY_BLUNT
    plainly_blunt = (sharpness < _BLUNT) & (
        relative < np.where(very_blunt, _FAIRLY_BLUNTER, _BLUNTER)
    )
    signs = np.sum([plainly_blunt, delays < _EARLY, swings < _SWING_BACK, recurs], axis=0)
    is_t_wave = (signs >= _FEWEST_SIGNS) & ((relative < _BLUNTER) | very_blunt)
    is_t_wave &= (swings < _FAR_SWING_BACK) | (delays < _REFRACTORY)
    # Now and then, a small wave ahead of a large one is noise or a P wave ahead of a beat.
    is_t_wave &= (sizes < _SAME_SIZE) | (recurs & (plainly_blunt | very_blunt))
    # A complex has one T wave, so a late one as large, that swings back at all, is the next beat.
    second = (complexes[1:] == complexes[:-1]) & is_t_wave[:-1] & (delays[1:] > _EARLY)
    second &= (_SAME_SIZE * sizes[1:] > sizes[:-1]) & (swings[1:] > _SWING_BACK / 2)
    is_t_wave[1:] &= ~second
    return np.asarray(is_t_wave)


def _repeats(
    complexes: Integers, waves: Integers, sizes: Floats, longest_cycle: float
) -> tuple[Integers, Integers]:
    """Each wave with each that follows a complex within a cycle, at the same delay and size."""
    starts = complexes.searchsorted(waves, "right")
    stops = np.maximum(starts, complexes.searchsorted(complexes + round(longest_cycle), "right"))
    firsts, seconds = np.arange(len(waves)).repeat(stops - starts), indices_of(starts, stops)
    delays = waves - complexes
    same = np.abs(delays[seconds] - delays[firsts]) <= _SAME_DELAY * delays[firsts]
    same &= np.abs(np.log(sizes[seconds] / sizes[firsts])) < np.log(_SAME_SIZE)
    firsts, seconds = firsts[same], seconds[same]
    return np.append(firsts, seconds), np.append(seconds, firsts)


def _swings_back(lead: Lead, complexes: Integers, waves: Integers) -> Floats:
    """How far the lead goes past the baseline after each wave, as a share of its height."""
    quarter, ejection = round(lead.qrs / 4), round(lead.species.ejection_time_s * lead.rate_hz)
    baseline = cut(lead.samples, complexes - round(lead.qrs), quarter, quarter).mean(axis=1)
    rows = cut(lead.samples, waves, 2 * quarter, ejection) - baseline[:, None]
    rows = rows @ row_filter(gaussian(lead.qrs / 4), rows.shape[1], rows.dtype)[:, ::quarter]
    # The first five columns span a QRS around the wave.
    peaks = rows[np.arange(len(rows)), np.abs(rows[:, :5]).argmax(axis=1)]
    swings = (rows * -np.sign(peaks)[:, None]).max(axis=1) / (np.abs(peaks) + 1e-12)
    return np.asarray(np.minimum(swings, 1), float)


def _longest_cycle(lead: Lead) -> float:
    return lead.species.longest_cycle_s * lead.rate_hz
