"""Each subject's course through the stages, which a mean and its SD hide."""

from collections.abc import Mapping, Sequence

import numpy as np

from hemobench.analysis.figures import ACCENT, MUTED
from hemobench.core.quantity import RATIO
from hemobench.report.figures.sheet import WIDTH_IN, Sheet, label
from hemobench.report.page import Picture
from hemobench.report.tables import Column

_PREFERRED = ("catheter_pasp", "estimated_pasp", "systemic_mean", "heart_rate")
_PANELS = 3
_MOST_LABELS = 10


def subjects_picture(
    means: Mapping[str, Mapping[str, Mapping[str, float]]], tables: Mapping[str, Sequence[Column]]
) -> Picture | None:
    """`means` is keyed by stage, quantity and subject."""
    columns = {column.key: column for found in tables.values() for column in found}
    keys = [key for key in _PREFERRED if key in columns]
    keys = [*keys, *(key for key in columns if key.endswith("_pi"))][:_PANELS]
    if len(means) < 2 or not keys:
        return None
    sheet, width_in = Sheet(2.45), WIDTH_IN / len(keys)
    places = np.arange(len(means))
    step = -(-len(means) // _MOST_LABELS)
    names = [label(name, 18) for name in means]
    pulmonary = []
    for index, key in enumerate(keys):
        axes = sheet.axes(index * width_in + 0.55, 0.2, width_in - 0.65, 1.5)
        column, stages = columns[key], [known.get(key, {}) for known in means.values()]
        unit = column.unit or RATIO
        subjects = dict.fromkeys(subject for stage in stages for subject in stage)
        values = unit.factor * np.array([[st.get(s) for s in subjects] for st in stages], float)
        axes.plot(places, values, ".-", color=MUTED, linewidth=0.5, markersize=2)
        average = np.ma.masked_invalid(values).mean(axis=1)
        axes.plot(places, average, "o-", color=ACCENT, linewidth=1.4, markersize=3.5)
        axes.set_xticks(places[::step], names[::step], rotation=40, ha="right")
        title = label(f"{column.group} {column.heading}".replace(" Mean", ", mean"), 34)
        axes.set_title(title + (f" ({unit.symbol})" if unit.symbol else ""))
        axes.locator_params(axis="y", nbins=5)
        pulmonary += [axes] if key.endswith("_pasp") else []
    limits = [limit for axes in pulmonary for limit in axes.get_ylim()]
    for axes in pulmonary:
        axes.set_ylim(min(limits), max(limits))
    return sheet.picture(
        "Each subject through the stages", "Grey: each subject. Blue: the mean over subjects."
    )
