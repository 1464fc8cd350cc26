"""Choosing the channels to analyse: from options, or from what the recording knows.

A kind's options are a dataclass that inherits the groups for the channels that it reads.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from hemobench.configs import shipped
from hemobench.core.errors import InputError, suggest
from hemobench.core.flags import Flag
from hemobench.core.sites import OUTFLOWS, SYSTEMIC, VENTRICLES

if TYPE_CHECKING:
    from hemobench.core.probe import DopplerFormat, Probe, ProbeFormat
    from hemobench.core.recording import Recording
    from hemobench.core.signal import Role, Signal
    from hemobench.core.species import Species


def _option(help: str, metavar: str | None = None) -> Flag:
    return Flag(help, metavar, "Channels")


@dataclass(frozen=True, kw_only=True)
class Options:
    """What every analysis takes."""

    species: Annotated[
        str | None, Flag(f"{', '.join(shipped('species'))}, or your own TOML file.")
    ] = None

    def check(self) -> None:
        """Raise an `InputError` for what can be refused before any file is opened."""


@dataclass(frozen=True, kw_only=True)
class AnyChannel:
    """The flag `--channel`."""

    channel: Annotated[str | None, _option("By name, or by number from 1.", "CH")] = None

    def chosen_channel(self, recording: "Recording") -> "Signal":
        if self.channel is not None:
            return recording.channel(self.channel)
        plain = recording.channels_with("") or recording.channels
        if len(plain) != 1:
            raise _which_channel(recording, "--channel CH")
        return plain[0]


@dataclass(frozen=True, kw_only=True)
class EcgChannel:
    """The flag `--ecg`."""

    ecg: Annotated[str | None, _option("The ECG, by name or by number from 1.", "CH")] = None

    def any_ecg(self, recording: "Recording") -> "Signal | None":
        if self.ecg is not None:
            return recording.channel(self.ecg)
        if known := recording.channels_with("ecg"):
            return known[0]
        if len(recording.channels) == 1 or not (evident := _evident(self, recording, "ecg")):
            return None
        recording.warnings.append(
            f"Took '{evident[0].name}' as the ECG, by its name. Give --ecg if it is another."
        )
        return evident[0]

    def chosen_ecg(self, recording: "Recording") -> "Signal":
        if self.ecg is not None:
            return recording.channel(self.ecg)
        known = recording.channels_with("ecg")
        return known[0] if known else _only_channel(self, recording, "ecg", "--ecg CH")


@dataclass(frozen=True, kw_only=True)
class PressureChannel:
    """The flags `--pressure` and `--pressure-unit`."""

    pressure: Annotated[str | None, _option("The pressure, by name or number.", "CH")] = None
    pressure_unit: Annotated[str | None, _option("Its unit, if the file has none.", "UNIT")] = None

    def chosen_pressure(self, recording: "Recording") -> "Signal":
        """The channel, in mmHg. Of several, a recording's systemic one is the default."""
        from hemobench.core.units import in_mmhg

        known = [
            *recording.channels_with("pressure", SYSTEMIC),
            *recording.channels_with("pressure"),
        ]
        if self.pressure is not None:
            channel = recording.channel(self.pressure)
        elif known:
            channel = known[0]
        else:
            channel = _only_channel(self, recording, "pressure", "--pressure CH")
        if self.pressure_unit is None and not channel.unit and looks_arterial(channel):
            recording.warnings.append(
                f"Channel '{channel.name}' has no unit. Assumed mmHg from its values. "
                "Give --pressure-unit if it is not."
            )
            return in_mmhg(channel, "mmHg")
        note_other_unit(recording, channel, "pressure", self.pressure_unit)
        return in_mmhg(channel, self.pressure_unit)

    def ventricles_pressure(self, recording: "Recording") -> "Signal":
        """As `chosen_pressure`, but a ventricle's is the default."""
        known = [c.name for c in _evident(self, recording, "pressure") if c.site in VENTRICLES]
        name = self.pressure or _first_of(known, recording, "ventricular pressures", "--pressure")
        return PressureChannel.chosen_pressure(replace(self, pressure=name), recording)


