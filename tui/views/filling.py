"""Measuring the points that the trends lack, from samples that were taken earlier."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hemobench.analysis.survey import Survey
from hemobench.core.arrays import Floats
from hemobench.core.errors import explained
from hemobench.core.recording import Recording
from hemobench.core.species import Species
from hemobench.tui.background import Background
from hemobench.tui.readings.history import History
from hemobench.tui.readings.named import Names
from hemobench.tui.readings.readings import Reading
from hemobench.tui.readings.window import window_s
from hemobench.tui.views.happenings import Happenings

# About one for each dot of a wide window, and fewer than a thinned course keeps.
_POINTS_IN_VIEW = 400
# A rodent's response to a bolus can come and go between two of those, so it gets closer points.
_BEFORE_S, _RESPONSE_S, _RESPONSE_STEP_S = 5.0, 60.0, 3.0
# Their points must fit into the room that thinning makes, or they would be measured for ever.
_MOST_RESPONSES = 30
# The first reading of a long journal must not put off the second point for minutes.
_LONGEST_REST_S = 5.0

Samples = Callable[[float, float], Recording]
"""Gives a recording that holds a span. It is called on the filler's thread."""


class Filler:
    """Each point halves the widest hole in view, so the picture is whole at once and then sharpens.

    The minute after a dose or a note counts as a view of its own.
    `step_s` is the widest hole of all, or 0 if the points are as close as they can be.
    """

    def __init__(
        self,
        history: History,
        happenings: Happenings,
        species: Species,
        on_error: Callable[[str], None],
    ) -> None:
        self.background = Background(on_error, longest_rest_s=_LONGEST_REST_S)
        self.step_s, self.is_filling = 0.0, False
        self._history, self._happenings, self._species = history, happenings, species
        self._on_error, self._fault = on_error, ""

    @property
    def remark(self) -> str:
        """A response that is shorter than a hole may be missing, and the user must know."""
        if not self.step_s:
            return ""
        return f"{'filling in' if self.is_filling else 'sampled'}: {self.step_s:.0f} s apart"

    def advance(
        self,
        readings: Sequence[Reading],
        span_s: tuple[float, float],
        least_step_s: float,
        samples: Samples,
    ) -> None:
        if not self.background.is_ready:
            return
        half_s = window_s(self._species) / 2
        first_s, last_s = span_s[0] + half_s, span_s[1] - half_s
        wanted_s = max(least_step_s, (last_s - first_s) / _POINTS_IN_VIEW)
        courses = {
            reading: self._history.courses_of(reading)[0].times_s
            for reading in (readings if last_s >= first_s else ())
        }

        def holes(from_s: float, to_s: float, step_s: float) -> tuple[float, float, list[Reading]]:
            """The widest in such steps, where to measure, and the readings that have any."""
            found = {each: _widest_hole(own, from_s, to_s) for each, own in courses.items()}
            width_s, time_s = max(found.values(), default=(0.0, 0.0))
            return width_s / step_s, time_s, [r for r, hole in found.items() if hole[0] > step_s]

        spans = [holes(first_s, last_s, wanted_s)]
        width_s, close_s = spans[0][0] * wanted_s, max(least_step_s, _RESPONSE_STEP_S)
        self.step_s = min(width_s, span_s[1] - span_s[0]) if width_s > least_step_s else 0.0
        if min(width_s, wanted_s) > close_s:
            spans += [holes(*ends_s, close_s) for ends_s in self._responses(first_s, last_s)]
        _, time_s, lacking = max(spans, key=lambda span: span[0])
        self.is_filling = bool(lacking)
        if self.is_filling:
            self.background.start(
                lambda: self._measure(lacking, time_s, samples),
                lambda outcome: self._take(lacking, time_s, *outcome),
            )

    def _responses(self, first_s: float, last_s: float) -> list[tuple[float, float]]:
        """Boluses come first. Notes count too, since many mark an injection with one."""
        found = self._happenings.between(first_s, last_s)
        found = [each for each in found if each.sort != "alarm" and each.start_s >= first_s]
        found.sort(key=lambda each: (each.end_s > each.start_s, each.sort != "dose"))
        return [
            (max(first_s, each.start_s - _BEFORE_S), min(last_s, each.start_s + _RESPONSE_S))
            for each in found[:_MOST_RESPONSES]
        ]

    def _measure(
        self, lacking: list[Reading], time_s: float, samples: Samples
    ) -> tuple[list[Reading], Recording | str]:
        half_s = window_s(self._species) / 2
        try:
            recording = samples(time_s - half_s, time_s + half_s)
            survey = Survey(recording, self._species, time_s - half_s, time_s + half_s, live=True)
            names = Names(survey, recording)
            return [names.reading(name) for each in lacking for name in each.names], recording
        except Exception as error:
            # The point becomes a break, or it would be tried for ever.
            return [], explained(error)

    def _take(
        self, lacking: list[Reading], time_s: float, found: list[Reading], source: Recording | str
    ) -> None:
        self._history.add(time_s, found, time_s + window_s(self._species) / 2, lacking)
        if isinstance(source, Recording):
            self._happenings.note(source)
        elif source != self._fault:
            self._fault = source
            self._on_error(f"{source} So the trends lack some of their history.")


def _widest_hole(times_s: Floats, first_s: float, last_s: float) -> tuple[float, float]:
    """Its width, and where to measure. A bare end counts double, since no line reaches it."""
    # Sums of times are not exact, and a point at an end must count as there.
    times_s = times_s[(times_s >= first_s - 1e-6) & (times_s <= last_s + 1e-6)]
    if not len(times_s):
        return math.inf, first_s
    widths_s = np.diff(times_s, append=times_s[-1])
    widest = int(widths_s.argmax())
    holes = [
        (widths_s[widest], times_s[widest] + widths_s[widest] / 2),
        (2 * (times_s[0] - first_s), first_s),
        (2 * (last_s - times_s[-1]), last_s),
    ]
    width_s, time_s = max(holes)
    return float(width_s), float(time_s)
