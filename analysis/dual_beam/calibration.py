"""The two corrections that are fitted from runs on a flow phantom."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from hemobench.analysis.dual_beam.results import DualBeamSummary
from hemobench.analysis.saved import Saved
from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError

Fit = Literal["tilt", "lag", "both"]

LAG_ONSET_M_S = 0.8
# Tilts closer than this are one setting of the probe, measured twice.
_DISTINCT_TILT_DEG = 3.0
_TILT_SCALE_DEG = 30.0
# A probe that reads outside these multiples of the truth points to a wrong unit or angle.
_PLAUSIBLE_GAIN = (0.25, 4.0)
# A quadratic needs three tilts, and must still be fitted when one run is left out.
_FEWEST_TILTS = 4
# A run shows the lag from this multiple of the speed at which the lag begins.
_CLEAR_OF_ONSET = 1.1
# Speeds up to this multiple of the fastest run's draw no warning.
_COVERED_OF_FASTEST = 1.05


class DualBeamCalibration(Saved):
    """Measured speed is divided by a quadratic in tilt. Above the onset, the lag is then added."""

    FORMAT = "hemobench-dual-beam-calibration"
    WRITTEN_BY = "hemobench calibrate dual-beam"

    tilt_coefficients: tuple[float, float, float]
    """a1, a2 and a3 of a1 tilt² + a2 tilt + a3, with tilt in degrees."""
    lag_slope: float = 0.0
    """What is added for each m/s above `lag_onset_m_s`."""
    lag_onset_m_s: PositiveFloat = LAG_ONSET_M_S
    tilt_range_deg: tuple[float, float]
    speed_range_m_s: tuple[float, float]
    runs: PositiveInt
    error_before_percent: NonNegativeFloat
    error_after_percent: NonNegativeFloat
    """RMS over the runs, each corrected by a fit that left it out."""
    settings: dict[str, float | str] = {}  # noqa: RUF012 (pydantic copies it)
    """The parameters of the analysis that measured the runs, where they are known."""

    @model_validator(mode="after")
    def _divisor_is_positive(self) -> Self:
        if not np.polyval(self.tilt_coefficients, np.linspace(*self.tilt_range_deg)).min() > 0:
            raise ValueError("the quadratic must stay above 0 over 'tilt_range_deg'.")
        return self

    def correct(self, speed_m_s: Floats, tilt_deg: Floats) -> Floats:
        """Beyond the tilts of the runs, the correction stays at its last value."""
        tilt_deg = np.clip(tilt_deg, *self.tilt_range_deg)
        return _with_lag(
            speed_m_s / np.polyval(self.tilt_coefficients, tilt_deg),
            self.lag_slope,
            self.lag_onset_m_s,
        )

    def check_settings(self, settings: Mapping[str, float | str]) -> None:
        for name, fitted in self.settings.items():
            if settings.get(name, fitted) != fitted:
                raise InputError(
                    f"The calibration was fitted with {name} {fitted}, not {settings[name]}. "
                    "Use the same, or fit it again."
                )

    def warnings(self, summary: DualBeamSummary) -> list[str]:
        """Where a result lies outside the runs."""
        notes = []
        low, high = self.tilt_range_deg
        if summary.tilt_deg is not None and not low - 1 <= summary.tilt_deg <= high + 1:
            notes.append(f"The calibration covers tilts of {low:.0f} to {high:.0f} degrees only.")
        fastest_m_s = summary.peak_speed_m_s or summary.speed_m_s or 0
        if self.lag_slope and fastest_m_s > _COVERED_OF_FASTEST * self.speed_range_m_s[1]:
            notes.append(f"The lag was fitted up to {self.speed_range_m_s[1]:.3g} m/s only.")
        return notes


def calibrate_dual_beam(
    speed_m_s: ArrayLike,
    tilt_deg: ArrayLike,
    true_speed_m_s: ArrayLike,
    *,
    fit: Fit = "tilt",
    lag_onset_m_s: float = LAG_ONSET_M_S,
    settings: dict[str, float | str] | None = None,
) -> DualBeamCalibration:
    """Fit from the uncorrected speed and tilt of steady runs whose true speed is known.

    Args:
        speed_m_s: Each run's speed, as `analyse_dual_beam` gives it without a calibration.
        tilt_deg: Each run's measured tilt.
        true_speed_m_s: Each run's true speed.
        fit: "tilt" fits a quadratic in tilt. "lag" fits a constant gain in its place, and the
            shortfall at high speeds. "both" fits the quadratic and the shortfall.
        lag_onset_m_s: The speed above which the shortfall begins.
        settings: The parameters with which the runs were measured. An analysis with others then
            refuses the calibration. Default: none are checked.

    Returns:
        The correction for `analyse_dual_beam`, with the RMS error in percent before and after it.

    Example:
        import hemobench as hb
        calibration = hb.calibrate_dual_beam(
            speed_m_s=[0.53, 0.51, 0.50, 0.51, 0.53],
            tilt_deg=[-20, -10, 0, 10, 20],
            true_speed_m_s=[0.5] * 5,
        )
        print(calibration.error_after_percent)
    """
    columns = [np.asarray(values, float) for values in (speed_m_s, tilt_deg, true_speed_m_s)]
    if len({column.shape for column in columns}) > 1 or columns[0].ndim != 1:
        raise InputError("Give one speed, one tilt and one true speed for each run.")
    runs = np.column_stack(columns)
    _check_runs(runs, fit, lag_onset_m_s)
    speed, tilt, truth = runs.T
    coefficients, slope = _fit(runs, fit, lag_onset_m_s)
    corrected = np.empty(len(runs))
    for run in range(len(runs)):
        others, other_slope = _fit(np.delete(runs, run, axis=0), fit, lag_onset_m_s)
        divided = speed[run] / np.polyval(others, tilt[run])
        corrected[run] = _with_lag(divided, other_slope, lag_onset_m_s)
    if not np.polyval(coefficients, np.linspace(tilt.min(), tilt.max())).min() > 0:
        raise InputError("No quadratic in tilt fits these runs. Check their true speeds.")
    return DualBeamCalibration(
        tilt_coefficients=coefficients,
        lag_slope=slope,
        lag_onset_m_s=lag_onset_m_s,
        tilt_range_deg=(tilt.min(), tilt.max()),
        speed_range_m_s=(truth.min(), truth.max()),
        runs=len(runs),
        error_before_percent=100 * math.sqrt(np.mean((speed / truth - 1) ** 2)),
        error_after_percent=100 * math.sqrt(np.mean((corrected / truth - 1) ** 2)),
        settings=settings or {},
    )


def _with_lag(speed_m_s: Floats, slope: float, onset_m_s: float) -> Floats:
    excess_m_s = np.maximum(np.abs(speed_m_s) - onset_m_s, 0)
    return np.asarray(speed_m_s + np.sign(speed_m_s) * slope * excess_m_s)


def _fit(runs: Floats, fit: Fit, onset_m_s: float) -> tuple[tuple[float, float, float], float]:
    from scipy.optimize import least_squares

    speed, tilt, truth = runs.T
    free = np.array([fit != "lag", fit != "lag", True, fit != "tilt"])
    scales = np.array([_TILT_SCALE_DEG**-2, 1 / _TILT_SCALE_DEG, 1, 1])

    def unpack(values: Floats) -> Floats:
        terms = np.zeros(4)
        terms[free] = values
        return np.asarray(terms * scales)

    def misfit(values: Floats) -> Floats:
        terms = unpack(values)
        corrected = _with_lag(speed / np.polyval(terms[:3], tilt), terms[3], onset_m_s)
        return np.asarray(corrected / truth - 1)

    start = np.array([0, 0, np.median(speed / truth), 0])[free]
    a1, a2, a3, slope = unpack(least_squares(misfit, start).x).tolist()
    return (a1, a2, a3), slope


def _check_runs(runs: Floats, fit: Fit, onset_m_s: float) -> None:
    """Each term must still be determined when any one run is left out."""
    speed, tilt, truth = runs.T
    fewest = {"tilt": 5, "lag": 4, "both": 7}.get(fit)
    if fewest is None:
        raise InputError(f"Fit 'tilt', 'lag' or 'both', not '{fit}'.")
    if len(runs) < fewest:
        raise InputError(f"This fit needs at least {fewest} runs, not {len(runs)}.")
    is_whole = np.isfinite(runs).all(axis=1) & (speed > 0) & (truth > 0)
    if not is_whole.all():
        raise InputError(
            f"Run {is_whole.argmin() + 1} needs a tilt, and a measured and a true speed above 0."
        )
    if not 0 < onset_m_s < math.inf:
        raise InputError(f"The lag's onset must be above 0 m/s, not {onset_m_s:g}.")
    for number, gain in enumerate(speed / truth, start=1):
        if not _PLAUSIBLE_GAIN[0] < gain < _PLAUSIBLE_GAIN[1]:
            raise InputError(
                f"Run {number} measured {gain:.3g} times its true speed. "
                "Check that both are in m/s, and check the carriers and theta0."
            )
    if fit != "lag" and _distinct(sorted(tilt)) < _FEWEST_TILTS:
        raise InputError(
            f"The quadratic needs runs at {_FEWEST_TILTS} or more tilts, {_DISTINCT_TILT_DEG:g} "
            "degrees or more apart. Add runs with the probe tilted both ways."
        )
    lagging_m_s = _CLEAR_OF_ONSET * onset_m_s
    if fit != "tilt" and min(np.sum(truth <= onset_m_s), np.sum(truth > lagging_m_s)) < 2:
        raise InputError(
            f"The lag needs 2 or more runs up to {onset_m_s:g} m/s, and 2 or more above "
            f"{lagging_m_s:.3g} m/s. Add runs at those speeds."
        )


def _distinct(tilts_deg: Sequence[float]) -> int:
    kept = [tilts_deg[0]]
    for tilt in tilts_deg:
        if tilt - kept[-1] >= _DISTINCT_TILT_DEG:
            kept.append(tilt)
    return len(kept)
