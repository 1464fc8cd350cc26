import numpy as np
import pytest
from scipy import signal

from hemobench.analysis.doppler import analyse_doppler
from hemobench.analysis.timing import analyse_timing
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from support.flow import Artery, Outflow, iq_probe, noise, sound

RATE_HZ = 8000
TIMES_S = np.arange(8 * RATE_HZ) / RATE_HZ


def as_sound(samples):
    return Probe("audio", (Signal(samples + 0.005 * noise(len(samples), 9).real, RATE_HZ),))


def dull_noise():
    return signal.sosfilt(signal.butter(4, 900, fs=RATE_HZ, output="sos"), noise(len(TIMES_S)).real)


def test_flow_that_is_still_slowing_is_read_at_the_foot_of_the_upstroke():
    def waveform(times_s):
        return np.interp(times_s % 0.42, [0, 0.06, 0.08, 0.1, 0.42], [700, 2700, 2800, 2700, 700])

    result = analyse_doppler(iq_probe(sound(waveform, slowest=0.1)), "fetus")
    assert result.summary.end_diastolic_hz == pytest.approx(700, rel=0.07)


def test_a_loud_tone_within_the_flow_changes_no_interval():
    clean = sound(Outflow())
    tone = 2 * np.cos(2 * np.pi * 1817.3 * np.arange(len(clean)) / 20000)
    without, with_tone = (
        analyse_timing(iq_probe(samples), ecg=None, species="dog").summary
        for samples in (clean, clean + tone)
    )
    assert with_tone.at_s == pytest.approx(without.at_s, abs=0.002)
    assert with_tone.et_s == pytest.approx(without.et_s, abs=0.002)


@pytest.mark.parametrize(
    "make",
    [
        lambda: dull_noise() * (TIMES_S % 0.8 < 0.25),
        lambda: np.sin(2 * np.pi * 1000 * TIMES_S) * (TIMES_S % 0.8 < 0.25),
        lambda: 20 * np.interp(TIMES_S % 0.8, [0, 0.015, 0.04, 0.07, 0.09], [0, -0.1, 1, -0.2, 0]),
    ],
    ids=["regular bursts", "a monitor's beeps", "an ECG"],
)
def test_regular_sound_that_is_not_flow_gives_no_rate(make):
    result = analyse_doppler(as_sound(make()), "human")
    assert result.summary.heart_rate_bpm is None
    assert result.warnings


@pytest.mark.parametrize(("snr_db", "warned"), [(-5, True), (10, False)])
def test_flow_that_is_barely_above_the_noise_is_named(snr_db, warned):
    result = analyse_doppler(iq_probe(sound(Artery(), snr_db=snr_db, slowest=0.1)), "human")
    assert any("barely above the noise" in note for note in result.warnings) == warned


def test_a_cycle_whose_peak_runs_off_the_spectrum_has_no_mean():
    samples = sound(Artery(peak_hz=4300, diastolic_hz=1300), 8, rate_hz=40000).real
    probe = Probe("audio", (Signal(signal.resample_poly(samples, 1, 5), RATE_HZ),), carrier_hz=5e6)
    summary = analyse_doppler(probe, "human").summary
    assert summary.heart_rate_bpm == pytest.approx(75, abs=1)
    assert (summary.peak_hz, summary.mean_hz, summary.vti_m) == (None, None, None)


@pytest.mark.parametrize("measure", [analyse_doppler, analyse_timing])
@pytest.mark.parametrize(("ecg_s", "warns"), [(3, True), (8, False)])
def test_flow_that_goes_unmeasured_for_want_of_an_ecg_is_warned_of(measure, ecg_s, warns):
    result = measure(iq_probe(sound(Outflow(), 8)), ecg=Outflow().ecg(ecg_s), species="dog")
    assert any("ECG has no beats" in warning for warning in result.warnings) == warns


def test_doubts_about_the_ecg_come_with_the_intervals():
    pressure = Outflow().ecg(6).scaled(1, "mmHg")
    result = analyse_timing(iq_probe(sound(Outflow())), pressure, "dog")
    assert any("not an ECG" in warning for warning in result.warnings)


def test_no_time_between_ejections_is_measured_over_missing_samples():
    samples = sound(Outflow())
    samples[44_000:52_000] = np.nan
    beats = analyse_timing(iq_probe(samples), None, "dog").accepted_beats
    assert [b.cycle_s for b in beats if b.cycle_s] == pytest.approx([0.5] * (len(beats) - 2), 0.02)
