"""Saying what the channels of another system's file are. The user's word comes before a guess."""

import copy
import re
from collections.abc import Mapping
from dataclasses import replace

from hemobench.core.probe import Probe
from hemobench.core.recording import Recording
from hemobench.core.signal import Role, Signal
from hemobench.core.units import M_S_PER_UNIT, MMHG_PER_UNIT, unit_factor

_ECG_NAME = re.compile(r"(?i).*\be[ck]g.*|(ml)?i{1,3}|av[rlf]|m?v[1-6]")
_MADE_FROM_ECG = re.compile(r"(?i)trig|sync|mark|bpm|\b(gate|gating|(heart)?rate|hr|rr)\b")
# A ventilator's pressure or a capnogram beats too, and would be taken for the pulse.
_BLOOD_PRESSURE_UNITS = {unit: MMHG_PER_UNIT[unit] for unit in ("mmHg", "Torr", "kPa")}
_OF_AIR = re.compile(
    r"(?i)airway|trach|ventilator|cuff|capno|o[2₂]|\b(p ?aw|awp|p ?vent|resp(ir\w*)?)\b"
)


def recognised(recording: Recording) -> Recording:
    """With a role for each channel whose name or unit makes it plain.

    A rig has said what its channels are, so one of its recordings is left as it is.
    """
    if "rig" in recording.metadata:
        return recording
    probes = recording.probes or _evident_probes(recording)
    heard = {channel.name for probe in probes for channel in probe.channels}
    has_ecg = bool(recording.channels_with("ecg"))
    roles: dict[Signal, Role] = {}
    names = {channel.name.casefold() for channel in recording.channels}
    for channel in recording.channels_with(""):
        words = channel.name.replace("_", " ").strip()
        if channel.name in heard:
            roles[channel] = "doppler"
        elif unit_factor(channel.unit, MMHG_PER_UNIT):
            if unit_factor(channel.unit, _BLOOD_PRESSURE_UNITS) and not _OF_AIR.search(words):
                roles[channel] = "pressure"
        elif not has_ecg and _is_a_lead(words, names):
            roles[channel] = "ecg"
    changed = {channel: as_role(channel, role, channel.site) for channel, role in roles.items()}
    return replace(with_channels(recording, changed), probes=probes)


def first_ecg(recording: Recording) -> Signal | None:
    """The lead that is measured, and that times the other signals' beats."""
    return next(iter(recording.channels_with("ecg")), None)


def as_role(channel: Signal, role: Role, site: str = "") -> Signal:
    named = copy.copy(channel)
    named.role, named.site = role, site
    return named


def with_channels(recording: Recording, changed: Mapping[Signal, Signal]) -> Recording:
    return replace(recording, channels=tuple(changed.get(c, c) for c in recording.channels))


def _is_a_lead(name: str, names: set[str]) -> bool:
    is_half_of_doppler = name.casefold() == "i" and "q" in names
    is_derived = _MADE_FROM_ECG.search(name)
    return bool(_ECG_NAME.fullmatch(name)) and not is_derived and not is_half_of_doppler


def _evident_probes(recording: Recording) -> tuple[Probe, ...]:
    """Two channels of sound could be wired in several ways, so they are left to the user."""
    free = [c for c in recording.channels if c.role in ("", "doppler")]
    if recording.is_sound_file and len(recording.channels) == 1 and free:
        return (Probe("audio", recording.channels),)
    velocities = [channel for channel in free if unit_factor(channel.unit, M_S_PER_UNIT)]
    return tuple(Probe("envelope", (channel,), channel.name) for channel in velocities)
