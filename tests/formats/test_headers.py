"""What other systems write above, beside and between their samples."""

import json
from datetime import datetime

import edfio
import nptdms
import numpy as np
import pytest

from hemobench.acquisition.formats.export import export_recording
from hemobench.core.errors import InputError
from support.files import (
    BARD_HEADER,
    DSI_HEADER,
    PHYSIOZOO_HEADER,
    acqknowledge_text,
    csv_text,
    labchart_block,
    listed,
    load,
    load_text,
    notes,
    pressure,
    spans,
    stamps_s,
)

A, B = pressure(60), pressure(60) - 50
TIMES_S = np.arange(60) / 100
HEADED = {
    "DSI": (csv_text(DSI_HEADER, TIMES_S, A, B), "7.Pressure|mmHg|7.Activity|Counts/min"),
    "PhysioZoo": (
        PHYSIOZOO_HEADER + csv_text("", A, B).replace(",", " "),
        "lead II|mV|V, 1|uV",
    ),
    "PhysioZoo with times": (
        csv_text(
            PHYSIOZOO_HEADER.replace("s:\n", "s:\n- type: time\n  name: x\n  unit: millisecond\n"),
            np.arange(60) * 10,
            A,
            B,
        ),
        "lead II|mV|V, 1|uV",
    ),
    "DSI below a separator line": (
        csv_text(f"sep=,\n{DSI_HEADER}", TIMES_S, A, B),
        "7.Pressure|mmHg|7.Activity|Counts/min",
    ),
    "Bard": (csv_text(BARD_HEADER, A, B), "I|counts|CS 1-2|counts"),
    "OpenBCI": (
        csv_text(
            "%OpenBCI Raw EXG Data\n%Sample Rate = 100 Hz\n"
            "Sample Index, EXG Channel 0, Accel Channel 0, Timestamp, Timestamp (Formatted)",
            range(60),
            A,
            B,
            1.7e9 + stamps_s(60, 100),
            [f"2023-11-14 22:13:{20 + time_s:06.3f}" for time_s in stamps_s(60, 100)],
        ),
        "EXG Channel 0|uV|Accel Channel 0|G",
    ),
}


@pytest.mark.parametrize("line_end", ["\n", "\r\n", ",,\r\n"])
@pytest.mark.parametrize("system", HEADED)
def test_columns_that_a_header_names(tmp_path, system, line_end):
    text, expected = HEADED[system]
    if system == "PhysioZoo":
        line_end = line_end.strip(",")
    recording = load_text(tmp_path, text.replace("\n", line_end))
    assert "|".join(f"{c.name}|{c.unit}" for c in recording.channels) == expected
    assert [c.rate_hz for c in recording.channels] == [100, 100]
    np.testing.assert_array_equal([c.samples for c in recording.channels], [A, B])
    assert not recording.warnings or system == "OpenBCI"


def test_dsi_gives_the_start_and_the_unit_of_its_times(tmp_path):
    recording = load_text(tmp_path, csv_text(DSI_HEADER, 20 + np.arange(60) * 10, A, B))
    assert recording.channels[0].rate_hz == 0.1
    assert recording.started_at == datetime(2020, 1, 2, 10, 0, 20)


def test_a_header_that_names_too_few_columns_is_refused(tmp_path):
    with pytest.raises(InputError, match="names 2 columns, but its rows have 3"):
        load_text(tmp_path, csv_text(BARD_HEADER, A, B, A))


def test_physiozoo_intervals_are_not_samples(tmp_path):
    header = "---\nFs: 500\nChannels:\n- type: interval\n  name: RR\n  unit: millisecond\n---"
    with pytest.raises(InputError, match="--intervals 'RR'"):
        load_text(tmp_path, csv_text(header, A))
    channel = load_text(tmp_path, csv_text(header, A), intervals="RR").channels[0]
    np.testing.assert_allclose(channel.samples, A / 1000)


