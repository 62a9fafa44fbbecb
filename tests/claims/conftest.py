"""Simulated conjoint studies that the tests of several kinds of claim share."""

import numpy as np
import pandas as pd
import pytest
from conjoint import PRODUCT_MODEL, PRODUCT_PRICE, PRODUCT_SCORE, SHARED_SCORES, product_choices

import bayespref as bp


@pytest.fixture(scope="session")
def pooled_products():
    return bp.optimize(PRODUCT_MODEL, product_choices(SHARED_SCORES))


@pytest.fixture(scope="session")
def rich_and_poor():
    """The rich third mind price less."""
    is_rich = np.arange(90) % 3 == 0
    people = pd.DataFrame({"income": np.where(is_rich, "high", "low"), "coin": np.arange(90) % 2})
    people["age"] = 40 + 20 * is_rich + np.random.default_rng(0).normal(size=90)
    return product_choices(PRODUCT_SCORE + np.outer(is_rich, 0.8 * PRODUCT_PRICE), subjects=people)
