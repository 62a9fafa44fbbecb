"""Takane and Carroll (1981), on rankings simulated in their design: 17 faces and 5 subjects."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy.special import logsumexp
from support import any_warnings, distances, frame, ml

import bayespref as bp
from bayespref.results import solution_of
from bayespref.results.maps import regions

FACES = bp.datasets.table("faces_items").reset_index(drop=True)
POINTS = FACES.to_numpy()[:, :3] * [1.5, 1.5, 2.5]
DISPERSION = np.exp(np.linspace(-0.4, 0.4, 5))


def conditional_ranks(likeness, seed=0):
    felt = likeness + np.random.default_rng(seed).gumbel(size=likeness.shape)
    subject, standard, item = np.indices(likeness.shape).reshape(3, -1)
    table = pd.DataFrame(
        {"subject": subject, "standard": standard, "item": item, "rank": -felt.ravel()}
    )
    return bp.Similarities.from_conditional_ranks(table[standard != item], items=FACES)


def faces(error="additive", seed=0):
    apart = distances(POINTS) + np.eye(17)
    likeness = -apart if error == "additive" else -6 * np.log(apart)
    return conditional_ranks(likeness / DISPERSION[:, None, None], seed)


@pytest.mark.parametrize("error", ["additive", "multiplicative"])
def test_configuration_error_model_and_dispersions_are_recovered(error):
    data = faces(error)
    fits = {
        e: ml(bp.Distance(3, e, dispersion="subject"), data, starts=4)
        for e in ("additive", "multiplicative")
    }
    best = fits.pop(error)
    assert best.aic < fits.popitem()[1].aic - 10
    assert bp.match(best, frame(POINTS)).disparity < 0.02
    assert (
        abs(best.subjects["dispersion"] - DISPERSION) < 3 * best.subjects["dispersion_se"]
    ).all()
    if error == "multiplicative":
        assert best.coefficients["estimate"]["exponent"] == pytest.approx(6, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_aic_picks_the_true_dimensionality(seed):
    """With the paper's penalty of 3."""
    with any_warnings():
        fits = [
            ml(bp.Distance(dims, dispersion="subject"), faces(seed=seed), starts=4)
            for dims in (2, 3, 4, 5)
        ]
    assert [fit.n_params for fit in fits] == [35, 49, 62, 74]
    assert np.argmin([fit.deviance + 3 * fit.n_params for fit in fits]) == 1


@pytest.mark.parametrize(
    "options, n_params",
    [
        ({"dims": 2}, 31),
        ({"dims": 3, "error": "multiplicative"}, 45),
        ({"dims": 2, "dispersion": "subject", "equal_on": ["lips", "eyes"]}, 16),
        ({"dims": 4, "dispersion": "subject", "equal_on": list(FACES)}, 22),
    ],
)
def test_table_1_parameter_counts(options, n_params):
    with any_warnings():
        assert ml(bp.Distance(**options), faces(), starts=1).n_params == n_params


def test_loglik_is_equations_13_and_17():
    data = faces()
    fit = ml(bp.Distance(), data, starts=1)
    table = data.to_frame().sort_values(["task", "rank"])
    score = -distances(fit.items[["dim1", "dim2"]].to_numpy())[0, table["a"], table["b"]].reshape(
        -1, 16
    )
    assert fit.loglik == pytest.approx(
        sum((score[:, m] - logsumexp(score[:, m:], 1)).sum() for m in range(15))
    )


@pytest.mark.parametrize("constraint", ["equal_on", "item_features"])
def test_constrained_coordinates_recover_the_design(constraint):
    fit = ml(
        bp.Distance(3, dispersion="subject", **{constraint: list(FACES)[:3]}), faces(), starts=2
    )
    assert bp.match(fit, frame(POINTS)).disparity < 0.01
    if constraint == "equal_on":
        assert fit.items["dim1"].groupby(FACES["lips"]).std().max() < 1e-9
        np.testing.assert_allclose(fit.items["dim1"], POINTS[:, 0], atol=0.4)


