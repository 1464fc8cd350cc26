"""The ventricles, flows and vessels of the subject, read from its signals without the analysis."""

import re

import numpy as np
import pytest
from scipy.signal import find_peaks

from hemobench.core.errors import InputError
from hemobench.core.settings import shipped
from hemobench.instruments.rig import load_rig
from hemobench.instruments.subject import (
    DRUGS,
    FLOW_PROBE_SITES,
    INTERVENTIONS,
    VOLUME_SITES,
    Subject,
    load_physiology,
)
from hemobench.rigs import simulate_doppler

LEFT, RIGHT = VOLUME_SITES


def treated(species, name=None, amount=1, seed=0):
    subject = Subject(load_physiology(species), seed=seed)
    if name in DRUGS:
        subject.infuse(name, amount, -5000)
    elif name:
        subject.hold({name: amount})
    return subject


def first(subject, count):
    return subject.beats(0, count * subject.physiology.cycle_s)


def cycle_of(beat):
    return beat.qrs_onset_s + np.linspace(0, beat.cycle_s, 2000)


def loop(subject, beat, site):
    times_s = cycle_of(beat)
    return subject.pressure_mmhg(site, times_s), subject.volume_ml(site, times_s)


def mean_loop(subject, site):
    """End-diastolic and end-systolic volume, peak pressure and the fastest rise."""
    rows = []
    for beat in first(subject, 16):
        mmhg, ml = loop(subject, beat, site)
        rows.append((ml[:900].max(), ml.min(), mmhg.max(), np.diff(mmhg).max() / beat.cycle_s))
    return np.mean(rows, axis=0)


@pytest.mark.parametrize("species", shipped("physiology"))
@pytest.mark.parametrize(
    ("site", "artery", "outflow"),
    [(LEFT, "systemic", "aortic"), (RIGHT, "pulmonary", "pulmonary")],
)
def test_a_ventricle_agrees_with_its_artery_and_its_outflow(species, site, artery, outflow):
    subject = treated(species, seed=3)
    for beat in first(subject, 4):
        ejection, ventricle = beat.side(site == LEFT)
        mmhg, ml = loop(subject, beat, site)
        valve_s = beat.qrs_onset_s + ejection.pep_s + np.array([0, ejection.et_s])
        assert subject.pressure_mmhg(site, valve_s) == pytest.approx(
            subject.pressure_mmhg(artery, valve_s), rel=0.04
        )
        assert mmhg.max() == pytest.approx(ejection.systolic_mmhg, rel=0.002)
        assert mmhg.min() < mmhg[0] < ejection.diastolic_mmhg / 2
        ejected_ml = -np.diff(subject.volume_ml(site, valve_s))[0]
        assert ejected_ml == pytest.approx(ventricle.stroke_ml, rel=0.002)
        passed_ml = subject.flow_ml_min(outflow, cycle_of(beat)).mean() * beat.cycle_s / 60
        assert passed_ml == pytest.approx(ejected_ml, rel=0.01)
        assert max(mmhg / (ml - ventricle.v0_ml)) == pytest.approx(ventricle.ees_mmhg_ml, rel=0.002)


@pytest.mark.parametrize("species", ["mouse", "rat", "human"])
def test_the_pressure_decays_with_its_tau_while_the_volume_holds(species):
    subject = treated(species, "contractility")
    beat = first(subject, 2)[0]
    times_s, (mmhg, ml) = cycle_of(beat), loop(subject, beat, LEFT)
    decay = (np.arange(2000) > np.diff(mmhg).argmin()) & (mmhg > mmhg[0] + 8)
    slope = np.polyfit(times_s[decay], np.log(mmhg[decay]), 1)[0]
    assert -1 / slope == pytest.approx(beat.left.tau_s, rel=0.01)
    assert np.ptp(ml[decay]) < 0.01 * beat.left.stroke_ml


