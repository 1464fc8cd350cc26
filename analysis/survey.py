"""Every analysis that fits a span of a recording. Screens, guards and the report all read one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

from hemobench.analysis.catalogue import kinds
from hemobench.analysis.doppler.kind import DopplerMethods
from hemobench.analysis.doppler.settings import DopplerSettings
from hemobench.analysis.dual_beam.null import ProbeNull, aimed, at_true_angle, beam_pair, probe_null
from hemobench.analysis.finding import Finding, Value
from hemobench.analysis.kind import Kind, Task
from hemobench.analysis.pap.results import SystemicPressure
from hemobench.analysis.pap.settings import PapSettings
from hemobench.analysis.recognition import first_ecg, recognised
from hemobench.analysis.result import Result
from hemobench.core.errors import InputError, suggest
from hemobench.core.flags import group_from
from hemobench.core.probe import Probe
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.sites import OUTFLOWS, SYSTEMIC, effective_site
from hemobench.core.species import Species

# Short, so that the needle follows the hand that tilts the probe.
_NULL_CYCLES = 2

LEFT_SITE_KEPT_S = 300.0
"""How long a site that a probe has left still counts toward a value from two sites."""

_Outcome = tuple[Result[Any, Any], Task[Any]]


@dataclass(frozen=True, kw_only=True)
class SurveySettings:
    """`systemic` replaces a channel in the estimate. All other options keep their defaults."""

    doppler: DopplerSettings = field(default_factory=DopplerSettings)
    systemic: SystemicPressure | None = None
    pap: PapSettings | None = None


class Survey:
    """`survey["abp.mean_mmhg"]` gives a value, its quantity and its doubts.

    Each analysis is run once, when it is first needed. A `live` survey shows only the kinds that
    can run live. `earlier` holds findings on sites that a probe has left, for an estimate that
    needs two sites from one probe.
    """

    def __init__(
        self,
        recording: Recording,
        species: Species,
        start_s: float | None = None,
        end_s: float | None = None,
        *,
        live: bool = False,
        settings: SurveySettings | None = None,
        earlier: Sequence[Finding] = (),
    ) -> None:
        is_whole = start_s is None and end_s is None
        self.recording = recognised(recording if is_whole else recording.between(start_s, end_s))
        self.species = species
        self.start_s = start_s or 0.0
        self.end_s = self.recording.duration_s if end_s is None else end_s
        self.settings = settings or SurveySettings()
        self._is_live = live
        self._earlier = earlier
        self._aimed: dict[tuple[str, str], tuple[list[Probe], list[str]]] = {}
        self._ecg = first_ecg(self.recording)
        self._uncut = None if is_whole else recording
        runs = ("live",) if live else ("live", "in reports")
        fitting = [kind for kind in kinds().values() if kind.runs in runs or kind.live_span_s]
        self.findings = [*self._of_channels(fitting), *self._of_probes(fitting)]
        self.findings += self._combined(fitting)

    def __getitem__(self, name: str) -> Value:
        """By SOURCE.KEY, by SOURCE.KIND.KEY, or by KEY alone for one of the whole recording."""
        if name not in self.names:
            raise InputError(f"There is no value '{name}'. {suggest(name, self.names)}")
        finding, key = self.names[name]
        return finding.value(key)

    def measured(self) -> Self:
        """Run all that is shown now, and not when it is first asked for."""
        _ = self.null, [finding.result for finding in self.shown]
        return self

    @cached_property
    def names(self) -> dict[str, tuple[Finding, str]]:
        """Each number is SOURCE.KIND.KEY, and SOURCE.KEY goes to a headline, or the first."""
        claims = [(f, key) for f in self.findings if f.is_current for key in f.kind.number_keys]
        claims.sort(key=lambda claim: not claim[0].kind.quantities[claim[1]].headline)
        names: dict[str, tuple[Finding, str]] = {}
        for finding, key in claims:
            if _may_have_short_name(finding, key):
                names.setdefault(finding.short_name(key), (finding, key))
            names.setdefault(finding.short_name(f"{finding.kind.name}.{key}"), (finding, key))
        return names

    @property
    def shown(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.is_shown]

    @property
    def pulses(self) -> list[Finding]:
        """The sources of a heart rate, the most trusted first."""
        pulses = [finding for finding in self.shown if finding.kind.rate_rank is not None]
        return sorted(pulses, key=_distrust)

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(finding.fault for finding in self.shown if finding.fault))

    @cached_property
    def null(self) -> ProbeNull | None:
        """How square a pair of beams was held at the end. None unless both hear flow."""
        last = [self.recording.visits_of(probe)[-1] for probe in self.recording.probes]
        if (beams := beam_pair(last)) is None:
            return None
        since_s = self.end_s - _NULL_CYCLES * self.species.typical_cycle_s
        try:
            return probe_null(beams[0].between(since_s), beams[1].between(since_s), self.species)
        except InputError:
            return None

    def on(self, kind: str, site: str) -> list[Finding]:
        """The findings of a kind on a site, or the fuller ones from before the probe left it."""

        def among(findings: Sequence[Finding]) -> list[Finding]:
            return [each for each in findings if (each.kind.name, each.site) == (kind, site)]

        found = [each for each in among(self.findings) if each.channel is None or len(each.channel)]
        is_there = any(each.is_current for each in found)
        return found if is_there else among(self._earlier) or found

    def is_replaced(self, finding: Finding) -> bool:
        """Whether another kind on the same signal stands in for it."""
        place = finding.kind.name, finding.name, finding.site
        return any((f.kind.stands_in_for, f.name, f.site) == place for f in self.findings)

    def _of_channels(self, fitting: list[Kind[Any]]) -> Iterator[Finding]:
        channels = sorted(self.recording.channels, key=lambda channel: channel.site != SYSTEMIC)
        for kind in fitting:
            for channel in channels:
                if kind.runs_on(channel, self.recording):
                    # Further leads of an ECG would only repeat the first.
                    is_repeat = channel.role == "ecg" and channel is not self._ecg
                    is_shown = not (is_repeat or (kind.is_last_resort and channel.role))
                    is_shown &= kind.runs == "live" or not self._is_live
                    source = self._long_enough(kind, channel) if is_shown else channel
                    run = partial(self._measure, kind, source)
                    yield self._finding(
                        kind, channel.name, channel.site, source, run, is_shown=is_shown
                    )

    def _long_enough(self, kind: Kind[Any], channel: Signal) -> Signal:
        """Where a screen's span holds too few breaths or samples, adds what came before it."""
        start_s = self.end_s - max(kind.least_span_s(self.species), sampled_span_s(channel.rate_hz))
        if not (self._is_live and self._uncut and start_s < self.start_s):
            return channel
        uncut = recognised(self._uncut).channels[self.recording.channels.index(channel)]
        return uncut.between(start_s, self.end_s)

    def _of_probes(self, fitting: list[Kind[Any]]) -> Iterator[Finding]:
        of_probes = [kind for kind in fitting if kind.reads.role == "doppler" and not kind.combine]
        for probe in self.recording.probes:
            visits = self.recording.visits_of(probe)
            # A span that ends at a move has nothing of the new site.
            if len(visits) > 1 and not len(visits[-1].channels[0]):
                visits.pop()
            # The site that it was left on comes last.
            for site in reversed(dict.fromkeys(visit.site for visit in reversed(visits))):
                there = [v for v in visits if v.site == site and len(v.channels[0])]
                is_current = site == visits[-1].site
                if not there and not is_current:
                    continue
                there = there or visits[-1:]
                heard = effective_site(site, probe.format, self.species.name)
                longest = max(there, key=lambda visit: len(visit.channels[0])).channels[0]
                shown = [kind for kind in of_probes if kind.reads.fits("doppler", heard)]
                # A guard on `probe.peak_m_s` keeps its value where mitral inflow is shown instead.
                behind = {kind.stands_in_for for kind in shown} - {kind.name for kind in shown}
                for kind in [*shown, *(kind for kind in of_probes if kind.name in behind)]:
                    yield self._finding(
                        kind,
                        probe.name,
                        site,
                        longest,
                        partial(self._measure_visits, kind, there),
                        is_probe=True,
                        is_shown=kind.name not in behind,
                        is_current=is_current,
                        is_cut_by_move=len(visits) > 1,
                    )

    def _combined(self, fitting: list[Kind[Any]]) -> list[Finding]:
        combined = []
        for kind in fitting:
            if kind.combine and kind.parts:
                if picked := kind.parts(self):
                    run = partial(self._combine, kind, kind.combine)
                    combined.append(self._finding(kind, "", "", None, run, parts=picked))
            elif kind.combine:
                sites = [site for needed in kind.needs for site in needed.sites]
                parts = [part for of in kind.built_from for s in sites for part in self.on(of, s)]
                parts = [
                    p
                    for p in parts
                    if any(n.fits(p.kind.reads.role or "", p.site) for n in kind.needs)
                ]
                is_shown = any(p.is_probe and kind.reads.fits("doppler", p.site) for p in parts)
                run = partial(self._combine, kind, kind.combine)
                combined.append(
                    self._finding(kind, "", "", None, run, is_shown=is_shown, parts=parts)
                )
        return combined

    def _finding(
        self, kind: Kind[Any], name: str, site: str, channel: Signal | None, run: Any, **more: Any
    ) -> Finding:
        span_s = self.start_s, self.end_s
        return Finding(kind, name, site, channel, self.species, span_s, run, **more)

    def _task(self, kind: Kind[Any], source: Signal | Probe | None) -> Task[Any]:
        values = vars(self.settings.doppler) if issubclass(kind.options, DopplerMethods) else {}
        options = group_from(kind.options, values)
        return Task(self.recording, self.species, options, source, self._ecg, shared=self._shared)

    def _shared(self, kind_name: str, channel: Signal) -> Result[Any, Any] | None:
        for finding in self.findings:
            if finding.kind.name == kind_name and finding.channel is channel:
                return finding.measure()
        return None

    def _measure(self, kind: Kind[Any], source: Signal | Probe) -> _Outcome:
        task = self._task(kind, source)
        return kind.analyse(task), task

    def _combine(
        self, kind: Kind[Any], combine: Callable[["Survey"], Result[Any, Any]]
    ) -> _Outcome:
        return combine(self), self._task(kind, None)

    def _measure_visits(self, kind: Kind[Any], visits: list[Probe]) -> _Outcome:
        notes: list[str] = []
        if kind.needs_true_angle:
            visits, notes = self._at_true_angle(visits)
        if kind.pool is None:
            visits = [max(visits, key=lambda visit: len(visit.channels[0]))]
        outcomes = [self._measure(kind, visit) for visit in visits]
        result, task = outcomes[-1]
        if kind.pool and len(outcomes) > 1:
            result = kind.pool([result for result, _ in outcomes])
        return replace(result, warnings=(*notes, *result.warnings)), task

    def _at_true_angle(self, visits: list[Probe]) -> tuple[list[Probe], list[str]]:
        """One beam of a pair learns its angle from both. Several kinds share that work."""
        key = visits[0].name, visits[0].site
        if key not in self._aimed:
            notes: list[str] = []
            self._aimed[key] = [self._aim(visit, notes) for visit in visits], notes
        return self._aimed[key]

    def _aim(self, visit: Probe, notes: list[str]) -> Probe:
        leader = visit.channels[0]
        if len(self.recording.probes) < 2 or not len(leader):
            return visit
        meanwhile = self.recording
        if any(map(meanwhile.moves_of, meanwhile.probes)):
            meanwhile = meanwhile.between(leader.start_s + 1 / leader.rate_hz, leader.end_s)
        if self._is_live:
            return aimed(visit, meanwhile.probes, self.species)
        return at_true_angle(visit, replace(meanwhile, warnings=notes), self.species)


