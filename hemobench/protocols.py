"""What a protocol in Python is written with, and what running one gives."""

from hemobench.acquisition.protocol.definition import Drug, Guard, Protocol
from hemobench.acquisition.protocol.operator import (
    Controls,
    InfusionStatus,
    Operator,
    Prompt,
    Status,
    Unattended,
)
from hemobench.acquisition.protocol.plan import Plan, PlannedDose, PlannedStep
from hemobench.acquisition.protocol.runner import Outcome
from hemobench.acquisition.protocol.steps import (
    Ask,
    Bolus,
    Infuse,
    Ladder,
    Measure,
    MoveProbe,
    Note,
    Repeat,
    Stage,
    Step,
    StopInfusion,
    Titrate,
    Until,
    Wait,
)

__all__ = [
    "Ask",
    "Bolus",
    "Controls",
    "Drug",
    "Guard",
    "Infuse",
    "InfusionStatus",
    "Ladder",
    "Measure",
    "MoveProbe",
    "Note",
    "Operator",
    "Outcome",
    "Plan",
    "PlannedDose",
    "PlannedStep",
    "Prompt",
    "Protocol",
    "Repeat",
    "Stage",
    "Status",
    "Step",
    "StopInfusion",
    "Titrate",
    "Unattended",
    "Until",
    "Wait",
]
