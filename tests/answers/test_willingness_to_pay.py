"""Willingness to pay, against Fieller's interval and known truths. The data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from conjoint import (
    ALIKE,
    FEATURES,
    MARKET,
    POOLED,
    WIFI_MARKET,
    conditional_logit,
    read,
    share_of,
    study,
    terms,
)
from scipy.optimize import brentq
from scipy.special import ndtri
from support import any_warnings, ml

import bayespref as bp
from bayespref.core.ensembles import Sampled


def test_willingness_to_pay_is_fieller_s():
    b, covariance, _ = conditional_logit(terms(ALIKE)[:, 1:], ALIKE)
    found = ml(POOLED, read(ALIKE)).willingness_to_pay(reference={"brand": "a"})
    assert list(found.index) == ["brand=a", "brand=b", "brand=c", "size"]
    np.testing.assert_allclose(found["estimate"], np.r_[0, -b[:3] / b[3]], atol=1e-4)
    for limit in found.loc["size", ["lower", "upper"]]:
        contrast = np.array([0, 0, 1, limit])
        z = contrast @ b / np.sqrt(contrast @ covariance @ contrast)
        assert abs(z) == pytest.approx(ndtri(0.95), abs=1e-3)


@pytest.mark.parametrize("mean", [10, 2.2, -2.2])
def test_draws_give_fieller_s_interval_too(mean):
    above, below = np.random.default_rng(0).normal([[3], [mean]], 1, (2, 200_000))[..., None]
    _, *limits = Sampled({}).ratio_band(above, below, 0.9)[:, 0]
    z = [(3 - r * mean) / np.hypot(1, r) for r in limits]
    assert sorted(z) == pytest.approx([ndtri(0.05), ndtri(0.95)], abs=0.02)


def test_a_price_without_effect_leaves_willingness_to_pay_unbounded():
    data = read(ALIKE.assign(price=np.tile([1, 2, 2, 2, 1, 1], len(ALIKE) // 6)))
    limited = bp.Scale(FEATURES, monotone={"price": "decreasing"})
    for fit in (ml(POOLED, data), *(bp.sample(model, data, seed=0) for model in (POOLED, limited))):
        with pytest.warns(bp.FitWarning, match="unbounded"):
            assert fit.willingness_to_pay().loc["size", "upper"] == np.inf


def test_price_as_levels_gives_nearly_the_same_amounts():
    levels = read(ALIKE.assign(price=ALIKE["price"].map("${:.2f}".format)), categorical=["price"])
    found, expected = (ml(POOLED, data).willingness_to_pay() for data in (levels, read(ALIKE)))
    np.testing.assert_allclose(found, expected, atol=0.05)


def test_willingness_to_pay_in_a_market(wifi_estimate, wifi_posterior):
    plain = wifi_estimate.willingness_to_pay(reference={"brand": "b"}).loc[
        ["brand=a", "brand=c", "wifi"]
    ]
    found = wifi_estimate.willingness_to_pay(market=WIFI_MARKET)
    assert list(found.index) == ["brand=a", "brand=c", "wifi=1"]
    assert found.to_numpy() == pytest.approx(plain.to_numpy(), abs=2e-3)

    def gain(rise):
        return share_of(
            wifi_posterior, WIFI_MARKET.assign(brand=["a", "c"], wifi=1, price=[3 + rise, 2])
        ) - share_of(wifi_posterior, WIFI_MARKET)

    found = wifi_posterior.willingness_to_pay(
        market=WIFI_MARKET, item="A", change={"brand": "a", "wifi": 1}
    )
    assert found["estimate"].item() == pytest.approx(brentq(gain, -2, 2), abs=0.02)
    with pytest.warns(bp.FitWarning, match="offsets 'wifi=1' goes beyond the data"):
        wifi_estimate.willingness_to_pay(market=WIFI_MARKET.assign(price=[5, 2]))


@pytest.mark.slow
def test_willingness_to_pay_in_a_market_covers_where_the_price_has_a_kink():
    """The true amount, 1.4, lies on a flat stretch, where a tangent's interval mostly misses."""
    levels = {"wifi": [0, 1], "price": ["$1", "$2", "$3", "$4"]}
    worths = {"wifi": [0, 0.52], "price": [0, -0.5, -0.55, -1.8]}
    design = bp.design_choices(levels, tasks=8, versions=5, seed=0)
    covered = []
    market = pd.DataFrame([[0, "$1"], [1, "$3"]], ["A", "B"], levels)
    for seed in range(20):
        fit = ml(bp.Scale(list(levels)), design.simulate(worths, subjects=150, seed=seed))
        with warnings.catch_warnings():  # By chance the flat stretch often rises.
            warnings.filterwarnings("ignore", "The share rises")
            found = fit.willingness_to_pay(market=market).iloc[0]
        covered.append(found["lower"] < 1.4 < found["upper"] < 3)
    assert np.mean(covered) >= 0.75
    # At a limit, the change of wifi and price together is only just no gain or no loss.
    for limit in ("lower", "upper"):
        pair = market.assign(wifi=[0, 1], price=["$1", f"${1 + found[limit]}"])
        assert fit.shares(market=pair).at["B", f"share_{limit}"] == pytest.approx(0.5, abs=2e-3)
    # An estimate just short of the dearest level cannot rule out an amount beyond it.
    start = brentq(
        lambda at: share_of(fit, market.assign(price=[f"${at}", "$3.99"]), "B") - 0.5, 1, 3.99
    )
    with pytest.warns(bp.FitWarning, match="is open at one end"):
        found = fit.willingness_to_pay(market=market.assign(price=[f"${start}", "$3"])).iloc[0]
    assert found["estimate"] == pytest.approx(3.99 - start, abs=1e-3) and found["upper"] == np.inf


