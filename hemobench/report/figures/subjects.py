"""Each subject's course through the stages, which a mean and its SD hide."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from hemobench.analysis.figures import ACCENT, MUTED, PALETTE
from hemobench.core.quantity import RATIO
from hemobench.report.animals import AnimalRow, groups_in, stages_in, values_by_stage
from hemobench.report.figures.sheet import WIDTH_IN, Sheet, label
from hemobench.report.page import Picture
from hemobench.report.tables import Column

_PREFERRED = ("catheter_pasp", "estimated_pasp", "systemic_mean", "heart_rate")
_PANELS = 3
_MOST_LABELS = 10
_LEGEND_COLUMNS = 4
_MARKERS = "os^Dv<>"


def subjects_picture(
    rows: Sequence[AnimalRow], shown: Sequence[Column], *, are_chosen: bool = False
) -> Picture | None:
    columns = {column.key: column for column in shown}
    keys = [key for key in _PREFERRED if key in columns]
    # Where a ventricle was catheterised, its pressure is what the study is about.
    keys[:0] = [c.key for c in shown if "ventricle" in c.group and c.key.endswith("_systolic")][:1]
    keys += [key for key in columns if key.endswith("_pi")]
    keys = (list(columns) if are_chosen else keys)[:_PANELS]
    stages, groups = stages_in(rows), groups_in(rows)
    if len(stages) * len(groups) < 2 or not keys:
        return None
    legend_rows = -(-len(groups) // _LEGEND_COLUMNS) if any(groups) else 0
    sheet, width_in = Sheet(2.45 + 0.2 * legend_rows), WIDTH_IN / len(keys)
    places = np.arange(len(stages))
    step = -(-len(stages) // _MOST_LABELS)
    names = [label(name, 18) for name in stages]
    lines = {}
    pulmonary = []
    for index, key in enumerate(keys):
        axes = sheet.axes(index * width_in + 0.55, 0.2, width_in - 0.65, 1.5)
        column, known = columns[key], values_by_stage(rows, key)
        unit = column.unit or RATIO
        for k, (group, color, marker) in enumerate(zip(groups, cycle(PALETTE), cycle(_MARKERS))):
            found = [known.get(stage, {}).get(group, {}) for stage in stages]
            subjects = dict.fromkeys(subject for stage in found for subject in stage)
            if not subjects:
                continue
            values = unit.factor * np.array([[st.get(s) for s in subjects] for st in found], float)
            # Side by side, so that groups with the same values do not hide each other.
            at = places + 0.25 * (k - (len(groups) - 1) / 2) / len(groups)
            own: dict[str, Any] = {"color": color, "alpha": 0.5} if group else {"color": MUTED}
            axes.plot(at, values, ".-", linewidth=0.5, markersize=2, **own)
            average = np.ma.masked_invalid(values).mean(axis=1)
            mean: dict[str, Any] = {"color": color if group else ACCENT, "marker": marker}
            (lines[group],) = axes.plot(at, average, linewidth=1.4, markersize=3.5, **mean)
        axes.set_xlim(-0.4, len(stages) - 0.6)
        axes.set_xticks(places[::step], names[::step], rotation=40, ha="right")
        title = label(replace(column, unit=None).title, 34)
        axes.set_title(title + (f" ({unit.symbol})" if unit.symbol else ""))
        axes.locator_params(axis="y", nbins=5)
        pulmonary += [axes] if key.endswith("_pasp") else []
    limits = [limit for axes in pulmonary for limit in axes.get_ylim()]
    for axes in pulmonary:
        axes.set_ylim(min(limits), max(limits))
    caption = "Grey: each subject. Blue: the mean over subjects."
    if legend_rows:
        labels = [label(group, 26) for group in lines]
        sheet.figure.legend(list(lines.values()), labels, loc="lower center", ncols=_LEGEND_COLUMNS)
        caption = "Thin: each subject. Thick: the mean of its group."
    return sheet.picture("Each subject through the stages", caption)
