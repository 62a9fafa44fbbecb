"""The items' spread as MAP learns it, against the posterior and known truths."""

import numpy as np
import pandas as pd
import pytest
import support

import bayespref as bp
from bayespref.inference import item_spread


def pairs(score, n, rng):
    shown = rng.permuted(np.tile(np.arange(len(score)), (n, 1)), axis=1)[:, :2]
    lead = score[shown[:, 0]] - score[shown[:, 1]] + rng.logistic(size=n)
    return pd.DataFrame(shown, columns=["first", "second"]).assign(outcome=lead > 0)


def named(seed=0, **reading):
    rng = np.random.default_rng(seed)
    items = pd.DataFrame({"x": rng.normal(size=14)})
    table = pairs(0.5 * items["x"].to_numpy() + 0.7 * rng.normal(size=14), 1500, rng)
    table["subject"] = np.arange(len(table)) % 100
    table["w"] = 1 + 3 * (table["subject"] % 2)
    return bp.Pairs(table, items=items, **reading)


@pytest.mark.parametrize("spread", [0.3, 4])
def test_it_is_near_the_true_spread(spread):
    rng = np.random.default_rng(0)
    score = spread * rng.normal(size=60)
    fit = bp.optimize(bp.Scale(), bp.Pairs(pairs(score, 5000, rng)))
    assert fit.coefficients.at["item_spread", "estimate"] == pytest.approx(score.std(), rel=0.15)
    assert list(fit.covariance.index) == list(fit.items.index)


@pytest.mark.parametrize("reading", [{}, {"weight": "w"}], ids=["plain", "weighted"])
def test_errors_and_new_items_are_the_posterior_s(reading, tmp_path):
    data = named(**reading)
    model = bp.Scale(["x"])
    bp.optimize(model, data).save(tmp_path / "fit.nc")
    mode = bp.load(tmp_path / "fit.nc")
    post = bp.approximate(model, data, seed=1)
    for table in ("items", "coefficients"):
        found = getattr(mode, table)
        right = getattr(post, table)
        assert (abs(found.iloc[:, 0] - right.iloc[:, 0]) < 0.4 * right["sd"]).all()
        np.testing.assert_allclose(found["se"], right["sd"], rtol=0.2)
    twins = pd.DataFrame({"x": [0, 0]}, ["A", "B"])
    share = mode.shares(market=twins).loc["A"]
    # Their scores differ by two residuals, and near a half a share moves by a quarter of that.
    reach = 1.645 * np.sqrt(2) * mode.coefficients.at["item_spread", "estimate"] / 4
    assert share["share_upper"] - share["share"] == pytest.approx(reach, rel=0.01)


def test_a_large_problem_s_shortcut_agrees(monkeypatch):
    rng = np.random.default_rng(0)
    data = bp.Pairs(pairs(rng.normal(size=150), 1500, rng))
    exact = bp.optimize(bp.Scale(), data).coefficients.loc["item_spread"]
    monkeypatch.setattr(item_spread, "_MAX_DENSE_SIZE", 0)
    rough = bp.optimize(bp.Scale(), data).coefficients.loc["item_spread"]
    assert rough["estimate"] == pytest.approx(exact["estimate"], abs=0.5 * exact["se"])


def test_features_that_explain_the_items_win_by_aic():
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"x": rng.normal(size=30)})
    data = bp.Pairs(pairs(items["x"].to_numpy(), 2000, rng), items=items)
    assert bp.optimize(bp.Scale(["x"]), data).aic < bp.optimize(bp.Scale(), data).aic - 10


@pytest.mark.parametrize(
    "model",
    [
        bp.Scale(item_residual=False),
        bp.Scale(["x"], item_residual=False),
        bp.Scale(prior=bp.Prior(scale=1)),
        bp.Scale(prior=bp.Prior(named={"item_score": "normal(0, 1)"})),
    ],
    ids=repr,
)
def test_the_exact_form_and_a_given_prior_learn_none(model):
    assert "item_spread" not in bp.optimize(model, named()).coefficients.index


def test_an_exported_program_holds_the_learned_spread():
    model = bp.Scale(["x"])
    data = named()
    exported = bp.stan_program(model, data, "map", plain=True).optimize(seed=1).coefficients
    pd.testing.assert_frame_equal(exported, bp.optimize(model, data).coefficients, atol=2e-3)


def test_the_intervals_of_items_that_lie_far_apart_cover():
    covered = []
    for rng in map(np.random.default_rng, range(15)):
        score = 5 * rng.normal(size=40)
        shown = rng.permuted(np.tile(np.arange(40), (1500, 1)), axis=1)[:, :2]
        has_won = score[shown] @ [1, -1] + rng.logistic(size=1500) > 0
        table = pd.DataFrame(shown, columns=["first", "second"]).assign(outcome=has_won)
        items = bp.optimize(bp.Scale(), bp.Pairs(table)).items.sort_index()
        covered += [*(abs(items["score"] - score + score.mean()) < 1.645 * items["se"])]
    assert np.mean(covered) > 0.84


def test_items_that_were_each_shown_once_are_just_their_features():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.arange(200).reshape(-1, 2), columns=["first", "second"])
    data = bp.Pairs(table.assign(outcome=rng.random(100) < 0.5), items=support.item_table(200))
    assert "item_spread" not in bp.optimize(bp.Scale(["price"]), data).coefficients.index


def swiss(score, n_rounds, rng):
    """After two random rounds, items meet their neighbours in the table of wins."""
    wins = np.zeros(len(score))
    rounds = []
    for n in range(n_rounds):
        shown = np.argsort((n > 1) * wins + rng.random(len(score))).reshape(-1, 2)
        has_won = score[shown] @ [1, -1] + rng.logistic(size=len(shown)) > 0
        wins[np.where(has_won, *shown.T)] += 1
        rounds.append(pd.DataFrame(shown, columns=["first", "second"]).assign(outcome=has_won))
    return pd.concat(rounds, ignore_index=True)


@pytest.mark.parametrize("seed", support.mostly_slow(range(4), 2))
def test_after_a_swiss_tournament_it_is_the_posterior_s(seed):
    rng = np.random.default_rng(seed)
    data = bp.Pairs(swiss(2.5 * rng.normal(size=60), 14, rng))
    mode, post = (
        method(bp.Scale(), data, seed=1).coefficients.loc["item_spread"]
        for method in (bp.optimize, bp.sample)
    )
    assert mode["estimate"] == pytest.approx(post["estimate"], abs=0.6 * post["sd"])


def test_it_stays_near_its_prior_where_each_item_was_shown_twice():
    ring = pd.DataFrame({"first": np.arange(20), "second": np.roll(np.arange(20), 1)})
    fit = bp.optimize(bp.Scale(), bp.Pairs(ring.assign(outcome=np.arange(20) % 2 == 0)))
    assert fit.coefficients.at["item_spread", "estimate"] < 10 and fit.items["se"].notna().all()
