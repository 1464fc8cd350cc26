"""Fits a model of gestational age or weight to a lab's own cases, and cross-validates it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from hemobench.analysis.biometry.bins import MOST_BINS, Bins, choose_bins
from hemobench.analysis.biometry.columns import (
    Table,
    Values,
    check_lengths,
    is_categorical,
    is_known,
    read_values,
)
from hemobench.analysis.biometry.model import BiometryMethod, BiometryModel, Term
from hemobench.analysis.biometry.solve import solve
from hemobench.core.arrays import Floats, Integers
from hemobench.core.errors import InputError, suggest

METHODS: tuple[BiometryMethod, ...] = get_args(BiometryMethod)

_FEWEST_CASES = 10
_MOST_CELLS = 50_000_000
_OUTSIDE_WORTH_A_WARNING = 0.25


@dataclass(frozen=True)
class MethodErrors:
    """In the target's unit. All but the first are on cases that the fit did not see."""

    training_mean_absolute_error: float
    mean_absolute_error: float | None
    rms_error: float | None
    cases_scored: int


@dataclass(frozen=True, kw_only=True, eq=False)
class BiometryFit:
    """The chosen method's model, and the errors of all four methods on the same folds."""

    model: BiometryModel
    errors: Mapping[BiometryMethod, MethodErrors]
    folds: int
    observed: Floats = field(repr=False)
    cross_validated: Mapping[BiometryMethod, Floats] = field(repr=False)
    warnings: tuple[str, ...] = ()


def fit_biometry(
    table: Table,
    target: str,
    predictors: Sequence[str],
    *,
    method: BiometryMethod = "smoothed",
    bins: Mapping[str, Bins] | None = None,
    categorical: Collection[str] = (),
    units: Mapping[str, str] | None = None,
    subject: str | None = None,
    folds: int = 10,
    seed: int = 0,
) -> BiometryFit:
    """Hayashi's quantification, as Wang W. et al. (2000) use it, beside linear regression.

    Args:
        table: Maps names to columns. Rows with a missing value are left out.
        target: The column to estimate.
        predictors: The columns to estimate it from.
        method: Which fit becomes the model: "smoothed", "dropped-column", "pseudo-inverse" or
            "linear". The errors of all four are given.
        bins: How to cut each column of numbers. Default: chosen from the data.
        categorical: Columns whose numbers stand for categories. A column of text always does.
        units: The unit of each column, for labels. Default: none.
        subject: Rows that share a value in this column stay in one fold. Default: each row is a
            subject of its own.
        folds: The number of folds for cross-validation.
        seed: Chooses how the rows are dealt into folds.

    Returns:
        The model, and each method's errors in the unit of the target.

    Example:
        import hemobench as hb
        scans = {"femur": range(20, 70), "weeks": [9 + 0.4 * mm for mm in range(20, 70)]}
        print(hb.fit_biometry(scans, "weeks", ["femur"]).model.predict({"femur": [45]}))
    """
    bins, units = dict(bins or {}), units or {}
    _check_names(target, predictors, method, [*bins, *categorical])
    columns = {n: read_values(table, n, True if n in categorical else None) for n in predictors}
    observed = read_values(table, target, False)
    groups = np.arange(len(observed)) if subject is None else read_values(table, subject, True)
    check_lengths([observed, groups, *columns.values()])
    complete = np.all([is_known(values) for values in (observed, groups, *columns.values())], 0)
    if complete.sum() < _FEWEST_CASES:
        named = columns | {target: observed}
        counts = ", ".join(f"{name} {is_known(values).sum()}" for name, values in named.items())
        raise InputError(
            f"Only {complete.sum()} rows are complete, and a fit needs {_FEWEST_CASES}. "
            f"Values in each column: {counts}."
        )
    observed, columns = observed[complete], _rows(columns, complete)
    # Smoothing gains from fine bins, which would make the paper's variants overfit.
    cuts = {each: _all_bins(columns, bins, fine=each == "smoothed") for each in METHODS}
    fold_of = _assign_folds(groups[complete], folds, seed)

    fits = {each: solve(each, columns, cuts[each], observed) for each in METHODS}
    held_out = {each: _held_out(each, columns, cuts[each], observed, fold_of) for each in METHODS}
    errors = {
        each: _errors(_estimates(*fits[each], columns) - observed, held_out[each] - observed)
        for each in METHODS
    }
    constant, terms = fits[method]
    model = BiometryModel(
        method=method,
        target=target,
        unit=units.get(target, ""),
        cases=len(observed),
        mean_absolute_error=errors[method].mean_absolute_error,
        constant=constant,
        terms=tuple(term.model_copy(update={"unit": units.get(term.name, "")}) for term in terms),
    )
    return BiometryFit(
        model=model,
        errors=errors,
        folds=int(fold_of.max()) + 1,
        observed=observed,
        cross_validated=held_out,
        warnings=tuple(_warnings(model, errors, observed, left_out=int(np.sum(~complete)))),
    )


