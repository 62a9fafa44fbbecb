"""Options whose meeting is easy to get wrong, against known truths. The data are simulated."""

from pathlib import Path

import conjoint
import numpy as np
import pandas as pd
import pytest
import support
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from scipy.special import betaln, logsumexp, softmax
from support import any_warnings, ml

import bayespref as bp

KINDS = np.outer([1, -1], [2, 1, 0, -1, -2.0])


def ballots(rng, n=150):
    felt = KINDS[rng.integers(2, size=n)] + rng.gumbel(size=(n, 5))
    return pd.DataFrame((-felt).argsort(1).argsort(1) + 1, columns=list("abcde"))


@pytest.mark.parametrize(
    "read",
    [
        bp.Rankings.from_wide,
        lambda table: bp.Rankings.from_wide(table).one_subject_each(),
        lambda table: bp.Rankings.from_wide(table.assign(age=1), subjects=["age"]),
        lambda table: bp.Rankings.from_orderings(
            table.columns.to_numpy()[table.to_numpy().argsort(1)].tolist()
        ),
    ],
)
def test_rows_without_names_are_not_the_fitted_subjects(read):
    train, test = (ballots(np.random.default_rng(seed)) for seed in range(2))
    fit = ml(bp.Scale(segments=2), read(train))
    named = bp.Rankings.from_wide(test.assign(subject=test.index + 1000))
    pd.testing.assert_series_equal(fit.evaluate(read(test)), fit.evaluate(named))
    np.testing.assert_allclose(*(np.sort(fit.predict(one), 0) for one in (read(test), named)))
    pd.testing.assert_series_equal(fit.evaluate(read(train)), fit.evaluate())
    again = fit.simulate(seed=0)
    assert fit.evaluate(again)["log_score"] > fit.evaluate(read(test))["log_score"]
    with pytest.raises(bp.DataError, match="only row numbers"):
        fit.evaluate(bp.Rankings(again.to_frame()))


def test_an_estimate_of_individuals_refuses_strangers_and_takes_its_own_subjects():
    train, test = (ballots(np.random.default_rng(n), 20) for n in range(2))
    fit = bp.optimize(bp.Scale(individual=True), bp.Rankings.from_wide(train))
    for ask in (fit.evaluate, fit.predict, fit.simulate):
        with pytest.raises(bp.DataError, match="they are new people"):
            ask(bp.Rankings.from_wide(test))
    pd.testing.assert_series_equal(fit.evaluate(bp.Rankings.from_wide(train)), fit.evaluate())
    named = train.assign(subject=train.index)
    fit = bp.optimize(bp.Scale(individual=True), bp.Rankings.from_wide(named))
    some = fit.evaluate(bp.Rankings.from_wide(named.iloc[:4:-1]), by="subject")
    np.testing.assert_allclose(some, fit.evaluate(by="subject").loc[some.index])


def test_a_tally_s_answers_do_not_predict_themselves():
    table = ballots(np.random.default_rng(0))
    fit = ml(bp.Scale(segments=2), bp.Rankings.from_wide(table))
    found = fit.predict(bp.Rankings.from_wide(table.value_counts().reset_index()), level=None)
    assert np.ptp(found["p_best"].to_numpy().reshape(-1, 5), axis=0).max() < 1e-9


def test_frequencies_with_weights_have_the_errors_of_their_rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"task": np.arange(30) // 3, "item": list("abc") * 10})
    table = table.assign(chosen=rng.integers(20, 60, 30), w=1 + table["task"] % 3)
    fit = ml(bp.Scale(), bp.Choices(table, frequencies=True, weight="w"))
    picks = table.loc[table.index.repeat(table["chosen"])].reset_index(drop=True)
    rows = picks.loc[picks.index.repeat(3)].assign(shown=list("abc") * len(picks))
    rows = rows.assign(task=rows.index, chosen=1 * (rows["item"] == rows["shown"]))
    written = ml(bp.Scale(), bp.Choices(rows.drop(columns="item"), item="shown", weight="w"))
    np.testing.assert_allclose(fit.items, written.items, rtol=1e-3)
    assert fit.simulate(seed=0).n_effective == pytest.approx(fit.data.n_effective)


