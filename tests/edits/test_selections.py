import csv
import json
import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hemobench as hb
from hemobench.acquisition import edits as edit_module
from hemobench.acquisition.selections import event_of
from hemobench.report.runs import runs_of
from hemobench.report.spans import spans_to_measure

RATE_HZ = 200


@pytest.fixture
def export(tmp_path):
    """As LabChart writes it. The mean pressure falls from 100 to 70 mmHg at a comment."""
    times_s = np.arange(30 * RATE_HZ) / RATE_HZ
    phase = times_s * 2 % 1
    pulse = phase * np.exp(-phase * 5)
    pressure = np.where(times_s < 15, 100, 70) + 400 * (pulse - pulse.mean())
    comments = {15 * RATE_HZ: "\t#* SNP 3 ug", 25 * RATE_HZ: "\t#* flush"}
    lines = ["Interval=\t0.005 s", "ChannelTitle=\tABP", "Range=\t10.000 V", "UnitName=\tmmHg"]
    lines += [f"{times_s[n]:.3f}\t{p:.2f}{comments.get(n, '')}" for n, p in enumerate(pressure)]
    path = tmp_path / "rat.txt"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def edits_of(path):
    with hb.open_recording(path, edits=False) as recording:
        return hb.EditFile(recording)


def rows_of(path, **choice):
    with hb.open_recording(path) as recording:
        spans = spans_to_measure(recording, hb.RowChoice(**choice))
        return [(span.name, span.start_s, span.end_s) for span in spans], recording.warnings


def version_of(edits):
    return json.loads(edits.path.read_bytes())["format_version"]


def test_only_a_file_with_a_selection_has_the_new_version(export):
    edits = edits_of(export)
    edits.add(hb.Note(1, "x"))
    assert version_of(edits) == 1
    edits.add(rest := hb.Selection(2, 8, "Rest"))
    assert version_of(edits) == 2
    edits.change(rest, None)
    assert version_of(edits) == 1
    assert "taken_over" not in edits.path.read_text(encoding="utf-8")
    assert edits.undo()
    assert edits.read() == (hb.Note(1, "x"), rest)


@pytest.mark.parametrize(
    ("selection", "said"),
    [
        ((5, 2, "a"), "end after"),
        ((2, 5, " "), "have a name"),
        ((40, 50, "a"), "outside the recording"),
        ((2, math.nan, "a"), "finite"),
    ],
)
def test_a_bad_selection_is_refused(export, selection, said):
    with pytest.raises(hb.InputError, match=said):
        edits_of(export).add(hb.Selection(*selection))
    assert [path.name for path in export.parent.iterdir()] == [export.name]


def test_windows_that_write_at_once_lose_nothing(export):
    def add(window, name):
        for number in range(10):
            window.add(hb.Selection(number, number + 1, name))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add, [edits_of(export) for _ in "abc"], "abc"))
    assert len(set(edits_of(export).read())) == 30


def test_a_change_to_what_another_window_changed_is_refused(export):
    first, second = edits_of(export), edits_of(export)
    first.add(rest := hb.Selection(2, 8, "Rest"))
    second.change(rest, replace(rest, name="Calm"))
    with pytest.raises(hb.InputError, match="Another window"):
        first.change(rest, None)
    assert [each.name for each in first.read()] == ["Calm"]


def test_a_lock_that_a_crash_left_is_taken_over(export, monkeypatch):
    monkeypatch.setattr(edit_module, "_LOCK_WAIT_S", 0.02)
    export.with_name(f".{export.name}.edits.json.lock").touch()
    edits_of(export).add(hb.Selection(2, 8, "Rest"))
    assert len(edits_of(export).read()) == 1


def test_a_folder_that_cannot_be_written_says_so(export, monkeypatch):
    def refuse(*arguments, **keywords):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(hb.HemobenchError, match="copy it to a folder"):
        edits_of(export).add(hb.Selection(2, 8, "Rest"))


def test_a_copy_keeps_its_selections_and_they_can_be_deleted(cli, export):
    edits_of(export).add(rest := hb.Selection(2, 8, "Rest"))
    copy = export.with_suffix(".h5")
    assert cli("convert", export, copy, "--start", 1).code == 0
    assert rows_of(copy)[0] == [("Rest", 2, 8)]
    edits_of(copy).change(rest, None)
    assert [name for name, *_ in rows_of(copy)[0]] == ["Whole recording"]


