"""Averages over people and their margins, against a survey's textbook formulas."""

import numpy as np
import pandas as pd
import pytest
import support
from conjoint import (
    FEATURES,
    MARKET,
    N_SUBJECTS,
    NONE,
    POOLED,
    VARIED,
    VARIED_12_TASKS,
    WIFI_LEVELS,
    WIFI_MARKET,
    WORTH,
    conditional_logit,
    read,
    study,
    terms,
    true_importance,
    wifi_study,
)
from pandas.testing import assert_frame_equal
from scipy.special import softmax
from support import (
    Z_90,
    any_warnings,
    implied_error,
    ml,
    simulated_pairs,
    simulated_ratings,
    survey_variance,
)

import bayespref as bp

QUESTIONS = {
    "elasticities": lambda fit, **whom: fit.elasticities(WIFI_MARKET, **whom),
    "pay": lambda fit, **whom: fit.willingness_to_pay(market=WIFI_MARKET, **whom),
    "first": lambda fit, **whom: fit.shares(market=WIFI_MARKET, rule="first", level=None, **whom),
    "known": lambda fit, **whom: fit.shares(
        market=WIFI_MARKET.assign(wifi=1), known=WIFI_MARKET.assign(share=0.5), **whom
    ),
    "centred": lambda fit, **whom: fit.zero_centred_differences(**whom),
    "best": lambda fit: fit.best_products(WIFI_MARKET, goal="revenue", n_best=3).iloc[:, 1:4],
}


def truths(worths, population):
    shares = softmax(np.c_[worths @ terms(MARKET).T, np.full(len(worths), NONE)], axis=1).mean(0)
    pay = -np.r_[population[:3] - population[:3].mean(), population[3]] / population[4]
    return {"pay": pay, "importance": true_importance(worths).mean(0), "shares": shares}


def coverage(fit, truth):
    with any_warnings():  # An unbounded interval covers, and says so.
        fitted_only = {"among": "fitted"}
        tables = (
            fit.willingness_to_pay(),
            fit.mean_importance(**fitted_only),
            fit.shares(market=MARKET, **fitted_only),
        )
    return [
        np.mean((table.iloc[:, 1] <= true) & (true <= table.iloc[:, 2]))
        for table, true in zip(tables, truth.values(), strict=True)
    ]


@pytest.mark.slow
def test_intervals_of_estimates_cover():
    found = []
    for seed in range(100):
        table, worths = study(seed, n_subjects=40, has_none=True)
        fit = ml(POOLED, read(table, none={"brand": "nothing"}))
        found.append(coverage(fit, truths(worths, WORTH)))
    np.testing.assert_allclose(np.mean(found, axis=0), 0.9, atol=0.05)


@pytest.mark.exhaustive
@pytest.mark.slow
def test_intervals_of_hierarchical_posteriors_cover():
    found = []
    for seed in range(40):
        table, worths = study(seed, n_tasks=10, spread=0.7, has_none=True)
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
        found.append(coverage(post, truths(worths, WORTH)))
    np.testing.assert_allclose(np.mean(found, axis=0), 0.9, atol=0.08)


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
    fitted, everyone = (
        post.contrasts(0, among=among)["sd"][1:] for among in ("fitted", "population")
    )
    assert (fitted < 0.8 * everyone).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"segments": 2}, {"individual": True}, {"subject_features": ["w"]}]
)
def test_a_count_is_its_rows_with_weights_and_saving(options, tmp_path):
    data = wifi_study(1.2, subjects=40)
    table = data.to_frame().join(data.item_table.table.frame, on="item")
    table = table.assign(w=1 + table["subject"] % 2, count=1 + (table["task"] % 3 == 0))
    rows = pd.concat([table, table.query("count == 2").assign(task=lambda t: -t["task"])]).assign(
        count=1
    )
    roles = {"item": list(WIFI_LEVELS), "none": {"item": "none"}, "weight": "w", "subjects": ["w"]}
    with any_warnings():
        fits = [
            bp.optimize(
                bp.Scale(list(WIFI_LEVELS), **options),
                bp.Choices(source, **roles),
                starts=2,
                seed=0,
            )
            for source in (table, rows)
        ]
        fits[0].save(tmp_path / "fit.nc")
        for name, ask in QUESTIONS.items():
            if name == "first" and "individual" not in options:
                with pytest.raises(bp.DataError, match="would overstate the leader's share"):
                    ask(fits[0])
                continue
            assert_frame_equal(
                ask(bp.load(tmp_path / "fit.nc")), ask(fits[1]), atol=0.02, rtol=5e-3
            )
            if name != "best":
                assert ask(fits[0], by="w").index.names[0] == "w"


def test_an_estimate_adds_the_variance_between_subjects():
    fit = bp.optimize(bp.Scale(FEATURES, ["age"]), read(study()[0], weight="w"))
    by_subject = fit.shares(market=MARKET, by="subject")["share"].unstack()
    everyone = fit.shares(market=MARKET)
    fitted = fit.shares(market=MARKET, among="fitted")
    np.testing.assert_allclose(everyone["share"], fitted["share"])
    added = implied_error(everyone) ** 2 - implied_error(fitted) ** 2
    weights = study()[0].groupby("subject")["w"].first()
    np.testing.assert_allclose(added, survey_variance(by_subject, weights), rtol=1e-3)


