"""The table holds what `analyse` gives, for the right files and stages."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hemobench.acquisition.storage import write_recording
from hemobench.analysis import ecg
from hemobench.analysis.catalogue import kinds
from hemobench.analysis.result import flatten
from hemobench.batch import Analysis, run_batch
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Signal
from support import heart
from support.loops import loops, occlusion
from support.recordings import record_counting
from support.stand_ins import MAKERS
from support.study import read_table, write_ecg

SOUND = ["--iq", "1,2", "--carrier-hz", "2e6", "--angle-deg", "45"]
FLAGS = {
    "baroreflex": ["--pressure", "4", "--ecg", "3", "--delay-beats", "0"],
    "breathing": ["--channel", "4"],
    "cerebral": [*SOUND, "--pressure", "4", "--trace", "mean"],
    "doppler": [*SOUND, "--denoise", "soft", "--end", "4"],
    "dual-beam": [
        "--beam1",
        "1,2",
        "--beam2",
        "5,6",
        "--carriers-hz",
        "5e6,4e6",
        "--theta0-deg",
        "55",
    ],
    "ecg": ["--ecg", "3", "--method", "wavelet", "--species", "child"],
    "ecg-intervals": ["--ecg", "3", "--qtc", "hodges", "--species", "human"],
    "fhr": ["--audio", "1", "--species", "human"],
    "flow": ["--flow", "4", "--flow-unit", "ml/s", "--flow-site", "aortic"],
    "fractal": [*SOUND, "--no-cycles", "--end", "0.5"],
    "hrv": ["--ecg", "3", "--keep-all"],
    "level": ["--channel", "4"],
    "mitral": [*SOUND, "--species", "dog"],
    "pulse-wave": [*SOUND, "--second-iq", "3,4", "--distance-m", "0.2", "--species", "dog"],
    "pap": [*SOUND, "--ecg", "3", "--systemic", "120/80"],
    "placental": [*SOUND, "--length-m", "0.4", "--species", "human"],
    "poles": [*SOUND, "--frame-s", "0.02"],
    "pressure": ["--pressure", "4", "--start", "0.5"],
    "time-frequency": [*SOUND, "--end", "0.2", "--method", "spectrogram", "--method", "scalogram"],
    "timing": [*SOUND, "--ecg", "3"],
    "pv-loop": ["--species", "mouse", "--parallel-volume-ml", "0.002"],
    "ventricle": ["--species", "mouse", "--edp-rule", "curvature"],
}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """A file with a channel for every kind: I, Q, ECG, pressure, and I and Q again."""
    from hemobench.acquisition.formats import open_recording
    from hemobench.cli.app import app

    folder = tmp_path_factory.mktemp("bench")
    sound = folder / "sound.wav"
    flags = [
        "simulate",
        "--site",
        "aortic",
        "--ecg",
        "--duration",
        "8",
        "--rate-hz",
        "16000",
        "--out",
    ]
    app([*flags, str(sound), "--carrier-hz", "2e6"], standalone_mode=False)
    with open_recording(sound) as recording:
        i, q, lead = (channel.samples for channel in recording.channels)
    signals = [Signal(x, 16000.0, name=f"c{k}") for k, x in enumerate((i, q, lead))]
    bpm = ecg.analyse_ecg(signals[2], "human").summary.heart_rate_bpm
    signals.append(heart.pressure("human", 500, beats=6, bpm=bpm, variation=0).signal(name="abp"))
    signals += [Signal(x, 16000.0, name=f"d{k}") for k, x in enumerate((i, q))]
    write_recording(Recording(tuple(signals)), folder / "bench.h5")
    return folder / "bench.h5"


@pytest.mark.parametrize("kind", list(kinds()))
def test_every_kind_gives_the_numbers_of_analyse(cli, bench, tmp_path, kind):
    alone, together = [bench], [bench]
    if kind == "pap":
        aortic = ["--aortic", bench.with_name("sound.wav")]
        alone, together = ["--pulmonary", bench, *aortic], [bench, *aortic]
    if kind in ("mitral", "pulse-wave"):
        name = "mitral.wav" if kind == "mitral" else "two-sites.wav"
        alone = together = [tmp_path / name]
        MAKERS[name](*alone)
    if kind == "placental":
        # An outflow, with its filling waves, fits no model of the cord.
        alone = together = [tmp_path / "cord.wav"]
        cli("simulate", "--site", "umbilical", "--carrier-hz", "2e6", "--out", *alone)
    if kind in ("ventricle", "pv-loop"):
        alone = together = [tmp_path / "loops.h5"]
        write_recording(Recording(loops(occlusion())), *alone)
    expected = cli("analyse", kind, *alone, *FLAGS[kind], "--json").json
    out = ["--out", tmp_path / "t.csv", "--serial", "--json"]
    (row,) = cli("batch", kind, *together, *FLAGS[kind], *out).json["rows"]
    values = flatten(expected["summary"]) | flatten(expected["parameters"], "parameters.")
    values = {name: value for name, value in values.items() if not name.endswith("cpu_time_s")}
    assert {name: row.get(f"summary.{name}", row[name]) for name in values} == values
    assert row["warnings"] == (" | ".join(expected["warnings"]) or None)
    assert any(isinstance(value, float) for value in flatten(expected["summary"]).values())


def test_kinds_share_flags_unless_they_mean_different_things(cli, bench, tmp_path):
    flags = ["--ecg", "3", "--audio", "1", "--species", "child", "--ecg-method", "wavelet"]
    outcome = cli("batch", "ecg,fhr", bench, *flags, "--out", tmp_path / "t.csv", "--serial")
    assert outcome.code == 0, outcome.err
    names = ("analysis", "parameters.method", "parameters.species")
    assert [[row[name] for name in names] for row in read_table(tmp_path / "t.csv")] == [
        ["ecg", "wavelet", "child"],
        ["fhr", "periodicity", "child"],
    ]


@pytest.fixture
def staged(tmp_path):
    slow, fast = (heart.ecg("human", 500, bpm=bpm, beats=40).samples[:8000] for bpm in (60, 120))
    events = (
        Event(0.0, "", {"kind": "stage", "name": "rest"}),
        Event(16.0, "", {"kind": "stage", "name": "drug"}),
        Event(30.0, "", {"kind": "measure", "stage": "drug", "start_s": 20.0, "end_s": 30.0}),
    )
    lead = Signal(np.concatenate([slow, fast]), 500.0, name="II", unit="mV")
    subject = {"id": "007", "weight_kg": 11.3}
    write_recording(Recording((lead,), events, subject=subject), tmp_path / "staged.h5")
    return tmp_path / "staged.h5"


def test_each_stage_has_a_row_that_analyse_repeats(cli, staged):
    rows = run_batch(staged, "ecg", serial=True).rows
    names = ("subject", "subject.weight_kg", "stage", "start_s", "end_s")
    assert [[row[name] for name in names] for row in rows] == [
        ["007", 11.3, "rest", 0, 16],
        ["007", 11.3, "drug", 20, 30],
    ]
    assert [row["heart_rate_bpm"] for row in rows] == pytest.approx([60, 120], rel=0.03)
    alone = cli("analyse", "ecg", staged, "--start", 20, "--end", 30, "--json").json
    assert rows[1]["heart_rate_bpm"] == alone["summary"]["heart_rate_bpm"]


def test_a_plot_warns_of_mixed_stages_and_can_show_one(cli, staged):
    flags = ["--out", staged.with_name("t.csv"), "--serial", "--plot", staged.with_name("p.png")]
    outcome = cli("batch", "ecg", staged, *flags, "--result", "rr_s", "--against", "weight_kg")
    assert "mixes stages" in outcome.err
    figure = run_batch(staged, "ecg", serial=True).plot("rr_s", against="weight_kg", stage="Drug")
    assert list(figure.axes[0].lines[0].get_ydata()) == pytest.approx([500], rel=0.03)
    assert figure.axes[0].get_ylabel().endswith("(ms)")


def test_a_span_or_no_stages_gives_one_row(staged):
    (whole,) = run_batch(staged, "ecg", stages=False, serial=True).rows
    (part,) = run_batch(staged, Analysis("ecg", end=10), serial=True).rows
    assert [(row["stage"], row["end_s"]) for row in (whole, part)] == [(None, 32), (None, 10)]


def test_a_stage_that_fails_leaves_the_others(staged, monkeypatch):
    def faulty(signal, *arguments, real=ecg.analyse_ecg, **options):
        return real(signal, *arguments, **options) if signal.start_s else 1 / 0

    monkeypatch.setattr(ecg, "analyse_ecg", faulty)
    found = run_batch(staged, "ecg", serial=True)
    assert [(bad.span, "ZeroDivisionError" in bad.cause) for bad in found.bad] == [("rest", True)]
    assert [row["heart_rate_bpm"] is None for row in found.rows] == [True, False]


def test_beats_are_those_of_analyse(cli, batch):
    assert batch("--csv", "beats.csv").code == 0
    expected = cli("analyse", "ecg", "study/s2.wav", "--json").json["beats"]
    beats = [row for row in read_table(Path("beats.csv")) if row["file"] == "study/s2.wav"]
    assert [float(row["r_s"]) for row in beats] == [beat["r_s"] for beat in expected] != []


def test_bad_files_are_listed_and_the_rest_go_on(batch, study):
    (study / "cut.wav").write_bytes(b"RIFF")
    (study / "chart.adicht").write_bytes(bytes(range(256)))
    (study / "crash.h5.journal").write_bytes(record_counting(Path("whole.h5"), 1.0))
    outcome = batch("--json")
    assert outcome.code == 2
    assert "3 measured, 0 unchanged, 3 bad" in outcome.err
    assert "hemobench recover" in outcome.err
    assert "Export it from LabChart" in outcome.err
    assert len([json.loads(line) for line in outcome.out.splitlines()]) == 6
    rows = read_table(Path("table.csv"))
    assert [(Path(row["file"]).stem, bool(row["error"])) for row in rows] == [
        *((name, True) for name in ("chart", "crash", "cut")),
        *((name, False) for name in ("s1", "s2", "s10")),
    ]


def test_only_recordings_are_taken(cli, study):
    write_ecg(study / "deeper" / "S3.WAV")
    write_ecg(study / ".trash" / "s4.wav")
    (study / "._s1.wav").write_bytes(b"a Mac's resource fork")
    (study / "s1.wav.edits.json").write_text(
        '{"format": "hemobench-edits", "format_version": 1, "duration_s": 1}', encoding="utf-8"
    )
    for name in ("dog.html", "dog-stages.csv"):
        (study / name).write_text("a report", encoding="utf-8")
    (study / "subjects.csv").write_text("file,week\ns1,20\n", encoding="utf-8")
    assert cli("convert", study / "s1.wav", study / "part.hea").code == 0
    length = (study / "part.hea").read_text(encoding="utf-8").split()[3]
    (study / "long.hea").write_text(f"long/1 1 500 {length}\npart {length}\n", encoding="utf-8")
    assert cli("analyse", "ecg", study / "s1.wav", "--csv", study / "s1.csv").code == 0
    for name in ("first", "second"):
        out = ["--out", study / f"{name}.csv", "--csv", study / f"{name}-beats.csv", "--serial"]
        again = study / "s1.wav"
        outcome = cli("batch", "ecg", study, again, "--subjects", study / "subjects.csv", *out)
        assert outcome.code == 0, outcome.err
    names = [row["file"].removeprefix("study/") for row in read_table(study / "second.csv")]
    assert names == ["long.hea", "s1.wav", "s2.wav", "s10.wav", "deeper/S3.WAV"]
    matched = run_batch(study, "ecg", match=["s1*", "deeper/*"], serial=True).rows
    assert [Path(row["file"]).name for row in matched] == ["s1.wav", "s10.wav", "S3.WAV"]


@pytest.mark.parametrize(
    ("kind", "flags", "message"),
    [
        ("ekg", [], "Did you mean 'ecg'"),
        ("ecg", ["--species", "dgo"], "Did you mean 'dog'"),
        ("ecg", ["--match", "*.edf"], "no recording in study"),
        ("ecg", ["elsewhere"], "elsewhere does not exist"),
        ("ecg", ["--workers", "2"], "only one of"),
        ("ecg", ["--plot", "a.png"], "--result"),
        ("ecg", ["--csv", "table.csv"], "a file of their own"),
        ("ecg", ["--cache", "study"], "in use for something else"),
        ("ecg", ["--per-file", "ecg"], "--subjects"),
        ("pap", ["--systemic", "high"], "120/80"),
        ("pap", ["--pulmonary", "study/s1.wav"], "--per-file aortic"),
    ],
)
def test_a_slip_is_refused_once_and_before_the_work(batch, kind, flags, message):
    outcome = batch(*flags, kind=kind)
    assert (outcome.code, outcome.err.count("Error")) == (2, 1)
    assert message in outcome.err
    assert not Path("table.csv").exists()


def test_a_recording_is_never_overwritten(cli, study):
    (study / "ecg.csv").write_text("time,ecg\n0,1\n1,2\n", encoding="utf-8")
    outcome = cli("batch", "ecg", study, "--out", study / "ecg.csv", "--serial", "--force")
    assert "is being analysed" in outcome.err
    assert (study / "ecg.csv").read_text(encoding="utf-8").startswith("time")


def test_python_options_are_checked_as_flags_are():
    assert Analysis("ecg", ecg=1, end="2", method="energy").options == {"ecg": "1", "end": 2.0}
    with pytest.raises(InputError, match="Did you mean 'carrier_hz'"):
        Analysis("doppler", carrier=5e6)
    with pytest.raises(InputError, match="--trace cannot be 'top'"):
        Analysis("cerebral", trace="top")


def test_without_dask_the_install_command_is_given_and_serial_works(cli, batch, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = cli("batch", "ecg", "study", "--out", "table.csv")
    assert outcome.code == 2
    assert 'pip install "hemobench[batch]"' in outcome.err
    assert batch().code == 0


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from hemobench.cli.app import app\n"
        "app(['batch', '--help'], standalone_mode=False)\n"
        "sys.exit(' '.join({'scipy', 'h5py', 'matplotlib', 'dask'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
