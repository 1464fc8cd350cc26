"""WinDaq, Spike2, Axon and LabChart's own files, and WFDB's headers and annotations."""

import struct
from collections import Counter
from datetime import datetime

import numpy as np
import pytest
import wfdb
from neo.rawio import AxonRawIO, Spike2RawIO

from hemobench import Event, Recording, Signal, export_recording
from hemobench.analysis.stages import is_note
from hemobench.batch.files import find_recordings
from hemobench.core.errors import InputError
from support.expected import assert_as_expected, assert_matches, reference_case
from support.files import listed, load, notes, spans
from support.foreign import COUNTS, axon, matlab, spike2, windaq

COMMENT = 8 - 2**31


@pytest.fixture
def opened(tmp_path):
    def open_content(name, content):
        (tmp_path / name).write_bytes(content)
        return load(tmp_path / name)

    return open_content


@pytest.mark.parametrize(
    "name",
    [
        *(f"faults/wfdb-odd-record-line{case}" for case in ("", "-c", "-d")),
        *(
            f"formats_wanted/{name}"
            for name in ("A00001.hea", "axon.abf", "labchart.adicht", "windaq.WDQ")
        ),
    ],
)
def test_a_real_file_matches_what_is_expected(data, name):
    if name.endswith(".adicht"):
        pytest.importorskip("adichtion")
    assert_as_expected(data, name)


def test_real_spike2_channels_and_markers(data):
    path, facts, _ = reference_case(data, "formats_wanted/spike2.smr")
    # The file gives this unit. The reference reader does not know it, and dropped it.
    facts["channels"][4]["unit"] = "bpm"
    assert_matches(recording := load(path), facts)
    events = recording.events
    assert Counter(e.data["channel"] for e in events) == {
        "Magnet": 10,
        "Hreflex": 20,
        "Keyboard": 5,
    }
    assert notes(load(data / "formats_wanted/windaq.WDQ"))[0] == (198 / 9.375, "begin test")


