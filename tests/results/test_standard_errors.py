"""Standard errors and sandwich errors, against plain formulas and logitr."""

import numpy as np
import pandas as pd
import pytest
from conjoint import (
    FEATURES,
    POOLED,
    SLOPES,
    VARIED,
    VARIED_TERMS,
    WORTH,
    assert_same_slopes,
    conditional_logit,
    read,
    study,
)
from support import ml, needs_cars

import bayespref as bp


def test_a_large_estimate_gets_its_errors_only_when_asked(analgesics, monkeypatch):
    routine = bp.optimize(bp.Scale(), analgesics)
    monkeypatch.setattr("bayespref.results.estimate.is_routine", lambda _: False)
    fit = bp.optimize(bp.Scale(), analgesics)
    assert list(fit.items) == ["score"] and "with_errors" in str(fit.summary())
    with pytest.raises(bp.DataError, match="with_errors"):
        fit.ranks()
    pd.testing.assert_frame_equal(fit.with_errors().items, routine.items)


@pytest.mark.parametrize("cluster", ["subject", "task"])
@pytest.mark.parametrize("weight", [None, "w"])
def test_sandwich_errors(cluster, weight, tmp_path):
    plain = ml(POOLED, read(VARIED, weight=weight))
    plain.with_errors(cluster=cluster).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    weights = VARIED["w"] if weight else 1.0
    assert_same_slopes(fit, *conditional_logit(VARIED_TERMS, VARIED, weights, cluster)[:2])
    usual = plain if weight else plain.with_errors(cluster="model")
    assert_same_slopes(
        usual, *conditional_logit(VARIED_TERMS, VARIED, weights, weight and "subject")[:2]
    )
    assert fit.summary().facts["Errors"].endswith(cluster) and fit.loglik == plain.loglik


def test_clusters_that_cannot_serve(analgesics):
    with pytest.raises(bp.DataError, match="parameters of their own"):
        bp.optimize(bp.Scale(individual=True), analgesics).with_errors(cluster="subject")


@needs_cars
def test_the_weighted_cars_match_logitr():
    """Its robust errors are by task."""
    table = bp.datasets.table("cars_us")
    features = list(table.columns[3:-1])
    roles = {"chosen": "choice", "subject": "id", "task": "obsnum", "weight": "weights"}
    fit = ml(bp.Scale(features), bp.Choices(table, item=features, **roles))
    price = fit.with_errors(cluster="task").coefficients.loc["beta[price]"]
    assert price.tolist() == pytest.approx([-0.052281, 0.004069], rel=2e-3)


@pytest.mark.slow
def test_few_effective_subjects_get_intervals_that_cover():
    covered = []
    for seed in range(40):
        table = study(seed, n_subjects=14, n_tasks=20)[0]
        fit = ml(POOLED, read(table, weight="w"), seed=0)
        estimate, error = fit.coefficients.loc[SLOPES].to_numpy().T
        covered += [*(abs(estimate - WORTH[3:]) < 1.645 * error)]
    assert np.mean(covered) > 0.85


def test_a_step_at_its_limit_has_the_error_of_a_free_one():
    table = study(worth=np.array([0.6, 0, -0.6, 0.8, 0.08]))[0]
    model = bp.Scale(FEATURES, linear=["price"], monotone={"price": "decreasing"})
    with pytest.warns(bp.FitWarning, match="holds it level there"):
        held = ml(model, read(table)).coefficients.loc["beta[price]"]
    free = ml(POOLED, read(table)).coefficients.loc["beta[price]"]
    assert held["estimate"] == pytest.approx(0, abs=1e-4)
    assert held["se"] == pytest.approx(free["se"], rel=0.05)
