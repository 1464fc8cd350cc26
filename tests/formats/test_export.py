"""Exports, read back by each format's usual library."""

import csv
from datetime import datetime

import edfio
import numpy as np
import pytest
import soundfile
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from hemobench.acquisition.formats.export import export_recording, grid
from hemobench.batch.files import belonging_to
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Gap, LazySamples, Signal
from hemobench.core.timebase import Timebase
from support.files import listed, load, notes, pressure, spans, table_text

NOISE = np.random.default_rng(0).normal(size=3000)
SUFFIXES = ["edf", "bdf", "hea", "wav", "csv"]


def read_back(path):
    """Each channel's rate and values, without our own readers."""
    if path.suffix in (".edf", ".bdf"):
        file = edfio.read_bdf(path) if path.suffix == ".bdf" else edfio.read_edf(path, False)
        return [(signal.sampling_frequency, signal.data) for signal in file.signals]
    if path.suffix == ".hea":
        channels = []
        for header in [path, *sorted(path.parent.glob(f"{path.stem}_*Hz.hea"))]:
            record = wfdb.rdrecord(header.with_suffix(""))
            digital = wfdb.rdrecord(header.with_suffix(""), physical=False)
            assert [c % 2**16 for c in record.checksum] == digital.calc_checksum()
            channels += [(record.fs, column) for column in record.p_signal.T]
        return channels
    if path.suffix == ".wav":
        frames, rate_hz = soundfile.read(path, always_2d=True)
        return [(rate_hz, column) for column in frames.T]
    table = np.genfromtxt(path, delimiter=",", skip_header=1, encoding="utf-8", ndmin=2)
    return [(1 / (table[1, 0] - table[0, 0]), column) for column in table.T[1:]]


def bench():
    counts = np.round(NOISE * 3000)
    return Recording(
        (
            Signal(counts / 200, 300, name="ECG", unit="mV"),
            Signal(pressure(750), 75, name="ABP", unit="mmHg"),
        ),
        (Event(2.5, "=dose, 5 \xb5g"),),
        started_at=datetime(2024, 3, 1, 10, 0, 0, 250_000),
    )


def interrupted():
    gaps = (Gap(1.0, 3.0, "cable pulled"),)
    timebase = Timebase.from_runs(100, [(0, 100), (3, 200)])
    return Recording(
        (Signal(pressure(), 100, name="ABP", timebase=timebase, gaps=gaps),), gaps=gaps
    )


