"""Mitral inflow, on a real screen, a phantom, and sound and envelopes with a known shape."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy._cardiac import inflow
from benchmarks.accuracy.cardiac import mouse_phantom, real_inflow
from hemobench import DopplerSettings, Probe, Recording, Signal, analyse_mitral, load_species
from hemobench.analysis.survey import Survey
from hemobench.core.edits import Move, Rejection
from hemobench.figures import draw_mitral
from support.flow import Outflow, iq_probe, noise

RATE_HZ = 1000


def trace(cycles_s, a=0.5, outflow=-1.0, ivct_s=0.05, ivrt_s=0.08):
    """A human's cycles from one closing of the valve to the next, with an E of 0.8 m/s."""
    pieces = []
    for cycle_s in cycles_s:
        t = np.arange(round(cycle_s * RATE_HZ)) / RATE_HZ
        et_s, opens_s = 0.43 - ivct_s - ivrt_s, 0.43
        early = np.sin(np.pi / 2 * np.clip((t - opens_s) / 0.07, 0, 1))
        early *= np.clip(1 - (t - opens_s - 0.07) / 0.18, 0, 1)
        late = np.sin(np.pi * np.clip((cycle_s - t) / 0.13, 0, 1))
        ejection = np.sin(np.pi * np.clip((t - ivct_s) / et_s, 0, 1))
        pieces.append(0.8 * early + a * late + outflow * ejection)
    return Signal(np.concatenate(pieces), RATE_HZ, name="flow", unit="m/s")


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("with_ecg", [True, False])
def test_the_mouse_phantom(data, with_ecg):
    result, truth = mouse_phantom(data, with_ecg=with_ecg)
    assert result.summary.e_m_s == pytest.approx(truth["e_m_s"], rel=0.06)
    assert result.summary.a_m_s == pytest.approx(truth["a_m_s"], rel=0.06)
    for key in ("ivrt_s", "ivct_s", "et_s"):
        assert getattr(result.summary, key) == pytest.approx(truth[key], abs=0.002)
    assert not result.warnings


@pytest.mark.parametrize("with_ecg", [True, False])
def test_a_real_leaking_valve_without_an_a_wave(data, with_ecg):
    result = real_inflow(data, with_ecg=with_ecg)
    assert result.summary.e_m_s == pytest.approx(2.12, rel=0.05)
    assert result.summary.heart_rate_bpm == pytest.approx(70, abs=3)
    assert (result.summary.a_m_s, result.summary.ivrt_s, result.summary.waves) == (
        (None, None, "no A wave")
    )
    assert warned(result, "leak")


@pytest.mark.parametrize("seed", [0, 2, 9, 4, 11])
def test_any_species_in_either_direction_with_or_without_an_ecg(seed):
    case = inflow(seed, beats=8)
    i, q = case.probe.channels
    for probe, ecg in ((case.probe, case.ecg), (case.probe, None), (Probe("iq", (q, i)), None)):
        summary = analyse_mitral(probe, case.species, ecg=ecg).summary
        for key, true in case.truth.items():
            tolerance = 0.05 if key in ("e_hz", "a_hz", "et_s") else 0.15
            assert getattr(summary, key) == pytest.approx(true, rel=tolerance), key


def test_fused_waves_give_no_a_and_each_missing_value_has_its_own_cause():
    case = inflow(34, beats=8, pace=0.8, outflow=0, clicks=0)
    probe = replace(case.probe, site="mitral", carrier_hz=1e7, angle_deg=0)
    survey = Survey(Recording((*probe.channels, case.ecg), probes=(probe,)), load_species("rat"))
    assert survey["doppler.e_hz"].value == pytest.approx(case.truth["e_hz"], rel=0.05)
    for key, cause in (("a_m_s", "fused"), ("e_over_a", "fused"), ("ivrt_s", "outflow")):
        assert survey[f"doppler.{key}"].value is None
        assert cause in survey[f"doppler.{key}"].doubts[0]
    assert "doppler" not in [finding.kind.name for finding in survey.shown]
    assert survey.names["doppler.heart_rate_bpm"][0].kind.name == "mitral"
    assert survey["doppler.peak_m_s"].value


def test_a_shallow_dip_in_every_beat_parts_e_from_a_taller_a():
    case = inflow(105)
    summary = analyse_mitral(case.probe, case.species).summary
    true_hz = case.truth["e_hz"], case.truth["a_hz"]
    assert (summary.e_hz, summary.a_hz) == pytest.approx(true_hz, rel=0.04)


