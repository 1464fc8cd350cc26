"""The upstroke at both sites, and each beat's timing."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.doppler import DopplerSettings, trace_envelope
from hemobench.analysis.doppler.figure import species_drawn
from hemobench.analysis.figures import (
    INK,
    PALETTE,
    add_legend,
    literal,
    new_figure,
    shown_values,
    stated,
)
from hemobench.analysis.pulse_wave.results import PulseWaveResult
from hemobench.core.arrays import Floats
from hemobench.core.probe import Probe
from hemobench.core.species import Species, SpeciesLike

_BEATS_SHOWN = 20
# In ejections, around the foot at the first site.
_SHOWN = (-0.4, 1.2)


def draw_pulse_wave(
    result: PulseWaveResult,
    first: Probe,
    second: Probe,
    species: SpeciesLike | None = None,
    settings: DopplerSettings | None = None,
) -> Figure:
    """The mean upstroke at each site with its foot, and the timing of every beat.

    Args:
        result: What `analyse_pulse_wave` gave.
        first: The probe on the first site.
        second: The probe on the second.
        species: The profile that it was measured with. Only one of your own need be given.
        settings: Those that it was measured with. Default: `DopplerSettings()`.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_pulse_wave
        with hb.open_recording("two-sites.wav") as recording:
            near, far = (hb.Probe("iq", recording.channels[k : k + 2]) for k in (0, 2))
            result = hb.analyse_pulse_wave(near, far, "dog")
            draw_pulse_wave(result, near, far).savefig("transit.png")
    """
    species, beats = species_drawn(result, species, first.species), result.accepted_beats
    title = stated(result.summary, "transit_time_s", "velocity_m_s") or "No transit time"
    figure, (shapes, trend) = new_figure(4, 2, title=title, shared_time=False)
    is_at_once = result.parameters["timed"] == "at once"
    for probe, site, color in ((first, "first", PALETTE[0]), (second, "second", PALETTE[1])):
        own = [beat for beat in beats if getattr(beat, f"{site}_foot_s") is not None]
        if not own:
            continue
        feet_s = np.array([getattr(beat, f"{site}_foot_s") for beat in own])
        if is_at_once:
            origins_s = np.array([beat.first_foot_s for beat in own], float)
        else:
            origins_s = feet_s - [getattr(beat, f"{site}_arrival_s") for beat in own]
            trend.plot(feet_s, 1000 * (feet_s - origins_s), ".", color=color)
        label = literal(result.parameters[f"{site}_site"])
        delay_s = float(np.median(feet_s - origins_s))
        _draw_upstroke(shapes, probe, origins_s + delay_s, delay_s, species, settings, color, label)
    if is_at_once:
        times_s = np.array([beat.first_foot_s for beat in beats], float)
        trend.plot(times_s, shown_values(beats, "transit_time_s"), ".", color=INK)
    origin = "the foot at the first site" if is_at_once else "the R peak"
    shapes.set(xlabel=f"Time after {origin} (ms)", ylabel="Velocity, over its peak")
    trend.set(xlabel="Time (s)", ylabel="Transit time (ms)" if is_at_once else "Foot after R (ms)")
    add_legend(shapes)
    return figure


def _draw_upstroke(
    axes: Axes,
    probe: Probe,
    feet_s: Floats,
    delay_s: float,
    species: Species,
    settings: DopplerSettings | None,
    color: str,
    label: str,
) -> None:
    """From the first beats of one unbroken stretch, so that a long recording is not read again."""
    cycle_s = species.typical_cycle_s
    stretch = next((s for s in probe.channels[0].stretches() if s.end_s > feet_s[0]), None)
    if stretch is None:
        return
    end_s = min(stretch.end_s, feet_s[0] + _BEATS_SHOWN * cycle_s)
    near = probe.between(max(stretch.start_s, feet_s[0] - cycle_s), end_s)
    envelope = trace_envelope(near, species, settings)
    offsets_s = np.linspace(*_SHOWN, 200) * species.ejection_time_s
    pulses = np.interp(feet_s[feet_s < end_s, None] + offsets_s, envelope.times_s, envelope.filled)
    mean = pulses.mean(axis=0)
    axes.plot(1000 * (offsets_s + delay_s), mean / mean.max(), color=color, label=label)
    axes.axvline(1000 * delay_s, color=color, linewidth=0.8, linestyle="--")
