from .measure import analyse_pressure
from .results import PressureBeat, PressureResult, PressureSummary

__all__ = ["PressureBeat", "PressureResult", "PressureSummary", "analyse_pressure"]
