"""A warning names the true cause."""

import numpy as np
import pytest

from hemobench import Signal, analyse_pressure
from support.loops import loops


@pytest.mark.parametrize("pulse_mmhg", [30, 45, 60, 90])
def test_noise_on_a_fine_converter_is_not_taken_for_repeats(pulse_mmhg):
    step_mmhg, times_s = 0.016, np.arange(60_000) / 40_000
    counts = pulse_mmhg / step_mmhg * np.sin(6 * np.pi * times_s) ** 4
    for noise in (0.7, 1, 1.5, 2):
        samples = step_mmhg * np.round(np.random.default_rng(0).normal(counts, noise))
        warnings = analyse_pressure(Signal(samples, 40_000, unit="mmHg"), "rat").warnings
        assert not [warning for warning in warnings if "stepped" in warning]


def test_a_span_of_one_cycle_is_too_short_and_not_noise():
    result = analyse_pressure(loops()[0].between(0.07, 0.33), "mouse")
    assert [beat.reason for beat in result.beats] == ["no other whole cycle to compare it with"]
    assert "too short" in result.warnings[0]
