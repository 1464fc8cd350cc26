"""Recordings measured stage by stage, and the page that reports them."""

from hemobench.report.agreement import Agreement, measure_agreement
from hemobench.report.stages import Stage, StageSettings, measure_stages
from hemobench.report.writing import write_report

__all__ = [
    "Agreement",
    "Stage",
    "StageSettings",
    "measure_agreement",
    "measure_stages",
    "write_report",
]
