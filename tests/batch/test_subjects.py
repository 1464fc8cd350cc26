"""The user's table of subjects, and the plot."""

from pathlib import Path

import pytest

from hemobench.acquisition.storage import write_recording
from hemobench.batch import run_batch
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from support import heart
from support.study import read_table, write_ecg

TABLE = "file,id,GA (weeks),group\ns1.wav,007,20.5,contrôle\ns2,008,24,IUGR\ns10,009,30,contrôle\n"


def with_table(text, *analyses, encoding="utf-8", **options):
    Path("subjects.csv").write_text(text, encoding=encoding)
    return run_batch("study", *analyses or ["ecg"], subjects="subjects.csv", serial=True, **options)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", ";").replace("20.5", "20,5"), "cp1252"),
        (TABLE.replace(",", "\t").replace("file", "File name"), "utf-16"),
        (f"Recording,2026\n\n{TABLE}Mean,,24.8,\n", "utf-8"),
        (TABLE.replace("s1.wav", "STUDY\\S1.WAV"), "utf-8"),
    ],
)
def test_details_join_their_files(study, text, encoding):
    found = with_table(text, encoding=encoding)
    assert [list(row.values())[:4] for row in found.rows] == [
        ["study/s1.wav", "007", 20.5, "contrôle"],
        ["study/s2.wav", "008", 24, "IUGR"],
        ["study/s10.wav", "009", 30, "contrôle"],
    ]
    assert all("sums up the others" in warning for warning in found.warnings)


def test_rows_and_files_without_a_partner_are_named(study):
    warnings = " ".join(with_table(TABLE.replace("s10", "s11")).warnings)
    assert "'s11' (row 4)" in warnings
    assert "no row for study/s10.wav" in warnings


def test_a_doubtful_row_is_refused(study):
    with pytest.raises(InputError, match="Rows 2 and 5"):
        with_table(TABLE + "s1,010,22,IUGR\n")
    with pytest.raises(InputError, match="no column 'file'"):
        with_table(TABLE.replace("file", "name"))
    write_ecg(study / "later" / "s2.wav")
    with pytest.raises(InputError, match="Write its folder"):
        with_table(TABLE)
    rows = with_table(TABLE.replace("s2", "later/s2")).rows
    assert [row["subject"] for row in rows] == ["007", None, "009", "008"]


def test_the_table_corrects_a_recording_and_says_so(study):
    lead = heart.ecg("human", 500).signal(name="II")
    subject = {"id": "D7", "weight_kg": 113, "sex": "f"}
    write_recording(Recording((lead,), subject=subject), study / "dog.h5")
    found = with_table("file,Weight_kg,sex\ndog,11.3,\n", match="*.h5")
    assert list(found.rows[0].values())[1:4] == ["D7", 11.3, "f"]
    assert "the recording has 113" in found.warnings[0]


def test_a_correction_is_printed_once(study, cli):
    lead = heart.ecg("human", 500).signal(name="II")
    write_recording(Recording((lead,), subject={"weight_kg": 113}), study / "dog.h5")
    Path("s.csv").write_text("file,weight_kg\ndog,11.3\n", encoding="utf-8")
    options = "--subjects", "s.csv", "--serial", "--out", "t.csv"
    assert cli("batch", "ecg", study / "dog.h5", *options).err.count("recording has 113") == 1


def test_each_file_can_have_its_own_options(batch):
    Path("s.csv").write_text("file;Kind;end\ns1;child;4,5\ns2;;\n", encoding="utf-8")
    flags = ["--subjects", "s.csv", "--per-file", "species=kind", "--per-file", "end", "--end", 6]
    assert "study/s10.wav (ecg): It has no row in s.csv" in batch(*flags).err
    rows = read_table(Path("table.csv"))
    assert [(row["parameters.species"], row["end_s"]) for row in rows[:2]] == [
        ("child", "4.5"),
        ("human", "6.0"),
    ]
    Path("s.csv").write_text("file;Kind;end\ns1;child;4,5\ns2;;5\ns10;;\n", encoding="utf-8")
    assert "2 measured, 1 unchanged" in batch(*flags).out


def test_a_column_in_another_unit_is_refused(study):
    with pytest.raises(InputError, match="--end is in s, but"):
        with_table("file,end (min)\ns1,2\n", per_file={"end": "end"})


def test_a_row_of_units_does_not_make_numbers_text(study):
    found = with_table("file,weight\n,kg\ns1,2.5\n", match="s1.wav")
    assert found.rows[0]["subject.weight"] == 2.5
    assert found.warnings == ()