@pytest.mark.parametrize(
    "text",
    [
        csv_text(BARD_HEADER, A, B),
        acqknowledge_text(np.c_[A, B].tolist()),
        acqknowledge_text(np.c_[A, B].tolist(), time=False),
    ],
    ids=["Bard", "AcqKnowledge", "AcqKnowledge without times"],
)
def test_fewer_rows_than_the_header_counts(tmp_path, text):
    assert not load_text(tmp_path, text).warnings
    (warning,) = load_text(tmp_path, "".join(text.splitlines(keepends=True)[:-1])).warnings
    assert "cut short: it holds 0.59 s of the 0.6 s" in warning


@pytest.mark.parametrize("has_times", [True, False])
@pytest.mark.parametrize("lower", [0, 9, 70])
def test_a_labchart_export_beside_the_first_is_left_out(tmp_path, lower, has_times):
    left = labchart_block(["ABP"], np.c_[TIMES_S, A][:, 1 - has_times :].tolist()).splitlines()
    right = [""] * lower + labchart_block(["LVP"], np.c_[TIMES_S, B].tolist()).splitlines()
    left += [""] * lower
    rows = [a + "\t" * (4 - a.count("\t")) + b for a, b in zip(left, right, strict=True)]
    recording = load_text(tmp_path, "\n".join([*rows, ""]))
    assert (listed(recording), notes(recording)) == ([("ABP", "mmHg", 100, 60)], [])
    assert ["another export" in warning for warning in recording.warnings] == [True]


def test_numbers_far_down_beside_a_table_are_no_events(tmp_path):
    rows = [f"{k / 100},{k % 7}" + f",,{k}" * (k > 2500) for k in range(2600)]
    recording = load_text(tmp_path, "\n".join(["t,abp", *rows, ""]))
    assert not recording.events
    assert recording.warnings == ["Left out the numbers to the right of the table, from line 2503."]


def test_stages_that_start_with_a_number(tmp_path):
    text = csv_text("t,abp,stage", TIMES_S, A, ["1 ug/kg"] * 30 + ["3 ug/kg"] * 30)
    assert notes(load_text(tmp_path, text)) == [(0, "1 ug/kg"), (0.3, "3 ug/kg")]


def test_a_labchart_channel_that_was_filled_out_gets_its_own_rate(tmp_path):
    held, stimulus = np.repeat(A, 4), np.arange(240) // 20 % 2
    slipped = np.where(np.arange(240) == 201, 0, held)
    rows = np.c_[np.arange(240) / 100, held, stimulus, slipped].tolist()
    flat = [[time_s, 90, 0, 0] for time_s in TIMES_S]
    text = labchart_block("abc", rows[1:]) + labchart_block("abc", flat, day=45_001)
    recording = load_text(tmp_path, text)
    assert [(c.name, c.rate_hz) for c in recording.channels] == [("a", 25), ("b", 100), ("c", 100)]
    np.testing.assert_array_equal(recording.channels[0].samples, [*A[1:], *[90] * 15])
    assert recording.channels[0].start_s == pytest.approx(0.03)
    assert "'a' is stepped" in recording.warnings[0]


def edf_with(path, second_record):
    """Three records, of which the second has these annotations."""
    filler = edfio.EdfAnnotation(1, None, "x" * 80)
    content = edfio.Edf([edfio.EdfSignal(A, 20, label="a")], annotations=[filler]).to_bytes()
    old = b"+1\x14\x14\0+1\x14" + b"x" * 80 + b"\x14"
    path.write_bytes(content.replace(old, second_record.ljust(len(old), b"\0")))
    return path


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("+1||+1.14|on|", [(1.14, "on")]),
        ("+1||+1.14|on|+1.5~2|off|", [(1.14, "on"), (1.5, "off")]),
        ("+1||+1.140000|on|A|+1.500000|off|", [(1.14, "on"), (1.14, "A"), (1.5, "off")]),
        ("+1||/+1|+1.140000|/+1|on|/+1.5|off|", [(1.14, "on"), (1.5, "off")]),
        ("+1||/+1.2|+5|mmHg|/+1.5|-0.5|", [(1.2, "+5"), (1.2, "mmHg"), (1.5, "-0.5")]),
    ],
)
def test_edf_annotations_that_run_on_keep_their_times(tmp_path, record, expected):
    record = record.encode().translate(bytes.maketrans(b"|~/", b"\x14\x15\0"))
    assert notes(load(edf_with(tmp_path / "a.edf", record))) == expected


