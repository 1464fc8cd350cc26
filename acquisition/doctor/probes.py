"""Checks on a Doppler beam: its flow, its I and Q, and the fastest blood that it can show."""

import math
from collections.abc import Iterator

import numpy as np

from hemobench.acquisition.doctor.findings import Finding, judge
from hemobench.analysis.doppler import analyse_doppler, complex_sound
from hemobench.core.probe import Probe, shift_hz_per_m_s
from hemobench.core.species import Species

_SAME_SIGNAL = 0.95
_MAX_MIRROR_DB = -25
# A vessel's walls give loud, slow sound in both directions, which says nothing about the flow.
_WALL_OF_RATE = 0.01
# An outflow has a loud band on both sides of the baseline, under this share of its peak.
_TWO_SIDED_OF_PEAK = 0.4
_ONE_SIDED = 2.0
_HEADROOM = 0.9


def check_probe(probe: Probe, species: Species, toward: bool | None) -> Iterator[Finding]:
    """`toward` is where the operator knows the blood to run, if that was said."""
    if len(probe.channels) == 2 and (fault := _pair_fault(probe)):
        yield fault
        return
    summary = analyse_doppler(probe, species, series=False).summary
    rate_bpm, peak_hz = summary.heart_rate_bpm, summary.peak_hz
    yield judge(
        rate_bpm is not None,
        probe.name,
        "signal",
        f"Flow at {rate_bpm:.0f} beats/min" if rate_bpm else "No pulsing flow.",
        "Aim the probe, add gel, and check the unit's depth and gain.",
        heart_rate_bpm=rate_bpm,
    )
    if probe.format != "envelope":
        yield _check_headroom(probe, abs(peak_hz or 0))
    if rate_bpm and len(probe.channels) == 2:
        yield _check_direction(probe, abs(peak_hz or 0), toward)


def _pair_fault(probe: Probe) -> Finding | None:
    first, second = (channel.samples for channel in probe.channels)
    correlation = float(np.corrcoef(first, second)[0, 1])
    if abs(correlation) > _SAME_SIGNAL:
        detail = "Both inputs carry the same signal."
        remedy = 'Check the cable. For a unit with one output, set format = "audio".'
        return Finding(probe.name, "balance", "failed", detail, remedy)
    if probe.format != "iq":
        return None
    sound = complex_sound(probe, _WALL_OF_RATE * probe.channels[0].rate_hz).astype(complex)
    # Balanced I and Q trace a round cloud. How far it is from round gives the mirror image.
    ellipticity = abs(np.mean(sound**2)) / np.mean(np.abs(sound) ** 2)
    mirror_db = 20 * math.log10(max(math.tan(math.asin(min(ellipticity, 1)) / 2), 1e-6))
    if mirror_db < _MAX_MIRROR_DB:
        return None
    gain, phase_deg = _imbalance(probe)
    return Finding(
        probe.name,
        "balance",
        "failed",
        f"I and Q are unbalanced, and mirror the flow at {mirror_db:.0f} dB.",
        f"Set q_gain = {gain:.2f} and q_phase_deg = {phase_deg:.0f}. If the outputs are forward "
        'and reverse flow, set format = "forward-reverse" instead.',
        {"mirror_db": mirror_db, "q_gain": gain, "q_phase_deg": phase_deg},
    )


def _imbalance(probe: Probe) -> tuple[float, float]:
    undeclared = Probe("iq", probe.channels)
    sound = complex_sound(undeclared, _WALL_OF_RATE * probe.channels[0].rate_hz)
    correlation = np.corrcoef(sound.real, sound.imag)[0, 1]
    return float(sound.imag.std() / sound.real.std()), math.degrees(math.asin(correlation))


def _check_headroom(probe: Probe, peak_hz: float) -> Finding:
    limit_hz = probe.channels[0].rate_hz / 2
    detail = f"Shows up to {limit_hz / 1000:.3g} kHz"
    if probe.carrier_hz:
        detail += (
            f", or {limit_hz / shift_hz_per_m_s(probe.carrier_hz, probe.angle_deg or 0):.2g} m/s"
        )
    if peak_hz < _HEADROOM * limit_hz:
        return Finding(probe.name, "rate", "ok", detail)
    detail += ", and the flow reaches that."
    return Finding(probe.name, "rate", "failed", detail, "Raise rate_hz, or the peaks will alias.")


def _check_direction(probe: Probe, peak_hz: float, toward: bool | None) -> Finding:
    """Swapped wires look just like flow the other way, so only the operator can tell."""
    rate_hz = probe.channels[0].rate_hz
    slowest_hz = max(_WALL_OF_RATE * rate_hz, _TWO_SIDED_OF_PEAK * peak_hz)
    power = np.abs(np.fft.fft(complex_sound(probe, slowest_hz))) ** 2
    forward, reverse = (float(half.sum()) for half in np.array_split(power, 2))
    pair = "I and Q" if probe.format == "iq" else "forward and reverse"
    if max(forward, reverse) < _ONE_SIDED * min(forward, reverse):
        detail = "The flow is about as loud in both directions."
        remedy = f"Check that the outputs are {pair}, and that the beam takes in only one vessel."
        return Finding(probe.name, "direction", "warning", detail, remedy)
    is_toward = forward > reverse
    detail = f"Flow runs {'toward' if is_toward else 'away from'} the probe"
    mend = (
        f"{pair} are swapped. Swap the wires, or set inverted = {str(not probe.inverted).lower()}."
    )
    if toward is None and not is_toward:
        remedy = f"If it should run toward the probe, {mend} If not, give --away {probe.name}."
        return Finding(probe.name, "direction", "warning", f"{detail}.", remedy)
    return judge(
        toward in (None, is_toward), probe.name, "direction", detail, mend[0].upper() + mend[1:]
    )
