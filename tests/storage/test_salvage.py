"""Damage costs what it touches and no more, and no doubt is lost on the way."""

import errno
import io
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from benchmarks import damage
from benchmarks.damage import Whole, cut, outcomes, zeroed
from hemobench import Recording, Signal, export_recording, open_recording, recover, verify
from hemobench.acquisition.edits import EditFile, Rejection
from hemobench.acquisition.protocol.earlier_files import read_named
from hemobench.acquisition.storage import salvage
from hemobench.acquisition.storage.raw_file import RawFile
from hemobench.core.errors import HemobenchError
from support.recordings import record_counting, remove_spares, sealing_in_process

VERSION_1 = Path(__file__).parent / "version-1/dog.h5"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Gives the benchmark's recording of a shape, which is made once."""
    folder = tmp_path_factory.mktemp("shapes")

    def make(shape):
        path = folder / f"{shape.__name__}.h5"
        if not path.exists():
            with sealing_in_process():
                shape(path)
        return path

    return make


def plain(path):
    record_counting(path, 5.0)


@pytest.fixture
def path(made, tmp_path):
    return Path(shutil.copy(made(plain), tmp_path / "run.h5"))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.h5"


def place_of(path, dataset):
    with h5py.File(path) as file:
        return file[dataset].id.get_offset()


def overwrite(path, position, data):
    with path.open("r+b") as file:
        file.seek(position)
        file.write(data)


def assert_all_came_back(scores):
    for score in scores:
        assert (score["back"], score["false"], score["unchecked"]) == (score["undamaged"], 0, 0)


@pytest.fixture
def unchecked(path):
    """A file without spare copies, in which a1 has lost its checksums."""
    remove_spares(path)
    overwrite(path, place_of(path, "devices/a/checksums") + 20, bytes(20))
    return path


@pytest.mark.parametrize("shape", damage.SHAPES)
def test_seeded_damage_costs_only_the_seconds_that_it_touches(made, shape, tmp_path):
    whole = Whole(made(shape))
    for seed in range(4):
        scores = damage.trial(whole, seed, tmp_path)
        assert_all_came_back(scores)
        assert [score["events back"] for score in scores] == [len(whole.events)] * 2


