"""A pass over a probe of any length, window by window, that every beat analysis shares."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hemobench.analysis.doppler.edits import edited_pulses
from hemobench.analysis.doppler.envelope import Envelope, trace_envelope
from hemobench.analysis.doppler.pulses import Pulses, find_pulses
from hemobench.analysis.doppler.scale import scale_of
from hemobench.analysis.doppler.settings import DopplerSettings
from hemobench.analysis.doppler.spectra import HOPS_PER_FRAME, frame_samples
from hemobench.analysis.doppler.trust import OFF_SCALE, RAGGED, UNDIRECTED
from hemobench.analysis.edits import edit_counts
from hemobench.analysis.result import Beat
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.probe import Probe
from hemobench.core.signal import Window
from hemobench.core.species import Species

WINDOW_CYCLES = 50
_FEW_BEATS = 3
_COARSE_BINS = 10
_FAINT_CONTRAST = 4
# Breathing seldom changes the cycle by this factor within a few beats.
_UNEVEN = 1.2
_CLIPPED = (
    "The sound is clipped. That adds false frequencies, so velocities may read high and flow may "
    "seem to reverse. Turn the gain down."
)
_MOSTLY_UNDIRECTED = 0.5


@dataclass(frozen=True, eq=False)
class SweptWindow:
    """One window's pulses. `owned` marks those that belong to no neighbouring window."""

    envelope: Envelope
    pulses: Pulses
    owned: Booleans

    @property
    def notches(self) -> list[bool | None]:
        """Unknown in a faint jet, whose envelope dips wherever the jet fades."""
        if self.envelope.is_faint_jet:
            return [None] * len(self.owned)
        return list(self.pulses.notched.tolist())

    def time_of(self, frames: Floats) -> Floats:
        times_s = self.envelope.times_s
        return np.interp(frames, np.arange(len(times_s)), times_s)


