"""The flags by which `report` and `replay` are told what all of a file's channels are."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from hemobench.analysis.inputs import (
    DopplerChannels,
    EcgChannel,
    PressureChannel,
    note_other_unit,
    probe_from_names,
)
from hemobench.core.errors import InputError, suggest
from hemobench.core.flags import Flag
from hemobench.core.sites import AORTIC, PULMONARY, SYSTEMIC

if TYPE_CHECKING:
    from hemobench.core.probe import Probe
    from hemobench.core.recording import Recording
    from hemobench.core.signal import Role, Signal


def _option(help: str, metavar: str) -> Flag:
    return Flag(help, metavar, "Channels")


@dataclass(frozen=True, kw_only=True)
class _VentricleAndFlow:
    ventricle: Annotated[
        str | None, _option("A ventricle's pressure, and perhaps its volume.", "P[,V]")
    ] = None
    flow: Annotated[str | None, _option("A flow probe, and perhaps its vessel.", "CH[,SITE]")] = (
        None
    )

    def with_ventricle_and_flow(self, recording: "Recording", unit: str | None) -> "Recording":
        """`unit` is for a pressure that has none."""
        from hemobench.analysis.recognition import as_role, ventricle_of, with_channels
        from hemobench.core.units import in_ml, in_ml_min, in_mmhg

        changed: dict[Signal, Signal] = {}
        if self.ventricle is not None:
            pressure, volume_name = _channel_and_rest(recording, self.ventricle)
            site = ventricle_of(pressure)
            note_other_unit(recording, pressure, "pressure", unit)
            changed[pressure] = as_role(in_mmhg(pressure, unit), "pressure", site)
            if volume_name:
                volume = recording.channel(volume_name)
                changed[volume] = as_role(_in_known_unit(volume, in_ml, "µl"), "volume", site)
        if self.flow is not None:
            flow, site = _channel_and_rest(recording, self.flow)
            in_unit = _in_known_unit(flow, in_ml_min, "ml/min")
            changed[flow] = as_role(in_unit, "flow", site.casefold() or flow.site)
        return with_channels(recording, changed)


def _channel_and_rest(recording: "Recording", given: str) -> tuple["Signal", str]:
    """A channel's own name may hold a comma."""
    if given.strip().casefold() in (channel.name.casefold() for channel in recording.channels):
        return recording.channel(given), ""
    name, _, rest = given.partition(",")
    return recording.channel(name), rest.strip()


def _in_known_unit(
    channel: "Signal", convert: "Callable[[Signal], Signal]", example: str
) -> "Signal":
    try:
        return convert(channel)
    except InputError:
        raise InputError(
            f"Channel '{channel.name}' is in no known unit such as {example}. Derive one that is, "
            f"and name that: --derive \"scaled=with_unit('{channel.name}' * 1.0, '{example}')\"."
        ) from None


@dataclass(frozen=True, kw_only=True)
class ReplayChannels(_VentricleAndFlow, DopplerChannels, PressureChannel, EcgChannel):
    def named(self, recording: "Recording") -> "Recording":
        """With the roles of the flags, and those that are plain. --site's probe comes first."""
        from hemobench.analysis.recognition import as_role, recognised, with_channels

        changed: dict[Signal, Signal] = {}
        if self.ecg is not None:
            changed = {lead: as_role(lead, "") for lead in recording.channels_with("ecg")}
            lead = self.chosen_ecg(recording)
            changed[lead] = as_role(lead, "ecg")
        if self.pressure is not None or (self.pressure_unit and self.ventricle is None):
            pressure = self.chosen_pressure(recording)
            own = recording.channel(self.pressure or pressure.name)
            changed[own] = as_role(pressure, "pressure", own.site)
        probe = self.flagged_probe(recording) or self.placed_picture(recording)
        recording = with_channels(recording, changed)
        recording = self.with_ventricle_and_flow(recording, self.pressure_unit)
        recording = recognised(_with_probes(recording, (probe,)) if probe else recording)
        sites = (self.site, (self.site or "").casefold())
        probes = [p for p in recording.probes if self.site in (None, p.name) or p.site in sites]
        if self.site is not None and not probes:
            hint = suggest(self.site, [probe.name for probe in recording.probes])
            raise InputError(f"There is no probe '{self.site}'. {hint}")
        probes += [probe for probe in recording.probes if probe not in probes]
        return replace(recording, probes=tuple(map(self.with_beam, probes)))


