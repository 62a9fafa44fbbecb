"""Thurstone's Case III, against independent fits and known truths."""

import numpy as np
import pandas as pd
import pytest
import support
from pandas.testing import assert_frame_equal
from scipy.optimize import minimize
from scipy.special import log_ndtr
from support import ml

import bayespref as bp
from bayespref.data.features.tables import Features, Roster

SCORE = np.array([1.2, 0.6, 0.1, -0.2, -0.7, -1.0])
SD = np.exp([0.4, -0.3, 0.0, 0.3, -0.4, 0.0])
CASE_III = bp.Scale(dispersion="item")


def felt_in(size, n_tasks, score=SCORE[None]):
    rng = np.random.default_rng(0)
    table, worth = support.shown_sets(score, rng, size, n_tasks)
    sd = SD[table["item"]].reshape(worth.shape)
    return table, worth + sd * rng.normal(size=worth.shape)


def simulated(kind, n_tasks, **options):
    size = {"rankings": 3, "choices": 3, "ratings": 1, "marks": 1}.get(kind, 2)
    table, felt = felt_in(size, n_tasks)
    if kind == "rankings":
        return bp.Rankings(table.assign(rank=1 + (-felt).argsort(1).argsort(1).ravel()), **options)
    if kind == "choices":
        return bp.Choices(table.assign(chosen=(felt == felt.max(1)[:, None]).ravel()), **options)
    if kind == "ratings":
        return bp.Ratings(table.assign(rating=np.digitize(felt[:, 0], [-1, 0, 1])))
    if kind == "marks":
        return bp.Ratings(table.assign(rating=felt[:, 0].round(1)), continuous=True, knots=2)
    pairs = pd.DataFrame(table["item"].to_numpy().reshape(-1, 2), columns=["first", "second"])
    lead = felt[:, 0] - felt[:, 1]
    if kind == "grades":
        grade = np.digitize(lead, [-1.5, -0.4, 0.4, 1.5]) - 2
        return bp.Pairs(pairs.assign(outcome=grade), levels=range(-2, 3))
    is_tie = abs(lead) < (0.6 if kind == "tied pairs" else 0)
    return bp.Pairs(pairs.assign(outcome=np.select([is_tie, lead > 0], ["tie", "first"], "second")))


def test_pairs_follow_lipovetskys_first_equation():
    data = simulated("pairs", 20_000)
    tasks = data.tasks
    wins = np.zeros((6, 6))
    np.add.at(wins, (tasks.item[tasks.place == 0], tasks.item[tasks.place == 1]), 1)

    def dispersions(x):
        return np.exp(x[6:] - x[6:].mean())

    def loss(x):
        sd = dispersions(x)
        return -np.sum(wins * log_ndtr((x[:6, None] - x[:6]) / np.hypot(sd[:, None], sd)))

    peer = minimize(loss, np.r_[SCORE, np.log(SD)])
    fit = ml(CASE_III, data)
    assert fit.loglik == pytest.approx(-peer.fun, abs=1e-4)
    assert fit.items["dispersion"].to_numpy() == pytest.approx(dispersions(peer.x), abs=0.002)


@pytest.mark.parametrize(
    "kind",
    [
        "tied pairs",
        "ratings",
        *(
            pytest.param(kind, marks=pytest.mark.slow)
            for kind in ("grades", "marks", "choices", "rankings")
        ),
    ],
)
def test_the_truth_is_recovered(kind):
    items = ml(CASE_III, simulated(kind, 100_000 if kind == "choices" else 20_000)).items
    assert (abs(items["dispersion"] - SD) < 3.5 * items["dispersion_se"]).all()
    assert items["dispersion_se"].max() < 0.1  # Or the test above would say little.
    assert np.log(items["dispersion"]).sum() == pytest.approx(0, abs=1e-9)


