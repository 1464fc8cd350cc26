"""Choosing the clock that a rig runs on."""

import math

from hemobench.core.clock import Clock, SystemClock, VirtualClock
from hemobench.core.errors import InputError
from hemobench.instruments.rig import Rig


def parse_speed(text: str) -> float:
    """A multiple of real time. "max" is infinity."""
    try:
        speed = math.inf if text.strip().casefold() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise InputError(f"--speed takes a number above 0, or max, not '{text}'.")
    return speed


def clock_for(rig: Rig, speed: float | None = None) -> Clock:
    """Real time, unless a speed is given: only a rig made wholly of twins can have one."""
    if speed is None:
        return SystemClock()
    if real := rig.real_devices:
        raise InputError(f"--speed is for simulated rigs only, and '{real[0]}' is a real device.")
    if isinstance(speed, str) or not speed > 0:
        raise InputError(f"The speed is a number above 0, or math.inf, not {speed!r}.")
    return VirtualClock(None if math.isinf(speed) else speed)


def quickest_clock(rig: Rig) -> Clock:
    """Twins alone need not be waited for."""
    return SystemClock() if rig.has_real_device else VirtualClock()
