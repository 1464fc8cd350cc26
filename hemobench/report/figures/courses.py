"""Time courses, aligned on an event that the animals share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hemobench.analysis.boluses import BASELINE_S, WINDOW_S, smoothed_courses
from hemobench.analysis.figures import MUTED
from hemobench.analysis.stages import events_of, extent_s, is_note, stage_times
from hemobench.core.arrays import Floats
from hemobench.core.quantity import NUMBER
from hemobench.report.boluses import boluses_in
from hemobench.report.figures.panels import add_key, looks, panels, wrapped
from hemobench.report.layout import Layout
from hemobench.report.quantities import columns_by_live_name
from hemobench.report.runs import Run
from hemobench.report.spans import holds, row_name, shared_spellings
from hemobench.report.stages import survey_of
from hemobench.report.tables import Column

_TIMES_S = np.arange(-BASELINE_S, WINDOW_S + 0.25, 0.5)
_MOST_ACROSS = 6


@dataclass(frozen=True)
class _Aligned:
    event: str
    group: str
    subject: str
    key: str
    values: Floats


def courses_figure(runs: Sequence[Run], columns: Sequence[Column], layout: Layout) -> Figure | None:
    found = [each for run in runs for each in _aligned(run, columns, layout)]
    if not found:
        return None
    spelt = shared_spellings(each.event for each in found)
    found = [replace(each, event=spelt[each.event]) for each in found]
    events = list(dict.fromkeys(spelt.values()))
    columns = [column for column in columns if any(each.key == column.key for each in found)]
    groups = list(dict.fromkeys(run.group for run in runs))
    is_known = np.isfinite([each.values for each in found]).any(axis=0)
    last_s = _TIMES_S[is_known].max(initial=0.0)
    across = min(len(events), _MOST_ACROSS)
    each_value = -(-len(events) // across) * across
    figure, grid = panels(each_value * len(columns), across, 1.9)
    for row, column in enumerate(columns):
        own = grid[row * each_value : (row + 1) * each_value]
        for k, (axes, event) in enumerate(zip(own, events, strict=False)):
            for group, (color, _) in looks(groups).items():
                animals: dict[str, list[Floats]] = {}
                for each in found:
                    if (each.event, each.group, each.key) == (event, group, column.key):
                        animals.setdefault(each.subject, []).append(each.values)
                if animals:
                    _draw_group(axes, animals, color, layout.error)
            if k:
                axes.sharey(own[0])
            axes.axvline(0, color=MUTED, linewidth=0.6, linestyle=":")
            axes.set(xlim=(_TIMES_S[0], last_s), xlabel="Time (s)")
            axes.set_title(wrapped(event, 96 // across))
            axes.set_ylabel("" if k % across else wrapped(column.title, 24))
            axes.tick_params(labelleft=not k % across)
        for axes in own[len(events) :]:
            axes.remove()
    add_key(figure, groups, f"Mean ± {layout.error}")
    return figure


def _draw_group(axes: Axes, animals: Mapping[str, list[Floats]], color: str, error: str) -> None:
    """Only where every animal has a value, since the mean would jump as one drops out."""
    values = np.array([np.mean(repeats, axis=0) for repeats in animals.values()])
    mean = values.mean(axis=0)
    axes.plot(_TIMES_S, mean, color=color, linewidth=1)
    if len(values) > 1:
        size = values.std(axis=0, ddof=1) / (1 if error == "SD" else np.sqrt(len(values)))
        axes.fill_between(_TIMES_S, mean - size, mean + size, color=color, alpha=0.25, linewidth=0)


def _events(run: Run) -> list[tuple[float, str]]:
    """The boluses, or else what `--around` chose, or else the stages, or else the notes."""
    recording, settings = run.recording, run.stages[0].settings
    texts = settings.rows.around or ()
    given = boluses_in(recording, settings)
    # A comment's own words may differ between animals where its drug and dose do not.
    boluses = [(e.time_s, row_name(replace(e, data={**e.data, "kind": "bolus"}))) for e in given]
    notes = [e for e in recording.events if is_note(e)]
    chosen = [(e.time_s, e.text) for e in notes if any(holds(e.text, t) for t in texts)]
    stages = [(stage.start_s, stage.name) for stage in stage_times(recording)[1:]]
    return boluses or chosen or stages or [(e.time_s, e.text) for e in events_of(recording, "note")]


def _aligned(run: Run, columns: Sequence[Column], layout: Layout) -> list[_Aligned]:
    named = columns_by_live_name(run.recording, run.stages, layout.unit, columns)
    events, (first_s, last_s) = _events(run), extent_s(run.recording)
    found = []
    for at_s, text in events:
        start_s = max(at_s - BASELINE_S, first_s)
        end_s = min(at_s + WINDOW_S, last_s, *(time_s for time_s, _ in events if time_s > at_s))
        if end_s <= start_s:
            continue
        survey = survey_of(run.recording, run.stages[0].settings, start_s, end_s)
        for name, (times_s, values) in smoothed_courses(survey, start_s, end_s).items():
            if column := named.get(name):
                even = np.interp(_TIMES_S, times_s - at_s, values, left=np.nan, right=np.nan)
                shown = even * (column.unit or NUMBER).factor
                found.append(_Aligned(text.strip(), run.group, run.subject, column.key, shown))
    return found
