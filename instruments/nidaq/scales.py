"""From an input's counts to its values, as the card states it and as a trial read bears it out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nidaqmx.constants import DataJustification

from hemobench.core.arrays import Floats, Integers
from hemobench.core.errors import InputError
from hemobench.instruments.nidaq.session import if_supported

# Both readings are of the same samples, so they should agree exactly. These leave room for a trim
# that NI-DAQmx keeps to itself. The second is 1 mmHg on a bridge, and 2 mV in a range of 10 V.
_SHARE_OF_READING, _SHARE_OF_RANGE = 0.005, 0.0002


@dataclass(frozen=True)
class InputScale:
    coefficients: tuple[float, ...]
    count_range: tuple[int, int]

    def counts(self, words: Integers) -> Integers:
        """Words are read as signed, so the upper half of an unsigned range comes negative."""
        if self.count_range[0] < 0:
            return words
        return words.view(f"u{words.itemsize}")

    def values(self, words: Integers) -> Floats:
        return np.asarray(np.polyval(self.coefficients[::-1], self.counts(words).astype(float)))

    @property
    def reach(self) -> float:
        """Half the span of its values."""
        return abs(self.coefficients[1]) * (self.count_range[1] - self.count_range[0]) / 2


def possible_scales(channel: Any, name: str, *, is_bridge: bool) -> list[InputScale]:
    """The likeliest comes first."""
    coefficients = tuple(channel.ai_dev_scaling_coeff)
    if len(coefficients) < 2 or not coefficients[1]:
        raise InputError(f"The card gives no scale for '{name}'. Run its self-test in NI MAX.")
    stated = InputScale(coefficients, _count_range(channel, *coefficients[:2]))
    if not is_bridge:
        return [stated]
    if channel.ai_rng_high >= 1:
        raise InputError(
            f"The card converts '{name}' in volts, not as a fraction of its excitation. "
            "Use a ratiometric module such as the NI 9237, or a bridge amplifier."
        )
    # NI says that the polynomial gives volts, yet a bridge module converts a ratio.
    excitation_v, limit = channel.ai_excit_val, channel.ai_max
    divided = replace(stated, coefficients=tuple(term / excitation_v for term in coefficients))
    return sorted([stated, divided], key=lambda scale: abs(np.log(scale.reach / limit)))


def _count_range(channel: Any, offset: float, slope: float) -> tuple[int, int]:
    """No property says whether counts are signed. The count that reads zero does."""
    word_bits, bits = channel.ai_raw_samp_size, round(channel.ai_resolution)
    zero_count, step = -offset / slope, 1
    if if_supported(lambda: channel.ai_raw_samp_justification) == DataJustification.LEFT:
        step, bits = 2 ** (word_bits - bits), word_bits
    elif (channel.ai_max - offset) / slope > 1.1 * 2**bits:
        # The range, less a calibration's margin, does not fit: these counts have been widened.
        bits = word_bits
    # Every range that we ask for lies about zero, which an unsigned card puts far from count 0.
    low = 0 if zero_count > 2**bits / 4 else -(2 ** (bits - 1))
    return low, low + 2**bits - step


def confirmed(scales: list[InputScale], name: str, words: Integers, values: Floats) -> InputScale:
    """The scale that turns `words` into the `values` that NI-DAQmx made of the same samples."""
    if agreeing := [scale for scale in scales if _agrees(scale, words, values)]:
        return min(agreeing, key=lambda scale: np.abs(scale.values(words) - values).max())
    raise InputError(
        f"By the card's polynomial '{name}' reads {_spread(scales[0].values(words))}, where "
        f"NI-DAQmx reads {_spread(values)}, so its counts cannot be trusted. Remove any "
        "calibration or scale that was added in NI MAX, and run the card's self-test."
    )


def _agrees(scale: InputScale, words: Integers, values: Floats) -> bool:
    errors, step = scale.values(words) - values, abs(scale.coefficients[1])
    level = _SHARE_OF_READING * np.abs(values).max() + _SHARE_OF_RANGE * scale.reach + step
    # An input near zero passes the first test at any gain, but the swing of its noise does not.
    swing = _SHARE_OF_READING * np.ptp(values) + step
    return bool(np.abs(errors).max() <= level and np.ptp(errors) <= swing)


def _spread(values: Floats) -> str:
    return f"{values.min():.5g} to {values.max():.5g}"
