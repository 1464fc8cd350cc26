"""Each format's harder cases, in files that are written here by its usual library or by hand."""

import json
from datetime import datetime

import edfio
import numpy as np
import pytest
import scipy.io
import soundfile
import wfdb

from hemobench.core.errors import InputError
from support.files import (
    LVM_START,
    acqknowledge_text,
    labchart_block,
    labchart_matrices,
    listed,
    load,
    load_text,
    lvm_segment,
    notes,
    opensignals_text,
    spans,
    write_tdms,
)

RAMP = np.arange(100)
TEN_SECONDS_ON = 45000.5 + 10 / 86400


def rows(*columns, time=True):
    return [[k / 100] * time + [column[k] for column in columns] for k in range(len(columns[0]))]


@pytest.mark.parametrize("time", [True, False])
def test_labchart_blocks_comments_and_a_channel_added_later(tmp_path, time):
    first, second = rows(RAMP * 3, time=time), rows(RAMP * 3, -RAMP, time=time)
    second[25].append("#* dose = 5 #2 flush ")
    text = labchart_block(["ABP"], first)
    text += labchart_block(["ABP", "ECG"], second, day=TEN_SECONDS_ON)
    recording = load_text(tmp_path, text, "export.txt")
    assert listed(recording) == [("ABP", "mmHg", 100, 200), ("ECG", "V", 100, 100)]
    assert recording.channel("ECG").start_s == pytest.approx(10)
    np.testing.assert_array_equal(recording.channel("ABP").samples, np.tile(RAMP * 3, 2))
    assert spans(recording) == [(1, 10)]
    assert notes(recording) == [(10.25, "dose = 5"), (10.25, "flush")]
    assert recording.started_at == datetime(2023, 3, 15, 12)
    assert not recording.warnings


@pytest.mark.parametrize("off", [[], ["NaN"], ["*"], [""]])
def test_labchart_lists_a_channel_that_is_off_in_a_block(tmp_path, off):
    text = labchart_block(["ABP", "ECG"], [row + off for row in rows(RAMP * 3)])
    text += labchart_block(["ABP", "ECG"], rows(RAMP * 3, -RAMP), day=TEN_SECONDS_ON)
    recording = load_text(tmp_path, text, "export.txt")
    assert listed(recording) == [("ABP", "mmHg", 100, 200), ("ECG", "V", 100, 100)]
    np.testing.assert_array_equal(recording.channel("ABP").samples, np.tile(RAMP * 3, 2))


def test_labchart_with_decimal_commas_and_an_interval_in_ms(tmp_path):
    text = labchart_block(["ABP"], rows(RAMP / 8), interval="10 ms").replace(".", ",")
    recording = load_text(tmp_path, text, "export.txt", "utf-16")
    assert listed(recording) == [("ABP", "mmHg", 100, 100)]
    np.testing.assert_array_equal(recording.channels[0].samples, RAMP / 8)


@pytest.mark.parametrize("time", [True, False])
def test_labchart_blocks_without_dates_are_kept_apart_with_a_warning(tmp_path, time):
    block = labchart_block(["ABP"], rows(RAMP, time=time), day=None)
    recording = load_text(tmp_path, block * 2, "export.txt")
    assert len(recording.channels[0].stretches()) == 2
    assert "unknown length" in recording.gaps[0].cause
    assert "how long the pause" in recording.warnings[0]


def test_labchart_channel_that_changes_rate_is_not_resampled(tmp_path):
    text = labchart_block(["ABP"], rows(RAMP, time=False))
    text += labchart_block(["ABP"], rows(RAMP, time=False), interval="1 ms", day=TEN_SECONDS_ON)
    recording = load_text(tmp_path, text, "export.txt")
    assert listed(recording) == [("ABP", "mmHg", 100, 100), ("ABP (2)", "mmHg", 1000, 100)]


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_labchart_matlab_blocks_rates_and_comments(tmp_path, options):
    nested = {} if "format" in options else {"notes": {"rat": [1, "a"]}}
    scipy.io.savemat(tmp_path / "a.mat", nested | labchart_matrices(), **options)
    recording = load(tmp_path / "a.mat")
    assert listed(recording) == [("ABP", "mmHg", 100, 200), ("Flow", "V", 50, 50)]
    np.testing.assert_array_equal(recording.channel("Flow").samples, np.arange(200, 250))
    assert (recording.gaps[0].start_s, recording.gaps[0].end_s) == pytest.approx((1, 10), abs=1e-4)
    assert [(round(e.time_s, 3), e.text) for e in recording.events] == [(10.25, "dose")]


