"""The moment of end diastole, by each rule that is in use."""

import numpy as np

from hemobench.analysis.beats.filters import filtered, gaussian
from hemobench.analysis.beats.spans import highest_in
from hemobench.analysis.ventricle.phases import TIMING_SMOOTHING, Phases
from hemobench.analysis.ventricle.rules import EdpRule
from hemobench.core.arrays import Floats

# In ejection times: how long before dP/dt max the R wave of the same beat can lie.
_LONGEST_LEAD = 0.8


def end_diastoles(phases: Phases, rule: EdpRule, r_waves_s: Floats) -> Floats:
    """A fractional index for each beat. NaN for one without its R wave."""
    wave = phases.wave
    if rule == "curvature":
        curvature = filtered(wave.quiet, gaussian(wave.ejection * TIMING_SMOOTHING, order=2))
        return highest_in(curvature, phases.starts, phases.rises)
    if rule == "r-wave":
        rises_s = wave.trace.time_of(phases.rises)
        latest_s = np.append(-np.inf, r_waves_s)[np.searchsorted(r_waves_s, rises_s)]
        places = phases.rises - (rises_s - latest_s) * wave.rate_hz
        is_own = places >= np.maximum(phases.rises - _LONGEST_LEAD * wave.ejection, 0)
        return np.where(is_own, places, np.nan)
    return phases.starts
