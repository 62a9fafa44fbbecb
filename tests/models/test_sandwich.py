"""The pieces of errors by subject, against their textbook forms."""

import numpy as np
import pytest
from scipy import stats

from bayespref.models.sandwich import Clusters, effective_number, scatter, small_sample

SCORES = np.random.default_rng(0).normal(size=(6, 3))
REPEATS = np.array([1, 2, 1, 3, 1, 4])


def test_the_unbiased_scatter_is_the_covariance_of_a_sum():
    centred = SCORES - np.average(SCORES, 0, REPEATS)
    expected = 12 * np.cov(SCORES.repeat(REPEATS, 0).T)
    np.testing.assert_allclose(scatter(centred, REPEATS, "unbiased", 12), expected)
    assert np.isnan(scatter(SCORES[:1], REPEATS[:1], "unbiased", 1)).all()


@pytest.mark.parametrize("n", [6, 10, 40])
def test_the_small_sample_factor_gives_student_s_interval(n):
    student = stats.t.ppf(0.95, n - 1) * np.sqrt(n / (n - 1))
    assert stats.norm.ppf(0.95) * np.sqrt(small_sample(n)) == pytest.approx(student, rel=0.06)


def test_only_unequal_clusters_have_leverage_or_count_for_fewer():
    load = np.full(6, 5.0)
    assert effective_number(load, REPEATS) == pytest.approx(12)
    equal = Clusters(SCORES.T, REPEATS, load, 12, 12)
    np.testing.assert_allclose(equal.without_leverage(SCORES), SCORES)

    load = np.array([50.0, 5, 5, 5, 5, 5])
    assert effective_number(load, REPEATS) < 4
    growth = Clusters(SCORES.T, REPEATS, load, 12, 4).without_leverage(SCORES) / SCORES
    assert (growth[0] > 1.5).all() and (growth[1:] < 1).all()
