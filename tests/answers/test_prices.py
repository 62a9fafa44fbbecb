"""Answers in money, where prices are written in other ways or measure nothing. Simulated."""

import numpy as np
import pandas as pd
import pytest
from conjoint import FEATURES, MARKET, read, study
from support import any_warnings, ml

import bayespref as bp


def test_every_answer_is_the_same_with_decimal_commas():
    table = study(n_subjects=100)[0]
    answers = []
    for written in ("${:.0f}.00", "{:.0f},00 €"):
        data = read(table.assign(price=table["price"].map(written.format)), categorical=["price"])
        fit = ml(bp.Scale(FEATURES), data)
        market = MARKET.assign(price=pd.Categorical([written.format(3), written.format(2)]))
        with any_warnings():  # Some changes are worth more than the prices span.
            tables = [
                fit.elasticities(market),
                fit.shares(market=MARKET.assign(price=[2.125, 3.5])),
                fit.sensitivity(market, "A", "price", [1.125, 2.997]),
                fit.willingness_to_pay(market=market),
                fit.best_products(market, {"price": [2.125, 3.875]}, goal="revenue")["revenue"],
            ]
        answers.append(np.concatenate([table.to_numpy().ravel() for table in tables]))
    np.testing.assert_allclose(*answers, atol=1e-6)


def test_amounts_are_empty_for_a_group_that_likes_a_higher_price():
    worth = np.array([0.6, 0, -0.6, 0.8, -0.5])
    parts = [study(0, worth=worth)[0], study(1, worth=worth * [1, 1, 1, 1, -1])[0]]
    parts[1][["subject", "task"]] += 1000
    table = pd.concat([parts[0].assign(w=1), parts[1].assign(w=2)], ignore_index=True)
    fit = ml(bp.Scale(FEATURES, ["w"]), read(table))
    with pytest.warns(bp.FitWarning, match="is preferred in 1 of the 2 groups"):
        found = fit.willingness_to_pay(by="w").xs("size", level="term")
    assert found.at[1, "lower"] < 1.6 < found.at[1, "upper"]
    assert found.loc[2].isna().all()


def test_one_group_s_indifference_to_price_is_not_called_the_average():
    table = study()[0]
    parts = [table.assign(w=1), table.assign(w=2, subject=table["subject"] + 1000)]
    parts[1] = parts[1].assign(task=table["task"] + 1000, price=np.resize([1, 2, 2, 2, 1, 1], 1440))
    fit = ml(bp.Scale(FEATURES, ["w"]), read(pd.concat(parts, ignore_index=True)))
    with pytest.warns(bp.FitWarning, match="puts people off in 1 of the 2 groups"):
        assert np.isinf(fit.willingness_to_pay(by="w").at[(2, "size"), "upper"])


def with_none(n_purchases):
    table = study(has_none=True)[0]
    is_kept = table["task"] < n_purchases
    table["chosen"] = np.where(is_kept, table["chosen"], table["brand"] == "nothing")
    with any_warnings():
        return bp.optimize(bp.Scale(FEATURES), read(table, none={"brand": "nothing"}))


def test_nothing_is_asked_of_products_that_nobody_chose():
    fit = with_none(0)
    with pytest.raises(bp.DataError, match="none option was chosen in every task"):
        fit.best_products(MARKET, goal="revenue")
    for ask in (fit.mean_importance, fit.willingness_to_pay, fit.zero_centred_differences):
        with pytest.raises(bp.DataError, match="none option was chosen in every task"):
            ask()


def test_no_limit_of_revenue_is_negative():
    assert with_none(3).best_products(MARKET, goal="revenue")["revenue_lower"].min() == 0


def test_no_amount_is_given_from_the_mean_of_slopes_at_different_prices():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"task": np.arange(2000) // 2, "brand": ["a", "b"] * 1000})
    discount = rng.choice([0.8, 1, 1.2], 2000)
    table["price"] = discount * np.tile([2, 10], 1000)
    table["size"] = rng.integers(2, size=2000)
    felt = (0.5 * table["size"].to_numpy() - 4 * discount + rng.gumbel(size=2000)).reshape(-1, 2)
    table["chosen"] = 1 * (felt == felt.max(1, keepdims=True)).ravel()
    fit = ml(bp.Scale([*FEATURES, "price:brand"]), bp.Choices(table, item=FEATURES))
    with pytest.warns(bp.FitWarning, match="the amounts for 'size' are empty"):
        found = fit.willingness_to_pay()
    assert found.loc["size"].isna().all() and found.loc["brand=b"].notna().all()


def test_a_market_follows_a_bend_and_amounts_per_unit_follow_the_trend():
    levels = {"wifi": [0, 1], "price": [1, 2, 3, 4, 5]}
    worths = {"wifi": [0, 0.6], "price": [0, -0.2, -0.4, -1.6, -1.4]}
    design = bp.design_choices(levels, tasks=10, versions=5, seed=0)
    table = design.simulate(worths, subjects=400, seed=0)
    table = table.to_frame().join(table.item_table.table.frame.astype(int), on="item")
    fit = bp.optimize(bp.Scale(list(levels)), bp.Choices(table, item=list(levels)))
    beta = fit.coefficients["estimate"]
    amount = fit.willingness_to_pay().at["wifi", "estimate"]
    assert amount == pytest.approx(-beta["beta[wifi]"] / beta["beta[price]"])
    found = bp.findings(fit).query("kind == 'worth'")
    assert found["estimate"].item() == pytest.approx(amount)

    market = pd.DataFrame([[0, 2], [0, 3]], ["A", "B"], levels)
    shares = fit.sensitivity(market, "A", "price", levels["price"])["share"].xs("A", level=1)
    worth = np.log(shares / (1 - shares)).to_numpy()
    assert worth == pytest.approx(np.array(worths["price"]) + 0.4, abs=0.2)
    expected = np.ptp(worth) / (np.ptp(worth) + beta["beta[wifi]"])
    assert fit.mean_importance().at["price", "importance"] == pytest.approx(expected)
    found = fit.willingness_to_pay(market=market).iloc[0]
    dearer = market.assign(wifi=[1, 0], price=[2 + found["estimate"], 3])
    assert fit.shares(market=dearer).at["A", "share"] == pytest.approx(shares[2])
    assert found["lower"] < 4 / 3 < found["upper"]
    slope = (worth[2] - worth[0]) / 2
    elasticity = fit.elasticities(market).at[("A", "A"), "estimate"]
    assert elasticity == pytest.approx(2 * slope * (1 - shares[2]), rel=1e-2)
    assert fit.best_products(market, {"wifi": [0]}, goal="revenue").at[1, "price"] == 3
