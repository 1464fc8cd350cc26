"""Steps and spikes among the detected complexes, and the lead without them.

They are taken out of the lead, not just struck from the list, since they hide the beats near them.
"""

import math
from dataclasses import replace

import numpy as np

from hemobench.analysis.beats.selection import is_steady
from hemobench.analysis.beats.shapes import cut, middle, running_median
from hemobench.analysis.beats.traces import bridged, indices_of
from hemobench.analysis.ecg.lead import Lead
from hemobench.core.arrays import Booleans, Floats, Integers

# A spike loses this share of its height within a twelfth of a QRS on both sides. An R wave loses
# under half, unless it has only a few samples.
_SPIKE_REACH, _SPIKE_FALL = 1 / 12, 0.75
# So a spike must lose this many times as much as the beats do, and more where a beat is due.
_OVER_USUAL_FALL = (1.4, 2.2)
# In muscle noise or hum every sample is a tip. A spike is this many times as tall as the others.
_SPIKE_OVER_NOISE = 2.5

# A step is over within half a QRS to either side, or the samples that a recorder's filter takes.
_STEP_REACH, _FILTER_SAMPLES = 0.5, 4
# Its new level is at least this share of its whole swing, and is held for this many such reaches.
_STEP_SHARE, _STEP_HOLD = 0.7, 4
# No heart shifts the baseline by this share of the step within a quarter of a QRS,
_ABRUPT_SHARE, _ABRUPT = 0.85, 0.25
# or for this many ejection times, or by this many times the swing of its other beats.
_SYSTOLE, _OUTSIZED = 1.6, 3.0
# An amplifier's coupling may take back this share of a plain step while it is held.
_DECAY = 0.5

# Shapes that make up this share of the complexes and come in rhythm are heartbeats, not artefacts:
# those of a heart with a raised ST segment, a paced one, or one of a smaller species.
_MOST = 0.65
# The usual change in log(interval) of such a heart, fibrillation included.
_RHYTHMIC = 0.3
# Breathing changes the size of its beats by less than this share.
_SAME_SIZE = 0.25
# What comes within this share of a cycle of when a beat is due is most likely that beat.
_ON_TIME = 0.1
# Spikes that are on time in this share of the beats are a pacemaker's, and mark its beats.
_PACED = 0.3
_NEIGHBOURS = 15


def without_artefacts(lead: Lead, complexes: Integers) -> Lead | None:
    """None if there are none. A step counts as missing samples, because it may cover a beat."""
    spikes, steps = _spikes(lead, complexes), _steps(lead, complexes)
    if not len(spikes) and not len(steps):
        return None
    samples = bridged(lead.samples, _around(lead, spikes, _spike_reach(lead) - 1))
    stepping = _around(lead, steps, _step_reach(lead))
    if len(steps):
        jumps = np.zeros(len(samples))
        jumps[stepping] = samples[stepping] - samples[np.maximum(stepping - 1, 0)]
        samples = (samples - jumps.cumsum()).astype(samples.dtype)
    return replace(
        lead,
        samples=samples,
        missing=np.union1d(lead.missing, stepping),
        spikes=np.union1d(lead.spikes, spikes),
        steps=np.union1d(lead.steps, steps),
    )


def _around(lead: Lead, places: Integers, reach: int) -> Integers:
    stops = np.minimum(places + reach + 1, len(lead.samples))
    return np.unique(indices_of(np.maximum(places - reach, 0), stops))


def _spike_reach(lead: Lead) -> int:
    return max(1, round(_SPIKE_REACH * lead.qrs))


def _step_reach(lead: Lead) -> int:
    return max(round(_STEP_REACH * lead.qrs), _FILTER_SAMPLES)


def _spikes(lead: Lead, complexes: Integers) -> Integers:
    near = _spike_reach(lead)
    reach = round(lead.qrs / 2) + near
    # Working across the rows gives NumPy long inner loops, which is several times faster.
    columns = cut(lead.samples, complexes, reach, reach).T.copy()
    inner = columns[near:-near]
    rises, falls = inner - columns[: -2 * near], inner - columns[2 * near :]
    # How far each sample stands out from those on both sides.
    tips = (np.abs(rises + falls) - np.abs(rises - falls)) / 2
    heights = np.abs(columns - (columns[0] + columns[-1]) / 2).max(axis=0)
    shares = tips.max(axis=0) / (heights + 1e-12)
    narrow = shares > _SPIKE_FALL
    if not narrow.any():
        return complexes[:0]
    if _are_the_heart(lead, complexes, narrow):
        narrow &= heights > _OUTSIZED * running_median(heights, _NEIGHBOURS)
    elif narrow.mean() < _MOST:
        outsized = heights > _OUTSIZED * _usual(heights, complexes, narrow)
        on_time = _on_time(complexes)
        if (narrow & on_time).mean() > _PACED:
            narrow &= ~on_time
        margins = np.where(outsized | ~on_time, *_OVER_USUAL_FALL)
        narrow &= shares > margins * _usual(shares, complexes, narrow)
    tips = tips[:, narrow]
    tallest = tips.argmax(axis=0)
    elsewhere = np.abs(np.arange(len(tips))[:, None] - tallest) > 2 * near
    alone = tips.max(axis=0) > _SPIKE_OVER_NOISE * (tips * elsewhere).max(axis=0)
    return np.asarray((complexes[narrow] + tallest + near - reach)[alone])


