import csv
from dataclasses import replace

import pytest

import hemobench as hb


@pytest.fixture(scope="module")
def measured(dog):
    with hb.open_recording(dog[0]) as recording:
        yield recording, hb.measure_stages(recording)


def test_a_row_over_a_measured_span_adds_no_pair_to_the_agreement(measured, tmp_path):
    recording, stages = measured
    spans = [stage for stage in stages if stage.covers == "span"]
    again = replace(spans[0], name="Again", start_s=spans[0].start_s - 0.1)
    other = replace(recording, path=tmp_path / "other.h5", metadata={"run_id": "other"})
    for count, recordings in enumerate(([recording], [recording, other]), start=1):
        page = tmp_path / f"{count}.html"
        hb.write_report(recordings, page, stages=[[again, *stages]] * count)
        with (tmp_path / f"{count}-agreement.csv").open(encoding="utf-8-sig") as file:
            assert {float(row["pairs"]) for row in csv.DictReader(file)} == {count * len(spans)}
        assert "A row that overlaps" in page.read_text(encoding="utf-8")
