"""The default detector: peaks of QRS-band energy, weighed by size, shape and rhythm."""

from dataclasses import dataclass

import numpy as np

from hemobench.analysis.beats.filters import decimated, filtered, gaussian, row_filter
from hemobench.analysis.beats.selection import (
    HOPELESS,
    are_tallest,
    beat_level,
    local_maxima,
    select,
)
from hemobench.analysis.beats.shapes import cut, middle, running_median, unit_rows
from hemobench.analysis.beats.traces import touches
from hemobench.analysis.ecg.lead import Lead
from hemobench.analysis.ecg.t_waves import t_waves_among
from hemobench.analysis.ecg.twins import are_twins
from hemobench.core.arrays import Booleans, Floats, Integers

_SAMPLES_PER_QRS = 10.5
_FLOOR_CYCLES = 2
_LEVEL_BEATS = 8
# Three shares of the usual beat's energy: under the first a candidate is never a beat, the second
# is the lowest noise floor that is assumed, and a floor at the third is wholly noisy.
_NEGLIGIBLE, _LOWEST_FLOOR, _NOISY_FLOOR = 0.03, 0.02, 0.25
# A complex and a tall T wave stand this far above the floor, although they lift it.
_DISTINCT = 1.5
# A P wave can be this many times as tall as usual.
_P_WAVE_SPREAD = 2.0
# Among this few, a wave with under these shares of the complexes' energy and swing is no beat.
_FEW_BEATS, _DWARFED_ENERGY, _DWARFED_SWING = 8, 0.75, 0.4
# The rounding error that single precision leaves when a straight line is filtered.
_ROUNDING = 1e-6

# Log-odds for each unit of a candidate's features, which are natural logarithms of ratios.
_ABOVE_FLOOR = 2.5
_BELOW_BEATS = -1.5
_AS_T_WAVE = -3.0
_AS_P_WAVE = -3.5
_P_WAVE_SIZED = -6.0
_NOISY_ABOVE_BEATS = -2.5
_NOISY_BLUNT = -2.0
_NOISY_USUAL_SHAPE = 0.7
_FEWEST_LIKELY_BEATS = 3


@dataclass(frozen=True)
class Energy:
    """The QRS band, its envelope and the envelope's floor, at every `step`th sample of a lead.

    The envelope's maxima are `candidates`, or `hidden` by a higher one within the refractory time.
    Those of tall T waves are neither.
    """

    band: Floats
    envelope: Floats
    candidates: Integers
    hidden: Integers
    floor_places: Integers
    floor: Floats
    step: int

    def floor_at(self, places: Integers) -> Floats:
        return np.asarray(np.interp(places, self.floor_places, self.floor))


def qrs_energy(lead: Lead) -> Energy:
    step = max(1, int(lead.qrs / _SAMPLES_PER_QRS))
    qrs = lead.qrs / step
    band = filtered(decimated(lead.samples, step), gaussian(qrs / 9, order=2))
    envelope = np.sqrt(filtered(band * band, gaussian(qrs / 3.5)))
    hop = max(1, round(qrs))
    places = np.arange(0, len(envelope), hop)
    if (
        len(lead.missing)
        and not (dead := touches(lead.missing, places * step, places * step)).all()
    ):
        places = places[~dead]
    reach = round(_FLOOR_CYCLES * lead.species.typical_cycle_s * lead.rate_hz / step / hop)
    floor = np.maximum(running_median(envelope[places], max(reach, 1)), _ROUNDING / 10)
    found = local_maxima(envelope)
    # T waves go first, since one may be taller than its complex and within the refractory time.
    distinct = np.flatnonzero(envelope[found] > _DISTINCT * np.interp(found, places, floor))
    waves = t_waves_among(lead, band, step, found[distinct], envelope[found[distinct]])
    found = np.delete(found, distinct[waves])
    refractory = round(lead.species.refractory_s * lead.rate_hz / step)
    tallest = are_tallest(found, envelope[found], refractory)
    return Energy(band, envelope, found[tallest], found[~tallest], places, floor, step)