@dataclass
class Sweep:
    """Iterate over `pieces` once; the series, parameters and warnings are complete after that.

    So is `fastest`, the flow that the envelope seldom passes, in the envelope's unit.
    """

    probe: Probe
    species: Species
    settings: DopplerSettings
    keep_series: bool = True
    forward_only: bool = False
    fastest: float = field(default=0.0, init=False)
    _kept: list[Floats] = field(default_factory=list)
    _beats_by_sign: Counter[int] = field(default_factory=Counter)
    _flow_by_sign: Counter[int] = field(default_factory=Counter)
    _notes: dict[str, None] = field(default_factory=dict)
    _heard_sound: bool = False
    _latest_s: float = -math.inf

    def pieces(self, qrs_s: Floats | None = None) -> Iterator[SweptWindow]:
        species, leader = self.species, self.probe.channels[0]
        for window, part in self.parts():
            envelope = trace_envelope(part, species, self.settings, forward_only=self.forward_only)
            self.keep(envelope, window)
            pulses = find_pulses(envelope, species, self.settings.landmark_method, qrs_s)
            if pulses is not None:
                pulses = edited_pulses(pulses, envelope, leader, species)
                times_s = envelope.times_s[pulses.centres] if qrs_s is None else qrs_s[pulses.beat]
                owned = self.claim(window, times_s)
                self._beats_by_sign[envelope.sign] += int((pulses.reasons == "").sum())
                self._check_peaks(envelope, pulses)
                self._check_cycles(envelope, pulses)
                yield SweptWindow(envelope, pulses, owned)

    def parts(self) -> Iterator[tuple[Window, Probe]]:
        """For an analysis that finds its own beats. It is to `keep` each part's envelope."""
        species, leader = self.species, self.probe.channels[0]
        hop = 1
        if self.probe.is_sound:
            hop = frame_samples(self.settings.frame_for(species), leader.rate_hz) // HOPS_PER_FRAME
        margin_s = species.longest_cycle_s + species.ejection_time_s
        for window in leader.windows(WINDOW_CYCLES * species.typical_cycle_s, margin_s):
            # Neighbouring windows share one grid of frames.
            first = window.first + (-window.first % hop if window.own.start else 0)
            yield window, self.probe.cut(first, window.first + len(window.signal))

    def claim(self, window: Window, times_s: Floats) -> Booleans:
        """The beats that are this window's. Two may place one at their border a frame apart."""
        slack_s = self.species.refractory_s / 2
        owned = window.owns(times_s) | window.owns(times_s + slack_s)
        owned &= times_s > self._latest_s + slack_s
        self._latest_s = times_s[owned].max(initial=self._latest_s)
        return owned

    @property
    def series(self) -> dict[str, Floats]:
        if not self.keep_series:
            return {}
        times_s, maximum, mean = np.concatenate([np.empty((3, 0)), *self._kept], axis=1)
        scale = scale_of(self.probe)
        series = {"t_s": times_s, "max_frequency_hz": maximum * scale.hz}
        if not self.forward_only and self.probe.is_sound:
            series["mean_frequency_hz"] = mean
        if not math.isnan(scale.m_s):
            series["max_velocity_m_s"] = maximum * scale.m_s
        elif math.isnan(scale.hz):
            series["envelope"] = maximum
        return series

    @property
    def parameters(self) -> dict[str, Any]:
        probe, signs = self.probe, +self._beats_by_sign or +self._flow_by_sign
        found = None
        if signs and probe.format != "audio":
            found = "toward" if signs.most_common(1)[0][0] > 0 else "away"
        return {
            "species": self.species.name,
            "format": probe.format,
            "channels": [channel.name for channel in probe.channels],
            "site": probe.site,
            "rate_hz": probe.channels[0].rate_hz,
            "carrier_hz": probe.carrier_hz,
            "angle_deg": probe.angle_deg,
            **asdict(self.settings.filled_in(self.species)),
            "flow_direction": found,
            **edit_counts(probe.channels[0]),
        }

    def warnings(self, beats: Sequence[Beat]) -> list[str]:
        notes = [*scale_of(self.probe).warnings, *self._notes]
        if self.settings.denoise in ("soft", "hard") and self.probe.is_sound:
            notes.append(
                "Wavelet denoising can erase weak flow. Compare with the result without it."
            )
        if len(+self._beats_by_sign) > 1:
            notes.append("The direction of flow changes along the recording. Check the plot.")
        reasons = Counter(beat.reason for beat in beats if not beat.accepted)
        why = ", ".join(f"{count} for {reason}" for reason, count in reasons.most_common(3))
        accepted = len(beats) - reasons.total()
        if not self._heard_sound:
            notes.append("The Doppler signal is flat, missing or too short. Check the channels.")
        elif not beats:
            notes.append(
                "No pulse of flow was found. Check the probe, the channels and the species."
            )
        elif not accepted and reasons[RAGGED]:
            notes.append(
                "The rhythm is regular, but the envelope is too ragged to measure, so there is "
                "only a rate. Check the plot."
            )
        elif not accepted:
            notes.append(f"No beat could be measured. Rejected: {why}.")
        elif accepted < reasons.total():
            notes.append(f"Most beats were rejected: {why}.")
        elif accepted < _FEW_BEATS:
            notes.append(f"The result rests on only {accepted} beat(s).")
        return notes

    def _check_peaks(self, envelope: Envelope, pulses: Pulses) -> None:
        tallest = pulses.marks.height[pulses.reasons == ""].max(initial=0)
        if envelope.is_distorted:
            self._notes["Where the clipping is heavy, the peaks were left out."] = None
        elif pulses.clipped[np.isin(pulses.reasons, ["", OFF_SCALE])].any():
            self._notes["Some peaks run off the top of the spectrum, so they were left out."] = None
        elif self.probe.format == "iq" and tallest > self.probe.channels[0].rate_hz / 2:
            self._notes["Some peaks alias, and were unwrapped."] = None
        self.check_height(envelope, tallest)
        if tallest and pulses.steady_pitch:
            note = "The pitch hardly changes in a pulse, so this may be noise. Check the plot."
            self._notes[note] = None
        if self.probe.is_sound and (pulses.reasons == UNDIRECTED).mean() > _MOSTLY_UNDIRECTED:
            note = (
                "The sound is the same in both directions. If it is one sound twice, give --audio."
            )
            self._notes[note] = None

    def check_height(self, envelope: Envelope, tallest: float) -> None:
        """Notes what makes the tallest accepted flow doubtful."""
        if 0 < tallest < _COARSE_BINS * envelope.resolution:
            note = (
                "The flow is slow for this frame, so its shape is coarse. Try a longer --frame-s."
            )
            if envelope.is_picture:
                note = "The flow fills little of the picture's height, so its shape is coarse."
            self._notes[note] = None
        if tallest and envelope.is_faint_jet:
            note = "The jet is faint, so its peak may read low and AT is rough. Check the plot."
            self._notes[note] = None
        elif tallest and envelope.contrast < _FAINT_CONTRAST:
            note = (
                "The flow is barely above the noise, so the envelope may miss part of it, and "
                "diastolic flow may seem absent. Check the plot."
            )
            self._notes[note] = None

    def _check_cycles(self, envelope: Envelope, pulses: Pulses) -> None:
        """A sweep's seam that is not marked shows only as one odd cycle."""
        cycles = np.diff(np.where(pulses.reasons == "", pulses.marks.onset, np.nan))
        cycles = cycles[np.isfinite(cycles)]
        if envelope.is_picture and len(cycles) and cycles.max() > _UNEVEN * cycles.min():
            note = (
                "The cycles in the picture differ in length. Unless the rhythm is irregular, a "
                "sweep's seam lies between two beats: keep to one side with --start or --end."
            )
            self._notes[note] = None

    def keep(self, envelope: Envelope, window: Window) -> None:
        if envelope.clipped_share:
            self._notes[_CLIPPED] = None
        self._heard_sound |= bool(np.isfinite(envelope.maximum).any())
        self._flow_by_sign[envelope.sign] += int((envelope.maximum > 0).sum())
        if len(envelope.maximum):
            self.fastest = max(self.fastest, float(np.quantile(envelope.filled, 0.95)))
        if self.keep_series:
            columns = np.stack([envelope.times_s, envelope.maximum, envelope.mean])
            self._kept.append(columns[:, window.owns(envelope.times_s)])


def listed(values: Floats) -> list[Any]:
    """Plain floats, with None for what is not finite."""
    return [value if math.isfinite(value) else None for value in values.tolist()]
