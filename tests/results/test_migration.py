"""Fits that were saved in format 3, from simulated data. The figures are those that it gave."""

from pathlib import Path

import pytest

import bayespref as bp


@pytest.fixture
def loaded(tmp_path):
    """Never regenerate the files: they stand for those that users already have."""

    def saved_again(name):
        bp.load(Path(__file__).parents[1] / "fixtures" / f"format3_{name}.nc").save(
            tmp_path / "f.nc"
        )
        return bp.load(tmp_path / "f.nc")

    return saved_again


def test_a_pooled_conjoint_keeps_its_straight_line_and_its_errors(loaded):
    fit = loaded("conjoint")
    assert fit.coefficients.loc["beta[price]"].tolist() == pytest.approx(
        [-0.327028, 0.110248], 1e-4
    )
    assert bp.optimize(fit.model, fit.data).loglik == pytest.approx(-123.21701, abs=1e-3)


def test_a_joint_mode_keeps_its_table_and_its_prior(loaded):
    fit = loaded("individual")
    assert fit.items.iloc[0].tolist() == pytest.approx([-0.393255, 0.608105], 1e-4)
    assert bp.priors(fit.model, fit.data).at["subject_spread", "prior"] == "gamma(2, 2)"


def test_residuals_keep_their_prior(loaded):
    post = loaded("residual")
    assert post.items.iloc[0, :2].tolist() == pytest.approx([-0.270578, 0.352192], 1e-4)
    assert bp.priors(post.model, post.data).at["item_spread", "prior"] == "gamma(2, 2)"
