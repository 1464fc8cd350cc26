import numpy as np
import pytest
from scipy import ndimage

from hemobench import Signal, analyse_doppler, analyse_timing
from hemobench.analysis.doppler.figure import draw_doppler
from support.flow import Artery, Outflow, iq_probe, noise, sound

RATE_HZ = 11025
SOUND = sound(Artery(), 6, RATE_HZ, 20, slowest=0)
TIMES_S = np.arange(5000) / 250


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(("angle_deg", "warns"), [(60, False), (61, True)])
@pytest.mark.parametrize("measure", [analyse_doppler, analyse_timing])
def test_a_steep_angle_is_warned_of(measure, angle_deg, warns):
    probe = iq_probe(SOUND, RATE_HZ, carrier_hz=5e6, angle_deg=angle_deg)
    assert says(measure(probe, species="human"), "over 60") == warns


def clipped(low, high):
    return SOUND.real.clip(low, high) + 1j * SOUND.imag.clip(low, high)


@pytest.mark.parametrize(
    ("samples", "warns"),
    [
        pytest.param(lambda: SOUND, False, id="clean"),
        pytest.param(lambda: np.round(4 * SOUND), False, id="few levels"),
        pytest.param(lambda: SOUND + 100 * np.exp(0.01j * np.arange(len(SOUND))), False, id="wall"),
        pytest.param(lambda: clipped(-1.5, 1.5), True, id="lightly"),
        pytest.param(lambda: clipped(-9, 1), True, id="at one end"),
        pytest.param(lambda: clipped(-1, 1) + 0.01 * noise(len(SOUND), 4), True, id="under noise"),
    ],
)
def test_clipped_sound_is_warned_of(samples, warns):
    assert says(analyse_doppler(iq_probe(samples(), RATE_HZ), "human"), "clipped") == warns


def test_heavy_clipping_anywhere_leaves_no_peak():
    samples = clipped(-0.5, 0.5)
    samples[2 * RATE_HZ : 4 * RATE_HZ] = 0.1 * SOUND[2 * RATE_HZ : 4 * RATE_HZ]
    result = analyse_doppler(iq_probe(samples, RATE_HZ), "human")
    assert result.summary.peak_hz is None
    assert says(result, "clipping is heavy")


@pytest.mark.parametrize(("mean_of_peak", "has_pi"), [(0.005, False), (0.1, True)])
def test_flow_that_goes_to_and_fro_has_no_pi(mean_of_peak, has_pi):
    flow = Artery()(TIMES_S)
    flow += mean_of_peak * np.ptp(flow) - flow.mean()
    result = analyse_doppler(Signal(flow, 250, unit="cm/s"), "human")
    assert result.summary.ri is not None
    assert (result.summary.pi is not None) == has_pi
    assert says(result, "no PI") != has_pi


@pytest.mark.parametrize("measure", [analyse_doppler, analyse_timing])
def test_a_regular_rhythm_keeps_its_rate_under_a_ragged_envelope(measure):
    ragged = ndimage.gaussian_filter1d(np.random.default_rng(700).normal(size=5000), 1)
    flow = Artery()(TIMES_S) + 750 * ragged / ragged.std()
    result = measure(Signal(flow, 250, unit="cm/s"), species="human")
    assert not result.accepted_beats
    assert result.summary.heart_rate_bpm == pytest.approx(75, abs=3)
    assert result.summary.peak_m_s is None
    assert says(result, "only a rate")


def test_flow_away_is_drawn_upward_though_no_beat_is_accepted():
    probe = iq_probe(sound(Outflow(), 0.7).conj())
    result = analyse_doppler(probe, "dog")
    assert not result.accepted_beats
    (image,) = draw_doppler(result, probe).axes[0].images
    levels_db = np.asarray(image.get_array())
    shifts_hz = 1000 * np.linspace(*image.get_extent()[2:], len(levels_db))
    assert shifts_hz[np.argmax((10 ** (levels_db / 10)).sum(axis=1))] > 1000
