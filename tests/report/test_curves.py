"""Responses with a known EC50, as boluses in comments and as a ladder, and their figures."""

import csv
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import hemobench as hb
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.rows import RowChoice
from hemobench.core.signal import Signal
from hemobench.report import StageSettings
from hemobench.report.animals import Measured, by_animal
from hemobench.report.curves import curves_of, fit_csv
from hemobench.report.layout import Layout
from hemobench.report.runs import runs_of
from support.reports import Page, rows_of

RATE_HZ, BETWEEN_S = 250, 35
DOSES = (0.1, 0.3, 1, 3, 10, 30)


def fall_mmhg(dose, ec50):
    return 40 * dose / (dose + ec50)


def rat(name, ec50, doses=DOSES, lasts_s=12, texts=None):
    times_s = np.arange((25 + BETWEEN_S * len(doses)) * RATE_HZ) / RATE_HZ
    phase = times_s * 5 % 1
    pulse = np.where(phase < 0.2, np.sin(phase * np.pi / 0.4) ** 2, ((1 - phase) / 0.8) ** 2)
    mmhg = 85 + 40 * pulse + np.random.default_rng(0).normal(0, 0.2, len(times_s))
    events = []
    for k, dose in enumerate(doses):
        at_s, fall = 25 + BETWEEN_S * k, fall_mmhg(dose, ec50)
        mmhg -= np.interp(times_s - at_s, [0, 3, lasts_s - 3, lasts_s], [0, fall, fall, 0])
        events.append(Event(at_s, (texts or {}).get(dose, f"=SNP {dose} ug/kg")))
    signal = Signal(mmhg, RATE_HZ, name=name, unit="mmHg", role="pressure", site="systemic")
    return Recording(
        channels=(signal,),
        events=tuple(events),
        species=hb.load_species("rat"),
        subject={"id": name},
    )


def fits(folder, *rats, around="SNP", **more):
    settings = StageSettings(rows=RowChoice(around=[around], window=["4:8"]))
    hb.write_report(rats, folder / "r.html", settings=settings, columns=["systemic_mean"], **more)
    with (folder / "r-ec50.csv").open(encoding="utf-8") as file:
        return {row["subject"]: row for row in csv.DictReader(file)}


def test_comments_give_each_animal_an_ec50_and_the_group_their_mean(tmp_path):
    other_words = {0.1: "=snp 100 ng/kg i.v.", 3: "=SNP 3ug/kg, bolus"}
    rats = rat("A", 1, texts=other_words), rat("B", 4), rat("C", 300)
    found = fits(tmp_path, *rats, show_unit="kPa", figures=True)
    assert [float(found[k]["ec50"]) for k in ("A", "B", "")] == pytest.approx([1, 4, 2], rel=0.05)
    assert float(found["A"]["plateau"]) == pytest.approx(-40 / 7.5, rel=0.03)
    assert (found["A"]["n"], found[""]["n"], found["C"]["ec50"]) == ("6", "2", "")
    assert "do not bracket" in found["C"]["warnings"]
    assert "do not bracket" in (tmp_path / "r.html").read_text(encoding="utf-8")
    for name in ("points", "courses", "traces", "curves"):
        words = " ".join(ElementTree.parse(tmp_path / f"r-{name}.svg").getroot().itertext())
        assert "Systemic pressure" in words
        assert "kPa" in words
        assert b"/FontFile2" in (tmp_path / f"r-{name}.pdf").read_bytes()


def test_two_groups_are_compared_by_the_ratio_of_their_ec50s(tmp_path):
    ec50s = {"A": 0.8, "B": 1.25, "C": 2, "D": 4.5}
    rats = [
        replace(rat(name, ec50), subject={"id": name, "group": "sick" if ec50 >= 2 else "well"})
        for name, ec50 in ec50s.items()
    ]
    found = fits(tmp_path, *rats, by="group")
    logs = np.log([float(found[name]["ec50"]) for name in ec50s])
    ci = np.exp(stats.ttest_ind(logs[2:], logs[:2], equal_var=False).confidence_interval())
    (row,) = rows_of(tmp_path / "r-potency.csv")
    assert (row["group"], row["reference"], row["n"]) == ("sick", "well", "2")
    assert float(row["ratio"]) == pytest.approx(3, rel=0.05)
    assert [float(row["ci_low"]), float(row["ci_high"])] == pytest.approx(ci, rel=0.01)
    assert "Ratios of the groups' EC50s" in Page(tmp_path / "r.html").text


