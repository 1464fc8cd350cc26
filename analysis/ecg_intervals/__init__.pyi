from .measure import analyse_ecg_intervals
from .results import EcgIntervalsBeat, EcgIntervalsResult, EcgIntervalsSummary

__all__ = ["EcgIntervalsBeat", "EcgIntervalsResult", "EcgIntervalsSummary", "analyse_ecg_intervals"]