def test_labchart_matlab_in_16_bits(tmp_path):
    scaling = {"scaleunits": np.full((2, 2), 0.5), "scaleoffset": np.full((2, 2), 10.0)}
    counts = {"data": np.arange(250, dtype="i2")[np.newaxis]}
    scipy.io.savemat(tmp_path / "a.mat", labchart_matrices() | scaling | counts, format="4")
    assert load(tmp_path / "a.mat").channels[0].read(0, 2).tolist() == [5, 5.5]


def test_labchart_matlab_in_the_simple_form(tmp_path):
    matrices = {
        "data_block1": np.array([RAMP, -RAMP], dtype=float),
        "ticktimes_block1": RAMP / 200,
        "titles_block1": np.array(["ABP", "ECG"]),
        "units_block1": np.array(["mmHg", "V   "]),
        "comtick_block1": np.array([21.0]),
        "comtext_block1": np.array(["dose"]),
    }
    scipy.io.savemat(tmp_path / "a.mat", matrices, format="4")
    recording = load(tmp_path / "a.mat")
    assert listed(recording) == [("ABP", "mmHg", 200, 100), ("ECG", "V", 200, 100)]
    assert recording.channels[1].read(5, 7).tolist() == [-5, -6]
    assert notes(recording) == [(0.1, "dose")]


def test_lvm_segments_run_on_or_leave_gaps(tmp_path):
    def segment(x0, **options):
        return lvm_segment([[round(x0 + k / 100, 2), k, -k] for k in RAMP], x0=x0, **options)

    special = "***Start_Special***\n1\t2\t3\n***End_Special***\n"
    last = segment(0, time="12:00:10").replace("\t5\t-5\n", "\t5\t-5\tdose\\2C 5 ml\n")
    text = LVM_START + segment(0) + special + segment(1, time="12:00:01.03") + last
    recording = load_text(tmp_path, text, "a.lvm")
    assert listed(recording) == [("ABP", "mmHg", 100, 300), ("ECG", "Volts", 100, 300)]
    assert spans(recording) == [(2, 10)]
    assert notes(recording) == [(10.05, "dose, 5 ml")]


def test_lvm_channels_at_their_own_rates(tmp_path):
    segment = lvm_segment([["", k, k if k < 50 else ""] for k in RAMP], steps=(0.01, 0.02))
    recording = load_text(tmp_path, LVM_START + segment, "a.lvm")
    assert listed(recording) == [("ABP", "mmHg", 100, 100), ("ECG", "Volts", 50, 50)]


@pytest.mark.parametrize("time", [True, False])
def test_acqknowledge_text_has_its_row_of_totals_left_out(tmp_path, time):
    text = acqknowledge_text(rows(RAMP / 8, -RAMP, time=False), time=time)
    recording = load_text(tmp_path, text, "a.txt")
    assert listed(recording) == [("ABP", "mmHg", 100, 100), ("Flow", "", 100, 100)]
    np.testing.assert_array_equal(recording.channels[0].samples, RAMP / 8)
    assert not recording.warnings


def test_opensignals_with_two_devices(tmp_path):
    device = {"sampling rate": 100, "column": ["nSeq", "CH1"]}
    header = json.dumps({"b": device | {"position": 1}, "a": device | {"position": 0}})
    lines = [f"{k}\t1\t{k + 3 * (k >= 50)}\t2" for k in RAMP]
    text = "\n".join(["# OpenSignals Text File Format", f"# {header}", "# EndOfHeader", *lines, ""])
    recording = load_text(tmp_path, text, "a.txt")
    assert [(c.name, c.samples[0]) for c in recording.channels] == [("CH1", 1), ("CH1 (2)", 2)]
    assert (spans(recording), recording.gaps[0].channels) == ([(0.5, 0.53)], ("CH1 (2)",))


def test_opensignals_lost_samples_are_gaps(tmp_path):
    recording = load_text(tmp_path, opensignals_text([*range(30), *range(35, 60)]), "a.txt")
    assert spans(recording) == [(0.3, 0.35)]
    assert [channel.role for channel in recording.channels] == ["ecg", ""]
    np.testing.assert_allclose(
        recording.channels[0].times_s * 100 + 500, recording.channel(1).samples
    )


