"""An analogue ECG amplifier: the `[ecg.NAME]` table of a rig."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from hemobench.core.arrays import Floats
from hemobench.core.errors import InputError
from hemobench.core.settings import Settings
from hemobench.instruments.bench import Calibration, ChannelSpec
from hemobench.instruments.driver import SignalSource
from hemobench.instruments.frontends.frontend import OneInput, Scene


class EcgTwin(Settings):
    noise_mv: NonNegativeFloat = 0.005
    hum_mv: NonNegativeFloat = 0.003
    mains_hz: PositiveFloat = 50.0
    wander_mv: NonNegativeFloat = 0.03


class EcgAmplifier(OneInput):
    gain: PositiveFloat
    """Volts out for each volt at the electrodes."""
    offset_v: float = 0.0
    """The output when the electrodes are joined."""
    inverted: bool = False
    twin: EcgTwin = EcgTwin()

    @property
    def _mv_per_v(self) -> float:
        return (-1000 if self.inverted else 1000) / self.gain

    def channels(self, name: str, unit: str) -> list[ChannelSpec]:
        if unit not in ("V", "FS"):
            raise InputError("An ECG amplifier needs a voltage input or a sound input.")
        note = f"amplifier gain {self.gain:g}"
        calibration = Calibration(self._mv_per_v, -self.offset_v * self._mv_per_v, note)
        return [ChannelSpec(name, "mV", "ecg", calibration=calibration, delay_s=self.delay_s)]

    def sources(self, name: str, unit: str, scene: Scene, rate_hz: float) -> list[SignalSource]:
        twin, rest = self.twin, scene.subject.physiology
        noise = scene.noise(name, 1000 / rest.cycle_s)

        def source(times_s: Floats) -> Floats:
            mv = scene.subject.ecg_mv(times_s) + twin.noise_mv * noise(times_s)
            mv += twin.hum_mv * _sine(twin.mains_hz, times_s)
            mv += twin.wander_mv * _sine(rest.breaths_per_min / 60, times_s)
            return mv / self._mv_per_v + self.offset_v

        return [source]


def _sine(frequency_hz: float, times_s: Floats) -> Floats:
    # Single precision is many times faster, once the whole turns are gone.
    turns = frequency_hz * times_s
    return np.asarray(np.sin((2 * np.pi * (turns - np.floor(turns))).astype(np.float32)))
