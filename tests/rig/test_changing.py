"""Editing a rig in Python, and saving it."""

import shutil

import numpy as np
import pytest

import hemobench as hb
from hemobench.core.settings import shipped
from hemobench.rigs import calibrate_delay, save_rig


@pytest.fixture
def own(tmp_path):
    return hb.load_rig(shutil.copy(shipped("rigs")["sim-dog"], tmp_path / "own.toml"))


def test_details_may_come_from_a_row_of_a_table(own):
    details = {"id": np.int64(7), "weight_kg": np.float32(12.5), "ill": np.bool_(True)}
    assert own.with_subject(details).subject == {"id": "7", "weight_kg": 12.5, "ill": True}


def test_a_misnamed_weight_is_refused_from_python_too(tmp_path):
    with pytest.raises(hb.InputError, match="weight_kg"):
        hb.record("sim-dog", tmp_path / "a.h5", 0.1, subject={"weight": 20})


@pytest.mark.parametrize(
    ("keys", "value"),
    [("description", "x"), ([], 1), (["species", "name"], "x"), (["subject", "id"], object())],
)
def test_an_edit_that_makes_no_sense_gets_a_message(own, keys, value):
    with pytest.raises(hb.InputError, match="Cannot set"):
        own.edited(keys, value)


def test_a_rig_replaces_its_own_file_and_no_other(own, tmp_path):
    save_rig(own.with_subject({"id": "D7"}), own.path)
    assert hb.load_rig(own.path).subject["id"] == "D7"
    other = tmp_path / "other.toml"
    other.write_bytes(b"mine")
    with pytest.raises(hb.InputError, match="already exists"):
        save_rig(own, other)
    assert other.read_bytes() == b"mine"
    save_rig(own, other, force=True)
    assert hb.load_rig(other).text == own.text


def test_a_copy_in_another_folder_keeps_its_profiles(own, tmp_path):
    shutil.copy(shipped("species")["rabbit"], tmp_path / "cat.toml")
    shutil.copy(shipped("physiology")["rabbit"], tmp_path / "rest.toml")
    rig = own.edited(["simulation", "physiology"], "rest.toml").edited(["species"], "cat.toml")
    (tmp_path / "copies").mkdir()
    save_rig(rig, tmp_path / "copies/rig.toml")
    copy = hb.load_rig(tmp_path / "copies/rig.toml")
    assert (copy.species, copy.physiology) == (rig.species, rig.physiology)


def test_a_rig_is_saved_even_if_its_file_has_gone(own):
    own.path.unlink()
    save_rig(own, own.path)
    assert hb.load_rig(own.path) == own


def test_a_delay_cannot_be_measured_in_no_time():
    with pytest.raises(hb.InputError, match="10 to 600 s"):
        calibrate_delay(hb.load_rig("sim-dog-split"), duration_s=float("nan"))


def test_a_negative_seed_gets_a_message(tmp_path):
    with pytest.raises(hb.InputError, match="seed"):
        hb.record("sim-dog", tmp_path / "a.h5", 0.1, seed=-1)