def test_rows_can_cut_a_file_into_stages(study):
    text = "file,Stage,from,to\ns1,rest,0,5\ns1,drug,6,11\n"
    rows = with_table(text, per_file={"start": "from", "end": "to"}, match="s1.wav").rows
    assert [(row["stage"], row["start_s"], row["end_s"]) for row in rows] == [
        ("rest", 0, 5),
        ("drug", 6, 11),
    ]


def test_a_second_sites_file_is_measured_with_the_first(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    for site in ("pulmonary", "aortic"):
        cli("simulate", "--site", site, "--ecg", "--duration", 5, "--out", f"study/{site}.wav")
    Path("s.csv").write_text("file,aortic,cuff\npulmonary,aortic,130/85\n", encoding="utf-8")
    flags = ["--iq", "1,2", "--ecg", "3", "--json"]
    own = ["--subjects", "s.csv", "--per-file", "aortic", "--per-file", "systemic=cuff"]
    (row,) = cli("batch", "pap", "study", "--out", "t.csv", "--serial", *own, *flags).json["rows"]
    pair = ["--pulmonary", "study/pulmonary.wav", "--aortic", "study/aortic.wav"]
    alone = cli("analyse", "pap", *pair, "--systemic", "130/85", *flags).json
    assert row["pasp_mmhg"] == alone["summary"]["pasp_mmhg"] > 0


def test_the_plot_shows_each_group_against_the_detail(study):
    found = with_table(TABLE)
    figure = found.plot("heart_rate_bpm", against="ga", by="Group")
    (axes,) = figure.axes
    rates = [row["heart_rate_bpm"] for row in found.rows]
    assert [line.get_xydata().tolist() for line in axes.lines] == [
        [[20.5, rates[0]], [30, rates[2]]],
        [[24, rates[1]]],
    ]
    assert [text.get_text() for text in figure.legends[0].texts] == ["contrôle", "IUGR"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("GA (weeks)", "Channel 1: Heart rate (/min)")


def test_weeks_and_days_are_plotted_as_weeks(study):
    found = with_table("file,ga\ns1,24+3\ns2,30\ns10,\n")
    (axes,) = found.plot("heart_rate_bpm", against="ga").axes
    assert list(axes.lines[0].get_xdata()) == [24 + 3 / 7, 30]
    assert axes.get_title("right") == "1 of 3 rows lack heart_rate_bpm or ga"


def test_long_labels_keep_the_end_that_tells_them_apart(study):
    long = "a long name that all the groups of this study share"
    found = with_table(f"file,group\ns1,{long} 1\ns2,{long} 2\ns10,{long} 3\n")
    (axes,) = found.plot("heart_rate_bpm", against="group").axes
    assert len({label.get_text() for label in axes.get_xticklabels()}) == 3


def test_a_result_of_two_analyses_must_name_one(study):
    found = with_table(TABLE, "ecg", "fhr")
    found.rows[1]["heart_rate_bpm"] = 140.0
    with pytest.raises(InputError, match=r"ecg\.heart_rate_bpm or fhr\.heart_rate_bpm"):
        found.plot("heart_rate_bpm", against="group")
    (line,) = found.plot("ecg.heart_rate_bpm", against="group").axes[0].lines
    assert sorted(line.get_ydata()) == pytest.approx([60, 80, 100], rel=0.04)


def test_users_text_stays_text(batch):
    text = "file,id,=group\ns1,=1+1,$\\frac$\ns2,@x,_low\ns10,b,_LOW\n"
    Path("s.csv").write_text(text, encoding="utf-8")
    plot = ["--plot", "p.svg", "--result", "heart_rate_bpm", "--against", "subject"]
    outcome = batch("--subjects", "s.csv", *plot, "--by", "=group")
    assert outcome.code == 0, outcome.err
    assert "'_low' and '_LOW'" in outcome.err
    assert [row["subject"] for row in read_table(Path("table.csv"))] == ["'=1+1", "'@x", "b"]
    drawing = Path("p.svg").read_text(encoding="utf-8")
    assert all(f"<!-- {label} -->" in drawing for label in ("_low", "=1+1", r"$\frac$"))


def test_a_mistyped_result_costs_no_work(batch):
    outcome = batch("--plot", "p.png", "--result", "heart_rate", "--against", "file")
    assert outcome.code == 2
    assert "Did you mean 'heart_rate_bpm'" in outcome.err
    outcome = batch("--plot", "p.png", "--result", "heart_rate_bpm", "--against", "file")
    assert "3 unchanged" in outcome.out
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
