"""Elasticities against closed forms, in a simulated conjoint study."""

import numpy as np
import pytest
from conjoint import WIFI_MARKET, share_of
from scipy.special import softmax

import bayespref as bp


def test_elasticities(wifi_estimate):
    slope = wifi_estimate.coefficients.at["beta[price]", "estimate"]
    share_of_a = share_of(wifi_estimate, WIFI_MARKET)
    found = wifi_estimate.elasticities(WIFI_MARKET)
    expected = [3 * slope * (1 - share_of_a), -3 * slope * share_of_a, -3 * slope * share_of_a]
    assert found["estimate"].xs("A", level=1).to_numpy() == pytest.approx(expected, rel=1e-4)
    reach = found.at[("A", "A"), "upper"] - found.at[("A", "A"), "estimate"]
    rows = np.array([[0, 1, 0, 0, 3, 0], [0, 0, 1, 1, 2, 0], [0, 0, 0, 0.5, 3, 1]])
    terms = ["brand=a", "brand=b", "brand=c", "wifi", "price"]
    names = [f"beta[{term}]" for term in terms] + [wifi_estimate.coefficients.index[-1]]
    beta = wifi_estimate.coefficients.loc[names, "estimate"].to_numpy()
    drawn = np.random.default_rng(0).multivariate_normal(
        beta, wifi_estimate.covariance.loc[names, names], 9999
    )
    by_hand = 3 * drawn[:, 4] * (1 - softmax(drawn @ rows.T, axis=1)[:, 0])
    assert reach == pytest.approx(1.645 * by_hand.std(), rel=0.03)
    assert list(wifi_estimate.elasticities(WIFI_MARKET, "wifi").index.unique(1)) == ["B"]
    with pytest.raises(bp.DataError, match="needs worths between the levels of 'brand'"):
        wifi_estimate.elasticities(WIFI_MARKET, "brand")


def test_elasticities_of_people_who_differ(wifi_posterior):
    dearer, cheaper = (WIFI_MARKET.assign(price=[3 * factor, 2]) for factor in (1.001, 1 / 1.001))
    expected = np.log(
        share_of(wifi_posterior, dearer) / share_of(wifi_posterior, cheaper)
    ) / np.log(1.001**2)
    assert wifi_posterior.elasticities(WIFI_MARKET).at[("A", "A"), "estimate"] == pytest.approx(
        expected, rel=0.02
    )
