"""From a survey to the numbers on the screen, each with any reason to doubt it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hemobench.analysis.dual_beam import beam_pair
from hemobench.analysis.finding import Finding
from hemobench.analysis.kind import Glance
from hemobench.analysis.result import time_of
from hemobench.analysis.survey import Survey
from hemobench.core.derived import DerivedSignal
from hemobench.core.quantity import COUNT, HEART_RATE, LATEST_HEART_RATE, Unit
from hemobench.tui.drawing.colours import Ink, ink_of

# A beat is known only once the next has come, and the analysis runs a little behind that.
_FRESH_CYCLES, _FRESH_S = 3, 2.0


@dataclass(frozen=True)
class Reading:
    """`values` are in the results' own unit. If there are none, `doubt` says why.

    `source` names the channel that it comes from. It is stale after `fresh_until_s`. `names` are
    those by which a guard would watch its values, and `site` is where its probe is.
    """

    key: str
    label: str
    unit: Unit
    ink: Ink
    source: str
    values: tuple[float, ...] = ()
    doubt: str = ""
    time_s: float = -math.inf
    fresh_until_s: float = -math.inf
    probe: str = ""
    detail: str = ""
    is_small: bool = False
    names: tuple[str, ...] = ()
    site: str = ""

    @property
    def text(self) -> str:
        return "/".join(map(self.unit.at_a_glance, self.values)) or "--"

    @property
    def title(self) -> str:
        return f"{self.probe} {self.label}".strip()


def readings_of(survey: Survey) -> list[Reading]:
    """The most important first: the heart rate, pressures, the estimate, and then each probe."""
    current = [finding for finding in survey.shown if finding.is_current]
    current = [finding for finding in current if can_be_had(finding, survey)]
    current.sort(key=lambda f: (f.kind.is_detail, f.kind.is_last_resort, f.is_probe))
    readings = [*filter(None, [heart_rate(survey)]), *_null(survey)]
    for finding in current:
        readings += [reading_of(finding, g, survey, age_of(finding)) for g in finding.glances()]
    return readings


def can_be_had(finding: Finding, survey: Survey) -> bool:
    """False for an estimate that lacks a signal, or a site that no probe has visited."""
    if not finding.kind.built_from or finding.kind.parts:
        return True
    sites = {part.site for part in finding.parts}
    return all(
        sites.issuperset(needed.sites)
        if needed.sites
        else any(needed.fits(c.role, c.site) for c in survey.recording.channels)
        for needed in finding.kind.needs
    )


def name_of(finding: Finding, key: str, survey: Survey) -> str:
    """With its kind, where the short name goes to another."""
    short = finding.short_name(key)
    is_own = short in survey.names and survey.names[short][0] is finding
    return short if is_own else finding.short_name(f"{finding.kind.name}.{key}")


def reading_of(
    finding: Finding, glance: Glance, survey: Survey, age: tuple[float, float]
) -> Reading:
    found = [finding.value(key) for key in glance.keys]
    values = tuple(each.value for each in found if each.value is not None)
    missing = [each for each in found if each.value is None]
    quantity, channel = found[0].quantity, finding.channel
    label = glance.label or quantity.brief
    if not (glance.label or finding.is_probe or channel is None):
        label = f"{channel.name} {label}"
    time_s, fresh_until_s = age
    return Reading(
        key=" ".join((finding.name, finding.site, finding.kind.name, *glance.keys)),
        label=label,
        unit=quantity.unit,
        ink=_ink(finding),
        source="" if channel is None else channel.name,
        values=() if missing else values,
        doubt=next(iter((missing or found)[0].doubts), ""),
        time_s=time_s,
        fresh_until_s=fresh_until_s,
        probe=finding.name if finding.is_probe else "",
        detail=glance.detail,
        is_small=finding.kind.is_detail,
        names=tuple(name_of(finding, key, survey) for key in glance.keys),
        site=finding.site if finding.is_probe else "",
    )


def _ink(finding: Finding) -> Ink:
    if finding.channel is None:
        return Ink.PULMONARY
    if finding.kind.has_own_heart:
        return Ink.ECG
    return Ink.FLOW if finding.is_probe else ink_of(finding.channel)


def age_of(finding: Finding) -> tuple[float, float]:
    """The time of its last beat, and until when it is fresh. An estimate has its oldest part's."""
    if finding.channel is None:
        ages = [age_of(part) for part in finding.parts if not finding.is_from_before(part)]
        ages = ages or [(-math.inf, -math.inf)]
        return min(time_s for time_s, _ in ages), min(until_s for _, until_s in ages)
    if not finding.kind.beat and isinstance(channel := finding.channel, DerivedSignal):
        # Its samples go on, as missing ones, after a channel that it rests on has stopped.
        last_s = float(channel.times_s[np.isfinite(channel.samples)].max(initial=-math.inf))
        awaited_s = finding.species.longest_cycle_s if channel.has_beats else 0.0
        return last_s, last_s + awaited_s + _FRESH_S
    times_s = np.array([time_of(beat) for beat in finding.whole_beats if beat.accepted], float)
    if not len(times_s):
        if len(finding.channel) and (not finding.kind.beat or finding.kind.is_sure_without_beats):
            return finding.channel.end_s, finding.channel.end_s + _FRESH_S
        return -math.inf, -math.inf
    cycle_s = np.median(np.diff(times_s)) if len(times_s) > 1 else 0.0
    longest_s = finding.kind.least_span_s(finding.species) or finding.species.longest_cycle_s
    fresh_s = _FRESH_CYCLES * min(cycle_s, longest_s) + _FRESH_S
    return float(times_s[-1]), float(times_s[-1] + fresh_s)


def heart_rate(survey: Survey) -> Reading | None:
    """From the best source that has a rate. With none, the best source says why."""
    # A mother's pulse, or a vessel's, must never stand in for a fetal heart that is not heard.
    hearts = [finding for finding in survey.pulses if finding.kind.has_own_heart and finding.result]
    readings = []
    for finding in hearts or (finding for finding in survey.pulses if finding.result):
        key = LATEST_HEART_RATE if LATEST_HEART_RATE in finding.kind.quantities else HEART_RATE
        label = finding.kind.quantities[key].brief
        reading = reading_of(finding, Glance((key,), label), survey, age_of(finding))
        detail = "" if reading.ink == Ink.ECG else f"from {reading.source}"
        readings.append(
            replace(reading, key=label, probe="", detail=detail, names=(HEART_RATE,), site="")
        )
        if reading.values and reading.fresh_until_s >= survey.end_s:
            break
    return min(readings, key=lambda r: (not r.values, r.fresh_until_s < survey.end_s), default=None)


def _null(survey: Survey) -> Iterator[Reading]:
    if not (beams := beam_pair(survey.recording.probes)):
        return
    percent, source = replace(COUNT, symbol="%"), beams[0].channels[0].name
    reading = Reading("null", "Null", percent, Ink.TEXT, source, doubt="One beam hears no flow.")
    if null := survey.null:
        reading = replace(
            reading,
            values=(null.null_percent,),
            detail=f"tilt {null.tilt_deg:+.0f}°",
            doubt="",
            time_s=survey.end_s,
            fresh_until_s=survey.end_s + 2 * _FRESH_S,
        )
    yield reading
