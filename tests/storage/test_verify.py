import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hemobench.acquisition.storage import read_recording, verify
from hemobench.core.errors import InputError
from support.recordings import record_counting, remove_spares


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("sealed") / "run.h5"
    record_counting(path, 5.0, 1000.0, 100.0)
    return path


@pytest.fixture
def path(original, tmp_path):
    (tmp_path / "run.h5").write_bytes(original.read_bytes())
    return tmp_path / "run.h5"


def flip(path, dataset, offset):
    with h5py.File(path) as file:
        position = file[dataset].id.get_offset() + offset
    data = bytearray(path.read_bytes())
    data[position] ^= 0x10
    path.write_bytes(data)


def everything_in(path):
    with read_recording(path) as r:
        signals = [(c.name, c.unit, c.samples.tobytes(), c.times_s.tobytes()) for c in r.channels]
        return signals, r.events, r.gaps, r.subject, r.species, r.metadata, r.started_at


def test_a_whole_file_passes(cli, path):
    assert cli("verify", path, "--json").json == {"file": str(path), "intact": True, "damage": []}


def test_damage_is_named_and_the_rest_stays_readable(cli, path, original):
    flip(path, "devices/a/counts", 2 * (5000 + 2500))
    outcome = cli("verify", path)
    assert outcome.code == 1
    assert "channel a1: 2.00 to 3.00 s" in outcome.out
    with read_recording(path) as damaged, read_recording(original) as whole:
        expected = whole.channel("a1").samples
        expected[2000:3000] = np.nan
        assert np.array_equal(damaged.channel("a0").samples, whole.channel("a0").samples)
        assert not damaged.warnings
        assert np.array_equal(damaged.channel("a1").samples, expected, equal_nan=True)
        assert np.array_equal(damaged.channel("a1").read(2990, 3010), expected[2990:3010], True)
        assert "checksum" in damaged.warnings[0]


@pytest.mark.parametrize(
    "dataset",
    ["events", "subject", "metadata"]
    + [f"devices/a/{name}" for name in ("scaling", "clock", "channels", "checksums")],
)
def test_a_damaged_table_is_named_and_taken_from_the_spare_copy(path, original, dataset):
    flip(path, dataset, 1)
    (damage,) = verify(path)
    assert dataset.split("/")[-1] in damage.part
    assert everything_in(path) == everything_in(original)


@pytest.mark.parametrize("dataset", ["spare/first", "spare/last"])
def test_a_damaged_spare_copy_is_named_and_the_other_serves(path, original, dataset):
    flip(path, dataset, 40 if "first" in dataset else 4096 + 40)
    assert [damage.part for damage in verify(path)] == ["a spare copy of the description"]
    flip(path, "devices/a/scaling", 26)
    assert everything_in(path) == everything_in(original)


def test_without_spares_a_damaged_scaling_drops_its_device_and_keeps_the_other(path):
    remove_spares(path)
    flip(path, "devices/a/scaling", 26)
    assert "a0, a1, a2" in verify(path)[-1].part
    with read_recording(path) as recording:
        assert [channel.name for channel in recording.channels] == ["b0", "b1", "b2"]
        assert "left out" in recording.warnings[-1]


def test_without_spares_damaged_events_cost_no_samples(path):
    remove_spares(path)
    flip(path, "events", 3)
    assert [damage.part for damage in verify(path)] == ["the events"]
    with read_recording(path) as recording:
        assert (len(recording.channels), recording.events) == (6, ())


@settings(max_examples=150)
@given(seed=st.integers(0, 1 << 30))
def test_any_changed_byte_is_found_or_changes_nothing(original, seed):
    rng, data = np.random.default_rng(seed), bytearray(original.read_bytes())
    data[rng.integers(len(data))] ^= int(rng.integers(1, 256))
    path = original.with_name("changed.h5")
    path.write_bytes(data)
    if not verify(path):
        assert everything_in(path) == everything_in(original)


def test_a_truncated_file_is_named_as_such(cli, path):
    path.write_bytes(path.read_bytes()[:-100])
    checked, opened = cli("verify", path), cli("info", path)
    assert (checked.code, "truncated" in checked.out) == (1, True)
    assert (opened.code, "truncated" in opened.err) == (0, True)


def test_a_newer_version_gets_a_plain_refusal(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    for action in (read_recording, verify):
        with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
            action(path)


def test_another_programs_hdf5_is_not_mistaken_for_ours(cli, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = [1, 2]
    outcome = cli("info", tmp_path / "other.h5")
    assert (outcome.code, "not a hemobench recording" in outcome.err) == (2, True)
