"""The hierarchical approximation, against Stan and closed forms. Data are simulated."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import support
from combinations import data_of, gradients

import bayespref as bp
from bayespref.core.parameters import size_of
from bayespref.inference.hierarchical import batches, draws
from bayespref.inference.hierarchical.copula import Copula
from bayespref.inference.hierarchical.layout import Centre, Layout, Moments
from bayespref.inference.hierarchical.marginal import Marginal
from bayespref.inference.hierarchical.sites import Conditional, Sites, inverse_root
from bayespref.inference.hierarchical.subjects import Subjects
from bayespref.inference.running import workers
from bayespref.models.problem import Problem
from bayespref.results import solution_of

FACTORS = bp.Prior(factors=2)
WARPED = {"monotone": {"dose": "decreasing"}}


def maxdiff(n_items, n_subjects, n_tasks, n_factors=0):
    """The data, and the true covariance of the centred scores."""
    rng = np.random.default_rng(0)
    unique = 0.8 * np.exp(0.4 * rng.normal(size=n_items))
    loadings = 0.6 * rng.normal(size=(n_factors, n_items))
    score = rng.normal(size=n_items) + unique * rng.normal(size=(n_subjects, n_items))
    score += rng.normal(size=(n_subjects, n_factors)) @ loadings
    table = support.simulated_choices(score, rng, 4, n_tasks, with_worst=True)
    centring = np.eye(n_items) - 1 / n_items
    covariance = centring @ (np.diag(unique**2) + loadings.T @ loadings) @ centring
    return bp.Choices(table, worst="worst"), covariance


def a_draw(problem, rng):
    """The layout, a point of the shared parameters, and the subjects' deviations."""
    layout = Layout(problem)
    shared = 0.3 * rng.normal(size=(1, size_of(layout.shapes)))
    return layout, shared, rng.normal(size=(1, layout.n_subjects, layout.size))


@pytest.mark.parametrize(
    "case",
    support.mostly_slow(
        [
            ("best-worst", {"item_features": ["size", "dose"], **WARPED}),
            ("pairs", {}),
            ("strong ties", {"item_features": ["item"], "prior": FACTORS}),
            ("choices", {"item_features": ["size", "dose"], "subject_features": ["age"]}),
            ("exact ties", {"item_features": ["size", "dose"], "prior": FACTORS, **WARPED}),
            ("tied pairs", {"order_effect": True, "link": "probit"}),
            ("ratings", {"thresholds": "shifted", "item_features": ["size"]}),
            ("line ratings", {"thresholds": "subject"}),
        ],
        quick_every=4,
    ),
)
def test_a_batch_s_likelihood_is_stan_s_and_its_gradient_is_that_of_differences(case, monkeypatch):
    kind, options = case
    monkeypatch.setattr(batches, "_LEAST_WORK_TO_SPLIT", 0)
    rng = np.random.default_rng(0)
    model = bp.Scale(individual=True, **{"link": "logit"} | options)
    problem = Problem(model, data_of(kind), "posterior")
    layout, shared, deviations = a_draw(problem, rng)
    moments = layout.moments(shared).mean()
    vectors = np.moveaxis(layout.expected(moments.means[None]) + deviations, 0, 2)
    found = batches.in_batches(layout)
    assert len(found) == 2

    def total(vectors, moments):
        centre = layout.centre(moments)
        parts = [batch.evaluated(centre, batch.seen(vectors[batch.subjects])) for batch in found]
        return sum(part.loglik.sum() for part in parts), parts

    loglik, parts = total(vectors, moments)
    point = problem.non_centred_points(layout.centred(shared, deviations), None)
    in_stan = gradients(problem, point)[0] - gradients(problem, point, likelihood="none")[0]
    assert loglik == pytest.approx(in_stan[0], rel=1e-5)

    step = 0.002 * rng.normal(size=vectors.shape)
    slope = sum(
        np.sum(part.gradient * batch.seen(step[batch.subjects]))
        for batch, part in zip(found, parts, strict=True)
    )
    change = total(vectors + step, moments)[0] - total(vectors - step, moments)[0]
    assert 2 * slope == pytest.approx(change, rel=0.01)

    step = Moments(0.002 * rng.normal(size=layout.n_means), 0 * moments.covariance)
    weights = np.ones((layout.n_subjects, 1))
    slope = step.means @ sum(
        batch.direct_gradient(layout.centre(moments), part, weights[batch.subjects])
        for batch, part in zip(found, parts, strict=True)
    )
    change = total(vectors, moments + step)[0] - total(vectors, moments - step)[0]
    assert 2 * slope == pytest.approx(change, rel=0.02, abs=1e-3)


