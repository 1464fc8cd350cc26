import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal

from benchmarks.accuracy import _vessels as vessels
from benchmarks.accuracy.poles import PROCESSES, process, real_files, worst_error
from hemobench.analysis.poles import analyse_poles, fit_velocity_model
from hemobench.analysis.poles.track import frame_poles, pole_features
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from hemobench.core.timebase import Timebase

KEYS = ("r_p", "phi_p_rad", "v_p", "r_r", "v_r")


def audio(samples, rate_hz=10000, **details):
    return Probe("audio", (Signal(samples, rate_hz, **details),))


def features(result):
    return [getattr(result.summary, key) for key in KEYS]


@pytest.mark.parametrize("poles", PROCESSES[:4])
def test_a_known_process_comes_back_from_frames_of_100_samples(poles):
    assert worst_error(poles, 10000) < 0.03


def test_a_heavily_damped_process_needs_longer_frames():
    assert worst_error(PROCESSES[4], 10000, frame_s=0.04) < 0.03 < worst_error(PROCESSES[4], 10000)


def test_an_impulse_response_gives_its_poles_exactly():
    poles = [0.9 * np.exp(-0.8j), 0.5, 0.9 * np.exp(0.8j)]
    response = signal.lfilter([1, 0.3], np.poly(poles).real, signal.unit_impulse(60))
    assert frame_poles(response[None])[0] == pytest.approx(poles, abs=1e-9)


def test_frames_agree_with_the_papers_equations_solved_by_pseudo_inverse():
    x = process(PROCESSES[0], 100)
    a1, a2, a3 = np.linalg.pinv(np.column_stack([x[1:-2], x[2:-1], x[3:]])) @ -x[:-3]
    roots = np.roots([a3, a2, a1, 1])
    assert np.abs(roots).min() > 1
    assert np.sort_complex(frame_poles(x[None])[0]) == pytest.approx(np.sort_complex(1 / roots))


@given(arrays(float, 16, elements=st.integers(-3, 3).map(float)))
def test_poles_lie_inside_the_circle_however_degenerate_the_frame(frame):
    assert np.abs(frame_poles(frame[None])).max() < 1


def test_features_are_centroids_and_rms_distances():
    found = pole_features(np.array([[-0.1j, 0.2, 0.1j], [-0.7j, 0.6, 0.7j]] * 5))
    assert [getattr(found, key) for key in KEYS] == pytest.approx([0.4, np.pi / 2, 0.3, 0.4, 0.2])


def test_a_few_frames_give_no_features():
    result = analyse_poles(Signal(np.random.default_rng(0).standard_normal(300), 10_000), "human")
    assert (result.summary.frames, result.summary.r_r, result.summary.v_p) == (3, None, None)
    assert any("10 frames" in warning for warning in result.warnings)

    found = pole_features(np.array([[0.1, 0.2, 0.3]] * 50 + [[-0.5j, 0.2, 0.5j]] * 2))
    assert (found.r_p, found.v_p, found.r_r) == (None, None, pytest.approx(0.2))


def test_every_pole_of_every_real_file_is_inside_the_circle(data):
    results = dict(real_files(data))
    assert len(results) == 13
    for result in results.values():
        radii = np.hypot(result.series["pole_real"], result.series["pole_imag"])
        assert radii.size > 1000
        assert radii.max() < 1


@pytest.mark.parametrize("rate_hz", [250, 8000])
def test_noise_has_features_but_no_cycles(rate_hz):
    result = analyse_poles(
        audio(np.random.default_rng(0).normal(size=5 * rate_hz), rate_hz), "human"
    )
    assert None not in features(result)
    assert not result.accepted_beats
    assert any("No heartbeat" in warning for warning in result.warnings)


@pytest.mark.parametrize("samples", [np.zeros(9000), np.full(9000, np.nan), np.arange(5), []])
def test_nothing_to_fit_gives_none_and_says_why(samples):
    result = analyse_poles(audio(np.asarray(samples, float)), "human")
    assert features(result) == [None] * 5
    assert any("flat, missing" in warning for warning in result.warnings)


