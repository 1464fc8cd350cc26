"""An infusion with a break in it: the doses say so, and the curve is not misled."""

import pytest
from pynwb import NWBHDF5IO

import hemobench as hb
from hemobench.protocols import Drug, Ladder, Measure, Protocol, Stage
from hemobench.report import log
from hemobench.report.animals import animal_rows
from hemobench.report.conditions import INTERRUPTED, REMAINDER
from hemobench.report.curves import curves_of
from hemobench.report.layout import Layout
from hemobench.report.runs import runs_of
from support.protocols import DRUG, session

RATES = [f"{rate} ug/kg/min" for rate in (2, 4, 6, 8)]
LADDER = Ladder(DRUG, rates=RATES, each="20 s", measure="5 s")
PROTOCOL = Protocol(
    drugs={DRUG: Drug(concentration="0.1 mg/ml", max_rate="12 ug/kg/min", max_total="9 ug/kg")},
    steps=[Stage("Baseline"), Measure("5 s"), LADDER],
)


def test_a_paused_rung_is_warned_of_and_the_lesser_rest_of_one_is_left_out(cli, tmp_path):
    # The first rung is paused, and the second is stopped with about two thirds given.
    script = [(10, "pause"), (12, "resume"), (42, "stop_infusion"), (52, "resume_ladder")]
    with session(PROTOCOL, script, out=tmp_path / "a.h5") as done:
        done.runner.run()
        done.engine.stop_recording()
    with hb.open_recording(tmp_path / "a.h5") as recording:
        runs = runs_of([recording], [hb.measure_stages(recording)])
        points = curves_of(runs, [[]], animal_rows(runs, Layout()), Layout())[0].points
        paused_s = [row["paused"] or 0 for row in log.dose_table(recording).rows]
    assert [point.doubts for point in points] == [(INTERRUPTED,), (REMAINDER,), (), ()]
    assert [point.change is None for point in points] == [False, True, False, False]
    assert paused_s == [pytest.approx(2, abs=0.6), 0, 0, 0, 0]
    details = "--subject", "age=P9W", "--subject", "sex=U", "--subject", "id=a"
    cli("convert", tmp_path / "a.h5", tmp_path / "a.nwb", *details)
    with NWBHDF5IO(tmp_path / "a.nwb") as file:
        assert list(file.read().intervals["doses"]["paused_s"][:]) == paused_s