def _steps(lead: Lead, complexes: Integers) -> Integers:
    reach = _step_reach(lead)
    columns = cut(lead.samples, complexes, 2 * reach, 2 * reach).T.copy()
    swings = columns.max(axis=0) - columns.min(axis=0)
    shifts = columns[-1] - columns[0]
    stepped = np.abs(shifts) > _DECAY * swings
    if not stepped.any():
        return complexes[:0]
    places = complexes.copy()
    slopes = np.diff(columns[:, stepped], axis=0) * np.sign(shifts[stepped])
    places[stepped] += slopes.argmax(axis=0) + 1 - 2 * reach
    # A complex that an end of the trace cuts short is no step.
    stepped &= (places >= reach) & (places < len(lead.samples) - reach)
    usual_swings = _usual(swings, complexes, stepped)
    stepped &= (swings > _OUTSIZED * usual_swings) | ~_on_time(complexes)
    if not stepped.any():
        return complexes[:0]
    lasting = stepped.copy()
    stepped[stepped], lasting[lasting] = _are_steps(lead, places[stepped], usual_swings[stepped])
    if _are_the_heart(lead, complexes, stepped & ~lasting):
        # A raised ST segment is the same in every beat.
        sizes = shifts[stepped] / np.sort(shifts[stepped])[stepped.sum() // 2]
        if np.mean(np.abs(sizes - 1) < _SAME_SIZE) > _MOST:
            return complexes[:0]
    return np.asarray(places[stepped])


def _are_steps(lead: Lead, places: Integers, usual_swings: Floats) -> tuple[Booleans, Booleans]:
    """Whether each is a step, and whether its level outlasts a systole."""
    reach = _step_reach(lead)
    hold = _STEP_HOLD * reach
    systole = max(round(_SYSTOLE * lead.species.ejection_time_s * lead.rate_hz), hold)
    rows = cut(lead.samples, places, hold, systole)
    jumps = rows[:, hold + reach] - rows[:, hold - reach]
    # Each row is made to rise from 0 to 1 across its step.
    rows = (rows - rows[:, hold - reach, None]) / np.where(jumps == 0, np.inf, jumps)[:, None]
    across = rows[:, hold - reach : hold + reach + 1]
    before, after = middle(rows[:, : hold // 2]), middle(rows[:, 2 * hold - hold // 2 : 2 * hold])
    lost = np.maximum(before, 0) + np.maximum(1 - after, 0)
    on_a_slope = (before < -_STEP_SHARE) & (after > 1 + _STEP_SHARE)
    shaped = ~on_a_slope & (_STEP_SHARE * np.ptp(across, axis=1) < 1)

    # A ventricular beat can run on into its T wave in that shape, but it is none of these.
    lag = math.ceil(_ABRUPT * lead.qrs)
    abrupt = (across[:, lag:] - across[:, :-lag]).max(axis=1) > _ABRUPT_SHARE * across.max(axis=1)
    lasting = (rows[:, hold + reach :].min(axis=1) > _STEP_SHARE) & (np.abs(jumps) > usual_swings)
    outsized = np.abs(jumps) > _OUTSIZED * usual_swings
    held = lost < np.where(abrupt | outsized, _DECAY, 1 - _STEP_SHARE)
    return np.asarray(shaped & held & (abrupt | lasting | outsized)), lasting


def _usual(values: Floats, complexes: Integers, suspect: Booleans) -> Floats:
    """What the complexes around each have, leaving out the suspects."""
    if suspect.all():
        return np.zeros(len(values))
    medians = running_median(values[~suspect], _NEIGHBOURS)
    return np.asarray(np.interp(complexes, complexes[~suspect], medians))


def _on_time(complexes: Integers) -> Booleans:
    """Whether each lies a whole cycle from the complex before, or from the one after."""
    intervals = np.diff(complexes).astype(float)
    usual = np.abs(intervals / running_median(intervals, _NEIGHBOURS) - 1) < _ON_TIME
    return np.asarray(np.append(usual, False) | np.append(False, usual))


def _are_the_heart(lead: Lead, complexes: Integers, suspect: Booleans) -> bool:
    if suspect.mean() < _MOST:
        return False
    places = complexes[suspect]
    # Only some beats of a much faster heart are detected, so their intervals are irregular.
    crowded = np.diff(places) < lead.species.typical_cycle_s * lead.rate_hz
    steady = is_steady(places, 2 * _NEIGHBOURS, _RHYTHMIC, if_few=_fill(lead, places))
    return bool(2 * steady.sum() > len(steady) or 2 * crowded.sum() > len(crowded))


def _fill(lead: Lead, places: Integers) -> bool:
    """Whether a few complexes leave no room for another, as the beats of a short clip do."""
    gaps = np.diff([0, *places, len(lead.samples)])
    longest = lead.species.longest_cycle_s * lead.rate_hz
    return bool(gaps.max() < (2 * gaps[1:-1]).min(initial=round(longest)))
