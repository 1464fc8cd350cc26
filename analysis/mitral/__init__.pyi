from .measure import analyse_mitral
from .results import MitralBeat, MitralResult, MitralSummary, summarise_mitral

__all__ = ["MitralBeat", "MitralResult", "MitralSummary", "analyse_mitral", "summarise_mitral"]
