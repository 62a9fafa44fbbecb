"""Shares, ranks and which item is better."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy.special import ndtr, softmax
from support import ml, pairs_table

import bayespref as bp


def design(*pairs, **columns):
    return pd.DataFrame(pairs, columns=["first", "second"]).assign(**columns)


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


def test_ranks_and_beats():
    rows = [
        ("a", "b", "first", 30),
        ("a", "b", "second", 24),
        ("b", "c", "first", 50),
        ("b", "c", "second", 4),
    ]
    data = bp.Pairs(pairs_table(*rows))
    chance = ndtr(np.log(30 / 24) / np.sqrt(1 / 30 + 1 / 24))
    for fit in (ml(bp.Scale(), data), bp.sample(bp.Scale(), data, seed=0)):
        assert (
            fit.beats().loc["a", "b"]
            == pytest.approx(chance, abs=0.04)
            == fit.ranks().loc["a", "p_best"]
        )
        assert fit.ranks()[["rank", "lower", "upper"]].to_numpy().tolist() == [
            [1, 1, 2],
            [2, 1, 2],
            [3, 3, 3],
        ]


def test_ranks_for_one_subject(analgesic_posterior):
    assert analgesic_posterior.ranks(["Bayer", "Tylenol"], subjects=[1]).index[0] == "Tylenol"
    assert analgesic_posterior.ranks(["Bayer", "Tylenol"], subjects=[2]).index[0] == "Bayer"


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
    rng, truth = np.random.default_rng(0), np.linspace(-1.5, 1.5, 5)[None]
    table = support.simulated_ratings(truth, rng, repeats=50, link=link)
    fit = bp.optimize(bp.Scale(link=link), bp.Ratings(table))
    noise = (rng.logistic if link == "logit" else rng.normal)(size=(400_000, 5))
    best = (fit.items["score"].to_numpy() + noise).argmax(1)
    np.testing.assert_allclose(fit.shares()["share"], np.bincount(best) / len(best), atol=0.003)


def test_missing_intervals_are_explained():
    table = support.simulated_choices(np.zeros((300, 6)), np.random.default_rng(0), n_tasks=8)
    fit = bp.optimize(bp.Scale(individual=True), bp.Choices(table))
    for ask in (fit.shares, fit.predict):
        with pytest.warns(bp.FitWarning, match="intervals are empty.*approximate"):
            ask()
    assert fit.shares(level=None)["share"].sum() == pytest.approx(1)


def test_beats_in_the_population_follows_its_mean(analgesic_posterior):
    """The map's own normal population is another way to the same chance."""
    draws = analgesic_posterior.idata.posterior
    score = -((draws["subject_mean"] - draws["item_coords"]) ** 2).sum("dimension")
    expected = float((score.sel(item="Tylenol") > score.sel(item="Bayer")).mean())
    fitted, everyone = (analgesic_posterior.beats(among=one) for one in ("fitted", "population"))
    assert everyone.loc["Tylenol", "Bayer"] == pytest.approx(expected, abs=0.05)
    assert abs(everyone - 0.5).mean().mean() < abs(fitted - 0.5).mean().mean()
    assert "7 fitted subjects" in str(fitted) and "in the population" in str(everyone)


@pytest.mark.parametrize(
    "model", [bp.Scale(individual=True), bp.Scale(["item"], individual=True)], ids=str
)
def test_the_population_s_margins_are_those_of_the_item_scores(model):
    rng = np.random.default_rng(0)
    data = bp.Choices(support.simulated_choices(rng.normal(size=(60, 4)), rng, 3, 15))
    with support.any_warnings():
        post = bp.sample(model, data, draws=400, chains=2, seed=0)
    score = post.idata.posterior["item_score"].to_numpy().reshape(800, -1)
    expected = (score[:, :, None] > score[:, None]).mean(0) + np.diag([np.nan] * 4)
    np.testing.assert_allclose(post.beats(among="population"), expected, atol=0.06)
    own, everyone = (post.contrasts(0, among=one)["sd"][1:] for one in ("fitted", "population"))
    assert (own < 0.8 * everyone).all()