@dataclass(frozen=True, kw_only=True)
class VolumeChannel:
    """The flags `--volume` and `--volume-unit`."""

    volume: Annotated[str | None, _option("The ventricle's volume, by name or number.", "CH")] = (
        None
    )
    volume_unit: Annotated[str | None, _option("Its unit, if the file has none.", "UNIT")] = None

    def chosen_volume(self, recording: "Recording") -> "Signal":
        """In its own unit, which may be one that needs a calibration."""
        from hemobench.analysis.recognition import likely_volumes, recognised
        from hemobench.core.units import in_ml

        named = recognised(recording)
        known = named.channels_with("volume")
        if isinstance(self, PressureChannel) and self.pressure is not None:
            site = named.channel(self.pressure).site
            known = [channel for channel in known if channel.site == site] or known
        name = self.volume or _first_of([c.name for c in known], recording, "volumes", "--volume")
        if name is None and len(likely := likely_volumes(named)) == 1:
            name = likely[0].name
        if name is None:
            raise _which_channel(recording, "--volume CH")
        channel = named.channel(name)
        if self.volume_unit is None:
            return channel
        in_ml(channel, self.volume_unit)
        note_other_unit(recording, channel, "volume", self.volume_unit)
        return channel.scaled(1, self.volume_unit)


def note_other_unit(recording: "Recording", channel: "Signal", what: str, unit: str | None) -> None:
    """A flag's unit wins, since a file can be wrong, but so can the flag."""
    from hemobench.core import units

    factors = {
        "pressure": units.MMHG_PER_UNIT,
        "volume": units.ML_PER_UNIT,
        "flow": units.ML_MIN_PER_UNIT,
        "velocity": units.M_S_PER_UNIT,
    }[what]
    own, given = (units.unit_factor(each, factors) for each in (channel.unit, unit or ""))
    if own is None or given is None or math.isclose(own, given, rel_tol=1e-3):
        return
    note = (
        f"Channel '{channel.name}' is in {channel.unit} by its file, but was read as {unit}, which "
        f"multiplies its values by {given / own:.4g}. Leave out --{what}-unit if the file is right."
    )
    if note not in recording.warnings:
        recording.warnings.append(note)


def _first_of(names: list[str], recording: "Recording", what: str, flag: str) -> str | None:
    note = (
        f"Measured '{''.join(names[:1])}', the first of {len(names)} {what}. Give {flag} to choose."
    )
    if len(names) > 1 and note not in recording.warnings:
        recording.warnings.append(note)
    return names[0] if names else None


@dataclass(frozen=True, kw_only=True)
class IntervalsColumn:
    """The flag `--intervals`, with which the file is read as a table with a row for each beat."""

    HINT: ClassVar[str] = "If it has a row for each beat, give --intervals CH, as in --intervals 1."

    intervals: Annotated[
        str | None, _option("In a list or table of beats: the intervals, in s or ms.", "CH")
    ] = None

    def chosen_intervals(self, recording: "Recording") -> "Signal":
        if "intervals" not in recording.metadata:
            raise InputError(
                "--intervals takes a text file with a row for each beat. For a recorded signal, "
                "give --ecg or --pressure."
            )
        return recording.channel(recording.metadata["intervals"])


def looks_arterial(channel: "Signal") -> bool:
    """Whether most of the first samples lie where mmHg would, and kPa or volts would not."""
    samples = channel.read(0, 1_000_000)
    return bool(((samples > 40) & (samples < 250)).sum() > len(samples) / 2)


@dataclass(frozen=True, kw_only=True)
class FlowChannel:
    """The flags `--flow` and `--flow-unit`."""

    flow: Annotated[str | None, _option("A flow probe's signal, by name or number.", "CH")] = None
    flow_unit: Annotated[str | None, _option("Its unit, if the file has none.", "UNIT")] = None

    def chosen_flow(self, recording: "Recording") -> "Signal":
        """The channel, in ml/min."""
        from hemobench.core.units import in_ml_min

        if self.flow is not None:
            channel = recording.channel(self.flow)
        else:
            channel = _only_channel(self, recording, "flow", "--flow CH")
        note_other_unit(recording, channel, "flow", self.flow_unit)
        return in_ml_min(channel, self.flow_unit)


