"""The spectrum lane and its cursors read velocities in cm/s, and accelerations in m/s²."""

import pytest

from hemobench.analysis.doppler import analyse_doppler
from hemobench.core.recording import Recording
from hemobench.core.species import load_species
from hemobench.tui.chart.cursors import Measurement
from hemobench.tui.chart.spectrum import SpectrumLane
from support.flow import Artery, iq_probe, sound


@pytest.mark.parametrize(("carrier_hz", "unit", "peak"), [(None, "kHz", 3.0), (5e6, "cm/s", 92.4)])
def test_the_lane_reads_a_peak_in_the_unit_of_its_title(carrier_hz, unit, peak):
    probe = iq_probe(sound(Artery(), 6), carrier_hz=carrier_hz, angle_deg=60)
    recording = Recording(probe.channels, probes=(probe,))
    lane = SpectrumLane(0, probe, load_species("human"))
    peak_s = analyse_doppler(probe, "human").accepted_beats[-1].peak_s
    assert lane.title(recording, peak_s).endswith(f"({unit})")
    assert lane.value_at(recording, peak_s) == pytest.approx(peak, rel=0.08)


@pytest.mark.parametrize(
    ("unit", "values", "slope"),
    [
        ("cm/s", (10, 90), "slope 8.00 m/s²"),
        ("m/s", (0.1, 0.9), "slope 8.00 m/s²"),
        ("cm/s", (10, None), "slope -- m/s²"),
        ("kHz", (1, 3), "slope 20.0 kHz/s"),
    ],
)
def test_a_velocitys_slope_is_an_acceleration(unit, values, slope):
    assert slope in Measurement((0.0, 0.1), values, unit).parts(0.0)