def test_shares_and_saved_fits_follow_the_dispersions(tmp_path):
    fit = ml(CASE_III, simulated("tied pairs", 5000))
    fit.save(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc")
    assert_frame_equal(again.items, fit.items)
    assert list(fit.items) == ["score", "se", "dispersion", "dispersion_se"]
    score, sd = fit.items.loc[[4, 0, 3], ["score", "dispersion"]].to_numpy().T
    felt = score + sd * np.random.default_rng(0).normal(size=(400_000, 3))
    shares = again.shares([4, 0, 3])["share"].loc[[4, 0, 3]].to_numpy()
    assert shares == pytest.approx(np.bincount(felt.argmax(1)) / len(felt), abs=0.003)


@pytest.mark.slow
def test_a_weight_is_a_count():
    table, felt = felt_in(3, 200, np.tile(SCORE, (60, 1)))
    table["chosen"] = (felt == felt.max(1)[:, None]).ravel()
    table["times"] = 1 + table["subject"] % 2
    weighted, counted = (
        ml(CASE_III, bp.Choices(table, **{role: "times"})).items for role in ("weight", "count")
    )
    assert_frame_equal(
        *(items[["score", "dispersion"]] for items in (weighted, counted)), atol=1e-3
    )


@pytest.mark.slow
def test_the_prior_shrinks_towards_case_v_as_far_as_the_data_allow():
    alike = support.simulated_pairs(SCORE[None], np.random.default_rng(0), "probit", 300, 0.6)
    of_alike, of_unlike = (
        bp.sample(bp.Scale(dispersion="item", item_residual=False), data, seed=0)
        for data in (bp.Pairs(alike), simulated("tied pairs", 4500))
    )
    assert abs(of_alike.items["dispersion"] - 1).max() < 0.12
    assert of_unlike.items["dispersion"].to_numpy() == pytest.approx(SD, rel=0.2)
    upper = of_alike.coefficients.loc["item_dispersion_spread", "upper"]
    assert upper < of_unlike.coefficients.loc["item_dispersion_spread", "estimate"]


def test_it_is_refused_where_it_has_no_meaning():
    with pytest.raises(bp.DataError, match='needs link="probit"'):
        ml(bp.Scale(dispersion="item", link="logit"), simulated("pairs", 50))
    likeness = -support.distances(support.CIRCLE[:5])
    table = support.simulated_similarities(likeness, np.random.default_rng(0))
    with pytest.raises(bp.DataError, match="belong to no one item"):
        ml(bp.Distance(dispersion="item"), bp.Similarities(table))


def test_a_new_item_has_the_typical_dispersion_and_a_variant_keeps_its_own():
    items = pd.DataFrame({"price": -SCORE}).rename_axis("item")
    data = bp.Pairs(simulated("tied pairs", 5000).to_frame(), items=items)
    fit = ml(bp.Scale(["price"], dispersion="item"), data)
    slope = fit.coefficients.loc["beta[price]", "estimate"]
    sd = fit.items["dispersion"].to_numpy()
    new = pd.DataFrame({"price": [-0.2]}, index=["new"])
    share = fit.shares([0], new_items=new)["share"].loc["new"]
    assert np.log(share) == pytest.approx(log_ndtr(slope / np.hypot(sd[0], 1)))
    roster = Roster.match(
        data.items, data.item_table, pd.Index(["cheap"]), Features("item", variant_of={"cheap": 0})
    )[0]
    block = CASE_III.response(data, "ml").item_dispersion
    extended = block.for_items({"item_dispersion": sd[None]}, roster, np.random.default_rng(0))
    assert extended["item_dispersion"][0, -1] == sd[0]


@pytest.mark.slow
def test_a_mode_s_intervals_cover_dispersions_that_differ_widely():
    sd = np.array([0.5, 1, 2, 1, 0.5, 2])
    score = np.linspace(0.3, -0.3, 6)
    first, second = np.nonzero(~np.eye(6, dtype=bool))
    chance = np.exp(log_ndtr((score[first] - score[second]) / np.hypot(sd[first], sd[second])))
    table = pd.DataFrame({"first": first, "second": second, "outcome": "first"})
    data = bp.Pairs(table.assign(count=100 * chance))  # Expected counts leave only the bias.
    items = bp.optimize(CASE_III, data, seed=0).items
    assert (abs(items["dispersion"] - sd) < 1.2 * items["dispersion_se"]).all()
