"""Where the P wave begins and ends, and whether there is one. Lengths are in a strip's steps."""

import numpy as np

from hemobench.analysis.beats.filters import filtered_rows, gaussian
from hemobench.analysis.beats.shapes import likeness, mostly
from hemobench.analysis.ecg_intervals.averaging import (
    REACH,
    averaged,
    mean_of_others,
    usual_agreement,
)
from hemobench.analysis.ecg_intervals.odds import (
    INNER,
    MARGIN,
    Model,
    Search,
    distance_terms,
    end_terms,
    greatest,
)
from hemobench.analysis.ecg_intervals.strip import Strip, around, held, smoothed
from hemobench.core.arrays import Booleans, Floats

_LONGEST_PR = 90
_ONSET = _LONGEST_PR + MARGIN
# From the wave's middle to either end.
_USUAL_HALF, _LONGEST_HALF = 10, 22
# A P wave correlates this well with the mean of its neighbours' at the same place. Waves of
# fibrillation reach the first by chance, so an uneven rhythm has to show the second.
_REPEATING, _REPEATING_IF_UNEVEN = 0.3, 0.55
_UNEVEN = 0.12
# Where the PR changes, the mean is blurred, but some neighbour has the same PR.
_TWIN = 0.95
# A share of the complex's height.
_LEAST_HEIGHT = 0.007
# A beat has its own wave if it holds this share of the averaged one.
_LEAST_OWN_SHARE = 0.2


def p_waves(strip: Strip, kin: Booleans, ectopic: Booleans, model: Model) -> tuple[Floats, Floats]:
    """The onsets and the ends, or NaN where there is no P wave."""
    since = np.diff(strip.onsets, prepend=-np.inf) / strip.step
    room = np.clip(since - np.minimum(0.7 * strip.usual_qts, 0.55 * since), 12, _LONGEST_PR)
    own = strip.rows(strip.onsets, _ONSET, MARGIN)
    own = held(own, _ONSET - room, np.full(len(room), _ONSET - 1))
    whole = strip.is_recorded(strip.onsets - np.minimum(room, 50) * strip.step, strip.onsets)
    rows = averaged(own, kin, whole)
    t_ends = np.maximum(strip.usual_qts - since, -1e3)
    middles = _middles(strip, rows, room, t_ends, model)

    centre = _LONGEST_HALF + MARGIN
    waves = around(rows, middles + _ONSET, centre, centre)
    waves -= waves[:, [centre - 12, centre + 12]].mean(axis=1, keepdims=True)
    onsets, ends = (_edges(strip, waves, middles, way, model) for way in (-1, 1))

    core = waves[:, centre - _USUAL_HALF : centre + _USUAL_HALF + 1]
    heights = np.abs(core - np.linspace(core[:, 0], core[:, -1], core.shape[1], axis=1)).max(axis=1)
    found = heights > _LEAST_HEIGHT * strip.heights
    found &= _repeats(strip, own, rows, middles + _ONSET, whole & ~ectopic)
    # A wave that begins at the edge of the search is the end of something else.
    found &= strip.onsets - onsets < (_LONGEST_PR - 2) * strip.step
    # What lies before an early beat is most often the T wave of the last.
    found &= ~ectopic | (middles - _USUAL_HALF > t_ends)
    found &= strip.is_recorded(onsets - 2 * strip.step, strip.onsets)
    return np.where(found, onsets, np.nan), np.where(found, ends, np.nan)


def _middles(strip: Strip, rows: Floats, room: Floats, t_ends: Floats, model: Model) -> Floats:
    """In whole steps from the QRS onset. `t_ends` is where the last T wave may have ended."""
    columns = np.arange(-_LONGEST_PR, 1, dtype=np.float32)
    allowed = (columns[:, None] > -room).T & (columns < -3)
    terms = distance_terms((columns[None] + 22) / 8)
    for width in (2, 4):
        hump = np.abs(smoothed(rows, width, order=2)[INNER])
        steep = np.abs(smoothed(rows, width / 2 + 0.5, order=1))
        steep = smoothed(steep, 5)[INNER]
        terms[f"hump_{width}"] = hump / greatest(hump, allowed)
        terms[f"log_steepness_{width}"] = np.log(steep / greatest(steep, allowed) + 0.05)
    terms["within_t"] = np.clip((t_ends.astype(np.float32) - columns[:, None]).T / 10 + 1, 0, 4)
    origins = strip.onsets - _LONGEST_PR * strip.step
    places = model.locate(strip, Search("p_middle", terms, allowed, origins, strip.step, 6))[0]
    return np.asarray(np.rint((places - strip.onsets) / strip.step))


def _edges(strip: Strip, waves: Floats, middles: Floats, way: int, model: Model) -> Floats:
    """An onset is an end in a wave that is read backwards, which `way` -1 does."""
    offsets = np.arange(-MARGIN, _LONGEST_HALF + MARGIN + 1, dtype=np.float32)
    terms = end_terms(waves[:, ::way][:, _LONGEST_HALF:], 1.6, np.abs(offsets) <= 12)
    terms |= distance_terms((offsets[INNER][None] - _USUAL_HALF) / 4)
    places = (middles.astype(np.float32) + way * offsets[INNER][:, None]).T
    terms["near_qrs"] = np.exp(np.minimum(places, 0) / 4)
    allowed = (places < 0) & (offsets[INNER] > 1)
    name, origins = "p_end" if way > 0 else "p_onset", strip.onsets + middles * strip.step
    return model.locate(strip, Search(name, terms, allowed, origins, way * strip.step, 20))[0]


def _repeats(
    strip: Strip, own: Floats, rows: Floats, middles: Floats, normal: Booleans
) -> Booleans:
    """Whether the beats around have a wave at this place, and this beat has it too."""
    kernel = gaussian(2.5, order=1)
    slopes = filtered_rows(own, kernel)
    mine, others, mean = (
        around(each, middles, 12, 12)
        for each in (slopes, mean_of_others(slopes, normal), filtered_rows(rows, kernel))
    )
    changes = np.nan_to_num(np.abs(np.diff(np.log(strip.intervals), prepend=np.nan)))
    needed = np.where(mostly(changes > _UNEVEN, REACH), _REPEATING_IF_UNEVEN, _REPEATING)
    usual = usual_agreement(mine, others, normal)
    has_twins = mostly(likeness(slopes[:, _ONSET - 60 : _ONSET - 6], REACH) > _TWIN, REACH)
    has_own = np.einsum("ij,ij->i", mine - _LEAST_OWN_SHARE * mean, mean) > 0
    return np.asarray(((usual > needed) | has_twins) & has_own)
