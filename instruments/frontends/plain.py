"""Any other sensor with a linear output: the `[channels.NAME]` table of a rig."""

from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from hemobench.core.arrays import Floats
from hemobench.core.settings import Settings
from hemobench.instruments.bench import Calibration, ChannelSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.frontend import Scene
from hemobench.instruments.frontends.transducer import Sensor, holdable


class PlainTwin(Settings):
    """A level with a sine and noise on it, in the channel's unit."""

    follows: Literal["breathing", "temperature"] | None = None
    """The subject's breathing takes the place of the sine, or its temperature that of the level."""
    level: float = 0.0
    amplitude: NonNegativeFloat = 0.0
    frequency_hz: NonNegativeFloat = 1.0
    noise: NonNegativeFloat = 0.0


class PlainChannel(Sensor):
    role: Literal["", "breathing"] = ""
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    twin: PlainTwin = PlainTwin()

    @model_validator(mode="after")
    def _keeps_the_signal(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0.")
        return self

    @property
    def has_nominal_scale(self) -> bool:
        return "scale" in self.model_fields_set

    def nominal(self, unit: str) -> Calibration:
        return Calibration(self.scale, self.offset)

    def channels(self, name: str, unit: str) -> list[ChannelSpec]:
        own_unit = unit if self.unit is None else self.unit
        return [ChannelSpec(name, own_unit, self.role, "", self.calibrated(unit), self.delay_s)]

    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> list[SignalSource]:
        twin, noise = self.twin, scene.noise(name, rate_hz)
        follows = twin.follows or self.role

        def sensed(times_s: Floats) -> Floats:
            if follows == "breathing":
                return twin.level + (twin.amplitude or 1.0) * scene.subject.breathing(times_s)
            level = scene.subject.temperature_c(times_s) if follows else twin.level
            sine = np.sin(2 * np.pi * twin.frequency_hz * times_s)
            return np.asarray(level + twin.amplitude * sine)

        held = holdable(name, scene, sensed)

        def source(times_s: Floats) -> Floats:
            return (held(times_s) + twin.noise * noise(times_s) - self.offset) / self.scale

        return [source]
