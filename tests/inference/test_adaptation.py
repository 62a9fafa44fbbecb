"""The metric and the curvature, on a normal posterior whose covariance is known."""

import numpy as np
import pytest

from bayespref.engines.base import principal_curvatures
from bayespref.inference.adaptation import dense_metric, diagonal_metric, inflated_metric

SD = np.array([0.01, 1, 30])
COVARIANCE = np.array([[1, 0.8, 0], [0.8, 1, 0.3], [0, 0.3, 1]]) * np.outer(SD, SD)
PRECISION = np.linalg.inv(COVARIANCE)


class Normal:
    def gradients(self, points):
        gradients = -points @ PRECISION
        return np.vecdot(points, gradients) / 2, gradients


def centred_draws(covariance, n):
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, n)
    return draws - draws.mean(0)


def test_gradients_give_the_covariance_from_few_draws():
    draws = centred_draws(COVARIANCE, 30)
    metric = dense_metric(draws, Normal().gradients(draws)[1])
    np.testing.assert_allclose(np.linalg.eigvals(metric @ PRECISION), 1, atol=0.05)


def test_independent_parameters_get_their_variances_even_from_draws_that_have_hardly_moved():
    draws = 0.01 * centred_draws(np.diag(SD**2), 5)
    np.testing.assert_allclose(diagonal_metric(draws, -draws / SD**2), SD**2, rtol=1e-4)


@pytest.mark.parametrize("variance, inflation", [(0.25, 1), (16, 4)])
def test_a_metric_is_inflated_halfway_to_wider_draws(variance, inflation):
    metric = inflated_metric(COVARIANCE, centred_draws(variance * COVARIANCE, 20_000))
    np.testing.assert_allclose(np.linalg.eigvals(metric @ PRECISION), inflation, rtol=0.05)


@pytest.mark.parametrize("columns", [slice(None), np.array([0, 2])])
def test_principal_curvatures_make_up_the_precision(columns):
    curvatures, axes = principal_curvatures(Normal(), np.zeros(3), columns)
    np.testing.assert_allclose(axes * curvatures @ axes.T, PRECISION[columns][:, columns])
