"""The dicrotic notch, on drawn waveforms and on real ones."""

import numpy as np
import pytest

from hemobench import analyse_pressure, open_recording
from hemobench.core.species import load_species
from support import heart
from support.loops import loops


@pytest.mark.parametrize(("species", "rate_hz"), [("human", 125), ("dog", 500), ("mouse", 2000)])
@pytest.mark.parametrize(("systolic", "diastolic"), [(120, 80), (25, 10)])
def test_the_notch_is_the_dip_that_ends_ejection(species, rate_hz, systolic, diastolic):
    drawn = heart.pressure(species, rate_hz, systolic=systolic, diastolic=diastolic, noise=0.05)
    result, ejection_s = (
        analyse_pressure(drawn.signal(), species),
        load_species(species).ejection_time_s,
    )
    for beat in result.accepted_beats:
        assert np.abs(drawn.onsets_s + ejection_s - beat.notch_s).min() < 0.04 * ejection_s
    assert result.summary.ejection_time_s == pytest.approx(ejection_s, rel=0.04)
    notch_mmhg = diastolic + 0.4 * (systolic - diastolic)
    assert result.summary.notch_mmhg == pytest.approx(notch_mmhg, abs=0.3)


def test_a_smooth_decay_and_a_ventricle_have_none():
    drawn = heart.pressure("human", 250)
    since_s = drawn.times_s % 0.8
    smooth = drawn.signal(75 + 110 * (since_s / 0.12) * np.exp(-since_s / 0.12))
    for result in (analyse_pressure(smooth, "human"), analyse_pressure(loops()[0], "mouse")):
        assert len(result.accepted_beats) > 10
        assert {beat.notch_s for beat in result.beats} == {None}
        assert result.summary.ejection_time_s is None


@pytest.mark.parametrize(
    ("name", "channel", "has_notch"),
    [
        ("ventricle/human/aorta1.csv", "P", True),
        ("ventricle/human/radial1.csv", "P", True),
        ("ventricle/human/lv1.csv", "P", False),
        ("pressure/041s.hea", "ABP", True),
        ("pressure/041s.hea", "PAP", True),
        ("pressure/237s1.hea", "ABP", False),
    ],
)
def test_real_pressures(data, name, channel, has_notch):
    with open_recording(data / name) as recording:
        summary = analyse_pressure(recording.channel(channel), "human").summary
    assert (summary.notch_mmhg is not None) == has_notch
    if has_notch:
        assert 0.3 < summary.ejection_time_s < 0.4
        assert summary.diastolic_mmhg < summary.notch_mmhg < summary.systolic_mmhg