@pytest.mark.parametrize("harm", [zeroed, cut])
def test_a_small_file_survives_damage_anywhere(made, harm, tmp_path):
    whole = Whole(made(damage.small))
    for at in range(0 if harm is zeroed else len(whole.data) // 10, len(whole.data), 509):
        scores = outcomes(whole, harm(whole.data, at), tmp_path)
        assert_all_came_back(scores)
        assert [score["events back"] for score in scores] == [len(whole.events)] * 2


@pytest.mark.parametrize("harm", [zeroed, cut])
def test_a_version_1_file_never_gives_a_false_sample(harm, tmp_path):
    whole = Whole(VERSION_1)
    for at in range(0, len(whole.data), 701):
        opened, salvaged = outcomes(whole, harm(whole.data, at), tmp_path)
        assert (opened["false"], salvaged["false"], opened["back"]) == (0, 0, salvaged["back"])
        # Between these lie the samples of its first device, and nothing else.
        if 10_700 < at < 18_000 and harm is zeroed:
            assert_all_came_back([opened, salvaged])


@pytest.mark.parametrize("harm", [zeroed, cut])
def test_the_last_kilobyte_costs_nothing(path, harm, tmp_path):
    whole = Whole(path)
    scores = outcomes(whole, harm(whole.data, len(whole.data) - 1024), tmp_path)
    assert_all_came_back(scores)
    assert scores[0]["back"] == 15
    assert recover(tmp_path / "damaged.h5", tmp_path / "again.h5").damage == ()


def test_the_devices_of_a_version_1_file_are_found_without_their_list(tmp_path):
    whole = Whole(VERSION_1)
    with h5py.File(VERSION_1) as file:
        at = h5py.h5o.get_info(file["devices"].id).addr
    assert_all_came_back(outcomes(whole, whole.data[:at] + b"?" + whole.data[at + 1 :], tmp_path))


def test_recover_lists_the_loss_makes_it_a_gap_and_leaves_the_original(cli, path, out):
    overwrite(path, place_of(path, "devices/a/counts") + 2 * 7500, b"spoilt")
    before = path.read_bytes()
    outcome = cli("recover", path, "--out", out)
    assert (outcome.code, "channel a1: 2.00 to 3.00 s" in outcome.out) == (0, True)
    assert (path.read_bytes(), verify(out)) == (before, [])
    with open_recording(out) as recording:
        (gap,) = recording.gaps
        assert (gap.start_s, gap.end_s, gap.channels) == (2, pytest.approx(3), ("a1",))
        assert [[len(s) for s in c.stretches()] for c in recording.channels] == [
            [5000],
            [2000, 2000],
            [5000],
        ]
        assert recording.metadata["events_may_be_missing"] is False
        assert "salvaged from run.h5. Lost: samples of a1" in recording.warnings[0]
    assert "SALVAGED" in cli("info", out).out


def test_a_calibration_and_a_gap_behind_a_loss_keep_their_times(made, tmp_path):
    whole = Whole(made(damage.many_events))
    data = zeroed(whole.data, place_of(made(damage.many_events), "devices/a/counts") + 3000)
    assert_all_came_back(outcomes(whole, data, tmp_path))


def test_a_probe_keeps_the_seconds_that_only_one_of_its_channels_lost(made, tmp_path, out):
    path = Path(shutil.copy(made(damage.many_devices), tmp_path))
    with h5py.File(path, "r+") as file:
        file["devices/a/counts"][1, [500, 1500]] += 1
        file["devices/a/counts"][2, 1500] += 1
    recover(path, out)
    with open_recording(out) as recording:
        i, q = recording.probe().channels
        assert (np.isnan(i.samples).sum(), np.isnan(q.samples).sum()) == (1000, 0)
        assert len(i) == len(q) == len(recording.channel("a0")) - 1000


def test_zeros_past_a_cut_are_no_samples_even_where_zeros_were_recorded(tmp_path, out):
    path = tmp_path / "silent.h5"
    export_recording(Recording((Signal(np.zeros(5000), 1000, name="x"),)), path)
    path.write_bytes(cut(path.read_bytes(), place_of(path, "devices/device/counts") + 4 * 2500))
    recover(path, out)
    with open_recording(path) as opened, open_recording(out) as salvaged:
        assert np.isfinite(opened.channel("x").samples).sum() == len(salvaged.channel("x")) == 2000
        assert "truncated" in opened.warnings[0]


def test_a_sector_that_cannot_be_read_costs_only_its_seconds(path, out, monkeypatch):
    fill, bad = RawFile._fill, place_of(path, "devices/a/counts") + 15_000

    def failing(raw, view, position):
        if raw.path == path and position <= bad < position + len(view):
            raise OSError(errno.EIO, "Input/output error")
        fill(raw, view, position)

    monkeypatch.setattr(RawFile, "_fill", failing)
    (lost,) = recover(path, out).damage
    assert lost.channel == "a1"
    # Its row starts 5000 bytes before the bad one, and has 2000 for each second.
    page_s = (5000 - bad % 4096 + np.array([0, 4096])) / 2000
    assert (lost.start_s, lost.end_s) == pytest.approx((np.floor(page_s[0]), np.ceil(page_s[1])))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="only a fork shares a file's position")
def test_reading_leaves_alone_the_position_that_forked_processes_share(path):
    raw = RawFile(path)
    assert raw.read(1, 3) == b"HDF"
    assert raw._file.tell() == 0
    raw.close()


