"""Answers by groups of subjects, in simulated conjoint studies."""

import numpy as np
import pandas as pd
import pytest
from conjoint import ALIKE, FEATURES, MARKET, VARIED_12_TASKS, read, study, subject_worths, terms
from scipy.special import softmax
from support import implied_error

import bayespref as bp

PEOPLE = VARIED_12_TASKS.groupby("subject")[["age", "w"]].first()
HALVES = pd.Series(np.where(PEOPLE.index % 2, "odd", "even"), PEOPLE.index)


@pytest.fixture(scope="module")
def grouped():
    """Its model knows the groups `w`."""
    model = bp.Scale(FEATURES, ["w"], individual=True, linear=["price"])
    return bp.optimize(model, read(study(spread=1.0)[0]))


def test_shares_by_groups(grouped, individual_estimate):
    each = softmax(subject_worths(grouped) @ terms(MARKET).T, axis=1)
    weight = study(spread=1.0)[0].groupby("subject")["w"].first()
    found = grouped.shares(market=MARKET, by="w", level=None)["share"]
    np.testing.assert_allclose(found.unstack(), pd.DataFrame(each).groupby(weight).mean())
    crossed = individual_estimate.shares(market=MARKET, by=["w", "age"], level=None)
    assert crossed.index.names == ["w", "age", "item"]
    with pytest.raises(bp.DataError, match="a column of the judgments"):
        individual_estimate.shares(market=MARKET, by=ALIKE["w"], level=None)


def test_willingness_to_pay_and_sensitivity_by_groups(grouped):
    is_heavy = study(spread=1.0)[0].groupby("subject")["w"].first() == 3
    half = (1 * is_heavy).rename("half")
    worth = subject_worths(grouped)[is_heavy]
    with pytest.warns(bp.FitWarning, match="The intervals are empty"):
        pay = grouped.willingness_to_pay(by=half)["estimate"]
    assert pay[1, "size"] == pytest.approx(-worth[:, 3].mean() / worth[:, 4].mean())
    curve = grouped.sensitivity(MARKET, "B", "price", [2.5], by=half, level=None)["share"]
    each = softmax(worth @ terms(MARKET.assign(price=[3, 2.5])).T, axis=1)
    np.testing.assert_allclose(curve.loc[1].loc[2.5], each.mean(0))


def test_versus_gives_the_difference_of_independent_groups(individual_posterior):
    table = individual_posterior.shares(market=MARKET, by=HALVES, versus="even")
    odd = table.loc["odd"]
    even = table.loc["even"]
    np.testing.assert_allclose(odd["difference"], odd["share"] - even["share"])
    np.testing.assert_allclose(
        implied_error(odd, 4), np.hypot(implied_error(odd), implied_error(even)), rtol=0.12
    )
    assert not even.filter(like="difference").any(axis=None)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"versus": "odd"}, "needs by"),
        ({"by": HALVES, "versus": "third"}, "one of the groups"),
        ({"among": "everyone"}, "population"),
    ],
)
def test_faulty_groups(individual_posterior, options, words):
    with pytest.raises(ValueError, match=words):
        individual_posterior.shares(market=MARKET, **options)


def test_tiny_groups_are_doubted(individual_posterior):
    with pytest.warns(bp.FitWarning, match="fewer than 5 subjects"):
        individual_posterior.shares(market=MARKET, by=pd.Series(PEOPLE.index < 3, PEOPLE.index))
