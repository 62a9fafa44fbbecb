"""Importance, willingness to pay, the simulator and MaxDiff's figures. The data are simulated."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from conjoint import FEATURES, MARKET, NONE, WORTH, conditional_logit, read, study, terms
from scipy.special import ndtri, softmax
from support import any_warnings, ml, simulated_choices

import bayespref as bp
from bayespref.answers import maxdiff
from bayespref.core.ensembles import Sampled

MODEL, TABLE = bp.Scale(FEATURES), study()[0]


@pytest.fixture(scope="module")
def pooled():
    return ml(MODEL, read(study(has_none=True)[0], none={"brand": "nothing"}))


@pytest.fixture(scope="module")
def individual():
    model = bp.Scale(FEATURES, individual=True, linear=["price"])
    return bp.optimize(model, read(study(spread=1.0)[0]))


@pytest.fixture(scope="module")
def grouped():
    """Its model knows the groups `w`."""
    model = bp.Scale(FEATURES, ["w"], individual=True, linear=["price"])
    return bp.optimize(model, read(study(spread=1.0)[0]))


def true_importance(worth):
    ranges = np.c_[np.ptp(worth[:, :3], axis=1), abs(worth[:, 3]), 3 * abs(worth[:, 4])]
    return ranges / ranges.sum(1, keepdims=True)


def own_worths(fit):
    return fit.subjects[["brand=a", "brand=b", "brand=c", "size", "price"]].to_numpy()


def test_importance_is_each_subject_s_share_of_ranges(individual):
    expected = true_importance(own_worths(individual))
    np.testing.assert_allclose(individual.importance, expected)
    found = individual.mean_importance(among="fitted", level=None)["importance"]
    np.testing.assert_allclose(found, expected.mean(0))


@pytest.mark.parametrize(
    "model", [bp.Vector(2, FEATURES), bp.Additive(FEATURES), bp.IdealPoint(1, FEATURES)], ids=repr
)
def test_other_models_with_features_give_the_same_answers(model):
    fit, plain = bp.optimize(model, read(TABLE), starts=2, seed=0), ml(MODEL, read(TABLE))
    np.testing.assert_allclose(fit.importance.sum(axis=1), 1)
    np.testing.assert_allclose(fit.mean_importance(level=None)["importance"], fit.importance.mean())
    market = MARKET.assign(price=[3, 2])
    shares = fit.shares(market=market, level=None)["share"]
    np.testing.assert_allclose(shares, plain.shares(market=market)["share"], atol=0.07)
    with pytest.warns(bp.FitWarning, match="The intervals are empty"):
        pay = fit.willingness_to_pay()["estimate"]["brand=a"]
    expected = plain.willingness_to_pay()["estimate"]["brand=a"]
    assert pay == pytest.approx(expected, rel=0.25)


def test_willingness_to_pay_is_fieller_s():
    b, covariance, _ = conditional_logit(terms(TABLE)[:, 1:], TABLE)
    found = ml(MODEL, read(TABLE)).willingness_to_pay(reference={"brand": "a"})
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
    data = read(TABLE.assign(price=np.tile([1, 2, 2, 2, 1, 1], len(TABLE) // 6)))
    limited = bp.Scale(FEATURES, monotone={"price": "decreasing"})
    for fit in (ml(MODEL, data), *(bp.sample(one, data, seed=0) for one in (MODEL, limited))):
        with pytest.warns(bp.FitWarning, match="unbounded"):
            assert fit.willingness_to_pay().loc["size", "upper"] == np.inf


def test_price_as_levels_gives_nearly_the_same_amounts():
    levels = read(TABLE.assign(price=TABLE["price"].map("${:.2f}".format)), categorical=["price"])
    found, expected = (ml(MODEL, data).willingness_to_pay() for data in (levels, read(TABLE)))
    np.testing.assert_allclose(found, expected, atol=0.05)


def truths(own, population):
    shares = softmax(np.c_[own @ terms(MARKET).T, np.full(len(own), NONE)], axis=1).mean(0)
    pay = -np.r_[population[:3] - population[:3].mean(), population[3]] / population[4]
    return {"pay": pay, "importance": true_importance(own).mean(0), "shares": shares}


def coverage(fit, truth):
    with any_warnings():  # An unbounded interval covers, and says so.
        own = {"among": "fitted"}
        tables = (
            fit.willingness_to_pay(),
            fit.mean_importance(**own),
            fit.shares(market=MARKET, **own),
        )
    return [
        np.mean((table.iloc[:, 1] <= true) & (true <= table.iloc[:, 2]))
        for table, true in zip(tables, truth.values(), strict=True)
    ]


@pytest.mark.slow
def test_intervals_of_estimates_cover():
    found = []
    for seed in range(100):
        table, own = study(seed, n_subjects=40, has_none=True)
        fit = ml(MODEL, read(table, none={"brand": "nothing"}))
        found.append(coverage(fit, truths(own, WORTH)))
    np.testing.assert_allclose(np.mean(found, axis=0), 0.9, atol=0.05)


@pytest.mark.exhaustive
@pytest.mark.slow
def test_intervals_of_hierarchical_posteriors_cover():
    found = []
    for seed in range(40):
        table, own = study(seed, n_tasks=10, spread=0.7, has_none=True)
        data = read(table, none={"brand": "nothing"})
        with any_warnings():  # Short runs, which are still long enough for a 90% interval.
            post = bp.sample(
                bp.Scale(FEATURES, individual=True),
                data,
                chains=2,
                draws=150,
                warmup=100,
                seed=seed,
            )
        found.append(coverage(post, truths(own, WORTH)))
    np.testing.assert_allclose(np.mean(found, axis=0), 0.9, atol=0.08)


def test_a_market_is_its_products_and_none(pooled):
    b = pooled.coefficients["estimate"].to_numpy()
    average = terms(
        pd.DataFrame([one.split(", ") for one in pooled.items.index[:-1]], columns=FEATURES)
    ).mean(0)
    expected = softmax(np.r_[(terms(MARKET) - average) @ b[:5], b[5]])
    found = pooled.shares(market=MARKET)
    assert list(found.index) == ["A", "B", "none"]
    np.testing.assert_allclose(found["share"], expected)
    taken = MARKET.set_axis(pooled.items.index[:2])  # Labels of fitted items, for other products.
    np.testing.assert_allclose(pooled.shares(market=taken), found)
    assert len(pooled.shares(market=["a, 0, 1"])) == 2


def test_shares_by_groups(grouped, individual):
    each = softmax(own_worths(grouped) @ terms(MARKET).T, axis=1)
    weight = study(spread=1.0)[0].groupby("subject")["w"].first()
    found = grouped.shares(market=MARKET, by="w", level=None)["share"]
    np.testing.assert_allclose(found.unstack(), pd.DataFrame(each).groupby(weight).mean())
    crossed = individual.shares(market=MARKET, by=["w", "age"], level=None)
    assert crossed.index.names == ["w", "age", "item"]
    with pytest.raises(bp.DataError, match="a column of the judgments"):
        individual.shares(market=MARKET, by=TABLE["w"], level=None)


def test_willingness_to_pay_and_sensitivity_by_groups(grouped):
    is_heavy = study(spread=1.0)[0].groupby("subject")["w"].first() == 3
    half = (1 * is_heavy).rename("half")
    worth = own_worths(grouped)[is_heavy]
    with pytest.warns(bp.FitWarning, match="The intervals are empty"):
        pay = grouped.willingness_to_pay(by=half)["estimate"]
    assert pay[1, "size"] == pytest.approx(-worth[:, 3].mean() / worth[:, 4].mean())
    curve = grouped.sensitivity(MARKET, "B", "price", [2.5], by=half, level=None)["share"]
    each = softmax(worth @ terms(MARKET.assign(price=[3, 2.5])).T, axis=1)
    np.testing.assert_allclose(curve.loc[1].loc[2.5], each.mean(0))


def test_sensitivity_is_shares_at_each_value(pooled, tmp_path):
    MARKET.to_csv(tmp_path / "market.csv")
    curve = pooled.sensitivity(tmp_path / "market.csv", "B", "price", [1, 2.5])
    pd.testing.assert_frame_equal(
        curve.loc[2.5], pooled.shares(market=MARKET.assign(price=[3, 2.5]))
    )
    assert list(pooled.sensitivity(MARKET, "A", "brand").index.unique(0)) == ["a", "b", "c"]
    assert list(pooled.sensitivity(MARKET, "A", "size").index.unique(0)) == [0, 1]
    line = bp.plot_sensitivity(pooled, MARKET, "B", "price", [2.5, 1]).lines[1]
    np.testing.assert_allclose(line.get_xydata(), np.c_[[1, 2.5], curve.xs("B", level=1)["share"]])


def test_going_beyond_the_data_is_warned_of(pooled):
    with pytest.warns(bp.FitWarning, match="'price' is 199, but was studied from 1 to 4"):
        pooled.shares(market=MARKET.assign(price=199))
    with pytest.warns(bp.FitWarning, match="'price' is 9"):
        pooled.sensitivity(MARKET, "A", "price", [2, 9])
    with pytest.raises(bp.DataError, match="the model's levels are"):
        pooled.shares(market=MARKET.assign(brand="z"))


def test_pictures_show_the_tables(pooled, individual):
    bars = bp.plot_importance(individual, among="fitted", level=None).patches
    expected = individual.mean_importance(level=None)["importance"].sort_values(ascending=False)
    np.testing.assert_allclose([bar.get_width() for bar in bars], expected)
    assert len(bp.plot_importance(individual, by="w", level=None).get_legend().get_texts()) == 2
    ax = bp.plot_effects(pooled)
    assert ax.get_yticklabels()[4].get_text() == "price (1 to 4)"
    assert ax.lines[-1].get_xdata()[4] == pytest.approx(
        3 * pooled.coefficients["estimate"]["beta[price]"]
    )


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
    every = {one: liked[list(one)].any(axis=1).mean() for one in combinations(range(9), 3)}
    if not is_cheap:
        monkeypatch.setattr(maxdiff, "_MOST_PORTFOLIOS", 10)
    if is_cheap or top == 1:
        found = best_worst.reach(3, top, among="fitted")
        np.testing.assert_allclose(found["reach"], sorted(every.values(), reverse=True)[:10])
    else:
        with pytest.warns(bp.FitWarning, match="a better one may exist"):
            found = best_worst.reach(3, top, among="fitted")
    assert found.attrs["exact"] == (is_cheap or top == 1)
    np.testing.assert_allclose(found["reach"], [every[tuple(sorted(one))] for one in found.index])
    assert found["reach"].iloc[0] == pytest.approx(max(every.values()))
    assert (found["reach_lower"] < found["reach_upper"]).all()


def test_reach_among_some_items(best_worst):
    favourite = drawn_scores(best_worst)[[1, 4, 6, 7]].idxmax(axis=1)
    found = best_worst.reach(1, items=[1, 4, 6, 7], n_best=2, level=None)
    np.testing.assert_allclose(found["reach"], favourite.value_counts(normalize=True).iloc[:2])


def test_reach_needs_subjects_who_differ(pooled):
    with pytest.raises(bp.DataError, match="same favourites"):
        pooled.reach(2)