def test_gain_and_offset_change_nothing():
    x = process(PROCESSES[0], 20000)
    expected = features(analyse_poles(audio(x), "human"))
    assert features(analyse_poles(audio(1e-6 * x + 0.5), "human")) == pytest.approx(
        expected, abs=1e-6
    )


def test_no_frame_spans_a_gap_or_an_invalid_sample():
    x = process(PROCESSES[0], 1000)
    x[120] = np.nan
    timebase = Timebase.from_runs(10000, [(0, 450), (5, 550)])
    times_s = analyse_poles(audio(x, timebase=timebase), "human").series["t_s"]
    assert times_s == pytest.approx([0.005, 0.025, 0.035, 5.005, 5.015, 5.025, 5.035, 5.045])


def test_resampling_puts_a_tone_at_the_angle_of_the_new_rate():
    tone = np.sin(2 * np.pi * 1000 * np.arange(44100) / 44100)
    tone += np.random.default_rng(0).normal(0, 0.01, len(tone))
    summary = analyse_poles(audio(tone, 44100), "human", resample_hz=8000).summary
    assert summary.phi_p_rad == pytest.approx(np.pi / 4, abs=0.005)


@pytest.mark.parametrize(("damping", "natural_hz", "real_hz"), [(0.3, 3, 0.4), (0.7, 5, 1.0)])
def test_the_velocity_model_recovers_a_system_that_scipy_integrates(damping, natural_hz, real_hz):
    omega, gamma = 2 * np.pi * natural_hz, 2 * np.pi * real_hz
    denominator = np.polymul([1, 2 * damping * omega, omega**2], [1, gamma])
    response = signal.impulse(([1], denominator), T=np.arange(2000) * 0.004)[1]
    model = fit_velocity_model(np.roll(response.reshape(10, 200).sum(axis=0), 70), cycle_s=0.8)
    found = (model.damping, model.natural_frequency_hz, model.real_pole_hz)
    assert found == pytest.approx((damping, natural_hz, real_hz), rel=0.01)


def test_the_velocity_model_gives_no_terms_for_a_curve_it_cannot_follow():
    model = fit_velocity_model(np.random.default_rng(0).normal(size=128), 1.0)
    assert (model.damping, model.natural_frequency_hz, model.real_pole_hz) == (None, None, None)
    with pytest.raises(InputError, match="varying"):
        fit_velocity_model(np.ones(128), 1.0)


def test_the_command_tracks_the_pole_through_the_cycle(cli, tmp_path):
    probe = vessels.beam(0.2 + 0.1 * vessels.ejections(8, 70, 0.3), 5e6, 45, slowest=0.8, snr_db=30)
    path = tmp_path / "artery.wav"
    soundfile.write(path, np.column_stack([c.samples for c in probe.channels]) / 10, 8000)
    plot = tmp_path / "poles.png"
    report = cli("analyse", "poles", path, "--iq", "1,2", "--json", "--series", "--plot", plot).json
    angles = report["series"]["track_phi_p_rad"]
    diastolic_hz = 0.9 * 0.2 * 2 * 5e6 * np.cos(np.pi / 4) / 1540
    assert angles[24] == pytest.approx(2 * np.pi * diastolic_hz / 8000, rel=0.05)
    assert max(angles[:12]) > 2.5 * angles[24]
    assert sum(beat["accepted"] and beat["r_p"] > 0 for beat in report["beats"]) >= 6
    assert plot.stat().st_size > 10000


@pytest.mark.parametrize("option", [("--frame-s", 0), ("--frame-s", "nan"), ("--resample-hz", -1)])
def test_impossible_options_are_refused(cli, tmp_path, option):
    soundfile.write(tmp_path / "a.wav", np.zeros(800), 8000)
    assert cli("analyse", "poles", tmp_path / "a.wav", *option).code == 2
