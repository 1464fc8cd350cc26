"""Estimates of unseen cases against the truth, and estimates of new cases with their error."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hemobench.analysis.biometry.fit import BiometryFit
from hemobench.analysis.biometry.model import BiometryModel, Prediction
from hemobench.analysis.figures import (
    ACCENT,
    INK,
    MUTED,
    REJECTED,
    add_legend,
    literal,
    new_figure,
    style_axes,
)


def draw_biometry_fit(fit: BiometryFit) -> Figure:
    """Each method's cross-validated estimates against the observed values.

    Args:
        fit: What `fit_biometry` gave.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_biometry_fit
        scans = {"femur": range(20, 70), "weeks": [9 + 0.4 * mm for mm in range(20, 70)]}
        draw_biometry_fit(hb.fit_biometry(scans, "weeks", ["femur"])).savefig("fit.png")
    """
    figure = Figure(figsize=(13, 4.1), layout="constrained")
    row = figure.subplots(1, len(fit.errors), sharex=True, sharey=True)
    span = fit.observed.min(), fit.observed.max()
    for axes, (method, errors) in zip(row, fit.errors.items(), strict=True):
        style_axes(axes)
        axes.margins(0.03)
        color = ACCENT if method == fit.model.method else MUTED
        axes.plot(
            fit.observed, fit.cross_validated[method], ".", color=color, markersize=4, alpha=0.6
        )
        axes.plot(span, span, color=INK, linewidth=0.8)
        error = errors.mean_absolute_error
        axes.set_title(
            method if error is None else f"{method}\nmean error {error:.4g}", fontsize=10
        )
    figure.supxlabel(f"Observed {_label(fit.model)}", fontsize=10)
    figure.supylabel("Estimate, with the case left out", fontsize=10)
    figure.suptitle(f"{fit.model.cases} cases, cross-validated in {fit.folds} folds")
    return figure


def draw_biometry_predictions(
    model: BiometryModel, rows: Sequence[int], predictions: Sequence[Prediction]
) -> Figure:
    """A model's estimates, each with its cross-validated mean absolute error.

    Args:
        model: The model that made them.
        rows: The number of each estimate's row in its table, for the horizontal axis.
        predictions: What `model.predict` gave.

    Returns:
        A matplotlib figure.

    Example:
        import hemobench as hb
        from hemobench.figures import draw_biometry_predictions
        scans = {"femur": range(20, 70), "weeks": [9 + 0.4 * mm for mm in range(20, 70)]}
        model = hb.fit_biometry(scans, "weeks", ["femur"]).model
        predictions = model.predict({"femur": [35, 45]})
        draw_biometry_predictions(model, [1, 2], predictions).savefig("estimates.png")
    """
    title = "Estimates, each with the model's cross-validated mean absolute error"
    figure, (axes,) = new_figure(title=title, shared_time=False)
    for doubtful, color, label in (
        (False, ACCENT, "Like the training cases"),
        (True, REJECTED, "With a warning"),
    ):
        points = [
            (row, prediction.estimate)
            for row, prediction in zip(rows, predictions, strict=True)
            if prediction.estimate is not None and bool(prediction.warnings) == doubtful
        ]
        if points:
            x, y = zip(*points, strict=True)
            error = model.mean_absolute_error
            axes.errorbar(x, y, error, fmt=".", color=color, elinewidth=0.5, label=label)
            add_legend(axes)
    axes.margins(0.03)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Row of the table", ylabel=_label(model))
    return figure


def _label(model: BiometryModel) -> str:
    return literal(f"{model.target} ({model.unit})" if model.unit else model.target)
