import shutil

import numpy as np
import pytest
import soundfile

from hemobench.acquisition.edits import EditFile
from hemobench.acquisition.formats import open_recording
from hemobench.analysis.pap import calibrate_pap
from hemobench.core.edits import Rejection
from support.reports import Page, pulse, rows_of


@pytest.fixture
def table(tmp_path):
    """Another system's export: two pressures in kPa, without a unit."""
    times_s = np.arange(0, 10, 0.002)
    columns = np.c_[times_s, 10 + 6 * pulse(times_s), 1 + 3 * pulse(times_s)]
    np.savetxt(tmp_path / "t.csv", columns, "%.4f", ",", header="time,ABP,PAP", comments="")
    return tmp_path / "t.csv"


def test_the_dog_gets_a_self_contained_page_with_both_cautions(dog, cli, tmp_path):
    printed = cli("report", dog[0], "--out", tmp_path / "dog.html", "--json").json
    page = Page(tmp_path / "dog.html")
    for said in (
        "The signals in this recording are simulated",
        "is no evidence for the formula",
        "tried only in dogs, and children with heart defects",
        "F = PEP / (AT ET)",
        "frames of 8 ms",
    ):
        assert said in page.text
    links = [value for name, value in page.attributes if name in ("src", "href")]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert page.tags.count("img") == 5
    assert {"Aortic flow (cm/s)", "Catheter PASP (mmHg)", "Snared"} <= set(page.drawn)
    snared = printed["stages"][1]
    shown = [f"{snared[key]:.1f}" for key in ("catheter_pasp_mmhg", "pasp_mmhg")]
    assert page.row("Snared")[3:6:2] == shown
    saved = rows_of(tmp_path / "dog-stages.csv")[1]
    assert float(saved["estimated_pasp_mmhg"]) == pytest.approx(snared["pasp_mmhg"])
    assert float(saved["pulmonary_at_ms"]) == pytest.approx(1000 * snared["pulmonary_at_s"])
    assert saved["simulated"] == "yes"
    assert "measuring chain" in saved["warnings"]


def test_a_protocols_dose_is_reported_as_the_pump_gave_it(cli, tmp_path):
    protocol, path = tmp_path / "short.toml", tmp_path / "dog.h5"
    protocol.write_text(
        """
        rig = "sim-dog"
        guards = [{ watch = "abp.mean_mmhg", min = 50, max = 170 }]
        steps = [
            { stage = "Drug" },
            { infuse = "dobutamine", rate = "10 ug/kg/min", duration = "6 s", measure = "3 s" },
        ]
        [drugs.dobutamine]
        concentration = "0.25 mg/ml"
        max_rate = "10 ug/kg/min"
        max_total = "5 ug/kg"
        """,
        encoding="utf-8",
    )
    assert cli("run", protocol, "--out", path, "--yes", "--speed", "max").code == 0
    assert cli("report", path, "--out", tmp_path / "r.html").code == 0
    (dose,), (stage,) = rows_of(tmp_path / "r-doses.csv"), rows_of(tmp_path / "r-stages.csv")
    assert float(dose["delivered_ml"]) == pytest.approx(11.3 / 250, rel=0.02)
    assert (dose["dose"].split()[1], dose["outcome"]) == ("ug/kg", "complete")
    assert (stage["stage"], stage["infusion"]) == ("Drug", "dobutamine 10 ug/kg/min")
    assert 'max_total = "5 ug/kg"' in Page(tmp_path / "r.html").text


def test_saved_edits_and_damage_reach_the_results_and_the_page(dog, cli, tmp_path):
    path = shutil.copy(dog[0], tmp_path / "dog.h5")
    with open_recording(path, edits=False) as recording:
        EditFile(recording).add(Rejection(7, 14))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)
    printed = cli("report", path, "--out", tmp_path / "r.html", "--json").json
    assert [stage["pasp_mmhg"] is None for stage in printed["stages"]] == [False, True, False]
    assert printed["stages"][1]["catheter_pasp_mmhg"] is None
    assert len(printed["warnings"]) == 2
    assert all(warning in Page(tmp_path / "r.html").text for warning in printed["warnings"])


def test_another_systems_doppler_at_both_sites_gives_the_same_estimate(dog, cli, tmp_path):
    with open_recording(dog[0]) as recording:
        names = "ecg", "pulmonary_i", "pulmonary_q", "aortic_i", "aortic_q"
        sound = np.array([recording.channel(name).read(0, 60000) for name in names]).T
    soundfile.write(tmp_path / "dog.wav", sound, 12000, "FLOAT")
    flags = (
        "--ecg",
        1,
        "--iq",
        "2,3",
        "--aortic-channels",
        "4,5",
        "--systemic",
        "120/80",
        "--species",
        "dog",
    )
    out = "--out", tmp_path / "r.html", "--json"
    (stage,) = cli("report", tmp_path / "dog.wav", *flags, *out).json["stages"]
    own = cli("analyse", "pap", dog[0], "--end", 5, "--systemic", "120/80", "--json").json
    assert stage["pasp_mmhg"] == pytest.approx(own["summary"]["pasp_mmhg"], rel=0.05)
    assert "entered as 120.0 mmHg" in Page(tmp_path / "r.html").text