@pytest.mark.parametrize(
    ("name", "amount", "site", "signs"),
    [
        ("preload", 1, LEFT, (1, 1, 1, 1)),
        ("phenylephrine", 5, LEFT, (1, 1, 1, 0)),
        ("afterload", 1, RIGHT, (1, 1, 1, 1)),
        ("dobutamine", 10, LEFT, (0, -1, 1, 1)),
        ("nitroprusside", 5, LEFT, (-1, -1, -1, 0)),
        ("pulmonary-hypertension", 1, RIGHT, (1, 1, 1, 1)),
    ],
)
def test_each_intervention_moves_the_loop_its_own_way(name, amount, site, signs):
    change = mean_loop(treated("rat", name, amount), site) / mean_loop(treated("rat"), site) - 1
    assert all(sign * each > 0.05 for sign, each in zip(signs, change, strict=True) if sign)


def test_an_occlusion_slides_the_loops_down_one_line_and_they_recover():
    subject = treated("mouse")
    subject.intervene("caval-occlusion", 1, 1)
    subject.intervene("caval-occlusion", 0, 4)
    beats = subject.beats(2, 5)
    truth = beats[0].left
    loops = [loop(subject, beat, LEFT) for beat in beats]
    corners = [(ml[i := np.argmax(mmhg / (ml - truth.v0_ml))], mmhg[i]) for mmhg, ml in loops]
    assert np.polyfit(*zip(*corners, strict=True), 1)[0] == pytest.approx(
        truth.ees_mmhg_ml, rel=0.01
    )
    before, shut, after = (
        subject.volume_ml(LEFT, t + np.arange(0, 0.5, 0.001)) for t in (1, 4.5, 14)
    )
    assert shut.max() < 0.75 * before.max()
    assert after.max() == pytest.approx(before.max(), rel=0.04)


@pytest.mark.parametrize("species", shipped("physiology"))
def test_everything_at_once_gives_loops_without_a_jump(species):
    subject = treated(species, seed=5)
    subject.hold(dict.fromkeys(INTERVENTIONS.keys() - {"cord-compression"}, 2))
    times_s = np.linspace(0, 4 * subject.physiology.cycle_s, 8000)
    for site in VOLUME_SITES:
        for values in (subject.volume_ml(site, times_s), subject.pressure_mmhg(site, times_s)):
            assert values.min() > 0
            assert abs(np.diff(values)).max() < 0.1 * np.ptp(values)
    assert all(subject.flow_ml_min(site, times_s).mean() > 0 for site in FLOW_PROBE_SITES)


def test_a_volume_is_the_same_in_blocks_of_any_size():
    times_s = np.arange(0, 3, 0.002)
    subject = treated("rat", seed=2)
    parts = [subject.volume_ml(LEFT, part) for part in np.array_split(times_s, 97)]
    assert np.array_equal(np.concatenate(parts), treated("rat", seed=2).volume_ml(LEFT, times_s))
    assert not len(subject.volume_ml(LEFT, times_s[:0]))


@pytest.mark.parametrize(("name", "amount", "waves"), [(None, 0, 2), ("dobutamine", 40, 1)])
def test_the_mitral_waves_follow_the_ejection_and_fuse_in_a_fast_heart(name, amount, waves):
    subject = treated("mouse", name, amount)
    for beat in first(subject, 4):
        since_s = np.linspace(0, beat.cycle_s, 2000)
        m_s = subject.velocity_m_s("mitral", beat.qrs_onset_s + beat.systemic.pep_s + since_s)
        peaks = find_peaks(m_s, height=0.2, prominence=0.05)[0]
        assert len(peaks) == waves
        assert m_s.argmax() == peaks[0]
        pause_s = since_s[m_s > 0][0] - since_s[:1500][m_s[:1500] < 0][-1]
        assert pause_s == pytest.approx(beat.left.ivrt_s, abs=0.001)


