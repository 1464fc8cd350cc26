import numpy as np
import pytest
import soundfile
from scipy.linalg import cholesky, toeplitz
from scipy.signal import lfilter, resample_poly

from hemobench.analysis.fractal import (
    analyse_fractal,
    approximate_entropy,
    box_dimension,
    divider_dimension,
    lempel_ziv,
    short_time_dimension,
)
from hemobench.core.errors import InputError
from hemobench.core.signal import Signal
from hemobench.core.timebase import Timebase

DIMENSIONS = [box_dimension, divider_dimension, short_time_dimension]
MEASURES = [*DIMENSIONS, lempel_ziv, approximate_entropy]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def brownian(dimension, curves, samples):
    lag, power = np.arange(samples), 2 * (2 - dimension)
    covariance = ((lag + 1) ** power - 2 * lag**power + np.abs(lag - 1) ** power) / 2
    return (noise(curves, samples) @ cholesky(toeplitz(covariance))).cumsum(axis=1)


@pytest.mark.parametrize("estimate", DIMENSIONS)
@pytest.mark.parametrize("samples", [80, 441])
def test_a_line_gives_1_and_an_alternating_sequence_2(estimate, samples):
    assert estimate(np.arange(samples)) == pytest.approx(1)
    assert estimate(np.arange(samples) % 2) == pytest.approx(2, abs=0.002)


def test_white_noise_has_the_two_scale_dimension_of_its_expected_ranges():
    # The mean range of two normal values is 2 / sqrt(pi), and of three 3 / sqrt(pi): 1.415.
    assert short_time_dimension(noise(200_000)) == pytest.approx(np.log2(4 * 2 / 3), abs=0.003)


@pytest.mark.parametrize("estimate", [box_dimension, divider_dimension])
@pytest.mark.parametrize("dimension", [1.1, 1.3, 1.5])
def test_curves_of_known_dimension(estimate, dimension):
    for samples in (80, 1000):
        found = np.median(estimate(brownian(dimension, 400, samples)))
        assert found == pytest.approx(dimension, abs=0.1)
    frequencies = 1.7 ** np.arange(40)[:, None]
    waves = frequencies ** (dimension - 2) * np.cos(frequencies * np.linspace(0, 2 * np.pi, 5000))
    assert estimate(waves.sum(axis=0)) == pytest.approx(dimension, abs=0.1)


def test_kaspar_and_schusters_example_has_six_phrases():
    assert lempel_ziv([int(bit) for bit in "0001101001000101"]) == pytest.approx(6 * 4 / 16)


@pytest.mark.parametrize("samples", [80, 441, 3000])
def test_complexity_and_entropy_agree_with_antropy(samples, monkeypatch):
    # Compiling antropy's functions would take far longer than running them.
    monkeypatch.setattr(pytest.importorskip("numba").config, "DISABLE_JIT", True)
    antropy = pytest.importorskip("antropy")
    tone = np.sin(0.3 * np.arange(samples))
    for x in (noise(samples), lfilter([1], [1, -1.6, 0.9], noise(samples)), tone):
        assert lempel_ziv(x) == pytest.approx(antropy.lziv_complexity(x > np.median(x), True))
        for order in (2, 3):
            assert approximate_entropy(x, order) == pytest.approx(antropy.app_entropy(x, order))


@pytest.mark.parametrize("measure", [lempel_ziv, approximate_entropy])
@pytest.mark.parametrize("samples", [5, 80, 400])
def test_many_curves_at_once_give_what_each_gives_alone(measure, samples):
    rows = np.random.default_rng(0).standard_normal((20, samples))
    rows[:8] = rows[:8].cumsum(axis=1)
    # Repeats that are longer than a word of bits, to the end and short of it.
    rows[8], rows[9], rows[10] = np.arange(samples) % 7, np.arange(samples), 1
    rows[11] = np.where(np.arange(samples) < 0.7 * samples, rows[8], rows[11])
    assert measure(rows) == pytest.approx([float(measure(row)) for row in rows], nan_ok=True)


