"""Whether each kind of signal looks like what the rig says it is."""

import math
from collections.abc import Iterator

import numpy as np

from hemobench.acquisition.doctor.findings import Finding, judge
from hemobench.acquisition.storage.decimation import FLAT_TO
from hemobench.analysis.ecg import analyse_ecg
from hemobench.analysis.pressure import analyse_pressure
from hemobench.core.signal import Role, Signal
from hemobench.core.species import Species
from hemobench.core.units import as_read

_MIN_SAMPLES_PER_QRS = 8
# The usual rule for the shape of a pulse. An ECG needs more, by its QRS.
_PULSE_HARMONICS = 10
_PLAUSIBLE_MMHG = (-30, 300)
_SYNC_SWING = {"V": 0.5, "FS": 0.05, "V/V": 1e-4}


def check_own_rate(name: str, role: Role, rate_hz: float, species: Species) -> Finding:
    """Of an instrument that is stored at `rate_hz`, below its device's rate."""
    flat_hz, needed_hz = FLAT_TO * rate_hz, 0.0
    if role == "ecg":
        needed_hz = _MIN_SAMPLES_PER_QRS / species.qrs_duration_s
    elif role in ("pressure", "flow", "volume", "doppler"):
        needed_hz = _PULSE_HARMONICS / species.typical_cycle_s / FLAT_TO
    detail = f"Stored at {rate_hz:.7g} Hz, and flat to {flat_hz:.3g} Hz"
    if rate_hz >= needed_hz:
        return Finding(name, "rate", "ok", detail, figures={"rate_hz": rate_hz})
    remedy = f"Raise its rate_hz to {math.ceil(needed_hz)}."
    if role == "pressure":
        # Without beats, a pressure's analysis gives not even a mean.
        remedy += " For its mean alone, wire it as one of the plain [channels]."
    return Finding(name, "rate", "warning", f"{detail}, which blunts each beat.", remedy)


def check_ecg(ecg: Signal, species: Species) -> Iterator[Finding]:
    needed_hz = _MIN_SAMPLES_PER_QRS / species.qrs_duration_s
    if ecg.rate_hz < needed_hz:
        detail = f"{ecg.rate_hz:g} Hz is too slow to time the QRS of a {species.name}."
        yield Finding(ecg.name, "rate", "warning", detail, f"Raise rate_hz to {needed_hz:.0f}.")
    rate_bpm = analyse_ecg(ecg, species).summary.heart_rate_bpm
    yield judge(
        rate_bpm is not None,
        ecg.name,
        "signal",
        f"{rate_bpm:.0f} beats/min, {np.ptp(ecg.samples):.2g} mV" if rate_bpm else "No beats.",
        f"Check the electrodes, and that the species is {species.name}.",
        heart_rate_bpm=rate_bpm,
    )


def check_pressure(pressure: Signal, species: Species, *, is_zeroed: bool) -> Iterator[Finding]:
    summary = analyse_pressure(pressure, species).summary
    mean_mmhg = float(pressure.samples.mean())
    if not _PLAUSIBLE_MMHG[0] < mean_mmhg < _PLAUSIBLE_MMHG[1]:
        detail = f"A mean of {mean_mmhg:.0f} mmHg is not a blood pressure."
        remedy = "Check the transducer's scale in the rig and the polarity of its wires."
        yield Finding(pressure.name, "signal", "failed", detail, remedy)
    elif summary.accepted_beats and None in (summary.systolic_mmhg, summary.diastolic_mmhg):
        detail = f"The pulse is clipped, at a mean of {mean_mmhg:.0f} mmHg."
        remedy = "Lower the amplifier's gain, or widen the input's range."
        yield Finding(pressure.name, "signal", "failed", detail, remedy)
    elif summary.systolic_mmhg is None or summary.diastolic_mmhg is None:
        detail = f"No pulse, at a mean of {mean_mmhg:.0f} mmHg."
        remedy = "Open the stopcock to the catheter, and flush the line."
        yield Finding(pressure.name, "signal", "failed", detail, remedy)
    else:
        detail = f"{summary.systolic_mmhg:.0f}/{summary.diastolic_mmhg:.0f} mmHg"
        yield Finding(pressure.name, "signal", "ok", detail, figures={"mean_mmhg": mean_mmhg})
    if not is_zeroed:
        remedy = "Zero it with `hemobench calibrate pressure`, or on its amplifier."
        yield Finding(pressure.name, "zero", "warning", "The rig holds no zero.", remedy)


def check_flow(flow: Signal) -> Finding:
    mean_ml_min = float(flow.samples.mean())
    detail = f"{mean_ml_min:.4g} ml/min"
    if mean_ml_min > 0:
        return Finding(flow.name, "signal", "ok", detail, figures={"mean_ml_min": mean_ml_min})
    remedy = "If the probe is on backwards, turn it or change inverted in the rig. Check its zero."
    return Finding(flow.name, "signal", "warning", f"The mean is {detail}.", remedy)


def check_volume(volume: Signal, species: Species) -> Finding:
    shown = as_read(volume, species)
    low, high = np.quantile(shown.samples, [0.01, 0.99])
    detail = f"{low:.3g} to {high:.3g} {shown.unit}"
    if low > 0:
        return Finding(volume.name, "signal", "ok", detail)
    remedy = "Check its calibration, and parallel_ml in the rig."
    return Finding(volume.name, "signal", "warning", f"It goes below zero: {detail}.", remedy)


def check_sync(sync: Signal) -> Finding:
    levels = sync.samples
    is_high = levels > (levels.min() + levels.max()) / 2
    is_pulsed = np.ptp(levels) > _SYNC_SWING.get(sync.unit, 0)
    pulses = int(np.count_nonzero(is_high[1:] & ~is_high[:-1])) if is_pulsed else 0
    return judge(
        pulses > 0,
        sync.name,
        "signal",
        f"{pulses} pulse(s)" if pulses else "No sync pulse came.",
        "Check the pulse generator and its wire, or give a longer --duration.",
    )