def test_a_figure_that_exists_is_not_replaced_unasked(tmp_path):
    (tmp_path / "r-traces.svg").write_text("edited", encoding="utf-8")
    with pytest.raises(InputError, match="already exists"):
        fits(tmp_path, rat("A", 1), figures=True)
    assert float(fits(tmp_path, rat("A", 1), force=True)["A"]["ec50_ci_low"]) < 1.05
    assert (tmp_path / "r-traces.svg").read_text(encoding="utf-8") == "edited"


def test_another_drug_and_an_unread_dose_stay_out_of_the_curve(tmp_path):
    recording = rat("A", 1, texts={0.3: "ACh 30 ug/kg", 10: "=SNP 1,5 ug/kg"})
    (found,) = fits(tmp_path, recording, around="ug/kg").values()
    assert (found["drug"], found["n"]) == ("'=SNP", "4")
    assert "'=SNP 1,5 ug/kg'" in (tmp_path / "r.html").read_text("utf-8").replace("&#39;", "'")


def test_responses_that_pile_up_give_no_ec50(tmp_path):
    (found,) = fits(tmp_path, rat("A", 3, lasts_s=60)).values()
    assert not found["ec50"]
    assert "had not recovered" in found["warnings"]


@pytest.mark.parametrize("has_baseline", [True, False])
def test_a_ladder_is_fitted_from_a_baseline_without_the_drug(has_baseline):
    recording = rat("A", 1, doses=())
    runs = runs_of([recording], [hb.measure_stages(recording)])
    measured = []
    for dose in (0, *DOSES) if has_baseline else DOSES:
        given = {
            "infusion": f"SNP {dose}",
            "drug": "SNP",
            "dose": float(dose),
            "dose_unit": "ug/min",
        }
        values = {"systemic_mean": 100 - fall_mmhg(dose, 2) + 0.01 * (-1) ** len(measured)}
        facts = given if dose else {}
        measured.append(Measured("A", "A", "", "a.h5", str(dose), dose, {}, facts, {}, values))
    found = fit_csv(curves_of(runs, [[]], by_animal(measured), Layout())).rows[0]
    assert found["ec50"] == (pytest.approx(2, rel=0.01) if has_baseline else None)
    assert ("Give --baseline" in found["warnings"]) != has_baseline


def test_a_flush_ends_no_response_and_an_unread_dose_does(tmp_path):
    plain = {dose: f"SNP {dose} ug/kg" for dose in DOSES}
    flushed = rat("A", 2, texts=plain | {1: "SNP 1 ug/kg, flushed"})
    flushes = [Event(e.time_s + 1.5, "saline flush 0.1 ml") for e in flushed.events]
    flushed = replace(flushed, events=(*flushed.events, *flushes))
    unread = rat("B", 2, texts=plain | {3: "SNP 3,0 ug/kg"})
    stray = rat("C", 2, texts=plain | {1: "SNP 1 ug"})
    found = fits(tmp_path, flushed, unread, stray)
    assert [float(found[name]["ec50"]) for name in "ABC"] == pytest.approx([2, 2, 2], rel=0.05)
    assert [found[name]["n"] for name in "ABC"] == ["6", "5", "5"]
    page = Page(tmp_path / "r.html").text
    assert "No dose was read from 'SNP 3,0 ug/kg'" in page
    assert "'SNP' at 1 ug is in no curve" in page


def test_a_response_that_another_drug_cuts_short_is_not_fitted(tmp_path):
    cut = rat("A", 2)
    other = Event(cut.events[3].time_s + 2.5, "atropine 1 mg/kg")
    found = fits(tmp_path, replace(cut, events=(*cut.events, other)))["A"]
    assert (float(found["ec50"]), found["n"]) == (pytest.approx(2, rel=0.05), "5")
    assert "when the next dose came" in found["warnings"]
