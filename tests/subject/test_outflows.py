"""The features of real outflows, looked for in the twin's outputs without the analysis."""

from dataclasses import replace

import numpy as np
import pytest

from hemobench.instruments.frontends.doppler import DopplerUnit
from hemobench.instruments.frontends.frontend import Scene
from hemobench.instruments.rig import load_rig
from hemobench.instruments.subject import Subject, load_physiology
from hemobench.instruments.subject.waveforms import pressure_piece

BEATS = 30


class Beam:
    """A shipped rig's last probe. Velocities are shares of the beat's peak."""

    def __init__(self, rig="sim-dog", site="aortic", afterload=0, twin=(), **keys):
        rig = load_rig(rig)
        *_, shipped = rig.tables.doppler.values()
        keys = shipped.model_dump() | {"site": site} | keys
        keys["twin"] |= dict(twin)
        self.unit, self.rate_hz = DopplerUnit(**keys), rig.devices[0].settings.rate_hz
        subject = Subject(load_physiology(rig.tables.species))
        subject.intervene("afterload", afterload, -1000)
        self.sources = self.unit.sources("x", "V", Scene(subject, 0), self.rate_hz)
        cycle_s = subject.physiology.cycle_s
        self.beats = subject.beats(cycle_s, (BEATS + 1) * cycle_s)
        times_s = np.arange(0, (BEATS + 3) * cycle_s, 1 / self.rate_hz)
        self.outputs = np.array([source(times_s) for source in self.sources])
        self.side = "pulmonary" if site == "pulmonary" else "systemic"

    def cuts(self, when, length):
        """Each beat's outputs around the time `when` after QRS onset, for `length` of its ET."""
        for beat in self.beats:
            ejection = getattr(beat, self.side)
            half = round(length * ejection.et_s * self.rate_hz / 2)
            middle = round((beat.qrs_onset_s + when(ejection)) * self.rate_hz)
            yield ejection.peak_m_s, self.outputs[:, middle - half : middle + half]

    def db(self, when, low, high, length=0.15):
        """The mean spectral density between two velocities."""
        densities = []
        for peak_m_s, outputs in self.cuts(when, length):
            sound = outputs[0] + 1j * outputs[1] if self.unit.format == "iq" else outputs[0]
            if self.unit.format == "forward-reverse" and high < 0:
                sound = outputs[1]
            window = np.hanning(len(sound))
            power = abs(np.fft.fft(sound * window, 4096)) ** 2 / (window**2).sum()
            share = np.fft.fftfreq(4096, 1 / self.rate_hz) / self.unit.twin_hz_per_m_s / peak_m_s
            densities.append(power[(share > low) & (share < high)].mean())
        return 10 * np.log10(np.mean(densities))

    def envelope(self, when):
        return np.median([np.mean(volts) / peak for peak, volts in self.cuts(when, 0.01)])


def ejected(share):
    return lambda ejection: ejection.pep_s + share * ejection.et_s


def at_peak(ejection):
    return ejection.pep_s + ejection.at_s


def falling(share):
    return lambda ejection: at_peak(ejection) + share * (ejection.et_s - ejection.at_s)


def atrial_wave(ejection):
    return ejection.pep_s / 2 - 0.22 * ejection.et_s


def inflow_valve_shuts(ejection):
    return ejection.pep_s / 2


# The dog's left ventricle relaxes for a third of its ejection time.
EARLY_WAVE, RELAXATION, INFLOW_VALVE_OPENS = ejected(1.58), ejected(1.2), ejected(1.33)
NOTCH, SECOND_LOBE = falling(0.36), falling(0.58)
BOTH_SIDES = [(0.08, 0.15), (-0.15, -0.08)]


@pytest.mark.parametrize("site", ["aortic", "pulmonary"])
@pytest.mark.parametrize("rig", ["sim-dog", "sim-dog-split", "sim-rat", "sim-mouse"])
def test_a_shipped_rig_has_filling_waves_a_slow_band_and_a_fainter_jet(rig, site):
    beam = Beam(rig, site)
    noise_db, jet_db = beam.db(EARLY_WAVE, 0.5, 0.7), beam.db(at_peak, 0.8, 1)
    assert beam.db(at_peak, -0.7, -0.4) < noise_db + 3 < jet_db - 10
    for side in BOTH_SIDES:
        assert beam.db(ejected(0.5), *side) > jet_db + 2
        assert beam.db(EARLY_WAVE, *side) > noise_db + 15
        assert beam.db(atrial_wave, *side) > noise_db + 15
    assert beam.db(EARLY_WAVE, -0.3, -0.22) > noise_db + 10
    assert beam.db(EARLY_WAVE, -0.6, -0.45) < noise_db + 3


@pytest.mark.parametrize("format", ["forward-reverse", "audio"])
def test_the_other_sound_formats_have_them_too(format):
    beam = Beam(format=format, inputs=["a"] if format == "audio" else ["a", "b"])
    for side in BOTH_SIDES:
        assert beam.db(ejected(0.5), *side) > beam.db(at_peak, 0.8, 1) + 2
        assert beam.db(EARLY_WAVE, *side) > beam.db(EARLY_WAVE, 0.5, 0.7) + 15


