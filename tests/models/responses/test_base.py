"""The responses' probabilities sum to one."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import support
from support import log_probabilities, tasks_table

import bayespref as bp


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_pairs_ratings_and_rankings_of_two_sum_to_one(link):
    pairs = bp.Pairs(
        support.pairs_table(*[(0, 1, outcome) for outcome in ("first", "tie", "second")])
    )
    assert np.exp(log_probabilities(pairs, link=link, order_effect=True)).sum() == pytest.approx(1)
    twos = bp.Rankings(tasks_table("rank", [(1, 2), (2, 1)]))
    assert np.exp(log_probabilities(twos, link=link)).sum() == pytest.approx(1)
    for n_levels in (2, 5):
        ratings = bp.Ratings(
            pd.DataFrame(product(range(4), range(n_levels)), columns=["item", "rating"])
        )
        sums = np.exp(log_probabilities(ratings, link=link)).reshape(4, -1).sum(1)
        np.testing.assert_allclose(sums, 1)
