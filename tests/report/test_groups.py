import json
from dataclasses import replace

import numpy as np
import pytest
from openpyxl import load_workbook
from scipy import stats
from typer.testing import CliRunner

from hemobench.cli.app import app
from hemobench.core.errors import InputError
from hemobench.core.recording import Event
from hemobench.report import write_report
from hemobench.report.groups import difference_of
from support.reports import RATE_HZ, Page, pressure_recording, rows_of

PASP = "catheter_pasp"


def animal(name, group, events=(), details=(), **systolic_by_stage):
    subject = {"id": name, "group": group, **dict(details)}
    return pressure_recording(systolic_by_stage, subject=subject, events=events)


def numbers(rows, key):
    return [float(row[key]) if row[key] else None for row in rows]


@pytest.fixture(scope="module")
def rats():
    return [
        animal("C1", "control", Baseline=20, Drug=22),
        animal("C1", "control", Baseline=24, Drug=30),
        animal("C2", "control", Baseline=26, Drug=28),
        animal("C3", "control", Baseline=30, Drug=36),
        animal("=P1", "=sick", Baseline=60, Drug=45),
        animal("P2", "=sick", Drug=55),
    ]


@pytest.fixture(scope="module")
def folder(rats, tmp_path_factory):
    folder = tmp_path_factory.mktemp("groups")
    write_report(rats, folder / "s.html", by="Group", error="sem")
    return folder


def test_groups_are_kept_apart_and_n_counts_animals(folder):
    summary, page = rows_of(folder / "s-summary.csv"), Page(folder / "s.html")
    assert [row["group"] for row in summary] == ["control", "'=sick"] * 2
    assert numbers(summary, f"{PASP}_n") == [3, 1, 3, 2]
    assert numbers(summary, f"{PASP}_mean_mmhg") == pytest.approx([26, 60, 30, 50], abs=0.2)
    assert page.row("Baseline")[1:4] == ["control", "3", "26.0 ± 2.3"]
    assert "Mean ± SEM" in page.text
    assert "different groups are averaged" not in page.text
    assert {"control", "=sick"} <= set(page.drawn)


def test_each_difference_has_its_interval(folder):
    rows = rows_of(folder / "s-differences.csv")
    alone, drug = (row for row in rows if row["endpoint"] == f"{PASP}_mmhg")
    expected = stats.ttest_ind([45, 55], [26, 28, 36], equal_var=False).confidence_interval()
    found = [float(drug[key]) for key in ("difference", "ci_low", "ci_high")]
    assert found == pytest.approx([20, *expected], abs=0.3)
    assert alone["ci_low"] == ""


def test_intervals_are_those_of_the_t_tests():
    a, b = np.random.default_rng(1).normal([[5], [1]], [[3], [1]], (2, 6))
    first = dict(zip("abcdef", a, strict=True))
    apart = difference_of(first, dict(zip("wxyz", b[:4], strict=True)))
    paired = difference_of(first, dict(zip("fedcba", b[::-1], strict=True)))
    welch = stats.ttest_ind(a, b[:4], equal_var=False)
    assert apart.ci == pytest.approx(welch.confidence_interval())
    assert paired.ci == pytest.approx(stats.ttest_rel(a, b).confidence_interval())


@pytest.mark.parametrize(
    ("detail", "by", "count", "method"),
    [
        ("group", "group", 4, "Welch"),
        ("group", None, 4, None),
        ("sex", "sex", 4, "Welch"),
        ("week", "week", 2, "paired"),
    ],
)
def test_animals_numbered_from_1_in_each_group_are_not_one(tmp_path, detail, by, count, method):
    rats = [
        pressure_recording({"Baseline": mmhg}, subject={"id": name, detail: value})
        for name, value, mmhg in (("1", "a", 20), ("2", "a", 26), ("1", "b", 50), ("2", "b", 60))
    ]
    page = Page(write_report(rats, tmp_path / "s.html", by=by)[0])
    assert len({row["subject"] for row in rows_of(tmp_path / "s-wide.csv")}) == count
    assert ("count as different animals: 1 (a)" in page.text) == (count == 4)
    if by:
        assert rows_of(tmp_path / "s-differences.csv")[0]["method"] == method


def test_pooled_groups_are_pointed_out_and_a_missing_group_is_refused(rats, tmp_path):
    page = Page(write_report(rats[3:5], tmp_path / "s.html")[0])
    assert "different groups are averaged: control, =sick" in page.text
    with pytest.raises(InputError, match=r"'group' is missing for recording 2.*--subjects"):
        write_report([rats[0], replace(rats[2], subject={})], tmp_path / "t.html", by="group")


def test_the_wide_table_has_a_row_for_each_animal_and_stage(folder):
    rows = rows_of(folder / "s-wide.csv")
    assert [row["subject"] for row in rows] == [
        *["C1"] * 2,
        *["C2"] * 2,
        *["C3"] * 2,
        *["'=P1"] * 2,
        "P2",
    ]
    changes = [0, 4, 0, 2, 0, 6, 0, -15, None]
    assert numbers(rows, f"{PASP}_change_mmhg") == pytest.approx(changes, abs=0.2)
    assert float(rows[7][f"{PASP}_over_baseline"]) == pytest.approx(0.75, abs=0.01)


