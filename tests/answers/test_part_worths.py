"""Contrasts and zero-centred differences, in simulated conjoint studies."""

import numpy as np
import pytest
from conjoint import POOLED, TASTE_WORTHS, VARIED, VARIED_TERMS, conditional_logit, read
from support import ml

import bayespref as bp


def test_zero_centred_differences(wifi_estimate, wifi_posterior):
    beta = wifi_estimate.coefficients["estimate"].to_numpy()
    parts = [beta[:3], beta[3] * np.array([-0.5, 0.5]), beta[4] * np.array([-2, 2])]
    expected = 100 * np.concatenate(parts) / np.mean(list(map(np.ptp, parts)))
    assert wifi_estimate.zero_centred_differences()["worth"].to_numpy() == pytest.approx(expected)
    found = wifi_posterior.zero_centred_differences(by="subject", level=None)["worth"].unstack()
    assert found.mean().to_dict() == pytest.approx(
        wifi_posterior.zero_centred_differences()["worth"].to_dict()
    )


@pytest.mark.slow
def test_zero_centred_differences_follow_from_the_subjects_and_cover_the_truth(split_over_taste):
    def steps(worths):
        span = np.mean([np.ptp(worth, axis=1, keepdims=True) for worth in worths], axis=0)
        centred = np.hstack([worth - worth.mean(1, keepdims=True) for worth in worths])
        return np.mean(100 * centred / span, axis=0)

    found = split_over_taste.zero_centred_differences()
    subjects = split_over_taste.subjects[found.index]
    estimates = [subjects.filter(like=f"{name}=").to_numpy() for name in TASTE_WORTHS]
    assert found["worth"].to_numpy() == pytest.approx(steps(estimates))
    truth = steps(list(TASTE_WORTHS.values()))
    assert np.mean((found["worth_lower"] < truth) & (truth < found["worth_upper"])) > 0.8


def test_contrasts():
    b, covariance, _ = conditional_logit(VARIED_TERMS, VARIED)
    fit = ml(POOLED, read(VARIED))
    expected = np.c_[np.r_[0, b[:2]], np.r_[0, np.sqrt(np.diag(covariance))[:2]]]
    for reference in ("brand=a", {"brand": "a"}):
        np.testing.assert_allclose(fit.contrasts(reference, among="fitted"), expected, atol=1e-4)
    of_items = fit.contrasts("a, 0, 1", among="fitted")
    np.testing.assert_allclose(of_items.loc["b, 0, 1"], expected[1], atol=1e-4)
    with pytest.raises(bp.DataError, match="no level 'z'"):
        fit.contrasts("brand=z")
