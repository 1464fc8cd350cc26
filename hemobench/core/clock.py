"""Time as something that is passed in, so that a simulated hour can take seconds."""

import sys
import time
from functools import partial
from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds since this clock was made. Never steps, unlike the time of day."""

    def sleep(self, seconds: float) -> None: ...


# These run on while the computer sleeps, so that a closed lid leaves a gap of its true length.
if sys.platform == "linux":
    _monotonic_s = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
elif sys.platform == "darwin":
    _monotonic_s = partial(time.clock_gettime, time.CLOCK_MONOTONIC)
else:
    # Before Python 3.13, time.monotonic ticks only every 15.6 ms on Windows.
    _monotonic_s = time.perf_counter


class SystemClock:
    """Given another's `zero_s`, it tells the same time, in any process on the computer."""

    def __init__(self, zero_s: float | None = None) -> None:
        self.zero_s = _monotonic_s() if zero_s is None else zero_s

    def now_s(self) -> float:
        return _monotonic_s() - self.zero_s

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))


class VirtualClock:
    """Moves only when slept on: at `speed` times real time, or without waiting if that is None."""

    def __init__(self, speed: float | None = None) -> None:
        self._now_s = 0.0
        self._speed = speed
        self._real = SystemClock()

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        self._now_s += max(seconds, 0)
        if self._speed is not None:
            self._real.sleep(self._now_s / self._speed - self._real.now_s())