def test_a_sample_of_templates_is_close_to_all_of_them():
    x = lfilter([1], [1, -1.6, 0.9], noise(12_000))
    assert approximate_entropy(x, templates=4096) == pytest.approx(approximate_entropy(x), abs=0.02)


@pytest.mark.parametrize("measure", MEASURES)
def test_rows_are_independent_and_gain_offset_and_polarity_do_not_matter(measure):
    x = noise(200)
    rows = [x, 1e-9 * x, 500 - 30 * x, np.full(200, 0.1), np.append(x[1:], np.inf)]
    assert measure(rows) == pytest.approx([float(measure(x))] * 3 + [np.nan] * 2, nan_ok=True)


def test_noise_is_described_by_its_frames_alone(cli, tmp_path):
    soundfile.write(tmp_path / "noise.wav", 0.1 * noise(24_000), 8000)
    plot = tmp_path / "plot.png"
    report = cli("analyse", "fractal", tmp_path / "noise.wav", "--json", "--plot", plot).json
    summary = report["summary"]
    assert summary["short_time_dimension"] == pytest.approx(1.415, abs=0.02)
    assert summary["divider_dimension"] == pytest.approx(2, abs=0.03)
    assert set(summary.pop("cycles").values()) == {None}
    assert None not in summary.values()
    assert "frames only" in report["warnings"][-1]
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("samples", [np.empty(0), noise(20), np.ones(900), np.full(900, np.nan)])
@pytest.mark.parametrize("resample_hz", [None, 7000])
def test_nothing_to_measure_gives_none_and_a_reason(samples, resample_hz):
    result = analyse_fractal(Signal(samples, 8000), "human", resample_hz=resample_hz)
    assert result.summary.box_dimension is result.summary.lempel_ziv is None
    assert "frame" in result.warnings[0]


def test_frames_skip_gaps_and_missing_samples():
    samples = noise(400)
    samples[100] = np.nan
    timebase = Timebase.from_runs(8000, [(0, 200), (1, 200)])
    series = analyse_fractal(Signal(samples, 8000, timebase=timebase), "human", cycles=False).series
    assert series["t_s"] == pytest.approx([0.005, 0.015, 1.005, 1.015])
    assert np.isnan(series["lempel_ziv"]).tolist() == [False, True, False, False]


def test_resampling_makes_two_sample_rates_comparable():
    slow = resample_poly(noise(4000), 2, 1)
    fast = Signal(resample_poly(slow, 3, 1), 24_000)
    expected = analyse_fractal(Signal(slow, 8000), "human", cycles=False).summary.divider_dimension
    assert analyse_fractal(fast, "human", cycles=False).summary.divider_dimension < expected - 0.1
    resampled = analyse_fractal(fast, "human", resample_hz=8000, cycles=False)
    assert resampled.summary.divider_dimension == pytest.approx(expected, abs=0.01)


def test_a_slow_signal_gets_longer_frames():
    result = analyse_fractal(Signal(np.arange(500.0), 100), "human")
    assert result.summary.short_time_dimension == pytest.approx(1)
    assert "lengthened to 0.64 s" in result.warnings[0]


@pytest.mark.parametrize("options", [{"frame_s": 0}, {"frame_s": np.nan}, {"resample_hz": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        analyse_fractal(Signal(noise(800), 8000), "human", **options)


def test_whole_cycles_of_a_real_artery(cli, data):
    path = data / "doppler" / "carotid_iq_5mhz.wav"
    report = cli("analyse", "fractal", path, "--iq", "1,2", "--end", 4, "--json").json
    beats = [beat for beat in report["beats"] if beat["accepted"]]
    cycles_s = [beat["next_onset_s"] - beat["onset_s"] for beat in beats]
    assert 60 / np.median(cycles_s) == pytest.approx(112, abs=4)
    sound, rate_hz = soundfile.read(path)
    first, stop = (round(beats[0][key] * rate_hz) for key in ("onset_s", "next_onset_s"))
    assert beats[0]["box_dimension"] == pytest.approx(box_dimension(sound[first:stop, 0]), abs=1e-3)
    assert 1 < report["summary"]["cycles"]["box_dimension"] < 2