@dataclass(frozen=True, kw_only=True)
class DopplerChannels:
    """The flags that name a Doppler signal, and its carrier and angle."""

    iq: Annotated[str | None, _option("Doppler sound in quadrature.", "I,Q")] = None
    forward_reverse: Annotated[str | None, _option("Sound split by direction.", "F,R")] = None
    audio: Annotated[str | None, _option("Sound without direction.", "CH")] = None
    envelope: Annotated[str | None, _option("A ready-made velocity trace.", "CH")] = None
    velocity_unit: Annotated[str | None, _option("Its unit: m/s, cm/s or mm/s.", "UNIT")] = None
    site: Annotated[
        str | None, _option("A site or probe of ours, or another file's site.", "NAME")
    ] = None
    carrier_hz: Annotated[float | None, _option("Without it, results stay in hertz.")] = None
    angle_deg: Annotated[float | None, _option("Between the beam and the flow.")] = None

    def chosen_probe(self, recording: "Recording", usual_site: str = "") -> "Probe":
        """Without a flag: the probe on `usual_site`, or else the first."""
        if self.site and not recording.sites and not recording.probes:
            # Another system's file does not know where its sound was taken.
            unplaced = replace(self, site=None).chosen_probe(recording)
            return replace(unplaced, site=self.site.casefold())
        probe = self.flagged_probe(recording)
        if probe is None:
            probe = self._known(recording, usual_site)
        elif probe in recording.probes:
            # It may have been moved from one vessel to another.
            probe = replace(recording, probes=(probe,)).probe(self.site)
        return self.with_beam(probe)

    def aimed_probe(self, recording: "Recording", species: "Species") -> "Probe":
        """For velocities. One beam of a pair gets its true angle, unless one is given."""
        probe = self.chosen_probe(recording)
        if self.angle_deg is not None or len(recording.probes) < 2:
            return probe
        from hemobench.analysis.dual_beam import at_true_angle

        return at_true_angle(probe, recording, species)

    def with_beam(self, probe: "Probe") -> "Probe":
        """The probe with the carrier and the angle of the flags, where they were given."""
        from hemobench.core.probe import ANY_SITE

        if self.angle_deg is not None:
            probe = replace(probe, angle_deg=self.angle_deg, angles_deg={ANY_SITE: self.angle_deg})
        return probe if self.carrier_hz is None else replace(probe, carrier_hz=self.carrier_hz)

    def flagged_probe(self, recording: "Recording") -> "Probe | None":
        """The probe that a channel flag describes, if one was given."""
        flags: dict[DopplerFormat, str | None] = {
            "iq": self.iq,
            "forward-reverse": self.forward_reverse,
            "audio": self.audio,
            "envelope": self.envelope,
        }
        given = [(format, names) for format, names in flags.items() if names is not None]
        if len(given) > 1:
            raise InputError("Give only one of --iq, --forward-reverse, --audio and --envelope.")
        if self.velocity_unit is not None and self.envelope is None:
            if given or len(recording.channels) > 1:
                raise InputError(
                    "--velocity-unit is for --envelope CH. For sound, give --carrier-hz."
                )
            given = [("envelope", recording.channels[0].name)]
        return self.in_unit(probe_from_names(recording, *given[0]), recording) if given else None

    def picture(self, recording: "Recording") -> "Probe | None":
        """A scanner's spectrum. It does not know its site, so --site says where it was taken."""
        probe = next((probe for probe in recording.probes if probe.format == "spectrum"), None)
        if probe is None:
            return None
        if self.angle_deg is not None:
            recording.warnings.append(
                "A picture's velocities are those of its own scale, whatever --angle-deg says."
            )
        return replace(probe, site=(self.site or "").casefold())

    def placed_picture(self, recording: "Recording") -> "Probe | None":
        """For the commands that choose an analysis by the site."""
        probe = self.picture(recording)
        if probe is not None and probe.site not in OUTFLOWS and recording.channels_with("ecg"):
            recording.warnings.append(
                "The picture is measured as an artery. For PEP, AT and ET, give --site aortic or "
                "--site pulmonary."
            )
        return probe

    def in_unit(self, envelope: "Probe", recording: "Recording") -> "Probe":
        """The probe with the unit of `--velocity-unit`, if that was given."""
        from hemobench.core.units import M_S_PER_UNIT, unit_factor

        if (unit := self.velocity_unit) is None:
            return envelope
        if unit_factor(unit, M_S_PER_UNIT) is None:
            raise InputError(f"'{unit}' is not a unit of velocity. {suggest(unit, M_S_PER_UNIT)}")
        note_other_unit(recording, envelope.channels[0], "velocity", unit)
        return replace(envelope, channels=(envelope.channels[0].scaled(1, unit),))

    def _known(self, recording: "Recording", usual_site: str) -> "Probe":
        from hemobench.analysis.recognition import recognised
        from hemobench.core.probe import as_probe

        if picture := self.picture(recording):
            return picture
        if self.site is not None or usual_site in recording.sites:
            return recording.probe(usual_site if self.site is None else self.site)
        if recording.probes:
            probe = recording.probe()
            if (count := len(recording.probes)) > 1:
                is_alone = probe.site and len(recording.probes_at(probe.site)) == 1
                recording.warnings.append(
                    f"Measured '{probe.site if is_alone else probe.name}', the first of {count} "
                    "probes. Give --site to choose."
                )
            return probe
        if len(recording.channels) > 1 and len(evident := recognised(recording).probes) == 1:
            return evident[0]
        flags = "--iq I,Q, --forward-reverse F,R, --audio CH or --envelope CH"
        return as_probe(_only_channel(self, recording, "doppler", flags))


