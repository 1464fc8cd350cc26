"""Points and fitted curves over a logarithmic axis of doses."""

import math
from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hemobench.analysis.dose_response.curve import predict
from hemobench.analysis.dose_response.result import DoseResponseResult, DoseResponseSummary
from hemobench.analysis.figures import MUTED, PALETTE, literal, new_figure
from hemobench.core.arrays import Floats
from hemobench.core.quantity import NUMBER

_MARKERS = "os^Dv"


def draw_dose_response(
    result: DoseResponseResult | Mapping[str, DoseResponseResult],
    dose_label: str = "Dose",
    response_label: str = "Response",
) -> Figure:
    """Draw the points, each curve, and its EC50 with the 95 % interval, over a log axis of doses.

    Args:
        result: From `fit_dose_response`, or several by the names of their groups.
        dose_label: Of the horizontal axis.
        response_label: Of the vertical axis.

    Returns:
        The figure. A dose of 0 stands to the left of a break in the axis.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_dose_response
        fit = hb.fit_dose_response([0, 0.1, 0.3, 1, 3, 10, 30], [60, 58, 53, 45, 36, 33, 31])
        draw_dose_response(fit, "Dose (µg/kg)", "Pressure (mmHg)").savefig("curve.png")
    """
    results = result if isinstance(result, Mapping) else {"": result}
    figure, (axes,) = new_figure(3.8 + 0.2 * len(results), width_in=6.5, shared_time=False)
    plot_dose_response(axes, results)
    axes.set_xlabel(literal(dose_label))
    axes.set_ylabel(literal(response_label))
    return figure


def plot_dose_response(
    axes: Axes, results: Mapping[str, DoseResponseResult], font_size: float = 9
) -> None:
    """Into axes that exist. A group's curve is bold, and those of its animals are faint."""
    zero_at = _lay_out_doses(axes, np.concatenate([r.series["dose"] for r in results.values()]))
    handles = []
    for (name, result), color, marker in zip(results.items(), cycle(PALETTE), cycle(_MARKERS)):
        doses, summary = result.series["dose"], result.summary
        places = np.where(doses > 0, doses, zero_at)
        axes.plot(places, result.series["response"], marker, color=color, ms=4, alpha=0.7)
        for own in result.subjects.values():
            _plot_curve(axes, own, color, linewidth=0.7, alpha=0.4)
        _plot_curve(axes, result, color, linewidth=1.8, alpha=1)
        if summary.ec50_ci and summary.bottom is not None and summary.top is not None:
            half = (summary.bottom + summary.top) / 2
            axes.plot(summary.ec50_ci, [half, half], "|-", color=color, linewidth=1.2)
        label = literal(f"{name}: {_stated(summary)}" if name else _stated(summary))
        handles.append(Line2D([], [], color=color, marker=marker, ms=4, label=label))
    axes.legend(
        handles=handles, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=font_size
    )


def _stated(summary: DoseResponseSummary) -> str:
    if summary.ec50 is None:
        return "no EC50"
    ends = " to ".join(map(_three_digits, summary.ec50_ci or ()))
    return f"EC50 {_three_digits(summary.ec50)}" + (f" (95 % interval {ends})" if ends else "")


def _three_digits(dose: float) -> str:
    return NUMBER.digits(float(f"{dose:.3g}"))


def _plot_curve(
    axes: Axes, result: DoseResponseResult, color: str, *, linewidth: float, alpha: float
) -> None:
    summary, doses = result.summary, result.series["dose"]
    if summary.ec50 is None:
        return
    ends = [summary.bottom, summary.top][:: 1 if summary.direction == "rising" else -1]
    smooth = np.geomspace(doses[doses > 0].min(), doses.max(), 200)
    responses = predict(smooth, np.array([*ends, math.log(summary.ec50), summary.hill]))
    axes.plot(smooth, responses, color=color, linewidth=linewidth, alpha=alpha)


def _lay_out_doses(axes: Axes, doses: Floats) -> float:
    """Returns the place of a dose of zero, which a logarithmic axis does not have."""
    given = doses[doses > 0] if doses.any() else np.ones(1)
    low, high = float(given.min()), float(given.max())
    margin: float = max(high / low, 2.0) ** 0.06
    zero_at, break_at, has_zero = low / margin**3, low / margin**1.5, bool((doses == 0).any())
    axes.set_xscale("log")
    shown = (break_at * margin**0.25, high * margin)
    powers = 10.0 ** np.arange(math.floor(math.log10(shown[0])), math.log10(shown[1]) + 1)

    def ticks(*steps: float) -> list[float]:
        return [t for t in np.outer(powers, steps).ravel() if shown[0] <= t <= shown[1]]

    choices = (ticks(1), ticks(1, 3), ticks(*range(1, 10)))
    major = next((each for each in choices if len(each) >= 3), [low, high])
    labels = {tick: f"{tick:g}" for tick in major} | ({zero_at: "0"} if has_zero else {})
    axes.set_xticks(list(labels), list(labels.values()))
    axes.set_xticks(choices[-1], [""] * len(choices[-1]), minor=True)
    axes.set_xlim((zero_at if has_zero else low) / margin, shown[1])
    if has_zero:
        axes.plot(
            [break_at / margin**0.1, break_at * margin**0.1],
            [0, 0],
            linestyle="",
            marker=[(-1, -2), (1, 2)],
            color=MUTED,
            ms=10,
            clip_on=False,
            transform=axes.get_xaxis_transform(),
        )
    return zero_at
