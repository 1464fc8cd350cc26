"""Intervals of drawn ECGs, whose waves begin and end at known times."""

import numpy as np
import pytest

import hemobench as hb
from hemobench.analysis.ecg_intervals.corrections import CORRECTIONS
from hemobench.analysis.survey import Survey
from hemobench.figures import draw_ecg_intervals
from hemobench.tui.chart.marks import marks_of
from support import heart

# RR, P duration, PR, QRS and QT in seconds, and the sample rate.
USUAL = {
    "human": (0.85, 0.1, 0.16, 0.09, 0.39, 250),
    "dog": (0.55, 0.05, 0.1, 0.055, 0.23, 500),
    "rabbit": (0.26, 0.035, 0.07, 0.035, 0.15, 1000),
    "rat": (0.17, 0.02, 0.05, 0.018, 0.07, 2000),
    "mouse": (0.12, 0.013, 0.038, 0.01, 0.048, 4000),
}


def hump(times_s, start_s, end_s):
    return np.sin(np.pi * np.clip((times_s - start_s) / (end_s - start_s), 0, 1)) ** 1.5


def drawn(species, cycles=None, *, pr=1, qt=1, p_mv=0.12, t_mv=0.25, wide=(), noise=0.01):
    """`cycles`, `pr` and `qt` are multiples of the usual, and may differ from beat to beat."""
    rr_s, p_s, pr_s, qrs_s, qt_s, rate_hz = USUAL[species]
    rng = np.random.default_rng(0)
    cycles = 1 + 0.02 * rng.normal(size=30) if cycles is None else cycles
    onsets_s = rr_s * (np.cumsum(cycles) - 0.3)
    times_s = np.arange(0, onsets_s[-1] + 0.8 * rr_s, 1 / rate_hz)
    samples = noise * rng.normal(size=len(times_s))
    for n, (onset_s, pr_n, qt_n) in enumerate(np.broadcast(onsets_s, pr * pr_s, qt * qt_s)):
        since_s = times_s - onset_s
        samples += np.interp(since_s / qrs_s, *(heart.ECTOPIC if n in wide else heart.NORMAL))
        samples += (n not in wide) * p_mv * hump(since_s, -pr_n, p_s - pr_n)
        if species == "mouse":
            samples += 0.2 * hump(since_s, qrs_s, 2 * qrs_s)
            samples -= t_mv / 4 * hump(since_s, 2 * qrs_s, qt_n)
        else:
            samples += t_mv * hump(since_s, qrs_s if species == "rat" else 0.5 * qt_n, qt_n)
    return hb.Signal(samples, rate_hz, name="ecg", unit="mV")


def measured(species, *arguments, **options):
    return hb.analyse_ecg_intervals(drawn(species, *arguments, **options), species)


def flagged(result, key):
    return [n for n, beat in enumerate(result.beats) if getattr(beat, key)]


@pytest.mark.parametrize("species", USUAL)
def test_each_species_intervals(species):
    result = measured(species)
    summary, (_, p_s, pr_s, qrs_s, qt_s, _) = result.summary, USUAL[species]
    assert summary.p_duration_s == pytest.approx(p_s, rel=0.2)
    assert summary.pr_s == pytest.approx(pr_s, rel=0.06)
    assert summary.qrs_s == pytest.approx(qrs_s, rel=0.1)
    assert summary.qt_s == pytest.approx(qt_s, rel=0.05)
    assert (summary.ectopic_beats, summary.accepted_beats, result.warnings) == (0, 30, ())
    assert (summary.j_time_s is not None) == (species == "mouse")
    assert result.series["averaged_beat"].max() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("species", USUAL)
@pytest.mark.parametrize(("cycle", "pr", "qt"), [(1.5, 1.7, 1.5), (1, 1, 0.75), (0.7, 0.85, 0.75)])
def test_a_drug_is_not_drawn_back_to_the_usual(species, cycle, pr, qt):
    summary = measured(species, np.full(30, cycle), pr=pr, qt=qt).summary
    assert summary.pr_s == pytest.approx(pr * USUAL[species][2], rel=0.07)
    assert summary.qt_s == pytest.approx(qt * USUAL[species][4], rel=0.06)


@pytest.mark.parametrize("species", ["dog", "mouse"])
def test_gain_offset_and_polarity_change_nothing(species):
    ecg = drawn(species)
    turned = hb.analyse_ecg_intervals(hb.Signal(5 - 300 * ecg.samples, ecg.rate_hz), species)
    assert vars(turned.summary) == pytest.approx(vars(measured(species).summary), abs=1e-4)


def test_a_pr_that_lengthens_is_followed_beat_by_beat():
    pr = np.tile([1, 1.25, 1.45, 1.6], 8)
    beats = measured("human", np.ones(32), pr=pr, noise=0.005).beats
    assert [beat.pr_s for beat in beats] == pytest.approx(0.16 * pr, abs=0.012)


