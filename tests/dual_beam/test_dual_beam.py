from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy import _vessels as vessels
from hemobench.analysis.dual_beam import analyse_dual_beam, probe_null
from hemobench.analysis.dual_beam.geometry import speed_m_s
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe
from hemobench.core.signal import Signal
from hemobench.core.timebase import Timebase

STEADY = np.full(1000, 0.6)
FLAGS = ("--beam1", "1,2", "--beam2", "3,4", "--carriers-hz", "5e6,4e6", "--theta0-deg", 55)


def analyse(beams, **options):
    return analyse_dual_beam(*beams, options.pop("species", "human"), theta0_deg=55, **options)


def from_rows(rows, **details):
    signals = [Signal(row, 20000, **details) for row in rows]
    return [Probe("iq", tuple(signals[k : k + 2]), carrier_hz=5e6 - 5e5 * k) for k in (0, 2)]


def rows_of(beams):
    return np.array([channel.samples for beam in beams for channel in beam.channels])


@pytest.mark.parametrize(("number", "speed", "tilt_deg"), [(1, 0.4, -20), (2, 1.1, 12)])
@pytest.mark.parametrize("method", ["direct", "secant", "compensated"])
def test_the_phantom_files(cli, data, number, speed, tilt_deg, method):
    path = data / "phantom" / f"dual_beam_{number}.wav"
    summary = cli("analyse", "dual-beam", path, *FLAGS, "--method", method, "--json").json[
        "summary"
    ]
    assert summary["speed_m_s"] == pytest.approx(speed, rel=0.02)
    assert summary["tilt_deg"] == pytest.approx(tilt_deg, abs=1)


@pytest.mark.parametrize("tilt_deg", [-25, -10, 0, 10, 25])
def test_two_beams_hold_over_tilts_where_one_beam_fails(tilt_deg):
    summary = analyse(vessels.dual_beam(STEADY, tilt_deg, slowest=1)).summary
    assert summary.speed_m_s == pytest.approx(0.6, rel=0.02)
    assert summary.tilt_deg == pytest.approx(tilt_deg, abs=1)
    assert (abs(summary.first_beam_speed_m_s / 0.6 - 1) > 0.2) == (tilt_deg != 0)


def test_each_method_against_the_doppler_equation():
    tilt = np.radians(np.linspace(-25, 35, 61))
    shifts = 2 * -0.7 * np.cos(np.radians(55) + np.array([tilt, -tilt])) / 1540
    assert speed_m_s(shifts, 55, "direct") == pytest.approx(-0.7)
    assert speed_m_s(shifts, 55, "secant") == pytest.approx(-0.7)
    expected = -0.7 * (np.cos(tilt) + 0.3 * np.abs(np.sin(tilt)))
    assert speed_m_s(shifts, 55, "compensated", 0.3) == pytest.approx(expected)


def test_the_waveform_follows_a_pulse_with_reverse_flow():
    velocity = 0.2 * vessels.ejections(6, 70, 0.3)
    velocity -= 0.3 * np.roll(velocity, 320)
    result = analyse(vessels.dual_beam(velocity, 15, slowest=1))
    truth = np.interp(result.series["t_s"], np.arange(6000) / 1000, velocity)
    assert np.sqrt(np.mean((result.series["speed_m_s"] - truth) ** 2)) < 0.02
    assert len(result.accepted_beats) >= 4
    for beat in result.accepted_beats:
        assert beat.peak_speed_m_s == pytest.approx(velocity.max(), rel=0.02)
        assert beat.lowest_speed_m_s == pytest.approx(velocity.min(), rel=0.05)
        assert beat.tilt_deg == pytest.approx(15, abs=1)


def test_the_upper_edge_gives_the_fastest_blood_of_a_parabolic_profile():
    velocity = 0.3 + 0.15 * vessels.ejections(6, 70, 0.3)
    summary = analyse(vessels.dual_beam(velocity, -20, slowest=0), trace="max").summary
    assert summary.speed_m_s == pytest.approx(0.45, rel=0.04)
    assert summary.tilt_deg == pytest.approx(-20, abs=1)


def test_a_moving_probe_is_followed_and_nothing_is_given_in_a_gap():
    rows = np.hstack([rows_of(vessels.dual_beam(STEADY, tilt, 1)) for tilt in (-20, 20)])
    timebase = Timebase.from_runs(20000, [(0, 20000), (5, 20000)])
    series = analyse(from_rows(rows, timebase=timebase)).series
    known = np.isfinite(series["speed_m_s"])
    times_s = series["t_s"][known]
    assert not np.any((times_s > 1) & (times_s < 5))
    assert series["tilt_deg"][known] == pytest.approx(np.where(times_s < 1, -20, 20), abs=1)


