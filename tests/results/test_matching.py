"""Matching one configuration to another."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import procrustes
from statsmodels.multivariate.cancorr import CanCorr
from support import frame

import bayespref as bp
from bayespref.models import geometry


def test_match_agrees_with_scipy_and_statsmodels():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(12, 2))
    b = 3 * a @ [[0, 1], [1, 0]] + 5 + rng.normal(size=(12, 2))
    found = bp.match(frame(a), frame(b).iloc[::-1])
    assert found.disparity == pytest.approx(procrustes(b, a)[2])
    np.testing.assert_allclose(found.canonical_correlations, CanCorr(a, b).cancorr)
    assert abs(found.aligned.to_numpy() - b).mean() < 1
    with pytest.raises(bp.DataError, match="'11'"):
        bp.match(frame(a), frame(b[:11]))


def test_correlations_and_matching_can_take_the_subjects_side():
    table = bp.datasets.analgesics().to_frame()
    ages = pd.DataFrame(
        {"age": [31, 58, 44, 25, 67, 39, 50]}, table["subject"].unique()
    )  # Made up.
    fit = bp.optimize(bp.IdealPoint(), bp.Pairs(table, subjects=ages), seed=0)
    points = fit.subjects[["dim1", "dim2"]]
    expected = np.corrcoef(ages.loc[points.index, "age"], points.T)[0, 1:]
    np.testing.assert_allclose(fit.feature_correlations(of="subjects").loc["age"], expected)
    stretched = points * [1, 3]
    found = bp.match(fit, stretched, of="subjects")
    assert found.disparity == pytest.approx(procrustes(points, stretched)[2])


@pytest.mark.parametrize(
    ("match", "turn"),
    [
        (geometry.procrustes, [[0.6, 0.8], [0.8, -0.6]]),
        (geometry.axis_swaps, [[0, -1], [1, 0]]),
        (geometry.axis_reversals, [[1, 0], [0, -1]]),
    ],
)
def test_each_kind_of_match_undoes_its_turns(match, turn):
    points = np.random.default_rng(0).normal(size=(7, 2))
    draws = np.array([points, points @ turn])
    aligned = draws @ geometry.generalised_procrustes(draws, match)
    np.testing.assert_allclose(aligned, [points, points], atol=1e-12)
