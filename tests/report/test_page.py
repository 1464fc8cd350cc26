from dataclasses import replace

import numpy as np
import pytest

from hemobench.acquisition.edits import Note, with_edits
from hemobench.core.edits import Rejection
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Gap, Signal
from hemobench.report import measure_stages, write_report
from hemobench.report.log import Flow, infused_during
from support.reports import Page, pressure_recording, rows_of

MARKUP = '<script>alert(1)</script><b id="x">&amp; $x^$ {{ 7*7 }} 犬'


def page_of(recording, folder, **options):
    return Page(write_report(recording, folder / "r.html", **options)[0])


def infusion(time_s, **data):
    data = {"kind": "infusion", "drug": "dobutamine", "rate": "5 ug/kg/min"} | data
    return Event(time_s, "", data | {"commanded_ml": 2.0, "dose_unit": "ug/kg"})


def pump(time_s, action, **data):
    return Event(time_s, "", {"kind": "pump", "action": action, "drug": "dobutamine"} | data)


def test_text_stays_text_in_the_page_the_figures_and_the_tables(tmp_path):
    name = "=<i>$x^$ 犬"
    recording = pressure_recording(
        {name: 25},
        events=[Event(2, MARKUP, {"kind": "note"}), Event(3, "@SUM(A1)\x00\ud800")],
        subject={"id": MARKUP, MARKUP: "</dd>"},
        metadata={"rig_text": f"</pre>{MARKUP}", "completion": MARKUP},
    )
    page = page_of(recording, tmp_path)
    assert not {"script", "b", "i"} & set(page.tags)
    assert f"Report: {MARKUP}" in page.text
    assert page.row("2.0") == ["2.0", "note", MARKUP]
    assert name in page.drawn
    assert rows_of(tmp_path / "r-stages.csv")[0]["stage"] == f"'{name}"
    texts = [row["text"] for row in rows_of(tmp_path / "r-events.csv")]
    assert texts[1] == MARKUP
    assert texts[2].startswith("'@SUM(A1)")


def test_a_real_recording_is_not_called_simulated_and_shows_no_estimate(tmp_path):
    page = page_of(pressure_recording({"Rest": 30}), tmp_path, show_unit="KPA")
    assert "simulated" not in page.text.casefold()
    assert "Doppler estimate" not in page.text
    assert "Estimate" not in [cell for row in page.rows for cell in row]
    assert page.row("Rest")[:4] == ["Rest", "4.0", "10.0", "4.00"]
    assert "mmHg" not in page.text.partition("1 kPa is 7.5006 mmHg")[0]
    assert "Pulmonary catheter (kPa)" in page.drawn
    (row,) = rows_of(tmp_path / "r-stages.csv")
    assert float(row["catheter_pasp_kpa"]) == pytest.approx(30 / 7.5006, abs=0.01)
    assert row["simulated"] == "no"


def test_doses_show_pauses_lost_counts_and_a_missing_end(tmp_path):
    events = [
        *(infusion(0), pump(0, "start"), pump(16, "stop"), pump(19, "start")),
        *(pump(21, "rate", rate="8 ug/kg/min"), pump(30, "stop")),
        infusion(30, delivered_ml=1.5, dose=33.0, certain=False, outcome="count lost"),
        infusion(38),
    ]
    page = page_of(pressure_recording(dict.fromkeys("ABCD", 25), events=events), tmp_path)
    assert [row["infusion"] for row in rows_of(tmp_path / "r-stages.csv")] == [
        "dobutamine 5 ug/kg/min",
        "dobutamine, not steady",
        "dobutamine 8 ug/kg/min",
        "",
    ]
    assert page.row("0.0")[3:] == [
        "varied, last 8 ug/kg/min",
        "2.0000",
        "1.5000",
        "at most 33 ug/kg",
        "count lost",
        "3.0",
    ]
    unfinished = rows_of(tmp_path / "r-doses.csv")[1]
    assert unfinished["delivered_ml"] == ""
    assert "unknown" in unfinished["outcome"]


def test_gaps_edits_alarms_clocks_and_an_early_end_are_stated(tmp_path):
    recording = pressure_recording(
        {"Rest": 25},
        events=[
            Event(1, "Alarm: low pressure", {"kind": "alarm"}),
            *(Event(3 + n / 100, "", {"kind": "alarm", "watch": "ecg.qt_s"}) for n in range(90)),
        ],
        gaps=(Gap(2, 2.5, "link lost", ("ecg",)),),
        metadata={"completion": "aborted"},
    )
    ecg = Signal(np.zeros(5000), 500, role="ecg", clock="radio", timing_uncertainty_s=0.0042)
    recording = replace(recording, channels=(*recording.channels, ecg))
    page = page_of(with_edits(recording, [Rejection(5, 6), Note(7, "Probe slipped")]), tmp_path)
    assert page.row("2.000") == ["2.000", "0.500", "link lost", "ecg"]
    assert page.row("7.0") == ["7.0", "note, added later", "Probe slipped"]
    assert "to 6.000 s" in page.row("5.000")[1]
    assert "rejected by the user (2)" in page.row("Pulmonary catheter")[2]
    assert page.row("Rest *")
    for said in ("ended as: aborted", "1 alarm", "aligned within 4.20 ms", "moved by the user"):
        assert said in page.text
    assert "90 alarm(s) on the operator's readings (ecg.qt_s)" in page.text


@pytest.mark.parametrize("samples", [[], [1.0], [np.nan] * 900, [0.0] * 900])
def test_a_recording_with_nothing_to_measure_gets_a_page_that_says_so(tmp_path, samples):
    channels = tuple(
        Signal(np.array(samples), 500, name=role, unit="mmHg", role=role)
        for role in ("ecg", "pressure")
    )
    page = page_of(Recording(channels), tmp_path)
    assert "Nothing could be measured" in page.text
    assert "assumed to be 'human'" in page.text


def test_nothing_is_overwritten_unasked_and_no_old_table_survives(tmp_path):
    recording = pressure_recording({"Rest": 25})
    (tmp_path / "r-gaps.csv").write_text("start_s\n3\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"r-gaps\.csv already exists"):
        write_report(recording, tmp_path / "r.html")
    assert [path.name for path in tmp_path.iterdir()] == ["r-gaps.csv"]
    write_report(recording, tmp_path / "r.html", force=True)
    assert rows_of(tmp_path / "r-gaps.csv") == []


def test_stages_that_are_given_are_not_measured_again(tmp_path):
    recording = pressure_recording({"Rest": 25})
    stages = [replace(measure_stages(recording)[0], catheter_pasp_mmhg=77.0)]
    assert "77.0" in page_of([recording], tmp_path, stages=stages).row("Rest")
    with pytest.raises(InputError, match="stages of each recording"):
        write_report(recording, tmp_path / "s.html", stages=[stages, stages])


def test_two_drugs_that_run_throughout_are_both_named():
    flows = [Flow(0, 60, "propofol", "1 mg/min"), Flow(10, 50, "dobutamine", "5 ug/kg/min")]
    assert infused_during(flows, 20, 30) == "propofol 1 mg/min, dobutamine 5 ug/kg/min"
