"""An envelope without a unit gets one in the same way in every command."""

import numpy as np
import pytest


def table(path, **columns):
    """Beats that peak at 80, at 75 a minute."""
    times_s = np.arange(0, 8, 0.004)
    trace = 20 + 60 * np.exp(-(((times_s % 0.8 - 0.2) / 0.07) ** 2))
    values = np.column_stack([times_s, *(factor * trace for factor in columns.values())])
    np.savetxt(path, values, "%.4f", ",", header=",".join(["time", *columns]), comments="")
    return path


def test_a_lone_channel_with_the_unit_is_an_envelope(cli, tmp_path):
    path = table(tmp_path / "a.csv", mca=1)
    found = cli("analyse", "doppler", path, "--velocity-unit", "cm/s", "--json").json
    assert found["summary"]["peak_m_s"] == pytest.approx(0.8, 0.02)
    unknown = cli("analyse", "doppler", path, "--envelope", "mca", "--json").json
    assert any("--velocity-unit" in warning for warning in unknown["warnings"])


def test_a_report_takes_it(cli, tmp_path):
    path, page = table(tmp_path / "a.csv", mca=10, other=1), tmp_path / "a.html"
    cli("report", path, "--envelope", "mca", "--velocity-unit", "mm/s", "--out", page)
    stages = np.genfromtxt(tmp_path / "a-stages.csv", delimiter=",", names=True, encoding="utf-8")
    (peak,) = [name for name in stages.dtype.names if name.endswith("peak_m_s")]
    assert stages[peak] == pytest.approx(0.8, 0.02)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--audio", "mca", "--velocity-unit", "cm/s"), "is for --envelope"),
        (("--velocity-unit", "cm/s"), "is for --envelope"),
        (("--envelope", "mca", "--velocity-unit", "cms"), "not a unit of velocity"),
    ],
)
def test_a_unit_that_cannot_apply_is_refused(cli, tmp_path, flags, message):
    path = table(tmp_path / "a.csv", mca=1, other=1)
    assert message in cli("analyse", "timing", path, *flags).err
