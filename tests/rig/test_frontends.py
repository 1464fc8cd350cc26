import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hemobench.core.probe import shift_hz_per_m_s
from hemobench.instruments.frontends.doppler import DopplerUnit
from hemobench.instruments.frontends.ecg import EcgAmplifier
from hemobench.instruments.frontends.frontend import Scene
from hemobench.instruments.frontends.plain import PlainChannel
from hemobench.instruments.frontends.pressure import PressureTransducer
from hemobench.instruments.frontends.sync import SyncPulse
from hemobench.instruments.rig import load_rig
from hemobench.instruments.rig.opening import make_scene, wire
from hemobench.instruments.subject import Subject, load_physiology

RATE_HZ = 16000
TIMES_S = np.arange(4 * RATE_HZ) / RATE_HZ
FREQUENCY_HZ = np.fft.fftfreq(len(TIMES_S), 1 / RATE_HZ)


@pytest.fixture
def scene():
    return Scene(Subject(load_physiology("dog")), 0)


def read(front_end, scene, unit="V", times_s=TIMES_S):
    """The twin's outputs, scaled as a recording would scale them."""
    sources = front_end.sources("x", unit, scene, RATE_HZ)
    return [
        channel.calibration.gain * source(times_s) + channel.calibration.offset
        for channel, source in zip(front_end.channels("x", unit), sources, strict=True)
    ]


def doppler(format="iq", twin=(), **keys):
    keys = {"site": "carotid", "carrier_hz": 5e6, "angle_deg": 45} | keys
    inputs = ["a", "b"] if format in ("iq", "forward-reverse") else ["a"]
    twin = {"snr_db": 100, "wall_db": -100, "click_db": -100, "jet_db": 100} | dict(twin)
    return DopplerUnit(device="d", format=format, inputs=inputs, twin=twin, **keys)


def power_spectrum(signal):
    return abs(np.fft.fft(signal * np.hanning(len(signal)))) ** 2


def mirror_db(iq):
    """The power of reverse flow over that of forward flow."""
    power = power_spectrum(iq)
    return 10 * np.log10(power[FREQUENCY_HZ < 0].sum() / power[FREQUENCY_HZ > 0].sum())


def complex_of(outputs):
    return outputs[0] + 1j * outputs[1]


def test_direction_and_polarity(scene):
    assert mirror_db(complex_of(read(doppler(), scene))) < -55
    assert mirror_db(complex_of(read(doppler(inverted=True), scene))) > 55
    assert mirror_db(complex_of(read(doppler(twin={"flow_away": True}), scene))) > 55


def test_imbalance_is_as_a_probe_declares_it(scene):
    i, q = read(doppler(q_gain=1.2, q_phase_deg=10), scene)
    assert mirror_db(i + 1j * q) > -20
    phase = np.radians(10)
    assert mirror_db(i + 1j * (q / 1.2 - i * np.sin(phase)) / np.cos(phase)) < -55


def test_reading_between_samples_is_faithful_enough_to_undo_a_skew(scene):
    i, q = doppler().sources("x", "V", scene, RATE_HZ)
    late = q(TIMES_S + 14e-6)
    assert mirror_db(i(TIMES_S) + 1j * late) > -30
    mended = np.fft.ifft(np.fft.fft(late) * np.exp(-2j * np.pi * FREQUENCY_HZ * 14e-6)).real
    assert mirror_db(i(TIMES_S) + 1j * mended) < -50


def test_forward_reverse_and_mono_carry_the_same_sound_as_iq(scene):
    i, _ = read(doppler(), scene)
    forward, reverse = read(doppler("forward-reverse"), scene)
    assert forward == pytest.approx(i, abs=0.01)
    assert reverse.std() < 0.01 * forward.std()
    forward, reverse = read(doppler("forward-reverse", inverted=True), scene)
    assert forward.std() < 0.01 * reverse.std()
    assert np.array_equal(read(doppler("audio"), scene)[0], i)


@pytest.mark.parametrize("tilt_deg", [0, 15])
def test_the_spectrum_ends_at_the_true_velocity(scene, tilt_deg):
    times_s = np.arange(20 * RATE_HZ) / RATE_HZ
    iq = complex_of(read(doppler(site="aortic", twin={"tilt_deg": tilt_deg}), scene, "V", times_s))
    true_hz = scene.subject.velocity_m_s("aortic", times_s) * shift_hz_per_m_s(5e6, 45 + tilt_deg)
    # With the true shift taken out, plug flow lies just below zero and nothing lies above it.
    frames = (iq * np.exp(-2j * np.pi * np.cumsum(true_hz) / RATE_HZ)).reshape(-1, 128)
    fast = true_hz.reshape(-1, 128).min(axis=1) > 1500
    power = (abs(np.fft.fft(frames[fast] * np.hanning(128))) ** 2).sum(axis=0)
    assert power[3:32].sum() < 0.002 * power.sum()
    assert power[-2:].sum() > 0.2 * power.sum()


def test_noise_wall_filter_and_aliasing(scene):
    blood = complex_of(read(doppler(twin={"wall_filter_hz": 0}), scene))
    noise = complex_of(read(doppler(site="", twin={"snr_db": 12, "wall_filter_hz": 0}), scene))
    assert 20 * np.log10(blood.std() / noise.std()) == pytest.approx(12, abs=0.5)
    filtered = complex_of(read(doppler(twin={"wall_filter_hz": 400}), scene))
    low = abs(FREQUENCY_HZ) < 150
    assert power_spectrum(filtered)[low].sum() < 1e-3 * power_spectrum(blood)[low].sum()
    assert mirror_db(complex_of(read(doppler(twin={"prf_hz": 5000}), scene))) > -15