@pytest.mark.parametrize("species", USUAL)
def test_no_p_wave_gives_no_pr(species):
    cycles = np.random.default_rng(1).uniform(0.7, 1.4, 40)
    ecg = drawn(species, cycles, p_mv=0)
    turns = np.cumsum(np.random.default_rng(2).normal(5, 20, len(ecg))) / ecg.rate_hz
    quiver = 0.03 * np.sin(2 * np.pi * turns / USUAL[species][0])
    result = hb.analyse_ecg_intervals(hb.Signal(ecg.samples + quiver, ecg.rate_hz), species)
    assert (result.summary.pr_s, result.summary.ventricular_beats) == (None, 0)
    assert any("No P wave" in warning for warning in result.warnings)


@pytest.mark.parametrize("species", ["human", "dog", "mouse"])
@pytest.mark.parametrize("noise", [0.002, 0.03])
def test_no_t_wave_gives_no_qt(species, noise):
    result = measured(species, t_mv=0, noise=noise)
    assert (result.summary.qt_s, result.summary.qtc_s) == (None, None)
    assert result.summary.pr_s is not None
    assert any("T wave" in warning for warning in result.warnings)


@pytest.mark.parametrize("species", USUAL)
def test_premature_beats_are_labelled_and_kept_out_of_the_summary(species):
    cycles = np.ones(40)
    cycles[[10, 11, 20, 30, 31]] = 0.7, 1.3, 0.75, 0.7, 1.3
    result = measured(species, cycles, wide=(10, 30))
    assert (flagged(result, "ectopic"), flagged(result, "ventricular")) == ([10, 20, 30], [10, 30])
    assert (result.summary.ectopic_beats, result.summary.ventricular_beats) == (3, 2)
    wide, after = result.beats[10:12]
    assert (wide.accepted, wide.p_onset_s, wide.qtc_s, after.qtc_s) == (True, None, None, None)
    assert wide.qrs_s > 1.3 * result.summary.qrs_s


