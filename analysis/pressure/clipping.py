"""Finding where an amplifier or a converter has run out of range.

A ventricle has a flat top and a flat floor too. But it eases into them, and they tilt or differ
from beat to beat. A limit is met at a corner, and is the same everywhere.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hemobench.analysis.beats.shapes import cut, middle
from hemobench.analysis.beats.traces import indices_of, runs, touches
from hemobench.analysis.pressure.repeats import least_step
from hemobench.analysis.pressure.wave import Wave
from hemobench.core.arrays import Floats, Integers
from hemobench.core.sites import VENTRICLES

# A flank is timed at a depth that is clear of the noise and of the converter's steps: this many
# SDs or steps, and at least this share of the pulse.
_CLEAR_SDS, _CLEAR_STEPS, _CLEAR_SHARE = 5.0, 4.5, 0.03
# Just past where its flank would meet the limit, a rounded wave still lacks 0.16 of that depth or
# more, and a clipped one nothing.
_ROUNDED = 0.055
# A rounded peak stays 1.4 times as long as its two flanks take to cross that depth. A clipped
# one stays at least the first of these, and from the second on noise cannot have made it seem so.
_PILED_UP, _PLAINLY_PILED_UP = 2.5, 4.5
# In ejection times: the shortest stay that proves an exact limit, and one under noise.
_SHORTEST_EXACT, _SHORTEST_NOISY = 0.05, 0.12
# No rounded wave has this share of its steepest slope in the two samples before it comes to rest.
_FULL_SPEED = 0.5
_FEWEST_STAYS, _BEATS_PROBED = 3, 80
# A limit under noise is looked for among this share of the beats, the highest.
_HIGHEST_SHARE = 0.3
# In SDs of the noise: how far a stay may lie from the limit, how much the stays may usually
# differ, and how much they may seem to tilt or bulge.
_AT_LIMIT, _UNSTEADY, _UNEVEN = 2.0, 0.5, 0.1
# Noise crosses its mean this often in a stay, or in this share of its samples if they are few.
# The wiggles of a pulse cross it a few times.
_CROSSINGS, _CROSSING_SHARE = 8, 0.3
# A smooth trough crosses its own mean twice, so it takes more crossings to show noise.
_FEWEST_CROSSINGS = 3
# A mean that is this many standard errors from zero is no chance.
_SIGNIFICANT = 3.0
# A filter rounds a limit's corners, but leaves it flat within this share of the pulse for this many
# ejection times. An artery's peak falls several times as far in that time.
_FLAT_SHARE, _FLAT_LENGTH = 0.01, 0.15
# Clipping holds one end of the beats still, while breathing moves the other. That other end must
# vary this many times as much, and by at least this share of the pulse.
_FREER, _LEAST_MOVEMENT = 5.0, 0.004
# Fewer beats can show that by chance.
_FEWEST_PINNED = 8
# A ventricle's floor can be as still as that, but lies under this.
_HIGHEST_FLOOR_MMHG = 35.0
# Samples that differ by less than this share of the depth are equal, but for rounding.
_ROUNDING = 1e-9
_FEWEST_EXACT_SAMPLES = 3


@dataclass(frozen=True)
class Clipping:
    """The indices of the samples at each end of the range."""

    top: Integers
    bottom: Integers


@dataclass(frozen=True)
class _Stays:
    """Visits to a level, each from where one flank would meet it to where the other would leave.

    `flanks` holds the samples that each of the two takes to cross the depth it was timed at.
    """

    firsts: Integers
    stops: Integers
    flanks: Floats

    def where(self, kept: Integers) -> "_Stays":
        return _Stays(self.firsts[kept], self.stops[kept], self.flanks[:, kept])


@dataclass(frozen=True)
class _Scale:
    """In mmHg: the usual pulse, its steepest rise in a sample, and the converter's step.

    `blur` and `ejection` are in samples.
    """

    pulse: float
    rise: float
    step: float
    blur: int
    ejection: float

    def clear_depth(self, noise: float = 0.0) -> float:
        return max(_CLEAR_SHARE * self.pulse, _CLEAR_STEPS * self.step, _CLEAR_SDS * noise)


def find_clipping(wave: Wave, upstrokes: Integers, repeats: float) -> Clipping:
    """`repeats` is how often each true sample was written."""
    reach = round(wave.ejection)
    rows = cut(wave.samples, upstrokes, reach, reach)
    pulse = float(middle(np.ptp(rows, axis=1)))
    step = least_step(wave.trace.samples)
    # A corner is known no better than to a true sample.
    blur = int(repeats / wave.trace.step) if repeats > 1 else 0
    rise = float(middle(np.diff(rows).max(axis=1)))
    scale = _Scale(pulse, rise, step, blur, wave.ejection)
    ends = []
    for sign in (1, -1):
        found = _at_exact_limit(sign * wave.trace.samples, scale)
        # Under noise, a ventricle's own floor looks like a limit.
        if not len(found) and (sign > 0 or wave.trace.window.signal.site not in VENTRICLES):
            found = _at_noisy_limit(sign * wave.quiet, sign * wave.samples, upstrokes, scale)
        if not len(found) and (sign > 0 or middle(rows.min(axis=1)) > _HIGHEST_FLOOR_MMHG):
            found = _at_rounded_limit(sign * wave.samples, upstrokes, scale)
        ends.append(found)
    return Clipping(*ends)


def _at_exact_limit(values: Floats, scale: _Scale) -> Integers:
    below, depth = values.max() - values, scale.clear_depth()
    firsts, stops = runs(below < _ROUNDING * depth)
    long = stops - firsts >= max(_FEWEST_EXACT_SAMPLES, _SHORTEST_EXACT * scale.ejection)
    if long.any():
        stays, middles = _find_stays(below, depth, scale), ((firsts + stops) // 2)[long]
        stays = stays.where(np.flatnonzero(touches(middles, stays.firsts, stays.stops)))
        # A limit that grazes a dicrotic wave has no second corner, but is met at full speed.
        speeds = below.take(firsts[long] - 2, mode="clip") / 2
        abrupt = speeds > max(_FULL_SPEED * scale.rise, _CLEAR_STEPS * scale.step / 2)
        if abrupt.sum() >= _FEWEST_STAYS or _has_corners(below, stays, depth, scale.step / 2):
            twice = stops - firsts > 1
            return indices_of(firsts[twice], stops[twice])
    return firsts[:0]


def _at_noisy_limit(values: Floats, smooth: Floats, upstrokes: Integers, scale: _Scale) -> Integers:
    """Noise was added after the limit, so the highest samples scatter evenly about it."""
    nothing, half = upstrokes[:0], max(2, round(_SHORTEST_NOISY * scale.ejection / 2))
    if len(upstrokes) <= _FEWEST_STAYS:
        return nothing
    tops, heights = _highest_stretches(values, upstrokes, half)
    tops = tops[heights.argsort()[-max(_FEWEST_STAYS, round(_HIGHEST_SHARE * len(tops))) :]]
    rows = cut(values, tops, half, half)
    level, noise = float(np.median(rows)), float(middle(rows.std(axis=1, ddof=1)))
    if noise <= scale.step / 2:
        return nothing

    depth = scale.clear_depth(float(middle(cut(smooth, tops, half, half).std(axis=1, ddof=1))))
    stays = _find_stays(level - smooth, depth, scale)
    levels = _means(values, stays.firsts, stays.stops)
    near = np.abs(levels - level) <= _AT_LIMIT * noise
    long = np.flatnonzero(near & (stays.stops - stays.firsts > 2 * half))
    # Among many beats, a few reach the same height by chance.
    if len(long) < np.clip(len(upstrokes) // 2, _FEWEST_STAYS, 2 * _FEWEST_STAYS):
        return nothing
    level, proofs = float(middle(levels[long])), stays.where(long)
    steady = middle(np.abs(levels[long] - level)) <= _UNSTEADY * noise
    even = steady and _are_noise(values - level, proofs) and _are_flat(values, proofs, noise)
    if even and _has_corners(level - values, proofs, depth, noise):
        return indices_of(stays.firsts[near], stays.stops[near])
    return nothing


def _at_rounded_limit(values: Floats, upstrokes: Integers, scale: _Scale) -> Integers:
    """A filter or hum came after the limit. Most beats are pinned to it while the rest moves."""
    nothing, half = upstrokes[:0], max(2, round(_FLAT_LENGTH * scale.ejection / 2))
    if len(upstrokes) <= _FEWEST_PINNED:
        return nothing
    tops, heights = _highest_stretches(values, upstrokes, half)
    level = float(middle(heights))
    pinned = np.abs(heights - level) <= _FLAT_SHARE * scale.pulse
    if 2 * pinned.sum() <= len(pinned):
        return nothing
    flat = np.ptp(cut(values, tops[pinned], half, half).mean(axis=0)) < _FLAT_SHARE * scale.pulse
    # A converter's steps can make the heights equal.
    spread = max(_spread(heights), scale.step / 4)
    least = max(_FREER * spread, _LEAST_MOVEMENT * scale.pulse)
    if not flat or _spread(_highest_stretches(-values, upstrokes, half)[1]) < least:
        return nothing
    stays = _find_stays(level - values, scale.clear_depth(), scale)
    return indices_of(stays.firsts, stays.stops)


def _spread(values: Floats) -> float:
    return float(middle(np.abs(values - middle(values))))


def _highest_stretches(values: Floats, upstrokes: Integers, half: int) -> tuple[Integers, Floats]:
    """In each beat, the middle and the mean of the `2 * half + 1` samples with the highest mean."""
    # A few dozen beats show a limit as well as all would.
    beats = list(pairwise(upstrokes.tolist()))[:: 1 + len(upstrokes) // _BEATS_PROBED]
    lowest, box = values.min(), np.ones(2 * half + 1)
    sums = [np.convolve(values[first:stop] - lowest, box)[half:-half] for first, stop in beats]
    tops = np.array([beat[0] + each.argmax() for beat, each in zip(beats, sums, strict=True)])
    return tops, lowest + np.array([each.max() for each in sums]) / len(box)


def _find_stays(below: Floats, depth: float, scale: _Scale) -> _Stays:
    """`below` is how far each sample lies below a level."""
    firsts, stops = runs(below < depth)
    inner = (firsts > 0) & (stops < len(below))
    firsts, stops, reach = firsts[inner], stops[inner], round(scale.ejection / 2) + 1
    sides = cut(below, firsts, reach, 0)[:, ::-1], cut(below, stops - 1, 0, reach)
    near, far = (np.array([_crossing(rows, n * depth) for rows in sides]) for n in (1, 2))
    # A straight flank would take as long again to meet the level.
    inward = np.maximum(np.ceil(far - 2 * near).astype(int) + scale.blur, 0)
    stays = _Stays(firsts + inward[0], stops - inward[1], far - near)
    return stays.where(np.flatnonzero(stays.stops - stays.firsts > 1))


def _crossing(rows: Floats, depth: float) -> Floats:
    """Where each row first passes a depth, to a fraction of a sample. Its end if it never does."""
    past = rows >= depth
    index, each = np.maximum(past.argmax(axis=1), 1), np.arange(len(rows))
    before, after = rows[each, index - 1], rows[each, index]
    share = np.divide(depth - before, after - before, out=0 * before, where=past[each, index])
    return np.asarray(np.where(past.any(axis=1), index - 1 + share, rows.shape[1]))


def _has_corners(below: Floats, stays: _Stays, depth: float, noise: float) -> bool:
    """Whether the trace piles up in the stays, and does not ease into them."""
    firsts, stops = stays.firsts, stays.stops
    if not len(firsts):
        return False
    piled = np.percentile((stops - firsts) / (stays.flanks.sum(axis=0) + 1e-9), 75)
    widths = np.ceil(stays.flanks).astype(int).clip(1, (stops - firsts) // 2)
    edges = np.array([firsts, stops - widths[1]])
    lacking = float(middle(_means(below, edges, edges + widths)).mean())
    if piled < _PLAINLY_PILED_UP or len(firsts) < _FEWEST_STAYS:
        # Two standard errors are allowed in favour of a rounded wave, so that noise is not called
        # clipping.
        lacking += 2 * noise / np.sqrt(widths.sum())
    return bool(piled > _PILED_UP and lacking < _ROUNDED * depth)


def _are_noise(deviations: Floats, stays: _Stays) -> bool:
    crossings = np.flatnonzero(np.diff(deviations > 0))
    counts = crossings.searchsorted(stays.stops - 1) - crossings.searchsorted(stays.firsts)
    least = min(_CROSSINGS, _CROSSING_SHARE * float(middle(stays.stops - stays.firsts)))
    return bool(middle(counts) >= max(least, _FEWEST_CROSSINGS))


def _are_flat(values: Floats, stays: _Stays, noise: float) -> bool:
    """Whether the stays neither tilt nor bulge, as far as their noise lets one tell."""
    shares = np.linspace(0.1, 0.9, 4)[:, None]
    edges = np.round(stays.firsts + shares * (stays.stops - stays.firsts)).astype(int)
    thirds = _means(values, edges[:-1], edges[1:])
    shape = thirds - thirds.mean(axis=0)
    chance = _SIGNIFICANT * shape.std(axis=1).max() / np.sqrt(shape.shape[1])
    return bool(np.abs(shape.mean(axis=1)).max() <= _UNEVEN * noise + chance)


def _means(values: Floats, firsts: Integers, stops: Integers) -> Floats:
    """The mean of each span. None is empty, and none ends with the values."""
    sums = np.add.reduceat(values, np.stack([firsts, stops], axis=-1).ravel())[::2]
    return np.asarray(sums.reshape(firsts.shape) / (stops - firsts))
