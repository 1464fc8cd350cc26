"""Files that the first release wrote. Those in `version-1/` are never changed or made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import hemobench as hb
from hemobench.rigs import load_physiology

SAMPLES = Path(__file__).parent / "version-1"
RECORDING = Path(__file__).parents[1] / "storage/version-1/dog.h5"


def open_edited(path):
    with hb.open_recording(shutil.copy(RECORDING, path.parent)) as recording:
        return recording


READERS = {
    "pap.json": hb.PapCalibration.load,
    "dual-beam.json": hb.DualBeamCalibration.load,
    "poles.json": hb.PoleDiscriminant.load,
    "biometry.json": hb.BiometryModel.load,
    "dog.h5.edits.json": open_edited,
}
TOML_READERS = {
    "bench.toml": hb.load_rig,
    "protocol.toml": hb.load_protocol,
    "species.toml": hb.load_species,
    "physiology.toml": load_physiology,
}


def test_a_pap_calibration():
    line = hb.PapCalibration.load(SAMPLES / "pap.json").pasp
    assert line.apply(np.array([20.0, 40.0])) == pytest.approx([27, 49], abs=0.5)


def test_a_dual_beam_calibration():
    fitted = hb.DualBeamCalibration.load(SAMPLES / "dual-beam.json")
    corrected = fitted.correct(np.array([0.55, 0.57]), np.array([0.0, 20.0]))
    assert corrected == pytest.approx([0.5, 0.5], abs=0.005)


def test_a_pole_discriminant():
    fitted = hb.PoleDiscriminant.load(SAMPLES / "poles.json")
    scores = [
        fitted.offset + fitted.weights["r_r"] * r_r + fitted.weights["v_r"] * 0.1
        for r_r in (0.3, 0.6)
    ]
    assert fitted.positive == "b"
    assert scores[0] < 0 < scores[1]


def test_a_biometry_model():
    predictions = hb.BiometryModel.load(SAMPLES / "biometry.json").predict({"bpd": [55, 75]})
    assert [each.estimate for each in predictions] == pytest.approx([22, 30], abs=1)


def test_estimates_keep_their_names_in_excel(cli, tmp_path):
    (tmp_path / "new.csv").write_text("name,bpd\nZoë,55\n", encoding="utf-8")
    files = SAMPLES / "biometry.json", tmp_path / "new.csv", "--csv", tmp_path / "out.csv"
    assert cli("biometry", "predict", *files).code == 0
    assert (tmp_path / "out.csv").read_bytes().startswith("name".encode("utf-8-sig"))


def test_edits(tmp_path):
    recording = open_edited(Path(shutil.copy(SAMPLES / "dog.h5.edits.json", tmp_path)))
    assert recording.channels[0].edits == (hb.Rejection(0.1, 0.2), hb.Move("ecg", 0.3, "r_s", 0.31))
    assert "Sonde déplacée" in [event.text for event in recording.events]


def test_edits_with_a_selection(tmp_path):
    edits = shutil.copy(SAMPLES.with_name("version-2") / "dog.h5.edits.json", tmp_path)
    recording = open_edited(Path(edits))
    assert recording.channels[0].edits == (hb.Rejection(0.1, 0.2),)
    rows = [(stage.name, stage.start_s, stage.end_s) for stage in hb.measure_stages(recording)]
    assert ("Repos précoce", 0.25, 0.75) in rows


def test_a_calibrated_rig():
    scales = {each.name: each.calibration for each in hb.load_rig(SAMPLES / "rig.toml").channels}
    assert scales["zeroed"].offset + scales["zeroed"].gain * 1.02 == pytest.approx(100)
    assert scales["two-point"].offset + scales["two-point"].gain * 0.53 == pytest.approx(50)


def test_a_rig_of_every_driver_with_its_profiles():
    rig = hb.load_rig(SAMPLES / "bench.toml").with_subject({"id": "D-8"})
    gains = {each.name: each.calibration.gain for each in rig.channels}
    assert gains["lead2"] == pytest.approx(1000 / 1100)
    assert (gains["abp"], gains["temperature"]) == pytest.approx((2e5, 10))
    assert [(probe.name, probe.carrier_hz) for probe in rig.probes] == [
        ("aortic", 3.5e6),
        ("neck", 8e6),
    ]
    assert (rig.species.refractory_s, rig.physiology.pulmonary.systolic_mmhg) == (0.16, 23.9)


def test_a_protocol_of_every_step():
    protocol = hb.load_protocol(SAMPLES / "protocol.toml")
    (dose,) = hb.plan_protocol(protocol, hb.load_rig(protocol.rig)).doses
    # The infusion, the ladder, and the titration at its highest rate until its time-out.
    ug_kg = 5 * 2 + (2 + 4) * 1 + 10 * 5
    assert dose.volume_ml == pytest.approx(ug_kg * 11.3 / 1000, rel=0.01)


@pytest.mark.parametrize("name", TOML_READERS)
@pytest.mark.parametrize(
    ("version", "said"), [("2\nnew_key = 0", "version 2.*Upgrade"), ('"1.0"', "whole number")]
)
def test_another_version_of_a_toml_file_is_refused(name, version, said, tmp_path):
    text = (SAMPLES / name).read_text(encoding="utf-8")
    newer = text.replace("format_version = 1", f"format_version = {version}")
    (tmp_path / name).write_text(newer, encoding="utf-8")
    with pytest.raises(hb.InputError, match=said):
        TOML_READERS[name](tmp_path / name)


@pytest.mark.parametrize("name", READERS)
def test_a_newer_version_is_refused(name, tmp_path):
    table = json.loads((SAMPLES / name).read_text(encoding="utf-8"))
    assert table["format_version"] == 1
    # Version 2 of the edits holds selections.
    version = 3 if name.endswith(".edits.json") else 2
    newer = table | {"format_version": version, "from_the_future": True}
    (tmp_path / name).write_text(json.dumps(newer), encoding="utf-8")
    with pytest.raises(hb.InputError, match=rf"format version {version}.*Upgrade hemobench"):
        READERS[name](tmp_path / name)
