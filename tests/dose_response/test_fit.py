"""The fit against published ones and known truths, and what it refuses."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.accuracy.dose_response import DESIGNS, trials
from hemobench import InputError, fit_dose_response

DOSES = np.array([0, 0.03, 0.1, 0.3, 1, 3, 10, 30])


def curve(doses, ec50=1.0, hill=1.0, baseline=60.0, plateau=30.0, sd=0.3):
    ratio = (np.asarray(doses) / ec50) ** hill
    scatter = np.random.default_rng(1).normal(0, sd, len(ratio))
    return baseline + (plateau - baseline) * ratio / (1 + ratio) + scatter


def test_it_gives_the_estimates_and_errors_of_drc(data):
    lengths, doses = np.loadtxt(data / "series/ryegrass.csv", delimiter=",", skiprows=1).T
    summary = vars(fit_dose_response(doses, lengths).summary)
    drc = {
        "hill": (2.98222, 0.46506),
        "bottom": (0.48141, 0.21219),
        "top": (7.79296, 0.18857),
        "ec50": (3.05795, 0.18573),
    }
    for key, expected in drc.items():
        assert (summary[key], summary[f"{key}_se"]) == pytest.approx(expected, rel=3e-4)


def test_it_gives_the_certified_values_of_nist(data):
    yields, times = np.loadtxt(data / "series/Rat42.dat", skiprows=60).T
    fit = fit_dose_response(np.exp(times), yields, baseline=0).summary
    found = (fit.top, np.log(fit.ec50) * fit.hill, fit.hill, fit.residual_sd)
    assert found == pytest.approx((72.462237576, 2.6180768402, 0.067359200066, 1.1587725499))
    assert (fit.bottom, fit.bottom_se) == (0, None)


def test_the_interval_covers_the_truth():
    given, covered, _ = trials(DESIGNS["8 doses in triplicate, 5 %"], 400)
    assert given == 400
    assert 0.92 <= covered / given <= 0.98


def test_doses_that_stop_halfway_seldom_give_an_ec50():
    assert trials(DESIGNS["Doses that stop at the EC50, in triplicate, 5 %"], 100)[0] <= 6


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
@pytest.mark.parametrize(("ends", "direction"), [((60, 30), "falling"), ((30, 60), "rising")])
@pytest.mark.parametrize("sd", [0, 0.2])
def test_either_direction_in_any_unit(unit, ends, direction, sd):
    result = fit_dose_response(DOSES * unit, curve(DOSES, 0.7, 1.4, *ends, sd=sd) * unit)
    fit = result.summary
    found = (fit.ec50 / unit, fit.hill, fit.bottom / unit, fit.top / unit)
    assert found == pytest.approx((0.7, 1.4, 30, 60), rel=0.05)
    assert (fit.direction, result.warnings) == (direction, ())


@pytest.mark.parametrize(
    ("doses", "responses", "said"),
    [
        (DOSES, curve(DOSES, ec50=60), "do not bracket"),
        (DOSES, curve(DOSES, ec50=15), "do not bracket"),
        (DOSES, curve(DOSES, ec50=0.01), "do not bracket"),
        (DOSES[1:], curve(DOSES[1:], ec50=0.05), "do not bracket"),
        (DOSES, 2 * DOSES, "do not bracket"),
        (DOSES, curve(DOSES, plateau=60), "does not change"),
        (DOSES, np.ones(8), "the same at every dose"),
        (DOSES, curve(DOSES, ec50=1.7, hill=50, sd=0), "between the doses 1 and 3"),
        ([0, 1, 10] * 3, curve([0, 1, 10] * 3), "too few doses"),
        ([0, 0.3, 1, 10], curve([0, 0.3, 1, 10]), "too few doses"),
        ([], [], "too few doses"),
    ],
)
def test_no_ec50_without_grounds(doses, responses, said):
    result = fit_dose_response(doses, responses)
    assert (result.summary.ec50, result.summary.ec50_ci, result.summary.top) == (None, None, None)
    assert said in result.warnings[0]


def test_what_is_held_need_not_be_seen():
    doses = [0.3, 0.6, 2]
    fit = fit_dose_response(doses, curve(doses, sd=0.1), baseline=60, plateau=30).summary
    assert (fit.ec50, fit.top, fit.bottom) == pytest.approx((1, 60, 30), rel=0.03)


def test_a_missing_point_is_named():
    result = fit_dose_response([*DOSES, 5], [*curve(DOSES), None])
    assert result.summary == fit_dose_response(DOSES, curve(DOSES)).summary
    assert "Left out 1" in result.warnings[0]


def group(*responses):
    names = np.repeat(list("ABCD")[: len(responses)], len(DOSES))
    doses = np.tile(DOSES, len(responses))
    return fit_dose_response(doses, np.concatenate(responses), subjects=names)


def test_the_animal_is_the_unit_of_a_group():
    result = group(*(curve(DOSES, ec50, sd=0) for ec50 in (0.5, 1, 2, 500)))
    assert (result.summary.n, result.summary.ec50) == (3, pytest.approx(1))
    logs = stats.ttest_1samp(np.log([0.5, 1, 2]), 0).confidence_interval()
    assert result.summary.ec50_ci == pytest.approx(np.exp(logs))
    assert "3 of 4 animals, without D" in result.warnings[0]


def test_a_group_needs_animals_that_agree_in_direction_and_two_for_an_interval():
    assert group(curve(DOSES), -curve(DOSES)).summary.ec50 is None
    assert group(curve(DOSES)).summary.ec50_ci is None


@pytest.mark.parametrize(
    ("doses", "options", "said"),
    [
        (DOSES - 9, {}, "logarithms"),
        (DOSES[1:], {}, "one for each"),
        (["low"] * 8, {}, "must be numbers"),
        (DOSES, {"hill": -1}, "above 0"),
        (DOSES, {"baseline": 1, "plateau": 1}, "must differ"),
        (DOSES, {"subjects": ["A"]}, "a subject for each"),
    ],
)
def test_bad_input(doses, options, said):
    with pytest.raises(InputError, match=said):
        fit_dose_response(doses, curve(DOSES), **options)
