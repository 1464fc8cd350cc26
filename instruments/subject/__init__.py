"""The simulated subject that feeds every twin, so that all signals agree beat by beat."""

from hemobench.instruments.subject.beats import Beat
from hemobench.instruments.subject.flows import FLOW_SITES
from hemobench.instruments.subject.physiology import load_physiology
from hemobench.instruments.subject.responses import DRUGS, INTERVENTIONS
from hemobench.instruments.subject.subject import Subject
from hemobench.instruments.subject.waveforms import PRESSURE_SITES

__all__ = [
    "DRUGS",
    "FLOW_SITES",
    "INTERVENTIONS",
    "PRESSURE_SITES",
    "Beat",
    "Subject",
    "load_physiology",
]
