"""Truncated, corrupt and oversized input: a plain message or true samples, and nothing else."""

import io
import struct
import tracemalloc
from contextlib import suppress
from functools import partial
from pathlib import Path

import edfio
import nptdms
import numpy as np
import pytest
import scipy.io
import soundfile
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.columns import read_columns
from hemobench.core.errors import InputError
from support.files import (
    BARD_HEADER,
    DSI_HEADER,
    LVM_START,
    PHYSIOZOO_HEADER,
    acqknowledge_text,
    csv_text,
    labchart_block,
    labchart_matrices,
    load,
    lvm_segment,
    notes,
    opensignals_text,
    pressure,
    stamps_s,
    table_text,
)
from support.foreign import COUNTS, axon, matlab, matlab_73, spike2, windaq, workbook

ROWS = [[f"{k / 100:.2f}", f"{p:.2f}", f"{p - 50:.2f}"] for k, p in enumerate(pressure(60))]
COLUMNS = list(zip(*ROWS, strict=True))


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def tdms(file):
    with nptdms.TdmsWriter(file) as writer:
        for second in (0, 10, 20):
            start = np.datetime64(f"2024-03-01T10:00:{second:02}")
            properties = {"wf_increment": 0.01, "wf_start_time": start}
            writer.write_segment([nptdms.ChannelObject("g", "a", pressure(40), properties)])


EDF = edfio.Edf(
    [edfio.EdfSignal(pressure(100), 20, label="a"), edfio.EdfSignal(pressure(25), 5, label="b")],
    annotations=[edfio.EdfAnnotation(1, None, "dose")],
).to_bytes()
CELLS = np.array(["a", 1.5], dtype=object)
OUR_PARSERS = {
    "table.csv": table_text(60).encode(),
    "european.csv": table_text(60).replace(",", ";").replace(".", ",").encode("utf-16"),
    "labchart.txt": (
        labchart_block(["a", "b"], ROWS) + labchart_block(["a", "b"], ROWS, day=45001)
    ).encode(),
    "labview.lvm": (LVM_START + lvm_segment(ROWS) + lvm_segment(ROWS, time="13:00:00")).encode(),
    "opensignals.txt": opensignals_text(range(60)).encode(),
    "acqknowledge.txt": acqknowledge_text([row[1:] for row in ROWS]).encode(),
    "dsi.txt": csv_text(DSI_HEADER, *COLUMNS).encode(),
    "physiozoo.txt": csv_text(PHYSIOZOO_HEADER, *COLUMNS[1:]).encode(),
    "bard.txt": csv_text(BARD_HEADER, *COLUMNS[1:]).encode(),
    "dated.csv": csv_text(
        "date,time,a",
        ["14/03/2024"] * 30 + ["15/03/2024"] * 30,
        [f"11:59:{k + 30} p.m." for k in range(30)] + [f"12:00:{k:02} a.m." for k in range(30)],
        COLUMNS[1],
    ).encode(),
    "continuous.edf": EDF,
    "interrupted.edf": EDF.replace(b"EDF+C", b"EDF+D"),
    "level4.mat": written(lambda file: scipy.io.savemat(file, labchart_matrices(), format="4")),
    "level5.mat": written(lambda file: scipy.io.savemat(file, labchart_matrices())),
    "packed.mat": written(lambda f: scipy.io.savemat(f, labchart_matrices(), do_compression=True)),
    "plain.mat": matlab({"rat": {"abp": pressure(60), "fs": 100, "unit": "mmHg", "x": CELLS}}),
    "windaq.wdq": windaq((0, 0, -400, 8 - 2**31)),
    "spike2.smr": spike2(),
}
LIBRARIES = {
    "axon.abf": axon((1, 11)),
    "version73.mat": matlab_73({"rat": {"abp": pressure(60), "fs": 100, "label": ("a",)}}),
    "book.xlsx": workbook({"A": [["time (s)", "a", "b"], *([*map(float, row)] for row in ROWS)]}),
    "sound.wav": written(lambda file: soundfile.write(file, pressure() / 200, 100, format="WAV")),
    "sound.flac": written(lambda file: soundfile.write(file, pressure() / 200, 100, format="FLAC")),
    "labview.tdms": written(tdms),
}
FILES = OUR_PARSERS | LIBRARIES


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