def test_a_price_whose_worth_has_a_hump_does_not_make_a_loss_worth_paying_for():
    levels = {"brand": list("abc"), "price": ["$1", "$2", "$3", "$4"]}
    worths = {"brand": [0, 0.2, -0.3], "price": [0, 0.8, -0.2, -1.5]}
    data = bp.design_choices(levels, versions=4, seed=0).simulate(worths, subjects=300, seed=0)
    fit = ml(bp.Scale(list(levels)), data)
    market = {"brand": ["a", "b"], "price": ["$1", "$3"]}
    with pytest.warns(bp.FitWarning) as said:
        found = fit.willingness_to_pay(market=market)["estimate"]
    assert "rises with 'price' on the way to the amount for 'brand=b'" in str(said[-1].message)
    assert np.isnan(found["brand=b"])
    with any_warnings():
        same = fit.willingness_to_pay(market=market, change={"brand": "a"})
    assert np.isnan(found["brand=c"]) and same["estimate"].item() == 0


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


@pytest.mark.parametrize("brands, term", [(["A", "B"], "brand=B"), ([0, 1], "brand")])
def test_two_brands_with_their_own_prices(brands, term):
    """The second costs five times as much, and is liked as well at a fifth more than that."""
    rng = np.random.default_rng(0)
    second = np.arange(8000) % 2
    off = rng.choice([0.8, 1, 1.2], len(second))
    felt = (0.5 * second - 2.5 * off + rng.gumbel(size=len(second))).reshape(-1, 2)
    table = pd.DataFrame({"task": np.arange(8000) // 2, "brand": np.array(brands)[second]})
    table["price"] = off * (10 + 40 * second)
    table["chosen"] = (felt.max(1) == felt.T).T.ravel()
    fit = ml(
        bp.Scale(["brand", "price", "price:brand"]), bp.Choices(table, item=["brand", "price"])
    )
    found = fit.willingness_to_pay(reference={"brand": "A"} if "=" in term else None).loc[term]
    assert abs(found["estimate"] - 50) < found["upper"] - found["lower"] < 8
