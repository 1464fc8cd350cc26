"""Readings by the names that guards use, such as `abp.mean_mmhg`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property

from hemobench.analysis.catalogue import kinds
from hemobench.analysis.finding import Finding
from hemobench.analysis.kind import Glance, in_unit_of
from hemobench.analysis.survey import Survey
from hemobench.core.quantity import HEART_RATE, NUMBER, PER_MINUTE, Unit
from hemobench.core.recording import Recording
from hemobench.tui.drawing.colours import Ink
from hemobench.tui.readings.readings import (
    Reading,
    age_of,
    can_be_had,
    heart_rate,
    name_of,
    reading_of,
)


class Names:
    """A survey's values by name, in any letter case. Only what is asked for is measured.

    `whole` is what the survey was cut from, for a value that needs more than its span.
    """

    def __init__(self, survey: Survey, whole: Recording) -> None:
        self._survey, self._whole = survey, whole
        self._spelt = {name.casefold(): name for name in [*survey.names, HEART_RATE]}
        self._longer: dict[float, Survey] = {}
        self._lines: dict[Finding, tuple[list[Glance], tuple[float, float]]] = {}

    def reading(self, name: str) -> Reading:
        """One that this rig cannot give, here or at all, has no `names`. Its `doubt` says why."""
        spelt = self._spelt.get(name.strip().casefold())
        if spelt == HEART_RATE:
            return heart_rate(self._survey) or _absent(name, "No signal of this rig has a pulse.")
        if spelt is None:
            return _absent(name, self._why_unknown(name))
        survey, (finding, key) = self._survey, self._survey.names[spelt]
        if not can_be_had(finding, survey):
            return _absent(name, "It needs a site or a signal that the bench does not have now.")
        if finding.kind.runs != "live":
            return self._slow_reading(finding, key, spelt)
        return self._reading(finding, key, survey)

    def span_s(self, name: str) -> float:
        """The signal that it needs, if that is more than a few beats."""
        found = self._survey.names.get(self._spelt.get(name.strip().casefold(), ""))
        return found[0].kind.least_span_s(self._survey.species) if found else 0.0

    def unit_of(self, name: str) -> Unit:
        """Also for a value that cannot be had now, so that its limits never change their unit."""
        folded = name.strip().casefold()
        if folded == HEART_RATE:
            return PER_MINUTE
        if found := self._survey.names.get(self._spelt.get(folded, "")):
            finding, key = found
            own = "" if finding.channel is None else finding.channel.unit
            return in_unit_of(finding.kind.quantities[key], own, finding.species).unit
        return self._on_any_site.get(folded, NUMBER)

    def is_misnamed(self, name: str) -> bool:
        """False for a value that a probe would have on another site."""
        folded = name.strip().casefold()
        return folded not in self._spelt and folded not in self._on_any_site

    def offered(self) -> dict[str, Reading]:
        """The headlines, and whatever else has a value now. It measures nothing new."""
        survey, found = self._survey, {}
        if rate := heart_rate(survey):
            found[HEART_RATE] = rate
        meant: set[tuple[str, str]] = set()
        for finding in survey.shown:
            if not (finding.is_current and finding.result and can_be_had(finding, survey)):
                continue
            for key, quantity in finding.quantities.items():
                is_repeat = (finding.name, key) in meant and not quantity.headline
                if key in finding.kind.number_keys and not is_repeat:
                    reading = self._reading(finding, key, survey)
                    if reading.names and (reading.values or quantity.headline):
                        found[reading.names[0]] = reading
                        meant.add((finding.name, key))
        return found

    def others(self) -> dict[str, str]:
        """The title of every name, for what is measured only when it is asked for."""
        return {
            name: f"{finding.name} {finding.kind.quantities[key].label}".strip()
            for name, (finding, key) in self._survey.names.items()
            if name == name_of(finding, key, self._survey) and can_be_had(finding, self._survey)
        }

    @cached_property
    def _on_any_site(self) -> dict[str, Unit]:
        return {
            f"{probe.name}.{prefix}{key}".casefold(): kind.quantities[key].unit
            for probe in self._survey.recording.probes
            for kind in kinds().values()
            if kind.reads.role == "doppler" and not kind.combine and kind.runs == "live"
            for prefix in ("", f"{kind.name}.")
            for key in kind.number_keys
        }

    def _reading(self, finding: Finding, key: str, survey: Survey) -> Reading:
        if finding not in self._lines:
            self._lines[finding] = finding.glances(), age_of(finding)
        glances, age = self._lines[finding]
        glance = next((each for each in glances if each.keys == (key,)), Glance((key,)))
        reading = replace(reading_of(finding, glance, survey, age), is_small=False)
        if finding.is_probe and key in finding.covered:
            return _absent(reading.names[0], "The probe does not give it here and now.")
        if reading.values and reading.time_s == -math.inf:
            # A loose line still gives a mean, which must not pass for a pressure.
            return replace(reading, values=(), doubt="No beats were found.")
        return reading

    def _slow_reading(self, finding: Finding, key: str, name: str) -> Reading:
        survey, span_s = self._survey, self.span_s(name)
        if span_s not in self._longer:
            start_s = survey.end_s - span_s
            self._longer[span_s] = Survey(
                self._whole, survey.species, start_s, survey.end_s, live=True
            )
        longer = self._longer[span_s]
        reading = self._reading(longer.names.get(name, (finding, key))[0], key, longer)
        if first_sample_s(self._whole) > longer.start_s + 1:
            return replace(reading, values=(), doubt=f"It needs {span_s:.0f} s of signal.")
        return reading

    def _why_unknown(self, name: str) -> str:
        if not self.is_misnamed(name):
            return "The probe is not on a site that gives it."
        nearest = get_close_matches(name.casefold(), self._spelt, n=1)
        hint = f"Did you mean '{self._spelt[nearest[0]]}'?" if nearest else "V lists the names."
        return f"The rig has no such value. {hint}"


def first_sample_s(recording: Recording) -> float:
    return min((c.start_s for c in recording.channels if len(c)), default=math.inf)


def chosen(
    names: Sequence[str], named: Mapping[str, Reading], usual: Iterable[Reading]
) -> list[Reading]:
    """In the order of `names`. Those that are read together, as in 120/80, share a line."""
    alone = [named[name] for name in names if name in named and named[name].names]
    wanted = {reading.names[0] for reading in alone}
    joined = {
        name: reading
        for reading in usual
        if len(reading.names) > 1 and wanted.issuperset(reading.names)
        for name in reading.names
    }
    lines = (joined.get(reading.names[0], reading) for reading in alone)
    return list({reading.key: reading for reading in lines}.values())


def _absent(name: str, why: str) -> Reading:
    return Reading(name, name, NUMBER, Ink.TEXT, "", doubt=why)
