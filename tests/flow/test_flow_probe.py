"""The kind `flow`, on drawn pulses whose volumes are known, and on the pigs' coronary flow."""

import base64
import re

import numpy as np
import pytest

import hemobench as hb
from hemobench.analysis.survey import Survey
from hemobench.core.edits import Rejection
from hemobench.figures import draw_flow
from support import heart

RATE_HZ = 500
# A dog's: half a sine of 0.2 s, and a backflow of 0.04 s as the valve shuts.
PEAK, BACKFLOW = 9000, 1000
REVERSE_ML = BACKFLOW / 60 * 0.04 * 2 / np.pi
STROKE_ML = PEAK / 60 * 0.2 * 2 / np.pi - REVERSE_ML
MEAN = STROKE_ML * 100


def ejections(cycles_s=(0.6,) * 20, noise=30):
    times_s = np.arange(round((sum(cycles_s) - 0.1) * RATE_HZ)) / RATE_HZ + 0.07
    starts_s = np.cumsum([0, *cycles_s])
    since_s = times_s - starts_s[np.searchsorted(starts_s, times_s) - 1]
    forward = PEAK * np.sin(np.pi * since_s / 0.2) * (since_s < 0.2)
    back = BACKFLOW * np.sin(np.pi * (since_s - 0.2) / 0.04) * (abs(since_s - 0.22) < 0.02)
    return forward - back + np.random.default_rng(0).normal(0, noise, len(times_s))


def probe(samples, site="aortic", rate_hz=RATE_HZ, **more):
    more = {"name": "q", "unit": "ml/min"} | more
    return hb.Signal(samples, rate_hz, role="flow", site=site, **more)


def line(site="systemic", name="abp", **more):
    samples = heart.pressure("dog", RATE_HZ, bpm=100, beats=20, variation=0, **more).samples
    return hb.Signal(samples, RATE_HZ, name=name, unit="mmHg", role="pressure", site=site)


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize(("species", "faster", "size"), [("dog", 1, 1), ("mouse", 5.5, 0.005)])
def test_an_outflow_gives_its_volumes_and_cardiac_output(species, faster, size):
    hum = 300 * np.sin(2 * np.pi * 50 * np.arange(len(ejections())) / RATE_HZ / faster)
    flow = probe(size * (ejections() + hum) / 1000, rate_hz=RATE_HZ * faster, unit="L/min")
    result = hb.analyse_flow(flow, species)
    summary = result.summary
    assert (
        summary.cardiac_output_ml_min
        == summary.mean_ml_min
        == pytest.approx(size * MEAN, rel=0.005)
    )
    assert summary.stroke_volume_ml == pytest.approx(size * STROKE_ML / faster, rel=0.005)
    assert summary.peak_ml_min == pytest.approx(size * PEAK, rel=0.04)
    assert summary.heart_rate_bpm == pytest.approx(100 * faster, rel=0.005)
    assert (summary.accepted_beats, result.warnings) == (18, ())


@pytest.mark.parametrize(
    ("site", "unit", "is_doubted"),
    [
        ("aortic", "ml/min", False),
        ("aortic", "l/min", True),
        ("aortic", "µl/min", True),
        ("renal", "l/min", True),
        ("renal", "µl/min", False),
    ],
)
def test_a_flow_that_the_species_cannot_have_is_doubted(site, unit, is_doubted):
    survey = Survey(hb.Recording((probe(ejections(), site, unit=unit),)), hb.load_species("dog"))
    assert any("not plausible" in doubt for doubt in survey["q.mean_ml_min"].doubts) == is_doubted


def test_the_figure_shows_a_rodents_volumes_in_microlitres():
    flow = probe(0.005 * ejections(), rate_hz=5.5 * RATE_HZ)
    figure = draw_flow(hb.analyse_flow(flow, "mouse"), flow)
    assert "µl" in figure.get_suptitle()
    assert figure.axes[-1].get_ylabel() == "Per beat (µl)"
    assert figure.axes[-1].lines[0].get_ydata() == pytest.approx(5 * STROKE_ML / 5.5, rel=0.05)


