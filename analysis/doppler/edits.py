"""A user's edits, applied to the pulses of flow before anything is measured from them."""

from dataclasses import replace

import numpy as np

from hemobench.analysis.doppler.envelope import Envelope
from hemobench.analysis.doppler.pulses import Pulses
from hemobench.analysis.edits import BY_USER, is_rejected, moved_landmarks
from hemobench.core.signal import Signal
from hemobench.core.species import Species


def edited_pulses(pulses: Pulses, envelope: Envelope, leader: Signal, species: Species) -> Pulses:
    """`leader` is the probe's first channel. A moved peak takes the envelope's value there."""
    if not leader.edits:
        return pulses
    times_s, marks = envelope.times_s, pulses.marks
    frames = np.arange(len(times_s))
    peaks_s = times_s[pulses.centres]
    starts_s = np.where(np.isnan(marks.onset), peaks_s, np.interp(marks.onset, frames, times_s))
    columns = {name: getattr(marks, name).copy() for name in ("onset", "peak", "end", "height")}
    reasons = pulses.reasons.copy()
    for (index, landmark), time_s in moved_landmarks(leader, peaks_s, species).items():
        if (name := landmark.removesuffix("_s")) in columns:
            columns[name][index] = np.interp(time_s, times_s, frames)
            if name == "peak":
                columns["height"][index] = np.interp(time_s, times_s, pulses.flow)
    reasons[(columns["onset"] >= columns["peak"]) & (reasons == "")] = "no clear upstroke"
    reasons[is_rejected(leader, starts_s) & (reasons == "")] = BY_USER
    feet = np.where(columns["onset"] == marks.onset, pulses.feet, columns["onset"])
    return replace(pulses, marks=replace(marks, **columns), reasons=reasons, feet=feet)
