"""The products that findings and reports put on a market."""

import numpy as np
import pandas as pd
from conjoint import SHARED_SCORES, product_choices

import bayespref as bp
from bayespref.claims.market import products_of


def test_the_first_market_has_the_best_distinct_products(analgesic_posterior):
    best = analgesic_posterior.scores.mean().nlargest(3).index
    assert set(products_of(analgesic_posterior, None).index) == set(best)
    fit = bp.optimize(bp.Scale(["brand"]), product_choices(SHARED_SCORES[:20]))
    assert list(products_of(fit, None)["brand"]) == ["Bolt", "Core", "Acme"]


def test_the_first_market_of_many_products_is_varied():
    items = pd.DataFrame({"brand": np.tile(list("abc"), 30), "price": np.linspace(1, 5, 90)})
    data = product_choices(np.tile(-items["price"], (20, 1)), items)
    market = products_of(bp.optimize(bp.Scale(list(items)), data), None)
    assert set(market["brand"]) == set("abc") and market["price"].max() < 3
