"""Importance sampling: Pareto's k and resampling."""

import numpy as np
import pytest

from bayespref.inference import importance


@pytest.mark.arviz
def test_pareto_k_finds_a_known_tail():
    tails = np.random.default_rng(0).exponential(size=(3, 20_000)) * [[0.5], [0.9], [0]]
    np.testing.assert_allclose(importance.pareto_k(tails), [0.5, 0.9, 0], atol=0.2)


def test_resampling_takes_each_proposal_in_proportion():
    weights = np.random.default_rng(0).dirichlet(np.ones(7), 5)
    picked = importance.resampled(np.log(weights), 100, np.random.default_rng(1))
    assert abs([np.bincount(row, minlength=7) for row in picked] - 100 * weights).max() < 1
