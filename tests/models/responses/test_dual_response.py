"""The dual response and the anchored MaxDiff, against closed forms and simulated people."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import support
from pandas.testing import assert_frame_equal
from support import any_warnings, ml

import bayespref as bp
from bayespref.errors import DataWarning

TRUTH, NONE = np.array([1.0, 0.4, 0.0, -0.3, -1.1]), 0.8


def simulated(kind, n_subjects=300, spread=0.0, seed=0):
    """A person buys if the best product is felt to be better than nothing."""
    rng = np.random.default_rng(seed)
    score = TRUTH + spread * rng.normal(size=(n_subjects, 5))
    table, worth = support.shown_sets(score, rng, size=3, n_tasks=10)
    felt, anchor = worth + rng.gumbel(size=worth.shape), NONE + rng.gumbel(size=len(worth))
    best, answer = felt == felt.max(1, keepdims=True), np.where(felt.max(1) > anchor, "yes", "no")
    table["chosen"] = best.ravel()
    if kind != "dual":
        dislike = np.where(best, -np.inf, rng.gumbel(size=worth.shape) - worth)
        table["worst"] = (dislike == dislike.max(1, keepdims=True)).ravel()
    if kind == "anchored":
        is_below_all = rng.gumbel(size=len(worth)) - NONE > dislike.max(1)
        answer = np.select([answer == "no", is_below_all], ["None of them", "All of them"], "Some")
    return table.assign(buy=np.repeat(answer, 3))


def test_the_likelihood_is_dr_anymax():
    table = simulated("dual", 40)
    fit = ml(bp.Scale(), bp.Choices(table, would_buy="buy"))
    odds = np.exp(fit.items["score"].to_numpy())
    own, total = odds[table["item"]].reshape(-1, 3), odds[table["item"]].reshape(-1, 3).sum(1)
    forced, buys = own[table["chosen"].to_numpy().reshape(-1, 3)] / total, total / (total + odds[5])
    chance = forced * np.where(table["buy"][::3] == "yes", buys, 1 - buys)
    assert fit.loglik == pytest.approx(np.log(chance).sum())
    assert fit.data.n_judgments == 400 and fit.shares().index[-1] == "none"
    found = fit.predict(level=None)
    assert found["p_forced"].to_numpy() == pytest.approx((own / total[:, None]).ravel())
    assert found["p_chosen"].to_numpy() == pytest.approx((own * (buys / total)[:, None]).ravel())


@pytest.mark.parametrize("kind", ["dual", "with worst", "anchored"])
def test_the_truth_is_recovered(kind):
    fit = ml(bp.Scale(), bp.Choices(simulated(kind), would_buy="buy"))
    found = fit.contrasts("none").iloc[:5]
    assert (abs(found["score"] - (TRUTH - NONE)) < 3.5 * found["se"]).all()
    assert found["se"].max() < 0.1  # Or the test above would say little.


@pytest.mark.parametrize("kind", ["dual", "with worst", "anchored"])
@pytest.mark.parametrize("count", [1, 4000])
def test_simulated_answers_follow_the_likelihood(kind, count):
    fit = ml(bp.Scale(), bp.Choices(simulated(kind, 30), would_buy="buy"))
    answers = ["none", "some", "all"] if kind == "anchored" else ["no", "yes"]
    ends = [(n, n) for n in range(3)] if kind == "dual" else list(permutations(range(3), 2))
    rows = [
        (f"{best}{worst}{answer}", item, item == best, item == worst, answer)
        for best, worst in ends
        for answer in answers
        for item in range(3)
    ]
    every = pd.DataFrame(rows, columns=["subject", "item", "chosen", "worst", "buy"])
    every = every.drop(columns=["worst"] * (kind == "dual"))
    data = bp.Choices(every, would_buy="buy")
    chance = fit.evaluate(data, by="subject")["root_likelihood"]
    assert chance.sum() == pytest.approx(1)

    asked = pd.concat([every[:3]] * (4000 // count)).assign(task=lambda t: np.arange(len(t)) // 3)
    drawn = fit.simulate(bp.Choices(asked.assign(count=count), would_buy="buy"), seed=1).to_frame()
    best = drawn.query("chosen == 1").reset_index()
    worst = best if kind == "dual" else drawn.query("worst == 1").reset_index()
    key = best["item"].astype(str) + worst["item"].astype(str) + best["would_buy"]
    seen = best["count"].groupby(key).sum().reindex(chance.index, fill_value=0)
    assert (abs(seen - 4000 * chance) < 4 * np.sqrt(4000 * chance) + 1).all()
    if kind != "dual":
        p_worst = fit.predict(data, level=None)["p_worst"][:3]
        assert p_worst.to_numpy() == pytest.approx(chance.groupby(chance.index.str[1]).sum())


@pytest.mark.parametrize("kind", ["dual", "with worst", "anchored"])
def test_the_table_reads_back_and_the_fit_is_saved(kind, tmp_path):
    table = simulated(kind, 10)
    table.loc[:5, "buy"] = None  # The second question was skipped, and the choice still counts.
    data = bp.Choices(table, would_buy="buy")
    assert data.n_judgments == 100 and data.summary()["dual response"].endswith(
        "98 follow-up questions"
    )
    assert_frame_equal(bp.Choices(data.to_frame(), **data.options).to_frame(), data.to_frame())
    fit = ml(bp.Scale(), data)
    fit.save(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc")
    assert_frame_equal(again.simulate(seed=0).to_frame(), fit.simulate(seed=0).to_frame())
    assert len(fit.predict(fit.simulate(seed=0))) == 300


def test_other_ways_to_write_the_second_answer():
    table = simulated("dual", 10)
    expected, is_yes = bp.Choices(table, would_buy="buy").to_frame(), table["buy"] == "yes"
    scale = table.assign(buy=np.where(is_yes, 4 + table["task"] % 2, 2))
    with pytest.raises(bp.DataError, match="list those that mean yes in buy_code="):
        bp.Choices(table.assign(buy=2 - is_yes), would_buy="buy")
    for data in (
        bp.Choices(scale, would_buy="buy", buy_code=[4, 5]),
        bp.Choices(table.assign(buy=table["buy"].where(table["chosen"])), would_buy="buy"),
        bp.Choices(table.assign(buy=1 * is_yes), would_buy="buy"),
    ):
        assert_frame_equal(data.to_frame(), expected)
    with pytest.raises(bp.DataError, match="differs from an earlier row of its task"):
        bp.Choices(table.assign(buy=table["chosen"]), would_buy="buy")
    with pytest.raises(ValueError, match="adds the none option itself"):
        bp.Choices(table, would_buy="buy", none="implicit")
    with pytest.warns(DataWarning, match="Skipped 1 choice"):
        bp.Choices(table.assign(chosen=table["chosen"].where(table["task"] > 0)), would_buy="buy")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dual", "anchored"])
def test_a_posterior_of_people_who_differ_passes_its_checks(kind):
    data = bp.Choices(simulated(kind, 150, spread=0.8), would_buy="buy")
    with any_warnings():
        post = bp.approximate(bp.Scale(["item"], individual=True), data, seed=0)
    found = post.contrasts("none").iloc[:5]
    assert (abs(found["score"] - (TRUTH - NONE)) < 3.5 * found["sd"]).all()
    assert not bp.check(post)["flagged"].any()
