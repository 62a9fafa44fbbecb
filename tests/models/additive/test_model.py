"""The options of additive models."""

import conjoint
import numpy as np
import pytest
from support import ml

import bayespref as bp


@pytest.mark.parametrize("by_subject", ["none", "weights", "effects"])
def test_additive_takes_a_none_option(by_subject):
    table = conjoint.study(n_subjects=30, n_tasks=40, has_none=True)[0]
    data = conjoint.read(table, none={"brand": "nothing"}, categorical=["size", "price"])
    right = ml(bp.Scale(conjoint.FEATURES), data)
    fit = bp.optimize(bp.Additive(conjoint.FEATURES, by_subject), data, seed=0, starts=1)
    close = 0.005 if by_subject == "none" else 0.05
    market = conjoint.MARKET.assign(price=[3, 1])
    for ask in (
        lambda fitted: fitted.shares(market=market, level=None),
        lambda fitted: fitted.importance.mean(),
    ):
        np.testing.assert_allclose(ask(fit), ask(right), atol=close)
    np.testing.assert_allclose(fit.scores.mean(), fit.items["score"], atol=0.02)