@pytest.mark.parametrize("suffix", ["edf", "bdf", "hea", "csv", "tsv", "h5"])
def test_rates_names_values_and_events_survive(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(grid, "_SAMPLES_AT_ONCE", 1000)
    path, source = tmp_path / f"out.{suffix}", bench()
    warnings = export_recording(source, path)
    assert [w for w in warnings if "time columns" not in w and "out_75Hz.hea" not in w] == []
    with load(path) as copy:
        assert (listed(copy), notes(copy)) == (listed(source), notes(source))
        assert copy.started_at == (None if suffix.endswith("sv") else source.started_at)
        for read, written in zip(copy.channels, source.channels, strict=True):
            np.testing.assert_allclose(read.samples, written.samples, atol=1e-9)
    if suffix in ("edf", "bdf", "hea"):
        for (rate_hz, values), written in zip(read_back(path), source.channels, strict=True):
            assert rate_hz == pytest.approx(written.rate_hz)
            np.testing.assert_allclose(values, written.samples, atol=1e-9)


def test_edf_events_and_start_as_edfio_reads_them(tmp_path):
    export_recording(bench(), tmp_path / "out.edf")
    file = edfio.read_edf(tmp_path / "out.edf", False)
    assert file.annotations == (edfio.EdfAnnotation(2.5, None, "=dose, 5 \xb5g"),)
    assert (file.startdatetime, file.is_continuous) == (bench().started_at, True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("export")


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=15)
@given(
    scale=st.sampled_from([0, 1e-9, 3e-4, 1, 77.7, 1e9]),
    offset=st.sampled_from([0, -0.3, 1e4]),
    is_stepped=st.booleans(),
    count=st.integers(2, 400),
    rate_hz=st.sampled_from([100, 360, 1000, 44100]),
)
def test_nothing_is_clipped_or_coarsened_unreported(
    folder, suffix, scale, offset, is_stepped, count, rate_hz
):
    values = (np.round(NOISE[:count] * 50) if is_stepped else NOISE[:count]) * scale + offset
    path = folder / f"out.{suffix}"
    warnings = export_recording(Recording((Signal(values, rate_hz, name="x"),)), path, force=True)
    ((read_hz, read),) = read_back(path)
    error = np.abs(read[:count] - values).max()
    reported = [float(w.split("up to ")[1].split(",")[0]) for w in warnings if "rounded" in w]
    unreported = np.ptp(values) / 2**16 + 1e-11 * np.abs(values).max()
    assert error <= (1.06 * reported[0] if reported else 0) + unreported
    assert read_hz == pytest.approx(rate_hz, rel=1e-4)
    assert len(load(path).channels[0]) == count


def test_edf_says_when_an_outlier_costs_the_rest_its_detail(tmp_path):
    values = np.append(NOISE[:999], 1e6)
    (warning,) = export_recording(Recording((Signal(values, 100, name="x"),)), tmp_path / "a.edf")
    assert "'x' was rounded by up to" in warning
    assert read_back(tmp_path / "a.edf")[0][1][-1] == pytest.approx(1e6)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_gap_keeps_its_place_and_is_reported(tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    assert any("gap" in warning.lower() for warning in export_recording(interrupted(), path))
    with load(path) as copy:
        channel = copy.channels[0]
        known = ~np.isnan(channel.samples)
        np.testing.assert_allclose(channel.times_s[known], interrupted().channels[0].times_s)
        np.testing.assert_allclose(channel.samples[known], pressure(), atol=1e-4)
    if suffix == "edf":
        marked = edfio.EdfAnnotation(1, 2, "BAD gap: cable pulled")
        assert edfio.read_edf(path, False).annotations == (marked,)
    elif suffix == "csv":
        assert spans(copy) == [(1, 3)]
    elif suffix != "bdf":
        assert np.isnan(read_back(path)[0][1][100:300]).all()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_drifting_clock_is_kept_or_reported(tmp_path, suffix):
    timebase = Timebase(100, np.array([0.0, 2999]), np.array([0, 29.99 + 0.004]))
    channel = Signal(pressure(3000), 100, name="ABP", timebase=timebase)
    warnings = export_recording(Recording((channel,)), path := tmp_path / f"out.{suffix}")
    if suffix == "csv":
        np.testing.assert_allclose(load(path).channels[0].times_s, channel.times_s, atol=1e-6)
    else:
        assert any("drift" in warning and "up to 4 ms" in warning for warning in warnings)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_samples_of_one_scan_stay_in_one_frame(tmp_path, suffix):
    scans = np.arange(300.0)
    channels = tuple(Signal(scans, 100, name=f"c{k}", start_s=0.003 * k) for k in range(4))
    path = tmp_path / f"out.{suffix}"
    warnings = export_recording(Recording(channels), path, start_s=0.995, end_s=1.995)
    assert [values.round(6).tolist() for _, values in read_back(path)] == [
        list(range(100, 200))
    ] * 4
    assert any("up to 9 ms" in warning for warning in warnings)


@pytest.mark.parametrize("suffix", ["edf", "hea"])
def test_rates_that_are_not_whole(tmp_path, suffix):
    rates_hz = [1e6 / 39, 1e6 / 39 / 4]
    channels = tuple(Signal(NOISE, rate, name=f"{rate:.0f}") for rate in rates_hz)
    export_recording(Recording(channels), tmp_path / f"out.{suffix}")
    assert [rate for rate, _ in read_back(tmp_path / f"out.{suffix}")] == pytest.approx(rates_hz)


def test_wfdb_gives_each_of_three_clocks_its_rate_by_default(cli, tmp_path):
    source, out = tmp_path / "dog.h5", tmp_path / "dog.hea"
    cli("record", "sim-dog-split", "--duration", 2, "--speed", "max", "--out", source)
    assert "'ecg'" in " ".join(cli("convert", source, out, "--json").json["warnings"])
    records = [wfdb.rdrecord(header.with_suffix("")) for header in tmp_path.glob("*.hea")]
    rates_hz = {name: record.fs for record in records for name in record.sig_name}
    assert len({record.base_datetime for record in records}) == 1
    assert all("simulated" in " ".join(record.comments).lower() for record in records)
    with load(source) as original, load(out) as copy:
        assert rates_hz == pytest.approx({c.name: c.rate_hz for c in original.channels})
        assert {c.name: c.rate_hz for c in copy.channels} == rates_hz


def test_wfdb_rates_that_differ_only_by_a_fraction_get_their_own_records(tmp_path):
    rates_hz = [500, 100.2, 100.3]
    channels = tuple(Signal(NOISE, rate, name=f"{rate}") for rate in rates_hz)
    export_recording(Recording(channels), tmp_path / "out.hea")
    assert sorted(rate for rate, _ in read_back(tmp_path / "out.hea")) == sorted(rates_hz)


def test_wfdb_writes_nothing_if_a_further_records_name_is_taken(tmp_path):
    (tmp_path / "out_75Hz.dat").write_bytes(b"old")
    with pytest.raises(InputError, match=r"out_75Hz\.dat already exists"):
        export_recording(bench(), tmp_path / "out.hea")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_wfdb_never_writes_a_further_record_over_its_source(tmp_path):
    export_recording(bench(), tmp_path / "out_75Hz.hea")
    with load(tmp_path / "out_75Hz.hea") as source, pytest.raises(InputError, match="being read"):
        export_recording(source, tmp_path / "out.hea", force=True)


def test_wfdb_records_are_one_recording_to_a_batch_and_a_lost_one_is_reported(tmp_path):
    export_recording(bench(), tmp_path / "out.hea")
    assert tmp_path / "out_75Hz.dat" in belonging_to(tmp_path / "out.hea")
    (tmp_path / "out_75Hz.hea").unlink()
    with load(tmp_path / "out.hea") as copy:
        assert [channel.name for channel in copy.channels] == ["ECG"]
        assert "out_75Hz.hea" in copy.warnings[0]


def test_16_bit_sound_stays_16_bit_and_keeps_its_names(tmp_path):
    values = np.array([-1, -3 / 2**15, 0, 1 / 2**15, 1 - 1 / 2**15])
    channel = Signal(values, 8000, name="I", unit="V")
    assert export_recording(Recording((channel,)), tmp_path / "a.wav") == []
    assert soundfile.info(tmp_path / "a.wav").subtype == "PCM_16"
    with load(tmp_path / "a.wav") as copy:
        assert listed(copy) == [("I", "V", 8000, 5)]
        np.testing.assert_array_equal(copy.channels[0].samples, values)


def test_wav_refuses_mixed_rates(tmp_path):
    with pytest.raises(InputError, match="--channels"):
        export_recording(bench(), tmp_path / "a.wav")


def test_typed_text_stays_text_in_a_table(tmp_path):
    texts = ["=1+1", "+5 ml", "@x", '-a;=b,"c"\nd']
    source = Recording(
        (Signal([-1.5, 2, 3, 4], 100, name="=cmd()"),),
        tuple(Event(k / 100, text) for k, text in enumerate(texts)),
    )
    export_recording(source, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        heading, *rows = csv.reader(file)
    assert (heading[1], rows[0][1]) == ("'=cmd()", "-1.5")
    assert [row[2] for row in rows] == ["'" + text.replace("\n", " ") for text in texts]
    copy = load(tmp_path / "a.csv")
    assert (copy.channels[0].name, copy.events[1].text) == ("=cmd()", "+5 ml")


@pytest.mark.parametrize("suffix", ["edf", "hea", "wav"])
def test_a_long_channel_is_never_read_whole(tmp_path, suffix):
    sizes = []

    def read(first, stop):
        sizes.append(stop - first)
        return np.zeros(stop - first)

    channel = Signal(LazySamples(2_500_000, read), 10_000, name="x")
    export_recording(Recording((channel,)), tmp_path / f"a.{suffix}")
    assert max(sizes) <= 2**20


def test_a_failed_export_leaves_the_old_file(tmp_path):
    def read(first, stop):
        raise InputError("The source is damaged.")

    (tmp_path / "a.csv").write_bytes(b"old")
    with pytest.raises(InputError, match="damaged"):
        export_recording(
            Recording((Signal(LazySamples(9, read), 1),)), tmp_path / "a.csv", force=True
        )
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.fixture
def table(tmp_path):
    (tmp_path / "in.csv").write_text(table_text(), encoding="utf-8")
    return tmp_path / "in.csv"


def test_convert_takes_channels_and_a_span(cli, table):
    out = table.with_name("out.hea")
    report = cli(
        "convert", table, out, "--channels", "2,ABP", "--start", 1, "--end", 2, "--json"
    ).json
    assert any("Time 0 in the new file is 1 s" in warning for warning in report["warnings"])
    assert listed(load(out)) == [("ecg", "uV", 100, 100), ("abp", "mmHg", 100, 100)]
    np.testing.assert_allclose(read_back(out)[1][1], pressure()[100:200])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["in.csv", "--force"], "is the file being read"),
        (["taken.hea"], "taken.dat already exists"),
        (["out.xlsx"], "chooses its format"),
        (["my rat.hea"], "does not allow the name"),
        (["out.edf", "--channels", "apb"], "Did you mean 'abp'"),
        (["out.edf", "--start", 99], "past the end"),
        (["out.edf", "--time-unit", "weeks"], "--time-unit cannot be"),
    ],
)
def test_convert_refuses_without_touching_anything(cli, table, arguments, message):
    table.with_name("taken.dat").write_bytes(b"old")
    before = {path: path.read_bytes() for path in table.parent.iterdir()}
    outcome = cli("convert", table, table.with_name(arguments[0]), *arguments[1:])
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err
    assert {path: path.read_bytes() for path in table.parent.iterdir()} == before