def test_reverse_flow_is_subtracted_and_given():
    summary = hb.analyse_flow(probe(ejections(noise=0)), "dog").summary
    assert summary.reverse_volume_ml == pytest.approx(REVERSE_ML, rel=0.15)


def test_every_beat_of_a_long_irregular_rhythm_is_found_once():
    cycles_s = np.random.default_rng(1).uniform(0.45, 0.85, 700)
    result = hb.analyse_flow(probe(ejections(cycles_s)), "dog")
    starts_s = [beat.start_s for beat in result.beats]
    assert starts_s == pytest.approx(np.cumsum(cycles_s)[:-2] - 0.07, abs=0.03)
    assert result.summary.accepted_beats > 690
    assert result.summary.mean_ml_min == pytest.approx(60 * STROKE_ML / cycles_s.mean(), rel=0.005)


def test_coupled_beats_in_an_outflow_are_each_counted():
    result = hb.analyse_flow(probe(ejections((0.38, 0.82) * 10)), "dog")
    assert [beat.stroke_volume_ml for beat in result.beats] == pytest.approx(
        [STROKE_ML] * 18, rel=0.03
    )


def test_two_equal_waves_in_a_coronary_are_one_beat_by_the_pressure():
    times_s = np.arange(12 * RATE_HZ) / RATE_HZ
    flow = probe(40 + 30 * np.sin(2 * np.pi * times_s / 0.3), "coronary")
    summary = hb.analyse_flow(flow, "dog", pressure=line()).summary
    assert summary.stroke_volume_ml == pytest.approx(0.4, rel=0.01)


def test_only_an_outflow_is_turned_over_and_a_false_zero_is_not():
    turned = hb.analyse_flow(probe(-ejections()), "dog")
    assert turned.summary.cardiac_output_ml_min == pytest.approx(MEAN, rel=0.005)
    assert "turned over" in said(turned)
    vessel = hb.analyse_flow(probe(-ejections(), "femoral"), "dog", pressure=line())
    assert vessel.summary.mean_ml_min == pytest.approx(-MEAN, rel=0.005)
    assert vessel.summary.cardiac_output_ml_min is vessel.summary.resistance_mmhg_min_l is None
    assert "--flow-inverted" in said(vessel)
    offset = hb.analyse_flow(probe(ejections() - 2 * MEAN), "dog")
    assert offset.summary.mean_ml_min < 0
    assert "the probe's zero" in said(offset)


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 1])
def test_flow_without_a_pulse_gives_its_mean_and_resistance(rate_hz):
    steady = probe(np.random.default_rng(0).normal(2000, 5, 12 * rate_hz), rate_hz=rate_hz)
    alone = hb.analyse_flow(steady, "dog")
    assert alone.summary.mean_ml_min == pytest.approx(2000, rel=0.005)
    assert (alone.beats, alone.summary.stroke_volume_ml) == ((), None)
    assert "only its mean" in said(alone)
    summary = hb.analyse_flow(steady, "dog", pressure=line()).summary
    mean_mmhg = hb.analyse_pressure(line(), "dog").summary.mean_mmhg
    assert summary.resistance_mmhg_min_l == pytest.approx(mean_mmhg / 2, rel=0.01)
    assert summary.peak_ml_min is None
    assert summary.stroke_volume_ml == (pytest.approx(20, rel=0.01) if rate_hz > 1 else None)


@pytest.mark.parametrize("smoothing", [1, 10, 40])
def test_a_probe_that_reads_only_noise_or_hum_has_no_beats(smoothing):
    noise = np.convolve(np.random.default_rng(2).normal(size=30_000), np.hanning(smoothing + 2))
    assert not hb.analyse_flow(probe(noise), "dog").beats
    hum = np.sin(2 * np.pi * 50 * np.arange(10_000) / 2000) + 0.01 * noise[:10_000]
    assert not hb.analyse_flow(probe(hum, rate_hz=2000), "mouse").beats


