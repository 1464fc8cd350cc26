"""The live readings: the analyses, run again and again over the last few beats."""

import math
from collections.abc import Sequence
from dataclasses import replace

from hemobench.analysis.finding import Finding
from hemobench.analysis.survey import LEFT_SITE_KEPT_S, Survey
from hemobench.core.recording import Recording
from hemobench.core.species import Species
from hemobench.tui.readings.history import History
from hemobench.tui.readings.named import Names, first_sample_s
from hemobench.tui.readings.readings import Reading, readings_of
from hemobench.tui.readings.window import examine, window_s

_STALE_KEPT_S = 30.0
_CLIPPING_KEPT_S = 2.0
# Until the next round is this late, a reading is as fresh as it was when it was measured.
_ROUND_DUE_S = 3.0
# A value that rests on a minute costs as much as many rounds, and changes slowly.
_SLOW_ROUND_S = 10.0

Round = tuple[Survey, list[Reading], Names, dict[str, Reading]]


class Monitor:
    """`measure` runs on a thread of its own, and the rest on the screen's.

    `readings` are the usual lines. `named` has each value that is offered or `wanted`, by its name.
    """

    def __init__(self, species: Species) -> None:
        self.species = species
        self.wanted: Sequence[str] = ()
        self.readings: list[Reading] = []
        self.named: dict[str, Reading] = {}
        self.found: Survey | None = None
        self.names: Names | None = None
        self.history = History()
        self.started_s = math.inf
        """Of the earliest sample that it has seen, or else of its first round."""
        self._last_seen: list[Finding] = []
        self._clipped_s: dict[str, float] = {}
        self._slow: dict[str, tuple[float, Reading]] = {}

    def span_s(self, *names: str) -> float:
        """The signal that these values rest on."""
        return max([window_s(self.species), *map(self.names.span_s, names)] if self.names else [0])

    def judged_s(self, now_s: float) -> float:
        """The time to judge staleness by: the signal's fault, and not the wait between rounds."""
        return max(self.found.end_s if self.found else -math.inf, now_s - _ROUND_DUE_S)

    def measure(self, recording: Recording, now_s: float) -> Round:
        self.started_s = min(self.started_s, now_s, first_sample_s(recording))
        earlier = [each for each in self._last_seen if now_s - each.span_s[1] < LEFT_SITE_KEPT_S]
        found = examine(recording, self.species, now_s - window_s(self.species), now_s, earlier)
        # The fullest view of a site is the last one before the probe left it.
        here = [each for each in found.shown if each.is_probe and each.is_current]
        left = [each for each in earlier if each.site not in {other.site for other in here}]
        self._last_seen = left + [
            each.detached() for each in here if each.result and each.result.accepted_beats
        ]
        names = Names(found, recording)
        named = names.offered()
        named |= {
            name: self._wanted(name, names, now_s) for name in self.wanted if name not in named
        }
        return found, readings_of(found), names, named

    def take(
        self, found: Survey, readings: list[Reading], names: Names, named: dict[str, Reading]
    ) -> None:
        before = {reading.key: reading for reading in self.readings}
        self.readings = [self._judged(each, before.get(each.key), found) for each in readings]
        self.named = {
            name: self._judged(reading, self.named.get(name), found)
            for name, reading in named.items()
        }
        self.found, self.names = found, names
        # A median belongs in the middle of its span, or every response would seem to come late.
        middle_s = (found.start_s + found.end_s) / 2
        self.history.add(middle_s, [*self.readings, *self.named.values()], found.end_s)

    def note_clipping(self, channels: list[str], now_s: float) -> None:
        self._clipped_s |= dict.fromkeys(channels, now_s)

    def clipped(self, now_s: float) -> list[str]:
        """A peak clips once a beat, so the alarm is held between beats."""
        return [name for name, at_s in self._clipped_s.items() if now_s - at_s < _CLIPPING_KEPT_S]

    def _wanted(self, name: str, names: Names, now_s: float) -> Reading:
        if names.span_s(name) < 2 * _SLOW_ROUND_S:
            return names.reading(name)
        measured_s, reading = self._slow.get(name, (-math.inf, None))
        if reading is None or now_s - measured_s >= _SLOW_ROUND_S:
            reading = names.reading(name)
            reading = replace(reading, fresh_until_s=reading.fresh_until_s + _SLOW_ROUND_S)
            if now_s - self.started_s >= names.span_s(name):
                self._slow[name] = now_s, reading
        return reading

    def _judged(self, reading: Reading, last: Reading | None, found: Survey) -> Reading:
        """A number that can no longer be measured stays for a while, marked as stale."""
        is_recent = last and last.key == reading.key and found.end_s - last.time_s < _STALE_KEPT_S
        if last and is_recent and not reading.values:
            reading = replace(last, doubt=reading.doubt, fresh_until_s=-math.inf)
        probes = [p for p in found.recording.probes if p.name == reading.probe]
        channels = {reading.source, *(c.name for probe in probes for c in probe.channels)}
        if channels.intersection(self.clipped(found.end_s)):
            reading = replace(reading, doubt="Its input is at the end of its range.")
        return reading
