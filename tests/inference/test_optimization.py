"""Maximum likelihood of large data, which takes faster formulas. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import ml, simulated_choices, simulated_rankings

import bayespref as bp
from bayespref.inference import optimization


def test_a_large_scale_solves_the_likelihood_equations_and_has_their_errors(monkeypatch):
    rng = np.random.default_rng(0)
    first, second = np.triu_indices(100, 1)
    truth = rng.normal(size=100)
    wins = np.zeros((100, 100))
    wins[first, second] = rng.binomial(20, expit(truth[first] - truth[second]))
    wins[second, first] = 20 - wins[first, second]
    monkeypatch.delattr(optimization, "find_optimum")
    items = ml(bp.Scale(), bp.Pairs.from_matrix(wins)).items
    score = items["score"].to_numpy()
    chance = expit(score[:, None] - score)
    meetings = wins + wins.T
    np.testing.assert_allclose((meetings * chance).sum(1), wins.sum(1), rtol=1e-4)
    weight = meetings * chance * chance.T
    covariance = np.linalg.pinv(np.diag(weight.sum(1)) - weight, rcond=1e-10)
    np.testing.assert_allclose(items["se"], np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_scores_that_would_overflow_the_faster_formulas_are_found(monkeypatch):
    """Each item beats the next at odds of 1e6 to 1, so the scores span 1,600."""
    monkeypatch.setattr(optimization, "is_small", lambda _: False)
    better = np.arange(119)
    rows = {"winner": np.r_[better, better + 1], "loser": np.r_[better + 1, better]}
    data = bp.Pairs(pd.DataFrame(rows | {"count": np.repeat([1e6, 1], 119)}))
    score = ml(bp.Scale(), data).items["score"]
    assert -np.diff(score) == pytest.approx(np.log(1e6), rel=1e-3)


@pytest.mark.parametrize("kind", ["uneven rankings", "best and worst", "probit"])
def test_a_large_scale_has_the_errors_of_stan_s_curvature(kind, monkeypatch):
    rng = np.random.default_rng(0)
    score = rng.normal(0, 0.3, size=(2, 100))
    model = bp.Scale(link="probit" if kind == "probit" else "logit")
    if kind == "best and worst":
        data = bp.Choices(simulated_choices(score, rng, 3, 800, with_worst=True))
    else:
        table = simulated_rankings(score, rng, 2 if kind == "probit" else 3, 1500)
        data = bp.Rankings(table.query("index > 600 or rank < 3"))
    fits = []
    for is_small in (True, False):
        monkeypatch.setattr(optimization, "is_small", lambda _, is_small=is_small: is_small)
        fits.append(ml(model, data).with_errors("model").items)
    pd.testing.assert_frame_equal(*fits, rtol=1e-4, atol=1e-5)
