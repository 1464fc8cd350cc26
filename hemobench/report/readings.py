"""A survey's findings under the labels that a report gives them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

from hemobench.analysis.finding import Finding
from hemobench.analysis.result import Result
from hemobench.analysis.survey import Survey
from hemobench.core.caveat import Code, prefixed, without_code
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.sites import (
    OUTFLOWS,
    PRESSURE_LABELS,
    PULMONARY,
    SYSTEMIC,
    effective_site,
    probe_label,
)

SYSTEMIC_LABEL, CATHETER = PRESSURE_LABELS[SYSTEMIC], PRESSURE_LABELS[PULMONARY]
UNKNOWN_CHANNELS = (
    "No channel is known to be an ECG, a pressure or a Doppler signal. Name them with "
    "--ecg, --pressure, --catheter, --ventricle, --flow, --iq, --forward-reverse, --audio or "
    "--envelope."
)


@dataclass(frozen=True)
class Labelled:
    """One signal's result over one span. It is None if the analysis refused, or had no samples."""

    label: str
    finding: Finding
    is_in_estimate: bool = False
    """If so, its warnings are among the estimate's."""

    @property
    def kind(self) -> str:
        return self.finding.kind.name

    @property
    def channel(self) -> Signal:
        return cast("Signal", self.finding.channel)

    @property
    def result(self) -> Result[Any, Any] | None:
        return None if self._is_empty else self.finding.result

    def value(self, name: str) -> float | None:
        return getattr(self.result.summary, name, None) if self.result else None

    @property
    def beats(self) -> Sequence[Any]:
        # One that is built from several signals has its beats among theirs.
        return self.result.beats if self.result and not self.finding.parts else ()

    @property
    def warnings(self) -> list[str]:
        if self.is_in_estimate:
            return []
        if self._is_empty:
            return [f"{self.label}: The span has no samples."]
        found = self.result.warnings if self.result else (self.finding.fault,)
        found += tuple(
            f"Its {part.site} site was heard earlier, from {part.span_s[0]:.1f} s."
            for part in self.finding.parts
            if part.span_s != self.finding.span_s
        )
        return [prefixed(self.label, warning) for warning in without_code(found, Code.SHORT_SPAN)]

    @property
    def _is_empty(self) -> bool:
        return self.finding.is_probe and not len(self.channel)


def labelled(survey: Survey, whole: Recording, *, has_estimate: bool = False) -> list[Labelled]:
    """Channels first, and then probes by site. A further kind on one signal adds its name."""
    found = [each for each in survey.shown if each.name and not survey.is_replaced(each)]
    signals = [*_of_channels(found, survey), *_of_probes(found, whole, has_estimate)]
    # A value from two sites stands in the row in which the second of them was heard.
    heard = {(finding.site, finding.span_s) for _, finding in signals}
    signals += [
        (each.kind.report_table, each)
        for each in survey.shown
        if each.kind.parts and any((part.site, part.span_s) in heard for part in each.parts)
    ]
    by_label: dict[str, Labelled] = {}
    for label, finding in sorted(signals, key=lambda pair: pair[1].kind.is_detail):
        label = f"{label}: {finding.kind.name}" if label in by_label else label
        # Other systems' files can give two channels one name.
        while label in by_label:
            label += " (again)"
        is_part = has_estimate and finding.site in OUTFLOWS and finding.kind.name == "timing"
        by_label[label] = Labelled(label, finding, is_part)
    return list(by_label.values())


def _of_channels(found: Sequence[Finding], survey: Survey) -> Iterator[tuple[str, Finding]]:
    """The first pressure at each known site goes by the site, and the others by their names."""
    channels = survey.recording.channels
    own = [(each.channel, each) for each in found if each.channel in channels and not each.is_probe]
    roles = ["ecg", "pressure"]

    def place(channel: Signal) -> tuple[int, int]:
        return roles.index(channel.role) if channel.role in roles else 2, channels.index(channel)

    for channel, finding in sorted(own, key=lambda pair: place(pair[0])):
        label = "ECG" if channel.role == "ecg" else channel.name
        if channel.role == "pressure":
            is_first = channel is survey.recording.channels_with("pressure", channel.site)[0]
            label = (is_first and PRESSURE_LABELS.get(channel.site)) or f"Pressure {channel.name}"
        if title := finding.kind.title:
            is_alone = sum(other.kind is finding.kind for other in found) == 1
            label = title if is_alone else f"{title} ({channel.name})"
        yield label, finding


def _of_probes(
    found: Sequence[Finding], whole: Recording, has_estimate: bool
) -> Iterator[tuple[str, Finding]]:
    """Each probe at each site, and each probe that never had a site."""
    placed = {probe.name for site in whole.sites for probe in whole.probes_at(site)}
    estimated = OUTFLOWS if has_estimate else ()
    for site in dict.fromkeys([*estimated, *whole.sites, ""]):
        probes = {probe.name: probe for probe in whole.probes_at(site)}
        for finding in found:
            probe = probes.get(finding.name) if finding.is_probe and finding.site == site else None
            if probe is None or (not site and probe.name in placed):
                continue
            if site in estimated or not _is_sliver(finding):
                label = probe_label(effective_site(site, probe.format, finding.species.name))
                yield (f"{label} ({probe.name})" if len(probes) > 1 else label), finding


def _is_sliver(finding: Finding) -> bool:
    """A span that starts or ends with a move can catch a moment of another site."""
    leader, (start_s, end_s) = cast("Signal", finding.channel), finding.span_s
    shortest_s = min(finding.species.typical_cycle_s, (end_s - start_s) / 2)
    return finding.is_cut_by_move and len(leader) / leader.rate_hz < shortest_s
