"""Faults that show in an input's raw counts: a flat line, clipping and mains hum."""

import numpy as np

from hemobench.acquisition.doctor.findings import Finding
from hemobench.core.arrays import Floats
from hemobench.instruments.bench import ChannelSpec
from hemobench.instruments.driver import InputInfo

_NOISE_COUNTS = 8
_FLAT_OF_RANGE = 2e-4
_CLIPPED_SHARE = 1e-4
_PLATEAU_SHARE = 0.05
_PLATEAU_OF_SWING = 0.002
_MAINS_HZ = (50, 60)
_HUM_OF_SWING = 0.05
_HUM_PROMINENCE = 2.5


def clipped_share(counts: Floats, info: InputInfo) -> float:
    low, high = info.count_range
    return float(np.mean((counts <= low) | (counts >= high)))


def level_fault(
    channel: ChannelSpec, counts: Floats, info: InputInfo, rate_hz: float
) -> Finding | None:
    """The first fault found, since each would hide or mimic the next."""
    low, high = np.quantile(counts, [0.001, 0.999])
    swing, span = high - low, info.count_range[1] - info.count_range[0]
    # A device that gives its readings as floats has no step to count noise in.
    step = 1.0 if (counts == counts.round()).all() else 0.0
    if (share := clipped_share(counts, info)) > _CLIPPED_SHARE:
        return Finding(
            channel.name,
            "clipped",
            "failed",
            f"{100 * share:.2g} % of the samples on {info.name} are at the end of its range.",
            "Lower the instrument's gain, or raise range_v. An open input may drift there too.",
        )
    if swing <= max(_NOISE_COUNTS * step, _FLAT_OF_RANGE * span):
        return Finding(
            channel.name,
            "flat",
            # A temperature or a mean flow, say, may well be steady.
            "failed" if channel.role not in ("", "flow") else "warning",
            f"The signal on {info.name} is flat.",
            "Check that the instrument is on and wired to this input, and that the sensor is in "
            "place. If it is, raise its gain or lower range_v.",
        )
    if hum := _hum(counts, rate_hz, swing):
        return Finding(
            channel.name,
            "hum",
            "failed",
            f"{hum[0]} Hz mains hum makes {100 * hum[1]:.0f} % of the signal's swing.",
            "Check the electrodes and the ground lead. Plug the whole bench into one outlet, "
            "and keep signal leads away from mains cables and heating pads.",
        )
    near = _PLATEAU_OF_SWING * swing
    # An envelope or a ventricle rests at its lowest value, so only the top can be judged.
    # Its volume and a held breath rest at the top too.
    has_round_tops = channel.role not in ("", "volume", "breathing")
    if has_round_tops and near > step and np.mean(counts > high - near) > _PLATEAU_SHARE:
        return Finding(
            channel.name,
            "clipped",
            "warning",
            f"The signal on {info.name} has flat tops, inside the input's range.",
            "The instrument itself may be saturating. Lower its gain.",
        )
    return None


def _hum(counts: Floats, rate_hz: float, swing: float) -> tuple[int, float] | None:
    """The mains frequency and the hum's share of the swing, if that is enough to matter."""
    sizes = _peak_to_peak(counts)
    # Cutting off the QRS complexes takes away most of their harmonics, and little of the hum.
    trimmed = _peak_to_peak(np.clip(counts, *np.quantile(counts, [0.1, 0.9])))
    frequencies_hz = np.fft.rfftfreq(2 * len(counts), 1 / rate_hz)
    for mains_hz in _MAINS_HZ:
        for harmonic in (1, 2, 3):
            away_hz = np.abs(frequencies_hz - harmonic * mains_hz)
            at, beside = away_hz < 0.5, (away_hz > 2) & (away_hz < 15)
            share = float(sizes[at].max(initial=0) / swing)
            # A mouse's heart has harmonics here too, but each has a neighbour of its own size.
            if (
                share > _HUM_OF_SWING
                and trimmed[at].max() > _HUM_PROMINENCE * trimmed[beside].max()
            ):
                return mains_hz, min(share, 1.0)
    return None


def _peak_to_peak(counts: Floats) -> Floats:
    """The peak-to-peak size of the tone at each frequency, in steps half as wide as usual."""
    taper = np.hanning(len(counts))
    spectrum = np.fft.rfft((counts - counts.mean()) * taper, 2 * len(counts))
    return np.asarray(4 * np.abs(spectrum) / taper.sum())