@pytest.mark.parametrize("record_s", [0.25, 2, 5])
@pytest.mark.parametrize(
    ("file", "signal"), [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)]
)
def test_edf_records_of_any_length(tmp_path, record_s, file, signal):
    rng = np.random.default_rng(0)
    signals = [signal(rng.normal(size=10 * rate), rate, label=f"at {rate}") for rate in (200, 8)]
    events = [edfio.EdfAnnotation(7.5, 1, "Dosis 5 \xb5g")]
    file(signals, data_record_duration=record_s, annotations=events).write(tmp_path / "a.rec")
    recording = load(tmp_path / "a.rec")
    assert listed(recording) == [("at 200", "", 200, 2000), ("at 8", "", 8, 80)]
    for channel, written in zip(recording.channels, signals, strict=True):
        np.testing.assert_allclose(channel.read(3, 77), written.data[3:77], atol=1e-12)
    assert notes(recording) == [(7.5, "Dosis 5 \xb5g")]


def test_edf_with_pauses_between_records(tmp_path):
    signal = edfio.EdfSignal(np.arange(40.0), 10)
    content = edfio.Edf([signal], annotations=[]).to_bytes().replace(b"EDF+C", b"EDF+D")
    content = content.replace(b"+3\x14\x14", b"+8\x14\x14").replace(b"+2\x14\x14", b"+7\x14\x14")
    (tmp_path / "a.edf").write_bytes(content)
    recording = load(tmp_path / "a.edf")
    assert spans(recording) == [(2, 7)]
    np.testing.assert_allclose(recording.channels[0].between(7, 7.2).samples, [20, 21], atol=1e-3)


def test_tdms_groups_that_follow_each_other_are_blocks(tmp_path):
    def run(name, start):
        stamp = np.datetime64(f"2024-03-01T10:00:{start}")
        return name, "ABP", RAMP * 1.0, {"wf_increment": 0.01, "wf_start_time": stamp}

    recording = load(write_tdms(tmp_path / "a.tdms", run("later", 30), run("earlier", 20)))
    assert listed(recording) == [("ABP", "", 100, 200)]
    assert spans(recording) == [(1, 10)]


def test_tdms_without_waveform_timing(tmp_path):
    signal = ("g", "ABP", RAMP * 1.0)
    timed = write_tdms(tmp_path / "a.tdms", ("g", "Time (ms)", RAMP * 4.0), signal)
    assert listed(load(timed)) == [("ABP", "", 250, 100)]
    with pytest.raises(InputError, match="--rate-hz"):
        load(write_tdms(tmp_path / "b.tdms", signal))
    assert listed(load(tmp_path / "b.tdms", rate_hz=50)) == [("ABP", "", 50, 100)]


def test_flac_seeks(tmp_path):
    counts = np.random.default_rng(0).integers(-3000, 3000, (100_000, 2), dtype="i2")
    soundfile.write(tmp_path / "a.flac", counts, 8000)
    channel = load(tmp_path / "a.flac").channel(2)
    np.testing.assert_array_equal(channel.read(70_001, 70_100) * 2**15, counts[70_001:70_100, 1])


@pytest.mark.parametrize(
    ("header", "dtype"), [("100 100\na.dat 8", "i1"), ("100\na.dat 16", "<i2")]
)
def test_wfdb_in_which_the_library_cannot_seek(tmp_path, header, dtype):
    (tmp_path / "a.hea").write_text(f"a 1 {header} 1/\xb5V 8 0 0 0 0 x\n", encoding="utf-8")
    RAMP.astype(dtype).tofile(tmp_path / "a.dat")
    channel = load(tmp_path / "a").channels[0]
    expected = wfdb.rdrecord(tmp_path / "a").p_signal[:, 0]
    np.testing.assert_array_equal(channel.read(50, 60), expected[50:60])
    assert channel.unit == "\xb5V"


def test_wfdb_null_segment_is_a_gap(tmp_path):
    (tmp_path / "a.hea").write_text("a/3 1 100 250\nb 100\n~ 50\nb 100\n", encoding="ascii")
    (tmp_path / "b.hea").write_text(
        "b 1 100 100\nb.dat 16 2/mmHg 16 0 0 0 0 ABP\n", encoding="ascii"
    )
    RAMP.astype("<i2").tofile(tmp_path / "b.dat")
    recording = load(tmp_path / "a.hea")
    assert (listed(recording), spans(recording)) == ([("ABP", "mmHg", 100, 200)], [(1, 1.5)])
    assert recording.channels[0].read(99, 102).tolist() == [49.5, 0, 0.5]
