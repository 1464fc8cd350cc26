"""A lab's own straight line from a formula's estimates to its catheter."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hemobench.analysis.pap.formulas import formula_named
from hemobench.analysis.saved import Saved
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.settings import Settings

FEWEST_SUBJECTS = 3


class PressureLine(Settings):
    """catheter = intercept + slope × estimate, fitted on estimates from `lowest` to `highest`.

    `error_mmhg` is the RMS error on subjects left out of the fit, one at a time. Beside it are
    the errors of the formula as it is, and of always answering the other subjects' mean.
    """

    slope: float
    intercept_mmhg: float
    lowest_mmhg: float
    highest_mmhg: float
    error_mmhg: float
    uncalibrated_error_mmhg: float
    constant_error_mmhg: float
    subjects: int
    pairs: int

    def apply(self, estimate_mmhg: Floats) -> Floats:
        return self.intercept_mmhg + self.slope * estimate_mmhg


class PapCalibration(Saved):
    FORMAT: ClassVar[str] = "hemobench-pap-calibration"
    WRITTEN_BY: ClassVar[str] = "hemobench calibrate pap"

    formula: str
    species: str
    pasp: PressureLine | None = None
    pamp: PressureLine | None = None


def calibrate_pap(
    subjects: Sequence[str],
    *,
    species: str,
    formula: str = "wang",
    pasp_mmhg: tuple[ArrayLike, ArrayLike] | None = None,
    pamp_mmhg: tuple[ArrayLike, ArrayLike] | None = None,
) -> PapCalibration:
    """Fit a line from a formula's estimates of pulmonary pressure to a catheter's values.

    Args:
        subjects: The subject from which each pair of values comes.
        species: The name of their species.
        formula: The formula that gave the estimates.
        pasp_mmhg: `(estimates, catheter values)` of systolic pressure, with NaN where one is
            missing.
        pamp_mmhg: The same for mean pressure. Give either or both.

    Returns:
        A calibration for `PapSettings`, with each line's error on subjects left out of the fit.

    Example:
        import hemobench as hb
        pairs = [20, 28, 35, 44, 52], [23, 29, 38, 45, 56]
        calibration = hb.calibrate_pap(list("ABCDE"), species="dog", pasp_mmhg=pairs)
        print(calibration.pasp.error_mmhg)
    """
    formula_named(formula)
    if pasp_mmhg is None and pamp_mmhg is None:
        raise InputError("A calibration needs estimates and catheter values of PASP or PAMP.")
    return PapCalibration(
        formula=formula,
        species=species,
        pasp=None if pasp_mmhg is None else _fit("PASP", subjects, *pasp_mmhg),
        pamp=None if pamp_mmhg is None else _fit("PAMP", subjects, *pamp_mmhg),
    )


def _fit(name: str, who: Sequence[str], estimates: ArrayLike, catheter: ArrayLike) -> PressureLine:
    x, y = np.asarray(estimates, dtype=float), np.asarray(catheter, dtype=float)
    if not x.shape == y.shape == (len(who),):
        raise InputError(f"Give one subject, estimate and catheter value for each {name} pair.")
    known = np.isfinite(x) & np.isfinite(y)
    x, y, subjects = x[known], y[known], np.asarray(who)[known]
    names = np.unique(subjects)
    if len(names) < FEWEST_SUBJECTS:
        raise InputError(
            f"{name} has pairs from {len(names)} subject(s). Leaving one subject out needs at "
            f"least {FEWEST_SUBJECTS}."
        )
    predicted, constant = np.empty_like(y), np.empty_like(y)
    for subject in names:
        left_out = subjects == subject
        if np.ptp(x[~left_out]) == 0:
            raise InputError(f"The {name} estimates hardly differ, so no line can be fitted.")
        predicted[left_out] = np.polyval(np.polyfit(x[~left_out], y[~left_out], 1), x[left_out])
        constant[left_out] = y[~left_out].mean()
    slope, intercept = np.polyfit(x, y, 1)
    error, uncalibrated, baseline = np.sqrt(np.mean(([predicted, x, constant] - y) ** 2, axis=1))
    return PressureLine(
        slope=slope,
        intercept_mmhg=intercept,
        lowest_mmhg=x.min(),
        highest_mmhg=x.max(),
        error_mmhg=error,
        uncalibrated_error_mmhg=uncalibrated,
        constant_error_mmhg=baseline,
        subjects=len(names),
        pairs=len(x),
    )