def test_a_moved_probe_hears_noise_and_then_its_new_site(scene):
    twin = {"snr_db": 30}
    (aortic,) = read(doppler("audio", twin, site="aortic"), scene)
    (source,) = doppler("audio", twin, angles_deg={"aortic": 45}).sources("x", "V", scene, RATE_HZ)
    carotid = source(TIMES_S)
    scene.sites["x"]("", 1)
    scene.sites["x"]("aortic", 2)
    before, between, after = np.split(source(TIMES_S), [RATE_HZ, 2 * RATE_HZ])
    assert np.array_equal(before, carotid[:RATE_HZ])
    assert 0 < between.std() < 0.05 * before.std()
    assert np.array_equal(after, aortic[2 * RATE_HZ :])


def test_an_envelope_output_reads_in_its_own_unit(scene):
    true_m_s = scene.subject.velocity_m_s("carotid", TIMES_S)
    (m_s,) = read(doppler("envelope", m_s_per_v=0.5, offset_v=1), scene)
    (hz,) = read(doppler("envelope", hz_per_v=2000), scene)
    assert m_s == pytest.approx(true_m_s, abs=1e-4)
    assert hz == pytest.approx(true_m_s * 2 * 5e6 * np.cos(np.pi / 4) / 1540, abs=0.5)


def test_an_ecg_amplifier_s_scale_is_undone(scene):
    amplifier = EcgAmplifier(device="d", input="a", gain=500, offset_v=1.5, inverted=True)
    true_mv = scene.subject.ecg_mv(TIMES_S)
    volts = amplifier.sources("x", "V", scene, RATE_HZ)[0](TIMES_S)
    assert volts == pytest.approx(1.5 - 0.5 * true_mv, abs=0.04)
    assert read(amplifier, scene)[0] == pytest.approx(true_mv, abs=0.08)


@pytest.mark.parametrize(
    ("unit", "keys", "at_100_mmhg"),
    [
        ("V/V", {}, 0.5e-3),
        ("V", {"excitation_v": 5}, 2.5e-3),
        ("V", {"excitation_v": 5, "gain": 100, "sensitivity_uv_per_v_mmhg": 10}, 0.5),
        ("V", {"mmhg_per_v": 50}, 2),
    ],
)
def test_a_transducer_s_output_and_scale(scene, unit, keys, at_100_mmhg):
    transducer = PressureTransducer(device="d", input="a", **keys)
    (source,) = transducer.sources("x", unit, scene, RATE_HZ)
    scene.applied["x"](100, 0)
    assert source(TIMES_S).mean() == pytest.approx(at_100_mmhg, rel=1e-3)
    true_mmhg = scene.subject.pressure_mmhg("systemic", TIMES_S)
    assert read(transducer, scene, unit)[0] == pytest.approx(true_mmhg, abs=0.6)


def test_calibration_sets_the_gain_and_a_later_zero_the_offset(scene):
    keys = {"device": "d", "input": "a", "mmhg_per_v": 100}
    keys["calibration"] = {"readings": [0.11, 1.21], "mmhg": [0, 100], "note": "mercury column"}
    true_mmhg = scene.subject.pressure_mmhg("systemic", TIMES_S)
    fresh = PressureTransducer(**keys, twin={"offset_mmhg": 10, "gain_error_percent": 10})
    assert read(fresh, scene)[0] == pytest.approx(true_mmhg, abs=0.6)
    drifted = PressureTransducer(
        **keys, zero={"reading": 0.22}, twin={"offset_mmhg": 20, "gain_error_percent": 10}
    )
    assert read(drifted, scene)[0] == pytest.approx(true_mmhg, abs=0.6)
    note = drifted.channels("x", "V")[0].calibration.note
    assert note == "two-point calibration (mercury column); zeroed"


def test_a_plain_channel_is_scaled_to_its_unit(scene):
    sensor = PlainChannel(device="d", input="a", unit="°C", scale=10, offset=20, twin={"level": 37})
    assert sensor.sources("x", "V", scene, RATE_HZ)[0](TIMES_S) == pytest.approx(1.7)
    assert read(sensor, scene)[0] == pytest.approx(37)


def test_sync_pulses_are_uneven_and_the_same_on_every_input(scene):
    times_s = np.arange(300_000) / 1000
    first, second = (
        SyncPulse(device="d", input="a").sources(name, "V", scene, 1000)[0](times_s)
        for name in "ab"
    )
    assert np.array_equal(first, second)
    rises, falls = (np.flatnonzero(np.diff(first) * sign > 3) for sign in (1, -1))
    assert 1000 <= np.diff(rises).min() < 1200 < 1800 < np.diff(rises).max() <= 2000
    assert (falls - rises).min() >= 50


@settings(max_examples=8)
@given(st.lists(st.integers(0, 24000), max_size=8), st.randoms(use_true_random=False))
def test_no_source_depends_on_block_size_or_order(cuts, random):
    rig, times_s = load_rig("sim-dog-split"), np.arange(24000) / 12000.6
    whole, parted = (wire(rig.devices[0], make_scene(rig, 7)) for _ in range(2))
    blocks = list(enumerate(np.split(times_s, sorted(cuts))))
    random.shuffle(blocks)
    for name, source in parted.items():
        answers = {number: source(block) for number, block in blocks}
        joined = np.concatenate([answers[number] for number in sorted(answers)])
        assert np.array_equal(joined, whole[name](times_s))