@pytest.mark.parametrize("link", ["logit", pytest.param("probit", marks=pytest.mark.slow)])
def test_a_batch_without_ties_still_allows_for_them(link, monkeypatch):
    monkeypatch.setattr(batches, "_LEAST_WORK_TO_SPLIT", 0)
    rng = np.random.default_rng(0)
    table = support.simulated_pairs(np.zeros((4, 4)), rng)
    table.loc[0, "outcome"] = "tie"
    problem = Problem(bp.Scale(individual=True, link=link), bp.Pairs(table), "posterior")
    layout, shared, deviations = a_draw(problem, rng)
    centre = layout.centre(layout.moments(shared).mean())
    vectors = np.moveaxis(layout.expected(centre.moments.means[None]) + deviations, 0, 2)
    loglik = sum(
        batch.evaluated(centre, vectors[batch.subjects]).loglik.sum()
        for batch in batches.in_batches(layout)
    )
    values = {}
    problem.fill(values, 1, slice(1), layout.centred(shared, deviations))
    assert loglik == pytest.approx(problem.loglik(values)[0], rel=1e-6)


def test_a_site_has_no_more_entries_than_its_subject_has_cells():
    data = maxdiff(60, 40, 3)[0]
    layout = Layout(Problem(bp.Scale(["item"], individual=True), data, "posterior"))
    assert layout.size == 60
    assert max(batch.size for batch in batches.in_batches(layout)) <= 12


def test_the_inverse_root_of_a_large_matrix():
    matrix = np.cov(np.random.default_rng(0).normal(size=(37, 100)))
    root = inverse_root(matrix[None])[0]
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(matrix), atol=1e-10)


@pytest.mark.parametrize("n_tasks", [1, 12], ids=["some entries seen", "all seen"])
def test_carried_draws_have_the_normal_posterior_of_the_other_population(n_tasks):
    rng = np.random.default_rng(0)
    model = bp.Scale(["item"], individual=True)
    layout = Layout(Problem(model, maxdiff(7, 12, n_tasks)[0], "posterior"))
    batch = batches.in_batches(layout)[0]
    assert (batch.basis is None) == (n_tasks > 1)
    old, new = (
        Moments(rng.normal(size=6), np.cov(rng.normal(size=(6, 12))) * size) for size in (1, 3)
    )
    root = rng.normal(size=(12, batch.size, 3))
    sites = Sites(root @ root.mT, rng.normal(size=(12, batch.size)))
    normal = Conditional(batch, sites, Centre(old))
    n = 20_000
    transport = np.linalg.cholesky(new.covariance) @ np.linalg.inv(
        np.linalg.cholesky(old.covariance)
    )
    by_draw = (new.means - old.means, np.zeros(0), new.covariance, transport)
    populations = draws._Populations(*(np.broadcast_to(x, (n, *x.shape)) for x in by_draw))
    errors = rng.normal(size=(12, n, batch.size)) @ normal.root.mT
    carrier = draws._Carrier(normal, np.zeros((1, 12, batch.size)))
    carried = carrier.carried(errors, populations, rng)[0]

    basis = np.eye(6) if batch.basis is None else batch.basis[0]
    precision = basis.T @ sites.precision[0] @ basis
    covariance = np.linalg.inv(np.linalg.inv(new.covariance) + precision)
    prior_mean = layout.expected(new.means[None])[0, 0]
    mean = covariance @ (basis.T @ sites.linear[0] - precision @ prior_mean)
    sd = np.sqrt(np.diag(covariance))
    assert abs((carried.mean(0) - mean) / sd).max() < 0.04
    assert abs((np.cov(carried.T) - covariance) / np.outer(sd, sd)).max() < 0.04


