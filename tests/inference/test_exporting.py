"""The exported Stan programs, run by stanli alone."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import stanli
from combinations import data_of
from support import frame

import bayespref as bp
from bayespref.core.assembly import STAN_MODELS
from bayespref.core.parameters import pack

_FIXED = frame(3 + np.random.default_rng(0).normal(size=(10, 2)))
# With the outputs that must equal the values of the same name.
CASES = [
    (bp.Scale(), "pairs", ["item_score"]),
    (bp.Scale(["size", "price"], order_effect=True), "tied pairs", ["beta", "tie_parameter"]),
    (bp.Scale(individual=True), "weak ties", ["item_score", "subject_spread"]),
    (bp.Scale(["size", "price"], individual=True), "best-worst", ["beta", "part_worth"]),
    (bp.Vector(item_features=["size", "price"]), "strong ties", ["gamma", "subject_coords"]),
    (bp.IdealPoint(thresholds="subject"), "ratings", ["item_coords", "subject_threshold"]),
    (
        bp.IdealPoint(subject_features=["age"], dispersion="subject"),
        "pairs",
        ["alpha", "dispersion"],
    ),
    (bp.IdealPoint(fixed_items=_FIXED), "choices", []),
    (bp.Additive(["size", "tone"]), "binary ratings", ["threshold"]),
    (bp.Distance(subject_weights=True, link="probit"), "tetrads", ["item_coords", "weight"]),
    (
        bp.Distance(error="multiplicative", item_features=["size", "price"]),
        "similarities",
        ["gamma"],
    ),
    (bp.OrderStatistics(link="multinomial"), "weak ties", ["item_score"]),
]


def loaded(program, folder):
    code, data = program.write(folder)
    return stanli.Model(stan_file=str(code), data=str(data))


@pytest.mark.parametrize("model, kind, names", CASES, ids=str)
def test_outputs_are_the_fit_s_scores_parameters_and_likelihood(model, kind, names, tmp_path):
    data = data_of(kind)
    program = bp.stan_program(model, data_of(kind))
    stan = loaded(program, tmp_path)
    problem = program._form.problem
    fit = stan.sample(
        chains=1, warmup=20, samples=3, inits=stan.unconstrain(program.inits), refresh=0
    )
    raw = {name: fit[name].reshape(3, *problem.shapes[name]) for name in program.inits}
    values = problem.natural(pack(raw, problem.shapes, 3), program._form.tuning)
    for name in names:
        np.testing.assert_allclose(fit[name], values[name], atol=1e-9)
    expected = problem.scoring(values, data.tasks, None).log_likelihood()
    np.testing.assert_allclose(fit["log_lik"], expected, atol=1e-8)
    by_subject = (expected * data.tasks.count) @ np.eye(len(data.subjects))[data.tasks.subject]
    np.testing.assert_allclose(fit["log_lik_by_subject"], by_subject, atol=1e-7)


@pytest.mark.parametrize("method", ["ml", "map"])
def test_stan_s_own_optimiser_finds_the_estimate(method, tmp_path):
    model = bp.Scale(["size", "price"])
    data = data_of("best-worst")
    found = loaded(bp.stan_program(model, data, method), tmp_path).optimize(seed=1)
    fit = bp.optimize(model, data, method=method)
    beta = fit.coefficients["estimate"].filter(like="beta")
    np.testing.assert_allclose(found["beta"], beta, atol=1e-4)
    assert found["log_lik"] @ data.tasks.count == pytest.approx(fit.loglik, abs=1e-3)


@pytest.mark.slow
def test_stan_s_own_sampler_finds_the_posterior(analgesics, analgesic_posterior, tmp_path):
    program = bp.stan_program(analgesic_posterior.model, analgesics)
    fit = loaded(program, tmp_path).sample(seed=1, delta=0.9, refresh=0)
    np.testing.assert_allclose(
        fit["score"].mean(0), analgesic_posterior.scores.to_numpy().ravel(), atol=0.15, rtol=0.04
    )


def test_a_program_mentions_no_other_response():
    codes = {
        kind: bp.stan_program(bp.Scale(), data_of(kind)).code
        for kind in ("pairs", "choices", "ratings")
    }
    for kind, word in {"pairs": "winner", "choices": "luce", "ratings": "threshold"}.items():
        assert [name for name, code in codes.items() if word in code] == [kind]


def test_the_papers_programs_are_current():
    """Run case_studies/paper_programs.py to rewrite them."""
    script = Path(__file__).parents[2] / "case_studies" / "paper_programs.py"
    kept = {path.name: path.read_text("utf-8") for path in (STAN_MODELS / "papers").iterdir()}
    assert kept == runpy.run_path(script)["programs"]() and len(kept) == 10


def test_an_unknown_method_is_named(analgesics):
    with pytest.raises(ValueError, match="Did you mean 'map'"):
        bp.stan_program(bp.Scale(), analgesics, "mapp")
