"""Lipovetsky (2007), on his artificial example and on constructed snack rankings."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from scipy.special import ndtri
from support import ml, pairs_table

import bayespref as bp
from bayespref.datasets import order_statistics_small, snacks, table

TABLE_2 = {
    "probit": ([709, 328, 942, 0, 164, 710, 702, 1000], [134, 109, 150, 87, 98, 135, 134, 154]),
    "logit": ([709, 330, 942, 0, 165, 710, 702, 1000], [134, 109, 149, 89, 99, 134, 134, 153]),
    "multinomial": (
        [753, 376, 954, 0, 193, 754, 747, 1000],
        [135, 107, 152, 86, 96, 135, 134, 156],
    ),
}


@pytest.mark.parametrize("link", TABLE_2)
def test_table_2(link):
    # The rankings were constructed from the logit column, so only the other two are a real check.
    items = ml(bp.OrderStatistics(link=link), snacks()).items
    np.testing.assert_allclose(1000 * items[["unit_scale", "share"]].T, TABLE_2[link], atol=2.5)


def test_table_2_case_v():
    found = bp.thurstone_case_v(snacks())
    np.testing.assert_allclose(
        1000 * found["unit_scale"], [708, 332, 934, 0, 165, 709, 700, 1000], atol=12
    )
    np.testing.assert_allclose(
        1000 * found["probability"], [543, 428, 610, 332, 379, 543, 540, 629], atol=5
    )


def test_logit_link_has_a_closed_form():
    mean_rank = table("order_statistics_small").groupby("item")["rank"].mean()
    fit = ml(bp.OrderStatistics(link="logit"), order_statistics_small())
    np.testing.assert_allclose(fit.items["probability"], mean_rank / 4, atol=1e-6)


def test_pairs_are_rankings_of_two():
    fit = ml(
        bp.OrderStatistics(link="logit"),
        bp.Pairs(pairs_table(("a", "b", "first", 3), ("a", "b", "second", 1))),
    )
    np.testing.assert_allclose(fit.items["probability"], [1.75 / 3, 1.25 / 3], atol=1e-6)


def test_covariates_weights_and_unequal_lengths_match_a_binomial_regression():
    rng = np.random.default_rng(0)
    people = support.subject_table(40)
    score = np.outer(people["age"] - 40, np.linspace(-0.1, 0.1, 5))
    rows = support.simulated_rankings(score, rng, size=5, n_tasks=1).sample(
        frac=0.9, random_state=0
    )
    rows["count"] = rng.uniform(0.5, 2, 40)[rows["subject"]]
    model = bp.OrderStatistics(link="logit", subject_features=["age"])
    fit = ml(model, bp.Rankings(rows, subjects=people))
    # By equation 19 an item of rank k from the bottom is k successes in n + 1 trials.
    k = rows.groupby("task")["rank"].rank(ascending=False)
    trials = rows.groupby("task")["rank"].transform("size") + 1
    is_first = rows["item"] == 0
    design = sm.add_constant(people["age"].to_numpy()[rows["subject"][is_first]])
    weight = (trials * rows["count"])[is_first]
    peer = sm.GLM((k / trials)[is_first], design, sm.families.Binomial(), var_weights=weight).fit()
    assert fit.coefficients["estimate"]["item_slope[0, age]"] == pytest.approx(
        peer.params.iloc[1], abs=1e-6
    )


def test_the_posterior_says_that_it_is_a_quasi_posterior():
    post = bp.sample(bp.OrderStatistics(), snacks(), seed=0)
    assert str(post.summary()).startswith("Quasi-posterior")
    np.testing.assert_allclose(1000 * post.items["share"], TABLE_2["probit"][1], atol=2)


def test_case_v_with_unanimous_and_missing_pairs():
    rows = [
        ("a", "b", "first", 10),
        ("b", "c", "first", 6),
        ("b", "c", "tie", 2),
        ("b", "c", "second", 2),
    ]
    score = bp.thurstone_case_v(bp.Pairs(pairs_table(*rows)))["score"]
    np.testing.assert_allclose(-np.diff(score), ndtri([0.95, 0.7]))
    assert score.sum() == pytest.approx(0, abs=1e-9)
    wider = bp.thurstone_case_v(bp.Pairs(pairs_table(*rows)), correction=0.1)["score"]
    assert wider["a"] - wider["b"] == pytest.approx(ndtri(0.99))
    with pytest.raises(bp.DataError, match="'x', 'y'"):
        bp.thurstone_case_v(bp.Pairs(pairs_table(*rows, ("x", "y", "first", 1))))
    pd.testing.assert_frame_equal(
        bp.thurstone_case_v(snacks()), bp.thurstone_case_v(snacks().to_pairs())
    )
