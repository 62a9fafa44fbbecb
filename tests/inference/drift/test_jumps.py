import numpy as np
import pytest
from support import drifting_pairs

import bayespref as bp

pytestmark = pytest.mark.slow


def collapse(last_score):
    """Item 0 leads by far, until the last two of twelve periods."""
    rng = np.random.default_rng(0)
    paths = np.tile(0.4 * rng.normal(size=20), (12, 1))
    paths[:, 0] = [2] * 10 + [last_score] * 2
    data = bp.Pairs(drifting_pairs(paths, 5000, rng), time="time")
    return data, paths - paths.mean(1, keepdims=True)


@pytest.mark.parametrize("method", [bp.optimize, bp.fit, bp.sample])
def test_a_leader_that_collapses_is_followed_down(method, tmp_path):
    data, truth = collapse(-0.5)
    method(bp.Scale(), data, seed=1).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    history = fit.history([5, 11], [0], level=0.99)
    assert (history["lower"] < truth[[5, 11], 0]).all()
    assert (history["upper"] > truth[[5, 11], 0]).all()
    assert fit.ranks().at[0, "p_best"] < 0.05
    assert "changed suddenly" in str(fit.summary())


def test_a_steady_leader_has_no_jump():
    assert "suddenly" not in str(bp.optimize(bp.Scale(), collapse(2)[0]).summary())


def test_after_a_jump_the_future_allows_for_more():
    fit = bp.optimize(bp.Scale(), collapse(-0.5)[0])
    history = fit.history([11, 111], [3])
    variances = ((history["upper"] - history["lower"]).to_numpy() / (2 * 1.645)) ** 2
    # One jump of 2.5 was seen in 11 periods of 20 items.
    assert np.diff(variances)[0] == pytest.approx(100 * 2.5**2 / (11 * 20), rel=0.5)