@pytest.mark.parametrize("name", ["shares", "mean_importance", "rescaled_scores"])
def test_a_posterior_adds_it_too(individual_posterior, name):
    ask = getattr(individual_posterior, name)
    weights = individual_posterior.data.relative_weights
    by_subject = ask(by="subject")
    means, doubt = (
        np.reshape(column, (N_SUBJECTS, -1))
        for column in (by_subject.iloc[:, 0], implied_error(by_subject))
    )
    everyone = ask()
    fitted = ask(among="fitted")
    np.testing.assert_allclose(everyone.iloc[:, 0], fitted.iloc[:, 0])
    added = survey_variance(means, weights) + (weights / N_SUBJECTS) ** 2 @ doubt**2
    ratio = implied_error(everyone) / np.sqrt(implied_error(fitted) ** 2 + added)
    assert np.median(ratio) == pytest.approx(1, abs=0.1)
    assert (everyone.attrs["among"], everyone.columns.name) == ("population", "in the population")
    assert (
        fitted.columns.name == "among 60 fitted subjects" and by_subject.attrs["among"] == "fitted"
    )


def test_the_population_s_worths_have_the_spread_over_kish_s_number(individual_posterior):
    weights = individual_posterior.data.relative_weights
    found = individual_posterior.coefficients
    margin = found.at["part_worth_sd[size]", "estimate"] * np.linalg.norm(weights) / N_SUBJECTS
    fitted = individual_posterior.contrasts("a, 0, 1", among="fitted").loc["a, 1, 1"].iloc[1]
    everyone = individual_posterior.contrasts("a, 0, 1").loc["a, 1, 1"].iloc[1]
    assert found.at["beta[size]", "sd"] == pytest.approx(np.hypot(margin, fitted), rel=0.08)
    assert everyone == pytest.approx(found.at["beta[size]", "sd"])


def test_willingness_to_pay_is_for_the_population(individual_posterior):
    draws = individual_posterior.idata.posterior["beta"].stack(draw_=["chain", "draw"]).to_numpy()
    everyone, fitted = (
        implied_error(individual_posterior.willingness_to_pay(among=among))[-1]
        for among in (None, "fitted")
    )
    expected = np.ptp(np.quantile(-draws[-2] / draws[-1], [0.05, 0.95])) / (2 * Z_90)
    assert everyone == pytest.approx(expected, rel=0.15) and fitted < 0.8 * everyone


def test_reach_has_at_least_a_proportion_s_margin(individual_posterior):
    best = individual_posterior.reach(1, top=2).iloc[:3]
    n = N_SUBJECTS / np.mean(individual_posterior.data.relative_weights**2)
    assert (implied_error(best) > np.sqrt(best["reach"] * (1 - best["reach"]) / n)).all()
    assert (
        implied_error(individual_posterior.reach(1, top=2, among="fitted").iloc[:3])
        < implied_error(best)
    ).all()


def test_a_saved_posterior_has_the_same_margins(individual_posterior, tmp_path):
    individual_posterior.save(tmp_path / "fit.nc")
    with any_warnings():
        again = bp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        again.shares(market=MARKET), individual_posterior.shares(market=MARKET)
    )


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_a_pooled_model_of_people_who_differ_has_errors_by_subject(method):
    data = read(VARIED_12_TASKS)
    model = bp.Scale(FEATURES, linear=["price"])
    fit = ml(model, data) if method == "ml" else bp.sample(model, data, seed=0)
    for among, cluster in (("population", "subject"), ("fitted", None)):
        covariance = conditional_logit(
            terms(VARIED_12_TASKS)[:, 1:], VARIED_12_TASKS, cluster=cluster
        )[1]
        found = fit.contrasts("brand=a", among=among).iloc[1:, 1]
        np.testing.assert_allclose(found, np.sqrt(np.diag(covariance))[:2], rtol=0.06)
    assert "by subject" in fit.summary().facts["Errors"]
    errors = fit.coefficients.iloc[3:, 1]
    covariance = conditional_logit(
        terms(VARIED_12_TASKS)[:, 1:], VARIED_12_TASKS, cluster="subject"
    )[1]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance))[2:], rtol=0.12)


def test_a_pooled_model_of_people_who_are_alike_keeps_its_errors():
    fit = ml(bp.Scale(FEATURES), read(study()[0]))
    np.testing.assert_allclose(fit.shares(market=MARKET), fit.shares(market=MARKET, among="fitted"))


def test_counted_people_have_the_margins_of_so_many_rows():
    rng = np.random.default_rng(0)
    kinds = np.outer([1, -1], [2, 1, -1, -2.0])
    felt = kinds[rng.integers(2, size=300)] + rng.gumbel(size=(300, 4))
    rows = pd.DataFrame((-felt).argsort(1).argsort(1) + 1, columns=list("abcd"))
    listed, counted = (
        ml(bp.Scale(segments=2), bp.Rankings.from_wide(table)).shares()
        for table in (rows, rows.value_counts().reset_index())
    )
    np.testing.assert_allclose(listed, counted, atol=1e-3)


def test_a_few_who_judge_much_do_not_stand_for_everyone():
    covered = []
    for rng in map(np.random.default_rng, range(40)):
        score = rng.normal(size=(40, 4))
        tables = simulated_pairs(score, rng), simulated_pairs(score[:2], rng, repeats=30)
        found = ml(bp.Scale(), bp.Pairs(pd.concat(tables))).shares()
        covered += list((found["share_lower"] < 1 / 4) & (found["share_upper"] > 1 / 4))
    assert np.mean(covered) > 0.8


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
        VARIED
        if model.features_of("item")
        else VARIED.assign(brand=np.tile(list("abc"), 480), size=0, price=0)
    )
    plain, fit = (bp.optimize(model, read(table, weight=weight), seed=0) for weight in (None, "w"))
    weights = VARIED.groupby("subject")["w"].first()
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
