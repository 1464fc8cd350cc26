from dataclasses import replace

import numpy as np
import pytest

from hemobench.core.errors import InputError
from hemobench.core.species import load_species
from hemobench.report import measure_agreement, measure_stages, write_report
from support.reports import Page, pressure_recording, rows_of, stage_event


def animal(name, **systolic_by_stage):
    return pressure_recording(systolic_by_stage, subject={"id": name})


def study(recordings, folder, **options):
    page = Page(write_report(recordings, folder / "s.html", **options)[0])
    return page, {row["stage"]: row for row in rows_of(folder / "s-summary.csv")}


def test_stages_are_averaged_over_subjects_and_not_over_recordings(tmp_path):
    recordings = [
        animal("a", Rest=18),
        animal("A", Rest=22),
        animal("b", Rest=30, Snare=50),
        animal("c", Rest=40, Snare=60),
    ]
    page, summary = study(recordings, tmp_path)
    rest = [float(summary["Rest"][f"catheter_pasp_{k}"]) for k in ("mean_mmhg", "sd_mmhg", "n")]
    assert rest == pytest.approx([30, 10, 3], abs=0.1)
    assert page.row("Snare")[1] == "2"
    assert "± 7.1" in page.row("Snare")[2]
    assert "4 recordings from 3 subjects" in page.text
    assert "2 recordings have the ID 'a'" in page.text
    assert len(rows_of(tmp_path / "s-stages.csv")) == 6


def test_a_stage_that_was_broken_off_is_left_out_and_named(tmp_path):
    broken = animal("b", Rest=30, Snare=31)
    broken = replace(broken, events=(*broken.events[:2], stage_event(10, "Snare")))
    page, summary = study([animal("a", Rest=30, Snare=50), broken], tmp_path)
    assert float(summary["Snare"]["catheter_pasp_mean_mmhg"]) == pytest.approx(50, abs=0.2)
    assert summary["Snare"]["catheter_pasp_sd_mmhg"] == ""
    assert "for want of a measured span: Snare" in page.text


def test_the_limits_allow_for_repeated_measures(tmp_path):
    recordings = [animal(n, A=20 + k, B=30 - k, C=40 + 2 * k) for k, n in enumerate("abcd")]
    errors = np.array([[0, 1, 0], [5, 6, 4], [-4, -3, -5], [2, 2, 3]])
    stages = [
        [
            replace(stage, pasp_mmhg=stage.catheter_pasp_mmhg + error)
            for stage, error in zip(measure_stages(recording), row, strict=True)
        ]
        for recording, row in zip(recordings, errors, strict=True)
    ]
    page, summary = study(recordings, tmp_path, stages=stages, show_unit="kPa")
    expected = measure_agreement(errors.ravel(), np.zeros(12), np.repeat(range(4), 3))
    (row,) = rows_of(tmp_path / "s-agreement.csv")
    assert expected.sd > 1.05 * errors.std(ddof=1)
    assert float(row["upper_kpa"]) == pytest.approx(expected.upper / 7.5006, rel=1e-4)
    assert f"Upper {expected.upper / 7.5006:.2f}" in page.drawn
    pairs = [(found[0].pasp_mmhg, found[0].catheter_pasp_mmhg) for found in stages]
    assert float(summary["A"]["r_pasp"]) == pytest.approx(np.corrcoef(pairs, rowvar=False)[0, 1])
    assert "not a measured pressure" in page.text


def test_a_mixture_is_pointed_out(tmp_path):
    other = replace(animal("<b>", Rest=25), simulated=True, species=load_species("child"))
    page, _ = study([animal("a", Rest=30), other], tmp_path)
    assert "1 of the 2 recordings are simulated" in page.text
    assert "Different species are averaged: dog, child" in page.text
    assert "b" not in page.tags


def test_one_run_is_never_counted_twice(tmp_path):
    copies = [replace(animal("a", Rest=30), metadata={"run_id": "7"}) for _ in range(2)]
    with pytest.raises(InputError, match="count twice"):
        write_report(copies, tmp_path / "s.html")