def test_an_occlusion_counts_in_the_mean():
    samples = np.append(ejections(), np.zeros(12 * RATE_HZ))
    summary = hb.analyse_flow(probe(samples), "dog").summary
    assert summary.mean_ml_min == pytest.approx(MEAN / 2, rel=0.04)


def test_missing_samples_and_the_users_rejections_are_left_out():
    samples = ejections()
    samples[1100:1130] = np.nan
    samples[3000:4100] += 5000
    flow = probe(samples)
    flow.edits = (Rejection(5.7, 8.5),)
    result = hb.analyse_flow(flow, "dog")
    assert result.summary.mean_ml_min == pytest.approx(MEAN, rel=0.02)
    assert {"samples are missing", "rejected by the user"} <= {b.reason for b in result.beats}
    assert [b.stroke_volume_ml for b in result.accepted_beats] == pytest.approx(
        [STROKE_ML] * result.summary.accepted_beats, rel=0.02
    )


def test_a_clipped_flow_gives_no_mean():
    result = hb.analyse_flow(probe(np.minimum(ejections(), 0.8 * PEAK)), "dog")
    assert result.summary.mean_ml_min is result.summary.stroke_volume_ml is None
    assert "is clipped" in said(result)


@pytest.mark.parametrize("samples", [[], [3.0], [np.nan] * 2000, [0.0] * 2000])
def test_next_to_nothing_is_accepted(samples):
    result = hb.analyse_flow(probe(np.array(samples)), "dog", pressure=line())
    assert result.summary.peak_ml_min is None
    assert result.warnings


def test_an_ecg_times_the_cycles():
    lead = heart.ecg("dog", RATE_HZ, bpm=100, beats=20, variation=0).signal()
    result = hb.analyse_flow(probe(ejections()), "dog", ecg=lead)
    assert result.parameters["cycles_from"] == "ecg"
    assert result.summary.stroke_volume_ml == pytest.approx(STROKE_ML, rel=0.01)


def test_resistance_takes_the_downstream_pressure_and_no_flush_or_loose_line():
    flow, pressure = probe(ejections()), line()
    mean_mmhg = hb.analyse_pressure(pressure, "dog").summary.mean_mmhg
    pressure.samples[2000:3000] = 300
    summary = hb.analyse_flow(flow, "dog", pressure=pressure, downstream_mmhg=8).summary
    assert summary.resistance_mmhg_min_l == pytest.approx(1000 * (mean_mmhg - 8) / MEAN, rel=0.01)
    pressure.samples[:] = 12
    loose = hb.analyse_flow(flow, "dog", pressure=pressure)
    assert loose.summary.resistance_mmhg_min_l is None
    assert "stopcock" in said(loose)
    with pytest.raises(hb.InputError, match="a ventricle's"):
        hb.analyse_flow(flow, "dog", pressure=line("left-ventricle"))


def test_a_survey_gives_each_flow_the_pressure_of_its_own_circulation():
    flows = probe(ejections(), name="ao"), probe(ejections(), "pulmonary", name="pa")
    pap = line("pulmonary", "pap", systolic=25, diastolic=10)
    dog = hb.load_species("dog")
    survey = Survey(hb.Recording((*flows, pap, line())), dog)
    for flow, pressure in (("ao", "abp"), ("pa", "pap")):
        expected = 1000 * survey[f"{pressure}.mean_mmhg"].value / MEAN
        assert survey[f"{flow}.resistance_mmhg_min_l"].value == pytest.approx(expected, rel=0.01)
    assert Survey(hb.Recording((*flows, line())), dog)["pa.resistance_mmhg_min_l"].value is None


