"""Fisher's linear discriminant between two groups of a user's own labelled cases."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, Self, get_args

import numpy as np
from pydantic import PositiveFloat, PositiveInt, model_validator

from hemobench.analysis.poles.track import PoleFeatures
from hemobench.analysis.saved import Saved
from hemobench.core.arrays import Booleans, Floats
from hemobench.core.errors import InputError, suggest
from hemobench.core.settings import Settings

Feature = Literal["r_p", "phi_p_rad", "v_p", "r_r", "v_r"]
FEATURES: tuple[Feature, ...] = get_args(Feature)

_NORMAL_95 = 1.959964


class Proportion(Settings):
    """Cases put right, with Wilson's 95 % interval."""

    right: int
    cases: PositiveInt
    fraction: float
    interval: tuple[float, float]

    @classmethod
    def of(cls, is_right: Booleans) -> Self:
        right, cases, z = int(is_right.sum()), len(is_right), _NORMAL_95
        middle = (right + z**2 / 2) / (cases + z**2)
        half = z * math.sqrt(right * (cases - right) / cases + z**2 / 4) / (cases + z**2)
        interval = (max(middle - half, 0.0), min(middle + half, 1.0))
        return cls(right=right, cases=cases, fraction=right / cases, interval=interval)


class PoleDiscriminant(Saved):
    """A score that is above 0 on the `positive` group's side, with both groups weighed equally.

    Sensitivity and specificity come from leaving out one case at a time.
    """

    FORMAT = "hemobench-poles-calibration"
    WRITTEN_BY = "hemobench calibrate poles"

    positive: str
    negative: str
    weights: dict[Feature, float]
    offset: float
    sensitivity: Proportion
    specificity: Proportion
    rate_hz: PositiveFloat | None = None
    frame_s: PositiveFloat | None = None

    @model_validator(mode="after")
    def _has_weights(self) -> Self:
        if not self.weights:
            raise ValueError("'weights' must name at least one feature.")
        return self

    def score(self, features: PoleFeatures) -> float | None:
        """None if a feature that the score needs is missing."""
        values = [getattr(features, name) for name in self.weights]
        if None in values:
            return None
        return float(np.dot(values, list(self.weights.values())) + self.offset)


def choose_features(names: Sequence[str]) -> list[Feature]:
    by_name: dict[str, Feature] = {feature: feature for feature in FEATURES}
    for name in names or [""]:
        if name.strip().casefold() not in by_name:
            raise InputError(f"'{name}' is not a pole feature. {suggest(name, FEATURES)}")
    return list(dict.fromkeys(by_name[name.strip().casefold()] for name in names))


def calibrate_poles(
    features: Mapping[str, Sequence[float] | Floats],
    labels: Sequence[str],
    positive: str,
    *,
    rate_hz: float | None = None,
    frame_s: float | None = None,
) -> PoleDiscriminant:
    """Fit Fisher's discriminant, which tells two groups apart by their pole features.

    Args:
        features: Maps a feature's name, such as "r_r", to one value for each subject.
        labels: Each subject's group.
        positive: The label of the group that is to be detected.
        rate_hz: The sample rate of the cases. Poles move with it, so give it if you know it.
        frame_s: The length of the cases' frames, with which poles move too.

    Returns:
        A discriminant for `analyse_poles`, with its sensitivity and specificity on cases left out.

    Example:
        import hemobench as hb
        features = {"r_r": [0.21, 0.25, 0.22, 0.41, 0.38, 0.45]}
        labels = ["normal"] * 3 + ["restricted"] * 3
        print(hb.calibrate_poles(features, labels, "restricted", rate_hz=10_000).sensitivity)
    """
    names = choose_features(list(features))
    if {len(values) for values in features.values()} != {len(labels)}:
        raise InputError("Give one value of each feature for each label.")
    cases = np.column_stack([np.asarray(values, float) for values in features.values()])
    if not np.isfinite(cases).all():
        raise InputError("Some cases lack a feature. Leave those cases out.")
    is_positive, groups = _split(labels, positive, len(names) + 2)
    weights, offset = _fisher(cases, is_positive)
    called_positive = np.empty(len(cases), bool)
    for left_out, case in enumerate(cases):
        fold = _fisher(np.delete(cases, left_out, axis=0), np.delete(is_positive, left_out))
        called_positive[left_out] = case @ fold[0] + fold[1] > 0
    return PoleDiscriminant(
        positive=groups[0],
        negative=groups[1],
        weights=dict(zip(names, weights.tolist(), strict=True)),
        offset=offset,
        sensitivity=Proportion.of(called_positive[is_positive]),
        specificity=Proportion.of(~called_positive[~is_positive]),
        rate_hz=rate_hz,
        frame_s=frame_s,
    )


def _split(labels: Sequence[str], positive: str, fewest: int) -> tuple[Booleans, tuple[str, str]]:
    """Which cases are positive, and the two groups' names. Letter case does not count."""
    keys = [str(label).strip().casefold() for label in labels]
    spelled = {key: str(labels[keys.index(key)]).strip() for key in dict.fromkeys(keys)}
    if len(spelled) != 2:
        found = ", ".join(list(spelled.values())[:8]) or "none"
        raise InputError(f"The labels must name exactly two groups. They are: {found}.")
    wanted = positive.strip().casefold()
    if wanted not in spelled:
        raise InputError(f"No case is labelled '{positive}'. {suggest(positive, spelled.values())}")
    for key, name in spelled.items():
        if keys.count(key) < fewest:
            raise InputError(
                f"The group '{name}' has {keys.count(key)} case(s); these features need at least "
                f"{fewest} in each group. Add cases or use fewer features."
            )
    (other,) = spelled.keys() - {wanted}
    return np.array(keys) == wanted, (spelled[wanted], spelled[other])


def _fisher(cases: Floats, is_positive: Booleans) -> tuple[Floats, float]:
    high, low = cases[is_positive].mean(axis=0), cases[~is_positive].mean(axis=0)
    scatter = cases - np.where(is_positive[:, None], high, low)
    if np.linalg.matrix_rank(scatter, tol=1e-9) < cases.shape[1]:
        raise InputError(
            "A feature hardly varies within the groups, or follows from the others. Leave it out."
        )
    weights = np.linalg.solve(scatter.T @ scatter / (len(cases) - 2), high - low)
    return weights, float(-weights @ (high + low) / 2)
