from dataclasses import replace
from pathlib import Path

import pytest

from hemobench.analysis.catalogue import find_kind
from hemobench.core.errors import InputError
from hemobench.core.probe import shift_hz_per_m_s
from hemobench.core.recording import Event, Recording
from hemobench.core.species import load_species
from hemobench.measuring import measuring
from hemobench.report import measure_stages
from support.flow import Artery, iq_probe, sound


def probe_on(site, name, waveform, **details):
    probe = iq_probe(sound(waveform, 3.5, 10_000), 10_000, name=name, site=site, **details)
    for channel in probe.channels:
        channel.name = f"{name}_{channel.name}"
    return probe


def recording_of(*probes, species="human"):
    channels = tuple(channel for probe in probes for channel in probe.channels)
    return Recording(channels, probes=probes, species=load_species(species))


def measured(kind, recording, **options):
    with measuring(find_kind(kind), Path("made.h5"), options, opened=recording) as measured:
        return measured.result


def test_one_beam_of_a_tilted_pair_gives_the_true_velocity():
    beams = []
    for name, true_deg in (("one", 63), ("two", 47)):
        peak_hz = 0.8 * shift_hz_per_m_s(5e6, true_deg)
        waveform = Artery(peak_hz=peak_hz, diastolic_hz=0.3 * peak_hz)
        beams.append(probe_on("carotid", name, waveform, carrier_hz=5e6, angle_deg=55))
    recording = recording_of(*beams)
    assert measured("doppler", recording).summary.peak_m_s == pytest.approx(0.8, rel=0.05)
    assert measured("doppler", recording, angle_deg=55).summary.peak_m_s < 0.7
    (stage,) = measure_stages(recording)
    peaks_m_s = [reading.value("peak_m_s") for reading in stage.readings.values()]
    assert peaks_m_s == pytest.approx([0.8, 0.8], rel=0.05)


def test_naming_the_channels_of_a_probe_that_was_moved_does_not_mix_two_vessels():
    moved = Event(2.0, "Moved", {"kind": "probe", "probe": "pen", "site": "femoral"})
    recording = replace(recording_of(probe_on("carotid", "pen", Artery())), events=(moved,))
    with pytest.raises(InputError, match="The probe was on"):
        measured("doppler", recording, iq="pen_i,pen_q")
    result = measured("doppler", recording, iq="pen_i,pen_q", site="femoral")
    assert result.parameters["site"] == "femoral"


def test_every_analysis_says_which_of_several_probes_it_took():
    cord, heart = (
        probe_on(site, site[:3], Artery(cycle_s=cycle_s, at_s=0.06))
        for site, cycle_s in (("umbilical", 0.5), ("fetal-heart", 0.4))
    )
    recording = recording_of(cord, heart, species="fetus")
    assert any("Measured 'umbilical'" in note for note in measured("poles", recording).warnings)
    result = measured("fhr", recording)
    assert result.parameters["channels"] == ["fet_i", "fet_q"]
    assert result.summary.heart_rate_bpm == pytest.approx(150, abs=1)
    assert not any("umbilical" in note for note in result.warnings)
