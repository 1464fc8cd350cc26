"""Every analysis takes its species in the same way, from Python as from the command line."""

import re
from dataclasses import replace

import numpy as np
import pytest

import hemobench as hb
from hemobench.analysis.species import species_for
from hemobench.configs import shipped
from hemobench.rigs import load_physiology
from support import heart
from support.manual import ROOT

ANALYSES = {
    "ecg": lambda r, *species: hb.analyse_ecg(r.channel("ecg"), *species),
    "pressure": lambda r, *species: hb.analyse_pressure(r.channel("abp"), *species),
    "hrv": lambda r, *species: hb.analyse_hrv(r.channel("ecg"), *species),
    "baroreflex": lambda r, *species: hb.analyse_baroreflex(r.channel("abp"), *species),
    "breathing": lambda r, *species: hb.analyse_breathing(r.channel("abp"), *species),
    "ecg-intervals": lambda r, *species: hb.analyse_ecg_intervals(r.channel("ecg"), *species),
    "ventricle": lambda r, *species: hb.analyse_ventricle(r.channel("abp"), *species),
    "pv-loop": lambda r, *s: hb.analyse_pv_loop(
        r.channel("abp"), r.channel("i").scaled(1, "ml"), *s
    ),
    "flow": lambda r, *species: hb.analyse_flow(r.channel("i").scaled(1, "ml/min"), *species),
    "doppler": lambda r, *species: hb.analyse_doppler(r.probe(), *species),
    "timing": lambda r, *species: hb.analyse_timing(r.channel("i"), None, *species),
    "mitral": lambda r, *species: hb.analyse_mitral(r.probe(), *species),
    "pulse-wave": lambda r, *species: hb.analyse_pulse_wave(*r.probes, *species),
    "pap": lambda r, *species: hb.analyse_pap(r, *species),
    "fhr": lambda r, *species: hb.analyse_fhr(r.channel("i"), *species),
    "poles": lambda r, *species: hb.analyse_poles(r.channel("i"), *species),
    "fractal": lambda r, *species: hb.analyse_fractal(r.probe(), *species),
    "time-frequency": lambda r, *s: hb.analyse_time_frequency(r.probe(), *s, methods="spectrogram"),
    "cerebral": lambda r, *species: hb.analyse_cerebral(r.probe(), r.channel("abp"), *species),
    "placental": lambda r, *species: hb.analyse_placental([r.probe()], None, *species),
    "dual-beam": lambda r, *species: hb.analyse_dual_beam(*r.probes, *species),
}


def noise(species=None):
    rows = np.random.default_rng(0).normal(size=(6, 4000))
    names = ("ecg", "abp", "i", "q", "i2", "q2")
    channels = tuple(
        hb.Signal(row, 20_000, name=name, unit="mmHg" if name == "abp" else "V")
        for row, name in zip(rows, names, strict=True)
    )
    probes = (
        hb.Probe("iq", channels[2:4], "a", "pulmonary", 5e6, 45),
        hb.Probe("iq", channels[4:], "b", "aortic", 4e6, 45),
    )
    return hb.Recording(channels, probes=probes, species=species and hb.load_species(species))


def species_used(result):
    return result.parameters["species"], sum("Assumed the species" in w for w in result.warnings)


@pytest.mark.parametrize("kind", ANALYSES)
def test_the_species_is_the_one_given_or_the_recordings_or_assumed_aloud(kind):
    analyse, mouse = ANALYSES[kind], noise("mouse").between(0.01)
    assert species_used(analyse(mouse)) == ("mouse", 0)
    assert species_used(analyse(mouse, "rat")) == ("rat", 0)
    assumed = "fetus" if kind in ("fhr", "placental") else "human"
    assert species_used(analyse(noise())) == (assumed, 1)


def test_every_analysis_is_tried():
    names = {name for name in hb.__all__ if name.startswith("analyse_")}
    assert names == {f"analyse_{kind.replace('-', '_')}" for kind in ANALYSES}


def test_bare_peaks_warn_of_an_assumed_species():
    hb.find_r_peaks(noise("mouse").channel("ecg"))
    with pytest.warns(UserWarning, match="Assumed the species 'human'"):
        hb.find_r_peaks(noise().channel("ecg"))


def test_another_species_leaves_the_first_recording_alone():
    mouse = noise("mouse")
    rat = replace(mouse, species=hb.load_species("rat"))
    assert (mouse.probe().species.name, rat.probe().species.name) == ("mouse", "rat")
    assert rat.probe().channels[0] is rat.channel("i")


def hints(warnings):
    return [warning for warning in warnings if "These fit" in warning]


