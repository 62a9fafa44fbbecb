"""Rescaled scores and reach, in simulated MaxDiff studies."""

from itertools import combinations

import conjoint
import numpy as np
import pandas as pd
import pytest
from support import any_warnings, ml, simulated_choices

import bayespref as bp
from bayespref.answers import maxdiff


def test_an_anchor_is_not_an_item_that_was_shown():
    rng = np.random.default_rng(0)
    shown = rng.permuted(np.tile(np.arange(6), (200, 1)), axis=1)[:, :3]
    felt = shown + rng.gumbel(size=shown.shape)
    marks = 1 * (felt == felt.max(1, keepdims=True)) - (felt == felt.min(1, keepdims=True))
    table = pd.DataFrame({"task": np.arange(600) // 3, "chosen": marks.ravel()})
    table["item"] = np.array(list("abcdef"))[shown.ravel()]
    table["buy"] = rng.choice(["all", "some", "none"], 200).repeat(3)
    fit = bp.optimize(bp.Scale(), bp.Choices(table, would_buy="buy"))
    found = fit.rescaled_scores()["score"]
    score = fit.items["score"][found.index]
    chance = 1 / (1 + 2 * np.exp(score.mean() - score))
    assert found.to_numpy() == pytest.approx(100 * chance / chance.sum())
    assert "Offered all 7" not in " ".join(bp.findings(fit)["text"])


@pytest.fixture(scope="module")
def best_worst():
    rng = np.random.default_rng(0)
    table = simulated_choices(rng.normal(size=(40, 9)), rng, n_tasks=8, with_worst=True)
    with any_warnings():  # A short run, since the tests ask only what follows from its draws.
        model = bp.Scale(["item"], individual=True)
        return bp.sample(model, bp.Choices(table), chains=1, draws=50, warmup=50, seed=0)


def drawn_scores(post):
    """A row for each subject in each draw, and a column for each item."""
    worths = post.idata["posterior"]["part_worth"]
    items = [int(term.removeprefix("item=")) for term in worths.coords["item_feature"].values]
    return pd.DataFrame(worths.values.reshape(-1, len(items)), columns=items).sort_index(axis=1)


def test_rescaled_scores(best_worst):
    scores = drawn_scores(best_worst)
    odds = np.exp(scores.sub(scores.mean(axis=1), axis=0))
    chance = odds / (odds + 3)
    expected = 100 * chance.div(chance.sum(axis=1), axis=0).mean()
    np.testing.assert_allclose(best_worst.rescaled_scores()["score"].sort_index(), expected)


@pytest.mark.parametrize("top", [1, 2])
@pytest.mark.parametrize("is_cheap", [True, False])
def test_reach_is_that_of_trying_every_portfolio(best_worst, top, is_cheap, monkeypatch):
    liked = drawn_scores(best_worst).rank(axis=1, ascending=False) <= top
    every = {
        portfolio: liked[list(portfolio)].any(axis=1).mean()
        for portfolio in combinations(range(9), 3)
    }
    if not is_cheap:
        monkeypatch.setattr(maxdiff, "_MOST_PORTFOLIOS", 10)
    if is_cheap or top == 1:
        found = best_worst.reach(3, top, among="fitted")
        np.testing.assert_allclose(found["reach"], sorted(every.values(), reverse=True)[:10])
    else:
        with pytest.warns(bp.FitWarning, match="a better one may exist"):
            found = best_worst.reach(3, top, among="fitted")
    assert found.attrs["exact"] == (is_cheap or top == 1)
    np.testing.assert_allclose(
        found["reach"], [every[tuple(sorted(portfolio))] for portfolio in found.index]
    )
    assert found["reach"].iloc[0] == pytest.approx(max(every.values()))
    assert (found["reach_lower"] < found["reach_upper"]).all()


def test_reach_among_some_items(best_worst):
    favourite = drawn_scores(best_worst)[[1, 4, 6, 7]].idxmax(axis=1)
    found = best_worst.reach(1, items=[1, 4, 6, 7], n_best=2, level=None)
    np.testing.assert_allclose(found["reach"], favourite.value_counts(normalize=True).iloc[:2])


def test_reach_needs_subjects_who_differ(pooled_with_none):
    with pytest.raises(bp.DataError, match="same favourites"):
        pooled_with_none.reach(2)


def test_reach_is_refused_where_only_features_tell_subjects_apart():
    fit = ml(bp.Scale(conjoint.FEATURES, ["age"]), conjoint.read(conjoint.study()[0]))
    with pytest.raises(bp.DataError, match="would overstate reach"):
        fit.reach(2)
