"""A picture by which to check the analysis of an ECG."""

import numpy as np
from matplotlib.figure import Figure

from hemobench.analysis.beats.figure import beat_figure, close_up
from hemobench.analysis.beats.hum import without_hum
from hemobench.analysis.beats.traces import bridged
from hemobench.analysis.ecg.results import EcgBeat, EcgResult
from hemobench.analysis.figures import ACCENT, PALETTE, REJECTED, add_legend, stated
from hemobench.core.quantity import landmarks_of
from hemobench.core.signal import Signal

# Hum is sought and fitted over this much more on either side of a close-up.
_HUM_MARGIN_S = 1.5


def draw_ecg(result: EcgResult, ecg: Signal) -> Figure:
    """A few beats with their landmarks, the whole trace with rejected beats, and the rate.

    Args:
        result: What `analyse_ecg` gave.
        ecg: The lead that was measured.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_ecg
        with hb.open_recording("dog.h5") as recording:
            ecg = recording.channel("ecg")
            draw_ecg(hb.analyse_ecg(ecg), ecg).savefig("ecg.png")
    """
    accepted = result.accepted_beats
    detail = close_up(ecg, [beat.r_s for beat in accepted])
    is_cleaned = result.parameters.get("mains_hz") is not None and len(detail) < len(ecg)
    if is_cleaned:
        detail = as_measured(ecg, detail)
    title = stated(result.summary, "heart_rate_bpm") or "No heart rate"
    figure, near, whole, rate = beat_figure(ecg, detail, "ECG", title)
    if is_cleaned:
        near.set_ylabel(f"{near.get_ylabel()}, less hum")

    for key, marker, color in (("qrs_onset_s", "^", PALETTE[1]), ("r_s", "o", ACCENT)):
        times_s, label = [getattr(beat, key) for beat in accepted], landmarks_of(EcgBeat)[key].label
        shown_s, values = values_near(detail, times_s)
        if shown_s:
            near.plot(shown_s, values, marker, color=color, markersize=6, label=label)
    if rejected_s := [beat.r_s for beat in result.beats if not beat.accepted]:
        top, heights = whole.get_xaxis_transform(), np.full(len(rejected_s), 0.97)
        whole.plot(rejected_s, heights, "x", color=REJECTED, transform=top, label="Rejected")
    rates_bpm = [60 / (beat.rr_s or np.nan) for beat in accepted]
    rate.plot([beat.r_s for beat in accepted], rates_bpm, ".", color=ACCENT, markersize=3)
    add_legend(near)
    add_legend(whole)
    return figure


def as_measured(ecg: Signal, detail: Signal) -> Signal:
    """The close-up as it was measured, since strong hum would hide every complex in it."""
    around = ecg.between(detail.start_s - _HUM_MARGIN_S, detail.end_s + _HUM_MARGIN_S)
    samples = around.read()
    missing = np.flatnonzero(~np.isfinite(samples))
    level = bridged(samples, missing)
    centred = (level - level.mean()).astype(np.float32)
    cleaned = samples - (centred - without_hum(centred, ecg.rate_hz, missing)[0])
    whole = Signal(cleaned, ecg.rate_hz, unit=ecg.unit, timebase=around.timebase)
    return whole.between(detail.start_s, detail.end_s)


def values_near(ecg: Signal, times_s: list[float | None]) -> tuple[list[float], list[float]]:
    """Those of the times that lie within the signal, and the sample nearest to each."""
    shown_s = [t for t in times_s if t is not None and ecg.start_s <= t < ecg.end_s]
    indices = (min(ecg.index_at(t - 0.5 / ecg.rate_hz), len(ecg) - 1) for t in shown_s)
    return shown_s, [ecg.read(index, index + 1)[0] for index in indices]
