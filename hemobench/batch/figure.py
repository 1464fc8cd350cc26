"""Results against a subject's detail, by group."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hemobench.analysis.catalogue import find_kind
from hemobench.analysis.figures import PALETTE, literal, new_figure
from hemobench.analysis.kind import in_unit_of
from hemobench.batch.rows import DETAIL, Row
from hemobench.core.errors import InputError, suggest
from hemobench.core.quantity import Quantity, quantity_at

_MARKERS = "os^Dv"
_MOST_GROUPS = len(PALETTE) * len(_MARKERS)
_LONGEST_LABEL = 40
_UNKNOWN = "(not given)"
# Of the distance between two categories.
_GROUPS_WIDTH = 0.7


def draw_study(
    rows: Sequence[Row], results: Sequence[str], against: str, by: str | None, stage: str | None
) -> tuple[Figure, list[str]]:
    """The figure, and warnings on what it leaves out or may show wrongly."""
    if not results:
        raise InputError("Say which result to plot, with --result, such as heart_rate_bpm.")
    rows = rows if stage is None else _of_stage(rows, stage)
    x, group = _column(rows, against), by and _column(rows, by)
    rows = _with_weeks_as_numbers(rows, x)
    panels = [_result(rows, result) for result in results]
    groups = _levels([row[group] for row in rows if not row["error"]] if group else [None])
    if len(groups) > _MOST_GROUPS:
        raise InputError(f"'{by}' has {len(groups)} values, too many for groups. Choose another.")
    places = [row[x] for row in rows if row[x] is not None and not row["error"]]
    if not places:
        raise InputError(f"No row has a value for '{against}'. Give another column to --against.")
    categories = None if all(map(_is_number, places)) else _levels(places)
    warnings = _doubts(x, categories or []) + _doubts(group or "", groups)
    simulated = any(row["simulated"] for row in rows)
    title = ": ".join(filter(None, ["Simulated data" if simulated else "", stage]))
    figure, column = new_figure(*[4.2] * len(panels), title=title, width_in=9, shared_time=False)
    for axes, (name, y, own) in zip(column, panels, strict=True):
        shown = [row for row in own if row[x] is not None and _is_number(row[y])]
        if len(shown) < len(own):
            note = f"{len(own) - len(shown)} of {len(own)} rows lack {name} or {_short(x)}"
            axes.set_title(literal(note), loc="right", fontsize=9)
            warnings.append(f"The plot: {note}.")
        if not {x, group} & {"stage", "span"} and len({row["stage"] for row in shown}) > 1:
            warnings.append("The plot mixes stages. Give --by stage, or choose one with --stage.")
        if "channel" not in (x, group) and len({row.get("channel") for row in shown}) > 1:
            warnings.append("The plot mixes channels. Give --by channel.")
        across, upward = _quantity(own, x), _quantity(own, y)
        points = [
            (
                row[x] * across.unit.factor if across.unit.factor != 1 else row[x],
                row[y] * upward.unit.factor,
                row[group] if group else None,
            )
            for row in shown
        ]
        _draw_panel(axes, points, categories, groups)
        axes.set_xlabel(literal(across.axis))
        axes.set_ylabel(literal(_with_channel(upward.axis, own)))
    if group:
        # Labels are handed over, because matplotlib would drop one that starts with "_".
        handles = [Line2D([], [], linestyle="", **_style(k)) for k in range(len(groups))]
        labels = [_text(level) for level in groups]
        legend = figure.legend(
            handles, labels, title=literal(_short(group)), loc="outside right center"
        )
        legend.set_frame_on(False)
    return figure, list(dict.fromkeys(warnings))


def _of_stage(rows: Sequence[Row], stage: str) -> list[Row]:
    columns = ("stage", "span")
    own = [row for row in rows if _folded(stage) in (_folded(str(row[c])) for c in columns)]
    if not own:
        names = (str(row[column]) for row in rows for column in columns if row[column])
        raise InputError(f"There is no stage '{stage}'. {suggest(stage, names)}")
    return own


def _with_weeks_as_numbers(rows: Sequence[Row], column: str) -> Sequence[Row]:
    """Obstetricians write 24 weeks and 3 days as 24+3."""
    texts = {str(row[column]) for row in rows if row[column] is not None}
    parts = {text: re.fullmatch(r"([1-4]?[0-9])(?: ?\+ ?([0-6]))?", text) for text in texts}
    weeks = {text: int(m[1]) + int(m[2] or 0) / 7 for text, m in parts.items() if m}
    if len(weeks) < len(texts) or "+" not in "".join(texts):
        return rows
    return [row | {column: weeks.get(str(row[column]))} for row in rows]


def _draw_panel(
    axes: Axes,
    points: Sequence[tuple[Any, float, Any]],
    categories: list[Any] | None,
    groups: list[Any],
) -> None:
    """Every row is a point. Among categories, a bar marks each group's median."""
    width = _GROUPS_WIDTH / len(groups)
    for number, level in enumerate(groups):
        at: dict[Any, list[float]] = defaultdict(list)
        for x, y, group in points:
            if group == level:
                at[x].append(y)
        style, xs, ys = _style(number), [], []
        for x, values in at.items():
            ys += values
            if categories is None:
                xs += [x] * len(values)
                continue
            centre = categories.index(x) + (number + 0.5) * width - _GROUPS_WIDTH / 2
            xs += list(centre + width / 3 * np.linspace(-1, 1, len(values) + 2)[1:-1])
            ends = centre - 0.4 * width, centre + 0.4 * width
            axes.hlines(float(np.median(values)), *ends, color=style["color"], linewidth=1.2)
        axes.plot(xs, ys, linestyle="", alpha=0.8, **style)
    axes.margins(x=0.04, y=0.08)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(axis="y", alpha=0.25)
    if categories is not None:
        labels = [_text(category) for category in categories]
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if len("".join(labels)) > 60 else {}
        axes.set_xticks(range(len(labels)), labels, **slant)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif all(isinstance(x, int) for x, _, _ in points):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _result(rows: Sequence[Row], name: str) -> tuple[str, str, list[Row]]:
    """Its name, its column and its analysis' rows. "ecg.heart_rate_bpm" names the analysis."""
    kind, _, rest = name.partition(".")
    own = [row for row in rows if row["analysis"] == kind] if rest else []
    column = _column(rows, rest if own else name)
    kinds = list(dict.fromkeys(r["analysis"] for r in own or rows if _is_number(r[column])))
    if not kinds:
        raise InputError(f"No row has a number for '{name}', so there is nothing to plot.")
    if len(kinds) > 1:
        choices = " or ".join(f"{kind}.{column}" for kind in kinds)
        raise InputError(f"Several analyses give '{name}'. Choose {choices}.")
    label = f"{kind}.{column}" if own else column
    return label, column, [row for row in rows if row["analysis"] == kinds[0]]