def test_fixed_coordinates_leave_every_dispersion_free():
    fit = ml(bp.Distance(3, fixed_items=frame(10 * POINTS), dispersion="subject"), faces())
    np.testing.assert_allclose(fit.subjects["dispersion"], 10 * DISPERSION, rtol=0.2)


def test_fixed_coordinates_in_other_units_need_an_estimated_dispersion():
    with pytest.warns(bp.FitWarning, match="worse than chance"):
        ml(bp.Distance(3, fixed_items=frame(100 * POINTS)), faces())
    fit = ml(bp.Distance(3, fixed_items=frame(100 * POINTS), dispersion="estimated"), faces())
    assert fit.coefficients["estimate"]["common_dispersion"] == pytest.approx(100, rel=0.1)


@pytest.mark.slow
def test_indscal_finds_the_axes_and_the_weights():
    points = FACES.to_numpy()[:, :2] * [1.2, 0.8]
    weights = np.exp(np.outer(np.linspace(-1, 1, 5), [1, -1]))
    data = conditional_ranks(-1.5 * distances(points, weights))
    for fit in (
        ml(bp.Distance(subject_weights=True), data, starts=4),
        bp.sample(bp.Distance(subject_weights=True), data, seed=0),
    ):
        assert all(
            abs(np.corrcoef(fit.items[f"dim{t + 1}"], points[:, t])[0, 1]) > 0.98 for t in (0, 1)
        )
        np.testing.assert_allclose(np.log(fit.weights), np.log(weights), atol=0.5)


@pytest.mark.slow
def test_the_true_minkowski_power_fits_best():
    points = np.random.default_rng(0).uniform(-3, 3, (17, 2))
    data = conditional_ranks(-distances(points, np.ones((5, 2)), power=1))
    with any_warnings():  # A point in a corner of a city-block map can slide along a diagonal.
        city_block, euclidean = (ml(bp.Distance(power=power), data) for power in (1, 2))
    assert city_block.loglik > euclidean.loglik + 10


@pytest.mark.parametrize("seed", range(4))
def test_one_dimension_reaches_the_true_order(seed):
    rng = np.random.default_rng(seed)
    line = np.sort(rng.uniform(-3, 3, (12, 1)), axis=0)
    data = bp.Similarities(support.simulated_similarities(-distances(line), rng, 2, 1500))
    from_truth = ml(bp.Distance(dims=1), data, init={"items": frame(line)})
    assert ml(bp.Distance(dims=1), data, seed=seed).loglik > from_truth.loglik - 0.5


@pytest.mark.parametrize("error", ["additive", "multiplicative"])
def test_points_that_coincide_give_no_nan(error):
    points = POINTS[:, :2].copy()
    points[1] = points[0]
    assert np.isfinite(ml(bp.Distance(error=error), faces(), init={"items": frame(points)}).loglik)
    fixed = bp.Distance(error=error, fixed_items=frame(points))
    if error == "additive":
        assert np.isfinite(ml(fixed, faces()).loglik)
    else:
        with pytest.raises(bp.DataError, match="'0', '1' in the same place"):
            ml(fixed, faces())


def test_confidence_ellipses_cover_the_truth():
    truth = POINTS[:, :2] - POINTS[:, :2].mean(0)
    covered = []
    for seed in range(25):
        data = conditional_ranks(np.tile(-distances(truth), (5, 1, 1)), seed)
        fit = ml(bp.Distance(), data, starts=1)
        centres, shapes = regions(solution_of(fit), "items", np.eye(2), 0.9)
        left, _, right = np.linalg.svd(truth.T @ centres)
        miss = truth @ left @ right - centres
        covered += list(np.einsum("pa,pab,pb->p", miss, np.linalg.inv(shapes), miss) <= 1)
    assert 0.85 < np.mean(covered) < 0.95
