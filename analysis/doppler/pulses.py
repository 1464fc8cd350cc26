"""The pulses of flow in one window, with their landmarks."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hemobench.analysis.beats.shapes import cut
from hemobench.analysis.doppler import published_landmarks
from hemobench.analysis.doppler.ejection import (
    are_ejections,
    first_peaks,
    with_outflow_feet,
)
from hemobench.analysis.doppler.envelope import Envelope
from hemobench.analysis.doppler.landmarks import Landmarks, fitted_landmarks, mid_upstroke
from hemobench.analysis.doppler.peaks import find_peaks, gated_peaks
from hemobench.analysis.doppler.rows import any_between, sample, spread
from hemobench.analysis.doppler.settings import LandmarkMethod
from hemobench.analysis.doppler.trust import RAGGED, judge, judge_pitch
from hemobench.analysis.doppler.valves import with_clicks
from hemobench.core.arrays import Booleans, Floats, Integers
from hemobench.core.species import Species

_METHODS = {
    "fit": fitted_landmarks,
    "wavelet": published_landmarks.wavelet_landmarks,
    "morphological": published_landmarks.morphological_landmarks,
}
_LEAST_RISE_BINS = 2.0
_LEAST_RISE_OF_PEAK = 0.1
_CLIPPED_OF_EJECTION = 0.08
_NOTCH_OF_HEIGHT = 0.035
_FEWEST_FRAMES = 8
# Pulses are ejections if this share of them have valve clicks.
_CLICKED_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Pulses:
    """One entry for each pulse. Landmarks are fractional frames of the envelope, or NaN.

    `flow` is the envelope with its missing frames filled. `beat` is the index of each pulse's QRS,
    if it was found from one. An empty `reason` means that the pulse is sound. `clipped`
    marks a peak that runs off the spectrum or is distorted, so that only the flanks are known.
    `steady_pitch` says that the pulses could be bursts of noise. Unless they `are_ejections`, their
    ends mean nothing. `feet` are where the upstrokes leave the flow before them, by one rule for
    outflows and arteries, and `half_rises` run from there to the upstrokes' middles.
    """

    flow: Floats
    centres: Integers
    marks: Landmarks
    notched: Booleans
    clipped: Booleans
    reasons: np.ndarray
    beat: Integers
    feet: Floats
    half_rises: Floats
    steady_pitch: bool = False
    are_ejections: bool = True


def find_pulses(
    envelope: Envelope, species: Species, method: LandmarkMethod, qrs_s: Floats | None = None
) -> Pulses | None:
    """None if the envelope holds no pulse. `qrs_s` are the QRS onsets of the whole recording."""
    times_s, flow = envelope.times_s, envelope.filled
    if len(flow) < _FEWEST_FRAMES or times_s[-1] - times_s[0] < species.ejection_time_s:
        return None
    step_s = envelope.step_s
    ejection = species.ejection_time_s / step_s
    least_rise = max(
        _LEAST_RISE_BINS * envelope.resolution, _LEAST_RISE_OF_PEAK * float(np.quantile(flow, 0.9))
    )
    if qrs_s is None:
        centres = find_peaks(flow, step_s, species, least_rise)
        beat, qrs = np.arange(len(centres)), np.zeros(len(centres))
    else:
        beat = np.arange(*np.searchsorted(qrs_s, [times_s[0], times_s[-1]]))
        qrs = np.interp(qrs_s[beat], times_s, np.arange(len(flow)))
        centres = gated_peaks(flow, step_s, species, qrs) if len(beat) else beat
    if not len(centres):
        return None

    cycle = float(np.median(np.diff(centres))) if len(centres) > 1 else np.inf
    expected = ejection * shortening(cycle * step_s, species)
    firsts = first_peaks(flow, centres, expected)
    centres = np.where(firsts > qrs, firsts, centres)
    reach = max(4, round(1.5 * ejection))
    rows = cut(flow, centres, reach, reach)
    local = _METHODS[method](rows, ejection)
    plain = local.shifted(centres - reach)
    marks, clicked = plain, np.zeros(len(centres), bool)
    is_whole = ~any_between(np.isnan(envelope.maximum), centres - expected, centres + expected)
    is_whole &= (centres > expected / 2) & (centres < len(flow) - expected)
    judged = is_whole if is_whole.any() else np.ones_like(is_whole)
    ejects = are_ejections(rows, local, judged, expected, cycle)
    if method == "fit" and (ejects or envelope.is_faint_jet or envelope.is_picture):
        outflow = with_outflow_feet(rows, local, expected, cycle).shifted(centres - reach)
        outflow, clicked = with_clicks(outflow, envelope, expected)
        # A few ragged beats may not show their shape, but an artery has no clicks.
        ejects = ejects or bool(clicked.mean() >= _CLICKED_SHARE)
        marks = outflow if ejects else plain
    systole = min(ejection, 0.6 * cycle)
    reasons = judge(envelope, centres, marks, clicked, systole, least_rise)
    steady_pitch = False
    if envelope.is_mono and (sound := np.isin(reasons, ["", RAGGED])).any():
        is_noise, steady_pitch = judge_pitch(envelope, plain, sound, systole)
        reasons[sound & is_noise] = "sound unlike flow"
    near = np.abs(np.arange(-reach, reach + 1)) < ejection / 2
    clipped = (rows[:, near] >= envelope.ceiling).sum(axis=1) > _CLIPPED_OF_EJECTION * ejection
    clipped |= envelope.is_distorted
    notched = _notched(rows, marks.shifted(reach - centres), ejection)
    feet, rises = plain.onset, mid_upstroke(rows, local, ejection) - local.onset
    return Pulses(
        flow, centres, marks, notched, clipped, reasons, beat, feet, rises, steady_pitch, ejects
    )


def shortening(cycle_s: float, species: Species) -> float:
    """An ejection shortens about as the root of the cycle, within what a heart can do."""
    if not np.isfinite(cycle_s):
        return 1.0
    return float(np.clip(np.sqrt(cycle_s / species.typical_cycle_s), 0.65, 1.15))


def _notched(rows: Floats, marks: Landmarks, ejection: float) -> Booleans:
    """Whether the fall of the flow halts in mid-systole and then resumes."""
    end = np.fmin(marks.end, marks.onset + 1.5 * ejection)
    smooth = ndimage.gaussian_filter1d(rows, 0.025 * ejection, axis=1)
    fall = sample(smooth, spread(marks.peak, marks.onset + 0.85 * (end - marks.onset), 24))
    fall /= np.maximum(marks.height, 1e-30)[:, None]
    # With some of the fall added back, a shoulder counts as well as a second peak.
    tilted = fall + 0.4 * (fall[:, :1] - fall[:, -1:]) * np.linspace(0, 1, fall.shape[1])
    rebound = np.maximum.accumulate(tilted[:, ::-1], axis=1)[:, ::-1] - tilted
    dip = np.minimum(rebound, np.maximum.accumulate(tilted, axis=1) - tilted)
    return np.asarray(dip.max(axis=1) > _NOTCH_OF_HEIGHT)
