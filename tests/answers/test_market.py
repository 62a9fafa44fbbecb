"""Every share comes from the response. Here that is a nested logit, on a simulated conjoint."""

import conjoint
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax
from support import any_warnings

import bayespref as bp
from bayespref.results import solution_of

NAMES = ["brand", "size", "price"]
MARKET = pd.DataFrame([["a", 0, 2.0], ["a", 1, 3.0], ["b", 1, 2.5]], list("ABC"), NAMES)
NEST = 0.4


def nested_logit(u, nests):
    """McFadden's, with one coefficient for all nests."""
    inclusive = np.stack([logsumexp(u[..., nests == nest] / NEST, axis=-1) for nest in nests], -1)
    return softmax(u / NEST + (NEST - 1) * inclusive, axis=-1)


@pytest.fixture(scope="module")
def fits():
    """The same estimate twice, the second with shares in which each brand is a nest."""
    data = bp.Choices(conjoint.study(n_subjects=60, n_tasks=8)[0], item=NAMES)
    with any_warnings():
        plain, nested = (bp.optimize(bp.Scale(NAMES, linear=["price"]), data) for _ in range(2))
    response = solution_of(nested).problem.response

    class Nested(type(response)):
        def shares(self, u, values, items, rule="chance"):
            assert len(values["item_score"]) == u.shape[-3] and len(items.position) == u.shape[-1]
            return nested_logit(u, items.feature("brand"))

    response.__class__ = Nested
    return plain, nested


def expected(fits, market):
    """The logs of a logit's shares are its scores."""
    score = np.log(fits[0].shares(market=market, level=None)["share"].to_numpy())
    return nested_logit(score, market["brand"].to_numpy())


def test_shares_and_their_sensitivity(fits):
    plain, nested = fits
    found = nested.shares(market=MARKET)["share"]
    np.testing.assert_allclose(found, expected(fits, MARKET))
    assert abs(found - plain.shares(market=MARKET)["share"]).max() > 0.02
    moved = nested.sensitivity(MARKET, "B", "brand", ["b"])["share"]
    np.testing.assert_allclose(moved, expected(fits, MARKET.assign(brand=list("abb"))))


def test_fitted_items_have_their_features_too(fits):
    plain, nested = fits
    items = plain.data.items[:5]
    brands = plain.data.item_table.select("brand", items).to_numpy()
    score = plain.items["score"][items].to_numpy()
    np.testing.assert_allclose(nested.shares(items)["share"], nested_logit(score, brands))


def test_elasticities(fits):
    found = fits[1].elasticities(MARKET)["estimate"].xs("A", level=1)
    dearer = expected(fits, MARKET.assign(price=[2 * 1.00001, 3, 2.5]))
    np.testing.assert_allclose(found, np.log(dearer / expected(fits, MARKET)) / 1e-5, rtol=1e-3)
    assert found["B"] > found["C"]


def test_the_price_that_keeps_a_share(fits):
    with any_warnings():
        table = fits[1].willingness_to_pay(market=MARKET, item="A", change={"brand": "b"})
        price = 2 + table["estimate"].iloc[0]
        changed = expected(fits, MARKET.assign(brand=list("bab"), price=[price, 3, 2.5]))
    assert changed[0] == pytest.approx(expected(fits, MARKET)[0], abs=1e-3)


def test_known_shares(fits):
    known = np.array([0.5, 0.3, 0.2])
    found = fits[1].shares(market=MARKET.drop("A"), known=MARKET.assign(share=known))["share"]
    # A nest's share is in proportion to the sum of its worths, to the power of the coefficient.
    alone = 0.8 * (0.3 / 0.8) ** NEST
    assert found["B"] == pytest.approx(alone / (alone + 0.2), abs=1e-4)


def test_the_search_for_products(fits):
    best = fits[1].best_products(MARKET, {"price": [2.0]}, n_best=4)
    for _, product in best.iterrows():
        market = pd.concat([MARKET, product[NAMES].to_frame("new").T]).infer_objects()
        assert product["share"] == pytest.approx(expected(fits, market)[-1])


def test_the_panel_is_left_out_as_its_script_needs_independent_noise(fits, tmp_path):
    plain, nested = fits
    assert "what-if-data" in bp.report(plain, tmp_path / "r.html").read_text("utf-8")
    page = bp.report(nested, tmp_path / "r.html", market=MARKET).read_text("utf-8")
    assert "<script" not in page and f"{expected(fits, MARKET)[0]:.1%}" in page
