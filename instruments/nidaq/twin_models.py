"""The cards that the twin can be, with figures from NI's data sheets."""

import math
from dataclasses import dataclass

_SETTLING_S = 10e-6
_DELTA_SIGMA_MAX_DIVISOR = 31


@dataclass(frozen=True)
class CardModel:
    inputs: int
    max_rate_hz: float
    """For all inputs together if they are multiplexed, and otherwise for each."""
    timebase_hz: float
    ranges: tuple[float, ...] = (10.0,)
    bits: int = 16
    multiplexed: bool = True
    reports_skew: bool = True
    outputs: int = 0
    max_output_rate_hz: float = 0.0
    fifo_samples: int = 4095
    is_module: bool = False
    has_rtsi: bool = False
    is_bridge: bool = False
    """A bridge module has a delta-sigma converter, and reads V/V."""
    scales_to_volts: bool = True
    """Whether a bridge's polynomial leaves the excitation in. NI's words allow either."""
    reports_filter_delay: bool = False
    unsigned_coefficients: tuple[float, ...] = ()
    """Of a card whose counts start from 0."""

    @property
    def count_range(self) -> tuple[int, int]:
        low = 0 if self.unsigned_coefficients else -(2 ** (self.bits - 1))
        return low, low + 2**self.bits - 1

    @property
    def holds_samples_back(self) -> bool:
        """All but the PCI cards, which alone have RTSI, are reached over USB."""
        return not self.has_rtsi

    def negative_leg(self, number: int) -> int | None:
        """The input that a differential reading of this one takes up, if it can have one."""
        block = min(self.inputs // 2, 8)
        return number + block if self.multiplexed and number // block % 2 == 0 else None

    def terminals(self, number: int) -> tuple[str, ...]:
        """The modes that an input has, with its default first."""
        if not self.multiplexed:
            return ("DIFF",)
        return ("RSE", "NRSE") if self.negative_leg(number) is None else ("DIFF", "RSE", "NRSE")

    def coerce_rate_hz(self, wanted_hz: float) -> float:
        if self.is_bridge:
            divisor = math.floor(self.max_rate_hz / wanted_hz + 1e-9)
            return self.max_rate_hz / min(max(divisor, 1), _DELTA_SIGMA_MAX_DIVISOR)
        return self.timebase_hz / max(math.floor(self.timebase_hz / wanted_hz + 1e-9), 1)

    def skew_s(self, rate_hz: float, inputs: int) -> float:
        if not self.multiplexed:
            return 0.0
        return min(1 / self.max_rate_hz + _SETTLING_S, 1 / (rate_hz * inputs))

    def filter_delay_s(self, rate_hz: float) -> float:
        return (40 + 5 / 512) / rate_hz + 4.5e-6 if self.is_bridge else 0.0

    def coefficients(self, limit: float) -> tuple[float, ...]:
        """A calibrated card reaches a little past its range, and is not quite linear."""
        if self.unsigned_coefficients:
            return self.unsigned_coefficients
        full_count = 2 ** (self.bits - 1)
        if self.is_module:
            return (0.0, limit / full_count)
        step = 1.05 * limit / full_count
        return (2.5 * step, step, 2e-5 * step / full_count, 0.0)


_X_RANGES = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
MODELS = {
    "USB-6001": CardModel(
        8, 20e3, 80e6, bits=14, reports_skew=False, outputs=2, max_output_rate_hz=5e3
    ),
    # The coefficients are those that an owner of one reported on NI's forum.
    "USB-6009": CardModel(
        8, 48e3, 24e6, reports_skew=False, unsigned_coefficients=(-31.157441, 0.000638)
    ),
    "USB-6211": CardModel(
        16, 250e3, 20e6, (0.2, 1.0, 5.0, 10.0), outputs=2, max_output_rate_hz=250e3
    ),
    "USB-6212": CardModel(
        16, 400e3, 20e6, (0.2, 1.0, 5.0, 10.0), outputs=2, max_output_rate_hz=250e3
    ),
    "USB-6363": CardModel(32, 1e6, 100e6, _X_RANGES, outputs=4, max_output_rate_hz=1.25e6),
    "PCIe-6363": CardModel(
        32, 1e6, 100e6, _X_RANGES, outputs=4, max_output_rate_hz=1.25e6, has_rtsi=True
    ),
    "NI 9215": CardModel(4, 100e3, 80e6, multiplexed=False, is_module=True),
    "NI 9237": CardModel(
        4, 50e3, 12.8e6, (0.025,), bits=24, multiplexed=False, is_module=True, is_bridge=True
    ),
}
