"""The beats of an ECG, by which the pulses of flow are sought."""

import numpy as np

from hemobench.analysis.ecg import EcgBeat, analyse_ecg
from hemobench.analysis.edits import is_heartbeat
from hemobench.core.arrays import Floats
from hemobench.core.signal import Signal
from hemobench.core.species import Species

_NOTABLE_SHARE = 0.1


def heartbeats(ecg: Signal, flow: Signal, species: Species) -> tuple[list[EcgBeat], list[str]]:
    """The ECG's beats during the Doppler signal, and the ECG's own warnings."""
    found = analyse_ecg(ecg.between(flow.start_s, flow.end_s), species)
    return list(filter(is_heartbeat, found.beats)), list(found.warnings)


def gates_s(beats: list[EcgBeat], species: Species) -> Floats:
    """A time near each beat's QRS onset. A beat whose onset was not found has one too."""
    return np.array([beat.r_s - species.qrs_duration_s / 2 for beat in beats])


def ungated_warnings(times_s: Floats, flow: Signal, species: Species) -> list[str]:
    """Flow without a QRS gives no beat at all, not even a rejected one."""
    lost_s = 0.0
    for stretch in flow.stretches():
        first, stop = np.searchsorted(times_s, [stretch.start_s, stretch.end_s])
        spells_s = np.diff(times_s[first:stop], prepend=stretch.start_s, append=stretch.end_s)
        lost_s += spells_s[spells_s > species.longest_cycle_s].sum()
    total_s = len(flow) / flow.rate_hz
    if lost_s <= _NOTABLE_SHARE * total_s:
        return []
    return [
        f"The ECG has no beats for {lost_s:.1f} s of the {total_s:.1f} s of flow, and that flow "
        "was not measured."
    ]
