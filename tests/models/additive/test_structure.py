"""Subjects' features in the additive models."""

import conjoint
import numpy as np
import pandas as pd
import pytest
import support
from combinations import data_of
from support import ml

import bayespref as bp
from bayespref.models.problem import Problem
from bayespref.results import solution_of

FACTORS = ["size", "tone"]
ITEMS = support.item_table(9)
EFFECTS = 1.5**0.5 * np.column_stack(
    [ITEMS["size"].map({"S": -1, "M": 0, "L": 1}), ITEMS["tone"].map({"a": 1, "b": -1, "c": 0})]
)
"""Items by factors, with a mean square of 1."""


def typical_weights(age):
    return np.column_stack([1 + 0.04 * (np.asarray(age) - 40), np.full(len(age), 0.8)])


def study(n_subjects, spread, n_tasks=12, **options):
    rng = np.random.default_rng(0)
    people = support.subject_table(n_subjects)
    weights = typical_weights(people["age"]) + spread * rng.normal(size=(n_subjects, 2))
    table = support.simulated_rankings(weights @ EFFECTS.T, rng, 4, n_tasks)
    table["w"] = np.where(people["age"] > 40, 4, 1)[table["subject"]]
    return bp.Rankings(table, items=ITEMS, subjects=people, **options), weights


@pytest.mark.parametrize("weight", [None, "w"])
def test_with_two_levels_and_no_free_weights_it_is_a_scale_with_interactions(weight):
    """A factor of two levels has only one shape, so its weight is just a part-worth."""
    items = pd.DataFrame({"a": list("xxyy"), "b": list("uvuv")})
    people = support.subject_table(20)
    score = np.outer(people["age"] / 40, [-1, 0, 0.3, 1])
    table = support.simulated_rankings(score, np.random.default_rng(0), 3, 10)
    table = table.assign(w=1 + table["subject"] % 3, count=1 + table["task"] % 2)
    data = bp.Rankings(table, items=items, subjects=people, weight=weight)
    features = ["age", "group"]
    fit = ml(bp.Additive(["a", "b"], "none", subject_features=features), data, starts=1)
    scale = ml(bp.Scale(["a", "b"], features), data)
    assert (fit.loglik, fit.n_params) == (pytest.approx(scale.loglik), scale.n_params)
    np.testing.assert_allclose(fit.scores, scale.scores, atol=1e-4)
    fit = fit.with_errors(cluster="subject")
    scale = scale.with_errors(cluster="subject")
    np.testing.assert_allclose(fit.items, scale.items, atol=1e-3)
    for term in ("age", "group=x"):
        np.testing.assert_allclose(
            fit.coefficients.loc[f"weight_slope[a, {term}]"],
            scale.coefficients.loc[f"interaction[a=y, {term}]"],
            rtol=0.01,
        )


def test_pooled_slopes_have_errors_by_subject_where_subjects_differ_only_slightly():
    model = bp.Additive(FACTORS, "none", subject_features=["age"])
    fit = ml(model, study(50, 0.15)[0], starts=1)
    errors = [
        each.coefficients.filter(like="weight_slope", axis=0)["se"].to_numpy()
        for each in (fit, fit.with_errors(cluster="subject"), fit.with_errors(cluster="model"))
    ]
    assert (errors[0] >= 0.99 * errors[1]).all() and (errors[0] > errors[2]).all()


def test_ml_regresses_free_weights_on_the_features():
    data = study(8, 0.2)[0]
    fit = ml(bp.Additive(FACTORS, subject_features=["age"]), data, starts=1)
    slope = np.polyfit(support.subject_table(8)["age"], fit.weights["size"], 1)[0]
    assert fit.coefficients["estimate"]["weight_slope[size, age]"] == pytest.approx(slope)


@pytest.mark.parametrize("by_subject", ["weights", "none"])
def test_reversing_a_factor_changes_no_value(by_subject):
    model = bp.Additive(FACTORS, by_subject, subject_features=["age", "group"])
    problem = Problem(model, data_of("pairs"), "map")
    structure = problem.structure
    rng = np.random.default_rng(0)
    raw = {name: rng.normal(size=(1, *shape)) for name, shape in structure.shapes.items()}
    both = {name: np.concatenate([block, -block]) for name, block in raw.items()}
    for values in (
        structure.align(structure.natural(both)),
        structure.search.match_modes(both, {}),
    ):
        for name, draws in values.items():
            np.testing.assert_allclose(draws[0], draws[1], err_msg=name)


