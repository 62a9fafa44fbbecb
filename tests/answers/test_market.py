"""Every share comes from the response. Here that is a nested logit, on a simulated conjoint."""

import numpy as np
import pandas as pd
import pytest
from nested_logit import MARKET, NAMES, TABLE, expected_shares, fitted, nested_logit
from support import any_warnings, ml

import bayespref as bp


@pytest.fixture(params=[NAMES, NAMES[1:]], ids=["brand has a worth", "brand is only the nest"])
def fit(request):
    with any_warnings():  # Without the brands' worths, the fit misses some first choices.
        yield fitted(tuple(request.param))


def test_shares_of_new_and_of_fitted_products(fit):
    np.testing.assert_allclose(fit.shares(market=MARKET)["share"], expected_shares(fit, MARKET))
    products = pd.DataFrame([["a", 0, 1], ["c", 1, 4], ["a", 1, 2]], columns=NAMES)
    found = fit.shares(["a, 0, 1", "c, 1, 4", "a, 1, 2"])["share"]
    np.testing.assert_allclose(found, expected_shares(fit, products))


def test_elasticities(fit):
    found = fit.elasticities(MARKET)["estimate"].xs("A", level=1)
    dearer = expected_shares(fit, MARKET.assign(price=[2 * 1.00001, 3, 2.5]))
    np.testing.assert_allclose(found, np.log(dearer / expected_shares(fit, MARKET)) / 1e-5, 1e-3)
    assert found["B"] > 2 * found["C"]


def test_a_product_that_changes_its_brand_changes_its_nest(fit):
    found = fit.sensitivity(MARKET, "A", "brand")["share"]
    for brand in "abc":
        changed = MARKET.assign(brand=[brand, "a", "b"])
        np.testing.assert_allclose(found[brand], expected_shares(fit, changed))


def test_the_price_that_keeps_a_share(fit):
    table = fit.willingness_to_pay(market=MARKET, item="A", change={"brand": "c"})
    price = 2 + table["estimate"].iloc[0]
    changed = expected_shares(fit, MARKET.assign(brand=list("cab"), price=[price, 3, 2.5]))
    assert changed[0] == pytest.approx(expected_shares(fit, MARKET)[0], abs=1e-3)


def test_known_shares():
    fit = fitted()
    found = fit.shares(market=MARKET.drop("A"), known=MARKET.assign(share=[0.5, 0.3, 0.2]))["share"]
    # A nest's share is in proportion to the sum of its worths, to the power of the coefficient.
    alone = 0.8 * (0.3 / 0.8) ** fit.coefficients.loc["nest[a]", "estimate"]
    assert found["B"] == pytest.approx(alone / (alone + 0.2), abs=1e-4)


@pytest.mark.parametrize("rivals", ["ABC", "AB"])
def test_the_search_for_products(fit, rivals):
    rivals = MARKET.loc[list(rivals)]
    best = fit.best_products(rivals, {"price": [2.0]})
    assert len(best) == 6
    for _, product in best.iterrows():
        market = pd.concat([rivals, product[NAMES].to_frame("new").T]).infer_objects()
        assert product["share"] == pytest.approx(expected_shares(fit, market)[-1])


def test_a_market_needs_the_nests_and_a_new_level_is_in_none():
    fit = fitted(tuple(NAMES[1:]))
    with pytest.raises(bp.DataError, match="no column 'brand'"):
        fit.shares(market=MARKET.drop(columns="brand"))
    market = MARKET.assign(brand=["A", "a", "b"])
    with any_warnings(), pytest.warns(bp.FitWarning, match="never 'A', so that is in no nest"):
        found = fit.shares(market=market)["share"]
    np.testing.assert_allclose(found, expected_shares(fit, market))


def test_a_number_that_tells_the_nests_has_no_elasticity():
    with any_warnings():
        fit = ml(bp.Scale(NAMES, nests="size"), bp.Choices(TABLE, item=NAMES))
    with pytest.raises(bp.DataError, match="'size' tells the nests"):
        fit.elasticities(MARKET, "size")


@pytest.fixture(scope="module")
def named():
    """The products by brand and price, as items with names such as a2."""
    table = TABLE.assign(item=TABLE["brand"] + TABLE["price"].astype(int).astype(str))
    table = table[table.groupby("task")["item"].transform("nunique") == 4]
    items = table.groupby("item")[["brand", "price"]].first()
    return bp.Choices(table[["task", "item", "chosen"]], items=items)


def test_nests_that_list_items_go_by_a_market_s_labels(named):
    market = pd.DataFrame({"price": [2.0, 1, 3]}, ["a1", "b1", "a3"])
    with any_warnings():
        fit = ml(bp.Scale(["price"], nests={"item": [["a1", "a2", "a3", "a4"]]}), named)
        slope, nest = fit.coefficients["estimate"]
        found = fit.sensitivity(market, "a1", "price", [2])["share"]
    expected = nested_logit(slope * market["price"].to_numpy(), list("aba"), {"a": nest})
    assert nest < 0.8
    np.testing.assert_allclose(found, expected)


def test_a_product_that_is_a_fitted_item_has_that_item_s_nest(named):
    with any_warnings():
        fit = ml(bp.Scale(["item"], nests="brand"), named)
        best = fit.best_products(["a1", "b1"], {"item": ["a2", "c2"]})
        for item, share in zip(best["item"], best["share"], strict=True):
            assert share == pytest.approx(fit.shares(["a1", "b1", item]).loc[item, "share"])
