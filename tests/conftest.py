"""Settings and fits that all the tests share."""

import leagues
import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from support import INGREDIENTS, mirrored_study

import bayespref as bp

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def analgesics():
    return bp.datasets.analgesics()


@pytest.fixture(scope="session")
def analgesic_posterior(analgesics):
    """In the paper's exact form."""
    model = bp.IdealPoint(item_features=INGREDIENTS, item_residual=False)
    return bp.sample(model, analgesics, seed=1)


@pytest.fixture(scope="session")
def mirrored_posterior():
    with pytest.warns(bp.FitWarning, match="several modes"):
        return bp.sample(*mirrored_study(), seed=0)


@pytest.fixture(scope="session")
def drifting_league():
    table = leagues.matches(leagues.retirement(), np.random.default_rng(0))
    return bp.optimize(bp.Scale(), bp.Pairs(table, time="season"), seed=0)


@pytest.fixture(scope="session")
def drifting_waves():
    table = leagues.maxdiff_waves(leagues.retirement(), np.random.default_rng(0))
    return bp.fit(bp.Scale(), bp.Choices(table, time="wave"), seed=0)