def _check_names(target: str, predictors: Sequence[str], method: str, named: list[str]) -> None:
    if method not in METHODS:
        raise InputError(f"Unknown method '{method}'. {suggest(method, METHODS)}")
    if not predictors or target in predictors:
        raise InputError(f"Name at least one predictor, and not the target '{target}' itself.")
    for name in named:
        if name not in predictors:
            raise InputError(f"'{name}' is not one of the predictors. {suggest(name, predictors)}")


def _rows(columns: Mapping[str, Values], chosen: Values) -> dict[str, Values]:
    return {name: values[chosen] for name, values in columns.items()}


def _all_bins(
    columns: Mapping[str, Values], given: Mapping[str, Bins], fine: bool
) -> dict[str, Bins]:
    bins, classes = {}, 0
    for name, values in columns.items():
        distinct = len(np.unique(values))
        if distinct == 1:
            raise InputError(f"'{name}' is the same in every complete row. Leave it out.")
        if is_categorical(values):
            if name in given:
                raise InputError(f"'{name}' holds categories, so it takes no bins.")
            classes += distinct
            continue
        cut = bins[name] = given.get(name) or choose_bins(values, fine)
        if np.ptp(cut.index(values)) == 0:
            raise InputError(
                f"All of '{name}' ({values.min():g} to {values.max():g}) falls in one of its bins "
                f"({cut.start:g} to {cut.stop:g}). Check the unit, or give other bins."
            )
        classes += cut.count
    if classes > MOST_BINS or classes * len(values) > _MOST_CELLS:
        raise InputError(
            f"{classes} bins and categories for {len(values)} rows are too many: the limits are "
            f"{MOST_BINS}, and {_MOST_CELLS} for the product. Use wider bins or fewer predictors."
        )
    return bins


def _assign_folds(groups: Values, folds: int, seed: int) -> Integers:
    names, group_of = np.unique(groups, return_inverse=True)
    if min(folds, len(names)) < 2:
        raise InputError("Cross-validation needs at least two folds and two subjects.")
    return np.asarray(
        np.random.default_rng(seed).permutation(len(names))[group_of] % min(folds, len(names))
    )


def _estimates(constant: float, terms: list[Term], columns: Mapping[str, Values]) -> Floats:
    return np.asarray(constant + sum(term.contribution(columns[term.name]) for term in terms))


def _held_out(
    method: BiometryMethod,
    columns: Mapping[str, Values],
    bins: Mapping[str, Bins],
    observed: Floats,
    fold_of: Integers,
) -> Floats:
    estimates = np.empty(len(observed))
    for fold in np.unique(fold_of):
        aside = fold_of == fold
        fit = solve(method, _rows(columns, ~aside), bins, observed[~aside])
        estimates[aside] = _estimates(*fit, _rows(columns, aside))
    return estimates


def _errors(in_training: Floats, held_out: Floats) -> MethodErrors:
    scored = held_out[np.isfinite(held_out)]
    return MethodErrors(
        training_mean_absolute_error=float(np.abs(in_training).mean()),
        mean_absolute_error=float(np.abs(scored).mean()) if scored.size else None,
        rms_error=float(np.sqrt(np.mean(scored**2))) if scored.size else None,
        cases_scored=len(scored),
    )


def _warnings(
    model: BiometryModel,
    errors: Mapping[BiometryMethod, MethodErrors],
    observed: Floats,
    left_out: int,
) -> Iterator[str]:
    if left_out:
        yield f"Left out {left_out} row(s) with a missing value."
    for term in model.terms:
        if lone := [c for c, n in zip(term.categories, term.counts, strict=False) if n == 1]:
            yield f"In '{term.name}', check what occurs once: {', '.join(lone[:9])}."
        if not term.bins:
            continue
        outside = term.counts[0] + term.counts[-1]
        if outside > _OUTSIDE_WORTH_A_WARNING * model.cases:
            yield (
                f"{outside} of {model.cases} values of '{term.name}' lie outside its bins "
                f"({term.bins.start:g} to {term.bins.stop:g}), which cannot tell them apart."
            )
    if unscored := model.cases - errors[model.method].cases_scored:
        yield f"{unscored} case(s) were not scored: their category occurs in no other fold."
    error, linear_error = model.mean_absolute_error, errors["linear"].mean_absolute_error
    if error is None or linear_error is None:
        return
    if error >= np.abs(observed - np.median(observed)).mean():
        yield "On new cases this model does no better than always answering the median."
    if error > linear_error:
        yield (
            f"Linear regression does better on new cases ({linear_error:.4g} against "
            f"{error:.4g}). Consider --method linear."
        )
