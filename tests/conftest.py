"""Settings and fits that all the tests share."""

import matplotlib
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