def attempt(folder, name, content, read=load):
    """None if it was refused. Our own parsers must refuse on purpose, not by tripping up."""
    (folder / name).write_bytes(content)
    try:
        return read(folder / name)
    except InputError as error:
        refusal = error
    assert name in str(refusal)
    if not isinstance(cause := refusal.__cause__, InputError | None):
        if name in OUR_PARSERS or name in ESTIMATED:
            raise cause
        assert len(str(cause)) < 10 or str(cause) not in str(refusal)
    return None


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=30)
@given(share=st.integers(0, 999))
def test_a_truncated_file_gives_only_true_samples(folder, name, share):
    is_text = name.endswith((".csv", ".txt", ".lvm"))
    whole = attempt(folder, name, FILES[name])
    truths = [(c.rate_hz, c.samples.copy(), c.times_s) for c in whole.channels]
    whole.close()
    part = attempt(folder, name, FILES[name][: len(FILES[name]) * share // 1000])
    if part is None:
        return
    for channel, (rate_hz, samples, times_s) in zip(part.channels, truths, strict=False):
        known = ~np.isnan(channel.samples)
        # It takes some rows to show how many decimals the last number should have had.
        known[-1] &= not (is_text and len(channel) % len(ROWS) in range(1, 12))
        assert channel.rate_hz == rate_hz
        np.testing.assert_array_equal(channel.samples[known], samples[: len(channel)][known])
        if not any("how long the pause" in warning for warning in part.warnings):
            np.testing.assert_allclose(channel.times_s, times_s[: len(channel)], atol=1e-6)
    part.close()
    # A Spike2 file ends in padding.
    is_whole = name.endswith(".smr") and notes(part) == notes(whole)
    assert part.warnings or is_text or name.endswith(".tdms") or is_whole


EDITS = st.lists(
    st.tuples(
        st.integers(0, 999),
        st.integers(0, 12),
        st.binary(max_size=4)
        | st.text('0123456789.,;-e"#=:\t\n ', max_size=6).map(str.encode)
        | st.sampled_from([b"\xff" * 4, b"1e308", b"nan", b"\0" * 8]),
        st.booleans(),
    ),
    min_size=1,
    max_size=4,
)


def corrupted(content, edits):
    content = bytearray(content)
    for share, length, new, keeps_size in edits:
        # Squared, so that most edits fall in the header.
        at = len(content) * share**2 // 1000**2
        content[at : at + (len(new) if keeps_size else length)] = new
    return bytes(content)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=60)
@given(edits=EDITS)
def test_a_corrupt_file_is_refused_or_read_soundly(folder, name, edits):
    if recording := attempt(folder, name, corrupted(FILES[name], edits)):
        with recording:
            assert np.isfinite([recording.duration_s, *(e.time_s for e in recording.events)]).all()
            for channel in recording.channels:
                assert (np.diff(channel.times_s) >= 0).all()


@pytest.mark.parametrize("ending", ["xls", "ods", "xlsx", "adicht", "atr", "hea"])
@settings(max_examples=25)
@given(edits=EDITS, share=st.integers(0, 3000))
def test_further_files_cut_and_corrupt(folder, further, ending, edits, share):
    if ending not in further:
        pytest.skip("It needs the extra `labchart`.")
    content = corrupted(further[ending], edits)
    content = content[: len(content) * share // 1000]
    (folder / "rec.hea").write_bytes(further["hea"])
    if recording := attempt(folder, f"rec.{ending}", content, partial(load, sheet="Dated")):
        with recording:
            assert np.isfinite([recording.duration_s, *(e.time_s for e in recording.events)]).all()


@pytest.fixture(scope="module")
def further(folder):
    with suppress(ImportError):
        from adichtion import synth

        channels, record = [synth.SynthChannel("a")], synth.SynthRecord(600, data={0: COUNTS})
        synth.write_synthetic(folder / "rec.adicht", channels, [record])
    wfdb.wrann("rec", "atr", np.arange(9) * 700, ["N"] * 9, aux_note=["a"] * 9, write_dir=folder)
    (folder / "rec.dat").write_bytes(COUNTS.tobytes())
    (folder / "rec.hea").write_bytes(b"rec 1 100 600 1:2:3 4/5/2006\nrec.dat 16 100/mV\n")
    paths = [*folder.glob("rec.*"), *(Path(__file__).parent / "workbooks").iterdir()]
    return {path.suffix[1:]: path.read_bytes() for path in paths}


# Their rate or their pauses are estimates, so a part of one may differ from the whole.
ESTIMATED = {
    "stamped.csv": csv_text(
        "Sample rate: 100 Hz\nn,timestamp,a",
        np.arange(120) % 64,
        np.round(1.7e9 + stamps_s(120, 100, pauses={70: 5}), 4),
        pressure(120),
    ),
    "blocks.csv": csv_text("", COLUMNS[0] * 2, pressure(120)),
    "serial.csv": csv_text("Date,a", 45_000.5 + np.arange(120) / 86_400, pressure(120)),
}


@pytest.mark.parametrize("name", ESTIMATED)
@settings(max_examples=40)
@given(edits=EDITS, share=st.integers(0, 1500), rate_hz=st.sampled_from([None, 100]))
def test_damaged_clocks_never_put_samples_out_of_order(folder, name, edits, share, rate_hz):
    content = corrupted(ESTIMATED[name].encode(), edits)
    content = content[: len(content) * share // 1000]
    if recording := attempt(folder, name, content, lambda path: load(path, rate_hz=rate_hz)):
        with recording:
            assert np.isfinite(recording.duration_s)
            for channel in recording.channels:
                assert (np.diff(channel.times_s) >= 0).all()


@given(edits=EDITS)
def test_corrupt_named_columns(folder, edits):
    if table := attempt(folder, "table.csv", corrupted(FILES["table.csv"], edits), read_columns):
        assert {len(column.cells) for column in table.columns} == {len(table)}


@pytest.mark.parametrize(
    "suffix",
    [
        "csv",
        "wav",
        "edf",
        "hea",
        "tdms",
        "acq",
        "mat",
        "lvm",
        "xlsx",
        "wdq",
        "smr",
        "abf",
        "adicht",
    ],
)
def test_missing_empty_and_meaningless_files(cli, tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    for content, message in [
        (None, "does not exist"),
        (b"", "is empty"),
        (np.random.default_rng(0).bytes(3000), path.name),
    ]:
        if content is not None:
            path.write_bytes(content)
        outcome = cli("convert", path, tmp_path / "out.csv")
        assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
        assert message in outcome.err
    assert list(tmp_path.iterdir()) == [path]


def test_wfdb_with_its_signal_file_cut_or_missing(tmp_path):
    header = tmp_path / "a.hea"
    header.write_text("a 1 100 9000000000000\na.dat 16 1 16 0 0 0 0 x\n", encoding="ascii")
    with pytest.raises(InputError, match=r"Cannot read .*a\.dat"):
        load(header)
    (tmp_path / "a.dat").write_bytes(np.arange(50, dtype="<i2").tobytes()[:-1])
    recording = load(header)
    assert recording.channels[0].samples.tolist() == list(range(49))
    assert "cut short" in recording.warnings[0]


MANY = limits.MAX_CHANNELS + 2
OVERSIZED = {
    "wide.csv": (b"1," * MANY + b"1\n", "channels"),
    "line.csv": (b"1" * (limits.MAX_LINE_BYTES + 1), "line longer"),
    "titles.csv": (b"title\n" * (limits.MAX_HEADER_LINES + 5) + b"1,2\n" * 9, "first 1000 lines"),
    "wide.txt": (labchart_block(["a"] * MANY, [[0, 1]]).encode(), "channels"),
    "nested.txt": (b"# OpenSignals Text File Format\n# " + b'{"a":' * 9999 + b"\n", "nesting"),
    "wide.edf": (EDF[:252] + b"9999" + EDF[256:], "channels"),
    "record.edf": (EDF.replace(b"20      5       ", b"99999999" * 2), "cut short"),
    "wide.hea": (f"wide {MANY} 100\n".encode(), "channels"),
    "long.hea": (b"#" * (limits.MAX_HEADER_BYTES + 1), "bytes of header"),
    "long.mat": (struct.pack("<5I", 0, 2**31, 2**31, 0, 5) + b"data\0", "cut short"),
    "long.tdms": (FILES["labview.tdms"][:32] + b"\xff" * 4 + FILES["labview.tdms"][36:], "damaged"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_past_a_limit_nothing_large_is_allocated(tmp_path, name):
    content, message = OVERSIZED[name]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / name)
    # Only now, when the imports are done.
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            load(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()
