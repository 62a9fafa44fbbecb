"""The search for the highest optimum, on rough and smooth surfaces."""

import numpy as np
import support

import bayespref as bp


def test_the_search_goes_on_where_the_surface_is_rough():
    """City-block distances have an optimum for each way that the axes can lie."""
    rng = np.random.default_rng(3)
    points = 2.5 * rng.normal(size=(12, 2))
    table = support.simulated_similarities(-support.distances(points, power=1), rng, 6, 150)
    model = bp.Distance(power=1)
    data = bp.Similarities(table)
    from_truth = bp.optimize(model, data, init={"items": support.frame(points)})
    fits = [bp.optimize(model, data, seed=seed) for seed in range(2)]
    assert min(fit.loglik for fit in fits) > from_truth.loglik - 1
    assert max(fit.starts for fit in fits) > 20
    assert bp.optimize(model, data, seed=0, starts=5).starts == 5


def test_a_smooth_surface_takes_no_further_starts(analgesics):
    assert bp.optimize(bp.Vector(), analgesics, seed=0).starts == 20
