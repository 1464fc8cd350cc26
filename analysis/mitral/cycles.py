"""Which way the inflow runs, and when each systole is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from hemobench.analysis.beats.traces import runs
from hemobench.analysis.doppler.envelope import Envelope
from hemobench.analysis.doppler.peaks import cycle_frames
from hemobench.analysis.doppler.pulses import shortening
from hemobench.analysis.doppler.rows import integral_between
from hemobench.core.arrays import Floats
from hemobench.core.species import Species

# Lengths are shares of the expected ejection, and heights are shares of a direction's top.
_TOP_QUANTILE = 0.95
# A click sounds in both directions too, but for less than half of this.
_LASTING = 0.15
_SMOOTHING = 0.04
# Slower flow against the other direction is the wall, or an eddy.
_LEAST_OTHER_WAY = 0.25
# But an inflow of 0.7 m/s can lie beside a leak of 5.
_LEAST_BESIDE_A_JET = 0.12
_FLOWING = 0.2
# From the start of the QRS, or from the closing of the mitral valve, to the middle of systole.
TO_MID_SYSTOLE = 0.65
_CLEAR_SYSTOLE = 0.15
_SAME_CYCLE = 0.62
# Inflow rests for the ejection and both isovolumic times, so for well over one ejection.
_SHORTEST_REST = 1.0
# A long rest starts with diastasis, so its systole is placed back from its end.
_BEFORE_OPENING = 0.85
# An A wave is briefer than the E waves on both sides of it, in nearly half of all waves.
_BRIEFER, _ALTERNATING = 0.85, 0.6
# A cycle that the signal cuts still counts if only this much of its systole is missing.
_MOST_CUT = 0.5
_EJECTING = (0.25, 1.05)


@dataclass(frozen=True, eq=False)
class Cycles:
    """`systoles` are the frames of their middles, and `ejection` is the expected one's length.

    `outflow` is None if the beam hears none. `is_guessed` says that nothing but the lengths of the
    pauses in the inflow told systole from the rest between E and A.
    """

    inflow: Envelope
    outflow: Envelope | None
    systoles: Floats
    ejection: float
    is_guessed: bool = False


def one_sided(envelope: Envelope, species: Species) -> Envelope:
    """Without what is only an image of the other direction's flow, or the wall's noise."""
    size = int(_LASTING * species.ejection_time_s / envelope.step_s) | 1
    is_image = ndimage.median_filter(envelope.undirected, size, mode="nearest")
    # Multiplying keeps a missing frame missing.
    return replace(envelope, maximum=np.maximum(envelope.maximum, 0) * ~is_image)


def top_of(envelope: Envelope) -> float:
    return float(np.quantile(envelope.filled, _TOP_QUANTILE))


def is_heard(envelope: Envelope, other: Envelope, *, is_expected: bool = False) -> bool:
    least = _LEAST_BESIDE_A_JET if is_expected else _LEAST_OTHER_WAY
    return top_of(envelope) > max(least * top_of(other), 2 * envelope.resolution)


def find_cycles(inflow: Envelope, other: Envelope, species: Species, qrs: Floats | None) -> Cycles:
    """`other` is the opposite direction, and `qrs` has the frame of each QRS onset."""
    outflow = other if other is not inflow and is_heard(other, inflow) else None
    usual = species.ejection_time_s / inflow.step_s
    flow = inflow.filled / top_of(inflow)
    if qrs is not None:
        cycle = float(np.median(np.diff(qrs)))
    else:
        flow = flow - (0 if outflow is None else outflow.filled / top_of(outflow))
        flow = ndimage.gaussian_filter1d(flow, _SMOOTHING * usual)
        cycle = cycle_frames(flow, inflow.step_s, species)
    ejection, is_guessed = usual * shortening(cycle * inflow.step_s, species), False
    if qrs is not None:
        systoles = qrs + TO_MID_SYSTOLE * ejection
        if outflow is None:
            inflow, outflow = _split(inflow, qrs, ejection)
    elif outflow is not None:
        ejecting = ndimage.uniform_filter1d(-flow, round(ejection), mode="constant")
        apart = max(_SAME_CYCLE * cycle, species.refractory_s / inflow.step_s)
        systoles = signal.find_peaks(ejecting, _CLEAR_SYSTOLE, distance=apart)[0].astype(float)
    else:
        systoles, is_guessed = _rests(flow, ejection)
    return Cycles(
        inflow, outflow, _to_the_ends(systoles, len(flow), ejection), ejection, is_guessed
    )


def _rests(flow: Floats, ejection: float) -> tuple[Floats, bool]:
    """Systoles from the inflow alone, and whether it also rests between E and A."""
    firsts, stops = runs(flow < _FLOWING)
    is_long = stops - firsts > _SHORTEST_REST * ejection
    firsts, stops = firsts[is_long], stops[is_long]
    widths = firsts[1:] - stops[:-1]
    is_atrial = np.zeros(len(stops), bool)
    is_atrial[1:-2] = widths[1:-1] < _BRIEFER * np.minimum(widths[:-2], widths[2:])
    is_slow = len(widths) > 2 and is_atrial.sum() > _ALTERNATING * (len(widths) - 2) / 2
    if is_slow:
        # The outer waves have one neighbour each.
        is_atrial[0], is_atrial[-2] = not is_atrial[1], not is_atrial[-3]
        is_atrial[-1] = not is_atrial[-2]
        firsts, stops = firsts[~is_atrial], stops[~is_atrial]
    return np.maximum((firsts + stops) / 2, stops - _BEFORE_OPENING * ejection), bool(is_slow)


def _split(both: Envelope, qrs: Floats, ejection: float) -> tuple[Envelope, Envelope | None]:
    """Sound without direction, or a rectified trace, has the outflow on the inflow's side."""
    flow, frames = ndimage.gaussian_filter1d(both.filled, 1), np.arange(len(both.filled))
    firsts, stops = runs(flow > _FLOWING * top_of(both))
    middles = (firsts + stops) / 2
    since = (middles - qrs[np.maximum(np.searchsorted(qrs, middles) - 1, 0)]) / ejection
    ejects = (since > _EJECTING[0]) & (since < _EJECTING[1]) & (stops - firsts > ejection / 2)
    if ejects.sum() < len(qrs) / 2 or ejects.all():
        return both, None
    is_out = ejects[np.searchsorted((stops[:-1] + firsts[1:]) / 2, frames)]
    return (
        replace(both, maximum=both.maximum * ~is_out),
        replace(both, maximum=both.maximum * is_out),
    )


def _to_the_ends(systoles: Floats, count: int, ejection: float) -> Floats:
    """With the systoles that the ends of the signal cut, as a picture's edges nearly always do."""
    if len(systoles) > 1:
        cycle = np.median(np.diff(systoles))
        systoles = np.concatenate([[systoles[0] - cycle], systoles, [systoles[-1] + cycle]])
    reach = _MOST_CUT * ejection
    return systoles[(systoles > -reach) & (systoles < count + reach)]


def diastolic_excess(envelope: Envelope, qrs: Floats, species: Species) -> float:
    """How much faster the flow is between systoles than in them. An inflow has the most."""
    cycle_s = float(np.median(np.diff(qrs))) * envelope.step_s
    ejection = species.ejection_time_s * shortening(cycle_s, species) / envelope.step_s
    first, last = (qrs + share * ejection for share in _EJECTING)
    systolic = integral_between(envelope.filled, first, last) / (last - first)
    return float(envelope.filled.mean() - systolic.mean())
