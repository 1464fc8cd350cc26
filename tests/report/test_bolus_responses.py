"""A response of known size, in a pressure with comments as another system's file has them."""

import csv

import numpy as np
import pytest

import hemobench as hb
from hemobench.core.errors import InputError
from hemobench.core.recording import Event, Recording
from hemobench.core.signal import Signal

RATE_HZ = 250


def recording_with(falls_mmhg, events, lost_s=(0, 0)):
    """Each fall is a triangle: deepest after 10 s, and over after 40 s."""
    times_s = np.arange(170 * RATE_HZ) / RATE_HZ
    phase = times_s * 5 % 1
    pulse = np.where(phase < 0.2, np.sin(phase * np.pi / 0.4) ** 2, ((1 - phase) / 0.8) ** 2)
    mmhg = 85 + 40 * pulse + np.random.default_rng(0).normal(0, 0.2, len(times_s))
    for at_s, fall_mmhg in falls_mmhg.items():
        mmhg -= np.interp(times_s - at_s, [0, 10, 40], [0, fall_mmhg, 0])
    mmhg[(times_s > lost_s[0]) & (times_s < lost_s[1])] = np.nan
    signal = Signal(mmhg, RATE_HZ, name="abp", unit="mmHg", role="pressure", site="systemic")
    return Recording(channels=(signal,), events=tuple(events), species=hb.load_species("rat"))


def means(recording, matching="snp"):
    responses = hb.measure_boluses(recording, matching, window_s=50)
    return [each for each in responses if each.name == "abp.mean_mmhg"]


def test_comments_give_the_size_time_and_area_of_each_response():
    notes = [Event(30, "SNP 1 µg/kg"), Event(60, "tail pinch"), Event(100, "snp 3ug/kg i.v.")]
    found = means(recording_with({30: 10, 100: -30}, notes))
    assert [(each.dose, each.dose_unit) for each in found] == [(1, "ug/kg"), (3, "ug/kg")]
    for each, change in zip(found, (-10, 30), strict=True):
        assert each.baseline == pytest.approx(99.7, abs=0.5)
        assert each.change == pytest.approx(change, rel=0.04)
        assert each.time_to_peak_s == pytest.approx(10, abs=1)
        assert each.area == pytest.approx(20 * change, rel=0.02)
        assert not each.warnings


@pytest.mark.parametrize(
    "text",
    [
        "in 300 g",
        "3 ug/kg/min",
        "1,5 mg",
        "10 ug/ml",
        "1-3 ug",
        "2 ug in 5 mg",
        "3 ug per kg",
        "1e-3 mg",
    ],
)
def test_what_may_not_be_the_dose_is_not_read_as_one(text):
    recording = recording_with({}, [Event(30, f"SNP {text}")])
    assert hb.measure_boluses(recording, "SNP", window_s=3)[0].dose is None


def test_a_response_in_doubt_says_why():
    notes = [Event(at_s, "SNP") for at_s in (0.5, 30, 36, 80, 130)]
    early, cut, second, nothing, lost = means(recording_with({30: 20, 130: 20}, notes, (135, 150)))
    assert (early.baseline, early.warnings) == (None, ("Too few beats came before it.",))
    assert cut.window_s == 6
    assert "still changing" in cut.warnings[0]
    assert "had not recovered" in second.warnings[-1]
    assert "not clear of" in means(recording_with({}, notes[3:4]))[0].warnings[0]
    assert nothing.baseline is not None
    assert lost.area is None
    assert "Beats are missing" in lost.warnings[0]
    with pytest.raises(InputError, match="No note or comment"):
        means(recording_with({}, notes), "ACh")


def test_the_report_has_each_bolus_in_a_table_and_a_csv_file(tmp_path):
    data = {"kind": "bolus", "drug": "=SNP", "dose": 3, "dose_unit": "ug/kg", "route": "hand"}
    recording = recording_with({30: 20}, [Event(30, "Bolus", data)])
    hb.write_report(recording, tmp_path / "r.html")
    assert "Time to peak" in (tmp_path / "r.html").read_text(encoding="utf-8")
    with (tmp_path / "r-boluses.csv").open(encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert (row["drug"], row["dose"]) == ("'=SNP", "3")
    assert float(row["abp_mean_change_mmhg"]) == pytest.approx(-20, rel=0.04)
    assert float(row["abp_mean_area_mmhg_s"]) == pytest.approx(-400, rel=0.03)