def test_a_first_sector_that_cannot_be_read_costs_no_sample(path, out, monkeypatch):
    class BadStart(io.FileIO):
        def readinto(self, buffer):
            if self.tell() < 512:
                raise OSError(errno.EIO, "Input/output error")
            return super().readinto(buffer)

    def opened(file, *arguments, **options):
        if file != path:
            return real_open(file, *arguments, **options)
        return io.BufferedReader(BadStart(file))

    real_open = Path.open
    overwrite(path, 0, bytes(512))
    monkeypatch.setattr(Path, "open", opened)
    assert [found for found in verify(path) if found.channel is None]
    assert not [found for found in recover(path, out).damage if found.channel]


def test_samples_that_change_during_the_salvage_get_no_new_checksum(path, out, monkeypatch):
    store, position = salvage.store, place_of(path, "devices/a/counts")

    def failing_meanwhile(*arguments, **options):
        overwrite(path, position, b"spoilt")
        store(*arguments, **options)

    monkeypatch.setattr(salvage, "store", failing_meanwhile)
    with pytest.raises(HemobenchError, match="the same twice"):
        recover(path, out)
    assert not out.exists()


def test_damaged_checksums_leave_samples_readable_but_unchecked(cli, unchecked, made):
    with open_recording(unchecked) as recording, open_recording(made(plain)) as whole:
        assert np.array_equal(recording.channel("a1").samples, whole.channel("a1").samples)
        assert "unchecked" in recording.warnings[-1]
    outcome = cli("verify", unchecked)
    assert (outcome.code, "a1: 0.00 to 5.00 s is readable, but unchecked" in outcome.out) == (1, 1)


@pytest.mark.parametrize("wiped_bytes", [2, 600])
def test_zeros_that_reach_into_unchecked_samples_are_no_samples(path, tmp_path, wiped_bytes):
    remove_spares(path)
    whole = Whole(path)
    at = place_of(path, "devices/a/counts") + 30_000 - wiped_bytes
    data = bytearray(zeroed(whole.data, at))
    data[(table := place_of(path, "devices/a/checksums")) : table + 60] = bytes(60)
    for score in outcomes(whole, bytes(data), tmp_path):
        assert (score["back"], score["false"], score["unchecked"]) == (14, 0, 3)


def test_new_checksums_do_not_lift_the_doubt(cli, unchecked, out):
    assert [(d.part, d.channel) for d in recover(unchecked, out).damage] == [
        ("unchecked samples", "a1")
    ]
    again = recover(out, out.with_name("again.h5")).path
    for path in (out, again):
        assert "Samples of a1 are unchecked" in cli("info", path).err
        assert "Samples of a1 are unchecked" in cli("verify", path, "--json").json["warnings"][-1]
        assert "intact" not in cli("verify", path).out
    assert cli("convert", out, out.with_name("sound.h5"), "--channels", "a0").code == 0
    assert "unchecked" not in cli("info", out.with_name("sound.h5")).err


@pytest.mark.parametrize("suffix", [".h5", ".edf", ".bdf", ".hea", ".csv", ".tsv", ".wav"])
@pytest.mark.parametrize("salvaged", [False, True])
def test_the_doubt_survives_every_export_and_the_way_back(cli, unchecked, out, suffix, salvaged):
    source = recover(unchecked, out).path if salvaged else unchecked
    copy, back = out.with_name(f"copy{suffix}"), out.with_name("back.h5")
    assert "unchecked" in cli("convert", source, copy, "--start", 1).err
    assert "unchecked" in cli("convert", copy, back, "--start", 2).err
    assert "unchecked" in cli("info", back).err