def test_windaq_drops_the_marker_bits_unless_it_is_hires(opened):
    plain, hires = opened("a.WDQ", windaq()), opened("a.WDH", windaq(flags=2))
    assert listed(plain) == [("ABP", "mmHg", 100, 600), ("ECG", "mV", 100, 600)]
    assert plain.channels[0].samples == pytest.approx(COUNTS // 4 * 0.01 + 100)
    assert hires.channels[1].samples == pytest.approx(COUNTS / 4 * -0.01 - 100)
    assert (plain.events, plain.gaps, plain.warnings) == ((), (), [])


@pytest.mark.parametrize(("flags", "words"), [(0, 1), (2, 2)])
def test_windaq_pauses_where_a_stamp_says_so(opened, flags, words):
    markers = (0, 5, 100 * words, 6, 300 * words, 28, -400 * words, COMMENT)
    recording = opened("a.wdq", windaq(markers, flags=flags))
    assert spans(recording) == [(3, 23)]
    assert notes(recording) == [(1, "Marker"), (24, "dose")]
    assert recording.started_at.timestamp() == 1_700_000_005


def test_windaq_that_was_never_closed_or_has_several_rates(opened):
    content = windaq()
    recording = opened("a.wdq", content[:8] + bytes(10) + content[18 : 1156 + 2400])
    assert len(recording.channels[0]) == 600
    assert "did not close" in recording.warnings[0]
    with pytest.raises(InputError, match="several rates"):
        opened("a.wdq", windaq(flags=1 << 14, divisor=4))


@pytest.mark.parametrize("version", [3, 6, 9])
def test_spike2_channels_pause_on_their_own(opened, version):
    recording = opened("a.smr", spike2(version))
    assert listed(recording) == [("ABP", "mmHg", 100, 600), ("Temp", "C", 1, 8)]
    assert recording.channels[0].samples == pytest.approx(COUNTS * 0.01 + 100, abs=1e-4)
    assert (spans(recording), recording.gaps[0].channels) == ([(3, 5)], ("ABP",))
    assert notes(recording) == [(0.1, "Stim"), (0.2, "Stim"), (4, "dose")]


def test_real_samples_are_those_that_neo_reads(data):
    smr, abf = data / "formats_wanted/spike2.smr", data / "formats_wanted/axon.abf"
    for path, reader in [(smr, Spike2RawIO(smr, try_signal_grouping=False)), (abf, AxonRawIO(abf))]:
        reader.parse_header()
        counts = reader.get_analogsignal_chunk(0, 0, 5000, 30_000, 0)
        values = reader.rescale_signal_raw_to_float(counts, "float64", 0)[:, 0]
        np.testing.assert_allclose(load(path).channels[0].read(5000, 30_000), values, rtol=1e-6)


def test_spike2_blocks_in_a_ring_are_refused(opened):
    content = bytearray(spike2())
    struct.pack_into("<i", content, 1536 + 4, 1536)
    with pytest.raises(InputError, match="damaged"):
        opened("a.smr", content)


@pytest.mark.parametrize("unit_us", [100.0, 0.0])
def test_axon_sweeps_and_tags_keep_their_times(opened, unit_us):
    recording = opened("a.abf", axon((1, 11), unit_us=unit_us))
    assert listed(recording) == [("ABP", "mmHg", 100, 600), ("LVP", "mm Hg", 100, 600)]
    assert recording.channels[1].samples == pytest.approx(COUNTS / 100)
    assert (spans(recording), notes(recording)) == ([(3, 10)], [(0.5, "dose")])
    assert recording.started_at == datetime(2024, 3, 1, 0, 0, 1)


def test_axon_sweeps_without_times_are_not_joined(opened):
    recording = opened("a.abf", axon(episodes=3))
    assert len(recording.gaps) == 2
    assert "how long the pause" in recording.warnings[0]
    assert not opened("a.abf", axon()).gaps


def test_axon_header_cannot_claim_endless_entries(opened):
    header = bytearray(b"ABF2".ljust(1024, b"\0"))
    struct.pack_into("<IIq", header, 76 + 2 * 16, 1, 0, 2**40)
    with pytest.raises(InputError, match="the limit is"):
        opened("a.abf", header)


def test_labchart_blocks_comments_and_units(tmp_path):
    synth = pytest.importorskip("adichtion.synth")
    channel = synth.SynthChannel("ABP", units=("mmHg", 40.0, 5.0))
    records = [
        synth.SynthRecord(600, 1.7e9 + start_s, comments=[(100, -1, "dose")], data={0: COUNTS})
        for start_s in (0, 10)
    ]
    synth.write_synthetic(tmp_path / "a.adicht", [channel], records)
    with load(tmp_path / "a.adicht") as recording:
        assert listed(recording) == [("ABP", "mmHg", 1000, 1200)]
        expected = np.tile(COUNTS, 2) * 312.5e-6 * 40 + 5
        assert recording.channels[0].read(590, 610) == pytest.approx(expected[590:610])
        assert (spans(recording), notes(recording)) == (
            [(0.6, 10)],
            [(0.1, "dose"), (10.1, "dose")],
        )


def record(folder, line="rec 1 100 600"):
    (folder / "rec.dat").write_bytes(COUNTS.tobytes())
    (folder / "rec.hea").write_text(f"# first\n{line}\nrec.dat 16 100/mV\n", encoding="utf-8-sig")
    return folder / "rec.hea"


@pytest.mark.parametrize(
    ("line", "started_at"),
    [
        ("rec 1 100", None),
        ("my.rec\t1\t1e2/1000(0) 600.0 noon", None),
        ("rec 1 100 0 0:0:0 0/0/0", None),
        ("rec 1 100.0 600 4:05:06.5 03/02/2019", datetime(2019, 2, 3, 4, 5, 6, 500_000)),
        ("rec 1 100 600 04:05:06 2019-02-03", datetime(2019, 2, 3, 4, 5, 6)),
    ],
)
def test_wfdb_record_lines_as_programs_write_them(tmp_path, line, started_at):
    recording = load(record(tmp_path, line))
    assert (recording.channels[0].rate_hz, recording.started_at) == (100, started_at)
    assert recording.channels[0].read(7, 600) == pytest.approx(COUNTS[7:] / 100)


@pytest.mark.parametrize("line", ["rec 1 100,5 600", "rec 1 0 600", "rec one", "rec 1 100Hz"])
def test_wfdb_rate_is_never_guessed(tmp_path, line):
    with pytest.raises(InputError, match="first line"):
        load(record(tmp_path, line))


def test_wfdb_annotations_are_events(tmp_path):
    header, folder = record(tmp_path), str(tmp_path)
    texts = ["", "(VT", ""]
    wfdb.wrann("rec", "atr", np.array([10, 20, 5000]), [*"N+V"], aux_note=texts, write_dir=folder)
    wfdb.wrann("rec", "own", np.array([500]), ["t"], fs=1000, write_dir=folder)
    recording = load(header)
    assert notes(recording) == [(0.1, "N"), (0.2, "(VT"), (50, "V")]
    assert [is_note(event) for event in recording.events] == [False, True, False]
    assert notes(load(tmp_path / "rec.own")) == [(0.5, "t")]
    (tmp_path / "rec.own").unlink()
    assert find_recordings([tmp_path], (), (), warnings := []) == [header]
    assert not warnings
    (tmp_path / "rec.atr").write_bytes((tmp_path / "rec.atr").read_bytes()[:-4])
    recording = load(header)
    assert not recording.events
    assert "rec.atr: It is cut short" in recording.warnings[0]


@pytest.mark.parametrize("name", ["mitdb/207.atr", "ludb/1.ii", "physiozoo/Dog_01.qrs"])
def test_real_annotations_are_those_that_wfdb_reads(data, name):
    path = data / "ecg" / name
    theirs, ours = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:]), load(path).events
    assert [event.time_s for event in ours] == pytest.approx(theirs.sample / theirs.fs)
    assert [event.data["symbol"] for event in ours] == theirs.symbol


def test_a_days_annotations_do_not_make_an_exported_header_unreadable(tmp_path):
    events = tuple(Event(k / 100, "N") for k in range(100_000))
    losses = export_recording(Recording((Signal(COUNTS, 100),), events), tmp_path / "a.hea")
    assert "100000 events" in " ".join(losses)
    assert len(load(tmp_path / "a.hea").channels[0]) == 600


def test_a_matlab_file_is_not_taken_for_the_record_beside_it(opened, tmp_path):
    record(tmp_path)
    assert opened("rec.mat", matlab({"abp": COUNTS, "fs": 7})).channels[0].rate_hz == 7
