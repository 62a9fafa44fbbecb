"""Survey weights, sandwich errors and scoring, against plain formulas. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from conjoint import FEATURES, MARKET, WORTH, conditional_logit, read, study, terms
from support import any_warnings, ml, needs_cars, pairs_table, simulated_pairs, simulated_ratings

import bayespref as bp

TABLE = study(spread=1.0)[0]
X, MODEL, NUMBERS = terms(TABLE)[:, 1:], bp.Scale(FEATURES), ["beta[size]", "beta[price]"]


def assert_like(fit, b, covariance, rtol=2e-3):
    np.testing.assert_allclose(fit.coefficients.loc[NUMBERS, "estimate"], b[2:], rtol=rtol)
    np.testing.assert_allclose(fit.covariance.loc[NUMBERS, NUMBERS], covariance[2:, 2:], rtol=rtol)


@pytest.mark.parametrize("cluster", ["subject", "task"])
@pytest.mark.parametrize("weight", [None, "w"])
def test_sandwich_errors(cluster, weight, tmp_path):
    plain = ml(MODEL, read(TABLE, weight=weight))
    plain.with_errors(cluster=cluster).save(tmp_path / "fit.nc")
    fit, weights = bp.load(tmp_path / "fit.nc"), TABLE["w"] if weight else 1.0
    assert_like(fit, *conditional_logit(X, TABLE, weights, cluster)[:2])
    usual = plain if weight else plain.with_errors(cluster="model")
    assert_like(usual, *conditional_logit(X, TABLE, weights, weight and "subject")[:2])
    assert fit.summary().facts["Errors"].endswith(cluster) and fit.loglik == plain.loglik


def test_weights_may_be_in_any_unit_or_in_the_table_of_subjects_or_by_task():
    expected = ml(MODEL, read(TABLE, weight="w"))
    people = TABLE.groupby("subject")[["w"]].first() * 1000
    fit = ml(MODEL, bp.Choices(TABLE.drop(columns="w"), item=FEATURES, subjects=people, weight="w"))
    pd.testing.assert_frame_equal(fit.coefficients, expected.coefficients, rtol=1e-4)
    fit = ml(MODEL, bp.Choices(TABLE, item=FEATURES, subject=None, weight="w"))
    assert_like(fit, *conditional_logit(X, TABLE, TABLE["w"], "task")[:2])


def test_a_weighted_posterior_and_mode_have_the_sandwich_s_width():
    b, covariance, _ = conditional_logit(X, TABLE, TABLE["w"], "subject")
    data, se = read(TABLE, weight="w"), np.sqrt(np.diag(covariance))[2:]
    post = bp.sample(MODEL, data, seed=0)
    np.testing.assert_allclose(
        post.coefficients.loc[NUMBERS, ["estimate", "sd"]], np.c_[b[2:], se], rtol=0.06
    )
    np.testing.assert_allclose(
        bp.optimize(MODEL, data).coefficients.loc[NUMBERS, "se"], se, rtol=0.02
    )
    with pytest.raises(bp.DataError, match="survey weights"):
        bp.compare({"one": post, "other": post})


@pytest.mark.parametrize(
    "model",
    [
        bp.Scale(FEATURES, ["age"], individual=True),
        bp.Scale(individual=True),
        bp.Additive(["brand", "size"]),
    ],
    ids=repr,
)
def test_weights_shrink_nobody_and_count_in_every_average(model):
    table = (
        TABLE
        if model.features_of("item")
        else TABLE.assign(brand=np.tile(list("abc"), 480), size=0, price=0)
    )
    plain, fit = (bp.optimize(model, read(table, weight=one), seed=0) for one in (None, "w"))
    weights = TABLE.groupby("subject")["w"].first()
    np.testing.assert_allclose(fit.scores, plain.scores, atol=1e-8)
    # The mean goes beyond that of the shrunken subjects, in the direction that the weights take it.
    gain = (fit.items["score"] - plain.items["score"]).to_numpy()
    of_subjects = np.average(fit.scores, 0, weights) - fit.scores.mean().to_numpy()
    assert gain @ of_subjects > of_subjects @ of_subjects
    each = plain.shares(level=None, by="subject")["share"].unstack(sort=False)
    everyone = fit.shares(level=None, subjects=fit.data.subjects)["share"]
    np.testing.assert_allclose(everyone, np.average(each, 0, weights))


def test_the_average_subject_of_a_weighted_fit_is_the_weighted_one():
    score = np.random.default_rng(0).normal(size=(30, 4))
    people = pd.DataFrame({"age": np.arange(30.0), "w": np.arange(1.0, 31)})
    table = simulated_ratings(score + people[["age"]].to_numpy() / 10, np.random.default_rng(1))
    model = bp.Scale(subject_features=["age"])
    fit = ml(model, bp.Ratings(table, subjects=people, weight="w"))
    counted = ml(
        model, bp.Ratings(table.assign(count=(table["subject"] + 1) / 15.5), subjects=people)
    )
    assert fit.loglik == pytest.approx(counted.loglik, abs=1e-4)
    mean = np.average(fit.scores, 0, people["w"])
    np.testing.assert_allclose(fit.items["score"], mean - mean.mean(), atol=1e-8)


@pytest.mark.parametrize("weights, words", [(0.0, "not above 0"), (np.arange(1, 1441), "only one")])
def test_faulty_weights(weights, words):
    with pytest.raises(bp.DataError, match=words):
        bp.Choices(TABLE.assign(w=weights), item=FEATURES, weight="w")


def test_clusters_that_cannot_serve(analgesics):
    with pytest.raises(bp.DataError, match="parameters of their own"):
        bp.optimize(bp.Scale(individual=True), analgesics).with_errors(cluster="subject")


def test_contrasts():
    b, covariance, _ = conditional_logit(X, TABLE)
    fit = ml(MODEL, read(TABLE))
    expected = np.c_[np.r_[0, b[:2]], np.r_[0, np.sqrt(np.diag(covariance))[:2]]]
    for reference in ("brand=a", {"brand": "a"}):
        np.testing.assert_allclose(fit.contrasts(reference, among="fitted"), expected, atol=1e-4)
    of_items = fit.contrasts("a, 0, 1", among="fitted")
    np.testing.assert_allclose(of_items.loc["b, 0, 1"], expected[1], atol=1e-4)
    with pytest.raises(bp.DataError, match="no level 'z'"):
        fit.contrasts("brand=z")


@pytest.mark.parametrize("order_effect", [False, True])
def test_g_squared_is_the_deviance_of_a_binomial_regression(order_effect):
    import statsmodels.api as sm

    table = simulated_pairs(np.array([[0, 1, 0.5, -1]]), np.random.default_rng(0), repeats=60)
    if not order_effect:
        table = bp.Pairs(table).to_frame()
        swap = table["first"] > table["second"]
        merged = table.assign(
            low=table[["first", "second"]].min(axis=1), high=table[["first", "second"]].max(axis=1)
        )
        wins = pd.crosstab([merged["low"], merged["high"]], (table["outcome"] == "first") == swap)
    else:
        wins = pd.crosstab([table["first"], table["second"]], table["outcome"])
    one, other = (np.eye(4)[wins.index.get_level_values(n), 1:] for n in (0, 1))
    x = np.c_[one - other, np.ones((len(wins), int(order_effect)))]
    right = sm.GLM(wins.to_numpy(), x, sm.families.Binomial()).fit()
    found = ml(bp.Scale(order_effect=order_effect), bp.Pairs(table)).g_squared
    assert found[["g_squared", "df"]].tolist() == pytest.approx(
        [right.deviance, right.df_resid], abs=1e-4
    )


def test_g_squared_gives_no_p_value_for_rare_pairs():
    data = bp.Pairs(pairs_table(*[(a, b, "first") for a, b in ("ab", "bc", "ca")]))
    with pytest.warns(bp.FitWarning, match="too few"):
        assert np.isnan(ml(bp.Scale(), data).g_squared["p_value"])


def test_evaluate_scores_held_out_choices():
    is_held = TABLE["task"] % 8 > 5
    held = TABLE[is_held]
    model = bp.Scale(FEATURES, linear=["price"])
    for fit in (ml(model, read(TABLE[~is_held])), bp.sample(model, read(TABLE[~is_held]), seed=0)):
        p = fit.predict(read(held), level=None)["p_chosen"]
        is_top = np.isclose(p, p.groupby(held["task"]).transform("max"))
        hits = (is_top / pd.Series(is_top, held.index).groupby(held["task"]).transform("sum"))[
            held["chosen"] == 1
        ]
        log_score = np.log(p[held["chosen"] == 1]).mean()
        expected = [hits.mean(), log_score, np.exp(log_score), 1 / 3]
        np.testing.assert_allclose(fit.evaluate(read(held)), expected, atol=1e-9)
    assert fit.shares(market=MARKET)["share"].sum() == pytest.approx(1)


def test_evaluate_knows_the_fit_s_rating_categories():
    table = simulated_ratings(np.array([[0.0, 1, 2]]), np.random.default_rng(0), repeats=30)
    fit, some = ml(bp.Scale(), bp.Ratings(table)), table[table["rating"] == 2]
    expected = np.log(fit.predict(bp.Ratings(some))["p_2"]).mean()
    assert fit.evaluate(bp.Ratings(some))["log_score"] == pytest.approx(expected)


def test_the_chance_of_a_measurement_is_a_density_in_its_own_units():
    values = np.random.default_rng(0).uniform(0, 50, 2000)
    data = bp.Ratings(pd.DataFrame({"item": np.arange(2000) % 4, "rating": values}))
    assert ml(bp.Scale(), data).evaluate()["chance"] == pytest.approx(1 / 50, rel=0.03)


def test_root_likelihood_finds_a_careless_subject():
    table = study(n_tasks=20, spread=0.3, worth=3 * np.array([0.6, 0, -0.6, 0.8, -0.5]))[0]
    table.loc[table["subject"] == 7, "chosen"] = np.tile([1, 0, 0], 20)
    with any_warnings():
        fit = bp.optimize(bp.Scale(FEATURES, individual=True), read(table))
    each = fit.evaluate(by="subject")
    assert each["root_likelihood"].idxmin() == 7 and np.allclose(each["chance"], 1 / 3)


@needs_cars
def test_the_weighted_cars_match_logitr():
    """Its robust errors are by task."""
    table = bp.datasets.table("cars_us")
    features = list(table.columns[3:-1])
    roles = {"chosen": "choice", "subject": "id", "task": "obsnum", "weight": "weights"}
    fit = ml(bp.Scale(features), bp.Choices(table, item=features, **roles))
    price = fit.with_errors(cluster="task").coefficients.loc["beta[price]"]
    assert price.tolist() == pytest.approx([-0.052281, 0.004069], rel=2e-3)


def test_case_v_uses_the_weights(analgesics):
    table = analgesics.to_frame().assign(w=lambda rows: rows["subject"] / 4)
    weighted, counted = bp.Pairs(table, weight="w"), bp.Pairs(table, count="w")
    pd.testing.assert_frame_equal(bp.thurstone_case_v(weighted), bp.thurstone_case_v(counted))


def test_few_effective_subjects_get_intervals_that_cover():
    covered = []
    for seed in range(40):
        table = study(seed, n_subjects=14, n_tasks=20)[0]
        fit = ml(MODEL, read(table, weight="w"), seed=0)
        estimate, error = fit.coefficients.loc[NUMBERS].to_numpy().T
        covered += [*(abs(estimate - WORTH[3:]) < 1.645 * error)]
    assert np.mean(covered) > 0.85


def test_a_step_at_its_limit_has_the_error_of_a_free_one():
    table = study(worth=np.array([0.6, 0, -0.6, 0.8, 0.08]))[0]
    model = bp.Scale(FEATURES, linear=["price"], monotone={"price": "decreasing"})
    with pytest.warns(bp.FitWarning, match="holds it level there"):
        held = ml(model, read(table)).coefficients.loc["beta[price]"]
    free = ml(MODEL, read(table)).coefficients.loc["beta[price]"]
    assert held["estimate"] == pytest.approx(0, abs=1e-4)
    assert held["se"] == pytest.approx(free["se"], rel=0.05)