def test_weights_do_not_conjure_segments():
    chosen = []
    for rng in map(np.random.default_rng, range(8)):
        table = support.simulated_rankings(np.tile(KINDS[0], (200, 1)), rng, n_tasks=2)
        data = bp.Rankings(table.assign(w=np.where(table["subject"] < 20, 25, 1)), weight="w")
        with any_warnings():
            chosen.append(bp.compare_segments(bp.Scale(segments=2), data, method="map", seed=0)[0])
    assert [table.index[0] for table in chosen] == [1] * 8


def test_a_true_constraint_leaves_a_weak_price_as_it_is():
    table = conjoint.study(n_subjects=150, n_tasks=12, worth=np.array([0.6, 0, -0.6, 0.5, -0.15]))[
        0
    ]
    model = bp.Scale(conjoint.FEATURES, individual=True, monotone={"price": "decreasing"})
    fit = bp.optimize(model, conjoint.read(table)).with_errors(cluster="model")
    estimate, se = fit.coefficients.loc["beta[price]"]
    assert abs(estimate + 0.15) < 3 * se


@pytest.fixture(scope="module")
def best_worst():
    """The worst is picked from the items that are left, and none's score is 0."""
    rng, u = np.random.default_rng(0), np.array([1, 0.5, 0, -0.5, -1])
    table, worth = support.shown_sets(u[None], rng, 3, 1500)
    best = (np.c_[worth, 0 * worth[:, 0]] + rng.gumbel(size=(1500, 4))).argmax(1)
    is_best = np.arange(3) == best[:, None]
    worst = np.where(is_best, -np.inf, rng.gumbel(size=worth.shape) - worth).argmax(1)
    return table.assign(chosen=is_best.ravel() - np.eye(3, dtype=int)[worst].ravel()), u


def test_none_is_no_rival_for_the_worst(best_worst):
    table, u = best_worst
    shown, marks = (table[name].to_numpy().reshape(-1, 3) for name in ("item", "chosen"))

    def loss(score):
        own, left = score[shown], np.where(marks == 1, -np.inf, -score[shown])
        total = logsumexp(np.c_[own, 0 * own[:, 0]], axis=1) + logsumexp(left, axis=1)
        return total.sum() - np.sum(own * marks)

    right = minimize(loss, u)
    data = bp.Choices(table, none="implicit")
    for one in (data, bp.Choices(data.to_frame(), **data.options)):
        fit = ml(bp.Scale(), one)
        assert fit.loglik == pytest.approx(-right.fun, abs=1e-3)
        np.testing.assert_allclose(fit.shares()["share"], softmax([*right.x, 0]), atol=1e-4)
    assert fit.predict()["p_worst"][one.to_frame()["item"] == "none"].max() == 0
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


def test_a_fit_saved_in_format_2_keeps_its_likelihood(tmp_path):
    old = bp.load(Path(__file__).parent / "fixtures" / "format2_none.nc")
    old.save(tmp_path / "again.nc")
    for fit in (old, bp.load(tmp_path / "again.nc")):
        assert fit.loglik == pytest.approx(-138.852356)


def test_reach_is_refused_where_only_features_tell_subjects_apart():
    fit = ml(bp.Scale(conjoint.FEATURES, ["age"]), conjoint.read(conjoint.study()[0]))
    with pytest.raises(bp.DataError, match="would overstate reach"):
        fit.reach(2)


