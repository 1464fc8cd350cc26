"""A coronary site gives its two peaks, and none of an artery's indices."""

import numpy as np
import pytest

from benchmarks.accuracy.cardiac import coronary_errors
from hemobench import Recording, Signal, analyse_doppler, export_recording, load_species
from hemobench.analysis.survey import Survey
from support.flow import Outflow, iq_probe, sound


def coronary(systolic_hz, diastolic_hz):
    def waveform(times_s):
        since_s = (times_s - 0.2) % 0.55
        systole = np.sin(np.pi * np.clip((since_s - 0.04) / 0.2, 0, 1))
        diastole = np.interp(since_s, [0.24, 0.29, 0.32, 0.5, 0.55], [0, 1, 1, 0.5, 0])
        return 300 + (systolic_hz - 300) * systole + (diastolic_hz - 300) * diastole

    return waveform


ECG = Outflow(0.55).ecg(6)


def test_real_pigs_against_the_phases_of_their_ventricles(data):
    errors = np.abs([coronary_errors(path) for path in (data / "ventricle/pig").glob("*.csv")])
    assert len(errors) == 8
    assert errors.max() < 0.05


@pytest.mark.parametrize(("systolic_hz", "diastolic_hz"), [(1200, 3500), (3500, 2200)])
def test_the_ecg_tells_the_phases_apart(systolic_hz, diastolic_hz):
    probe = iq_probe(sound(coronary(systolic_hz, diastolic_hz)), site="coronary")
    result = analyse_doppler(probe, "dog", ecg=ECG)
    found_hz = result.summary.systolic_peak_hz, result.summary.diastolic_peak_hz
    assert found_hz == pytest.approx((systolic_hz, diastolic_hz), rel=0.07)
    assert (result.summary.ri, result.summary.pi, result.summary.sd_ratio) == (None,) * 3
    assert bool(result.warnings) == (systolic_hz > diastolic_hz)


@pytest.mark.parametrize(
    ("site", "shown"),
    [("coronary", "diastolic_peak_m_s systolic_peak_m_s"), ("carotid", "peak_m_s sd_ratio ri pi")],
)
def test_the_panel_shows_what_fits_the_site(site, shown):
    probe = iq_probe(sound(coronary(1200, 3500)), site=site, carrier_hz=5e6, angle_deg=0)
    (finding,) = Survey(Recording(probe.channels, probes=(probe,)), load_species("dog")).shown[-1:]
    assert [glance.keys[0] for glance in finding.glances()] == shown.split()


def test_another_systems_envelope_takes_its_site_from_the_flag(cli, tmp_path):
    flow = Signal(coronary(1200, 3500)(np.arange(6000) / 1000) / 100, 1000, name="v", unit="cm/s")
    export_recording(Recording((flow,)), path := tmp_path / "wire.csv")
    printed = cli("analyse", "doppler", path, "--site", "coronary", "--species", "dog", "--json")
    assert printed.json["summary"]["diastolic_peak_m_s"] == pytest.approx(0.35, rel=0.04)
    assert "Without an ECG" in printed.json["warnings"][-1]