def test_a_delayed_ecg_does_not_make_the_outflow_an_inflow():
    result = analyse_mitral(trace([0.9] * 8), "human", ecg=Outflow(0.9, first_s=0.4).ecg(7.2))
    assert result.summary.e_m_s == pytest.approx(0.8, rel=0.03)
    assert warned(result, "delayed")


def test_a_jet_is_refused_unless_it_is_named_as_the_inflow():
    jet = Signal(Outflow(peak_hz=3.5)(np.arange(6000) / RATE_HZ), RATE_HZ, unit="m/s")
    assert analyse_mitral(jet, "dog").summary.e_m_s is None
    named = analyse_mitral(jet, "dog", settings=DopplerSettings(direction="toward"))
    assert named.summary.e_m_s == pytest.approx(3.5, rel=0.03)


def test_flow_that_is_cut_flat_gives_no_e():
    flat = trace([0.62] * 8).samples.clip(None, 0.2) * 4
    result = analyse_mitral(Signal(flat.clip(-1), RATE_HZ, unit="m/s"), "human")
    assert "a flat top" in [beat.reason for beat in result.beats]


def test_clicks_stand_in_for_the_outflow():
    case = inflow(26, beats=8, outflow=0, clicks=5)
    result = analyse_mitral(case.probe, case.species)
    assert result.parameters["ejection_from"] == "clicks"
    assert result.summary.ivrt_s == pytest.approx(case.truth["ivrt_s"], rel=0.1)


@pytest.mark.parametrize(
    ("cycles_s", "shape"),
    [
        ([0.9] * 8, {}),
        ([0.9] * 130, {"a": 1.2}),
        ([1.4] * 8, {"outflow": 0}),
        ([0.8, 1.1, 0.75, 1.2, 0.9, 0.8, 1.0, 1.15], {"a": 0}),
    ],
    ids=["normal", "long, with A over E", "slow, inflow alone", "fibrillation"],
)
def test_envelopes_without_an_ecg(cycles_s, shape):
    result = analyse_mitral(trace(cycles_s, **shape), "human")
    assert len(cycles_s) - 2 <= len(result.accepted_beats) <= len(cycles_s)
    assert result.summary.e_m_s == pytest.approx(0.8, rel=0.03)
    assert (result.summary.a_m_s or 0) == pytest.approx(shape.get("a", 0.5), rel=0.03)
    assert result.summary.deceleration_s == pytest.approx(0.18, rel=0.06)
    true_s = None if "outflow" in shape else pytest.approx(0.08, abs=0.006)
    assert result.summary.ivrt_s == true_s
    assert (result.summary.ivct_s is None) == (0 in shape.values())


def test_an_outflow_on_the_inflows_side_needs_the_ecg():
    flow, ecg = trace([0.9] * 8, outflow=1), Outflow(0.9, first_s=0.87).ecg(7.2, qrs_s=0.09)
    summary = analyse_mitral(flow, "human", ecg=ecg).summary
    assert [summary.e_m_s, summary.a_m_s, summary.ivrt_s] == pytest.approx([0.8, 0.5, 0.08], 0.08)
    assert analyse_mitral(flow, "human").summary.e_m_s is None


def test_an_outflow_alone_is_not_taken_for_an_inflow_unawares():
    jet = Outflow()
    flow = Signal(jet(np.arange(6000) / RATE_HZ), RATE_HZ, unit="Hz")
    assert not analyse_mitral(Probe("envelope", (flow,)), "dog", ecg=jet.ecg(6)).accepted_beats
    assert warned(analyse_mitral(Probe("envelope", (flow,)), "dog"), "not an ejection")


def test_missing_samples_and_edits_touch_only_their_beats():
    samples = trace([0.9] * 10).samples.copy()
    samples[3150:3250] = np.nan
    flow = Signal(samples, RATE_HZ, name="flow", unit="m/s")
    flow.edits = (Rejection(4.5, 5.4), Move("flow", 7.135, "onset_s", 6.75))
    beats = {int(b.onset_s / 0.9): b for b in analyse_mitral(flow, "human").beats}
    assert {k: b.reason for k, b in beats.items() if b.reason and k < 9} == {
        3: "samples missing or cut off",
        5: "rejected by the user",
    }
    assert beats[7].ivrt_s == pytest.approx(beats[8].ivrt_s + 0.02, abs=0.004)


@pytest.mark.parametrize("count", [0, 5, 3000, 120_000])
@pytest.mark.parametrize("direction", ["auto", "away"])
def test_noise_gives_no_values(count, direction):
    probe, settings = iq_probe(noise(count)), DopplerSettings(direction=direction)
    result = analyse_mitral(probe, "dog", ecg=Outflow().ecg(6), settings=settings)
    assert set(vars(result.summary).values()) == {None}
    assert result.warnings
    draw_mitral(result, probe)
