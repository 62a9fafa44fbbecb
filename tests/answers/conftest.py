"""Fits of simulated conjoint studies that the tests of several answers share."""

from functools import cache

import pytest
from conjoint import (
    FEATURES,
    POOLED,
    TASTE_CHOICES,
    TASTE_WORTHS,
    VARIED_12_TASKS,
    WIFI_LEVELS,
    read,
    study,
    wifi_study,
)
from support import any_warnings, ml

import bayespref as bp


@pytest.fixture(scope="session")
def pooled_with_none():
    return ml(POOLED, read(study(has_none=True)[0], none={"brand": "nothing"}))


@pytest.fixture(scope="session")
def individual_estimate():
    model = bp.Scale(FEATURES, individual=True, linear=["price"])
    return bp.optimize(model, read(study(spread=1.0)[0]))


@pytest.fixture(scope="session")
def wifi_estimate():
    return ml(bp.Scale(list(WIFI_LEVELS)), wifi_study())


@pytest.fixture(scope="session")
def wifi_posterior():
    with any_warnings():
        return bp.approximate(
            bp.Scale(list(WIFI_LEVELS), individual=True), wifi_study(0.7), draws=400, seed=0
        )


@pytest.fixture(scope="session")
def split_over_taste():
    with any_warnings():
        return bp.approximate(
            bp.Scale(list(TASTE_WORTHS), individual=True), TASTE_CHOICES, draws=400, seed=0
        )


@cache
def sampled_individuals(weight):
    data = read(VARIED_12_TASKS, weight=weight)
    with any_warnings():
        return bp.sample(
            bp.Scale(FEATURES, individual=True), data, seed=0, chains=2, draws=500, warmup=150
        )


@pytest.fixture(params=[None, "w"])
def individual_posterior(request):
    """Without and with survey weights. Each is sampled once."""
    return sampled_individuals(request.param)
