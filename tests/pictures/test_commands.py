import csv
from dataclasses import replace

import pytest

from hemobench import open_recording
from support.scanner import JET, Screen, write_axes
from support.screens import driven, in_replay

SCREEN = Screen()
IMAGE = SCREEN.image()
TICKS = "--tick-m-s", 0.2, "--tick-s", 0.2


@pytest.fixture
def picture(tmp_path):
    return SCREEN.save(tmp_path / "a.png", IMAGE)


def rows_of(table):
    with table.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_info_saves_the_axes_of_each_picture_and_overwrites_none_unasked(cli, tmp_path):
    paths = [SCREEN.save(tmp_path / name, IMAGE, with_axes=False) for name in ("a.png", "b.jpg")]
    assert cli("info", *paths, *TICKS, "--save-axes").code == 0
    for path in paths:
        assert open_recording(path).metadata["axes"] == pytest.approx(SCREEN.axes, rel=0.01)
    again = cli("info", paths[0], "--tick-m-s", 0.5, "--tick-s", 0.1, "--save-axes")
    assert (again.code, "--force" in again.err) == (2, True)
    assert open_recording(paths[0]).metadata["axes"] == pytest.approx(SCREEN.axes, rel=0.01)


def test_a_scanners_delay_of_the_ecg_is_said(cli, picture):
    report = cli("analyse", "timing", picture, "--species", "human", "--json").json
    assert report["summary"]["pep_s"] == pytest.approx(JET.pep_s, abs=0.01)
    assert any("draw it late" in warning for warning in report["warnings"])


@pytest.mark.parametrize("kind", ["timing", "doppler"])
def test_a_name_on_the_screen_leaves_no_trace_in_a_plot(cli, tmp_path, kind):
    plots = []
    for name in ("ZZYZX QUUX", ""):
        path = Screen(name=name).save(tmp_path / "a.png")
        assert cli("analyse", kind, path, "--plot", tmp_path / "plot.png", "--force").code == 0
        plots.append((tmp_path / "plot.png").read_bytes())
    assert plots[0] == plots[1]


def test_a_report_times_an_outflow_whose_site_is_given(cli, picture, tmp_path):
    report = cli("report", picture, "--site", "aortic", "--out", tmp_path / "a.html", "--json").json
    assert report["stages"][0]["aortic_et_s"] == pytest.approx(JET.et_s, abs=0.015)
    assert "picture of the scanner" in (tmp_path / "a.html").read_text("utf-8")


@driven
async def test_replay_shows_the_picture_as_its_spectrogram(picture):
    async with in_replay(picture, site="aortic") as user:
        lane = user.screen.view.spectrum
        assert lane.value_at(user.screen.view.recording, 0.42) == pytest.approx(120, rel=0.05)
        assert all(part in user.text for part in ("(cm/s)", "ecg (px)", "PEP"))


@pytest.mark.parametrize(("site", "warns"), [("Aortic", False), ("aorta", True)])
def test_a_report_says_when_it_takes_a_picture_for_an_artery(cli, picture, tmp_path, site, warns):
    report = cli("report", picture, "--site", site, "--out", tmp_path / "a.html", "--json").json
    assert any("as an artery" in warning for warning in report["warnings"]) == warns


def test_two_pictures_give_an_estimate(cli, picture, tmp_path):
    pulmonary = Screen(flow=replace(JET, pep_s=0.05, at_s=0.15)).save(tmp_path / "pa.png")
    flags = "--pulmonary", pulmonary, "--aortic", picture, "--systemic", "120/80", "--json"
    summary = cli("analyse", "pap", *flags).json["summary"]
    assert summary["pasp_mmhg"] == pytest.approx(120 * 0.05 / 0.08 * 0.09 / 0.15, rel=0.12)


def test_a_batch_takes_the_pictures_that_have_a_scale(cli, tmp_path):
    study = tmp_path / "study"
    study.mkdir()
    SCREEN.save(study / "a.png", IMAGE)
    SCREEN.save(study / "b.png", IMAGE, with_axes=False)
    SCREEN.save_dicom(study / "IM0001", [IMAGE])
    command = "batch", "timing", study, "--serial", "--out", tmp_path / "t.csv"
    outcome = cli(*command)
    assert (outcome.code, "Passed over 1 picture" in outcome.err) == (0, True)
    peaks = [float(row["peak_m_s"]) for row in rows_of(tmp_path / "t.csv")]
    assert peaks == pytest.approx([1.2, 1.2], rel=0.04)

    write_axes(study / "a.png.axes.toml", SCREEN.axes | {"m_s_per_px": 0.02})
    assert cli(*command).code == 0
    peaks = [float(row["peak_m_s"]) for row in rows_of(tmp_path / "t.csv")]
    assert peaks == pytest.approx([2.4, 1.2], rel=0.04)

    assert (
        cli(*command, "--force", "--axes", write_axes(tmp_path / "x.toml", SCREEN.axes)).code == 0
    )
    assert len(rows_of(tmp_path / "t.csv")) == 3


@pytest.mark.parametrize(
    "arguments",
    [["fhr"], ["poles"], ["fractal"], ["time-frequency"], ["doppler", "--audio", "doppler"]],
    ids=" ".join,
)
def test_a_spectrum_is_never_taken_for_sound(cli, picture, arguments):
    outcome = cli("analyse", *arguments, picture)
    assert (outcome.code, "picture" in outcome.err) == (2, True)


def test_converting_keeps_the_ecg_and_says_that_the_spectrum_is_left_out(cli, picture, tmp_path):
    report = cli("convert", picture, tmp_path / "a.csv", "--json").json
    assert any("Left out the picture's spectrum" in warning for warning in report["warnings"])
    with open_recording(tmp_path / "a.csv") as table:
        assert [channel.name for channel in table.channels] == ["ecg"]
