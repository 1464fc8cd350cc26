"""Each animal's value, with the mean and its error, by group and stage."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hemobench.analysis.figures import INK
from hemobench.core.quantity import NUMBER
from hemobench.report.animals import AnimalRow, groups_in, stages_in, values_by_stage
from hemobench.report.figures.panels import add_key, looks, panels, wrapped
from hemobench.report.groups import sample_of
from hemobench.report.tables import Column

# With more clusters of points than this, a panel needs the whole width of the page.
_MOST_IN_HALF = 10


def points_figure(
    rows: Sequence[AnimalRow], columns: Sequence[Column], error: str
) -> Figure | None:
    if not columns:
        return None
    stages, groups = stages_in(rows), groups_in(rows)
    across = 1 if len(stages) * len(groups) > _MOST_IN_HALF else 2
    figure, grid = panels(len(columns), across, 2.6)
    width = 0.8 / len(groups)
    for axes, column in zip(grid, columns, strict=True):
        known, factor = values_by_stage(rows, column.key), (column.unit or NUMBER).factor
        for k, (group, (color, marker)) in enumerate(looks(groups).items()):
            for place, stage in enumerate(stages):
                if not (own := known.get(stage, {}).get(group)):
                    continue
                sample = sample_of({name: value * factor for name, value in own.items()})
                at = place + width * (k - (len(groups) - 1) / 2)
                spread = np.linspace(-0.4, 0.4, len(own) + 2)[1:-1] * width
                values = factor * np.array(list(own.values()))
                axes.plot(at + spread, values, marker, color=color, markersize=3.5, alpha=0.8)
                axes.hlines(sample.mean, at - width / 3, at + width / 3, INK, linewidth=1.2)
                size = sample.sd if error == "SD" else sample.sem
                if size is not None:
                    axes.errorbar(at, sample.mean, size, color=INK, linewidth=0.7, capsize=2.5)
        axes.set_xticks(range(len(stages)), [wrapped(name, 18) for name in stages])
        if len(stages) * across > 6:
            for text in axes.get_xticklabels():
                text.set(rotation=40, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, len(stages) - 0.5)
        axes.set_ylabel(wrapped(column.title, 36))
    add_key(figure, groups, f"Each animal, and mean ± {error}")
    return figure
