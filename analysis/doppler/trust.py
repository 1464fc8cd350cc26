"""Whether each pulse of flow can be trusted, and the reason where it cannot."""

import numpy as np
from scipy import ndimage

from hemobench.analysis.doppler.envelope import Envelope
from hemobench.analysis.doppler.landmarks import Landmarks
from hemobench.analysis.doppler.rows import any_between, count_between, integral_between, spread
from hemobench.core.arrays import Booleans, Floats, Integers

MISSING = "samples missing or cut off"
DROPOUT = "dropout"
NO_FLOW = "no flow"
UNDIRECTED = "sound without direction"
OFF_SCALE = "peak beyond the spectrum"
RAGGED = "ragged envelope"

_LEAST_LIKENESS = 0.85
# A beat with valve clicks at both ends may be less like the others: the clicks show that it is a
# beat, and a faint jet's envelope is never smooth.
_LEAST_LIKENESS_OF_JET = 0.6
_HEIGHT_RANGE = 2.2
# When a faint jet leaves the beam, the envelope falls to the slower flow beneath it.
_FADED_OF_BEST = 0.75
_MOST_BRIDGED = 0.15
_MOST_OFF_SCALE = 0.55
_MOST_UNDIRECTED = 0.6
_IRREGULAR = 0.2
_FEWEST_FOR_RHYTHM = 4
# Peaks of noise, even between the gates of an ECG, do not keep this well to one cycle.
_FEWEST_STEADY_CYCLES = 5
_STEADY_CYCLE = 0.1
_STEADY_SHARE = 0.75
_SQUARE = 0.86
_AT_REST_OF_PEAK = 0.1
_THUMP_BINS = 2.0
# The lowest pitch within a pulse over the highest. Noise gives 1, less the scatter of its estimate.
_STEADY_PITCH = 0.8
_DOUBTFUL_PITCH = 0.7
_STEADY_PITCH_WITHOUT_RHYTHM = 0.55
_SHAPE_POINTS = 48
# This quantile of the pulses' heights stands for the best of them.
_BEST_QUANTILE = 0.85


def judge(
    envelope: Envelope,
    centres: Integers,
    marks: Landmarks,
    clicked: Booleans,
    systole: float,
    least_rise: float,
) -> np.ndarray:
    """The reason for each pulse, which is empty if it is sound. `systole` is in frames."""
    flow = envelope.filled
    first = np.where(np.isnan(marks.onset), centres - systole / 2, marks.onset)
    last = np.fmin(marks.end, first + 1.5 * systole)
    length = last - first
    before = first - 0.1 * systole
    is_cut = (before < 0) | (last > len(flow) - 2)
    faults = {
        MISSING: is_cut | any_between(np.isnan(envelope.maximum), before, last),
        DROPOUT: count_between(envelope.bridged, first, last) > _MOST_BRIDGED * length,
        NO_FLOW: ~(marks.height - np.maximum(marks.base, 0) > least_rise),
        OFF_SCALE: count_between(flow >= envelope.ceiling, first, last) > _MOST_OFF_SCALE * length,
        UNDIRECTED: count_between(envelope.undirected, first, last) > _MOST_UNDIRECTED * length,
        "no clear upstroke": ~(marks.onset < marks.peak),
    }
    sound = ~np.any(list(faults.values()), axis=0)
    if sound.sum() < 2:
        # A lone pulse is accepted in a picture, which was saved because it showed a beat. In sound,
        # a lone burst could be anything.
        if not envelope.is_picture:
            faults["too few beats to compare"] = sound
        return _first_faults(faults)

    if envelope.is_faint_jet:
        is_faded = marks.height < _FADED_OF_BEST * np.quantile(marks.height[sound], _BEST_QUANTILE)
        faults["jet fainter than in other beats"] = is_faded
        sound = sound & ~is_faded
    size = marks.height / np.quantile(marks.height[sound], 0.5, method="higher")
    is_odd = (size > _HEIGHT_RANGE) | (size < 1 / _HEIGHT_RANGE)
    if (sound & ~is_odd).sum() > 1 or not (envelope.is_picture or envelope.is_faint_jet):
        smooth = ndimage.gaussian_filter1d(flow, 0.03 * systole)
        columns = spread(first - 0.4 * systole, first + 1.4 * systole, _SHAPE_POINTS)
        likeness = _likeness(np.interp(columns, np.arange(len(flow)), smooth), sound & ~is_odd)
        is_jet = clicked | envelope.is_faint_jet
        is_odd |= likeness < np.where(is_jet, _LEAST_LIKENESS_OF_JET, _LEAST_LIKENESS)

    heard = (sound | faults[OFF_SCALE] | faults[UNDIRECTED]).sum()
    fullness = integral_between(flow, first, last)[sound] / (marks.height * length)[sound]
    are_bursts = _are_bursts(first[sound], length[sound], fullness)
    are_unlike = (sound & ~is_odd).sum() < heard / 2
    if are_unlike and not are_bursts and sound.sum() >= heard / 2:
        faults[RAGGED] = sound & (_is_steady(first[sound]) or _is_steady(centres[sound]))
    faults["unlike the other beats"] = is_odd
    faults["no repeating pulse"] = sound & (are_unlike or are_bursts)
    return _first_faults(faults)


