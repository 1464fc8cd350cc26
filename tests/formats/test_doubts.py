"""Files that could give a wrong rate, time or set of channels without a word."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import edfio
import numpy as np
import pytest
import soundfile

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.formats.export import export_recording
from hemobench.core.edits import Rejection
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from support.files import (
    LVM_START,
    acqknowledge_text,
    labchart_block,
    listed,
    load,
    load_text,
    lvm_segment,
    opensignals_text,
    spans,
    table_text,
    write_tdms,
)

ROWS = [[k % 7, k % 5] for k in range(100)]
TIMED = [[k / 100, *row] for k, row in enumerate(ROWS)]
WITH_GAP = TIMED[:40] + TIMED[60:]


def table(heading, rows):
    return "\n".join([heading, *(",".join(map(str, row)) for row in rows), ""])


AT_100_HZ = {
    "LabChart": labchart_block(["ABP", "ECG"], TIMED),
    "LabChart without times": labchart_block(["ABP", "ECG"], ROWS),
    "LVM": LVM_START + lvm_segment(TIMED),
    "LVM without times": LVM_START + lvm_segment([["", *row] for row in ROWS]),
    "OpenSignals": opensignals_text(range(100)),
    "AcqKnowledge without times": acqknowledge_text(ROWS, time=False),
    "rate above a table": table("Sample rate: 100 Hz\nI,Q", ROWS),
}


@pytest.mark.parametrize("form", AT_100_HZ)
def test_a_rate_that_contradicts_the_file_is_used_with_a_warning(tmp_path, form):
    recording = load_text(tmp_path, AT_100_HZ[form], rate_hz=250)
    assert recording.channels[0].rate_hz == 250
    assert recording.warnings == ["The file gives 100 Hz. That was set aside for --rate-hz."]
    assert not load_text(tmp_path, AT_100_HZ[form], rate_hz=100).warnings


@pytest.mark.parametrize(
    "text",
    [labchart_block(["ABP", "ECG"], WITH_GAP), LVM_START + lvm_segment(WITH_GAP)],
    ids=["LabChart", "LVM"],
)
def test_giving_the_true_rate_closes_no_gap(tmp_path, text):
    assert spans(load_text(tmp_path, text, rate_hz=100)) == [(0.4, 0.6)]


@pytest.mark.parametrize("rate_hz", [100, 250])
def test_giving_a_rate_keeps_labchart_times_of_day(tmp_path, rate_hz):
    rows = [[43_200 + time_s, *row] for time_s, *row in TIMED]
    text = labchart_block(["ABP", "ECG"], rows, time_format="TimeOfDay")
    assert load_text(tmp_path, text, rate_hz=rate_hz).started_at == datetime(2023, 3, 15, 12)


def test_an_lvm_step_that_labview_rounded_is_reported(tmp_path):
    text = LVM_START + lvm_segment([["", *row] for row in ROWS], steps=["0.000333"] * 2)
    assert re.search(r"0\.000333.*0\.15 %.*--rate-hz", load_text(tmp_path, text).warnings[0])
    assert not load_text(tmp_path, text.replace("0.000333", "0.000125")).warnings


@pytest.mark.parametrize("heading", ["index", ""])
def test_a_jump_in_a_row_counter_is_a_gap(tmp_path, heading):
    rows = [[k, *ROWS[k]] for k in [*range(40), *range(60, 100)]]
    recording = load_text(tmp_path, table(f"{heading},I,Q", rows), rate_hz=100)
    assert (listed(recording)[0], spans(recording)) == (("I", "", 100, 80), [(0.4, 0.6)])


def test_a_row_counter_that_starts_again_is_reported(tmp_path):
    rows = [[k % 64, *row] for k, row in enumerate(ROWS)]
    recording = load_text(tmp_path, table("n,I,Q", rows), rate_hz=100)
    assert (len(recording.channels[0]), spans(recording)) == (100, [])
    assert "counter" in recording.warnings[0]


def test_an_empty_row_of_a_table_without_times_is_reported(tmp_path):
    text = table("I,Q", [*ROWS[:50], ["", ""], *ROWS[50:]])
    assert "empty rows" in load_text(tmp_path, text, rate_hz=100).warnings[0]
    assert not load_text(tmp_path, table("I,Q", ROWS).replace("\n", "\r\r\n"), rate_hz=1).warnings


def test_a_row_without_a_time_is_reported_with_a_rate_or_several_times(tmp_path):
    rows = [[time_s, i, time_s * 2, q] for time_s, i, q in TIMED]
    rows[80:] = [[*row[:2], "", ""] for row in rows[80:]]
    assert not load_text(tmp_path, table("t (s),I,t (s),Q", rows)).warnings
    rows[30][0] = ""
    expected = ["Left out 1 row without a time, from line 32."]
    assert load_text(tmp_path, table("t (s),I,t (s),Q", rows)).warnings == expected
    first_group = table("t (s),I", [row[:2] for row in rows])
    assert load_text(tmp_path, first_group, rate_hz=100).warnings == expected


@pytest.mark.parametrize("heading", ["T1 (°C)", "T2"])
def test_a_numbered_temperature_that_rises_is_not_a_time(tmp_path, heading):
    rows = [[time_s, 37 + k // 30 / 10, abp] for k, (time_s, abp, _) in enumerate(TIMED)]
    recording = load_text(tmp_path, table(f"time (s),{heading},abp", rows))
    assert [channel.name for channel in recording.channels] == [heading[:2], "abp"]


@pytest.mark.parametrize("form", ["01/03/2024 10:{:02}", "10:{:02} AM"])
def test_a_time_of_day_without_seconds_is_in_hours_and_minutes(tmp_path, form):
    recording = load_text(tmp_path, table("time,map", [[form.format(k), 90] for k in range(30)]))
    assert recording.channels[0].rate_hz == pytest.approx(1 / 60)


@pytest.mark.parametrize(("heading", "between"), [("time", " "), ("date,time", ",")])
def test_days_between_rows_are_not_dropped_without_a_word(tmp_path, heading, between):
    def warnings(*starts):
        rows = [[f"{day}{between}{at}.{k:02}", 90] for day, at in starts for k in range(100)]
        return load_text(tmp_path, table(f"{heading},map", rows)).warnings

    (warning,) = warnings(("01/03/2024", "10:00:00"), ("08/03/2024", "10:30:00"))
    assert re.search("date changes at line 102.*whole days", warning)
    assert not warnings(("01/03/2024", "23:59:59"), ("02/03/2024", "00:00:00"))


def test_a_slip_beside_the_first_clock_time_is_no_heading(tmp_path):
    rows = [[f"10:00:00.{k:02}", 80 if k else "about 80"] for k in range(60)]
    recording = load_text(tmp_path, table("time,abp (mmHg)", rows))
    assert listed(recording) == [("abp", "mmHg", 100, 60)]


def test_a_title_that_starts_like_a_sound_file(tmp_path):
    assert len(load_text(tmp_path, "FORMAT: two channels\n" + table_text()).channels) == 2


def test_sound_beyond_the_length_in_a_wav_header_is_reported(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.zeros(8000), 8000, "PCM_16")
    whole = path.read_bytes()
    path.write_bytes(whole + b"LIST" + (4000).to_bytes(4, "little") + bytes(4000))
    assert not load(path).warnings
    path.write_bytes(whole + np.arange(16_000, dtype="<i2").tobytes())
    assert "2 s more" in load(path).warnings[0]


def test_a_flac_header_that_claims_more_than_the_file_can_hold(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", np.zeros(2_000_000), 8000)
    assert len(load(path).channels[0]) == 2_000_000
    content = bytearray(path.read_bytes())
    content[22] = 0x7F
    path.write_bytes(content)
    with pytest.raises(InputError, match="more samples than"):
        open_recording(path)


def test_pauses_in_an_edf_that_calls_itself_continuous(tmp_path):
    content = edfio.Edf([edfio.EdfSignal(np.arange(30.0), 10)], annotations=[]).to_bytes()
    (tmp_path / "a.edf").write_bytes(content.replace(b"+2\x14\x14", b"+7\x14\x14"))
    assert spans(load(tmp_path / "a.edf")) == [(2, 7)]


SAMPLES = np.arange(100.0)


def test_tdms_groups_keep_the_dates_of_their_time_channels(tmp_path):
    def group(name, second):
        start = np.datetime64(f"2024-03-01T10:00:{second}", "us")
        return (name, "Time", start + np.arange(100) * 10_000), (name, name, SAMPLES)

    recording = load(write_tdms(tmp_path / "a.tdms", *group("ABP", 20), *group("ECG", 25)))
    assert [channel.start_s for channel in recording.channels] == [0, 5]
    assert recording.started_at == datetime(2024, 3, 1, 10, 0, 20, tzinfo=UTC)


def test_tdms_step_in_another_unit(tmp_path):
    def channel(name, unit):
        return "g", name, SAMPLES, {"wf_increment": 2.0, "wf_xunit_string": unit}

    recording = load(write_tdms(tmp_path / "a.tdms", channel("ABP", "ms"), channel("FFT", "Hz")))
    assert listed(recording) == [("ABP", "", 500, 100)]
    assert "FFT" in recording.warnings[0]


def test_tdms_default_step_of_one_second_gives_way(tmp_path):
    signal = ("g", "ABP", SAMPLES, {"wf_increment": 1.0})
    alone = write_tdms(tmp_path / "a.tdms", signal)
    assert [load(alone, rate_hz=r).channels[0].rate_hz for r in (None, 250)] == [1, 250]
    timed = write_tdms(tmp_path / "b.tdms", ("g", "Time (ms)", SAMPLES * 4), signal)
    assert load(timed).channels[0].rate_hz == 250
    assert "gives 250 Hz" in load(timed, rate_hz=100).warnings[0]


@pytest.mark.parametrize("suffix", ["edf", "hea", "wav", "csv"])
def test_an_export_stays_marked_as_simulated_or_says_so(tmp_path, suffix):
    real = Recording((Signal(SAMPLES / 100, 100, name="x"),))
    export_recording(real, tmp_path / f"real.{suffix}")
    assert not load(tmp_path / f"real.{suffix}").simulated
    warnings = export_recording(replace(real, simulated=True), tmp_path / f"a.{suffix}")
    assert load(tmp_path / f"a.{suffix}").simulated != any("simulated" in w for w in warnings)


@pytest.mark.parametrize("suffix", ["h5", "edf"])
def test_an_export_says_that_it_leaves_edited_beats_behind(tmp_path, suffix):
    channel = Signal(SAMPLES, 100, name="x")
    channel.edits = (Rejection(start_s=0.2, end_s=0.4),)
    (warning,) = export_recording(Recording((channel,)), tmp_path / f"a.{suffix}")
    assert "Rejected beats" in warning
