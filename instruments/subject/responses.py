"""What interventions and drugs do to the circulation, and how fast.

The pulmonary pressures of preload, afterload and contractility at level 1 are the catheter means
of Wang et al. (2000) in nine dogs. All other sizes, and all times, are plausible choices.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

Quantity: TypeAlias = Literal[
    "rate",
    "systolic",
    "diastolic",
    "pulmonary_systolic",
    "pulmonary_diastolic",
    "pep",
    "at",
    "et",
    "aortic_peak",
    "pulmonary_peak",
    "placental_resistance",
    "elastance",
    "tau",
    "right_elastance",
    "right_tau",
    "coronary",
]


@dataclass(frozen=True)
class Effect:
    """At level x, each quantity is multiplied by its factor to the power x.

    Each ventricle's intervals follow its artery's pressure as well as `pep`, `at` and `et`.
    """

    factors: Mapping[Quantity, float]
    onset_s: float
    washout_s: float
    delay_s: float = 0.0
    spread: float = 0.0
    """The relative SD of the response between individuals."""


@dataclass(frozen=True)
class DrugResponse:
    """`effect` has level 1 at the reference dose, and saturates as one receptor would."""

    effect: Effect
    reference_ug_kg_min: float
    half_effect_ug_kg_min: float

    def level(self, dose_ug_kg_min: float) -> float:
        reference, half = self.reference_ug_kg_min, self.half_effect_ug_kg_min
        return dose_ug_kg_min / (dose_ug_kg_min + half) * (reference + half) / reference


_INOTROPY: Mapping[Quantity, float] = {
    "rate": 1.18,
    "systolic": 1.2,
    "diastolic": 1.08,
    "pulmonary_systolic": 1.5,
    "pulmonary_diastolic": 1.3,
    "pep": 0.8,
    "at": 1.015,
    "et": 0.98,
    "elastance": 1.7,
    "tau": 0.78,
    "coronary": 1.6,
    "aortic_peak": 1.25,
    "pulmonary_peak": 1.25,
}

INTERVENTIONS: Mapping[str, Effect] = {
    "preload": Effect(
        {
            "rate": 1.05,
            "systolic": 1.1,
            "diastolic": 1.05,
            "pulmonary_systolic": 1.43,
            "pulmonary_diastolic": 1.38,
            "pep": 0.9,
            "at": 1.055,
            "et": 1.09,
            "coronary": 1.2,
            "aortic_peak": 1.15,
            "pulmonary_peak": 1.18,
        },
        onset_s=30,
        washout_s=90,
        delay_s=3,
        spread=0.18,
    ),
    "afterload": Effect(
        {
            "rate": 1.07,
            "systolic": 0.93,
            "diastolic": 0.94,
            "pulmonary_systolic": 1.73,
            "pulmonary_diastolic": 1.75,
            "pep": 1.025,
            "at": 0.96,
            "et": 0.993,
            "aortic_peak": 0.9,
            "pulmonary_peak": 0.85,
        },
        onset_s=6,
        washout_s=10,
        spread=0.28,
    ),
    "contractility": Effect(_INOTROPY, onset_s=60, washout_s=90, spread=0.25),
    "caval-occlusion": Effect(
        {
            "rate": 1.02,
            "systolic": 0.62,
            "diastolic": 0.6,
            "pulmonary_systolic": 0.62,
            "pulmonary_diastolic": 0.6,
            "pep": 1.25,
            "at": 0.72,
            "et": 0.84,
            "aortic_peak": 0.64,
            "pulmonary_peak": 0.64,
            "coronary": 0.75,
        },
        onset_s=2,
        washout_s=1.5,
        spread=0.1,
    ),
    # The disease of weeks: the right ventricle has thickened, though less than its load has risen.
    "pulmonary-hypertension": Effect(
        {
            "systolic": 0.95,
            "diastolic": 0.95,
            "pulmonary_systolic": 2.5,
            "pulmonary_diastolic": 2.4,
            "aortic_peak": 0.85,
            "pulmonary_peak": 0.9,
            "right_elastance": 1.45,
            "right_tau": 1.25,
        },
        onset_s=60,
        washout_s=60,
        spread=0.07,
    ),
    "placental-resistance": Effect({"placental_resistance": 4.0}, onset_s=10, washout_s=10),
    "cord-compression": Effect({"rate": 0.7, "systolic": 1.1}, onset_s=6, washout_s=8),
}

DRUGS: Mapping[str, DrugResponse] = {
    "dobutamine": DrugResponse(
        Effect(_INOTROPY, onset_s=60, washout_s=90, delay_s=10, spread=0.25),
        reference_ug_kg_min=10,
        half_effect_ug_kg_min=10,
    ),
    "phenylephrine": DrugResponse(
        Effect(
            {
                "rate": 0.87,
                "systolic": 1.28,
                "diastolic": 1.34,
                "pulmonary_systolic": 1.1,
                "pulmonary_diastolic": 1.12,
                "tau": 1.1,
                "coronary": 1.15,
                "aortic_peak": 0.9,
                "pulmonary_peak": 0.9,
            },
            onset_s=30,
            washout_s=60,
            delay_s=8,
            spread=0.2,
        ),
        reference_ug_kg_min=5,
        half_effect_ug_kg_min=5,
    ),
    "nitroprusside": DrugResponse(
        Effect(
            {
                "rate": 1.12,
                "systolic": 0.76,
                "diastolic": 0.68,
                "pulmonary_systolic": 0.8,
                "pulmonary_diastolic": 0.78,
                "tau": 0.95,
                "coronary": 1.8,
            },
            onset_s=25,
            washout_s=45,
            delay_s=8,
            spread=0.2,
        ),
        reference_ug_kg_min=5,
        half_effect_ug_kg_min=5,
    ),
    "saline": DrugResponse(Effect({}, onset_s=1, washout_s=1), 1, 1),
}


class Lag:
    """A value that starts at zero and follows each new target exponentially."""

    def __init__(self, onset_s: float, washout_s: float) -> None:
        self._onset_s, self._washout_s = onset_s, washout_s
        self._times_s: list[float] = []
        self._targets: list[float] = []
        self._starts: list[float] = []

    def aim(self, target: float, at_s: float) -> None:
        place = bisect_right(self._times_s, at_s)
        self._times_s.insert(place, at_s)
        self._targets.insert(place, target)
        del self._starts[place:]
        for step in range(place, len(self._times_s)):
            self._starts.append(self._follow(step - 1, self._times_s[step]))

    def value(self, time_s: float) -> float:
        return self._follow(bisect_right(self._times_s, time_s) - 1, time_s)

    def _follow(self, step: int, time_s: float) -> float:
        if step < 0:
            return 0.0
        start, target = self._starts[step], self._targets[step]
        constant_s = self._onset_s if target > start else self._washout_s
        return target + (start - target) * math.exp((self._times_s[step] - time_s) / constant_s)