@pytest.mark.parametrize(
    ("heading", "is_blood"),
    [
        ("CorFlow (mL/min),AoP (mmHg)", True),
        ("Flow (L/min),AoP (mmHg)", True),
        ("Right ventricular outflow (ml/s),Paw (cmH2O)", True),
        ("Flow (L/min),Paw (cmH2O)", False),
        ("Air flow (ml/s),AoP (mmHg)", False),
        ("Pump_rate (ml/min),AoP (mmHg)", False),
        ("VO2 (ml/min),AoP (mmHg)", False),
    ],
)
def test_a_flow_is_known_by_its_unit_unless_it_is_of_air_or_a_pump(
    heading, is_blood, cli, tmp_path
):
    (path := tmp_path / "a.csv").write_text(heading + "\n5,90" * 50, encoding="utf-8")
    outcome = cli("analyse", "flow", path, "--rate-hz", "10")
    assert ("Mean flow" in outcome.out, "--flow CH" in outcome.err) == (is_blood, not is_blood)


def test_the_command_calls_it_cardiac_output_only_when_told(cli, tmp_path):
    np.savetxt(path := tmp_path / "a.csv", -ejections())
    command = ("analyse", "flow", path, "--rate-hz", RATE_HZ, "--species", "dog")
    assert "--flow-unit" in cli(*command).err
    command += ("--flow-unit", "ml/min", "--flow-inverted")
    plain, told = cli(*command).out, cli(*command, "--flow-site", "Pulmonary").out
    for label in ("Cardiac output", "Stroke volume"):
        assert (label in plain, label in told) == (False, True)
    assert cli(*command, "--json").json["summary"]["mean_ml_min"] == pytest.approx(MEAN, rel=0.005)


def test_a_report_follows_the_flow_and_names_its_resistance(cli, tmp_path):
    hb.export_recording(hb.Recording((probe(ejections()), line())), path := tmp_path / "a.h5")
    assert cli("report", path, "--species", "dog", "--out", tmp_path / "a.html").code == 0
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Cardiac output" in page
    assert "neglects the pressure downstream" in page
    timeline = base64.b64decode(re.search(r"base64,([^\"]+)", page)[1]).decode()
    assert "q: Mean flow (ml/min)" in timeline


def test_the_pigs_coronary_flow_beats_with_their_ventricles(data):
    from benchmarks.accuracy.flow import pigs

    scores = list(pigs(data))
    assert len(scores) == 8
    for _, result, errors in scores:
        assert len(result.accepted_beats) == len(result.beats) >= 10
        assert max(map(abs, errors)) < 0.04


def held(level, site):
    samples = ejections()
    samples[4 * RATE_HZ : 8 * RATE_HZ] = np.random.default_rng(1).normal(level, 30, 4 * RATE_HZ)
    return probe(samples, site)


@pytest.mark.parametrize("level", [0, 5000])
def test_an_outflow_that_is_held_while_the_pressure_beats_is_left_out(level):
    result = hb.analyse_flow(held(level, "aortic"), "dog", pressure=line())
    assert result.summary.cardiac_output_ml_min == pytest.approx(MEAN, rel=0.02)
    assert "held for a zero" in said(result)


def test_a_flow_that_is_mostly_still_gets_its_warning():
    samples = ejections()
    samples[4 * RATE_HZ :] = 0
    result = hb.analyse_flow(probe(samples, "femoral"), "dog", pressure=line())
    assert "has no pulse between" in said(result)


def test_a_vessel_that_stands_still_counts_unless_the_bench_noted_a_zero():
    def mean(*events):
        recording = hb.Recording((held(0, "femoral"), line()), events)
        return Survey(recording, hb.load_species("dog"))["q.mean_ml_min"].value

    assert "has no pulse between" in said(hb.analyse_flow(held(0, "femoral"), "dog"))
    assert mean(hb.Event(5, "", {"held": "abp", "held_s": 1})) < 0.7 * MEAN
    assert mean(hb.Event(5, "", {"held": "q", "held_s": 1})) == pytest.approx(MEAN, rel=0.02)
