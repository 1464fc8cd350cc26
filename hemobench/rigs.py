"""Checking, calibrating and opening a rig, and simulating a subject."""

from hemobench.acquisition.doctor import Finding, check_rig
from hemobench.acquisition.doctor.delay import DelayCalibration, calibrate_delay
from hemobench.acquisition.doctor.transducer import TransducerCalibration, calibrate_transducer
from hemobench.core.clock import SystemClock, VirtualClock
from hemobench.instruments.frontends.sound_file import SimulatedSound, simulate_doppler
from hemobench.instruments.rig import OpenBench, Rig, open_bench
from hemobench.instruments.rig.saving import save_rig
from hemobench.instruments.subject import Subject, load_physiology
from hemobench.instruments.subject.beats import Beat as SimulatedBeat
from hemobench.instruments.subject.beats import Ejection, Ventricle
from hemobench.instruments.subject.physiology import Physiology

__all__ = [
    "DelayCalibration",
    "Ejection",
    "Finding",
    "OpenBench",
    "Physiology",
    "Rig",
    "SimulatedBeat",
    "SimulatedSound",
    "Subject",
    "SystemClock",
    "TransducerCalibration",
    "Ventricle",
    "VirtualClock",
    "calibrate_delay",
    "calibrate_transducer",
    "check_rig",
    "load_physiology",
    "open_bench",
    "save_rig",
    "simulate_doppler",
]
