import pytest
from typer.testing import CliRunner

from hemobench.acquisition.storage import write_recording
from hemobench.cli.app import app
from support.reports import pressure_recording
from support.study import read_table


def test_a_row_for_each_animal_and_stage_with_visits_kept_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, week, before, after in (("a", 1, 20, 30), ("b", 1, 24, 30), ("c", 2, 40, 41)):
        subject = {"id": "R1", "week": week}
        recording = pressure_recording({"Baseline": before, "Drug": after}, subject=subject)
        write_recording(recording, tmp_path / f"{name}.h5")
    line = "batch pressure,level . --channel pap --serial --out long.csv --wide wide.csv"
    # The second run finds the first one's tables in its folder.
    for _ in range(2):
        assert CliRunner().invoke(app, line.split()).exit_code == 0
    rows = read_table(tmp_path / "wide.csv")
    assert [(row["subject"], row["week"], row["stage"]) for row in rows] == [
        ("R1", week, stage) for week in "12" for stage in ("Baseline", "Drug")
    ]
    changes = [float(row["pressure.systolic_mmhg_change"]) for row in rows]
    assert changes == pytest.approx([0, 8, 0, 1], abs=0.2)
    assert all(row["level.mean"] for row in rows)