@pytest.mark.parametrize("count", [8, 40])
def test_in_bigeminy_the_intervals_are_the_normal_beats(count):
    result = measured("dog", np.tile([1.3, 0.7], count // 2), wide=range(1, count, 2))
    assert flagged(result, "ventricular") == list(range(1, count, 2))
    assert result.summary.qrs_s == pytest.approx(0.055, rel=0.1)
    assert result.summary.qtc_s is None
    assert any("QTc is left out" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "qtc_s"),
    list(
        zip(CORRECTIONS, [0.4243, 0.378, 0.377, 0.405, 0.3435, 0.265, 0.1643, 0.1342], strict=True)
    ),
)
def test_each_formula_at_a_qt_of_300_ms_and_120_a_minute(name, qtc_s):
    assert CORRECTIONS[name].apply(0.3, 0.5) == pytest.approx(qtc_s, abs=1e-4)


def test_the_correction_is_the_species_own_unless_one_is_asked_for():
    ecg = drawn("dog", np.ones(20))
    usual, asked = (hb.analyse_ecg_intervals(ecg, "dog", qtc=q) for q in (None, "bazett"))
    assert usual.summary.qtc_s == pytest.approx(usual.summary.qt_s + 0.087 * 0.45, abs=1e-3)
    assert asked.summary.qtc_s == pytest.approx(asked.summary.qt_s / 0.55**0.5, abs=1e-3)
    assert "Bazett" in asked.parameters["qtc_formula"]
    with pytest.raises(hb.InputError, match="Did you mean 'bazett'"):
        hb.analyse_ecg_intervals(ecg, "dog", qtc="bazet")


@pytest.mark.parametrize("name", ["rat", "my-rat"])
def test_a_profile_without_a_correction_takes_the_nearest(name):
    older = hb.load_species("rat").model_copy(update={"qt_correction": None, "name": name})
    assert hb.analyse_ecg_intervals(drawn("rat"), older).parameters["qt_correction"] == "kmecova"


def test_no_wave_is_measured_across_missing_samples():
    ecg, beats = drawn("dog"), measured("dog").beats
    samples = ecg.samples.copy()
    for time_s in (beats[8].t_end_s - 0.04, beats[15].p_end_s - 0.02):
        samples[ecg.index_at(time_s) : ecg.index_at(time_s + 0.02)] = np.nan
    beats = hb.analyse_ecg_intervals(hb.Signal(samples, ecg.rate_hz), "dog").beats
    assert [n for n, beat in enumerate(beats) if beat.qt_s is None] == [8]
    assert [n for n, beat in enumerate(beats) if beat.pr_s is None] == [15]


def test_edits_are_honoured():
    ecg, before = drawn("dog"), measured("dog").beats
    ecg.edits = (
        hb.Rejection(before[5].r_s - 0.1, before[5].r_s + 0.1),
        hb.Move("ecg", before[9].r_s, "qrs_onset_s", before[9].qrs_onset_s - 0.006),
    )
    after = hb.analyse_ecg_intervals(ecg, "dog").beats
    assert (after[5].reason, after[5].qt_s, after[6].qtc_s) == ("rejected by the user", None, None)
    assert after[9].qrs_s == pytest.approx(before[9].qrs_s + 0.006, abs=0.002)


def test_a_long_recording_is_measured_across_its_windows():
    ecg = drawn("rabbit", np.ones(20))
    cycle = ecg.samples[1000:1260]
    noise = np.random.default_rng(0).normal(0, 0.005, 260 * 1400)
    result = hb.analyse_ecg_intervals(hb.Signal(np.tile(cycle, 1400) + noise, 1000), "rabbit")
    assert [beat.qt_s for beat in result.beats[1:-1]] == pytest.approx([0.15] * 1398, abs=0.008)


@pytest.mark.parametrize("species", ["human", "mouse"])
@pytest.mark.parametrize("cycles", [0, 0.01, 1.2, 2.2, 3.2, 4.5])
def test_a_scrap_is_measured_or_explained(species, cycles):
    ecg = drawn(species).between(0, cycles * USUAL[species][0])
    result = hb.analyse_ecg_intervals(ecg, species)
    assert result.summary.qt_s or result.warnings
    assert not result.summary.ectopic_beats
    assert draw_ecg_intervals(result, ecg).axes


def test_too_low_a_rate_gives_no_intervals_and_says_why():
    ecg = drawn("mouse")
    result = hb.analyse_ecg_intervals(hb.Signal(ecg.samples[::12], ecg.rate_hz / 12), "mouse")
    assert {beat.reason for beat in result.beats} == {"no QRS onset"}
    assert (result.summary.qrs_s, result.summary.ectopic_beats) == (None, None)
    assert any("400 Hz" in warning for warning in result.warnings)


@pytest.mark.parametrize("species", ["human", "rat"])
def test_a_beat_that_the_end_cuts_short_is_not_ectopic(species):
    """Its shape is not judged, even if it would have turned out wide."""
    qrs_s, cycles = USUAL[species][3], np.append(np.ones(12), [0.7, 1.3])
    ecg = drawn(species, cycles, wide=[12], noise=0.002)
    normal, wide = hb.analyse_ecg(ecg, species).beats[11:13]

    def until(end_s):
        return hb.analyse_ecg_intervals(ecg.between(0, end_s), species)

    for share in np.arange(0.5, 1.5, 0.05):
        assert not flagged(until(normal.r_s + share * qrs_s), "ectopic")
    assert not flagged(until(wide.r_s + 0.8 * qrs_s), "ventricular")
    assert flagged(until(wide.r_s + 2 * qrs_s), "ventricular") == [12]


def test_an_early_narrow_beat_in_a_paced_rhythm_is_not_ventricular():
    cycles = np.ones(40)
    cycles[[10, 30]] = 0.7
    result = measured("human", cycles, wide=set(range(40)) - {10, 30})
    assert (flagged(result, "ectopic"), flagged(result, "ventricular")) == ([10, 30], [])


def test_a_survey_has_the_warnings_of_the_ecg_once():
    ecg = hb.Signal(drawn("dog").samples, 500, name="ecg", unit="mmHg", role="ecg")
    (warning,) = hb.analyse_ecg_intervals(ecg, "dog").warnings
    shown = Survey(hb.Recording((ecg,)), hb.load_species("dog")).shown
    assert [each.kind.name for each in shown if warning in each.result.warnings] == ["ecg"]


@pytest.mark.parametrize(("t_mv", "ends"), [(0.25, 30), (0, 0)])
def test_the_chart_marks_the_end_of_each_t_wave(t_mv, ends):
    ecg = hb.Signal(drawn("dog", t_mv=t_mv).samples, 500, name="ecg", role="ecg")
    marks = marks_of(Survey(hb.Recording((ecg,)), hb.load_species("dog"), live=True))
    assert sum(mark.key == "t_end_s" for mark in marks) == ends


def test_the_averaged_beat_has_nothing_of_a_premature_beat_that_follows():
    cycles = np.tile([1, 1, 0.62, 1.38], 8)
    series = measured("human", cycles, wide=range(2, 32, 4)).series
    after_t = series["averaged_time_s"] > 0.42
    assert after_t.sum() > 20
    assert np.abs(series["averaged_beat"][after_t & (series["averaged_time_s"] < 0.6)]).max() < 0.05