@dataclass(frozen=True, kw_only=True)
class ReportChannels(_VentricleAndFlow, DopplerChannels, EcgChannel):
    pressure: Annotated[str | None, _option("The systemic pressure.", "CH")] = None
    catheter: Annotated[str | None, _option("The pulmonary artery pressure.", "CH")] = None
    pressure_unit: Annotated[str | None, _option("Their unit, if the file has none.", "UNIT")] = (
        None
    )
    aortic_channels: Annotated[
        str | None, _option("The aorta's Doppler, in the pulmonary Doppler's format.", "CH[,CH]")
    ] = None

    def named(self, recording: "Recording", species: str | None) -> "Recording":
        """With the roles and probes of the flags in place of its own, and those that are plain."""
        from hemobench.analysis.recognition import recognised

        recording = self.with_ventricle_and_flow(self._with_roles(recording), self.pressure_unit)
        if probes := self._probes(recording, species):
            recording = _with_probes(recording, probes)
        recording = recognised(recording)
        return replace(recording, probes=tuple(map(self.with_beam, recording.probes)))

    def _with_roles(self, recording: "Recording") -> "Recording":
        from hemobench.analysis.recognition import as_role, with_channels
        from hemobench.core.units import MMHG_PER_UNIT, unit_factor

        flags: dict[tuple[Role, str], str | None] = {
            ("ecg", ""): self.ecg,
            ("pressure", SYSTEMIC): self.pressure,
            ("pressure", PULMONARY): self.catheter,
        }
        flagged = {use: recording.channel(name) for use, name in flags.items() if name is not None}
        uses = {channel: use for use, channel in flagged.items()}
        if len(uses) < len(flagged):
            raise InputError("--ecg, --pressure and --catheter must name different channels.")

        def assigned(own: "Signal") -> "Signal":
            is_displaced = (own.role, own.site if own.role == "pressure" else "") in flagged
            channel = as_role(
                own, *uses.get(own, ("", "") if is_displaced else (own.role, own.site))
            )
            if channel.role == "pressure":
                is_known = unit_factor(channel.unit, MMHG_PER_UNIT) is not None
                if self.pressure_unit and (own in uses or not is_known):
                    note_other_unit(recording, own, "pressure", self.pressure_unit)
                    channel.unit = self.pressure_unit
                if own in uses and unit_factor(channel.unit, MMHG_PER_UNIT) is None:
                    raise InputError(
                        f"Channel '{channel.name}' is in no known unit of pressure. "
                        f"Give --pressure-unit, one of: {', '.join(MMHG_PER_UNIT)}."
                    )
            return channel

        return with_channels(recording, {own: assigned(own) for own in recording.channels})

    def _probes(self, recording: "Recording", species: str | None) -> tuple["Probe", ...]:
        """Those of the flags. With a flag, --site names its site."""
        first = self.flagged_probe(recording)
        if first is None and self.aortic_channels:
            raise InputError(
                "--aortic-channels needs the pulmonary Doppler too, from --iq or the like."
            )
        first = first or self.placed_picture(recording)
        if first is None and not recording.probes and _is_lone_doppler(recording, species):
            first = replace(self, site=None).chosen_probe(recording)
        if first is None and self.site is not None:
            raise InputError(
                "A report covers every site. --site only names that of --iq, --forward-reverse, "
                "--audio or --envelope."
            )
        if first is None:
            return ()
        site = self.site or (PULMONARY if self.aortic_channels else first.site)
        first = replace(first, site=site.casefold())
        if not self.aortic_channels:
            return (first,)
        second = probe_from_names(recording, first.format, self.aortic_channels)
        if second.channels[0].name == first.channels[0].name:
            raise InputError("--aortic-channels names the pulmonary Doppler. Give other channels.")
        return first, replace(self.in_unit(second, recording), name=AORTIC, site=AORTIC)


def _with_probes(recording: "Recording", probes: tuple["Probe", ...]) -> "Recording":
    from hemobench.analysis.recognition import as_role, with_channels

    heard = {channel.name for probe in probes for channel in probe.channels}
    changed = {c: as_role(c, "doppler", c.site) for c in recording.channels if c.name in heard}
    return replace(with_channels(recording, changed), probes=probes)


def _is_lone_doppler(recording: "Recording", species: str | None) -> bool:
    """A file of one channel is, if that is plain, or if it is of a fetus."""
    from hemobench.analysis.recognition import recognised

    if len(recording.channels) != 1:
        return False
    role = recognised(recording).channels[0].role
    return role == "doppler" or (not role and (species or "").casefold() == "fetus")