def probe_from_names(recording: "Recording", format: "ProbeFormat", names: str) -> "Probe":
    """A probe from a flag's value, keeping what the recording knows about those channels."""
    from hemobench.core.probe import CHANNELS_PER_FORMAT, Probe

    parts = names.split(",") if CHANNELS_PER_FORMAT[format] > 1 else [names]
    channels = tuple(recording.channel(part) for part in parts)
    if len(channels) == 2 and channels[0] is channels[1]:
        raise InputError(f"'{names}' names one channel twice. Give two different channels.")
    for probe in recording.probes:
        if probe.format == format and [c.name for c in probe.channels] == [
            c.name for c in channels
        ]:
            return probe
    if len(channels) == 2 and channels[0].rate_hz == channels[1].rate_hz:
        # A span can catch one more sample of a skewed channel than of its partner.
        count = min(len(channel) for channel in channels)
        channels = tuple(channel.cut(0, count) for channel in channels)
    return Probe(format, channels)


def _evident(options: object, recording: "Recording", role: "Role") -> "list[Signal]":
    """The channels whose name or unit shows that role, but for those that a flag gave another."""
    from hemobench.analysis.recognition import recognised

    taken: list[Signal] = []
    if isinstance(options, DopplerChannels) and (probe := options.flagged_probe(recording)):
        taken += probe.channels
    if isinstance(options, PressureChannel) and options.pressure is not None:
        taken.append(recording.channel(options.pressure))
    if isinstance(options, EcgChannel) and options.ecg is not None:
        taken.append(recording.channel(options.ecg))
    names = {channel.name for channel in taken}
    return [c for c in recognised(recording).channels_with(role) if c.name not in names]


def _only_channel(options: object, recording: "Recording", role: "Role", flags: str) -> "Signal":
    """Of another system's file: its one channel, or the one whose name or unit shows that role."""
    if len(recording.channels) == 1 and recording.channels[0].role in ("", role):
        return recording.channels[0]
    if role != "doppler" and len(evident := _evident(options, recording, role)) == 1:
        return evident[0]
    raise _which_channel(recording, flags)


def _which_channel(recording: "Recording", flags: str) -> InputError:
    names = ", ".join(f"{n} {c.name}" for n, c in enumerate(recording.channels, start=1))
    return InputError(f"Say which channel to use, with {flags}. The channels are: {names}.")


def second_option(help: str, metavar: str, **more: Any) -> Flag:
    return Flag(help, metavar, "Second site", **more)


@dataclass(frozen=True, kw_only=True)
class SecondSite(DopplerChannels):
    """With the flags for a second Doppler site, further along the same artery."""

    second_iq: Annotated[str | None, second_option("Its sound in quadrature.", "I,Q")] = None
    second_forward_reverse: Annotated[str | None, second_option("Or by direction.", "F,R")] = None
    second_audio: Annotated[str | None, second_option("Or without direction.", "CH")] = None
    second_envelope: Annotated[str | None, second_option("Or a velocity trace.", "CH")] = None
    second_site: Annotated[str | None, second_option("Or one of our sites or probes.", "NAME")] = (
        None
    )

    def second_probe(self, recording: "Recording") -> "Probe | None":
        """An envelope has the unit that was given for the first site."""
        second = DopplerChannels(
            iq=self.second_iq,
            forward_reverse=self.second_forward_reverse,
            audio=self.second_audio,
            envelope=self.second_envelope,
            site=self.second_site,
        )
        given = sum(flag is not None for flag in vars(second).values())
        if given > 1:
            raise InputError("Give the second site with only one of the --second flags.")
        if not given:
            return None
        probe = second.chosen_probe(recording)
        return probe if self.second_envelope is None else self.in_unit(probe, recording)
