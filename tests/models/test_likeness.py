"""Maps of proximities, and difference scales, on simulated data."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import support
from matplotlib.figure import Figure
from scipy import optimize, stats
from scipy.spatial.distance import pdist
from support import any_warnings, ml

import bayespref as bp

_ANGLE = np.linspace(0, 2 * np.pi, 13)[:-1]
CIRCLE = np.column_stack([np.cos(_ANGLE), np.sin(_ANGLE)]) * [1.1, 0.9]


def measured(seed=0, error=0.05, through=np.positive, points=CIRCLE, weights=1.0):
    likeness = -support.distances(points, weights)
    table = support.simulated_proximities(likeness, np.random.default_rng(seed), error)
    return table.assign(value=through(table["value"]))


def apart(table, **options):
    return bp.Proximities(table, kind="dissimilarity", **options)


def axes():
    return Figure().subplots()


@pytest.fixture(scope="module")
def posterior():
    return bp.sample(bp.Distance(), apart(measured(through=np.exp)), seed=0)


@pytest.mark.parametrize("through", [np.positive, lambda d: np.exp(3 * d), lambda d: np.tanh(d)])
def test_the_map_survives_any_rising_transformation(through):
    points = np.random.default_rng(1).normal(size=(14, 2)) * 0.6
    fit = bp.optimize(bp.Distance(), apart(measured(through=through, points=points)), seed=0)
    assert bp.match(fit, support.frame(points)).disparity < 0.005


@pytest.mark.parametrize("through", [np.positive, lambda d: (2.5 * d).round()])
def test_similarities_are_dissimilarities_the_other_way_round(through):
    table = measured(error=0.3, through=through)
    of_distances = ml(bp.Distance(), apart(table))
    alike = bp.Proximities(table.assign(value=10 - table["value"]), kind="similarity")
    other = ml(bp.Distance(), alike)
    assert of_distances.loglik == pytest.approx(other.loglik, abs=1e-4)
    assert of_distances.stress == pytest.approx(other.stress, abs=1e-4)
    expected = [fit.predict(level=None)["expected_value"] for fit in (of_distances, other)]
    np.testing.assert_allclose(sum(expected), 10, atol=1e-3)
    with pytest.raises(bp.DataError, match='pass kind="dissimilarity"'):
        of_distances.predict(alike)


def test_a_straight_transformation_is_metric_least_squares():
    table = measured(error=0.2)

    def misses(x):
        return x[0] + pdist(x[1:].reshape(-1, 2)) - table["value"]

    error = np.sqrt(np.mean(optimize.least_squares(misses, np.r_[0, CIRCLE.ravel()]).fun ** 2))
    fit = ml(bp.Distance(), apart(table, knots=[-5, 10]))
    assert fit.loglik == pytest.approx(-66 * np.log(error * np.sqrt(2 * np.pi * np.e)), abs=1e-4)
    assert fit.coefficients.at["error", "estimate"] == pytest.approx(error, rel=1e-3)
    assert fit.n_params == 23


def test_exact_distances_give_the_exact_map():
    fit = bp.optimize(
        bp.Distance(), apart(measured(error=0, points=CIRCLE**3 + CIRCLE[::-1])), seed=0
    )
    assert fit.converged
    assert fit.stress < 1e-3


def test_the_units_of_fixed_coordinates_do_not_matter():
    fits = [
        bp.optimize(
            bp.Distance(fixed_items=support.frame(unit * CIRCLE)), apart(measured()), seed=0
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
    fit = bp.optimize(bp.Distance(prior=bp.Prior(scale=50)), ranked(measured(error=0.1)), seed=0)
    assert (fit.items["dim1_se"].max() / fit.items["dim1_se"].min()) > 2
    regions = bp.plot_map(fit, ax=axes()).patches
    assert len(regions) == 12
    ratios = np.array([region.width / region.height for region in regions])
    assert np.maximum(ratios, 1 / ratios).max() < 1.8


def test_stress_by_hand():
    """Distances 1, 2, 3, 4, 6, 7 with two out of order, and a tie that need not stay one."""
    line = pd.DataFrame({"dim1": [0, 1, 3, 7]}, list("wxyz"))
    table = pd.DataFrame({"a": list("wxwyxw"), "b": list("xyyzzz"), "value": [1, 3, 2, 4, 4, 5]})
    fit = bp.optimize(bp.Distance(1, fixed_items=line), apart(table))
    assert fit.stress == pytest.approx(np.sqrt(0.5 / 115))
    assert fit.stress_by_item.to_dict() == pytest.approx({"w": 0.25, "x": 0.25, "y": 0.5, "z": 0})
    assert "Stress" in str(fit.summary())
    dots, steps = bp.plot_shepard(fit, ax=axes()).lines
    np.testing.assert_allclose(sorted(dots.get_ydata()), [1, 2, 3, 4, 6, 7], rtol=1e-6)
    np.testing.assert_allclose(steps.get_ydata(), [1, 2.5, 2.5, 4, 6, 7], rtol=1e-6)
    ranks = bp.Similarities(table.rename(columns={"value": "rank"}))
    assert bp.optimize(bp.Distance(1, fixed_items=line), ranks).stress == pytest.approx(fit.stress)


def test_stress_is_each_subject_s_own_only_with_weights():
    data = apart(measured(error=0.01, weights=[[4, 0.25], [0.25, 4], [1, 1]]))
    weighted, shared = (
        bp.optimize(bp.Distance(subject_weights=w), data, seed=0) for w in (True, False)
    )
    assert (len(weighted.disparities), len(shared.disparities)) == (3 * 66, 66)
    assert weighted.stress < 0.01


def test_an_item_that_fits_nowhere_has_the_most_stress():
    table = measured()
    is_its = (table["a"] == 4) | (table["b"] == 4)
    table.loc[is_its, "value"] = np.random.default_rng(0).permutation(table["value"][is_its])
    assert bp.optimize(bp.Distance(), apart(table), seed=0).stress_by_item.idxmax() == 4


def test_separate_rankings_have_no_stress():
    table = support.simulated_similarities(
        -support.distances(CIRCLE), np.random.default_rng(0), 4, 60
    )
    with any_warnings():
        fit = bp.optimize(bp.Distance(), bp.Similarities(table), starts=1, seed=0)
    assert not hasattr(fit, "stress")
    with pytest.raises(bp.DataError, match="one ranking of all pairs"):
        bp.plot_shepard(fit, ax=axes())


@pytest.mark.slow
def test_a_circle_fitted_as_a_line_fails_its_check(posterior):
    with any_warnings():
        line = bp.sample(bp.Distance(1), posterior.data, starts=4, draws=150, seed=0)
        table = bp.compare({1: line, 2: posterior})
    assert bp.check(line, draws=200).at["axis_size[2]", "flagged"]
    assert not bp.check(posterior, draws=200)["flagged"].any()
    assert table.at[1, "difference"] < -5 * table.at[1, "difference_se"]


LEVELS = np.array([1, 2, 4, 8, 16, 32])
FELT = np.array([0, -0.2, 0.8, 1.5, 2.8, 3.1])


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
    ax = bp.plot_difference_scale(fit, ax=axes())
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


@pytest.mark.parametrize("kind", [bp.Vector, bp.IdealPoint])
def test_contours_are_the_weighted_share_who_beat_their_own_mean(kind):
    from bayespref.answers.liking import share_who_like
    from bayespref.results import solution_of

    rng = np.random.default_rng(0)
    people = rng.normal(size=(7, 2))
    places = rng.normal(size=(30, 2))
    weight = rng.uniform(1, 3, 7)
    table = support.simulated_ratings(people @ CIRCLE.T, rng)
    data = bp.Ratings(table.assign(w=weight[table["subject"]]), weight="w")
    fixed = {"fixed_items": support.frame(CIRCLE), "fixed_subjects": support.frame(people)}
    with any_warnings():
        fit = bp.optimize(kind(**fixed, thresholds="common"), data, seed=0)
    score = (lambda a, b: a @ b.T) if kind is bp.Vector else support.ideal_point_scores
    likes = score(people, places) > score(people, CIRCLE).mean(1, keepdims=True)
    np.testing.assert_allclose(
        share_who_like(solution_of(fit), places), weight @ likes / weight.sum()
    )
    assert len(bp.plot_map(fit, contour=True, ax=axes()).child_axes) == 1


def test_a_map_of_likeness_has_no_contours(posterior):
    with pytest.raises(bp.DataError, match="needs a Vector or IdealPoint"):
        bp.plot_map(posterior, contour=True, ax=axes())
