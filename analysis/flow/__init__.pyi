from .measure import analyse_flow
from .results import FlowBeat, FlowResult, FlowSummary

__all__ = ["FlowBeat", "FlowResult", "FlowSummary", "analyse_flow"]