def _first_faults(faults: dict[str, Booleans]) -> np.ndarray:
    return np.select(list(faults.values()), list(faults), "").astype(object)


def _is_steady(frames: Floats | Integers) -> bool:
    cycles = np.diff(frames)
    if len(cycles) < _FEWEST_STEADY_CYCLES:
        return False
    usual = np.median(cycles)
    return bool((np.abs(cycles - usual) < _STEADY_CYCLE * usual).mean() >= _STEADY_SHARE)


def judge_pitch(
    envelope: Envelope, marks: Landmarks, sound: Booleans, systole: float
) -> tuple[bool, bool]:
    """Whether pulses of sound without direction are not flow, and whether that is in doubt.

    Blood that starts from rest rises in pitch and falls again. A burst of noise only changes in
    loudness, and a thump or an ECG never leaves the edge of the wall filter.
    """
    if np.median(marks.base[sound] / marks.height[sound]) > _AT_REST_OF_PEAK:
        return False, False
    first = marks.onset[sound]
    columns = spread(first, np.fmin(marks.end[sound], first + 1.5 * systole), 20)[:, 2:-2]
    pitch = np.median(np.interp(columns, np.arange(len(envelope.mean)), envelope.mean), axis=0)
    pitch = (pitch[1:] + pitch[:-1]) / 2
    if not pitch.max() > _THUMP_BINS * envelope.resolution:
        return True, True
    steadiness = pitch.min() / pitch.max()
    is_regular = len(first) >= _FEWEST_FOR_RHYTHM and not _is_irregular(np.diff(first))
    most = _STEADY_PITCH if is_regular else _STEADY_PITCH_WITHOUT_RHYTHM
    return bool(steadiness > most), bool(steadiness > _DOUBTFUL_PITCH)


def _are_bursts(onsets: Floats, lengths: Floats, fullness: Floats) -> bool:
    """Noise that switches on and off makes square pulses, so those must be regular to count."""
    if np.median(fullness) < _SQUARE:
        return False
    return len(onsets) < _FEWEST_FOR_RHYTHM or any(map(_is_irregular, (np.diff(onsets), lengths)))


def _is_irregular(spans: Floats) -> bool:
    changes = np.abs(np.diff(spans)) / np.maximum(np.minimum(spans[1:], spans[:-1]), 1)
    return bool(np.median(changes) > _IRREGULAR)


def _likeness(shapes: Floats, sound: Booleans) -> Floats:
    """The correlation of each pulse with the mean of the others."""
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30
    others = shapes[sound].sum(axis=0) - shapes * sound[:, None]
    return np.asarray((shapes * others).sum(axis=1) / (np.linalg.norm(others, axis=1) + 1e-30))
