"""The Hill curve of a response against the dose, for one animal or a group."""

from hemobench.analysis.dose_response.fit import fit_dose_response
from hemobench.analysis.dose_response.result import DoseResponseResult, DoseResponseSummary

__all__ = ["DoseResponseResult", "DoseResponseSummary", "fit_dose_response"]