def test_the_blood_is_still_while_both_valves_are_shut():
    beam = Beam(twin={"click_db": -100})
    for pause in (lambda ejection: 0.75 * ejection.pep_s, RELAXATION):
        assert beam.db(pause, 0.1, 0.2, 0.1) < beam.db(EARLY_WAVE, 0.1, 0.2, 0.1) - 15


def test_jet_db_shares_out_one_level():
    faint, usual, clean = (Beam(twin={"jet_db": db}) for db in (-20, -10, 120))
    assert usual.db(at_peak, 0.8, 1) - faint.db(at_peak, 0.8, 1) == pytest.approx(9.6, abs=1)
    assert clean.db(EARLY_WAVE, 0.08, 0.15) < usual.db(EARLY_WAVE, 0.08, 0.15) - 15
    for beam in (faint, usual, clean):
        rms_v = np.std(np.hstack([outputs for _, outputs in beam.cuts(ejected(0.5), 0.3)]))
        assert rms_v == pytest.approx(0.3, rel=0.2)


def test_four_clicks_sound_on_both_sides_and_fade_with_velocity():
    beam, silent = Beam(), Beam(twin={"click_db": -100})
    for click in (inflow_valve_shuts, ejected(0), ejected(1), INFLOW_VALVE_OPENS):
        for side in ((0.3, 0.45), (-0.45, -0.3)):
            assert beam.db(click, *side, 0.05) > silent.db(click, *side, 0.05) + 6
        assert beam.db(click, 1.2, 1.5, 0.05) < beam.db(click, 0.2, 0.4, 0.05) - 10
    assert beam.db(ejected(1), 0.3, 0.6, 0.05) > beam.db(ejected(0), 0.3, 0.6, 0.05) + 3


def test_an_envelope_output_follows_the_filling_waves_and_the_clicks():
    keys = {"format": "envelope", "inputs": ["a"], "m_s_per_v": 1}
    beam, clean = Beam(**keys), Beam(twin={"jet_db": 120, "click_db": -100}, **keys)
    assert -0.36 < beam.envelope(EARLY_WAVE) < -0.15
    assert 0.15 < beam.envelope(atrial_wave) < 0.36
    assert abs(beam.envelope(RELAXATION)) < 0.02
    assert beam.envelope(ejected(1)) > 0.5
    assert beam.envelope(at_peak) == pytest.approx(1, abs=0.02)
    assert max(abs(clean.envelope(when)) for when in (EARLY_WAVE, atrial_wave, ejected(1))) < 0.02
    assert not len(beam.sources[0](np.empty(0)))


def test_a_deep_notch_is_in_the_sound():
    healthy, sick = (Beam("sim-rat", "pulmonary", afterload) for afterload in (0, 2))
    assert sick.db(NOTCH, 0.4, 0.8, 0.08) < healthy.db(NOTCH, 0.4, 0.8, 0.08) - 12
    assert sick.db(SECOND_LOBE, 0.4, 0.55, 0.08) > sick.db(NOTCH, 0.4, 0.55, 0.08) + 12


def first_beat(species, afterload):
    subject = Subject(load_physiology(species))
    subject.intervene("afterload", afterload, -1000)
    return subject, subject.beats(0, 2)[0]


@pytest.mark.parametrize(
    ("species", "afterload", "site", "least", "most"),
    [
        ("dog", 0, "pulmonary", 0, 0),
        ("dog", 1, "pulmonary", 0.01, 0.15),
        ("dog", 2, "pulmonary", 0.35, 0.6),
        ("mouse", 2, "pulmonary", 0.35, 0.6),
        ("dog", 2, "aortic", 0, 0),
        ("fetus", 0, "pulmonary", 0, 0),
    ],
)
def test_the_notch_deepens_with_pressure_and_moves_no_interval(
    species, afterload, site, least, most
):
    subject, beat = first_beat(species, afterload)
    truth = beat.pulmonary if site == "pulmonary" else beat.systemic
    shares = np.linspace(0, 1.05, 2101)
    flow = subject.velocity_m_s(site, beat.qrs_onset_s + ejected(shares)(truth)) / truth.peak_m_s
    fall = flow[flow.argmax() : 2000]
    assert least <= (fall - np.minimum.accumulate(fall)).max() <= most
    assert shares[flow.argmax()] == pytest.approx(truth.at_s / truth.et_s, abs=0.005)
    assert shares[flow > 0][-1] == pytest.approx(1, abs=0.005)


def test_the_notch_leaves_the_pressure_alone():
    _, beat = first_beat("dog", 2)
    smooth = replace(beat, pulmonary=replace(beat.pulmonary, notch_depth=0))
    assert np.array_equal(pressure_piece(beat, "pulmonary"), pressure_piece(smooth, "pulmonary"))
