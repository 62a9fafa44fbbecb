import numpy as np
import pandas as pd
import pytest
from support import drifting_pairs, random_walks

import bayespref as bp


@pytest.fixture(scope="module")
def table():
    """Item 0 is the best by far, and plays only in the first two of eight seasons."""
    rng = np.random.default_rng(0)
    paths = random_walks(8, 10, 0.35, rng)
    paths[:, 0] = 2
    pairs = drifting_pairs(paths, 1600, rng)
    return pairs.query("time < 2 or (first > 0 and second > 0)")


@pytest.fixture(scope="module")
def fit(table):
    return bp.optimize(bp.Scale(), bp.Pairs(table, time="time"))


def test_an_idle_item_s_variance_grows_by_the_square_of_the_drift(fit):
    drift = fit.coefficients.at["drift", "estimate"]
    history = fit.history([1, 7]).loc[0]
    variance = ((history["upper"] - history["lower"]) / (2 * 1.645)) ** 2
    # Centring over ten items leaves nine tenths of its own variance.
    assert variance[7] - variance[1] == pytest.approx(0.9 * 6 * drift**2, rel=0.2)


def test_each_row_is_predicted_at_its_own_time_and_the_future_is_less_sure(fit):
    rows = pd.DataFrame({"first": 1, "second": 2, "time": [0, 7, 8, 30]})
    found = fit.predict(bp.Pairs(rows, outcome=None, time="time"))
    leads = fit.history([0, 7])["score"].unstack("item").eval("`1` - `2`")
    assert found["p_first"][:2].to_numpy() == pytest.approx(1 / (1 + np.exp(-leads)), abs=0.03)
    assert (found["p_first_upper"] - found["p_first_lower"])[1:].is_monotonic_increasing
    assert abs(found["p_first"][3] - 0.5) < abs(found["p_first"][1] - 0.5)


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.history([3, 9]), fit.history([3, 9]))
    pd.testing.assert_frame_equal(loaded.coefficients, fit.coefficients)
    assert loaded.evaluate().equals(fit.evaluate())


@pytest.mark.parametrize("options, method", [({"drift": False}, "map"), ({}, "ml")])
def test_constant_scores_ignore_the_times(table, options, method):
    timed = bp.optimize(bp.Scale(**options), bp.Pairs(table, time="time"), method=method)
    untimed = bp.optimize(bp.Scale(), bp.Pairs(table), method=method)
    np.testing.assert_allclose(timed.items, untimed.items, atol=1e-4)
    assert "same at all times" in str(timed.summary())


@pytest.mark.parametrize(
    "options",
    [{"individual": True}, {"segments": 2}, {"item_features": ["item"]}, {"dispersion": "subject"}],
)
def test_what_cannot_drift_is_refused_with_the_way_on(table, options):
    data = bp.Pairs(table.assign(subject=table.index % 9), time="time")
    with pytest.raises(bp.DataError, match=f"leave out {next(iter(options))}.*drift=False"):
        bp.optimize(bp.Scale(**options), data)


def test_a_drift_that_was_asked_for_needs_times_and_a_prior(table):
    with pytest.raises(bp.DataError, match="several times"):
        bp.optimize(bp.Scale(drift=True), bp.Pairs(table.assign(time=3), time="time"))
    with pytest.raises(bp.DataError, match="needs a prior"):
        bp.optimize(bp.Scale(drift=True), bp.Pairs(table, time="time"), method="ml")