def test_the_unit_shown_is_not_the_unit_of_the_file(table, cli, tmp_path):
    flags = "--pressure", "abp", "--catheter", 2, "--species", "dog", "--out", tmp_path / "r.html"
    refused = cli("report", table, *flags, "--show-unit", "kPa")
    assert (refused.code, "--pressure-unit" in refused.err) == (2, True)
    assert cli("report", table, *flags, "--pressure-unit", "kPa").code == 0
    (row,) = rows_of(tmp_path / "r-stages.csv")
    assert float(row["systemic_systolic_mmhg"]) == pytest.approx(120, abs=0.3)
    assert float(row["catheter_pasp_mmhg"]) == pytest.approx(30, abs=0.3)


def test_without_flags_a_foreign_file_is_drawn_and_the_flags_are_named(table, cli, tmp_path):
    outcome = cli("report", table, "--out", tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert "--catheter" in outcome.err
    assert "--catheter" in page.text
    assert {"ABP", "PAP"} <= set(page.drawn)


def test_a_lone_real_channel_needs_no_flag(data, cli, tmp_path):
    for name, species, kind in (
        ("pressure/ss_hs_rat_01.csv", "rat", "pressure"),
        ("fetal/Good.wav", "fetus", "fhr"),
    ):
        given = data / name, "--species", species, "--json"
        (stage,) = cli("report", *given, "--out", tmp_path / f"{species}.html").json["stages"]
        rate_bpm = cli("analyse", kind, *given).json["summary"]["heart_rate_bpm"]
        assert stage["heart_rate_bpm"] == rate_bpm > 100


def test_a_fetal_recording_gives_its_rate_and_umbilical_indices(cli, tmp_path):
    path = tmp_path / "f.h5"
    cli("record", "sim-fetal", "--duration", 8, "--speed", "max", "--out", path)
    assert cli("report", path, "--out", tmp_path / "f.html").code == 0
    (row,) = rows_of(tmp_path / "f-stages.csv")
    flow = cli("analyse", "doppler", path, "--site", "umbilical", "--json").json["summary"]
    heart = cli("analyse", "fhr", path, "--site", "fetal-heart", "--json").json["summary"]
    assert float(row["umbilical_pi"]) == pytest.approx(flow["pi"])
    assert float(row["heart_rate_bpm"]) == pytest.approx(heart["heart_rate_bpm"])
    assert "PASP" not in Page(tmp_path / "f.html").text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--out", "r.pdf"], "ends in .html"),
        (["--out", "missing/r.html"], "does not exist"),
        (["--out", "r.html", "t.csv"], "count twice"),
        (["--out", "r.html", "other.csv"], "other.csv"),
        (["--out", "r.html", "--show-unit", "psi"], "mmHg or kPa"),
        (["--out", "r.html", "--ecg", "1", "--pressure", "ABP"], "different channels"),
        (["--out", "r.html", "--aortic-channels", "1"], "pulmonary Doppler"),
        (["--out", "r.html", "--site", "aortic"], "covers every site"),
        (["--out", "r.html", "--species", "dgo"], "dog"),
    ],
)
def test_bad_usage_is_refused_and_writes_nothing(table, cli, monkeypatch, flags, cause):
    monkeypatch.chdir(table.parent)
    outcome = cli("report", "t.csv", *flags)
    assert outcome.code == 2
    assert cause in outcome.err
    assert list(table.parent.iterdir()) == [table]


def test_a_table_of_the_report_never_replaces_its_source(table, cli):
    source = table.rename(table.with_name("r-beats.csv"))
    outcome = cli("report", source, "--out", table.with_name("r.html"), "--force")
    assert (outcome.code, "is being reported on" in outcome.err) == (2, True)


def test_a_calibration_is_applied_and_described_and_marks_no_row(cli, dog, tmp_path):
    estimates = [5.0, 30.0, 60.0, 90.0]
    catheter = [estimate / 2 - 1 for estimate in estimates]
    pairs = {"pasp_mmhg": (estimates, catheter), "pamp_mmhg": (estimates, catheter)}
    calibrate_pap(list("abcd"), species="dog", **pairs).save(tmp_path / "lab.json")
    options = ("--calibration", tmp_path / "lab.json", "--out", tmp_path / "r.html", "--json")
    stage = cli("report", dog[0], *options).json["stages"][0]
    assert stage["pasp_mmhg"] == pytest.approx(stage["catheter_pasp_mmhg"] / 2 - 1, abs=2)
    page = Page(tmp_path / "r.html")
    assert "PASP was taken as 0.500 × the estimate − 1.0 mmHg" in page.text
    assert "Baseline *" not in page.text
