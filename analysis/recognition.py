"""Saying what the channels of another system's file are. The user's word comes before a guess."""

import copy
import re
from collections.abc import Mapping
from dataclasses import replace

from hemobench.core.derived import DerivedSignal
from hemobench.core.probe import Probe
from hemobench.core.recording import Recording
from hemobench.core.signal import Role, Signal
from hemobench.core.sites import LEFT_VENTRICLE, RIGHT_VENTRICLE, VENTRICLE, VENTRICLES
from hemobench.core.units import (
    M_S_PER_UNIT,
    ML_MIN_PER_UNIT,
    ML_PER_UNIT,
    MMHG_PER_UNIT,
    unit_factor,
)

_ECG_NAME = re.compile(r"(?i).*\b(e[ck]g|electrocardio).*|mcl[1-6]|(ml)?i{1,3}|av[rlf]|m?v[1-6]")
_MADE_FROM_ECG = re.compile(r"(?i)trig|sync|mark|bpm|\b(gate|gating|(heart)?rate|hr|rr)\b")
# A ventilator's pressure or a capnogram beats too, and would be taken for the pulse.
_BLOOD_PRESSURE_UNITS = {unit: MMHG_PER_UNIT[unit] for unit in ("mmHg", "Torr", "kPa")}
_OF_AIR = re.compile(
    r"(?i)airway|trach|ventilator|cuff|capno|o[2₂]|\b(p ?aw|awp|p ?vent|resp(ir\w*)?)\b"
)
_NOT_BLOOD_FLOW = re.compile(
    r"(?i)pump|infus|syringe|urin|spiro|pneumo|breath|nasal|tidal|inspir|expir|ventilation|sweep"
    r"|\b(air ?(flow)?|gas|vent|insp|exp|awf|mv[ei]?|v'?e|p[ie]f|gfr)\b"
)
# Not a rate, nor a ventilator's setting, which are named after breathing too.
_BREATHING_NAME = re.compile(
    r"(?i)(?!.*\b(rate|freq\w*|rr|bpm|per|setting)\b)"
    r".*\b(resp|respiration|respiratory|breath(ing|s)?|"
    r"airway|air ?flow|p ?aw|awp|capno\w*|co[2₂])\b"
)
_ARTERIAL_NAME = re.compile(
    r"(?i)(?!.*pulm).*\b(a?bp|art|arterial|ap|ao ?p?|aort(a|ic)|carotid|femoral|radial|"
    r"blood pressure)\d?\b"
)
_OTHER_PULSE_NAME = re.compile(r"(?i).*\b([cj]vp|[lr][av]p|pap|icp|venous|pleth|ppg|pulse)\d?\b")

# Whole names, since "LVEDP" or "LVP max" is a trend that was made from the trace.
_VENTRICLE_NAME = r"(?i)({of} ?)?({side}v|{word} vent(\.|ricle|ricular)?) ?({of})? ?\d?"
_PRESSURE, _VOLUME = r"(p|press\.?|pressure)", r"(v|vol\.?|volume)"
_CATHETERS_VOLUME = re.compile(rf"(?i)(total |ventricular )?{_VOLUME}( total)? ?\d?")


def recognised(recording: Recording) -> Recording:
    """With a role for each channel whose name or unit makes it plain.

    A rig has said what its channels are, so one of its recordings is left as it is.
    """
    if "rig" in recording.metadata:
        return recording
    # The unit of a derived channel says nothing of what it is.
    own = [c for c in recording.channels if c.role or not isinstance(c, DerivedSignal)]
    known = _recognised(replace(recording, channels=tuple(own)))
    changed = dict(zip(own, known.channels, strict=True))
    return replace(with_channels(recording, changed), probes=known.probes)


def _recognised(recording: Recording) -> Recording:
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
        elif unit_factor(channel.unit, ML_MIN_PER_UNIT):
            if _is_blood_flow(words, recording):
                roles[channel] = "flow"
        elif not has_ecg and _is_a_lead(words, names):
            roles[channel] = "ecg"
        elif is_named_breathing(channel):
            roles[channel] = "breathing"
    changed = {channel: as_role(channel, role, channel.site) for channel, role in roles.items()}
    return _with_ventricles(replace(with_channels(recording, changed), probes=probes))


