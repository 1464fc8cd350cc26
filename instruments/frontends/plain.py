"""Any other sensor with a linear output: the `[channels.NAME]` table of a rig."""

from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from hemobench.core.arrays import Floats
from hemobench.core.settings import Settings
from hemobench.instruments.bench import Calibration, ChannelSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.frontend import OneInput, Scene


class PlainTwin(Settings):
    """A level with a sine and noise on it, in the channel's unit."""

    level: float = 0.0
    amplitude: NonNegativeFloat = 0.0
    frequency_hz: NonNegativeFloat = 1.0
    noise: NonNegativeFloat = 0.0


class PlainChannel(OneInput):
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    twin: PlainTwin = PlainTwin()

    @model_validator(mode="after")
    def _keeps_the_signal(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0.")
        return self

    def channels(self, name: str, unit: str) -> list[ChannelSpec]:
        calibration = Calibration(self.scale, self.offset)
        unit = unit if self.unit is None else self.unit
        return [ChannelSpec(name, unit, calibration=calibration, delay_s=self.delay_s)]

    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> list[SignalSource]:
        twin, noise = self.twin, scene.noise(name, rate_hz)

        def source(times_s: Floats) -> Floats:
            value = twin.level + twin.amplitude * np.sin(2 * np.pi * twin.frequency_hz * times_s)
            return np.asarray((value + twin.noise * noise(times_s) - self.offset) / self.scale)

        return [source]