@pytest.mark.parametrize("by_subject", ["weights", "none", "effects"])
def test_typical_scores_need_single_items(by_subject):
    model = bp.AdditiveDifference(FACTORS, by_subject, subject_features=["age"])
    problem = Problem(model, data_of("pairs"), "map")
    values = problem.values(problem.point({})[None] + 0.1)
    with pytest.raises(bp.DataError, match="pairs of items"):
        problem.structure.typical_scores(values, np.zeros((1, 1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "by_subject", ["weights", "none", pytest.param("effects", marks=pytest.mark.exhaustive)]
)
def test_a_posterior_finds_the_slope_and_predicts_new_subjects(by_subject, tmp_path):
    data, weights = study(50, 0 if by_subject == "none" else 0.25, weight="w")
    fit = bp.fit(bp.Additive(FACTORS, by_subject, subject_features=["age"]), data, seed=0)
    assert fit.diagnostics.ok
    slopes = {"weight_slope[size, age]": 0.04, "weight_slope[tone, age]": 0}
    if by_subject == "effects":
        slopes = {"interaction[size=L, age]": 0.04 * 1.5**0.5, "interaction[tone=a, age]": 0}
    found = fit.coefficients.loc[list(slopes)]
    assert (found["sd"] < 0.012).all()
    assert (abs(found["estimate"] - list(slopes.values())) < 3 * found["sd"]).all()
    mean = np.average(weights[:, 0], weights=data.relative_weights)
    assert fit.coefficients["estimate"]["mean_weight[size]"] == pytest.approx(mean, abs=0.12)

    fit.save(tmp_path / "fit.nc")
    ages = pd.DataFrame({"age": [20, 60]}, ["young", "old"])
    tasks = pd.DataFrame({"subject": ages.index.repeat(2), "item": 2 * [0, 2]})
    new = bp.Rankings(tasks, rank=None, subjects=ages)
    large_wins = bp.load(tmp_path / "fit.nc").predict(new).iloc[1::2]
    lead = typical_weights(ages["age"])[:, 0] * (EFFECTS[2, 0] - EFFECTS[0, 0])
    truth = 1 / (1 + np.exp(-lead))
    assert (large_wins["p_best_lower"] < truth).all() and (truth < large_wins["p_best_upper"]).all()
    assert np.diff(large_wins["p_best"]) > 0.2

    solution = solution_of(fit)
    typical = solution.problem.structure.typical_scores(solution.values, np.array([[-10], [10]]))
    gain = np.diff(typical.mean(0), axis=0)[0]
    np.testing.assert_allclose(gain, 0.8 * EFFECTS[fit.data.items, 0], atol=0.45)


@pytest.mark.slow
def test_a_group_that_the_model_lacks_keeps_what_the_features_explain():
    data, weights = study(50, 0.25)
    fit = bp.fit(bp.Additive(FACTORS, subject_features=["age"]), data, seed=0)
    is_old = support.subject_table(50)["age"] > 43
    importance = fit.mean_importance(by=is_old).xs("size", level=1)["importance"]
    truth = pd.Series(weights[:, 0] / weights.sum(1)).groupby(is_old.to_numpy()).mean()
    np.testing.assert_allclose(importance, truth, atol=0.035)


@pytest.mark.slow
@pytest.mark.parametrize("by_subject", ["none", "weights", "effects"])
def test_features_go_with_a_none_option(by_subject):
    table = conjoint.study(n_subjects=30, n_tasks=40, has_none=True)[0]
    table["half"] = np.where(table["subject"] % 2, "odd", "even")
    options = {"categorical": ["size", "price"], "subjects": ["half"]}
    data = conjoint.read(table, none={"brand": "nothing"}, **options)
    right = ml(bp.Scale(conjoint.FEATURES), data)
    model = bp.Additive(conjoint.FEATURES, by_subject, subject_features=["half"])
    fit = bp.optimize(model, data, seed=0, starts=1)
    market = conjoint.MARKET.assign(price=[3, 1])
    shares = [each.shares(market=market, level=None) for each in (fit, right)]
    np.testing.assert_allclose(*shares, atol=0.05)