def test_a_beam_wired_backwards_is_turned_with_a_warning():
    result = analyse(from_rows(rows_of(vessels.dual_beam(STEADY, 10, 1))[[1, 0, 2, 3]]))
    assert result.summary.tilt_deg == pytest.approx(10, abs=1)
    assert any("--keep-signs" in warning for warning in result.warnings)


def test_a_beam_past_90_degrees_needs_its_sign():
    summary = analyse(vessels.dual_beam(STEADY, 45, 1), keep_signs=True).summary
    assert (summary.speed_m_s, summary.tilt_deg) == pytest.approx((0.6, 45), rel=0.02)


def test_sound_without_direction_works_too():
    beams = [
        replace(b, format="audio", channels=b.channels[:1])
        for b in vessels.dual_beam(STEADY, 12, 1)
    ]
    summary = analyse(beams).summary
    assert (summary.speed_m_s, summary.tilt_deg) == pytest.approx((0.6, 12), rel=0.02)


def test_hum_in_both_channels_is_not_flow():
    rows = rows_of(vessels.dual_beam(STEADY, 12, 1)) + 3 * np.sin(np.arange(20000) * 1.7)
    assert analyse(from_rows(rows)).summary.speed_m_s == pytest.approx(0.6, rel=0.02)


def test_aliasing_leaves_no_speed():
    result = analyse(vessels.dual_beam(0.5 + 0.6 * vessels.ejections(4, 70, 0.3), 0, 0.5))
    assert result.summary.speed_m_s is None
    assert any("half the sample rate" in warning for warning in result.warnings)


def test_noise_is_described_with_a_warning_and_has_no_null():
    beams = from_rows(np.random.default_rng(0).normal(size=(4, 40000)))
    result = analyse(beams)
    assert np.isfinite([result.summary.speed_m_s, result.summary.tilt_deg]).all()
    assert result.summary.flow_fraction == 0
    assert "No flow" in result.warnings[0]
    assert probe_null(*beams, theta0_deg=55) is None


@pytest.mark.parametrize("rows", [np.zeros((4, 9000)), np.full((4, 9000), np.nan), np.eye(4)])
def test_silence_gives_none(rows):
    result = analyse(from_rows(rows))
    assert (result.summary.speed_m_s, result.summary.tilt_deg) == (None, None)
    assert "flat, missing" in result.warnings[0]
    assert probe_null(*from_rows(rows), theta0_deg=55) is None


@pytest.mark.parametrize("tilt_deg", [-8, 0, 8])
def test_the_null_from_a_short_window(tilt_deg):
    null = probe_null(*vessels.dual_beam(STEADY[:300], tilt_deg, 0.6), theta0_deg=55)
    a, b = np.cos(np.radians([55 + tilt_deg, 55 - tilt_deg]))
    assert null.null_percent == pytest.approx(100 * (b - a) / (b + a), abs=1.5)
    assert null.tilt_deg == pytest.approx(tilt_deg, abs=0.6)


def test_what_is_not_known_is_asked_for():
    first, second = from_rows(np.zeros((4, 100)))
    with pytest.raises(InputError, match="--theta0-deg"):
        analyse_dual_beam(first, second, "human")
    with pytest.raises(InputError, match="--carriers-hz"):
        analyse([first, replace(second, carrier_hz=None)])


def test_a_recording_of_ours_needs_no_flags(cli, tmp_path):
    path, plot = tmp_path / "carotid.h5", tmp_path / "beams.png"
    assert cli("record", "sim-carotid", "--duration", 6, "--speed", "max", "--out", path).code == 0
    beams = cli("analyse", "dual-beam", path, "--trace", "max", "--json", "--plot", plot).json
    assert beams["summary"]["tilt_deg"] == pytest.approx(8, abs=1)
    assert plot.stat().st_size > 10000
    cerebral = cli("analyse", "cerebral", path, "--json").json["summary"]
    assert cerebral["mean_velocity_m_s"] == pytest.approx(beams["summary"]["speed_m_s"], rel=0.03)
    assert "share a channel" in cli("analyse", "dual-beam", path, *FLAGS, "--beam2", "2,3").err
    assert "hertz" in cli("analyse", "dual-beam", path, "--carriers-hz", "5,4").err