@pytest.mark.slow
def test_the_copula_in_stan_has_the_gradient_that_is_taken_off_the_quadratic():
    rng = np.random.default_rng(0)
    model = bp.Scale(["item"], individual=True, prior=FACTORS)
    layout, shared, _ = a_draw(Problem(model, maxdiff(8, 60, 6, 1)[0], "posterior"), rng)
    points = (
        shared + 0.3 * rng.normal(size=shared.shape) + [[0], [1e-5]] * rng.normal(size=shared.shape)
    )
    with workers(None, False) as pool:
        subjects = Subjects(layout, layout.moments(shared).mean(), rng, pool)
        subjects.update_sites(times=4)
        marginal = Marginal(subjects, 128, min_information=0.1)
        gradient = marginal.measured.gradient.covariance
        copula = Copula(layout, marginal.centre, marginal.measured, gradient, is_near=True)
        assembled = marginal.program(marginal.slope)
        without = replace(assembled, data=assembled.data | {"n_estimates": 0})
        with_it, lacking = (
            pool.load(program, layout.shapes).gradients(points)[0]
            for program in (assembled, without)
        )
    moments = layout.moments(points)
    slope = copula.gradient(moments.take(0)).covariance
    change = np.sum(slope * np.diff(moments.covariance, axis=0))
    assert np.diff(with_it - lacking)[0] == pytest.approx(change, rel=1e-3)
    is_off_diagonal = ~np.eye(8, dtype=bool)
    at_centre = copula.gradient(marginal.centre).covariance
    np.testing.assert_allclose(at_centre[is_off_diagonal], gradient[is_off_diagonal], atol=1e-6)


@pytest.mark.slow
def test_many_items_get_factors_that_cover_the_true_spreads_and_correlations(tmp_path):
    data, covariance = maxdiff(40, 200, 16, n_factors=2)
    post = bp.fit(bp.Scale(["item"], individual=True), data, seed=1)
    assert post.is_approximate
    values = solution_of(post).values
    sd = np.sqrt(np.diag(covariance))
    pairs = np.triu_indices(40, 1)
    correlation = (covariance / np.outer(sd, sd))[pairs]
    drawn = values["part_worth_correlation"][:, *pairs]
    for found, true in ((values["part_worth_sd"], sd), (drawn, correlation)):
        lower, upper = np.quantile(found, [0.05, 0.95], axis=0)
        assert np.mean((lower < true) & (true < upper)) > 0.8
        assert np.corrcoef(found.mean(0), true)[0, 1] > 0.8
    sizes = values["factor_size"].mean(0)
    assert sizes[1] > 2 * sizes[2]
    post.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").reach(3), post.reach(3))


@pytest.mark.slow
def test_blocks_of_items_get_their_true_spreads_and_correlations():
    rng = np.random.default_rng(0)
    loadings = 1.3 * np.eye(10).repeat(4, axis=1)
    score = rng.normal(size=40) + rng.normal(size=(200, 10)) @ loadings
    score += 0.6 * rng.normal(size=score.shape)
    data = bp.Choices(support.simulated_choices(score, rng, 5, 24, with_worst=True), worst="worst")
    post = bp.fit(bp.Scale(["item"], individual=True), data, seed=1)
    assert post.is_approximate
    values = solution_of(post).values
    centring = np.eye(40) - 1 / 40
    covariance = centring @ (loadings.T @ loadings + 0.36 * np.eye(40)) @ centring
    sd = np.sqrt(np.diag(covariance))
    within = np.nonzero(np.triu(loadings.T @ loadings, 1))
    correlation = (covariance / np.outer(sd, sd))[within]
    drawn = values["part_worth_correlation"][:, *within]
    for found, true in ((values["part_worth_sd"], sd), (drawn, correlation)):
        lower, upper = np.quantile(found, [0.05, 0.95], axis=0)
        assert np.mean((lower < true) & (true < upper)) > 0.75
        assert found.mean() == pytest.approx(true.mean(), rel=0.07)


@pytest.mark.slow
def test_other_processes_give_the_same_draws():
    model = bp.Scale(individual=True)
    data = maxdiff(6, 100, 6)[0]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        there = bp.approximate(model, data, seed=1, executor=pool)
    assert there.is_approximate
    pd.testing.assert_frame_equal(there.scores, bp.approximate(model, data, seed=1).scores)
