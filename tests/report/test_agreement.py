import numpy as np
import pytest
from scipy import stats

from hemobench.core.errors import InputError
from hemobench.report import measure_agreement

# Bland and Altman (2007), table 1: ejection fraction by radionuclide ventriculography and by
# impedance cardiography in 12 subjects.
EJECTION = [
    ([7.83, 7.42, 7.89, 7.12, 7.88], [6.57, 5.62, 6.90, 6.57, 6.35]),
    ([6.16, 7.26, 6.71, 6.54], [4.06, 4.29, 4.26, 4.09]),
    ([4.75, 5.24, 4.86, 4.78, 6.05, 5.42], [4.71, 5.50, 5.08, 5.02, 6.01, 5.67]),
    ([4.21, 3.61, 3.72, 3.87, 3.92], [4.14, 4.20, 4.61, 4.68, 5.04]),
    ([3.13, 2.98, 2.85, 3.17, 3.09, 3.12], [3.03, 2.86, 2.77, 2.46, 2.32, 2.43]),
    ([5.92, 6.42, 5.92, 6.27], [5.90, 5.81, 5.70, 5.76]),
    ([7.13, 6.62, 6.58, 6.93], [5.09, 4.63, 4.61, 5.09]),
    ([4.54, 4.81, 5.11, 5.29, 5.39, 5.57], [4.72, 4.61, 4.36, 4.20, 4.36, 4.20]),
    ([4.48, 4.92, 3.97], [3.17, 3.12, 2.96]),
    ([4.22, 4.65, 4.74, 4.44, 4.50], [4.35, 4.62, 3.16, 3.53, 3.53]),
    ([6.78, 6.07, 6.52, 6.42, 6.41, 5.76], [7.20, 6.09, 7.00, 7.10, 7.40, 6.80]),
    ([5.06, 4.72, 4.90, 4.80, 4.90, 5.10], [4.50, 4.20, 3.80, 3.80, 4.20, 4.50]),
]
FIRST, SECOND = (np.concatenate(method) for method in zip(*EJECTION, strict=True))
SUBJECTS = [k for k, (values, _) in enumerate(EJECTION) for _ in values]


def test_the_published_example_with_repeated_measures():
    found = measure_agreement(FIRST, SECOND, SUBJECTS)
    assert (found.pairs, found.subjects) == (60, 12)
    assert (found.bias, found.sd, found.lower, found.upper) == pytest.approx(
        (0.6021667, 0.99062408, -1.3394565, 2.5437899), abs=1e-6
    )


@pytest.mark.parametrize("subjects", [None, [0] * 60])
def test_independent_pairs_give_the_plain_limits(subjects):
    found = measure_agreement(FIRST, SECOND, subjects)
    assert found.sd == pytest.approx(0.9610571, abs=1e-6)
    assert found.bias_ci == pytest.approx(stats.ttest_rel(FIRST, SECOND).confidence_interval())
    assert found.r == pytest.approx(stats.pearsonr(FIRST, SECOND).statistic)
    assert found.r_within is None


def test_the_correlation_within_subjects_ignores_their_levels():
    change = np.tile([-1.0, 0.0, 1.0], 4)
    level = np.repeat([10.0, 20.0, 30.0, 40.0], 3)
    found = measure_agreement(level + change, level - change, list(level))
    assert found.r > 0.98
    assert found.r_within == pytest.approx(-1)


def test_the_intervals_cover_the_truth_in_studies_of_nine():
    random = np.random.default_rng(0)
    subjects = np.repeat(np.arange(9), [6, 6, 6, 6, 6, 5, 4, 3, 2])
    truth = {"bias_ci": 2, "lower_ci": 2 - 1.96 * 5, "upper_ci": 2 + 1.96 * 5}
    hits = []
    for _ in range(1500):
        differences = 2 + random.normal(0, 4, 9)[subjects] + random.normal(0, 3, len(subjects))
        found = vars(measure_agreement(differences, np.zeros(len(subjects)), subjects))
        hits.append([found[key][0] < value < found[key][1] for key, value in truth.items()])
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=0.02)


def test_subjects_never_add_a_negative_variance():
    found = measure_agreement([1, 3, 1, 3, 1, 3], [0] * 6, list("aabbcc"))
    assert found.sd == pytest.approx(2**0.5)


def test_incomplete_pairs_are_left_out_and_too_few_give_nothing():
    found = measure_agreement([1, None, 3, 4, 9], [1, 2, 2, 2, np.nan], list("abbbc"))
    assert (found.pairs, found.subjects, found.bias) == (3, 2, 1)
    assert measure_agreement([1, 2, None], [1, 2, 3]) is None
    assert measure_agreement([], []) is None
    with pytest.raises(InputError, match="as many"):
        measure_agreement([1, 2, 3], [1, 2])


def test_a_constant_has_no_correlation():
    found = measure_agreement([0.1, 0.1, 0.1], [0.1, 0.1, 0.1])
    assert (found.r, found.sd, found.upper_ci) == (None, 0, (0, 0))