def test_rows_by_name_by_comment_and_by_interval(export):
    for selection in [(20, 28, "Rest"), (2, 8, "Rest"), (9, 12, "Dose [1]")]:
        edits_of(export).add(hb.Selection(*selection))
    each = [("Rest", 2, 8), ("Dose [1]", 9, 12), ("Rest (2)", 20, 28)]
    assert rows_of(export) == rows_of(export, row="*")
    assert rows_of(export)[0] == each
    assert not any("Edited" in warning for warning in rows_of(export)[1])
    assert rows_of(export, row="dose [*")[0] == each[1:2]
    assert rows_of(export, around=["snp", "flush"])[0] == [("SNP 3 ug", 15, 25), ("flush", 25, 30)]
    assert rows_of(export, every=15)[0] == [("0 s", 0, 15), ("15 s", 15, 30)]
    rows, warnings = rows_of(export, around="flush", window=["-2:0", "0:10", "10:20"])
    assert rows == [("flush: -2 to 0 s", 23, 25), ("flush: 0 to 10 s", 25, 30)]
    assert "is cut to 25.0 to 30.0 s" in warnings[-1]
    assert "is left out" in warnings[-2]


def test_a_selection_neither_replaces_nor_renames_a_stage(export):
    edits_of(export).add(hb.Selection(2, 8, "Drug"))
    with hb.open_recording(export) as recording:
        stage = hb.Event(5, "Drug", {"kind": "stage"})
        spans = spans_to_measure(replace(recording, events=(*recording.events, stage)))
    assert [(span.name, span.start_s) for span in spans] == [("Drug (2)", 2), ("Drug", 5)]


@pytest.mark.parametrize(
    "flags", [["--row", "*"], ["--around", "snp", "--window", "-8:-1", "--window", "1:8"]]
)
def test_the_three_commands_give_the_same_rows(cli, export, flags):
    for selection in [(2, 10, "Rest"), (17, 25, "Drug")]:
        edits_of(export).add(hb.Selection(*selection))
    flags, folder = [export, "--species", "dog", "--pressure", "ABP", *flags], export.parent
    printed = cli("analyse", "pressure", *flags, "--json").out.splitlines()
    analysed = {r["span"]["name"]: r["summary"]["mean_mmhg"] for r in map(json.loads, printed)}
    assert list(analysed.values()) == pytest.approx([100, 70], abs=1)

    stages = cli("report", *flags, "--out", folder / "a.html", "--json").json["stages"]
    assert {s["name"]: s["systemic_mean_mmhg"] for s in stages} == pytest.approx(analysed)

    assert cli("batch", "pressure", *flags, "--serial", "--out", folder / "a.csv").code == 0
    with (folder / "a.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["stage"]: float(row["mean_mmhg"]) for row in rows} == pytest.approx(analysed)


def test_a_batch_names_a_file_without_the_comment_and_measures_the_rest(cli, export):
    other = Path(shutil.copy(export, export.with_name("other.txt")))
    other.write_text(other.read_text(encoding="utf-8").replace("SNP", "ACh"), encoding="utf-8")
    out = export.with_name("a.csv")
    outcome = cli("batch", "level", export, other, "--around", "SNP", "--serial", "--out", out)
    assert outcome.code == 2
    assert "other.txt" in outcome.err
    assert "holds 'SNP'" in outcome.err
    assert "1 measured" in outcome.out


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--row Rest", "no stage or selection 'Rest'"),
        ("--around snp --window 5", "as in -10:0"),
        ("--around snp --window 50:60", "No row lies inside"),
        ("--window 0:5", "goes with --around"),
        ("--every 0", "above 0"),
        ("--every 0.001", "Give a longer time"),
        ("--every 5 --start 3", "either --start"),
    ],
)
def test_a_bad_choice_is_refused(cli, export, flags, said):
    outcome = cli("analyse", "pressure", export, *flags.split())
    assert outcome.code == 2
    assert said in " ".join(outcome.err.split())


def test_a_selection_puts_no_stage_out_of_a_study(export):
    edits_of(export).add(hb.Selection(2, 8, "Rest"))
    with hb.open_recording(export) as recording:
        staged = replace(
            recording, events=(*recording.events, hb.Event(15, "Drug", {"kind": "stage"}))
        )
        (run,) = runs_of([staged], [hb.measure_stages(staged)])
    assert [stage.name for stage in run.pooled] == ["Rest", "Drug"]


def with_events(export, *events):
    """Its samples cannot be read."""
    with hb.open_recording(export) as recording:
        return replace(recording, events=events)


def names_of(recording, **choice):
    return [span.name for span in spans_to_measure(recording, hb.RowChoice(**choice))]


