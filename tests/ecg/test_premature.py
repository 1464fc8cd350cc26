import numpy as np
import pytest

from hemobench.analysis.beats.premature import premature


def sinus(count, cycle_s=0.8):
    return cycle_s * (1 + np.random.default_rng(1).normal(0, 0.015, count))


@pytest.mark.parametrize("cycle_s", [0.1, 0.8])
def test_a_single_early_beat_and_a_couplet_are_premature(cycle_s):
    intervals_s = sinus(60, cycle_s)
    intervals_s[[10, 11, 30, 31, 32]] *= [0.7, 1.3, 0.6, 0.6, 1.5]
    assert np.flatnonzero(premature(intervals_s)).tolist() == [10, 30, 31]


@pytest.mark.parametrize("pattern", [[0.65, 1.35], [1, 0.65, 1.35], [1, 1, 0.65, 1.35]])
@pytest.mark.parametrize("repeats", [4, 30])
def test_every_early_beat_of_a_repeating_pattern_is_premature(pattern, repeats):
    ratios = np.tile(pattern, repeats)
    assert (premature(sinus(len(ratios)) * ratios) == (ratios < 1)).all()


def test_a_dogs_deep_sinus_arrhythmia_is_not_premature():
    assert not premature(sinus(100, 1) * np.tile([0.55, 0.5, 0.52, 1.1, 0.9], 20)).any()


def test_a_pause_and_a_change_of_rate_are_not_premature():
    intervals_s = sinus(80)
    intervals_s[20] *= 2
    intervals_s[50:] *= 0.7
    assert not premature(intervals_s).any()


def test_unknown_intervals_are_never_premature():
    intervals_s = sinus(30)
    intervals_s[[5, 15, 16]] = [np.nan, 0.5, np.nan]
    assert np.flatnonzero(premature(intervals_s)).tolist() == [15]
    assert not len(premature(np.empty(0)))
