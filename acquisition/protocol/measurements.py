"""What can be measured live on a rig, by names such as `abp.mean_mmhg`."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

from hemobench.acquisition.storage.decimation import REACH
from hemobench.analysis import derived
from hemobench.analysis.finding import Finding, Value
from hemobench.analysis.kind import in_unit_of
from hemobench.analysis.recognition import is_named_arterial
from hemobench.analysis.result import time_of
from hemobench.analysis.survey import Survey, sampled_span_s
from hemobench.core.caveat import Code, with_code
from hemobench.core.derived import DerivedSignal, reach_of, sources_of
from hemobench.core.errors import InputError, suggest
from hemobench.core.probe import Probe
from hemobench.core.quantity import HEART_RATE, NUMBER, PER_MINUTE, Unit
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.sites import ARTERIES, OUTFLOWS, PRESSURE_LABELS
from hemobench.instruments.rig import Rig

Values: TypeAlias = dict[str, float | None]

# Shorter than the screen's window, since a guard must act soon, and still a steady median.
_TYPICAL_CYCLES, _LONGEST_CYCLES = 10, 3
# The true rates are known only once the bench is open. This one suits any filter that a card does.
_BLANK_RATE_HZ = 1e6
_PULSING_SITE = re.compile(r"arter|aort|ventric|carotid|\b([lr]v|pa)\b")


class Measurements:
    """Its names come from a survey of the rig without samples, at each site that a probe visits."""

    def __init__(self, rig: Rig) -> None:
        species = rig.species
        self.window_s = max(
            _LONGEST_CYCLES * species.longest_cycle_s, _TYPICAL_CYCLES * species.typical_cycle_s
        )
        """A live value is the median over the beats of this many seconds."""
        self._rig = rig
        self._rates_hz = {
            c.name: c.rate_hz or getattr(device.settings, "rate_hz", None) or _BLANK_RATE_HZ
            for device in rig.devices
            for c in device.channels
        }
        self._filter_lags_s = {c.name: REACH / c.rate_hz for c in rig.channels if c.rate_hz}
        self._device_of = {c.name: device.name for device in rig.devices for c in device.channels}
        has_real_pump = any(not pump.settings.simulated for pump in rig.pumps)
        twins = {device.name for device in rig.devices if device.settings.simulated}
        self._barred = twins if has_real_pump else set()
        self._devices: dict[str, set[str]] = {}
        self._usual: list[str] = []
        self._headlines: list[str] = []
        self._faults: dict[str, str] = {}
        self._spans_s: dict[str, float] = {}
        self._units: dict[str, Unit] = {HEART_RATE: PER_MINUTE}
        self._lags_s: dict[str, float] = {}
        self._added: set[tuple[str, str]] = set()
        self._rate_name = ""
        self._learn(self._blank({}))
        for probe in rig.probes:
            if not probe.site:
                self.add_site(probe.name, OUTFLOWS[0])

    def add_site(self, probe: str, site: str) -> None:
        """What fits that site can be named too. It has a value only while the probe is there."""
        if (probe, site) not in self._added:
            self._added.add((probe, site))
            self._learn(self._blank({probe: site}))

    def find(self, name: str) -> str:
        """The name as it is spelt here. Refuses one that must not steer this rig's pump."""
        for known, devices in self._devices.items():
            if known.casefold() == name.strip().casefold():
                if twins := devices & self._barred:
                    raise InputError(
                        f"'{name}' comes from the simulated device '{min(twins)}', and a real "
                        "pump is never guarded or steered by a simulated signal."
                    )
                return known
        source = name.strip().casefold().partition(".")[0]
        alike = [known for known in self._usual if known.casefold().startswith(f"{source}.")]
        hint = suggest(name, alike or self._headlines)
        raise InputError(f"The rig cannot measure '{name}'. {hint}")

    def span_s(self, name: str) -> float:
        """How much signal its live value is taken from."""
        return max(self.window_s, self._spans_s.get(self.find(name), 0.0))

    def settling_s(self, name: str) -> float:
        """How long a change takes to show in it in full. A formula or a filter adds to that."""
        return self.span_s(name) + self._lags_s.get(self.find(name), 0.0)

    def unit_of(self, name: str) -> Unit:
        """As people read it."""
        return self._units.get(self.find(name), NUMBER)

    def why_missing(self, name: str) -> str:
        """For a name whose last value was None."""
        return self._faults.get(self.find(name)) or "its signal shows no usable beats."

    @property
    def names(self) -> list[str]:
        """Those that a `measure` step records."""
        return [name for name in self._usual if not self._devices[name] & self._barred]

    def take(self, recording: Recording, names: Iterable[str]) -> Values:
        """None for what cannot be measured in this recording."""
        survey, values = self._survey(recording), Values()
        for name in names:
            finding, key = self._source(survey, name)
            found = None if finding is None or finding.is_unsettled else finding.value(key)
            stale = self._why_stale(found, survey) if found else []
            values[name] = found.value if found and not stale else None
            if found and values[name] is None:
                self._faults[self.find(name)] = (stale or found.doubts)[0]
        return values

    def beat_times_s(self, recording: Recording) -> list[float]:
        finding, _ = self._source(self._survey(recording), HEART_RATE)
        beats = finding.measure().accepted_beats if finding else []
        return [time_s for beat in beats if (time_s := time_of(beat)) is not None]

    def _source(self, survey: Survey, name: str) -> tuple[Finding | None, str]:
        name = self.find(name)
        finding, key = survey.names.get(self._rate_name if name == HEART_RATE else name, (None, ""))
        self._faults[name] = finding.fault if finding and finding.kind.is_added else ""
        if finding is None or not all(map(_is_sure, [finding, *_lines_under(finding, survey)])):
            return None, key
        return finding, key

    def _why_stale(self, found: Value, survey: Survey) -> list[str]:
        """What came before an apnoea, a loose lead or a move must not keep a guard quiet."""
        finding, recording = found.finding, survey.recording
        if finding.kind.runs != "live":
            times_s = [time_of(beat) or 0.0 for beat in finding.measure().accepted_beats]
            if times_s and max(times_s) < survey.end_s - self.window_s:
                return [f"no beat was usable in the last {self.window_s:.2g} s."]
        if isinstance(finding.channel, DerivedSignal):
            for probe in recording.probes:
                is_source = probe.channels[0].name in finding.channel.sources
                if is_source and len(recording.visits_of(probe)) > 1:
                    return [f"the probe '{probe.name}' has just been moved."]
        return with_code(found.doubts, Code.STOPPED)

    def _survey(self, recording: Recording) -> Survey:
        """Without simulated signals beside a real pump, so that none even times the beats."""

        def is_allowed(channel: Signal) -> bool:
            return not self._barred.intersection(map(self._device_of.get, sources_of(channel)))

        channels = tuple(filter(is_allowed, recording.channels))
        probes = tuple(p for p in recording.probes if all(map(is_allowed, p.channels)))
        allowed = replace(recording, channels=channels, probes=probes)
        if self._barred:
            allowed = derived.with_beats_found_again(allowed, self._rig.species)
        return Survey(allowed, self._rig.species, live=True)

    def _blank(self, sites: dict[str, str]) -> Survey:
        channels = {
            c.name: Signal([], _BLANK_RATE_HZ, name=c.name, unit=c.unit, role=c.role, site=c.site)
            for c in self._rig.channels
        }
        probes = tuple(
            Probe(
                p.format,
                tuple(map(channels.__getitem__, p.channels)),
                p.name,
                sites.get(p.name, p.site),
            )
            for p in self._rig.probes
        )
        blank = Recording(tuple(channels.values()), probes=probes, metadata={"rig": self._rig.name})
        blank = derived.derive_channels(blank, self._rig.tables.derived, self._rig.species)
        derived.live_reach_s(blank)
        return Survey(blank, self._rig.species, live=True)

    def _learn(self, survey: Survey) -> None:
        if not self._rate_name and (pulses := survey.pulses):
            # Always the same source: if that is lost, a guard must say so.
            self._rate_name = pulses[0].short_name(HEART_RATE)
            self._devices[HEART_RATE] = self._devices_of(pulses[0], survey) or set()
            self._usual.append(HEART_RATE)
            self._headlines.append(HEART_RATE)
        for name, (finding, key) in survey.names.items():
            if (devices := self._devices_of(finding, survey)) is None:
                continue
            names_its_kind = name != finding.short_name(key)
            if name not in self._devices and not names_its_kind:
                self._usual.append(name)
                if finding.kind.quantities[key].headline:
                    self._headlines.append(name)
            own = "" if finding.channel is None else finding.channel.unit
            self._units[name] = in_unit_of(finding.kind.quantities[key], own, survey.species).unit
            sources = [] if finding.channel is None else sources_of(finding.channel)
            slow_s = [sampled_span_s(self._rates_hz[source]) for source in sources]
            self._spans_s[name] = max([finding.kind.least_span_s(survey.species), *slow_s])
            derived_s = 0.0 if finding.channel is None else reach_of(finding.channel)
            filters_s = [self._filter_lags_s.get(source, 0.0) for source in sources]
            self._lags_s[name] = derived_s + max(filters_s, default=0.0)
            self._devices[name] = devices | self._devices.get(name, set())

    def _devices_of(self, finding: Finding, survey: Survey) -> set[str] | None:
        """Those that its signals come from, or None if the rig lacks an input that it needs."""
        recording = survey.recording
        signals = [(str(c.role), c.site, [c]) for c in recording.channels if c.role != "doppler"]
        signals += [("doppler", probe.site, [*probe.channels]) for probe in recording.probes]
        used = [] if finding.channel is None else [finding.channel]
        for needed in finding.kind.needs:
            fitting = [channels for role, site, channels in signals if needed.fits(role, site)]
            if not fitting:
                return None
            used += [
                c
                for channels in (fitting if needed.role == "doppler" else fitting[:1])
                for c in channels
            ]
        return {self._device_of[name] for channel in used for name in sources_of(channel)}


def _is_sure(finding: Finding) -> bool:
    """A loose line still gives a mean, as a vein does, and a ragged envelope a rate.

    Neither is sure enough to guard or steer a pump.
    """
    needs_beats = finding.kind.beat and not finding.kind.is_sure_without_beats
    return finding.result is not None and not (needs_beats and not finding.result.accepted_beats)


def _lines_under(finding: Finding, survey: Survey) -> list[Finding]:
    """For a derived channel, the pressures that it rests on and that must have a pulse."""
    if not isinstance(finding.channel, DerivedSignal):
        return []
    names = {c.name for c in survey.recording.channels if _must_have_pulse(c)}
    names &= finding.channel.sources
    return [each for each in survey.findings if each.kind.name == "pressure" and each.name in names]


def _must_have_pulse(line: Signal) -> bool:
    """A real rig names its sites in its own words."""
    is_known = line.site in (*PRESSURE_LABELS, *ARTERIES)
    return is_known or bool(_PULSING_SITE.search(line.site)) or is_named_arterial(line)
