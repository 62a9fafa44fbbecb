"""The prior's draws run on until they are reliable, or are withheld."""

import numpy as np
import pytest
from combinations import data_of
from scipy import stats
from support import any_warnings

import bayespref as bp
from bayespref.engines.base import DIVERGENT
from bayespref.results import diagnostics, prior_draws

pytestmark = pytest.mark.slow
NAMED = {"beta[price]": "normal(-0.07, 0.0001)", "item_spread": "gamma(2, 2)"}


@pytest.fixture
def post():
    model = bp.Scale(["size", "price"], prior=bp.Prior(named=NAMED))
    with any_warnings():
        return bp.sample(model, data_of("choices"), chains=1, draws=10, warmup=50, seed=0)


def test_unreliable_draws_are_replaced_by_a_longer_run(post, monkeypatch):
    n_iterations = []

    def diverging_at_first(problem, values, statistics, max_depth):
        statistics[0, -1, DIVERGENT] += not n_iterations
        n_iterations.append(statistics.shape[1])
        return diagnostics.diagnose(problem, values, statistics, max_depth)

    monkeypatch.setattr(prior_draws, "diagnose", diverging_at_first)
    prior = post.idata["prior"]
    assert prior["item_spread"].shape == (4, 1000)
    for draws, stated in [
        (prior["beta"][..., -1], stats.norm(-0.07, 0.0001)),
        (prior["item_spread"], stats.gamma(2, scale=0.5)),
    ]:
        assert stats.kstest(np.ravel(draws), stated.cdf)[0] < 0.04
    assert n_iterations == [1000, 2000]


def test_draws_that_stay_unreliable_are_withheld(post, monkeypatch):
    monkeypatch.setattr(prior_draws, "N_DRAWS", 5)
    for read in (post.with_prior, post.idata["prior_predictive"].load):
        with pytest.raises(bp.DataError, match=r"withheld.*prior_only=True"):
            read()
