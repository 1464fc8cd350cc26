from .calibration import PapCalibration, calibrate_pap
from .estimate import estimate_pap
from .measure import analyse_pap
from .results import (
    Estimate,
    PapBeat,
    PapResult,
    PapSummary,
    SystemicPressure,
)
from .settings import PapSettings

__all__ = [
    "Estimate",
    "PapBeat",
    "PapCalibration",
    "PapResult",
    "PapSettings",
    "PapSummary",
    "SystemicPressure",
    "analyse_pap",
    "calibrate_pap",
    "estimate_pap",
]
