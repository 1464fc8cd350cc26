"""The landmarks of all the beats in one strip."""

import numpy as np

from hemobench.analysis.beats.premature import premature
from hemobench.analysis.ecg_intervals import rodent
from hemobench.analysis.ecg_intervals.averaging import kindred
from hemobench.analysis.ecg_intervals.ectopy import ventricular_beats
from hemobench.analysis.ecg_intervals.odds import Model
from hemobench.analysis.ecg_intervals.p_wave import p_waves
from hemobench.analysis.ecg_intervals.qrs import complex_rows, qrs_ends
from hemobench.analysis.ecg_intervals.strip import Strip
from hemobench.analysis.ecg_intervals.t_wave import t_ends, tails
from hemobench.core.arrays import Booleans, Floats

LANDMARKS = ("p_onset_s", "p_end_s", "qrs_end_s", "j_peak_s", "t_end_s")


def ectopic_beats(strip: Strip, model: Model) -> Booleans:
    """Three rows: the beats that look premature, and of those the ventricular and the doubtful."""
    ventricular, noisy = ventricular_beats(strip, model)
    ectopic = premature(strip.intervals) | ventricular
    return np.array([ectopic, ventricular, ectopic & noisy])


def landmarks(strip: Strip, ectopic: Booleans, ventricular: Booleans, model: Model) -> Floats:
    """A row of places for each of `LANDMARKS`. NaN where the wave is absent or was not recorded."""
    kin = kindred(strip, ectopic)
    p_onsets, p_ends = np.where(ventricular, np.nan, p_waves(strip, kin, ectopic, model))
    complexes = complex_rows(strip, kin)
    if rodent.has_j_wave(strip.lead.species):
        ends, j_peaks = rodent.qrs_ends_and_j_peaks(strip, complexes)
        after = tails(strip, kin, np.fmax(ends, strip.r_peaks), p_onsets, under_p=False)
        last = rodent.t_ends(strip, after)
    else:
        ends, j_peaks = qrs_ends(strip, complexes, model), np.full(len(kin), np.nan)
        last = t_ends(strip, tails(strip, kin, ends, p_onsets, under_p=True), model)
    # An end is known only if the trace is seen to rest after it.
    later = [
        np.where(strip.is_recorded(strip.r_peaks, places + 2 * strip.step), places, np.nan)
        for places in (ends, j_peaks, last)
    ]
    return np.array([p_onsets, p_ends, *later])
