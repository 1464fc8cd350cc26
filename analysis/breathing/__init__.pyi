from .measure import analyse_breathing
from .results import Breath, BreathingResult, BreathingSummary

__all__ = ["Breath", "BreathingResult", "BreathingSummary", "analyse_breathing"]