def longest_live_span_s(recording: Recording, species: Species) -> float:
    """What the slowest kind needs, of those that a screen shows for this recording."""
    spans_s = (
        kind.least_span_s(species)
        for kind in kinds().values()
        if kind.runs == "live" and any(kind.runs_on(c, recording) for c in recording.channels)
    )
    return max([*spans_s, *(sampled_span_s(c.rate_hz) for c in recording.channels)], default=0.0)


def sampled_span_s(rate_hz: float) -> float:
    """A live span that surely holds a sample. A slow channel's newest can be two periods old."""
    return 3 / rate_hz


def _may_have_short_name(finding: Finding, key: str) -> bool:
    if finding.kind.is_last_resort:
        # `abp.mean` would be a slip for `abp.mean_mmhg`, and stay quiet on a loose line.
        return finding.is_shown
    if not finding.kind.is_added or finding.channel is None:
        return True
    # Installing a package must not change what a guard watches, wherever a probe is moved to.
    roles = None, "doppler" if finding.is_probe else finding.channel.role
    ours = (kind for kind in kinds().values() if not kind.is_added and kind.runs != "on request")
    return not any(kind.reads.role in roles and key in kind.quantities for kind in ours)


def _distrust(pulse: Finding) -> tuple[bool, int, bool]:
    """An outflow comes last, and a fetal heart that is only assumed follows a declared one."""
    is_outflow = pulse.is_probe and pulse.site in OUTFLOWS
    return is_outflow, pulse.kind.rate_rank or 0, pulse.kind.has_own_heart and not pulse.site