@pytest.fixture(scope="module")
def shelf():
    """Products cost about 2, 4, 8 and 16, and a tenth more takes 0.4 off the score of any."""
    rng, place = np.random.default_rng(0), np.arange(12_000) % 4
    off = rng.choice([0.8, 0.9, 1, 1.1, 1.2], len(place))
    felt = (0.2 * place - 4 * off + rng.gumbel(size=len(place))).reshape(-1, 4)
    table = pd.DataFrame({"task": np.arange(len(place)) // 4, "sku": np.array(list("ABCD"))[place]})
    table["price"], table["chosen"] = off * 2 ** (place + 1), (felt.max(1) == felt.T).T.ravel()
    return ml(bp.Scale(["sku", "price", "price:sku"]), bp.Choices(table, item=["sku", "price"]))


def test_each_product_is_judged_at_its_own_prices(shelf):
    market = pd.DataFrame({"sku": list("ABCD"), "price": [2, 4, 8, 16.0]}, list("abcd"))
    assert shelf.sensitivity(market, "a", "price").index.levels[0].max() == pytest.approx(2.4)
    with pytest.warns(bp.FitWarning, match="from 1.6 to 2.4 where 'sku' is 'A'"):
        shelf.shares(market=market.assign(price=8.0))
    as_good_as_b = market["price"].to_numpy() * (1 + 0.2 * (np.arange(4) - 1) / 4)
    found = shelf.willingness_to_pay(reference={"sku": "B"})
    assert (abs(found["estimate"] - (as_good_as_b - 4)) <= found["upper"] - found["lower"]).all()
    assert (found["upper"] - found["lower"] < 0.1 * market["price"].to_numpy()).all()
    with pytest.warns(bp.FitWarning, match="that of the whole range"):
        shelf.mean_importance()
    found = bp.findings(shelf)
    assert "worth" not in set(found["kind"]) and "not shown at the same" in " ".join(found["text"])


@pytest.mark.parametrize("brands, term", [(["A", "B"], "brand=B"), ([0, 1], "brand")])
def test_two_brands_with_their_own_prices(brands, term):
    """The second costs five times as much, and is liked as well at a fifth more than that."""
    rng, second = np.random.default_rng(0), np.arange(8000) % 2
    off = rng.choice([0.8, 1, 1.2], len(second))
    felt = (0.5 * second - 2.5 * off + rng.gumbel(size=len(second))).reshape(-1, 2)
    table = pd.DataFrame({"task": np.arange(8000) // 2, "brand": np.array(brands)[second]})
    table["price"], table["chosen"] = off * (10 + 40 * second), (felt.max(1) == felt.T).T.ravel()
    fit = ml(
        bp.Scale(["brand", "price", "price:brand"]), bp.Choices(table, item=["brand", "price"])
    )
    found = fit.willingness_to_pay(reference={"brand": "A"} if "=" in term else None).loc[term]
    assert abs(found["estimate"] - 50) < found["upper"] - found["lower"] < 8


def test_an_external_map_of_ratings_needs_its_dispersion():
    rng = np.random.default_rng(0)
    items, people = rng.normal(size=(16, 2)), rng.normal(0, 0.7, (40, 2))
    table = support.simulated_ratings(support.ideal_point_scores(people, items), rng, [-4, -2, -1])
    data, fixed = bp.Ratings(table), support.frame(8 * items)
    with pytest.warns(bp.FitWarning, match='worse than chance.*dispersion="estimated"'):
        bp.optimize(bp.IdealPoint(fixed_items=fixed), data, seed=0, starts=1)
    fit = bp.optimize(bp.IdealPoint(fixed_items=fixed, dispersion="estimated"), data, seed=0)
    assert np.sqrt(np.mean((fit.subjects[["dim1", "dim2"]] / 8 - people) ** 2)) < 0.2


def test_the_configuration_keeps_the_posterior_s_distances():
    rng = np.random.default_rng(0)
    table = support.simulated_proximities(-support.distances(rng.normal(size=(10, 2))), rng, 0.6)
    with any_warnings():
        post = bp.sample(bp.Distance(), bp.Proximities(table, kind="dissimilarity"), seed=0)
    draws = post.modes[0].idata.posterior["item_coords"].to_numpy().reshape(-1, 10, 2)
    target, found = np.mean([pdist(one) for one in draws], axis=0), post.configuration.to_numpy()

    def misfit(points):
        return np.sum((pdist(np.reshape(points, (10, 2))) - target) ** 2)

    assert misfit(found) < 1.02 * minimize(misfit, found.ravel()).fun < 0.7 * misfit(draws.mean(0))
    np.testing.assert_allclose(post.items[["dim1", "dim2"]], draws.mean(0))
    np.testing.assert_allclose(post.disparities["distance"], pdist(found), atol=1e-4)
    dots = next(line for line in bp.plot_map(post).lines if line.get_label().startswith("Items"))
    np.testing.assert_allclose(dots.get_xydata(), found)


def test_the_configuration_keeps_what_features_say(analgesic_posterior):
    found, data = analgesic_posterior.configuration, analgesic_posterior.data
    columns = [data.item_table.select(name, data.items) for name in support.INGREDIENTS]
    design = np.c_[np.ones(len(found)), np.transpose(columns)]
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, found)[0], found, atol=1e-5)


def test_dimensions_are_compared_with_their_stress():
    rng = np.random.default_rng(0)
    table = support.simulated_proximities(-support.distances(rng.normal(size=(9, 2))), rng)
    data = bp.Proximities(table, kind="dissimilarity")
    found, fits = bp.compare_dims(bp.Distance(2), data, method="map", seed=0)
    assert found.at[2, "stress"] == fits[2].stress < found.at[1, "stress"] / 3


@pytest.mark.slow
def test_whole_subjects_predicted_jointly_show_that_they_differ():
    """Each subject's chance of picking a is nearly uniform, so their wins are beta-binomial."""
    rng = np.random.default_rng(0)
    wins = rng.binomial(12, rng.random(60))
    table = pd.DataFrame({"subject": np.arange(120) // 2, "first": "a", "second": "b"})
    table = table.assign(outcome=["first", "second"] * 60, count=np.c_[wins, 12 - wins].ravel())
    models = {"pooled": bp.Scale(), "own": bp.Scale(individual=True)}
    fits = {name: bp.sample(one, bp.Pairs(table), seed=0) for name, one in models.items()}
    assert "one judgment at a time" in bp.compare(fits, folds=2, by="subject")["method"].iloc[0]
    elpd = bp.compare(fits, folds=2, by="subject", joint=True)["elpd"]
    assert elpd["own"] == pytest.approx(betaln(wins + 1, 13 - wins).sum(), abs=6)
    assert elpd["pooled"] < elpd["own"] - 50
    with pytest.raises(ValueError, match='by="subject"'):
        bp.compare(fits, folds=2, joint=True)


def test_restarts_are_recorded(analgesics, monkeypatch, tmp_path):
    from bayespref.engines.base import DIVERGENT
    from bayespref.inference.sampler import Sampler

    draw, planted = Sampler.draw, [2, 1]

    def diverging(sampler, n_draws):
        points, statistics = draw(sampler, n_draws)
        statistics[0, : planted.pop() if planted else 0, DIVERGENT] = 1
        return points, statistics

    monkeypatch.setattr(Sampler, "draw", diverging)
    bp.sample(bp.Scale(), analgesics, seed=0).save(tmp_path / "fit.nc")
    health = bp.load(tmp_path / "fit.nc").diagnostics
    assert (health.divergences, health.restarts, health.discarded_divergences) == (0, 2, 3)
    assert "0 divergences, after 3 earlier ones led to 2 restarts" in str(health)


@pytest.mark.parametrize("by_subject", ["none", "weights", "effects"])
def test_additive_takes_a_none_option(by_subject):
    table = conjoint.study(n_subjects=30, n_tasks=40, has_none=True)[0]
    data = conjoint.read(table, none={"brand": "nothing"}, categorical=["size", "price"])
    right = ml(bp.Scale(conjoint.FEATURES), data)
    fit = bp.optimize(bp.Additive(conjoint.FEATURES, by_subject), data, seed=0, starts=1)
    close = 0.005 if by_subject == "none" else 0.05
    market = conjoint.MARKET.assign(price=[3, 1])
    for ask in (
        lambda one: one.shares(market=market, level=None),
        lambda one: one.importance.mean(),
    ):
        np.testing.assert_allclose(ask(fit), ask(right), atol=close)
    np.testing.assert_allclose(fit.scores.mean(), fit.items["score"], atol=0.02)


def test_check_weighs_the_answers_as_the_fit_did():
    is_heavy = np.arange(200) < 40
    score = np.outer(np.where(is_heavy, 1, -1), [0.4, 0, -0.4])
    table = support.simulated_choices(score, np.random.default_rng(0), size=3, n_tasks=3)
    table["w"] = np.where(is_heavy, 12, 1)[table["subject"]]
    found = bp.check(bp.sample(bp.Scale(), bp.Choices(table, weight="w"), seed=0))
    first = table.query("item == 0")
    won = np.average(first["chosen"], weights=first["w"])
    assert found.at["win_rate[0]", "observed"] == pytest.approx(won + (1 - won) / 4)
    assert not found.query("group == 'win_rate'")["flagged"].any()