def test_without_spares_the_events_beside_a_hole_survive_and_are_marked(made, tmp_path, out):
    path = Path(shutil.copy(made(damage.many_events), tmp_path))
    remove_spares(path)
    whole = Whole(path)
    for shift in range(0, 70, 11):
        data = zeroed(whole.data, place_of(path, "events") + 50_000 + shift)
        for score in outcomes(whole, data, tmp_path):
            assert score["false"] == 0
            assert score["events"] - 50 < score["events back"] < score["events"]
    with open_recording(tmp_path / "damaged.h5") as recording:
        export_recording(recording, out)
    for name in ("damaged.h5", "salvaged.h5", out.name):
        with open_recording(tmp_path / name) as recording:
            assert recording.metadata["events_may_be_missing"] is True
            assert "doses" in recording.warnings[-1]
        assert "Events are missing" in read_named(tmp_path / name)[0].problem


def test_a_probe_has_no_site_once_a_move_may_be_missing(tmp_path):
    path = Path(shutil.copy(VERSION_1, tmp_path))
    with h5py.File(path, "r+") as file:
        events = file["events"][()]
        events["data"][0] = b'{"kind": "probe", "probe": "probe", "site": "x"}'
        events["data"][-1] = b""
        file["events"][:] = events
    with open_recording(path) as recording:
        assert (len(recording.events), len(recording.probes), recording.sites) == (3, 1, [])


def test_events_are_saved_where_no_sample_is_left(cli, tmp_path, out):
    path = tmp_path / "short.h5"
    path.write_bytes(cut(VERSION_1.read_bytes(), 4700))
    assert cli("recover", path, "--out", out).code == 0
    assert cli("info", out, "--json").json["events"][0]["text"] == "5 µg given"
    assert cli("analyse", "pressure", out).code == 2


def test_a_file_that_was_packed_anew_in_chunks_is_read_and_checked(path):
    with h5py.File(path, "r+") as file:
        old = file["devices/a"].pop("counts")
        new = file.create_dataset("devices/a/counts", data=old[()], compression="gzip")
        new.attrs.update(old.attrs)
        new[1, 2500] += 1
    assert [(found.channel, found.start_s) for found in verify(path)] == [("a1", 2)]


def test_a_salvage_says_that_the_edits_stay_behind(path, out):
    with open_recording(path) as recording:
        EditFile(recording).add(Rejection(1.0, 2.0))
    assert "run.h5.edits.json" in recover(path, out).warnings[-1]


@pytest.mark.parametrize("own", [{"index": 0.4}, "myocardial"])
def test_a_programs_own_key_named_salvage_is_no_mark_of_damage(cli, tmp_path, out, own):
    path, channels = tmp_path / "own.h5", (Signal(np.ones(50), 10, name="x"),)
    export_recording(Recording(channels, metadata={"salvage": own}), path)
    with open_recording(path) as recording:
        assert (recording.metadata["salvage"], recording.warnings) == (own, [])
    assert "SALVAGED" not in cli("info", path).out
    assert recover(path, out).damage == ()


def test_recover_refuses_what_would_cost_a_file(cli, path, out):
    before = path.read_bytes()
    out.write_bytes(b"another file")
    (link := path.with_name("link.h5")).hardlink_to(path)
    for words, message in [
        ([], "--out"),
        (["--force"], "--out"),
        (["--out", link, "--force"], "being read"),
        (["--out", out], "already exists"),
        (["--out", out.with_suffix(".csv")], "convert"),
    ]:
        outcome = cli("recover", path, *words)
        assert (outcome.code, message in outcome.err) == (2, True)
    assert (path.read_bytes(), out.read_bytes()) == (before, b"another file")


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.h5", b"", "nothing is left"),
        ("a.h5", bytes(9000), "nothing is left"),
        ("a.csv", b"1,2", "not a hemobench recording"),
    ],
    ids=["empty", "zeros", "table"],
)
def test_a_file_with_nothing_to_save_gets_a_plain_error(cli, out, name, data, message):
    out.with_name(name).write_bytes(data)
    outcome = cli("recover", out.with_name(name), "--out", out)
    assert (outcome.code, message in outcome.err, out.exists()) == (2, True, False)
