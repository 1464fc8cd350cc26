from .measure import EcgMethod, analyse_ecg, find_r_peaks
from .results import EcgBeat, EcgResult, EcgSummary

__all__ = ["EcgBeat", "EcgMethod", "EcgResult", "EcgSummary", "analyse_ecg", "find_r_peaks"]