def _column(rows: Sequence[Row], name: str) -> str:
    """By its whole name, or else without "subject.", its unit or regard to letter case."""
    for form in (str, _short, _folded, _bare):
        if found := [column for column in rows[0] if form(column) == form(name)]:
            return found[0]
    names = [_short(column) for column in rows[0] if not column.startswith("parameters.")]
    raise InputError(f"The table has no column '{name}'. {suggest(name, names)}")


def _short(column: str) -> str:
    return column.removeprefix(DETAIL)


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", _short(name).casefold())


def _bare(name: str) -> str:
    return _folded(re.sub(r"\s*[(\[].*[)\]]$", "", name))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _levels(values: Sequence[Any]) -> list[Any]:
    """Numbers in order, and text as it first appears, which keeps stages in their order."""
    if any(isinstance(value, list) for value in values):
        raise InputError("That column holds lists. Choose one with a single value in each row.")
    known = list(dict.fromkeys(value for value in values if value is not None))
    return (sorted(known) if all(map(_is_number, known)) else known) + [None] * (None in values)


def _doubts(column: str, levels: Sequence[Any]) -> list[str]:
    texts = [level for level in levels if isinstance(level, str)]
    alike: dict[str, list[str]] = defaultdict(list)
    for text in texts:
        alike[" ".join(text.casefold().split())].append(f"'{text}'")
    doubts = [
        f"The plot takes {' and '.join(spellings)} in '{_short(column)}' as different."
        for spellings in alike.values()
        if len(spellings) > 1
    ]
    words = [text for text in texts if not re.fullmatch(r"-?\d+([.,]\d+)?", text)]
    with_units = all(re.fullmatch(r"[\d.,]+ ?[^\W\d]{1,5}", word) for word in words)
    if words and (with_units or len(words) < len(levels) / 2):
        doubts.append(f"The plot takes '{_short(column)}' as text, since it holds '{words[0]}'.")
    return doubts


def _style(number: int) -> dict[str, Any]:
    color, marker = PALETTE[number % len(PALETTE)], _MARKERS[number % len(_MARKERS)]
    return {"color": color, "marker": marker, "markersize": 5.5}


def _quantity(rows: Sequence[Row], column: str) -> Quantity:
    """Of a result, as its kind declares it. Any other column goes by its own name."""
    kind = find_kind(rows[0]["analysis"])
    declared = quantity_at(kind.summary_type, column.removeprefix("summary."))
    units = {unit for row in rows if (unit := row.get("parameters.unit"))}
    return in_unit_of(declared or Quantity(_short(column)), " or ".join(sorted(units)))


def _with_channel(label: str, rows: Sequence[Row]) -> str:
    """If all the rows are of one channel or site."""
    for column in ("parameters.channel", "parameters.site"):
        if len(names := {row.get(column) for row in rows if not row["error"]}) == 1 and all(names):
            name = str(names.pop())
            return f"Channel {name}: {label}" if name.isdigit() else f"{name}: {label}"
    return label


def _text(level: Any) -> str:
    text = _UNKNOWN if level is None else str(level)
    if len(text) > _LONGEST_LABEL:
        # Paths and numbered names differ at their ends.
        head = _LONGEST_LABEL // 4
        text = f"{text[:head]}…{text[head + 1 - _LONGEST_LABEL :]}"
    return literal(text)
