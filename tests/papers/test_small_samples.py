"""Ramsay's correction of confidence ellipses (Takane and Carroll 1981), on simulated rankings."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import orthogonal_procrustes
from support import any_warnings, centred, distances, frame, ml

import bayespref as bp
from bayespref.checks import small_sample_factor
from bayespref.results import solution_of
from bayespref.results.maps import regions


def points(n_items):
    return centred(2 * np.random.default_rng(0).normal(size=(n_items, 2)).T).T


def conditional_ranks(truth, n_subjects, seed):
    likeness = np.tile(-distances(truth), (n_subjects, 1, 1))
    felt = likeness + np.random.default_rng(seed).gumbel(size=likeness.shape)
    subject, standard, item = np.indices(felt.shape).reshape(3, -1)
    table = pd.DataFrame(
        {"subject": subject, "standard": standard, "item": item, "rank": -felt.ravel()}
    )
    return bp.Similarities.from_conditional_ranks(table[standard != item])


@pytest.fixture(scope="module")
def fit():
    return ml(bp.Distance(), conditional_ranks(points(8), 2, 0), starts=2)


def test_errors_grow_by_the_root_of_the_factor_and_survive_saving(fit, tmp_path):
    plain = fit.items
    errors = ["dim1_se", "dim2_se"]
    corrected = fit.corrected(3).corrected(2.25)
    corrected.save(tmp_path / "fit.nc")
    for found in (corrected, bp.load(tmp_path / "fit.nc")):
        np.testing.assert_allclose(found.items[errors], 1.5 * plain[errors], rtol=1e-6)
        pd.testing.assert_frame_equal(found.items.drop(columns=errors), plain.drop(columns=errors))
        assert "variances times 2.25" in str(found.summary())
    pd.testing.assert_frame_equal(fit.items, plain)
    assert (fit.correction, fit.corrected().correction) == (1, 1.5)


def test_the_correction_and_sandwich_errors_go_together(fit):
    sandwich = fit.with_errors("task")
    both = fit.corrected(4).with_errors("task")
    for found in (both, sandwich.corrected(4)):
        np.testing.assert_allclose(found.items["dim1_se"], 2 * sandwich.items["dim1_se"], rtol=1e-6)


def test_the_map_draws_the_larger_ellipses(fit):
    plain = bp.plot_map(fit)
    corrected = bp.plot_map(fit.corrected(2.25))
    before, after = (
        np.array([(ellipse.width, ellipse.height) for ellipse in ax.patches])
        for ax in (plain, corrected)
    )
    assert len(before) == 8
    np.testing.assert_allclose(after, 1.5 * before, rtol=1e-6)
    assert "corrected" in corrected.get_legend().get_texts()[0].get_text()


def test_the_factor_is_large_only_where_data_are_few(fit):
    small = small_sample_factor(fit, simulations=20, seed=0)
    assert small["coverage"] < 0.85 and small["factor"] > 1 + small["se"]
    # A ring has no principal axes, so each simulation's map comes out turned another way.
    ring = 2 * np.exp(2j * np.pi * np.arange(8) / 8).view(float).reshape(8, 2)
    large = ml(bp.Distance(), conditional_ranks(ring, 30, 0), starts=1)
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
        fit = ml(bp.Distance(), conditional_ranks(truth, n_subjects, seed), starts=3)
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


def test_what_has_no_ellipses_is_refused(fit):
    for factor in (0.9, np.nan, True, "1.5"):
        with pytest.raises(ValueError, match="at least 1"):
            fit.corrected(factor)
    with any_warnings():
        runaway = ml(bp.Vector(), bp.datasets.vector_synthetic(), starts=1)
    for correct in (bp.Estimate.corrected, small_sample_factor):
        with pytest.raises(bp.DataError, match="no proper maximum"):
            correct(runaway)
    with pytest.raises(bp.DataError, match="prior biases"):
        small_sample_factor(bp.optimize(fit.model, fit.data, init=fit))
    with pytest.raises(bp.DataError, match="no map of the items"):
        small_sample_factor(ml(bp.Distance(fixed_items=frame(points(8))), fit.data))