def detect_by_energy(lead: Lead, energy: Energy) -> Integers:
    """The middle of each complex, as an index into the lead."""
    species, rate_hz = lead.species, lead.rate_hz / energy.step
    places = energy.candidates[energy.envelope[energy.candidates] > _ROUNDING]
    if not len(places):
        return places
    heights = energy.envelope[places]
    level = beat_level(places, heights, species.longest_cycle_s * rate_hz)
    worthy = heights > _NEGLIGIBLE * level
    places, heights, level = places[worthy], heights[worthy], level[worthy]

    floor = energy.floor_at(places)
    evidence = _ABOVE_FLOOR * np.log(heights / np.maximum(floor, _LOWEST_FLOOR * level))
    evidence += _shadows(places / (species.ejection_time_s * rate_hz), heights)
    likely = evidence - _BELOW_BEATS * np.log(heights / level) > 1
    if likely.sum() < _FEWEST_LIKELY_BEATS:
        likely = heights >= np.minimum(level / 2, heights.max())
    level = np.interp(places, places[likely], running_median(heights[likely], _LEVEL_BEATS))
    size = np.log(heights / level)
    evidence += _BELOW_BEATS * np.maximum(-size, 0)

    # Shapes are costly to compare, and add less than 1 to the odds.
    hopeful = likely | (evidence + 1 > HOPELESS)
    places, heights, level, floor, size, evidence, likely = (
        values[hopeful] for values in (places, heights, level, floor, size, evidence, likely)
    )
    # An odd shape is an ectopic beat in a clean signal, and an artefact in a noisy one.
    noisiness = np.minimum(floor / level / _NOISY_FLOOR, 1)
    clearness = np.clip(np.log(heights / floor), 0.01, 3) ** 3 * likely
    evidence += noisiness * (
        _NOISY_ABOVE_BEATS * np.maximum(size, 0)
        + _NOISY_BLUNT * _bluntness(lead, places * energy.step, heights, likely)
        + _NOISY_USUAL_SHAPE * _usualness(energy, places, clearness, lead.qrs / energy.step)
    )
    # The rhythm would take a blocked P wave for a beat, and so hide the block.
    p_wave = np.interp(places, places[likely], _p_wave_level(lead, energy, places[likely]))
    tallest_p_wave = np.minimum(_P_WAVE_SPREAD * p_wave, level / 2)
    evidence += _P_WAVE_SIZED * np.log(np.maximum(tallest_p_wave / heights, 1))
    chosen = select(places, evidence, species.typical_cycle_s * rate_hz)
    # A run of tachycardia lifts the floor and breaks the rhythm, so its beats seem doubtful.
    places = places * energy.step
    chosen[~chosen] = are_twins(
        lead, places[~chosen], heights[~chosen], places[chosen], heights[chosen]
    )
    if 2 < chosen.sum() <= _FEW_BEATS:
        chosen[chosen] = ~_are_dwarfed(lead, places[chosen], heights[chosen])
    return np.compress(chosen, places)


def _are_dwarfed(lead: Lead, places: Integers, heights: Floats) -> Booleans:
    """A sharp P wave has much of a wide complex's energy, and a short clip has no rhythm."""
    reach = round(0.7 * lead.qrs)
    swings = np.ptp(cut(lead.samples, places, reach, reach), axis=1)
    # The lesser of the two largest, since one alone may be an ectopic beat.
    largest = heights.argsort()[-2:]
    weaker = heights < _DWARFED_ENERGY * heights[largest].min()
    return np.asarray(weaker & (swings < _DWARFED_SWING * swings[largest].min()))


def _shadows(ejections: Floats, heights: Floats) -> Floats:
    """Evidence against candidates that lie where a taller one's T or P wave would."""
    apart, growth = np.diff(ejections), np.diff(np.log(heights))
    evidence = np.zeros(len(heights))
    evidence[1:] += _AS_T_WAVE * np.maximum(-growth, 0) * np.interp(apart, (1.0, 1.7), (1, 0))
    evidence[:-1] += _AS_P_WAVE * np.maximum(growth, 0) * np.interp(apart, (0.9, 1.4), (1, 0))
    return evidence


def _p_wave_level(lead: Lead, energy: Energy, beats: Integers) -> Floats:
    """The usual energy ahead of the beats, where their P waves lie."""
    ejection = lead.species.ejection_time_s * lead.rate_hz / energy.step
    clear = round(1.4 * lead.qrs / energy.step)
    earliest = max(round(0.9 * ejection), clear + 1)
    ahead = cut(energy.envelope, beats, earliest, 0)[:, :-clear]
    return running_median(ahead.T.copy().max(axis=0), 4 * _LEVEL_BEATS)


def _bluntness(lead: Lead, places: Integers, heights: Floats, likely: Booleans) -> Floats:
    """How far each candidate falls short of the beats in high frequencies, as motion does."""
    kernel = gaussian(lead.qrs / 16, order=2)
    reach = round(lead.qrs / 2) + len(kernel) // 2
    rows = cut(lead.samples, places, reach, reach)
    edge = len(kernel) // 2
    bends = row_filter(kernel, rows.shape[1], rows.dtype)[:, edge:-edge].T @ rows.T
    sharpness = np.log(np.abs(bends, out=bends).max(axis=0) / heights + 1e-9)
    return np.asarray(np.clip(middle(sharpness[likely]) - sharpness, -0.1, 1))


def _usualness(energy: Energy, places: Integers, weights: Floats, qrs: float) -> Floats:
    """Fisher's z of each candidate's correlation with the mean beat, less 1."""
    reach = round(qrs / 2)
    rows = cut(energy.band, places, reach, reach)
    crests, troughs, each = rows.argmax(axis=1), rows.argmin(axis=1), np.arange(len(rows))
    upright = weights @ (rows[each, crests] + rows[each, troughs]) >= 0
    centres = places + (crests if upright else troughs) - reach
    shapes = unit_rows(cut(energy.band, centres, 2 * reach, 2 * reach))
    usual = unit_rows((weights.astype(np.float32) @ shapes)[None])[0]
    return np.asarray(np.arctanh(np.clip(shapes @ usual, 0, 0.97)) - 1)