def test_the_workbook_is_a_grouped_table_and_names_stay_text(folder):
    book = load_workbook(folder / "s-wide.xlsx")
    _, groups, subjects, baseline, drug = list(book[PASP].values)[:5]
    assert groups == ("Group", "control", None, None, "=sick", None, None)
    assert subjects == ("Subject", "C1", "C2", "C3", "=P1", "P2", None)
    assert baseline[1:] == pytest.approx((22, 26, 30, 60, None, None), abs=0.2)
    assert drug[5] == pytest.approx(55, abs=0.2)
    assert "f" not in {cell.data_type for sheet in book for row in sheet.rows for cell in row}


def test_doses_answers_and_details_stand_in_their_rows(tmp_path):
    def answer(time_s, name, value):
        return Event(time_s, "", {"kind": "answer", "name": name, "value": value})

    events = [
        answer(1, "ph", 7.4),
        answer(11, "base_excess", -2.0),
        Event(10, "", {"kind": "infusion", "drug": "PE", "rate": "2.5 ug/kg/min"}),
        Event(12, "", {"kind": "bolus", "drug": "SNP", "dose": 3, "dose_unit": "ug/kg"}),
    ]
    rat = animal("C1", "control", events, {"stage": "late", "dose": 60}, Baseline=20, Drug=22)
    rat = replace(rat, simulated=True, metadata={"seed": 1})
    write_report(rat, tmp_path / "a.html")
    for name in ("wide", "stages"):
        rows = rows_of(tmp_path / f"a-{name}.csv")
        assert numbers(rows, "dose") == [None, 2.5]
        assert numbers(rows, "last_bolus_dose") == [None, 3]
        assert numbers(rows, "ph") == [7.4, None]
        assert numbers(rows, "base_excess") == [None, -2]
        own = [rows[1][key] for key in ("subject", "stage", "subject.stage", "subject.dose")]
        assert own == ["C1", "Drug", "late", "60"]


def test_each_stage_goes_by_the_baseline_before_it(tmp_path):
    rat = animal("a", "x", **{"Baseline 1": 20, "A": 30, "Baseline 2": 25, "B": 30})
    for baseline, changes in ((None, [0, 10, 0, 5]), ("a", [-10, 0, -5, 0])):
        write_report(rat, tmp_path / "a.html", baseline=baseline, force=True)
        found = numbers(rows_of(tmp_path / "a-wide.csv"), f"{PASP}_change_mmhg")
        assert found == pytest.approx(changes, abs=0.2)


@pytest.mark.parametrize("baseline", [None, "Rest"])
def test_a_baseline_that_was_guessed_is_pointed_out(tmp_path, baseline):
    rat = animal("a", "x", Drug=30, Rest=20)
    *_, workbook = write_report(rat, tmp_path / "a.html", baseline=baseline)
    contents = str(list(load_workbook(workbook)["Contents"].values))
    assert ("changes are taken from" in contents) == (baseline is None)


def test_chosen_columns_narrow_the_page_and_only_add_to_the_stages(rats, tmp_path):
    page = Page(write_report(rats[0], tmp_path / "a.html", columns=["*_pulse_mmhg"])[0])
    assert "Pulse pressure" in page.text
    assert "PASP" not in page.text
    saved = rows_of(tmp_path / "a-stages.csv")[0]
    assert {f"{PASP}_mmhg", "pulmonary_catheter_pulse_mmhg"} <= set(saved)
    with pytest.raises(InputError, match=r"No column matches 'pulze'.*heart_rate"):
        write_report(rats[0], tmp_path / "b.html", columns=["pulze"])


def test_other_systems_files_get_their_groups_from_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    levels = {"a": 20, "b": 24, "c": 60, "d": 70}
    for name, level in levels.items():
        samples = pressure_recording({"": level}).channels[0].read()
        table = np.column_stack([np.arange(len(samples)) / RATE_HZ, samples])
        np.savetxt(f"{name}.csv", table, "%.4f", ",", header="Time (s),PAP (mmHg)", comments="")
    rows = "file,id,group\na,1,sham\nb,2,sham\nc,3,PH\nd,4,PH\n"
    (tmp_path / "rats.csv").write_text(rows, encoding="utf-8")
    flags = "--species dog --catheter PAP --subjects rats.csv --by group --out s.html --json"
    files = [f"{name}.csv" for name in levels]
    done = CliRunner().invoke(app, ["report", *files, *flags.split(), "--show-unit", "kPa"])
    last = json.loads(done.stdout.splitlines()[-1])
    assert (last["subject"], last["details"]["group"]) == ("4", "PH")
    assert last["stages"][0]["values"][f"{PASP}_mmhg"] == pytest.approx(70, abs=0.2)
    assert last["summary"][0][f"{PASP}_mean_mmhg"] == pytest.approx(22, abs=0.2)
    assert last["differences"][0]["difference"] == pytest.approx(43, abs=0.2)


def test_a_copy_of_an_export_does_not_pass_for_another_animal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples = pressure_recording({"": 20}).channels[0].read()
    table = np.column_stack([np.arange(len(samples)) / RATE_HZ, samples])
    for name in ("a.csv", "b.csv"):
        np.savetxt(name, table, "%.4f", ",", header="Time (s),PAP (mmHg)", comments="")
    CliRunner().invoke(app, ["report", "a.csv", "b.csv", "--species", "dog", "--out", "s.html"])
    assert "b.csv: It is a copy of a.csv" in Page(tmp_path / "s.html").text
