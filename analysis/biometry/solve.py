"""The four ways of finding the effects, on cases with no missing value."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from hemobench.analysis.biometry.bins import Bins
from hemobench.analysis.biometry.columns import Values
from hemobench.analysis.biometry.model import BiometryMethod, Term
from hemobench.core.arrays import Floats

# Singular values of a table of zeros and ones that are smaller than this are rounding error.
_RANK_TOLERANCE = 1e-9
# A small penalty on every effect makes the solution unique where the data and the smoothness leave
# it open, as in which effect holds the mean.
_RIDGE = 1e-6
_PENALTIES = np.logspace(-7, 3, 41)
# Plain generalised cross-validation smooths too little on small samples (Kim and Gu, 2004).
_FREEDOM_WEIGHT = 1.4


def solve(
    method: BiometryMethod, columns: Mapping[str, Values], bins: Mapping[str, Bins], target: Floats
) -> tuple[float, list[Term]]:
    """The constant and the terms. A column without bins holds categories."""
    terms = [_blank_term(name, values, bins.get(name)) for name, values in columns.items()]
    codes: list[Floats] = [np.eye(len(t.counts))[t.index(columns[t.name])] for t in terms]
    counts = [code.sum(axis=0) for code in codes]
    slopes: Floats = np.zeros(len(terms))
    if method == "smoothed":
        constant, effects = _smoothed(terms, codes, target)
    elif method == "pseudo-inverse":
        constant, effects = 0.0, _least_squares(codes, target)
    else:
        constant, effects, slopes = _with_reference(
            terms, codes, columns, target, method == "linear"
        )

    fitted = []
    for term, effect, count, slope in zip(terms, effects, counts, slopes, strict=True):
        if method != "smoothed":
            # The paper leaves an empty bin at zero, which can be far from any real effect.
            seen = np.flatnonzero(count)
            effect = np.interp(np.arange(len(count)), seen, effect[seen])
        found = {
            "counts": tuple(count.astype(int).tolist()),
            "effects": tuple(effect.tolist()),
            "slope": float(slope),
        }
        fitted.append(term.model_copy(update=found))
    return constant, fitted


def _blank_term(name: str, values: Values, bins: Bins | None) -> Term:
    categories = () if bins else tuple(np.unique(values).tolist())
    zeros = (0,) * (bins.count if bins else len(categories))
    return Term(
        name=name,
        bins=bins,
        categories=categories,
        training_range=(values.min(), values.max()) if bins else None,
        counts=zeros,
        effects=zeros,
    )


def _least_squares(blocks: list[Floats], target: Floats) -> list[Floats]:
    """The shortest of the best solutions, by singular value decomposition."""
    return _split(np.linalg.lstsq(np.hstack(blocks), target, _RANK_TOLERANCE)[0], blocks)


def _split(solution: Floats, blocks: list[Floats]) -> list[Floats]:
    return np.split(solution, np.cumsum([block.shape[1] for block in blocks])[:-1])


def _with_reference(
    terms: list[Term],
    codes: list[Floats],
    columns: Mapping[str, Values],
    target: Floats,
    linear: bool,
) -> tuple[float, list[Floats], Floats]:
    """A constant, with each measurement's first occupied class dropped; or with straight lines."""
    blocks = []
    for term, code in zip(terms, codes, strict=True):
        if linear and term.bins:
            values = columns[term.name]
            blocks.append((values[:, None] - values.mean()) / (np.ptp(values) or 1))
        else:
            blocks.append(code * (np.arange(code.shape[1]) != code.any(axis=0).argmax()))
    (constant,), *effects = _least_squares([np.ones((len(target), 1)), *blocks], target)
    slopes = np.zeros(len(terms))
    for k, term in enumerate(terms):
        if linear and term.bins:
            slopes[k] = effects[k][0] / (np.ptp(columns[term.name]) or 1)
            constant -= slopes[k] * columns[term.name].mean()
            effects[k] = np.zeros(term.bins.count)
    return float(constant), effects, slopes


def _smoothed(terms: list[Term], codes: list[Floats], target: Floats) -> tuple[float, list[Floats]]:
    """Penalises the curvature of the effects over neighbouring bins, as Eilers and Marx (1996) do.

    The penalty's weight comes from generalised cross-validation on these cases alone.
    """
    design, centred = np.hstack(codes), target - target.mean()
    roughness = linalg.block_diag(*map(_roughness, terms)) + _RIDGE * np.eye(design.shape[1])
    # Both matrices are diagonal in this basis, so trying another penalty takes only a division.
    shares, basis = linalg.eigh(roughness, design.T @ design + roughness)
    shares = shares.clip(0, 1)
    projected = design @ basis
    gains = 1 / np.maximum(1 - shares + _PENALTIES[:, None] * shares, 1e-12)
    solutions = gains * (centred @ projected)
    residuals = np.sum((solutions @ projected.T - centred) ** 2, axis=1)
    freedom = gains @ np.sum(projected**2, axis=0)
    spare = np.maximum(len(target) - _FREEDOM_WEIGHT * freedom, 0)
    scores = np.where(spare > 0, residuals / np.where(spare > 0, spare, 1) ** 2, np.inf)
    best = len(scores) - 1 - scores[::-1].argmin()
    return float(target.mean()), _split(basis @ solutions[best], codes)


def _roughness(term: Term) -> Floats:
    """The squared curvature over the bins' whole span, so that finer bins change nothing."""
    count = len(term.counts)
    if not term.bins:
        return np.zeros((count, count))
    curvature = np.diff(np.eye(count), 2, axis=0)
    return np.asarray(curvature.T @ curvature * count**3 / 1000)
