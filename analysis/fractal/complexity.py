"""How unpredictable a curve is. Each takes one curve, or an array with a curve in each row."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hemobench.analysis.fractal.dimensions import normalised
from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.core.errors import InputError

# Many short curves are quickest together, by comparing all pairs of samples.
_MANY_CURVES, _SHORT_SAMPLES = 16, 512
# A batch of such curves fits the processor's cache.
_BATCH_SAMPLES = 1 << 15
_WORD_BITS = 64
_PLACES_AT_ONCE = 1024


def lempel_ziv(curves: ArrayLike) -> Floats:
    """Lempel and Ziv's (1976) count of phrases in "above the median or not", over n / log2(n).

    Long random sequences come near 1, and short ones lie above it.

    Args:
        curves: One curve in any unit, or several with time along the last axis.

    Returns:
        One value for each curve. It is NaN if the curve is flat or misses a sample.

    Example:
        import hemobench as hb
        print(hb.lempel_ziv([0, 1, 2, 3] * 50))
    """
    x = normalised(curves, fewest=2)
    rows = x.reshape(-1, x.shape[-1])
    median = np.median(rows, axis=1, keepdims=True)
    # Where half the samples or more tie at the top, nothing is above the median.
    bits = np.where(median == rows.max(axis=1, keepdims=True), rows >= median, rows > median)
    if _are_many_and_short(rows):
        phrases = _phrases_together(bits).astype(float)
    else:
        phrases = np.array([_phrases_alone(row) for row in bits], float)
    phrases[np.isnan(median[:, 0])] = np.nan
    return np.reshape(phrases * math.log2(x.shape[-1]) / x.shape[-1], x.shape[:-1])


def approximate_entropy(
    curves: ArrayLike, order: int = 2, tolerance_sd: float = 0.2, *, templates: int | None = None
) -> Floats:
    """Pincus's (1991) approximate entropy, in nats.

    The cost grows with the square of the length.

    Args:
        curves: One curve in any unit, or several with time along the last axis.
        order: How many samples a template holds.
        tolerance_sd: How far two templates may differ and still match, in standard deviations.
        templates: A longer curve's mean is taken over only this many templates, drawn with a fixed
            seed, each still matched against all. Default: every template.

    Returns:
        One value for each curve. It is NaN if the curve is flat or misses a sample.

    Example:
        import hemobench as hb
        print(hb.approximate_entropy([0, 1, 2, 1] * 50))
    """
    if order < 1 or not 0 < tolerance_sd < math.inf:
        raise InputError("Approximate entropy needs an order of 1 or more and a tolerance above 0.")
    x = normalised(curves, fewest=order + 2)
    rows = x.reshape(-1, x.shape[-1])
    entropies, known = np.full(len(rows), np.nan), np.flatnonzero(np.isfinite(rows[:, 0]))
    if _are_many_and_short(rows) and (templates is None or templates >= x.shape[-1]):
        size = _BATCH_SAMPLES // x.shape[-1]
        for batch in np.split(known, range(size, len(known), size)):
            entropies[batch] = _entropies_together(rows[batch], order, tolerance_sd)
    else:
        entropies[known] = [_entropy_alone(rows[k], order, tolerance_sd, templates) for k in known]
    return entropies.reshape(x.shape[:-1])


def _are_many_and_short(rows: Floats) -> bool:
    return len(rows) >= _MANY_CURVES and rows.shape[1] <= _SHORT_SAMPLES


def _phrases_together(bits: Booleans) -> Integers:
    """A phrase ends at the first symbol that makes it differ from all that began earlier."""
    symbols, (count, length) = np.ascontiguousarray(bits.T), bits.shape
    # For each place, from the last: how far it repeats what lies each distance before it.
    repeats = np.zeros((length, count), np.int16)
    phrases = np.zeros((length + 2, count), np.int16)
    each = np.arange(count)
    for place in reversed(range(length)):
        runs = repeats[length - place :]
        runs += 1
        runs *= symbols[:place] == symbols[place]
        phrases[place] = 1 + phrases[place + 1 + runs.max(axis=0, initial=0), each]
    return np.asarray(phrases[0])


def _phrases_alone(bits: Booleans) -> int:
    """The same count. The word of bits at each place is compared with all earlier ones at once."""
    words, width = np.append(bits, np.zeros(_WORD_BITS, bool)).astype(np.uint64), 1
    while width < _WORD_BITS:
        words = words[:-width] << np.uint64(width) | words[width:]
        width *= 2
    count = start = 1
    while start < len(bits):
        differences, copied = words[:start] ^ words[start], 0
        least = differences.item(differences.argmin())
        copies = np.arange(0 if least else start)
        while not least and start + (copied := copied + _WORD_BITS) < len(bits):
            copies = copies[differences == 0]
            differences = words[copies + copied] ^ words[start + copied]
            least = differences.item(differences.argmin())
        count, start = count + 1, start + copied + _WORD_BITS - least.bit_length() + 1
    return count


def _entropies_together(rows: Floats, order: int, tolerance: float) -> Floats:
    x, length = np.ascontiguousarray(rows.T), rows.shape[1]
    lowest, highest = x - tolerance, x + tolerance
    # Every template matches itself. Each other pair is compared once, and counts for both.
    counts = [np.ones((length - span + 1, len(rows)), np.uint16) for span in (order, order + 1)]
    for lag in range(1, length - order + 1):
        matches = close = (x[lag:] <= highest[:-lag]) & (x[lag:] >= lowest[:-lag])
        for shift in range(1, order):
            matches = matches[:-1] & close[shift:]
        for total, found in zip(counts, (matches, matches[:-1] & close[order:]), strict=True):
            ones = found.astype(np.uint16)
            total[:-lag] += ones
            total[lag:] += ones
    shorter, longer = (np.log(total / len(total)).mean(axis=0) for total in counts)
    return np.asarray(shorter - longer)


def _entropy_alone(x: Floats, order: int, tolerance: float, templates: int | None) -> float:
    firsts = np.arange(len(x) - order + 1)
    if templates is not None and templates < len(x) - order:
        firsts = np.random.default_rng(0).choice(len(x) - order, templates, replace=False)
    counts, longer_counts = _count_matches(x, firsts, order, tolerance)
    longer_shares = longer_counts[firsts < len(x) - order] / (len(x) - order)
    return float(np.log(counts / (len(x) - order + 1)).mean() - np.log(longer_shares).mean())


def _count_matches(x: Floats, firsts: Integers, order: int, tolerance: float) -> Integers:
    """How often the templates at `firsts` recur, at a length of `order` and at one more.

    The samples near a value are a run of the sorted ones, so as a set of bits they are the
    difference of two running unions. That compares 64 places at once.
    """
    x = np.append(x, np.full(order, np.inf))
    ranked = np.argsort(x)
    lows, highs = np.empty((2, len(x)), np.intp)
    lows[ranked] = np.searchsorted(x[ranked], x[ranked] - tolerance, "left")
    highs[ranked] = np.searchsorted(x[ranked], x[ranked] + tolerance, "right")
    counts, places = np.zeros((2, len(firsts)), np.intp), len(x) - order
    for start in range(0, places, _PLACES_AT_ONCE):
        size = min(_PLACES_AT_ONCE, places - start)
        matches = np.full((len(firsts), -(-size // 64)), ~np.uint64(0))
        for shift in range(order + 1):
            place = ranked - start - shift
            is_inside = (place >= 0) & (place < size)
            place, rows = place[is_inside], np.append(0, np.cumsum(is_inside))
            unions = np.zeros((size + 1, matches.shape[1]), np.uint64)
            unions[np.arange(size) + 1, place // 64] = np.uint64(1) << (place % 64).astype("u8")
            np.bitwise_or.accumulate(unions, out=unions)
            near = unions.take(rows[highs[firsts + shift]], axis=0)
            near ^= unions.take(rows[lows[firsts + shift]], axis=0)
            matches &= near
            if shift >= order - 1:
                ones = np.bitwise_count(matches).astype(np.uint16)
                counts[shift - order + 1] += np.einsum("ij->i", ones)
    return counts