def test_undo_takes_away_no_selection_of_an_earlier_sitting(export):
    earlier = edits_of(export)
    earlier.add(rest := hb.Selection(2, 8, "Rest"))
    earlier.add(slip := hb.Selection(9, 12, "Slip"))
    earlier.change(slip, None)
    earlier.add(hb.Note(1, "x"))
    later = edits_of(export)
    assert later.undo()
    assert not later.undo()
    assert later.read() == (rest,)


def test_comments_that_are_spelt_differently_give_one_row(cli, export):
    other, folder = export.with_name("other.txt"), export.parent
    text = export.read_text(encoding="utf-8").replace("SNP 3 ug", "snp  3µg")
    other.write_text(text.replace("\t100.", "\t101."), encoding="utf-8")
    flags = [export, other, "--species", "dog", "--pressure", "ABP", "--around", "SNP 3 ug"]
    assert cli("report", *flags, "--out", folder / "a.html").code == 0
    outs = ["--wide", folder / "b.csv", "--out", folder / "long.csv"]
    assert cli("batch", "pressure", *flags, "--serial", *outs).code == 0
    for name in ("a-wide.csv", "a-stages.csv", "b.csv"):
        with (folder / name).open(encoding="utf-8-sig") as file:
            first, second = (row["stage"] for row in csv.DictReader(file))
        assert first == second


def test_capitals_change_neither_the_rows_nor_their_numbers(export):
    for selection in [(2, 8, "Rest"), (9, 12, "rest"), (13, 14, "1 5 mg"), (15, 16, "15 mg")]:
        edits_of(export).add(hb.Selection(*selection))
    assert [row[0] for row in rows_of(export)[0]] == ["Rest", "rest (2)", "1 5 mg", "15 mg"]
    assert rows_of(export, row="REST")[0] == [("Rest", 2, 8)]


def test_a_text_finds_no_other_dose_and_no_other_word(export):
    texts = ["ACh 0.1 ug", "ACh 1 ug", "ACh 10 ug", "ACh 1.5 ug", "ACh 11 ug", "a change"]
    recording = with_events(export, *(hb.Event(n, text) for n, text in enumerate(texts)))
    assert names_of(recording, around="ach") == texts[:-1]
    assert names_of(recording, around="ach 1") == names_of(recording, around="1ug") == ["ACh 1 ug"]


def test_a_row_at_a_bolus_has_the_same_name_at_any_weight(export):
    def bolus(time_s, dose):
        data = {"kind": "bolus", "drug": "SNP", "dose_unit": "ug/kg", "ordered_dose": 3}
        return hb.Event(time_s, f"Bolus of SNP by pump: 0.0{time_s} ml", data | {"dose": dose})

    recording = with_events(export, bolus(1, 2.998), bolus(5, 1.2))
    assert names_of(recording, around="bolus") == ["SNP 3 ug/kg", "SNP 1.2 ug/kg"]
    assert names_of(recording, around="snp 3") == ["SNP 3 ug/kg"]


def test_only_the_row_that_was_cut_says_so(cli, export):
    flags, out = ["level", export, "--every", 20], export.with_name("a.csv")
    printed = cli("analyse", *flags, "--json").out.splitlines()
    assert ["is cut" in line for line in printed] == [False, True]
    assert cli("batch", *flags, "--serial", "--out", out).code == 0
    rows = out.read_text(encoding="utf-8-sig").splitlines()[1:]
    assert ["is cut" in row for row in rows] == [False, True]


def test_no_beats_count_twice_in_an_agreement(export):
    spans = [(2, 8, "Early"), (9.9, 14, "Beside"), (20, 28, "Late"), (22, 26, "Within")]
    measure = hb.Event(5, "", {"kind": "measure", "name": "Set aside", "start_s": 5, "end_s": 10})
    with hb.open_recording(export) as opened:
        recording = replace(opened, events=(measure, *(event_of(hb.Selection(*s)) for s in spans)))
        (run,) = runs_of([recording], [hb.measure_stages(recording)])
    assert len(run.pooled) == 5
    assert [stage.name for stage in run.paired] == ["Set aside", "Beside", "Late"]


def test_a_copy_names_the_selections_that_it_loses(export):
    edits_of(export).add(hb.Selection(2, 8, "Rest"))
    with hb.open_recording(export) as recording:
        cut = hb.export_recording(recording, export.with_suffix(".h5"), start_s=4)
        foreign = hb.export_recording(recording, export.with_suffix(".edf"))
    assert "selection 'Rest'" in " ".join(cut)
    assert "Only .h5 keeps selections" in " ".join(foreign)
