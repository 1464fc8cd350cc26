"""The live readings: the analyses, run again and again over the last few beats."""

import math
from dataclasses import replace

from hemobench.analysis.finding import Finding
from hemobench.analysis.survey import LEFT_SITE_KEPT_S, Survey
from hemobench.core.recording import Recording
from hemobench.core.species import Species
from hemobench.tui.readings.readings import Reading, readings_of
from hemobench.tui.readings.trends import Trend, add_points
from hemobench.tui.readings.window import examine, window_s

_STALE_KEPT_S = 30.0
_CLIPPING_KEPT_S = 2.0
_TREND_STEP_S = 1.0


class Monitor:
    """`measure` runs on a thread of its own, and the rest on the screen's."""

    def __init__(self, species: Species) -> None:
        self.species = species
        self.readings: list[Reading] = []
        self.found: Survey | None = None
        self.trends: dict[str, Trend] = {}
        self._last_seen: list[Finding] = []
        self._clipped_s: dict[str, float] = {}
        self._trended_s = -math.inf

    def measure(self, recording: Recording, now_s: float) -> tuple[Survey, list[Reading]]:
        earlier = [each for each in self._last_seen if now_s - each.span_s[1] < LEFT_SITE_KEPT_S]
        found = examine(recording, self.species, now_s - window_s(self.species), now_s, earlier)
        # The fullest view of a site is the last one before the probe left it.
        here = [each for each in found.shown if each.is_probe and each.is_current]
        left = [each for each in earlier if each.site not in {other.site for other in here}]
        self._last_seen = left + [
            each.detached() for each in here if each.result and each.result.accepted_beats
        ]
        return found, readings_of(found)

    def take(self, found: Survey, readings: list[Reading]) -> None:
        """A number that can no longer be measured stays for a while, marked as stale."""
        before, now_s = {reading.key: reading for reading in self.readings}, found.end_s
        clipped = self.clipped(now_s)
        self.found, self.readings = found, []
        for reading in readings:
            last = before.get(reading.key)
            if not reading.values and last and now_s - last.time_s < _STALE_KEPT_S:
                reading = replace(last, doubt=reading.doubt, fresh_until_s=-math.inf)
            probes = [p for p in found.recording.probes if p.name == reading.probe]
            channels = {reading.source, *(c.name for probe in probes for c in probe.channels)}
            if channels & set(clipped):
                reading = replace(reading, doubt="Its input is at the end of its range.")
            self.readings.append(reading)
        if now_s - self._trended_s >= _TREND_STEP_S:
            self._trended_s = now_s
            add_points(self.trends, now_s, self.readings)

    def note_clipping(self, channels: list[str], now_s: float) -> None:
        self._clipped_s |= dict.fromkeys(channels, now_s)

    def clipped(self, now_s: float) -> list[str]:
        """A peak clips once a beat, so the alarm is held between beats."""
        return [name for name, at_s in self._clipped_s.items() if now_s - at_s < _CLIPPING_KEPT_S]
