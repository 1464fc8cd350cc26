from .measure import analyse_hrv
from .results import HrvBeat, HrvResult, HrvSummary
from .settings import HrvSettings

__all__ = ["HrvBeat", "HrvResult", "HrvSettings", "HrvSummary", "analyse_hrv"]
