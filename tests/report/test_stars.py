import math
from dataclasses import replace

import pytest

from hemobench import open_recording, record
from hemobench.core.signal import Signal
from hemobench.report import measure_stages, write_report
from support.reports import Page, rows_of


@pytest.fixture(scope="module")
def rat(tmp_path_factory):
    path = tmp_path_factory.mktemp("rat") / "rat.h5"
    record("sim-rat-ph", path, duration_s=2, speed=math.inf, seed=1)
    with open_recording(path) as recording:
        yield recording


def test_one_probe_gives_its_own_values_and_no_word_of_the_estimate(rat, tmp_path):
    page = Page(write_report(rat, tmp_path / "a.html")[0])
    assert "estimate" not in page.text.casefold()
    assert "*" not in page.text
    (row,), (stage,) = rows_of(tmp_path / "a-stages.csv"), measure_stages(rat)
    ratio = stage.pulmonary_at_s / stage.pulmonary_et_s
    assert float(row["pulmonary_at_over_et"]) == pytest.approx(ratio, rel=0.05)
    assert row["pulmonary_notch"] == "1"
    assert all(
        row[k] for k in ("pulmonary_vti_cm", "pulmonary_peak_m_s", "systemic_dp_dt_max_mmhg_s")
    )


def test_a_star_marks_only_the_table_that_its_warning_concerns(rat, tmp_path):
    rvp = rat.channel("rvp")
    offset = Signal(
        rvp.read() - 25, rvp.rate_hz, name="rvp", unit="mmHg", role="pressure", site=rvp.site
    )
    channels = tuple(offset if channel is rvp else channel for channel in rat.channels)
    write_report(replace(rat, channels=channels), tmp_path / "a.html")
    tables = (tmp_path / "a.html").read_text(encoding="utf-8").split("<caption>")[1:]
    starred = {table.split("<")[0] for table in tables if "Whole recording *" in table}
    assert starred == {"Right ventricle", "Right ventricle, continued"}
