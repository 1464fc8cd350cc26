from .calibration import DualBeamCalibration, calibrate_dual_beam
from .measure import analyse_dual_beam
from .null import ProbeNull, at_true_angle, beam_pair, probe_null
from .results import DualBeamBeat, DualBeamResult, DualBeamSummary

__all__ = [
    "DualBeamBeat",
    "DualBeamCalibration",
    "DualBeamResult",
    "DualBeamSummary",
    "ProbeNull",
    "analyse_dual_beam",
    "at_true_angle",
    "beam_pair",
    "calibrate_dual_beam",
    "probe_null",
]
