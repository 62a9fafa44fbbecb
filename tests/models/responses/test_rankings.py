"""Rankings, choices and dual responses: proper probabilities, closed forms and peers."""

from itertools import permutations, product

import choix
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from pandas.testing import assert_frame_equal
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from statsmodels.discrete.conditional_models import ConditionalLogit
from support import NINE_SCORES, any_warnings, item_table, log_probabilities, ml, tasks_table

import bayespref as bp
from bayespref.errors import DataWarning

TRUTH = np.array([1.0, 0.4, 0.0, -0.3, -1.1])
NONE = 0.8


@pytest.mark.parametrize("direction", ["best_first", "worst_first"])
@pytest.mark.parametrize("n_picked", [1, 2, 4])
def test_rankings_sum_to_one(direction, n_picked):
    answers = set(permutations([*range(1, n_picked + 1), *[None] * (4 - n_picked)]))
    data = bp.Rankings(tasks_table("rank", answers), direction=direction)
    assert np.exp(log_probabilities(data)).sum() == pytest.approx(1)


def test_best_worst_choices_sum_to_one():
    table = tasks_table("pick", set(permutations([1, 0, 0, -1])))
    data = bp.Choices(table.assign(chosen=table["pick"] > 0, worst=table["pick"] < 0))
    assert np.exp(log_probabilities(data)).sum() == pytest.approx(1)


@pytest.mark.parametrize("n_picked", [3, 8])
def test_several_picks_recover_the_truth(n_picked):
    truth = np.linspace(-1, 1, n_picked + 3)[None]
    table = support.simulated_rankings(truth, np.random.default_rng(0), truth.size, 20_000)
    table["chosen"] = table["rank"] <= n_picked
    exact, weak = (ml(bp.Scale(), bp.Choices(table, ties=ties)).items for ties in ("exact", "weak"))
    assert (abs(exact["score"] - truth[0]) < 3.5 * exact["se"]).all()
    assert weak["score"].std() > 1.15 * exact["score"].std()


def test_tasks_that_tie_everything_are_said_to_add_nothing():
    rows = [("p", "q", "r", outcome) for outcome in ("first", "first", "second", "tie")]
    table = pd.DataFrame(rows, columns=["standard", "first", "second", "outcome"])
    exact, strong = (
        bp.optimize(bp.Distance(1), bp.Similarities.from_triads(table, ties=ties), seed=0, starts=1)
        for ties in ("exact", "strong")
    )
    assert "1 task tied all" in str(exact.summary()) and strong.loglik < exact.loglik - 1.3


def test_rankings_match_choix():
    table = support.simulated_rankings(NINE_SCORES, np.random.default_rng(0), size=5)
    orders = table.sort_values("rank").groupby("task")["item"].agg(list).tolist()
    peer = choix.ilsr_rankings(9, orders, tol=1e-12)
    np.testing.assert_allclose(ml(bp.Scale(), bp.Rankings(table)).items["score"], peer, atol=1e-5)
    mirrored = bp.Rankings(table, best="high", direction="worst_first")
    np.testing.assert_allclose(ml(bp.Scale(), mirrored).items["score"], -peer, atol=1e-5)


def test_choices_match_statsmodels():
    table = support.simulated_choices(NINE_SCORES, np.random.default_rng(0))
    table = table.join(item_table().assign(small=lambda t: 1 * (t["size"] == "S")), on="item")
    peer = ConditionalLogit(table["chosen"], table[["price", "small"]], groups=table["task"])
    peer = peer.fit(method="newton")
    fit = ml(bp.Scale(item_features=["price", "small"]), bp.Choices(table, item=["price", "small"]))
    np.testing.assert_allclose(fit.coefficients, np.c_[peer.params, peer.bse], rtol=1e-3)
    assert fit.loglik == pytest.approx(peer.llf)


def test_contingency_tables_match_a_poisson_regression():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(product([1, 2], "ab", "xyz"), columns=["subject", "row", "column"])
    table["chosen"] = rng.poisson(40 * rng.uniform(0.3, 1, 12))
    data = bp.Choices(table, item=["row", "column"], frequencies=True)
    total = table.groupby("subject")["chosen"].transform("sum")
    fits = {
        by: ml(bp.Additive(["row", "column"], by), data) for by in ("none", "weights", "effects")
    }
    for by, formula in {
        "none": "C(subject) + row + column",
        "effects": "C(subject) * (row + column)",
    }.items():
        mean = (
            sm.GLM.from_formula(f"chosen ~ {formula}", table, family=sm.families.Poisson()).fit().mu
        )
        assert fits[by].loglik == pytest.approx(table["chosen"] @ np.log(mean / total))
    assert fits["none"].loglik < fits["weights"].loglik < fits["effects"].loglik


