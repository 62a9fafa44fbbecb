"""A feature of the whole task, which only modifies another. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from support import any_warnings, ml

import bayespref as bp

NAMES = ["brand", "price", "trip"]
TERMS = ["brand", "price", "price:trip"]


def study(trips=("work", "leisure"), none=None):
    rng = np.random.default_rng(0)
    row = np.arange(1800)
    table = pd.DataFrame({"subject": row // 30, "task": row // 3, "alternative": row % 3})
    table["brand"] = rng.choice(list("abc"), 1800)
    table["price"] = rng.integers(1, 6, 1800)
    table["trip"] = rng.choice(trips, 600).repeat(3)
    table["at_work"] = table["price"] * (table["trip"] == trips[0])
    felt = (table["brand"] == "a") - 0.8 * table["price"] + 0.5 * table["at_work"]
    felt = (felt + rng.gumbel(size=1800)).to_numpy().reshape(-1, 3)
    is_bought = felt.max(1, keepdims=True) > (rng.gumbel(size=(600, 1)) - 1 if none else -np.inf)
    return table.assign(chosen=1 * ((felt == felt.max(1, keepdims=True)) & is_bought).ravel())


@pytest.mark.parametrize("trips", [("work", "leisure"), (1, 0)])
def test_it_is_the_same_as_a_product_made_by_hand(trips, tmp_path):
    table = study(trips)
    by_hand = ["brand", "price", "at_work"]
    expected = ml(bp.Scale(by_hand), bp.Choices(table, item=by_hand))
    wide = table.pivot(index=["task", "trip"], columns="alternative", values=[*NAMES[:2], "chosen"])
    wide = wide.set_axis([f"{name}_{n + 1}" for name, n in wide], axis=1).reset_index()
    for data in (bp.Choices(table, item=NAMES), bp.Choices.from_wide(wide, features=NAMES)):
        ml(bp.Scale(TERMS), data).save(tmp_path / "fit.nc")
        fit = bp.load(tmp_path / "fit.nc")
        assert (fit.loglik, fit.n_params) == pytest.approx((expected.loglik, expected.n_params))
        assert not fit.coefficients.index.str.startswith("beta[trip").any()
    market = pd.DataFrame(
        {"brand": ["a", "b"], "price": [4, 2], "trip": trips[0], "at_work": [4, 2]}
    )
    np.testing.assert_allclose(fit.shares(market=market), expected.shares(market=market), atol=1e-4)
    with pytest.raises(bp.DataError, match="the same for all the products"):
        fit.shares(market=market.assign(trip=trips))


def test_against_a_none_option_it_has_an_effect_of_its_own():
    data = bp.Choices(study(none=True), item=NAMES, none="implicit")
    listed = ml(bp.Scale([*NAMES, "price:trip"]), data)
    assert ml(bp.Scale(TERMS), data).loglik == pytest.approx(listed.loglik)


@pytest.mark.parametrize("options", [{}, {"segments": 2}, {"individual": True}], ids=str)
def test_it_is_nothing_to_prefer_or_to_choose(options, tmp_path):
    table = study().assign(w=lambda t: 1 + t["subject"] % 2, count=2)
    with any_warnings():
        fit = bp.optimize(
            bp.Scale(TERMS, **options), bp.Choices(table, item=NAMES, weight="w"), seed=0
        )
        market = pd.DataFrame({"brand": ["a", "b"], "price": [4, 2], "trip": "work"})
        assert set(fit.best_products(market, level=None)["trip"]) == {"work"}
        assert set(fit.mean_importance(level=None).index) == {"brand", "price"}
        page = bp.report(fit, tmp_path / "r.html").read_text("utf-8")
    about = bp.findings(fit).query("kind != 'caveat'")["about"]
    assert not any("trip" in names for names in about) and "What if?" in page
