"""The ejection before each filling: from the outflow, or else from the aortic valve's clicks."""

from dataclasses import dataclass

import numpy as np

from hemobench.analysis.doppler.pulses import find_pulses
from hemobench.analysis.doppler.settings import LandmarkMethod
from hemobench.analysis.doppler.valves import find_clicks
from hemobench.analysis.mitral.cycles import Cycles
from hemobench.analysis.mitral.waves import Waves
from hemobench.core.arrays import Floats
from hemobench.core.species import Species

# Lengths are shares of the expected ejection.
_LIKELY_LENGTH = (0.5, 1.5)
_LONGEST_RELAXATION = 0.85
# A leak through the mitral valve lasts from its closing to its opening. An ejection leaves more.
_BRIEFEST_RELAXATION = 0.06
_LEAST_TEI = 0.18
# Each isovolumic time is near this. The search stops short of the mitral valve's own clicks.
_USUAL_ISOVOLUMIC, _TOWARD_INFLOW, _TOWARD_EJECTION = 0.25, 0.15, 0.3


@dataclass(frozen=True, eq=False)
class Ejections:
    """Fractional frames, or NaN. `closing` is the end of the inflow before each."""

    closing: Floats
    onset: Floats
    end: Floats
    source: str = ""
    is_leak: bool = False


def find_ejections(
    cycles: Cycles, waves: Waves, closing: Floats, species: Species, method: LandmarkMethod
) -> Ejections:
    unknown = np.full(len(closing), np.nan)
    if cycles.outflow is not None:
        onset, end = _of_outflow(cycles, species, method)
        found = _checked(onset, end, closing, waves, cycles, "outflow")
        if found.source or found.is_leak:
            return found
    if (strength_db := cycles.inflow.clicks_db) is None:
        return Ejections(closing, unknown, unknown)
    ejection, reach = cycles.ejection, (_TOWARD_INFLOW, _TOWARD_EJECTION)
    usual = _USUAL_ISOVOLUMIC * ejection
    onset = find_clicks(strength_db, closing + usual, closing, reach, ejection)
    end = find_clicks(strength_db, waves.onset - usual, waves.onset, reach[::-1], ejection)
    return _checked(onset, end, closing, waves, cycles, "clicks")


def _of_outflow(cycles: Cycles, species: Species, method: LandmarkMethod) -> Floats:
    """The onsets and the ends."""
    systoles = cycles.systoles[:-1]
    pulses = find_pulses(cycles.outflow, species, method) if cycles.outflow else None
    if pulses is None:
        return np.full((2, len(systoles)), np.nan)
    nearest = np.abs(pulses.centres - systoles[:, None]).argmin(axis=1)
    onset, end = pulses.marks.onset[nearest], pulses.marks.end[nearest]
    is_sound = (pulses.reasons[nearest] == "") & (onset < systoles) & (systoles < end)
    return np.where(is_sound, [onset, end], np.nan)


def _checked(
    onset: Floats, end: Floats, closing: Floats, waves: Waves, cycles: Cycles, source: str
) -> Ejections:
    length = (end - onset) / cycles.ejection
    relaxation = (waves.onset - end) / cycles.ejection
    fills_systole = relaxation < _BRIEFEST_RELAXATION
    fills_systole |= waves.onset - closing < (1 + _LEAST_TEI) * (end - onset)
    is_leak = source == "outflow" and fills_systole.sum() > np.isfinite(end).sum() / 2
    is_wrong = is_leak | (relaxation <= 0) | (length < _LIKELY_LENGTH[0])
    is_wrong |= (length > _LIKELY_LENGTH[1]) | (relaxation > _LONGEST_RELAXATION)
    onset, end = np.where(is_wrong, np.nan, [np.where(onset <= closing, np.nan, onset), end])
    return Ejections(closing, onset, end, source * bool(np.isfinite(end).any()), bool(is_leak))