def likely_volumes(recording: Recording) -> list[Signal]:
    """For a user who asks for loops: the channels with a volume's unit, or with its name alone."""
    return [
        channel
        for channel in recording.channels_with("")
        if unit_factor(channel.unit, ML_PER_UNIT)
        or channel.unit.casefold() == "rvu"
        or _ventricle_named(channel, _VOLUME)
        or _CATHETERS_VOLUME.fullmatch(_words(channel))
    ]


def first_ecg(recording: Recording) -> Signal | None:
    """The lead that is measured, and that times the other signals' beats."""
    return next(iter(recording.channels_with("ecg")), None)


def is_named_breathing(channel: Signal) -> bool:
    return bool(_BREATHING_NAME.match(channel.name.replace("_", " ")))


def is_named_arterial(channel: Signal) -> bool:
    return bool(_ARTERIAL_NAME.match(channel.name.replace("_", " ")))


def is_named_pulse(channel: Signal) -> bool:
    """Whether its name is that of something that the heartbeat moves, whatever its unit."""
    return is_named_arterial(channel) or bool(
        _OTHER_PULSE_NAME.match(channel.name.replace("_", " "))
    )


def as_role(channel: Signal, role: Role, site: str = "") -> Signal:
    named = copy.copy(channel)
    named.role, named.site = role, site
    return named


def with_channels(recording: Recording, changed: Mapping[Signal, Signal]) -> Recording:
    return replace(recording, channels=tuple(changed.get(c, c) for c in recording.channels))


def _with_ventricles(recording: Recording) -> Recording:
    """With a site for each pressure that is named after a ventricle, and the volume beside it."""
    sited = {
        channel: as_role(channel, "pressure", site)
        for channel in recording.channels_with("pressure", "")
        if (site := _ventricle_named(channel, _PRESSURE))
    }
    recording = with_channels(recording, sited)
    pressures = recording.channels_with("pressure")
    inside = [channel for channel in pressures if channel.site in VENTRICLES] or [
        channel for channel in pressures if re.fullmatch(_PRESSURE, channel.name.casefold())
    ]
    changed = {}
    for channel in recording.channels_with(""):
        # A syringe's or a lung's volume has these units too, so the name must fit as well.
        if unit_factor(channel.unit, ML_PER_UNIT):
            if (site := _ventricle_named(channel, _VOLUME)) and site in (c.site for c in inside):
                changed[channel] = as_role(channel, "volume", site)
            elif len(inside) == 1 and _CATHETERS_VOLUME.fullmatch(_words(channel)):
                site = inside[0].site or VENTRICLE
                changed[channel] = as_role(channel, "volume", site)
                changed[inside[0]] = as_role(inside[0], "pressure", site)
    return with_channels(recording, changed)


def ventricle_of(pressure: Signal) -> str:
    """The site of a pressure that is known to be a ventricle's."""
    if pressure.site in VENTRICLES:
        return pressure.site
    return _ventricle_named(pressure, _PRESSURE) or VENTRICLE


def _ventricle_named(channel: Signal, of: str) -> str:
    for site, word in ((LEFT_VENTRICLE, "left"), (RIGHT_VENTRICLE, "right")):
        if re.fullmatch(_VENTRICLE_NAME.format(of=of, side=word[0], word=word), _words(channel)):
            return site
    return ""


def _words(channel: Signal) -> str:
    return " ".join(re.split(r"[\s_-]+", channel.name)).strip()


def _is_blood_flow(name: str, recording: Recording) -> bool:
    """Beside an airway's pressure, a bare "Flow" is the ventilator's."""
    if name.casefold() == "flow":
        pressures = (c for c in recording.channels if unit_factor(c.unit, MMHG_PER_UNIT))
        return not any(
            _OF_AIR.search(c.name.replace("_", " ")) or unit_factor(c.unit, {"cmH2O": 1})
            for c in pressures
        )
    return not (_OF_AIR.search(name) or _NOT_BLOOD_FLOW.search(name))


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
