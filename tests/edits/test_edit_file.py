import json
import math
import shutil

import pytest

from hemobench.acquisition.edits import EditFile, Move, Note, Rejection
from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.record import record
from hemobench.analysis.edits import BY_USER
from hemobench.analysis.pap import analyse_pap
from hemobench.core.errors import InputError
from support.recordings import sealing_in_process


@pytest.fixture(autouse=True, scope="module")
def quick_sealing():
    with sealing_in_process():
        yield


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")

    def original(rig):
        path = folder / f"{rig}.h5"
        return path if path.exists() else record(rig, path, 8, speed=math.inf).path

    return original


@pytest.fixture
def dog(originals, tmp_path):
    return shutil.copy(originals("sim-dog"), tmp_path / "dog.h5")


def edits_of(path):
    with open_recording(path, edits=False) as recording:
        return EditFile(recording)


@pytest.mark.parametrize(
    ("rig", "arguments", "start"),
    [
        ("sim-dog", ["ecg"], "r_s"),
        ("sim-dog", ["pressure"], "start_s"),
        ("sim-dog", ["doppler"], "onset_s"),
        ("sim-dog", ["timing"], "onset_s"),
        ("sim-dog", ["pap"], "onset_s"),
        ("sim-carotid", ["dual-beam"], "start_s"),
        ("sim-fetal", ["fhr", "--site", "heart"], "time_s"),
    ],
)
def test_every_kind_rejects_the_span_and_nothing_else(
    cli, originals, tmp_path, rig, arguments, start
):
    path = shutil.copy(originals(rig), tmp_path / "a.h5")
    before = cli("analyse", *arguments, path, "--json").json
    edits_of(path).add(Rejection(3, 5))
    after = cli("analyse", *arguments, path, "--json").json

    inside = [beat["accepted"] and 3 <= beat[start] < 5 for beat in before["beats"]]
    assert sum(inside) >= 2
    assert [beat["reason"] == BY_USER for beat in after["beats"]] == inside
    assert sum(b["accepted"] for b in before["beats"]) - sum(inside) == sum(
        b["accepted"] for b in after["beats"]
    )
    assert any("Edited in replay: 1 rejection" in warning for warning in after["warnings"])
    assert cli("analyse", *arguments, path, "--json", "--no-edits").json == before


def test_rejecting_everything_leaves_no_number(cli, dog):
    edits_of(dog).add(Rejection(0, 9))
    for kind, key in (("ecg", "heart_rate_bpm"), ("pressure", "mean_mmhg"), ("pap", "pasp_mmhg")):
        assert cli("analyse", kind, dog, "--json").json["summary"][key] is None


def test_moved_landmarks_change_one_beats_intervals(cli, dog):
    before = cli("analyse", "timing", dog, "--json").json
    beat, channel = before["beats"][4], before["parameters"]["channels"][0]
    edits = edits_of(dog)
    edits.add(Move(channel, beat["peak_s"], "onset_s", beat["onset_s"] + 0.005))
    edits.add(Move("ecg", beat["qrs_onset_s"] + 0.02, "qrs_onset_s", beat["qrs_onset_s"] - 0.003))
    after = cli("analyse", "timing", dog, "--json").json

    assert after["beats"][4]["pep_s"] == pytest.approx(beat["pep_s"] + 0.008)
    assert after["beats"][4]["at_s"] == pytest.approx(beat["at_s"] - 0.005)
    assert after["beats"][:4] + after["beats"][5:] == before["beats"][:4] + before["beats"][5:]
    assert after["parameters"]["edits"] == {"rejections": 0, "moves": 1}
    other_site = cli("analyse", "timing", dog, "--site", "aortic", "--json").json
    assert "edits" not in other_site["parameters"]


def test_python_gets_the_edits_on_any_span(dog):
    edits = edits_of(dog)
    edits.add(Rejection(3, 4))
    edits.add(Note(2.5, "naïve [bold]"))
    with open_recording(dog) as recording:
        result = analyse_pap(recording.between(2, 7))
        assert [event.text for event in recording.events] == ["naïve [bold]"]
    assert {beat.site for beat in result.beats if beat.reason == BY_USER} == {"pulmonary", "aortic"}


def test_undo_redo_and_restore_leave_the_recording_alone(dog):
    content, edits = dog.read_bytes(), edits_of(dog)
    edits.add(Rejection(1, 4))
    edits.restore(2, 3)
    assert edits.read() == (Rejection(1, 2), Rejection(3, 4))
    assert edits.undo()
    assert edits.read() == (Rejection(1, 4),)
    assert edits.redo()
    assert not edits.redo()

    later = edits_of(dog)
    assert later.undo()
    assert later.read() == (Rejection(1, 2),)
    assert later.undo()
    assert not later.undo()
    assert dog.read_bytes() == content


def test_two_windows_keep_each_others_edits(dog):
    first, second = edits_of(dog), edits_of(dog)
    first.add(Note(1, "first"))
    second.add(Note(2, "second"))
    first.add(Note(3, "third"))
    first.undo()
    assert [edit.text for edit in second.read()] == ["first", "second"]


def test_edits_of_another_recording_are_neither_applied_nor_lost(cli, dog):
    edits_of(dog).add(Rejection(3, 5))
    record("sim-dog", dog, 8, speed=math.inf, force=True)
    report = cli("analyse", "ecg", dog, "--json").json
    assert BY_USER not in [beat["reason"] for beat in report["beats"]]
    assert any("another recording" in warning for warning in report["warnings"])
    with pytest.raises(InputError, match="another recording"):
        edits_of(dog).add(Note(1, "x"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-20], "not valid JSON"),
        (lambda text: "[]", "not of the format 'hemobench-edits'"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 3}), "Upgrade"),
        (lambda text: text.replace(": 5.0", ": NaN"), "finite"),
        (lambda text: text.replace(": 5.0", ": 1.0"), "end after"),
    ],
)
def test_a_damaged_file_stops_the_analysis(cli, dog, change, message):
    edits = edits_of(dog)
    edits.add(Rejection(3, 5))
    edits.path.write_text(change(edits.path.read_text(encoding="utf-8")), encoding="utf-8")
    outcome = cli("analyse", "ecg", dog)
    assert outcome.code == 2
    assert message in outcome.err
    assert edits.path.name in outcome.err


def test_edits_made_on_a_span_belong_to_the_whole_file(dog):
    with open_recording(dog, edits=False) as recording:
        EditFile(recording.between(1, 6).between(2, 5)).add(Rejection(3, 4))
    assert edits_of(dog).read() == (Rejection(3, 4),)


def test_a_move_that_no_analysis_would_meet_is_refused(dog):
    with pytest.raises(InputError, match="Did you mean 'ecg'"):
        edits_of(dog).add(Move("ECG", 1, "r_s", 1.01))
