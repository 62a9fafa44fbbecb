"""Maps of proximities, and difference scales, on simulated data."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import support
from scipy import optimize, stats
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from support import CIRCLE, any_warnings, dissimilarities, measured_distances, ml, new_axes

import bayespref as bp

LEVELS = np.array([1, 2, 4, 8, 16, 32])
FELT = np.array([0, -0.2, 0.8, 1.5, 2.8, 3.1])


@pytest.fixture(scope="module")
def posterior():
    return bp.sample(bp.Distance(), dissimilarities(measured_distances(through=np.exp)), seed=0)


@pytest.mark.parametrize("through", [np.positive, lambda d: np.exp(3 * d), lambda d: np.tanh(d)])
def test_the_map_survives_any_rising_transformation(through):
    points = np.random.default_rng(1).normal(size=(14, 2)) * 0.6
    fit = bp.optimize(
        bp.Distance(), dissimilarities(measured_distances(through=through, points=points)), seed=0
    )
    assert bp.match(fit, support.frame(points)).disparity < 0.005


@pytest.mark.parametrize("through", [np.positive, lambda d: (2.5 * d).round()])
def test_similarities_are_dissimilarities_the_other_way_round(through):
    table = measured_distances(error=0.3, through=through)
    of_distances = ml(bp.Distance(), dissimilarities(table))
    alike = bp.Proximities(table.assign(value=10 - table["value"]), kind="similarity")
    other = ml(bp.Distance(), alike)
    assert of_distances.loglik == pytest.approx(other.loglik, abs=1e-4)
    assert of_distances.stress == pytest.approx(other.stress, abs=1e-4)
    expected = [fit.predict(level=None)["expected_value"] for fit in (of_distances, other)]
    np.testing.assert_allclose(sum(expected), 10, atol=1e-3)
    with pytest.raises(bp.DataError, match='pass kind="dissimilarity"'):
        of_distances.predict(alike)


def test_a_straight_transformation_is_metric_least_squares():
    table = measured_distances(error=0.2)

    def misses(x):
        return x[0] + pdist(x[1:].reshape(-1, 2)) - table["value"]

    error = np.sqrt(np.mean(optimize.least_squares(misses, np.r_[0, CIRCLE.ravel()]).fun ** 2))
    fit = ml(bp.Distance(), dissimilarities(table, knots=[-5, 10]))
    assert fit.loglik == pytest.approx(-66 * np.log(error * np.sqrt(2 * np.pi * np.e)), abs=1e-4)
    assert fit.coefficients.at["error", "estimate"] == pytest.approx(error, rel=1e-3)
    assert fit.n_params == 23


def test_exact_distances_give_the_exact_map():
    fit = bp.optimize(
        bp.Distance(),
        dissimilarities(measured_distances(error=0, points=CIRCLE**3 + CIRCLE[::-1])),
        seed=0,
    )
    assert fit.converged
    assert fit.stress < 1e-3


def test_the_units_of_fixed_coordinates_do_not_matter():
    fits = [
        bp.optimize(
            bp.Distance(fixed_items=support.frame(unit * CIRCLE)),
            dissimilarities(measured_distances()),
            seed=0,
        )
        for unit in (1, 1000)
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-3)


def test_the_mode_and_the_posterior_agree_in_size_and_shape(posterior):
    assert posterior.diagnostics.ok
    mode = bp.optimize(bp.Distance(), posterior.data, seed=0)
    np.testing.assert_allclose(*(pdist(f.items[["dim1", "dim2"]]) for f in (mode, posterior)), 0.03)


def ranked(table):
    return bp.Similarities(table.assign(rank=table["value"].rank()).drop(columns="value"))


def test_regions_show_no_doubt_about_size():
    fit = bp.optimize(
        bp.Distance(prior=bp.Prior(scale=50)), ranked(measured_distances(error=0.1)), seed=0
    )
    assert (fit.items["dim1_se"].max() / fit.items["dim1_se"].min()) > 2
    regions = bp.plot_map(fit, ax=new_axes()).patches
    assert len(regions) == 12
    ratios = np.array([region.width / region.height for region in regions])
    assert np.maximum(ratios, 1 / ratios).max() < 1.8


@pytest.mark.slow
def test_a_circle_fitted_as_a_line_fails_its_check(posterior):
    with any_warnings():
        line = bp.sample(bp.Distance(1), posterior.data, starts=4, draws=150, seed=0)
        table = bp.compare({1: line, 2: posterior})
    assert bp.check(line, draws=200).at["axis_size[2]", "flagged"]
    assert not bp.check(posterior, draws=200)["flagged"].any()
    assert table.at[1, "difference"] < -5 * table.at[1, "difference_se"]


def quadruples():
    shown = np.array(list(combinations(range(6), 4)) * 40)
    signs = np.eye(6)[shown].transpose(0, 2, 1) @ [1, -1, -1, 1]
    is_second_wider = signs @ FELT + np.random.default_rng(0).normal(size=len(shown)) > 0
    table = pd.DataFrame(LEVELS[shown], columns=list("abcd")).assign(outcome=1 * is_second_wider)
    items = pd.DataFrame({"dose": LEVELS / 10, "tone": list("xyxyxy")}, LEVELS)
    return bp.Similarities.from_tetrads(table, items=items), signs, is_second_wider


@pytest.mark.parametrize("order", [LEVELS, "dose"], ids=["a list", "a feature"])
def test_difference_scaling_is_a_probit_regression(order):
    data, signs, is_second_wider = quadruples()
    design = signs[:, 1:] * np.where(is_second_wider, 1, -1)[:, None]
    right = optimize.minimize(lambda x: -stats.norm.logcdf(design @ x).sum(), np.zeros(5))
    fit = ml(bp.Distance(1, link="probit", order=order), data)
    assert fit.loglik == pytest.approx(-right.fun, abs=1e-5)
    assert right.x[0] < 0  # A step backwards, which a distance could not show.
    ax = bp.plot_difference_scale(fit, ax=new_axes())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 2**0.5 * np.r_[0, right.x], atol=1e-3)
    np.testing.assert_allclose(
        ax.lines[0].get_xdata(), LEVELS / (10 if isinstance(order, str) else 1)
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"dims": 2, "order": LEVELS}, "needs dims=1"),
        ({"dims": 1, "order": [1, 2, 2]}, "twice"),
        ({"dims": 1, "order": LEVELS[1:]}, "does not list the item"),
        ({"dims": 1, "order": "tone"}, "numeric feature"),
    ],
)
def test_faulty_orders(options, message):
    with pytest.raises(ValueError, match=message):
        ml(bp.Distance(**options), quadruples()[0])


def test_a_map_of_likeness_has_no_contours(posterior):
    with pytest.raises(bp.DataError, match="needs a Vector or IdealPoint"):
        bp.plot_map(posterior, contour=True, ax=new_axes())


def test_the_configuration_keeps_the_posterior_s_distances():
    rng = np.random.default_rng(0)
    table = support.simulated_proximities(-support.distances(rng.normal(size=(10, 2))), rng, 0.6)
    with any_warnings():
        post = bp.sample(bp.Distance(), bp.Proximities(table, kind="dissimilarity"), seed=0)
    draws = post.modes[0].idata.posterior["item_coords"].to_numpy().reshape(-1, 10, 2)
    target = np.mean([pdist(draw) for draw in draws], axis=0)
    found = post.configuration.to_numpy()

    def misfit(points):
        return np.sum((pdist(np.reshape(points, (10, 2))) - target) ** 2)

    assert misfit(found) < 1.02 * minimize(misfit, found.ravel()).fun < 0.7 * misfit(draws.mean(0))
    np.testing.assert_allclose(post.items[["dim1", "dim2"]], draws.mean(0))
    np.testing.assert_allclose(post.disparities["distance"], pdist(found), atol=1e-4)
    dots = next(line for line in bp.plot_map(post).lines if line.get_label().startswith("Items"))
    np.testing.assert_allclose(dots.get_xydata(), found)
