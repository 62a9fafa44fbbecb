"""Market shares, by each rule and scaled to known ones, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import support
from conjoint import FEATURES, MARKET, WIFI_LEVELS, WIFI_MARKET, share_of, terms, wifi_study
from scipy.special import softmax
from support import any_warnings, ml

import bayespref as bp


def test_a_market_is_its_products_and_none(pooled_with_none):
    b = pooled_with_none.coefficients["estimate"].to_numpy()
    average = terms(
        pd.DataFrame(
            [label.split(", ") for label in pooled_with_none.items.index[:-1]], columns=FEATURES
        )
    ).mean(0)
    expected = softmax(np.r_[(terms(MARKET) - average) @ b[:5], b[5]])
    found = pooled_with_none.shares(market=MARKET)
    assert list(found.index) == ["A", "B", "none"]
    np.testing.assert_allclose(found["share"], expected)
    taken = MARKET.set_axis(
        pooled_with_none.items.index[:2]
    )  # Labels of fitted items, for other products.
    np.testing.assert_allclose(pooled_with_none.shares(market=taken), found)
    assert len(pooled_with_none.shares(market=["a, 0, 1"])) == 2


def test_going_beyond_the_data_is_warned_of(pooled_with_none):
    with pytest.warns(bp.FitWarning, match="'price' is 199, but was studied from 1 to 4"):
        pooled_with_none.shares(market=MARKET.assign(price=199))
    with pytest.warns(bp.FitWarning, match="'price' is 9"):
        pooled_with_none.sensitivity(MARKET, "A", "price", [2, 9])
    with pytest.raises(bp.DataError, match="the model's levels are"):
        pooled_with_none.shares(market=MARKET.assign(brand="z"))


def test_shares_follow_luce_and_thurstone():
    data = bp.datasets.snacks()
    fit = ml(bp.Scale(), data)
    np.testing.assert_allclose(
        fit.shares(list("HAD"))["share"], softmax(fit.items["score"][list("HAD")])
    )
    probit = ml(bp.Scale(link="probit"), data.to_pairs())
    felt = probit.items["score"].to_numpy() + np.random.default_rng(0).normal(size=(400_000, 8))
    np.testing.assert_allclose(
        probit.shares()["share"], np.bincount(felt.argmax(1)) / 400_000, atol=0.002
    )


def test_a_copy_of_a_product_takes_most_from_its_neighbours(analgesic_posterior):
    copy = bp.datasets.table("analgesics_items").loc[["Tylenol"]].set_axis(["Generic"])
    market = analgesic_posterior.shares(new_items=copy)
    assert market.loc["Generic", "share"] == pytest.approx(market.loc["Tylenol", "share"])
    np.testing.assert_allclose(market[["share", "before", "change"]].sum(), [1, 1, 0], atol=1e-9)
    lost = (market["change"] / market["before"]).drop("Generic")
    assert lost["Datril"] < lost["Bayer"] < 0
    assert analgesic_posterior.shares(subjects=[1])["share"].idxmax() in ("Datril", "Tylenol")
    with pytest.raises(bp.DataError, match="already is 'Bayer'"):
        analgesic_posterior.shares(new_items=copy.set_axis(["Bayer"]))


def test_shares_of_a_worst_first_model_are_of_the_last_left():
    table = bp.datasets.table("snack_constructed")
    fit = ml(bp.Scale(), bp.Rankings(table, best="high", direction="worst_first"))
    task = pd.DataFrame({"item": list("ADEH"), "count": 100_000})
    ranked = fit.simulate(bp.Rankings(task, rank=None, direction="worst_first"), seed=0).to_frame()
    firsts = ranked[ranked["rank"] == 1].groupby("item")["count"].sum() / 100_000
    np.testing.assert_allclose(fit.shares(list("ADEH"))["share"], firsts, atol=0.005)
    with pytest.raises(bp.DataError, match='direction="worst_first"'):
        fit.predict(bp.Rankings(task, rank=None))
    assert len(bp.compare({"worst": fit, "best": ml(bp.Scale(), bp.datasets.snacks())})) == 2


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_shares_of_ratings_use_the_noise_of_the_ratings(link):
    rng = np.random.default_rng(0)
    truth = np.linspace(-1.5, 1.5, 5)[None]
    table = support.simulated_ratings(truth, rng, repeats=50, link=link)
    fit = bp.optimize(bp.Scale(link=link), bp.Ratings(table))
    noise = (rng.logistic if link == "logit" else rng.normal)(size=(400_000, 5))
    best = (fit.items["score"].to_numpy() + noise).argmax(1)
    np.testing.assert_allclose(fit.shares()["share"], np.bincount(best) / len(best), atol=0.003)


def test_missing_intervals_are_explained():
    table = support.simulated_choices(np.zeros((300, 6)), np.random.default_rng(0), n_tasks=8)
    fit = bp.optimize(bp.Scale(individual=True), bp.Choices(table))
    for ask in (fit.shares, fit.predict):
        with pytest.warns(bp.FitWarning, match="intervals are empty.*fit"):
            ask()
    assert fit.shares(level=None)["share"].sum() == pytest.approx(1)


def test_shares_by_first_choice(wifi_estimate, wifi_posterior):
    part_worths = wifi_posterior.idata["posterior"]["part_worth"]
    terms = list(part_worths.coords["item_feature"].values)
    worth = part_worths.values.reshape(-1, len(terms))
    lead = worth[:, terms.index("brand=b")] - worth[:, terms.index("brand=c")]
    lead += worth[:, terms.index("price")] - worth[:, terms.index("wifi")]
    found = wifi_posterior.shares(market=WIFI_MARKET, rule="first")["share"]
    assert found["A"] <= np.mean(lead > 0) <= found["A"] + found["none"]
    twins = wifi_posterior.shares(
        market=WIFI_MARKET.iloc[[0, 0, 1]].set_axis(["A", "copy", "B"]), rule="first"
    )
    assert twins["share"].tolist() == pytest.approx([found["A"] / 2] * 2 + found.tolist()[1:])
    with pytest.raises(bp.DataError, match="everyone has the same first choice"):
        wifi_estimate.shares(market=WIFI_MARKET, rule="first")


def test_shares_scaled_to_known_ones(wifi_estimate, wifi_posterior):
    today = WIFI_MARKET.assign(share=[20, 80])
    tomorrow = WIFI_MARKET.assign(price=[2, 2])
    for fitted in (wifi_estimate, wifi_posterior):
        found = fitted.shares(known=today)
        none = share_of(fitted, WIFI_MARKET, "none")
        assert found["share"].tolist() == pytest.approx(
            [0.2 * (1 - none), 0.8 * (1 - none), none], abs=5e-3
        )
        whole = fitted.shares(market=WIFI_MARKET, known={"A": 0.1, "B": 0.6, "none": 0.3})
        assert whole.to_numpy() == pytest.approx(np.tile([[0.1], [0.6], [0.3]], 3))
    slope = wifi_estimate.coefficients.at["beta[price]", "estimate"]
    start = wifi_estimate.shares(known=today)["share"].to_numpy()
    found = wifi_estimate.shares(market=tomorrow, known=today)
    assert found["share"].to_numpy() == pytest.approx(softmax(np.log(start) - [slope, 0, 0]))
    with pytest.raises(bp.DataError, match=r"these sum to 0\.5"):
        wifi_estimate.shares(market=WIFI_MARKET, known={"A": 0.2, "B": 0.3})
    with pytest.raises(bp.DataError, match="lacks 'B'"):
        wifi_estimate.shares(market=WIFI_MARKET, known={"A": 0.2, "C": 0.8})


@pytest.mark.parametrize("options", [{}, {"segments": 2}])
def test_a_copy_s_margin_under_known_shares_is_that_of_the_model_s_constants(options):
    """A copy of A has A's known odds, times e to the mean constant less A's."""
    with any_warnings():
        model = bp.Scale(list(WIFI_LEVELS), linear=["price"], **options)
        fit = bp.optimize(model, wifi_study(), starts=1, seed=0)
        today = WIFI_MARKET.assign(share=[85, 15])
        three = WIFI_MARKET.iloc[[0, 1, 0]].set_axis(list("ABC"))
        found = fit.shares(market=three, known=today).loc["C"]
        halves = fit.shares(market=three, known=today, subjects=fit.data.subjects[1:]).loc["C"]
    assert halves.to_numpy() == pytest.approx(found.to_numpy(), abs=0.01)
    if options:
        return
    beta = fit.coefficients["estimate"]
    drawn = np.random.default_rng(0).multivariate_normal(beta, fit.covariance, 20000)
    score = drawn @ np.array([[0, 1, 0, 0, 3, 0], [0, 0, 1, 1, 2, 0], [0, 0, 0, 0.5, 3, 1]]).T
    none = softmax(score, axis=1)[:, 2]
    known = np.c_[0.85 * (1 - none), 0.15 * (1 - none)]
    constants = np.log(known) - score[:, :2]
    copy = np.exp(score[:, 0] + constants.mean(1))
    assert found["share_upper"] - found["share"] == pytest.approx(
        1.645 * np.std(copy / (1 + copy)), rel=0.05
    )


def test_known_shares_go_by_label_and_may_give_none_s(wifi_estimate):
    today = WIFI_MARKET.assign(share=[20, 80])
    with pytest.raises(bp.DataError, match="Give a product the same label in both"):
        wifi_estimate.shares(market=WIFI_MARKET.rename(str.lower), known=today)
    with pytest.warns(bp.FitWarning, match="'b' counts as a newcomer, and 'B' as withdrawn"):
        wifi_estimate.shares(market=WIFI_MARKET.rename({"B": "b"}), known=today)
    today = pd.concat([WIFI_MARKET.assign(share=[10, 20]), pd.DataFrame({"share": [70]}, ["none"])])
    slope = wifi_estimate.coefficients.at["beta[price]", "estimate"]
    found = wifi_estimate.shares(market=WIFI_MARKET.assign(price=2), known=today)["share"]
    assert found.to_numpy() == pytest.approx(softmax(np.log([10, 20, 70]) - [slope, 0, 0]))


@pytest.mark.slow
def test_individual_order_statistics_give_each_group_its_share_of_rank_points():
    people = support.subject_table(80)
    rng = np.random.default_rng(0)
    utility = np.outer(people["group"] == "x", [2, 0, 0, -2]) + rng.normal(size=(80, 4))
    table = support.simulated_rankings(utility, rng, 4, 2)
    model = bp.OrderStatistics(individual=True, link="logit")
    fit = bp.fit(model, bp.Rankings(table, subjects=people), seed=0)
    points = (5 - table.join(people, on="subject").groupby(["group", "item"])["rank"].mean()) / 10
    np.testing.assert_allclose(fit.shares(by="group")["share"].sort_index(), points, atol=0.01)
    assert "divided" not in set(bp.findings(fit)["kind"])
    with pytest.raises(bp.DataError, match="who comes first"):
        fit.shares(rule="first")
    with pytest.raises(bp.DataError, match="scale of its own"):
        bp.compare([ml(model, fit.data), ml(bp.OrderStatistics(link="logit"), fit.data)])
