from .calibration import VolumeCalibration
from .measure import analyse_pv_loop
from .results import Occlusion, PvLoopBeat, PvLoopResult, PvLoopSummary

__all__ = [
    "Occlusion",
    "PvLoopBeat",
    "PvLoopResult",
    "PvLoopSummary",
    "VolumeCalibration",
    "analyse_pv_loop",
]
