"""Takane and Carroll (1981), on simulated rankings: their design, and Ramsay's correction."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy.linalg import orthogonal_procrustes
from scipy.special import logsumexp
from support import any_warnings, centred, distances, frame, ml

import bayespref as bp
from bayespref.checks import small_sample_factor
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


def points(n_items):
    return centred(2 * np.random.default_rng(0).normal(size=(n_items, 2)).T).T


def ranks_of_points(truth, n_subjects, seed):
    likeness = np.tile(-distances(truth), (n_subjects, 1, 1))
    felt = likeness + np.random.default_rng(seed).gumbel(size=likeness.shape)
    subject, standard, item = np.indices(felt.shape).reshape(3, -1)
    table = pd.DataFrame(
        {"subject": subject, "standard": standard, "item": item, "rank": -felt.ravel()}
    )
    return bp.Similarities.from_conditional_ranks(table[standard != item])


@pytest.fixture(scope="module")
def small_fit():
    return ml(bp.Distance(), ranks_of_points(points(8), 2, 0), starts=2)


def test_errors_grow_by_the_root_of_the_factor_and_survive_saving(small_fit, tmp_path):
    plain = small_fit.items
    errors = ["dim1_se", "dim2_se"]
    corrected = small_fit.corrected(3).corrected(2.25)
    corrected.save(tmp_path / "fit.nc")
    for found in (corrected, bp.load(tmp_path / "fit.nc")):
        np.testing.assert_allclose(found.items[errors], 1.5 * plain[errors], rtol=1e-6)
        pd.testing.assert_frame_equal(found.items.drop(columns=errors), plain.drop(columns=errors))
        assert "variances times 2.25" in str(found.summary())
    pd.testing.assert_frame_equal(small_fit.items, plain)
    assert (small_fit.correction, small_fit.corrected().correction) == (1, 1.5)


def test_the_correction_and_sandwich_errors_go_together(small_fit):
    sandwich = small_fit.with_errors("task")
    both = small_fit.corrected(4).with_errors("task")
    for found in (both, sandwich.corrected(4)):
        np.testing.assert_allclose(found.items["dim1_se"], 2 * sandwich.items["dim1_se"], rtol=1e-6)


def test_the_map_draws_the_larger_ellipses(small_fit):
    plain = bp.plot_map(small_fit)
    corrected = bp.plot_map(small_fit.corrected(2.25))
    before, after = (
        np.array([(ellipse.width, ellipse.height) for ellipse in ax.patches])
        for ax in (plain, corrected)
    )
    assert len(before) == 8
    np.testing.assert_allclose(after, 1.5 * before, rtol=1e-6)
    assert "corrected" in corrected.get_legend().get_texts()[0].get_text()


def test_the_factor_is_large_only_where_data_are_few(small_fit):
    small = small_sample_factor(small_fit, simulations=20, seed=0)
    assert small["coverage"] < 0.85 and small["factor"] > 1 + small["se"]
    # A ring has no principal axes, so each simulation's map comes out turned another way.
    ring = 2 * np.exp(2j * np.pi * np.arange(8) / 8).view(float).reshape(8, 2)
    large = ml(bp.Distance(), ranks_of_points(ring, 30, 0), starts=1)
    found = small_sample_factor(large, level=0.5, simulations=20, seed=0)
    assert found["coverage"] == pytest.approx(0.5, abs=0.15)
    assert found["factor"] < 1.3


@pytest.mark.slow
@pytest.mark.filterwarnings("default:.*simulations had no proper maximum")
@pytest.mark.parametrize("n_items, n_subjects", [(15, 5), (8, 2)])
def test_corrected_ellipses_cover_the_truth(n_items, n_subjects):
    """Each study is corrected by a factor of its own, as a researcher's would be."""
    truth = points(n_items)
    covered = []
    n_used = 0
    for seed in range(40):
        fit = ml(bp.Distance(), ranks_of_points(truth, n_subjects, seed), starts=3)
        found = small_sample_factor(fit, simulations=20, seed=seed)
        factor = found["factor"]
        n_used = n_used + found["simulations"]
        covered.append([])
        for version in (fit, fit.corrected(), fit.corrected(factor)):
            centres, shapes = regions(solution_of(version), "items", np.eye(2), 0.9)
            miss = truth @ orthogonal_procrustes(truth, centres)[0] - centres
            far = np.einsum("pa,pab,pb->p", miss, np.linalg.inv(shapes), miss)
            covered[-1].append(np.mean(far <= 1))
    plain, by_paper, simulated = np.mean(covered, 0)
    print(f"Coverage: plain {plain:.3f}, factor 1.5 {by_paper:.3f}, simulated {simulated:.3f}")
    assert n_used > 0.95 * 40 * 20
    assert plain < simulated == pytest.approx(0.9, abs=0.04)


def test_what_has_no_ellipses_is_refused(small_fit):
    for factor in (0.9, np.nan, True, "1.5"):
        with pytest.raises(ValueError, match="at least 1"):
            small_fit.corrected(factor)
    with any_warnings():
        runaway = ml(bp.Vector(), bp.datasets.vector_synthetic(), starts=1)
    for correct in (bp.Estimate.corrected, small_sample_factor):
        with pytest.raises(bp.DataError, match="no proper maximum"):
            correct(runaway)
    with pytest.raises(bp.DataError, match="prior biases"):
        small_sample_factor(bp.optimize(small_fit.model, small_fit.data, init=small_fit))
    with pytest.raises(bp.DataError, match="no map of the items"):
        small_sample_factor(ml(bp.Distance(fixed_items=frame(points(8))), small_fit.data))
