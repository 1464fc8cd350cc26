"""Sequences in series whose reflex is known, and against Cardio.jl."""

import numpy as np
import pytest

import hemobench as hb
from benchmarks.accuracy.ecg import lead_of
from hemobench.figures import draw_baroreflex
from support import breathing


def reflex(count=300, delay=1, s_mmhg=0.01):
    systolic_mmhg = 120 + breathing.noise(count + delay, 1, 0) * 5
    return systolic_mmhg[delay:], 0.8 + s_mmhg * (systolic_mmhg[:count] - 120)


def measured(systolic_mmhg, intervals_s, **settings):
    chosen = hb.BaroreflexSettings(**settings)
    return hb.analyse_baroreflex(systolic_mmhg, "human", intervals_s=intervals_s, settings=chosen)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_a_pure_reflex_answers_every_ramp_with_its_slope(delay):
    result = measured(*reflex(delay=delay), delay_beats=delay, keep_all=True)
    assert result.summary.sensitivity_s_mmhg == pytest.approx(0.01)
    assert (result.summary.effectiveness_index, result.warnings) == (1, ())
    assert sum(bool(beat.sequence_beats) for beat in result.beats) == result.summary.sequences > 20


def test_unrelated_series_are_said_to_be_at_chance():
    result = measured(reflex(1000)[0], 0.8 + 0.03 * breathing.noise(1000, 1, 1))
    assert "Chance alone" in result.warnings[-1]


def test_no_sequence_spans_a_gap_or_its_delay():
    steps = np.arange(12.0)
    intervals_s = 0.8 + 0.01 * steps
    intervals_s[5] = np.nan
    beats = measured(100 + 2 * steps, intervals_s).beats
    assert {k: b.sequence_beats for k, b in enumerate(beats) if b.sequence_beats} == {0: 4, 6: 5}


@pytest.mark.parametrize("with_ecg", [False, True])
def test_a_pressure_gives_the_reflex_that_it_was_made_with(with_ecg, tmp_path):
    systolic_mmhg, intervals_s = reflex(150, s_mmhg=0.006)
    r_s = np.append(0, np.cumsum(intervals_s))
    times_s = np.arange(0, r_s[-1], 1 / 250)

    def waves(lag_s, shape):
        beat = np.clip(np.searchsorted(r_s + lag_s, times_s) - 1, 0, 149)
        return beat, shape(np.maximum(0, times_s - lag_s - r_s[beat]))

    beat, pulse = waves(0.15, lambda t: (t / 0.1) ** 2 * np.exp(2 - 2 * t / 0.1))
    pressure = hb.Signal(80 + (systolic_mmhg[beat] - 80) * pulse, 250, unit="mmHg")
    ecg = hb.Signal(waves(-0.1, lambda t: np.exp(-(((t - 0.1) / 0.02) ** 2)))[1], 250)
    result = hb.analyse_baroreflex(pressure, "human", ecg=ecg if with_ecg else None)
    assert result.parameters["source"] == ("ecg" if with_ecg else "pressure")
    assert result.summary.sensitivity_s_mmhg == pytest.approx(0.006, rel=0.05)
    draw_baroreflex(result).savefig(tmp_path / "reflex.png", dpi=30)


@pytest.mark.parametrize("count", [0, 1, 2, 5])
def test_a_few_beats_give_no_sensitivity(count):
    result = measured(np.full(count, 120.0), np.full(count, 0.8), delay_beats=3)
    assert result.summary.sensitivity_s_mmhg is None
    assert "needs 3 sequences" in result.warnings[0]


def test_a_step_in_milliseconds_is_refused():
    with pytest.raises(hb.InputError, match=r"give 0\.005"):
        measured(*reflex(), step_s=5)


@pytest.mark.parametrize(("fit", "ms_mmhg"), [("theil-sen", 9.82), ("least-squares", 9.64)])
def test_it_agrees_with_cardio_jl(data, cli, fit, ms_mmhg):
    flags = "--pressure", "SBP", "--intervals", "RR", "--fit", fit, "--json"
    summary = cli("analyse", "baroreflex", data / "series/BRS.csv", *flags).json["summary"]
    assert summary["sequences"] == 22
    assert 1000 * summary["sensitivity_s_mmhg"] == pytest.approx(ms_mmhg, abs=0.005)


def test_ventricular_beats_that_come_nearly_on_time_are_left_out(data):
    ecg = lead_of(data / "ecg/mitdb/223").between(0, 600)
    r_s = hb.find_r_peaks(ecg, "human")
    since_s = ecg.times_s - r_s[np.searchsorted(r_s, ecg.times_s) - 1]
    pulse = np.interp(since_s, [0.1, 0.2, 0.45], [80, 120, 80])
    pressure = hb.Signal(pulse, ecg.rate_hz, name="abp", unit="mmHg", role="pressure")
    ventricular_s = [b.r_s for b in hb.analyse_ecg_intervals(ecg, "human").beats if b.ventricular]
    used_s = [b.start_s for b in hb.analyse_baroreflex(pressure, "human", ecg=ecg).accepted_beats]
    assert len(np.intersect1d(used_s, r_s)) > 500
    assert len(ventricular_s) > 20
    assert not np.isin(ventricular_s, used_s).any()
