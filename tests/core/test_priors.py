"""Priors by name: in Stan, in `log_prior`, and against SciPy."""

import re
from dataclasses import replace

import numpy as np
import pytest
from combinations import SCORE_MODELS, any_tuning, data_of, gradients, problems
from scipy import stats
from support import mostly_slow

import bayespref as bp
from bayespref.core.priors import Distribution
from bayespref.engines.as_written import Loaded
from bayespref.engines.base import as_json
from bayespref.models.problem import Problem
from bayespref.models.programs import Form

SCIPY = {
    "normal(0.3, 2)": stats.norm(0.3, 2),
    "student_t(3, 0.3, 2)": stats.t(3, 0.3, 2),
    "cauchy(0.3, 2)": stats.cauchy(0.3, 2),
    "logistic(0.3, 2)": stats.logistic(0.3, 2),
    "lognormal(0.3, 2)": stats.lognorm(2, scale=np.exp(0.3)),
    "gamma(3, 2)": stats.gamma(3, scale=0.5),
    "weibull(3, 2)": stats.weibull_min(3, scale=2),
    "inv_gamma(3, 2)": stats.invgamma(3, scale=2),
    "exponential(2)": stats.expon(scale=0.5),
}
OTHERS = {
    "real": "student_t(3, 0.4, 0.7)",
    "centred": "logistic(0, 0.6)",
    "rotating": "normal(0, 0.6)",
    "simplex": "dirichlet(9)",
    "correlation": "lkj_corr(5)",
}


def another(term):
    """A spread keeps its typical value, since that sets the coordinates."""
    if term.domain == "positive":
        return f"inv_gamma(3, {3 * term.distribution.typical})"
    return OTHERS[term.domain]


def with_priors(model, **named):
    return replace(model, prior=bp.Prior(named=named))


@pytest.mark.parametrize("text", SCIPY)
def test_each_family_is_scipy_s_in_numpy_and_in_stan(text):
    x = np.array([[0.2], [1.1], [3.0]])
    distribution = Distribution.parsed(text)
    np.testing.assert_allclose(distribution.log_density(x), SCIPY[text].logpdf(x[:, 0]))
    np.testing.assert_allclose(distribution.below(x), SCIPY[text].cdf(x))
    model = bp.Scale(individual=True)
    data = data_of("pairs")
    usual = Problem(replace(model, prior=bp.Prior(spread=distribution.typical)), data, "posterior")
    named = Problem(with_priors(model, subject_spread=text), data, "posterior")
    points = 0.5 * np.random.default_rng(0).normal(size=(4, usual.size))
    spread = usual.natural(points)["subject_spread"]
    expected = SCIPY[text].logpdf(spread) - stats.gamma.logpdf(
        spread, 2, scale=distribution.typical / 2
    )
    assert np.ptp(gradients(named, points)[0] - gradients(usual, points)[0] - expected) < 1e-8


@pytest.mark.parametrize("score_model", mostly_slow(SCORE_MODELS, 120, slow_every=5), ids=repr)
def test_naming_every_prior_changes_both_programs_by_what_log_prior_says(score_model):
    rng = np.random.default_rng(0)
    chosen = [problem for problem in problems(score_model, ["posterior"]) if problem.size]
    for usual in chosen[SCORE_MODELS.index(score_model) % min(13, len(chosen)) :: 13]:
        if getattr(usual.model, "fixed_items", None) is not None and usual.structure.uses_spread:
            usual = Problem(
                replace(usual.model, prior=bp.Prior(spread=0.5)), usual.data, "posterior"
            )
        if getattr(usual.model, "fixed_subjects", None) is not None:  # For a round typical spread.
            usual = Problem(replace(usual.model, prior=bp.Prior(1)), usual.data, "posterior")
        others = {prior.name: another(prior) for prior in usual.priors if prior.domain != "step"}
        if any(":" in term for term in getattr(usual.model, "item_features", ())):
            others.pop("subject_slope", None)  # Stan also gives it to slopes that go unused.
        if not others:
            continue
        spread = (
            None
            if any(name.endswith("subject_spread") for name in others)
            else usual.model.prior.spread
        )
        named = Problem(
            replace(usual.model, prior=bp.Prior(spread=spread, named=others)),
            usual.data,
            "posterior",
        )
        points = 0.2 * rng.normal(size=(4, usual.size))
        tuning = any_tuning(usual, rng)
        densities = []
        for problem in (usual, named):
            form = Form(problem, True, tuning)
            code = re.sub(r"target \+= .*log_lik.*", "", form.program.code)
            plain = Loaded(code, as_json(form.program.data)).model
            densities += [
                [
                    problem.natural(points, tuning)["log_prior"].sum(1),
                    gradients(problem, points, likelihood="none", tuning=tuning)[0],
                    [
                        plain.log_prob_grad(plain.unconstrain(form.parameters(point)))[0]
                        for point in points
                    ],
                ]
            ]
        stated, *in_stan = np.subtract(*densities)
        assert np.ptp(in_stan - stated, axis=1).max() < 1e-6, (usual.model, usual.data)


def test_a_tight_prior_holds_one_part_worth_in_its_own_units():
    model = with_priors(bp.Scale(["size", "price"]), **{"beta[price]": "normal(-0.07, 0.0001)"})
    fit = bp.optimize(model, data_of("choices"))
    assert fit.coefficients.at["beta[price]", "estimate"] == pytest.approx(-0.07, abs=1e-3)
    assert fit.coefficients["se"].drop("beta[price]").min() > 0.05


def test_map_holds_a_spread_at_what_is_typical_of_its_prior():
    named, stated = (
        bp.optimize(bp.Scale(individual=True, prior=prior), data_of("pairs"))
        for prior in (bp.Prior(named={"subject_spread": "gamma(3, 10)"}), bp.Prior(spread=0.3))
    )
    np.testing.assert_allclose(named.scores, stated.scores, atol=1e-5)


def test_named_priors_are_listed_and_saved(tmp_path):
    model = with_priors(bp.Scale(segments=2), segment_size="dirichlet(200)")
    assert bp.priors(model, data_of("choices")).at["segment_size", "prior"] == "dirichlet(200)"
    fit = bp.optimize(model, data_of("choices"), seed=0)
    np.testing.assert_allclose(fit.segments.iloc[:, 0], 0.5, atol=0.02)
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").model == model


@pytest.mark.parametrize(
    "named, message",
    [
        ({"subject_spread": "normal(0, 1); target += 5"}, "numbers only"),
        ({"subject_spread": "normal(0, sd(x))"}, "numbers only"),
        ({"subject_spread": "normal(0, -1)"}, "sigma must be"),
        ({"subject_spread": "normal(1)"}, "mu, sigma"),
        ({"subject_spread": "gama(2, 2)"}, "Did you mean 'gamma'"),
        ({"subject_spread": "normal(-9, 1)"}, "almost wholly negative"),
        ({"subject_sprad": "normal(0, 1)"}, "Did you mean 'subject_spread'"),
        ({"item_score": "gamma(2, 2)"}, "sum to zero"),
        ({"item_score": "normal(1, 1)"}, "centred on 0"),
    ],
)
def test_a_prior_that_cannot_be_is_refused(named, message):
    with pytest.raises(ValueError, match=message):
        bp.priors(with_priors(bp.Scale(individual=True), **named), data_of("pairs"))
