"""The figures of the two DeSarbo papers."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from support import INGREDIENTS, any_warnings, ml

import bayespref as bp
from bayespref.datasets import table


@pytest.fixture(scope="module")
def published(analgesics):
    fixed = {f"fixed_{side}": table(f"analgesics_map_{side}") for side in ("items", "subjects")}
    return ml(bp.IdealPoint(**fixed), analgesics)


def test_table_5_at_the_published_solution(published):
    # Subject 4's judgments were chosen to come near this figure, so it checks only the arithmetic.
    assert published.loglik == pytest.approx(-83.81, abs=0.02)
    assert published.deviance == pytest.approx(167.62, abs=0.04)
    assert published.hit_rate == pytest.approx(167 / 196)
    assert published.n_params == 0


def test_table_6_correlations(published):
    printed = [
        [0.073, -0.909],
        [-0.908, -0.248],
        [0.811, -0.052],
        [0.042, -0.836],
        [-0.590, -0.403],
    ]
    np.testing.assert_allclose(published.feature_correlations(INGREDIENTS), printed, atol=0.0015)


def test_table_7_hit_rates(published):
    printed = np.round(28 * np.array([0.93, 0.93, 0.93, 0.68, 0.93, 0.79, 0.79]))
    # The reconstructed data give subject 4 one more hit and subject 5 one fewer.
    np.testing.assert_allclose(
        28 * published.hit_rate_by_subject - printed, [0, 0, 0, 1, -1, 0, 0], atol=1e-9
    )


def test_table_8_disutilities_and_selection_probabilities(published):
    np.testing.assert_allclose(-published.scores, table("analgesics_disutilities"), atol=0.002)
    printed = {
        1: [0.027, 0.046, 0.049, 0.025, 0.475, 0.031, 0.299, 0.047],
        2: [0.032, 0.817, 0.102, 0.007, 0.013, 0.013, 0.011, 0.005],
        6: [0.040, 0.050, 0.090, 0.086, 0.095, 0.119, 0.160, 0.360],
    }
    ours = published.selection_probabilities().loc[list(printed)]
    np.testing.assert_allclose(ours, list(printed.values()), atol=0.002)


@pytest.mark.parametrize(
    "dims, n_params, printed, reachable",
    [(1, 12, -101.47, -74.78), (2, 23, -83.81, -50.3), (3, 33, -78.98, -39.2)],
)
@pytest.mark.slow
def test_ml_beats_table_5(analgesics, dims, n_params, printed, reachable):
    with any_warnings():
        fit = ml(bp.IdealPoint(dims=dims, item_features=INGREDIENTS), analgesics)
    assert printed < reachable < fit.loglik
    assert fit.n_params == n_params
    assert dims == 1 or (not fit.converged and fit.items["dim1_se"].isna().all())


def test_vector_synthetic_example():
    data = bp.datasets.vector_synthetic()
    corners = [[2, 2], [-2, 2], [-2, -2], [2, -2]]
    truth = bp.Vector(
        fixed_items=pd.DataFrame(corners, list("ABCD")),
        fixed_subjects=pd.DataFrame(corners, [1, 2, 3, 4]),
    )
    assert ml(truth, data).loglik == pytest.approx(-2.772, abs=1e-3)
    with pytest.warns(bp.FitWarning, match="no single finite maximum"):
        line, plane = (ml(bp.Vector(dims=dims), data) for dims in (1, 2))
    assert line.loglik > -8.7
    assert plane.loglik > -0.013
    assert (plane.hit_rate, plane.n_params, plane.converged) == (1, 10, False)


def test_satisfaction_scores_are_a_two_dimensional_vector_model_of_the_design():
    scores = table("satisfaction_scores")
    design = table("satisfaction_items")
    # Two printed scores are 0.02 off the plane that the other 238 lie in.
    assert np.linalg.matrix_rank(scores, tol=0.05) == 2
    assert (scores.idxmax(axis=1) == "profile 4").sum() == 25
    # Weighting both outcomes by their probabilities makes ML return the scores themselves.
    rows = [
        (subject, a, b, ndtr((row[a] - row[b]) / 2**0.5))
        for subject, row in scores.iterrows()
        for a in scores
        for b in scores
        if a != b
    ]
    expected = pd.DataFrame(rows, columns=["subject", "winner", "loser", "count"])
    fit = ml(bp.Vector(item_features=list(design)), bp.Pairs(expected, items=design), starts=2)
    np.testing.assert_allclose(fit.scores, scores.sub(scores.mean(axis=1), axis=0), atol=0.025)
    assert fit.loglik == pytest.approx(-357, abs=1)


def test_every_table_has_a_source_and_caveat(analgesics):
    catalogue = bp.datasets.catalogue()
    assert all(len(table(name)) for name in catalogue.index.drop("cars_us"))  # A download.
    assert catalogue.map(len).min(axis=None) > 5
    assert "partly reconstructed" in repr(analgesics)
    assert "by selection" in " ".join(str(bp.optimize(bp.Scale(), analgesics).summary()).split())
