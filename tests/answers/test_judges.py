"""Reliability, and judges who keep to one side. The judgments are simulated."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy.stats import binomtest

import bayespref as bp


@pytest.mark.parametrize("spread, least, most", [(1, 0.8, 0.95), (0, 0, 0.35)])
def test_reliability_is_the_squared_correlation_with_the_truth(spread, least, most):
    truth = spread * np.random.default_rng(0).normal(size=100)
    data = bp.design_pairs(range(100), tasks=2000, seed=0).simulate(truth, subjects=1, seed=0)
    fit = support.ml(bp.Scale(), data)
    score, error = fit.items.T.to_numpy()
    assert fit.reliability == pytest.approx(max(1 - np.mean(error**2) / score.var(), 0))
    assert least <= fit.reliability <= most
    if spread:
        assert fit.reliability == pytest.approx(np.corrcoef(score, truth)[0, 1] ** 2, abs=0.05)


@pytest.mark.parametrize(
    "options",
    [{}, {"order_effect": True}, {"order_effect": True, "individual": True}, {"segments": 2}],
)
def test_judges_who_keep_to_one_side_are_found_and_no_others(options, tmp_path):
    table = support.simulated_pairs(
        np.tile(np.linspace(-1.5, 1.5, 9), (20, 1)), np.random.default_rng(0)
    )
    table["outcome"] = (
        table["outcome"].mask(table["subject"] < 7, "first").mask(table["subject"] == 7, "second")
    )
    with support.any_warnings():
        data = bp.Pairs(table.assign(w=1 + table["subject"] % 2), weight="w")
        bp.optimize(bp.Scale(**options), data, starts=1, seed=0).save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").side_bias()["flagged"].tolist() == [True] * 8 + [False] * 12


def test_the_p_value_is_exact_and_a_fair_run_of_wins_is_no_bias():
    rows = [
        ("a", "b", "first", 9),
        ("a", "b", "second", 1),
        ("b", "a", "first", 9),
        ("b", "a", "second", 1),
    ]
    found = bp.optimize(bp.Scale(), bp.Pairs(support.pairs_table(*rows))).side_bias().iloc[0]
    assert (
        found["p_value"] == pytest.approx(binomtest(18, 20).pvalue, rel=1e-4) and found["flagged"]
    )
    table = support.simulated_pairs(
        np.tile(np.linspace(9, -9, 7), (9, 1)), np.random.default_rng(0)
    )
    in_order = table.query("subject > 0 or first < second")
    found = bp.optimize(bp.Scale(), bp.Pairs(in_order)).side_bias()
    assert found.at[0, "first"] > 0.85 and not found["flagged"].any()


def test_adaptive_tasks_among_equal_items_give_no_reliable_scale():
    rng = np.random.default_rng(0)
    table = bp.design_pairs(range(40), tasks=120, seed=0).table[["first", "second"]]
    table = table.assign(outcome=rng.choice(["first", "second"], len(table)))
    for _ in range(5):
        fixed = bp.optimize(bp.Scale(item_residual=False), bp.Pairs(table))
        more = fixed.next_tasks(40, seed=0).drop(columns="task")
        table = pd.concat([table, more.assign(outcome=rng.choice(["first", "second"], 40))])
    assert bp.optimize(bp.Scale(), bp.Pairs(table)).reliability < 0.35
    with pytest.raises(bp.DataError, match="close items"):
        _ = bp.optimize(bp.Scale(item_residual=False), bp.Pairs(table)).reliability
    post = bp.sample(bp.Scale(), bp.Pairs(table), seed=0)
    assert post.reliability < 0.35 and (post.items["lower"] < 0).all()
    assert post.coefficients.at["item_spread", "estimate"] < 0.4


@pytest.mark.slow
def test_side_bias_expects_what_the_scores_were_at_each_judge_s_time():
    rng = np.random.default_rng(0)
    wave = np.arange(4).repeat(200)
    is_turned = rng.random(800) < 0.1
    a_won = rng.random(800) < np.array([0.97, 0.9, 0.1, 0.03])[wave]
    sides = {"first": np.where(is_turned, "b", "a"), "second": np.where(is_turned, "a", "b")}
    table = pd.DataFrame(
        {"subject": wave, "wave": wave, **sides, "outcome": 1 * (a_won ^ is_turned)}
    )
    found = bp.optimize(bp.Scale(), bp.Pairs(table, time="wave")).side_bias()
    assert not found["flagged"].any()
    assert found["expected"].to_numpy() == pytest.approx(found["first"], abs=0.05)