def simulated(kind, n_subjects=300, spread=0.0, seed=0):
    """A person buys if the best product is felt to be better than nothing."""
    rng = np.random.default_rng(seed)
    score = TRUTH + spread * rng.normal(size=(n_subjects, 5))
    table, worth = support.shown_sets(score, rng, size=3, n_tasks=10)
    felt = worth + rng.gumbel(size=worth.shape)
    anchor = NONE + rng.gumbel(size=len(worth))
    best = felt == felt.max(1, keepdims=True)
    answer = np.where(felt.max(1) > anchor, "yes", "no")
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
    shown = odds[table["item"]].reshape(-1, 3)
    total = odds[table["item"]].reshape(-1, 3).sum(1)
    forced = shown[table["chosen"].to_numpy().reshape(-1, 3)] / total
    buys = total / (total + odds[5])
    chance = forced * np.where(table["buy"][::3] == "yes", buys, 1 - buys)
    assert fit.loglik == pytest.approx(np.log(chance).sum())
    assert fit.data.n_judgments == 400 and fit.shares().index[-1] == "none"
    found = fit.predict(level=None)
    assert found["p_forced"].to_numpy() == pytest.approx((shown / total[:, None]).ravel())
    assert found["p_chosen"].to_numpy() == pytest.approx((shown * (buys / total)[:, None]).ravel())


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
    if kind == "dual":
        every = every.drop(columns="worst")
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
    expected = bp.Choices(table, would_buy="buy").to_frame()
    is_yes = table["buy"] == "yes"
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


@pytest.fixture(scope="module")
def best_worst():
    """The worst is picked from the items that are left, and none's score is 0."""
    rng = np.random.default_rng(0)
    u = np.array([1, 0.5, 0, -0.5, -1])
    table, worth = support.shown_sets(u[None], rng, 3, 1500)
    best = (np.c_[worth, 0 * worth[:, 0]] + rng.gumbel(size=(1500, 4))).argmax(1)
    is_best = np.arange(3) == best[:, None]
    worst = np.where(is_best, -np.inf, rng.gumbel(size=worth.shape) - worth).argmax(1)
    return table.assign(chosen=is_best.ravel() - np.eye(3, dtype=int)[worst].ravel()), u


def test_none_is_no_rival_for_the_worst(best_worst):
    table, u = best_worst
    shown, marks = (table[name].to_numpy().reshape(-1, 3) for name in ("item", "chosen"))

    def loss(score):
        worth = score[shown]
        left = np.where(marks == 1, -np.inf, -score[shown])
        total = logsumexp(np.c_[worth, 0 * worth[:, 0]], axis=1) + logsumexp(left, axis=1)
        return total.sum() - np.sum(worth * marks)

    right = minimize(loss, u)
    data = bp.Choices(table, none="implicit")
    for judged in (data, bp.Choices(data.to_frame(), **data.options)):
        fit = ml(bp.Scale(), judged)
        assert fit.loglik == pytest.approx(-right.fun, abs=1e-3)
        np.testing.assert_allclose(fit.shares()["share"], softmax([*right.x, 0]), atol=1e-4)
    assert fit.predict()["p_worst"][judged.to_frame()["item"] == "none"].max() == 0
    design = bp.Choices(table.assign(count=np.where(table["task"] % 2, 50, 1)), none="implicit")
    assert not fit.simulate(design, seed=0).to_frame().query("item == 'none'")["worst"].any()


def test_a_stray_mark_of_none_as_the_worst_is_stated(best_worst):
    rows = bp.Choices(best_worst[0], none="implicit").to_frame()
    task = rows.query("item == 'none' and chosen == 0")["task"].iloc[0]
    rows["worst"] = np.where(rows["task"] == task, rows["item"] == "none", rows["worst"])
    with pytest.warns(bp.DataWarning, match="worst in 1 of 1,500 tasks"):
        data = bp.Choices(rows, none={"item": "none"})
    others = np.flatnonzero(np.arange(1500) != task - 1)
    assert data.never_worst is data.with_tasks(data.tasks.take(others)).never_worst is None
