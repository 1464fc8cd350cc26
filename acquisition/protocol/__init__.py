"""Scripted experiments: steps in TOML or Python, checked in advance and run with guards.

These names are what it takes to run one. `hemobench.protocols` has those that one is written with.
"""

from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.headless import run_protocol
from hemobench.acquisition.protocol.loading import load_protocol
from hemobench.acquisition.protocol.operator import Controls, Prompt, Status, Unattended
from hemobench.acquisition.protocol.plan import Plan, plan_protocol
from hemobench.acquisition.protocol.runner import Outcome, Runner

__all__ = [
    "Controls",
    "Outcome",
    "Plan",
    "Prompt",
    "Protocol",
    "Runner",
    "Status",
    "Unattended",
    "load_protocol",
    "plan_protocol",
    "run_protocol",
]
