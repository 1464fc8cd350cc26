"""Plain MATLAB files: what is a channel, what times it, and what is asked for."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.sparse

from hemobench.core.errors import InputError
from support.expected import assert_as_expected
from support.files import listed, load, pressure, spans
from support.foreign import matlab, matlab_73

ABP, ECG, TIMES_S = pressure(), np.cos(np.arange(300) / 5), np.arange(300) / 100
BOTH = np.column_stack([ABP, ECG])


def with_cells(value):
    if isinstance(value, dict):
        return {name: with_cells(inner) for name, inner in value.items()}
    if isinstance(value, tuple):
        cells = np.empty(len(value), object)
        for k, inner in enumerate(value):
            cells[k] = inner
        return cells
    return value


SAVERS = {
    "v6": lambda variables: matlab(with_cells(variables)),
    "v7": lambda variables: matlab(with_cells(variables), do_compression=True, oned_as="column"),
    "v7.3": lambda variables: matlab_73(variables, compression="gzip"),
}


@pytest.fixture(params=SAVERS)
def opened(request, tmp_path):
    recordings = []

    def save_and_open(variables, **hints):
        path = tmp_path / f"{len(recordings)}.mat"
        path.write_bytes(SAVERS[request.param](variables))
        recordings.append(load(path, **hints))
        return recordings[-1]

    yield save_and_open
    for recording in recordings:
        recording.close()


@pytest.mark.parametrize(
    "name",
    [
        *(f"faults/plain-matlab-not-read{case}" for case in ("", "-c", "-d")),
        *(f"formats_wanted/{n}.mat" for n in ("acq_tools", "fieldtrip_v73", "mouse_ecg", "struct")),
    ],
)
def test_a_real_file_matches_what_is_expected(data, name):
    assert_as_expected(data, name)


# The variables, and the name and unit of the first channel, which is ABP at 100 Hz.
LAYOUTS = {
    "vectors": ({"abp": ABP, "ecg": ECG, "Fs": 100}, "abp", ""),
    "unit in name": ({"abp_mmHg": ABP, "ecg": ECG, "time_ms": TIMES_S * 1000}, "abp_mmHg", "mmHg"),
    "ms by the rate": ({"abp": ABP, "ecg": ECG, "t": TIMES_S * 1000, "fs": 100}, "abp", ""),
    "serial days": ({"abp": ABP, "ecg": ECG, "t": 739_000 + TIMES_S / 86_400}, "abp", ""),
    "step": ({"abp": ABP, "ecg": ECG, "dt": 0.01, "rate": 360, "isi": 5}, "abp", ""),
    "kilohertz": ({"abp": ABP, "ecg": ECG, "fs_kHz": 0.1}, "abp", ""),
    "columns": ({"x": BOTH, "srate": 100}, "x_1", ""),
    "rows": ({"x": BOTH.T, "fs": 100, "labels": ("P (kPa)", "E")}, "P", "kPa"),
    "time first": ({"x": np.column_stack([TIMES_S, BOTH])}, "x_2", ""),
    "structure": (
        {"rat": {"abp": ABP, "ecg": ECG, "unit": "?", "fs": 100}, "fs": 1},
        "rat.abp",
        "",
    ),
    "one each": (
        {
            "Ch1": {"values": ABP, "title": "ABP", "units": "mmHg", "interval": 0.01},
            "Ch2": {"values": ECG, "title": "ECG", "units": "mV", "interval": 0.01},
        },
        "ABP",
        "mmHg",
    ),
    "AcqKnowledge": (
        {
            "data": BOTH,
            "labels": ("ABP", "ECG"),
            "units": ("mmHg", "mV"),
            "isi": 10,
            "isi_units": "ms",
            "start_sample": 0,
        },
        "ABP",
        "mmHg",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_usual_layouts_need_no_flag(opened, layout):
    variables, name, unit = LAYOUTS[layout]
    recording = opened(variables)
    assert listed(recording)[0] == (name, unit, 100, 300)
    np.testing.assert_array_equal(np.transpose([c.samples for c in recording.channels]), BOTH)
    np.testing.assert_array_equal(recording.channels[1].read(7, 9), ECG[7:9])


@pytest.mark.parametrize(
    "texts",
    [{"labels": ("time_ms", "P", "E")}, {"labels": ("Time", "P", "E"), "units": ("ms", "Pa", "V")}],
)
@pytest.mark.parametrize("hints", [{}, {"time_column": "1"}])
def test_a_column_of_times_takes_its_unit_from_the_labels_or_the_units(opened, texts, hints):
    recording = opened({"data": np.column_stack([TIMES_S * 1000, BOTH]), **texts}, **hints)
    assert [(c.name, c.rate_hz) for c in recording.channels] == [("P", 100), ("E", 100)]


def test_padded_labels_complex_numbers_and_arrays_of_structures(tmp_path):
    rats = np.array([(ABP,), (ECG,)], dtype=[("abp", object)])
    for variables, names in [
        ({"data": BOTH, "labels": np.array(["ABP  ", "ECG µ"])}, ["ABP", "ECG µ"]),
        ({"iq": ABP + 1j * ECG}, ["iq.real", "iq.imag"]),
        ({"rat": rats}, ["rat(1).abp", "rat(2).abp"]),
    ]:
        (tmp_path / "a.mat").write_bytes(matlab(variables | {"fs": 100}))
        recording = load(tmp_path / "a.mat")
        assert [channel.name for channel in recording.channels] == names
        np.testing.assert_array_equal(recording.channels[1].samples, ECG)


def test_each_signal_keeps_its_own_rate_or_times(opened):
    for own in ({"fs": 100, "fs_slow": 25}, {"t_abp": TIMES_S, "slowTime": TIMES_S[::4]}):
        for hints in ({}, {"variable": "abp,slow"}):
            recording = opened({"abp": ABP, "slow": ABP[::4]} | own, **hints)
            assert listed(recording) == [("abp", "", 100, 300), ("slow", "", 25, 75)]


def test_a_jump_in_the_times_is_a_gap_and_a_temperature_is_no_time(opened):
    assert opened({"temps": ECG, "fs": 1}).channels[0].name == "temps"
    variables = {"T": 37 + np.sqrt(TIMES_S), "t": 5 + TIMES_S + 2 * (TIMES_S >= 1)}
    recording = opened(variables)
    assert (listed(recording), spans(recording)) == ([("T", "", 100, 300)], [(1, 3)])


QUESTIONS = [
    ({"abp": ABP}, "--rate-hz", {"rate_hz": 100}),
    ({"abp": ABP, "fs": 100, "SampleRate": 50}, "Hz by 'fs'.*--rate-hz", {"rate_hz": 100}),
    ({"abp": ABP, "t": TIMES_S * 1000}, "--time-unit", {"time_unit": "ms"}),
    ({"abp": ABP, "x": TIMES_S}, "--time-column", {"time_column": "x"}),
    ({"abp": ABP, "t1": TIMES_S, "t2": TIMES_S * 2}, "t1 or t2", {"time_column": "t1"}),
    ({"abp": ABP, "b": ECG[:150], "fs": 100}, "abp .*, b .*--variable", {"variable": "ABP"}),
    ({"d": {"trial": (BOTH, -BOTH), "fsample": 100}}, "trials", {"variable": "d.trial{1}"}),
]


@pytest.mark.parametrize(("variables", "message", "answer"), QUESTIONS)
def test_what_is_left_open_is_asked_for(opened, variables, message, answer):
    with pytest.raises(InputError, match=message):
        opened(variables)
    channel = opened(variables, **answer).channels[0]
    assert (channel.rate_hz, channel.samples.tolist()) == (100, ABP.tolist())


@pytest.mark.parametrize("name", ["RR", "rat.rr"])
def test_a_vector_of_intervals(opened, name):
    rat = {"rr": np.array([812, 790, 805.5]), "sbp": np.array([120, 118, 121.0])}
    recording = opened({"ecg": ECG, "rat": rat}, intervals=name)
    assert recording.channel(name).samples == pytest.approx([0.812, 0.79, 0.8055])
    assert len(recording.channels) == 2
    with pytest.raises(InputError, match="one vector's name"):
        opened({"ecg": ECG, "rat": rat}, intervals=1)


def test_level_4_has_complex_and_sparse_arrays_too(tmp_path):
    variables = {"iq": ABP + 1j * ECG, "s": scipy.sparse.eye(300).tocsc(), "fs": 100.0}
    (tmp_path / "a.mat").write_bytes(matlab(variables, format="4"))
    recording = load(tmp_path / "a.mat")
    np.testing.assert_array_equal(np.transpose([c.samples for c in recording.channels]), BOTH)


def test_a_vector_of_times_shows_which_way_a_matrix_of_sweeps_lies(opened):
    recording = opened({"sweeps": np.tile(ABP[:30], (40, 1)), "t": TIMES_S[:30], "fs": 100})
    assert len(recording.channels) == 40
    np.testing.assert_array_equal(recording.channels[-1].samples, ABP[:30])


def test_a_wrong_choice_lists_the_right_ones(opened):
    variables = {"abp": ABP, "b": ECG[:150], "fs": 100}
    with pytest.raises(InputError, match="Did you mean 'abp'"):
        opened(variables, variable="apb")
    with pytest.raises(InputError, match="differ in length"):
        opened(variables, variable="abp,b")


def test_doubts_are_told(opened):
    for variables, warning in [
        ({"abp": ABP, "peaks": np.arange(5), "fs": 100}, "peaks"),
        ({"abp": ABP, "t": TIMES_S, "fs": 120}, "states 120 Hz"),
        ({"abp": ABP.astype("i2"), "gain": 0.1, "unit": "mmHg", "fs": 100}, "holds counts"),
        ({"abp": ABP, "cube": np.ones((3, 3, 3)), "fs": 100}, "three or more"),
    ]:
        assert warning in " ".join(opened(variables).warnings)
    shorter = opened({"abp": ABP, "b": ECG[:150], "fs": 100}, variable="b")
    assert "that of 'abp' alone" in shorter.warnings[0]


def test_what_cannot_be_read_is_named(tmp_path):
    for content, message in [
        (matlab({"s": scipy.sparse.eye(9).tocsc()}), "'s' is a sparse matrix"),
        (b"# Created by Octave\n1 2 3\n", "-v7"),
    ]:
        (tmp_path / "a.mat").write_bytes(content)
        with pytest.raises(InputError, match=message):
            load(tmp_path / "a.mat")


def test_level_5_is_not_followed_past_its_limits(tmp_path):
    nested = ABP
    for _ in range(40):
        nested = {"a": nested}
    packed = zlib.compress(struct.pack("<2I", 14, 2**31) + bytes(10_000))
    bomb = matlab({})[:128] + struct.pack("<2I", 15, len(packed)) + packed
    for content, message in [(matlab(nested), "nesting"), (bomb, "when unpacked")]:
        (tmp_path / "a.mat").write_bytes(content)
        with pytest.raises(InputError, match=message):
            load(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.create_dataset("x", (1, 2**40), "f8", chunks=(1, 9)), "when unpacked"),
        (lambda f: f.create_dataset("x", (1, 900), "f8", chunks=(1, 9)), "never written"),
        (lambda f: f.create_group("x").__setitem__("x", f["x"]), "nesting"),
        (lambda f: f.__setitem__("x", h5py.ExternalLink("b.mat", "abp")), "another file"),
        (lambda f: f.create_dataset("x", (1, 9), "u1", external="b.mat"), "another file"),
    ],
)
def test_version_73_is_not_followed_past_its_limits(tmp_path, change, message):
    (tmp_path / "b.mat").write_bytes(matlab_73({"abp": ABP}))
    (tmp_path / "a.mat").write_bytes(matlab_73({"fs": 100}))
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        change(file)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.mat")


@pytest.mark.parametrize(
    "timing",
    [
        {"fs": 0.1, "fs_units": "kHz"},
        {"dt": 10, "dt_unit": "ms"},
        {"time": TIMES_S / 60, "time_units": "min"},
    ],
)
def test_a_unit_beside_the_rate_or_the_times_counts(opened, timing):
    assert listed(opened({"abp": ABP} | timing)) == [("abp", "", pytest.approx(100), 300)]


@pytest.mark.parametrize(
    "signals",
    [
        {"abp": ABP, "T": 37 + TIMES_S / 10},
        {"abp": ABP, "ejection_time": 0.2 + TIMES_S / 100},
        {"data": np.column_stack([37 + TIMES_S / 10, ABP])},
    ],
)
def test_a_ramp_that_does_not_fit_the_stated_rate_is_a_signal(opened, signals):
    assert [channel.rate_hz for channel in opened(signals | {"fs": 100}).channels] == [100, 100]


def test_spike2s_export_keeps_each_channels_start(opened):
    variables = {
        name: {"title": name, "interval": 0.01, "start": start_s, "values": ABP}
        for name, start_s in (("a", 1.0), ("b", 3.0))
    }
    assert [channel.start_s for channel in opened(variables).channels] == [0, 2]
