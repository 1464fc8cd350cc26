"""Resistance: the mean pressure, less that downstream, over the mean flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hemobench.analysis.edits import is_heartbeat
from hemobench.analysis.flow.means import mean_over
from hemobench.analysis.flow.results import FlowBeat
from hemobench.analysis.pressure.results import PressureResult
from hemobench.core.arrays import Floats
from hemobench.core.signal import Signal
from hemobench.core.sites import PULMONARY, SYSTEMIC

# A mean flow below this share of its own swing is within a probe's error of zero.
_LEAST_FLOW = 0.02


@dataclass(frozen=True)
class Load:
    """The pressure that drives a flow, in mmHg, with its beats."""

    pressure: Signal
    result: PressureResult
    downstream_mmhg: float

    def resistance(self, mmhg: float, ml_min: float, swing_ml_min: float) -> float | None:
        if ml_min <= _LEAST_FLOW * swing_ml_min or mmhg <= self.downstream_mmhg:
            return None
        return (mmhg - self.downstream_mmhg) / (ml_min / 1000)


@dataclass(frozen=True)
class Resistance:
    pressure_mmhg: float | None = None
    mmhg_min_l: float | None = None
    notes: tuple[str, ...] = ()


def with_resistance(
    beats: Sequence[FlowBeat],
    load: Load,
    mean_ml_min: float,
    swing_ml_min: float,
    spans_s: Sequence[tuple[float, float]],
) -> tuple[list[FlowBeat], Resistance]:
    """Over the beats that both signals have, so that a flush spoils nothing.

    Where the flow has few beats or the pressure has none, the two means over `spans_s` are used.
    """
    pressures_mmhg, beats = _pressures_during(beats, load.result), list(beats)
    paired = np.flatnonzero(np.isfinite(pressures_mmhg)).tolist()
    flows = [beats[index].mean_ml_min or 0.0 for index in paired]
    lengths_s = [beats[index].end_s - beats[index].start_s for index in paired]
    for index, ml_min in zip(paired, flows, strict=True):
        resistance = load.resistance(float(pressures_mmhg[index]), ml_min, swing_ml_min)
        beats[index] = replace(beats[index], resistance_mmhg_min_l=resistance)

    name, notes = load.pressure.name, list[str]()
    mmhg: float | None
    if paired:
        mmhg = float(np.average(pressures_mmhg[paired], weights=lengths_s))
        mean_ml_min = float(np.average(flows, weights=lengths_s))
        if sum(lengths_s) < sum(end_s - start_s for start_s, end_s in spans_s) / 3:
            notes.append(f"The resistance rests on the {len(paired)} beat(s) that '{name}' shares.")
    elif any(map(is_heartbeat, load.result.beats)):
        mmhg = load.result.summary.mean_mmhg
    elif load.pressure.site in (SYSTEMIC, PULMONARY) and any(b.peak_ml_min for b in beats):
        cause = f"'{name}' has no pulse although the flow has, so there is no resistance."
        return beats, Resistance(notes=(f"{cause} Check its line and its stopcock.",))
    else:
        mmhg = mean_over(load.pressure, spans_s)
        notes.append(f"'{name}' has no clear beats, so a flush would count in its mean.")
    if mmhg is None:
        return beats, Resistance(notes=(f"'{name}' has no mean, so there is no resistance.",))
    resistance = load.resistance(mmhg, mean_ml_min, swing_ml_min)
    if resistance is None:
        cause = "The mean flow is not above zero"
        if mmhg <= load.downstream_mmhg:
            cause = f"The mean of '{name}' is not above {load.downstream_mmhg:g} mmHg"
        notes.append(f"{cause}, so there is no resistance.")
    return beats, Resistance(mmhg, resistance, tuple(notes))


def _pressures_during(beats: Sequence[FlowBeat], pressure: PressureResult) -> Floats:
    """The mean of the pressure's beat in the middle of each accepted beat, or else NaN."""
    known = [(b.start_s, b.end_s, b.mean_mmhg) for b in pressure.accepted_beats]
    starts_s, ends_s, means_mmhg = np.array([(-np.inf, -np.inf, None), *known], float).T
    middles_s = np.array([(b.start_s + b.end_s) / 2 if b.accepted else np.inf for b in beats])
    during = np.searchsorted(starts_s, middles_s) - 1
    return np.where(middles_s < ends_s[during], means_mmhg[during], np.nan)
