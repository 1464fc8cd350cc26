"""The values of each beat and their medians, less what clipping hides."""

import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from hemobench.analysis.beats.shapes import cut, values_at
from hemobench.analysis.beats.traces import ends_of, touches
from hemobench.analysis.pressure.clipping import Clipping
from hemobench.analysis.pressure.cycles import Cycles
from hemobench.analysis.pressure.results import PressureBeat, PressureSummary
from hemobench.analysis.pressure.wave import Wave
from hemobench.analysis.result import median_of_most
from hemobench.core.arrays import Floats, Integers

# A slope that is still this share of the steepest at a limit may have grown beyond it.
_STILL_STEEP = 0.85
# The mean is kept if clipping has moved it by less than this share of the pulse.
_MEAN_TOLERANCE = 0.03
_OF_NOTCH = "notch_mmhg", "ejection_time_s"
# Which way a hidden value lies from the others. A hidden mean lies towards the clipped end.
_HIDDEN_TOWARDS = {
    "systolic_mmhg": math.inf,
    "diastolic_mmhg": -math.inf,
    "end_diastolic_mmhg": -math.inf,
    "pulse_mmhg": math.inf,
    "dp_dt_max_mmhg_s": math.inf,
    "dp_dt_min_mmhg_s": -math.inf,
}


def measured_beats(
    wave: Wave, cycles: Cycles, clipping: Clipping, notches: Floats
) -> list[PressureBeat]:
    """Every cycle as an accepted beat. `notches` has NaN for one without a dicrotic notch."""
    starts, ends = cycles.starts, cycles.ends
    top = touches(clipping.top, starts, ends)
    # A beat's diastolic pressure is the lowest since the previous beat's peak.
    since = np.where(np.roll(ends, 1) == starts, np.roll(cycles.peaks, 1), starts - wave.ejection)
    trough = touches(clipping.bottom, since, cycles.peaks)
    bottom = trough | touches(clipping.bottom, starts, ends)
    near = wave.ejection / 10
    at_top = _at_limit(wave, cycles, clipping.top, 1)
    rise, fall, lost = np.maximum(at_top, _at_limit(wave, cycles, clipping.bottom, -1))
    steep_rise = (top | bottom) & (rise > _STILL_STEEP * cycles.steepest_rise)
    steep_fall = (top | bottom) & (fall > -_STILL_STEEP * cycles.steepest_fall)
    # A limit that cuts the upstroke so low can hide the whole fall to the dicrotic notch.
    steep_fall |= top & (at_top[0] > _STILL_STEEP * cycles.steepest_rise)
    starts_s, ends_s = wave.trace.time_of(starts), wave.trace.time_of(ends)
    no_notch = np.isnan(notches)
    notches = np.where(no_notch, starts, notches)
    for limit in (clipping.top, clipping.bottom):
        no_notch |= touches(limit, notches - near, notches + near)
    notches_s = wave.trace.time_of(notches)
    columns = {
        "start_s": starts_s,
        "end_s": ends_s,
        "peak_s": wave.trace.time_of(cycles.peaks),
        "heart_rate_bpm": 60 / (ends_s - starts_s),
        "systolic_mmhg": cycles.systolic,
        "diastolic_mmhg": cycles.diastolic,
        "end_diastolic_mmhg": cycles.end_diastolic,
        "mean_mmhg": cycles.mean,
        "pulse_mmhg": cycles.pulse,
        "dp_dt_max_mmhg_s": cycles.steepest_rise * wave.rate_hz,
        "dp_dt_min_mmhg_s": cycles.steepest_fall * wave.rate_hz,
        "clipped": np.array([None, "top", "bottom", "both"])[top + 2 * bottom],
        "notch_s": notches_s,
        "notch_mmhg": values_at(wave.samples, notches),
        "ejection_time_s": notches_s - starts_s,
    }
    hidden = {
        "peak_s": top,
        "systolic_mmhg": top,
        "diastolic_mmhg": trough,
        "end_diastolic_mmhg": touches(clipping.bottom, starts - near, starts + near),
        "mean_mmhg": lost / (ends - starts) > _MEAN_TOLERANCE * cycles.pulse,
        "pulse_mmhg": top | trough,
        "dp_dt_max_mmhg_s": steep_rise,
        "dp_dt_min_mmhg_s": steep_fall,
        **dict.fromkeys(("notch_s", *_OF_NOTCH), no_notch),
    }
    for name, unknown in hidden.items():
        if unknown.any():
            columns[name] = np.where(unknown, np.array(None), columns[name])
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [PressureBeat(**dict(zip(columns, row, strict=True))) for row in rows]


def summarise(accepted: Sequence[PressureBeat]) -> PressureSummary:
    names = [item.name for item in fields(PressureSummary) if item.name != "accepted_beats"]
    medians = {name: _median(accepted, name) for name in names}
    return PressureSummary(**medians, accepted_beats=len(accepted))


def _median(beats: Sequence[PressureBeat], name: str) -> float | None:
    """The median, with values that clipping hides counted as extreme ones.

    Leaving them out would leave only the smaller beats.
    """
    values = [getattr(beat, name) for beat in beats]
    if name in _OF_NOTCH:
        return median_of_most(values)
    if 2 * values.count(None) >= len(values):
        return None
    for index, beat in enumerate(beats):
        if values[index] is None:
            towards = -math.inf if beat.clipped == "bottom" else math.inf
            values[index] = _HIDDEN_TOWARDS.get(name, towards)
    return float(np.median(values))


def _at_limit(wave: Wave, cycles: Cycles, clipped: Integers, sign: int) -> Floats:
    """For each cycle: the steepest rise and fall at one limit, and the area that is lost there."""
    found = np.zeros((3, len(cycles.starts)))
    if not len(clipped):
        return found
    firsts, lasts = ends_of(clipped)
    reach = max(2, round(wave.ejection / 25))
    entering = cut(sign * wave.slope, firsts, reach, 0).max(axis=1)
    leaving = cut(-sign * wave.slope, lasts, 0, reach).max(axis=1)
    # The area of the triangle that the two slopes would close. A rounded wave has less.
    slope = np.maximum(entering * leaving, 0) / np.maximum(entering + leaving, 1e-300)
    area = slope * (lasts - firsts) ** 2 / 2
    # The trace rises into the top and out of the bottom.
    rising, falling = ((firsts, entering), (lasts, leaving))[::sign]

    def gather(combine: np.ufunc, row: Floats, places: Integers, values: Floats) -> None:
        owners = np.searchsorted(cycles.starts - reach, places, "right") - 1
        inside = (owners >= 0) & (places < cycles.ends[owners])
        combine.at(row, owners[inside], values[inside])

    gather(np.maximum, found[0], *rising)
    gather(np.maximum, found[1], *falling)
    gather(np.add, found[2], firsts, area)
    return found
