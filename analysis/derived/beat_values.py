"""A value of each beat as a trace, such as `abp.systolic_mmhg`."""

from typing import Any, cast

import numpy as np

from hemobench.analysis.catalogue import find_kind, kinds
from hemobench.analysis.derived.arithmetic import operate, with_unit
from hemobench.analysis.derived.lazy import computed
from hemobench.analysis.finding import Finding
from hemobench.analysis.kind import Kind, in_unit_of
from hemobench.analysis.recognition import as_role, recognised, with_channels
from hemobench.analysis.result import time_of
from hemobench.analysis.survey import Survey
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.expression import Name
from hemobench.core.quantity import HEART_RATE, PER_MINUTE
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.species import Species
from hemobench.core.units import in_ml, in_ml_min, in_mmhg

# A beat is judged against its neighbours, so it needs as many as a live reading has.
_MARGIN_CYCLES = 10
# After twice the usual cycle a beat has been missed, and the last value no longer holds.
_MOST_CYCLES_HELD = 2
_IN_KNOWN_UNIT = {"pressure": in_mmhg, "flow": in_ml_min, "volume": in_ml}


def beat_trace(name: Name, recording: Recording, species: Species) -> Signal:
    """Each value holds from its beat to the next. A rejected beat's is missing."""
    *kind_name, key = name.keys
    recording = recognised(recording)
    probes = [probe for probe in recording.probes if probe.name.casefold() == name.text.casefold()]
    channel = probes[0].channels[0] if probes else recording.channel(name.text)
    if key == HEART_RATE and "ecg" in (channel.role, *kind_name):
        # An ECG's beats hold only their intervals.
        intervals = beat_trace(Name(name.text, ("ecg", "rr_s")), recording, species)
        return with_unit(cast("Signal", operate("/", 60.0, intervals)), PER_MINUTE.symbol)
    named = [find_kind(".".join(kind_name))] if kind_name else None
    if named and not probes and (role := named[0].reads.role or "") != "doppler":
        site = next(iter(named[0].reads.sites), "")
        if not named[0].reads.fits(channel.role, channel.site):
            own, channel = channel, as_role(channel, role, site)
            recording = with_channels(recording, {own: channel})
    fitting = _kinds_with(key, named, channel, recording, is_probe=bool(probes))
    _check_unit(channel)
    source = probes[0].name if probes else channel.name
    margin_s = max(_MARGIN_CYCLES * species.typical_cycle_s, fitting[0].least_span_s(species))
    quantity = in_unit_of(fitting[0].beat_quantities[key], channel.unit)
    # The unit is the one that the key ends in, where that is known.
    unit = quantity.unit.stored or quantity.unit

    def compute(first: int, stop: int) -> Floats:
        part = channel.cut(first, stop)
        survey = Survey(recording, species, part.start_s - margin_s, part.end_s + margin_s)
        values, times_s = np.full(len(part), np.nan), part.times_s
        for finding in _one_for_each_site(survey, source, fitting):
            _hold(finding, key, times_s, values)
            _note_if_empty(finding, recording.warnings)
        return np.asarray(values * unit.factor)

    trace = computed([channel], unit.symbol, compute, margin_s)
    trace.sources |= {c.name for probe in probes for c in probe.channels}
    trace.has_beats = True
    return trace


def _kinds_with(
    key: str,
    named: list[Kind[Any]] | None,
    channel: Signal,
    recording: Recording,
    *,
    is_probe: bool,
) -> list[Kind[Any]]:
    """A probe can be moved, so any kind of Doppler may come to fit it."""
    fitting = [
        kind
        for kind in named or kinds().values()
        if kind.runs != "on request" and not kind.combine
        if (kind.reads.role == "doppler" if is_probe else kind.runs_on(channel, recording))
    ]
    if having := [kind for kind in fitting if key in kind.beat_number_keys]:
        # A headline is what the screens mean by that name.
        return sorted(having, key=lambda kind: not kind.beat_quantities[key].headline)
    if keys := [known for kind in fitting for known in kind.beat_number_keys]:
        raise InputError(f"Its beats have no value '{key}'. {suggest(key, dict.fromkeys(keys))}")
    if named:
        raise InputError(f"'{named[0].name}' gives no beats of '{channel.name}'.")
    raise InputError(
        f"It is not known what '{channel.name}' is. Name the analysis between the two, "
        "as in CH.pressure.systolic_mmhg or CH.ecg.heart_rate_bpm."
    )


def _check_unit(channel: Signal) -> None:
    """Now, since a refusal while reading could only leave the trace empty."""
    try:
        if channel.role in _IN_KNOWN_UNIT:
            _IN_KNOWN_UNIT[channel.role](channel)
    except InputError as error:
        raise InputError(
            f"'{channel.name}' is in no known unit of {channel.role}. "
            "Derive a channel from it by with_unit first."
        ) from error


def _one_for_each_site(survey: Survey, source: str, fitting: list[Kind[Any]]) -> list[Finding]:
    by_site: dict[str, Finding] = {}
    found = [f for kind in fitting for f in survey.findings if f.kind is kind and f.name == source]
    for finding in sorted(found, key=lambda each: not each.is_shown):
        by_site.setdefault(finding.site, finding)
    return list(by_site.values())


def _note_if_empty(finding: Finding, warnings: list[str]) -> None:
    """Once, with the analysis's own words, which may name the species that fits."""
    start = f"In some of '{finding.name}' no beats were found, so a trace of them is empty there."
    result = finding.result
    if not ((result and result.accepted_beats) or any(w.startswith(start) for w in warnings)):
        warnings.append(" ".join([start, *(result.warnings if result else [finding.fault])]))


def _hold(finding: Finding, key: str, times_s: Floats, values: Floats) -> None:
    """Fills in `values`, where this finding has beats."""
    beats = [b for b in (finding.result.beats if finding.result else ()) if time_of(b) is not None]
    if len(beats) < 2 or finding.channel is None:
        return
    beats.sort(key=lambda beat: time_of(beat) or 0.0)
    starts_s = np.array([time_of(beat) for beat in beats])
    held = np.array([getattr(beat, key) if beat.accepted else None for beat in beats], float)
    cycles_s = np.diff(starts_s)
    usual_s = float(np.median(cycles_s))
    is_followed = cycles_s <= max(_MOST_CYCLES_HELD * usual_s, finding.species.longest_cycle_s)
    ends_s = starts_s + np.append(np.where(is_followed, cycles_s, usual_s), usual_s)
    for gap in finding.channel.gaps:
        ends_s[(starts_s < gap.start_s) & (ends_s > gap.start_s)] = gap.start_s
    latest = np.searchsorted(starts_s, times_s, "right") - 1
    inside = (latest >= 0) & (times_s < ends_s[latest])
    values[inside] = held[latest[inside]]
