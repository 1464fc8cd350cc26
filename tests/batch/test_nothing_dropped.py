"""No file and no channel is left out, or counted twice, in silence."""

import json
import shutil
from pathlib import Path

import pytest

from hemobench import Analysis, InputError, Recording, Signal, export_recording, run_batch
from support import heart
from support.study import read_table, write_ecg

BOTH = ("--pressure", "pap", "--pressure=abp", "--species", "human")


def test_every_file_that_is_passed_over_is_named(batch, study):
    strays = ["rat4.wav.bak", "notes.docx", "gone.wav.edits.json", "photo.png", ".s5.wav"]
    for name in strays:
        (study / name).write_bytes(b"x")
    write_ecg(study / ".old" / "s6.wav")
    (study / "s1.wav.edits.json").write_text(
        '{"format": "hemobench-edits", "format_version": 1, "duration_s": 1}', encoding="utf-8"
    )
    said = batch().err
    assert [name for name in (*strays, ".old") if f"study/{name}" not in said] == []
    assert "s1.wav" not in "".join(line for line in said.splitlines() if "Passed over" in line)
    assert "study/s2.wav" in batch("--match", "s1*", "--force").err


def test_copies_are_noticed_whatever_their_format(cli, study):
    assert run_batch(study, "ecg", serial=True).warnings == ()
    shutil.copy(study / "s1.wav", study / "t1.wav")
    assert cli("convert", study / "s2.wav", study / "t2.hea").code == 0
    found = run_batch(study, "ecg", serial=True)
    first, second = sorted(found.warnings)
    assert first.startswith("study/t1.wav: It is a copy of study/s1.wav")
    assert second.startswith("study/t2.hea: Its beats fall at the same times as those of study/s2")
    assert ["counts twice" in row["warnings"] for row in found.rows] == [False] * 3 + [True] * 2


@pytest.fixture
def two(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mmhg = heart.pressure("human", 250, beats=10).samples
    signals = (Signal(x, 250, name=n, unit="mmHg") for n, x in [("abp", mmhg), ("pap", mmhg / 4)])
    export_recording(Recording(tuple(signals)), "two.h5")
    return "two.h5"


def test_analyse_measures_each_channel(cli, two):
    alone = [
        cli("analyse", "pressure", two, "--pressure", name, "--species", "human", "--json").json
        for name in ("pap", "abp")
    ]
    printed = cli("analyse", "pressure", two, *BOTH, "--pressure", "pap", "--json").out
    assert [json.loads(line) for line in printed.splitlines()] == alone


def test_batch_measures_each_channel(cli, two):
    flags = ["--out", "t.csv", "--csv", "b.csv", "--serial", "--plot", "p.png"]
    flags += ["--wide", "w.csv"]
    outcome = cli("batch", "pressure", two, *BOTH, *flags, "--result=mean_mmhg", "--against=file")
    pap, abp = read_table(Path("t.csv"))
    assert (pap["channel"], abp["channel"]) == ("pap", "abp")
    assert float(abp["mean_mmhg"]) == pytest.approx(4 * float(pap["mean_mmhg"]), rel=0.01)
    assert {row["channel"] for row in read_table(Path("b.csv"))} == {"pap", "abp"}
    (wide,) = read_table(Path("w.csv"))
    assert float(wide["pressure.pap.mean_mmhg"]) == pytest.approx(float(pap["mean_mmhg"]))
    assert "mixes channels" in outcome.err
    assert "counts twice" not in outcome.err
    assert "channel" not in run_batch(two, Analysis("pressure", pressure="1"), serial=True).columns
    with pytest.raises(InputError, match="another channel"):
        run_batch(two, "pressure", Analysis("pressure", pressure="pap"), serial=True)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("analyse flow", "--pressure is given as 'pap' and as 'abp'"),
        ("batch pressure,flow --out t.csv", "one value for 'flow'"),
        ("report --out r.html", "--pressure is given as"),
        ("analyse pressure --ecg 1 --ecg 2", "--ecg is given as"),
        ("analyse pressure --pressure-unit kPa --pressure-unit mmHg", "--pressure-unit is given"),
        ("analyse pressure --csv b.csv", "one channel at a time"),
    ],
)
def test_what_cannot_take_two_channels_says_so(cli, two, words, said):
    outcome = cli(*words.split(), two, *BOTH)
    assert said in " ".join(outcome.err.split())


def test_a_later_flag_still_overrides_one_that_takes_a_single_channel(cli, two):
    flags = "--ecg", "no such lead", "--ecg", "abp"
    outcome = cli("analyse", "pressure", two, "--pressure", "abp", *flags, "--json")
    assert outcome.json["parameters"]["ecg"] == "abp"
    assert "Only 'abp' is used" in outcome.err
