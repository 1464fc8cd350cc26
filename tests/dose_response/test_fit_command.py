"""`hemobench dose-response` on a user's table."""

import json
from pathlib import Path

import pytest

from hemobench import fit_dose_response
from hemobench.figures import draw_dose_response
from support.stand_ins import MAKERS
from support.study import read_table

TABLE = Path("responses.csv")
GROUPS = ("--by", "group", "--subject-column", "animal")


@pytest.fixture
def fit(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MAKERS[TABLE.name](TABLE)
    return lambda *flags: cli(
        "dose-response", TABLE, "--dose", "dose", "--response", "change", *flags
    )


def retype(*pairs):
    text = TABLE.read_text(encoding="utf-8")
    for old, new in pairs:
        text = text.replace(old, new)
    TABLE.write_text(text, encoding="utf-8")


def test_each_group_has_the_mean_of_its_animals(fit):
    retype(("sick", "=sick$"), (",", ";"), (".", ","))
    printed = fit(*GROUPS, "--json", "--csv", "fits.csv", "--plot", "fits.svg").out
    control, sick = map(json.loads, printed.splitlines())
    assert (sick["group"], sick["dose_unit"], sick["summary"]["n"]) == ("=sick$", "µg/kg", 3)
    assert control["summary"]["ec50"] == pytest.approx(0.5 * 6**0.1, rel=0.05)
    assert sick["summary"]["ec50"] == pytest.approx(1.5 * 6**0.1, rel=0.05)
    rows = read_table(Path("fits.csv"))
    assert [row["subject"] for row in rows] == ["C1", "C2", "C3", "", "S1", "S2", "S3", ""]
    assert rows[-1]["group"] == "'=sick$"
    assert float(rows[-1]["ec50_ci_high"]) == sick["summary"]["ec50_ci"][1]
    assert Path("fits.svg").exists()


def test_pooling_is_never_silent(fit):
    assert "--subject-column animal" in fit().err
    assert "--by group" in fit().err
    assert fit(*GROUPS).err == fit("--by", "animal").err == ""


@pytest.mark.parametrize("heading", ["response", "last_bolus_drug", "Unit"])
def test_a_table_of_several_series_is_not_one_curve_in_silence(fit, heading):
    retype(("group", heading))
    assert f"2 values of '{heading}'" in fit("--subject-column", "animal").err


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("S3,sick,30", "S3,,30", "empty in row 43"),
        ("S3,sick", "S3,Sick", "both 'sick' and"),
        ("S3,sick,30", "S3,sick,high", "'high' in row 43"),
    ],
)
def test_a_slip_in_the_table_is_named(fit, old, new, said):
    retype((old, new))
    outcome = fit(*GROUPS)
    assert outcome.code == 2
    assert said in outcome.err


def test_the_table_is_never_overwritten(fit):
    assert fit("--csv", TABLE, "--force").code == 2


@pytest.mark.parametrize("doses", [[0, 0.1, 0.3, 1, 3, 10], [0] * 6])
def test_a_dose_of_zero_is_on_the_log_axis(doses):
    (axes,) = draw_dose_response(fit_dose_response(doses, [60, 58, 53, 45, 36, 33])).axes
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert axes.get_xscale() == "log"
    assert axes.get_xlim()[0] < ticks["0"] == min(ticks.values())
    assert any((ticks["0"], 60) in map(tuple, line.get_xydata()) for line in axes.lines)
