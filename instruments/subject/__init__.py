"""The simulated subject that feeds every twin, so that all signals agree beat by beat."""

from hemobench.instruments.subject.beats import Beat
from hemobench.instruments.subject.flows import FLOW_PROBE_SITES, FLOW_SITES
from hemobench.instruments.subject.physiology import load_physiology
from hemobench.instruments.subject.responses import DRUGS, INTERVENTIONS
from hemobench.instruments.subject.subject import PRESSURE_SITES, VOLUME_SITES, Subject

__all__ = [
    "DRUGS",
    "FLOW_PROBE_SITES",
    "FLOW_SITES",
    "INTERVENTIONS",
    "PRESSURE_SITES",
    "VOLUME_SITES",
    "Beat",
    "Subject",
    "load_physiology",
]