def fitting(warnings):
    (hint,) = hints(warnings)
    return hint.removesuffix(".").split(": ")[-1].split(", ")


@pytest.mark.parametrize("species", ["rabbit", "guinea-pig", "rat", "mouse"])
@pytest.mark.parametrize(
    ("draw", "analyse"), [(heart.ecg, hb.analyse_ecg), (heart.pressure, hb.analyse_pressure)]
)
def test_a_rhythm_too_fast_for_the_assumed_human_names_the_species_that_fit(species, draw, analyse):
    signal = draw(species, 2000, beats=40).signal()
    names = fitting(analyse(signal).warnings)
    assert names[0] == species
    assert "human" not in names
    assert hints(analyse(signal, "human").warnings) == []


@pytest.mark.parametrize("bpm", [35, 75, 130, 205])
def test_a_human_gets_no_hint_from_a_ringing_catheter_a_ventricle_or_hum(bpm):
    artery = heart.pressure("human", 500, bpm=bpm, variation=0.2)
    since_s = artery.times_s[:, None] - artery.onsets_s
    ringing = 60 * np.sin(50 * since_s) * np.exp(-np.abs(since_s) / 0.2) * (since_s > 0)
    ventricle = heart.pressure("human", 500, bpm=bpm, diastolic=5, ventricle=True)
    lead = heart.ecg("human", 125, bpm=bpm)
    results = [
        hb.analyse_pressure(artery.signal(artery.samples + ringing.sum(axis=1))),
        hb.analyse_pressure(ventricle.signal()),
        hb.analyse_ecg(lead.signal(lead.samples + np.sin(2 * np.pi * 60 * lead.times_s))),
    ]
    assert [hints(result.warnings) for result in results] == [[], [], []]


def test_every_command_names_a_mouse_once(cli, tmp_path):
    sound, table = tmp_path / "mouse.wav", tmp_path / "pressure.csv"
    options = ["--site", "pulmonary", "--ecg", "--duration", 2, "--out", sound]
    assert cli("simulate", "--species", "mouse", *options).code == 0
    hb.export_recording(hb.Recording((heart.pressure("mouse", 2000).signal(name="p"),)), table)
    for command in (
        ["ecg", sound, "--ecg", 3],
        ["doppler", sound, "--iq", "1,2"],
        ["timing", sound, "--iq", "1,2", "--ecg", 3],
        ["pap", "--pulmonary", sound, "--iq", "1,2", "--ecg", 3],
        ["pressure", table],
    ):
        warnings = cli("analyse", *command, "--json").json["warnings"]
        assert fitting(warnings)[0] == "mouse", command
        assert sum("Assumed the species" in warning for warning in warnings) == 1


def test_real_humans_get_no_hint_and_real_rodents_do(data):
    def hinted(pattern, role):
        found = []
        for path in sorted(data.glob(pattern)):
            with hb.open_recording(path) as recording:
                signal = recording.channel(1)
                source = hb.Probe("audio", [signal]) if role == "probe" else signal
                found.append(bool(hints(species_for(None, **{role: source})[1])))
        return set(found)

    assert hinted("ecg/mitdb/2*.hea", "ecg") == {False}
    assert hinted("pressure/pulmonary/*.hea", "pressure") == {False}
    assert hinted("doppler/*.wav", "probe") == {False}
    assert hinted("ecg/rodent/*.csv", "ecg") == {True}
    assert hinted("pressure/ss_hs_rat_*.csv", "pressure") == {True}


@pytest.mark.parametrize("species", ["pig", "sheep", "guinea-pig"])
def test_a_farm_or_laboratory_animal_is_simulated_and_measured(cli, tmp_path, species):
    rest, path = load_physiology(species), tmp_path / "outflow.wav"
    options = ["--site", "aortic", "--ecg", "--duration", 7 * rest.cycle_s, "--out", path]
    assert cli("simulate", "--species", species, *options).code == 0
    options = ["--iq", "1,2", "--ecg", 3, "--species", species, "--json"]
    summary = cli("analyse", "timing", path, *options).json["summary"]
    assert summary["heart_rate_bpm"] == pytest.approx(rest.heart_rate_bpm, rel=0.05)
    assert summary["et_s"] == pytest.approx(rest.systemic.et_s, rel=0.05)


def test_every_shipped_species_can_be_simulated_and_is_named_in_the_help_and_the_manual(cli):
    assert shipped("species").keys() == shipped("physiology").keys()
    words = re.findall(r"[a-z-]+", cli("analyse", "ecg", "--help").out)
    manual = (ROOT / "docs/analyses.md").read_text(encoding="utf-8")
    for name in shipped("species"):
        assert name in words
        assert f"`{name}`" in manual
