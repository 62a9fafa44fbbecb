"""Leaving out judgments and subjects, against exact refits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support import any_warnings, pairs_table
from waves import pairs_in_waves

import bayespref as bp
from bayespref.checks import elpd
from bayespref.checks.cross_validation import Folded, bridged, forward_folds


@pytest.mark.slow
@pytest.mark.arviz
def test_loo_and_k_fold_match_exact_cross_validation():
    wins = 14
    losses = 6
    lead = np.linspace(-12, 12, 4001)

    def evidence(won, lost):
        return np.log(np.sum(expit(lead) ** won * expit(-lead) ** lost * np.exp(-(lead**2) / 25)))

    whole = evidence(wins, losses)
    exact = wins * (whole - evidence(wins - 1, losses)) + losses * (
        whole - evidence(wins, losses - 1)
    )
    data = bp.Pairs(pairs_table(("a", "b", "first", wins), ("a", "b", "second", losses)))
    post = bp.sample(bp.Scale(), data, seed=0)
    assert bp.compare([post])["elpd"].iloc[0] == pytest.approx(exact, abs=0.1)
    assert bp.compare([post], folds=20)["elpd"].iloc[0] == pytest.approx(exact, abs=0.1)


def one_ranking_each(n_subjects, n_items, spread):
    rng = np.random.default_rng(0)
    score = np.linspace(-1, 1, n_items) + spread * rng.normal(size=(n_subjects, n_items))
    ranks = (-score - rng.gumbel(size=score.shape)).argsort(1).argsort(1) + 1
    return pd.DataFrame(ranks).add_prefix("item ").rename_axis("subject").reset_index()


@pytest.mark.arviz
def test_a_judgment_with_a_high_pareto_k_is_held_out_of_every_fit():
    """Without its one loss, nothing but the prior bounds the lead."""
    data = bp.Pairs(pairs_table(("a", "b", "first", 30), ("a", "b", "second", 1)))
    fits = {n: bp.sample(bp.Scale(prior=bp.Prior(scale=n)), data, seed=0) for n in (1, 10)}
    table = bp.compare(fits)
    lead = np.linspace(-100, 100, 20001)
    for scale in fits:
        prior = stats.norm.pdf(lead, 0, 2 * scale / np.sqrt(2))
        whole, no_win, no_loss = (
            np.log(prior @ (expit(lead) ** won * expit(-lead) ** lost))
            for won, lost in ((30, 1), (29, 1), (30, 0))
        )
        exact = 30 * (whole - no_win) + whole - no_loss
        assert table.at[scale, "elpd"] == pytest.approx(exact, abs=0.25)
    assert table["n_high_k"].to_dict() == {1: 0, 10: 1}
    assert set(table["method"]) == {"PSIS, and folds for 1 judgment"}


@pytest.mark.exhaustive
@pytest.mark.slow
def test_one_ranking_each_is_scored_as_refits_without_each_subject_score_it():
    table = one_ranking_each(30, 6, 2)
    model = bp.Scale(individual=True)
    found = bp.compare([bp.sample(model, bp.Rankings.from_wide(table), seed=0)]).iloc[0]
    exact = 0
    for n in table.index:
        with any_warnings():
            refit = bp.sample(model, bp.Rankings.from_wide(table.drop(n)), seed=0)
        held = bp.Rankings.from_wide(table.loc[[n]])
        scores = [refit.evaluate(held, seed=seed)["log_score"] for seed in range(5)]
        exact += np.log(np.mean(np.exp(scores)))
    assert "folds" in found["method"]
    assert found["elpd"] == pytest.approx(exact, abs=found["se"] / 2)


def test_the_bridge_finds_a_known_marginal_likelihood():
    """Ten standard normal means, each seen once with an error of 0.4."""
    rng = np.random.default_rng(0)
    seen = rng.normal(size=10)
    prior = rng.normal(size=(100_000, 10))
    posterior = rng.normal(seen / 1.16, np.sqrt(0.16 / 1.16), (4000, 10))
    logs = [stats.norm.logpdf(seen, draws, 0.4).sum(1) for draws in (prior, posterior)]
    found, overlap = bridged(logs[0], len(prior), logs[1])
    exact = stats.norm.logpdf(seen, 0, np.sqrt(1.16)).sum()
    assert overlap > 30 and found == pytest.approx(exact, abs=3 / np.sqrt(overlap))


def test_an_elpd_that_refits_cannot_settle_is_withheld():
    pointwise = {name: -np.linspace(0, n, 50) for n, name in enumerate(["rough", "stuck", "a"], 1)}
    none = np.zeros(0)
    folded = {"rough": Folded(none, none, 10, 0), "stuck": Folded(none, none, 0, 5)}
    with pytest.warns(bp.FitWarning, match="'rough' is withheld.*'stuck' is withheld"):
        table = elpd._ranked(pointwise, np.ones(50), folded)
    assert table["elpd"].dropna().to_dict() == {"a": pytest.approx(-75)}
    assert list(elpd.near_the_best(table)) == ["a"] == [table.index[0]]


@pytest.mark.arviz
@pytest.mark.parametrize("has_subjects", [True, False])
def test_a_light_judgment_is_left_out_with_its_own_weight(has_subjects):
    weight = 0.05
    n = np.array([42, 18])
    lead = np.linspace(-25, 25, 5001)
    each = np.array([expit(lead), expit(-lead)])
    without = np.exp(weight * n @ np.log(each) - lead**2 / 25) / each**weight
    exact = weight * n @ np.log((without * each).sum(1) / without.sum(1))
    table = pairs_table(
        *[("a", "b", winner, weight) for winner in np.repeat(["first", "second"], n)]
    )
    data = bp.Pairs(table.assign(subject=range(60)) if has_subjects else table)
    post = bp.sample(bp.Scale(item_residual=False), data, seed=0)
    assert bp.compare([post])["elpd"].iloc[0] == pytest.approx(exact, abs=0.03)


def test_folds_deal_out_large_counts():
    data = bp.Pairs(pairs_table(("a", "b", "first", 6e8), ("a", "b", "second", 4e8)))
    found = bp.compare([bp.sample(bp.Scale(), data, seed=0)], folds=2)["elpd"].iloc[0]
    assert found == pytest.approx(-1e9 * stats.entropy([0.6, 0.4]), rel=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_forward_folds_follow_each_other_and_split_no_time(seed):
    rng = np.random.default_rng(seed)
    time = rng.permutation(np.r_[0:3, rng.geometric(rng.uniform(0.02, 0.7), 200)])
    n_times = len(set(time))
    fold = forward_folds(time, rng.geometric(0.2, len(time)) ** 2, None, 2)
    by_time = pd.Series(fold).groupby(time)
    assert (by_time.nunique() == 1).all() and by_time.first().is_monotonic_increasing
    assert set(fold) == set(range(-1, min(5, n_times - 2))) and len(set(time[fold < 0])) >= 2


def test_forward_folds_share_the_later_half_and_need_enough_times():
    assert np.bincount(1 + forward_folds(np.arange(100), np.ones(100), None, 2)).tolist() == [
        50,
        *[10] * 5,
    ]
    with pytest.raises(bp.DataError, match="takes 3 different times"):
        forward_folds(np.arange(2), np.ones(2), None, 2)
    with pytest.raises(bp.DataError, match="at most 2 folds"):
        forward_folds(np.arange(4), np.ones(4), 3, 2)


@pytest.mark.slow
def test_drifting_fits_are_compared_by_what_they_predict_of_later_waves():
    table = pairs_in_waves(change=3)
    table.loc[(table["wave"] >= 2) & (table["first"] == "e"), "first"] = "new"
    models = {"drift": bp.Scale(), "constant": bp.Scale(drift=False)}
    fits = {name: bp.fit(models[name], bp.Pairs(table, time="wave"), seed=1) for name in models}
    is_unseen = (table["wave"] == 2) & (table["first"] == "new")
    with pytest.warns(bp.FitWarning, match=f"{is_unseen.sum()} judgments of the 800"):
        found = bp.compare(fits)
    assert found.index[0] == "drift" and found["method"].str.startswith("2 folds forward").all()
    for name, model in models.items():
        elpd = 0
        for wave in (2, 3):
            earlier = bp.Pairs(table[table["wave"] < wave], time="wave")
            later = bp.Pairs(table[(table["wave"] == wave) & ~is_unseen], time="wave")
            refit = bp.optimize(model, earlier)
            elpd += refit.evaluate(later)["log_score"] * later.n_judgments
        assert found.at[name, "elpd"] == pytest.approx(elpd, abs=3)
    filled_in = bp.compare(fits, by="task")
    assert filled_in["method"].str.endswith("given later judgments too").all()
    assert (fits["drift"].idata.log_likelihood["time"] == table["wave"].to_numpy()).all()
