"""Case III in a conjoint: every question gives a product the dispersion of its features."""

from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from support import any_warnings, ml

import bayespref as bp
from bayespref.reporting.panel import knows_response
from bayespref.results import solution_of

NAMES = ["brand", "price"]
PROFILES = pd.DataFrame({"brand": list("aabbcc"), "price": [10, 20, 10, 20, 10, 20]})
SD = np.exp([-0.6, -0.4, 0.1, -0.1, 0.7, 0.3])
RIVAL = pd.DataFrame({"brand": ["a"], "price": [10]}, index=["rival"])


def score_of(brand, price):
    return {"a": 0.5, "b": 0, "c": -0.5}[brand] - 0.08 * price


def true_share(brand, price, sd):
    return ndtr((score_of(brand, price) - score_of("a", 10)) / np.hypot(sd, SD[0]))


@cache
def fitted():
    """From expected counts, so that the estimate is the truth."""
    pair = np.array(list(permutations(range(6), 2)))
    score = np.array([score_of(*row) for row in PROFILES.to_numpy()])[pair]
    chance = ndtr((score[:, 0] - score[:, 1]) / np.hypot(*SD[pair].T))
    table = PROFILES.iloc[pair.ravel()].reset_index(drop=True)
    table = table.assign(task=table.index // 2, chosen=1 - table.index % 2)
    data = bp.Choices(table.assign(count=1e4 * chance.repeat(2)), item=NAMES)
    return ml(bp.Scale(NAMES, dispersion="item", linear=["price"]), data)


def market_with(brand, price):
    return pd.concat([RIVAL, pd.DataFrame({"brand": [brand], "price": [price]}, index=["ours"])])


def share_of(brand, price, fit=None):
    with any_warnings():
        return (fit or fitted()).shares(market=market_with(brand, price)).loc["ours"].to_numpy()


@pytest.mark.parametrize(
    "price, log_sd", [(10, 0.7), (10.001, 0.7), (12.5, 0.6), (20, 0.3), (22, 0.3)]
)
def test_a_log_dispersion_is_linear_between_the_studied_prices_and_level_beyond(price, log_sd):
    expected = true_share("c", price, np.exp(log_sd))
    assert share_of("c", price)[0] == pytest.approx(expected, abs=2e-4)


def test_an_interval_allows_for_the_doubt_between_studied_prices(tmp_path):
    error = np.log(SD).std(ddof=1) * np.sqrt(0.5)  # Midway along a Brownian bridge.
    lower, upper = (true_share("c", 15, np.exp(0.5 + step)) for step in (-1e-4, 1e-4))
    margin = 1.645 * error * (upper - lower) / 2e-4
    fitted().save(tmp_path / "fit.nc")
    for fit in (fitted(), bp.load(tmp_path / "fit.nc")):
        assert np.diff(share_of("c", 15, fit)[1:]) / 2 == pytest.approx(margin, rel=0.02)
    assert np.diff(share_of("c", 10)[1:]) / 2 < margin / 10


def test_every_question_agrees_with_shares():
    market = market_with("c", 20)
    prices = [10, 12.5, 20]
    expected = [share_of("c", price)[0] for price in prices]
    best = fitted().best_products(RIVAL, {"brand": ["c"], "price": prices}).sort_values("price")
    assert best["share"].to_numpy() == pytest.approx(expected)
    by_price = fitted().sensitivity(market, "ours", "price", prices)
    assert by_price["share"].to_numpy()[1::2] == pytest.approx(expected)
    by_brand = fitted().sensitivity(market, "ours", "brand", ["b"])
    assert by_brand["share"].iloc[1] == pytest.approx(true_share("b", 20, SD[3]), abs=2e-4)
    assert not knows_response(solution_of(fitted()))


def test_an_elasticity_holds_the_dispersion():
    lower, upper = (true_share("c", 15 * np.exp(step), np.exp(0.5)) for step in (-1e-4, 1e-4))
    found = fitted().elasticities(market_with("c", 15), "price").loc[("ours", "ours"), "estimate"]
    assert found == pytest.approx(np.log(upper / lower) / 2e-4, rel=0.005)