def test_one_unreadable_limit_costs_only_that_edf_channels_scale(tmp_path):
    signals = [
        edfio.EdfSignal(A, 20, label=label, physical_dimension="mV", physical_range=(low, 200))
        for label, low in (("a", 0), ("b", -1234567))
    ]
    content = edfio.Edf(signals).to_bytes()
    (tmp_path / "a.edf").write_bytes(content.replace(b"-1234567", b"-1.2345e"))
    recording = load(tmp_path / "a.edf")
    assert [channel.unit for channel in recording.channels] == ["mV", "counts"]
    assert "'b' stays in counts" in recording.warnings[0]


def segments(path, *changes):
    """A channel of 1 s at 60 Hz, and a further segment for each set of changed properties."""
    first = {"wf_increment": 1 / 60, "unit_string": "V"} | at(0) | scale(1)
    with nptdms.TdmsWriter(path) as writer:
        for properties in (first, *changes):
            writer.write_segment([nptdms.ChannelObject("g", "a", A, properties)])
    return load(path)


def at(start_s):
    start = np.datetime64("2024-03-01T10:00:00") + np.timedelta64(round(start_s * 1000), "ms")
    return {"wf_start_time": start}


def scale(slope):
    return {
        "NI_Number_Of_Scales": 1,
        "NI_Scale[0]_Scale_Type": "Linear",
        "NI_Scale[0]_Linear_Slope": float(slope),
        "NI_Scale[0]_Linear_Y_Intercept": 0.0,
    }


@pytest.mark.parametrize(
    ("changes", "gaps", "warning"),
    [
        ([{}, at(0)], [], ""),
        ([at(1), at(2)], [], ""),
        ([at(1.012), at(1.998)], [], "uneven"),
        ([{}, at(60)], [(2, 60)], ""),
        ([{"wf_start_offset": 0.0}, {"wf_start_offset": 5.0}], [(2, 5)], ""),
        ([{}, at(-30)], [(2, 3)], "how long the pause"),
    ],
)
def test_tdms_segments_start_when_they_say(tmp_path, changes, gaps, warning):
    recording = segments(tmp_path / "a.tdms", *changes)
    assert (listed(recording), spans(recording)) == ([("a", "V", 60, 180)], gaps)
    assert recording.started_at.isoformat() == "2024-03-01T10:00:00+00:00"
    assert [warning in text for text in recording.warnings] == [True] * bool(warning)


def test_tdms_segments_keep_their_rate_unit_and_scale(tmp_path):
    changes = (scale(2), {"unit_string": "mmHg"}, {"wf_increment": 0.01} | at(10))
    recording = segments(tmp_path / "a.tdms", *changes)
    expected = [("a", "V", 60, 120), ("a (2)", "mmHg", 60, 60), ("a (3)", "mmHg", 100, 60)]
    assert (listed(recording), spans(recording)) == (expected, [(3, 10)])
    assert [channel.start_s for channel in recording.channels] == pytest.approx([0, 2, 10])
    assert "moves the numbers" in recording.warnings[0]
    np.testing.assert_array_equal(recording.channels[0].samples, [*A, *2 * A])
    export_recording(recording, tmp_path / "a.h5")
    with load(tmp_path / "a.h5") as stored:
        assert (listed(stored), spans(stored)) == (expected, [(3, 10)])


def test_info_shortens_a_long_list_of_events_but_not_in_json(cli, tmp_path):
    marks = [f"beat {k // 10}." for k in range(1000)]
    path = tmp_path / "a.csv"
    path.write_text(csv_text("t,abp,mark", np.arange(1000) / 100, pressure(1000), marks), "utf-8")
    table = cli("info", path).out
    assert [f"beat {k}." in table for k in (0, 50, 99)] == [True, False, True]
    assert "25 of 100 events" in table
    assert len(json.loads(cli("info", path, "--json").out)["events"]) == 100