def test_coronary_flow_is_diastolic_and_rises_under_a_vasodilator():
    rest, dilated = treated("dog"), treated("dog", "nitroprusside", 5)
    beat = first(rest, 2)[0]
    m_s = rest.velocity_m_s("coronary", cycle_of(beat))
    is_ejecting = rest.velocity_m_s("aortic", cycle_of(beat)) > 0
    assert m_s[~is_ejecting].max() > 2.5 * m_s[is_ejecting].max()
    times_s = np.arange(0, 5, 0.002)
    for read in (Subject.velocity_m_s, Subject.flow_ml_min):
        before, after = (read(each, "coronary", times_s).mean() for each in (rest, dilated))
        assert after > 1.5 * before


def test_the_pulse_reaches_the_abdomen_sooner_at_a_higher_pressure():
    def wave_m_s(subject):
        beat = first(subject, 2)[0]
        times_s = cycle_of(beat)
        curves = [subject.velocity_m_s(site, times_s) for site in ("aortic", "abdominal")]
        feet_s = [times_s[np.argmax(m_s > m_s[0] + 0.02 * m_s.max())] for m_s in curves]
        return subject.physiology.abdominal_distance_m / (feet_s[1] - feet_s[0])

    assert wave_m_s(treated("mouse")) == pytest.approx(4, rel=0.03)
    assert wave_m_s(treated("mouse", "phenylephrine", 5)) > 4.4


def test_pressure_follows_the_breath():
    subject = treated("rat")
    beats = subject.beats(0, 60)
    mmhg = [beat.systemic.systolic_mmhg for beat in beats]
    breath = subject.breathing(np.array([beat.start_s for beat in beats]))
    assert np.corrcoef(mmhg, breath)[0, 1] > 0.6
    assert len(find_peaks(subject.breathing(np.arange(0, 60, 0.01)))[0]) == 70


@pytest.mark.parametrize("disease", [None, "pulmonary-hypertension"])
@pytest.mark.parametrize("drug", ["nitroprusside", "phenylephrine", "dobutamine"])
def test_acceleration_time_moves_against_pulmonary_pressure(disease, drug):
    def medians(dose):
        subject = treated("rat", disease)
        subject.infuse(drug, dose, -5000)
        ejections = [beat.pulmonary for beat in first(subject, 30)]
        return np.median([(each.systolic_mmhg, each.at_s) for each in ejections], axis=0)

    pressure, acceleration = medians(5) / medians(0) - 1
    assert acceleration / pressure < -0.3


@pytest.mark.parametrize("species", shipped("physiology"))
def test_a_table_without_the_optional_keys_gets_values_of_its_size(species, tmp_path):
    text = shipped("physiology")[species].read_text(encoding="utf-8")
    text = re.sub(r"(?m)^(stroke_volume|abdominal|pulse_wave|temperature|j =).*\n", "", text)
    (tmp_path / "own.toml").write_text(text, encoding="utf-8")
    own, full = load_physiology(tmp_path / "own.toml"), load_physiology(species)
    assert own.stroke_volume_ml is None
    assert 1 / 3 < own.stroke_ml / full.stroke_ml < 3
    assert 1 / 3 < own.aorta_m / full.aorta_m < 3


def test_a_fetus_lacks_the_adult_sites_and_an_adult_still_sounds_a_cord(tmp_path):
    with pytest.raises(InputError, match=r"fetus has no site 'coronary'.*umbilical"):
        load_rig("sim-fetal").edited(["doppler", "umbilical", "site"], "coronary")
    with pytest.raises(InputError, match="fetus has no site 'mitral'"):
        simulate_doppler(tmp_path / "a.wav", "fetus", 0.1, site="mitral")
    assert load_rig("sim-rat").edited(["doppler", "probe", "site"], "umbilical").simulated
    sound = simulate_doppler(tmp_path / "a.wav", "human", 0.1, site="umbilical")
    assert "--species fetus" in sound.warnings[0]


def test_a_rig_refuses_an_unknown_intervention_from_the_start():
    with pytest.raises(InputError, match="Did you mean 'pulmonary-hypertension'"):
        load_rig("sim-rat").edited(["simulation", "interventions"], {"pulmonary-hypertenson": 1})
