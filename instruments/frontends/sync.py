"""A pulse generator wired to several devices: a `[sync.NAME]` table for each of them."""

import math

import numpy as np
from pydantic import PositiveFloat

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.settings import Settings
from hemobench.instruments.bench import ChannelSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.frontend import OneInput, Scene

# One pulse in each slot, at a random place in its first third: 1 to 2 s after the one before.
_SLOT_S = 1.5
_WIDTH_S = 0.1
_SLOTS = 100_003
_HIGH_BY_UNIT = {"V": 3.3, "V/V": 0.001, "FS": 0.5}


class SyncTwin(Settings):
    high: PositiveFloat | None = None


class SyncPulse(OneInput):
    twin: SyncTwin = SyncTwin()

    def channels(self, name: str, unit: str) -> list[ChannelSpec]:
        return [ChannelSpec(name, unit, "sync", delay_s=self.delay_s)]

    def check_own_rate(self) -> None:
        raise InputError("A sync pulse needs its sharp edges. Remove its rate_hz.")

    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> list[SignalSource]:
        high = self.twin.high or _HIGH_BY_UNIT.get(unit, 1.0)
        # Not seeded by name: every input is wired to the one generator.
        places_s = np.random.default_rng(scene.seed_of("sync")).uniform(0, _SLOT_S / 3, _SLOTS)

        def source(times_s: Floats) -> Floats:
            levels = np.zeros(len(times_s))
            if len(times_s):
                first, last = (math.floor(times_s[end] / _SLOT_S) for end in (0, -1))
                for slot in range(first, last + 1):
                    rise_s = slot * _SLOT_S + places_s[slot % _SLOTS]
                    rise, fall = np.searchsorted(times_s, [rise_s, rise_s + _WIDTH_S])
                    levels[rise:fall] = high
            return levels

        return [source]
