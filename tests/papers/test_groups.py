"""Takane's (1984) comparison of groups' weighted models, on simulated ratings."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy.stats import chi2
from support import item_table, ml, subject_table

import bayespref as bp
from bayespref.checks import compare_groups

MODEL = bp.Additive(["size", "tone"])


def ratings(second_shape):
    """Even subjects are in group x, and odd ones in y, whose weights are also larger."""
    rng = np.random.default_rng(0)
    is_y = np.arange(8) % 2
    size = np.array([[-1, 0, 1], second_shape])[is_y][:, np.arange(9) % 3]
    weights = rng.uniform(0.6, 1, (2, 8, 1)) * (1 + 0.5 * is_y[:, None])
    return support.simulated_ratings(weights[0] * size + weights[1] * (np.arange(9) // 3 - 1), rng)


def read(table, subjects=None, **options):
    subjects = subject_table(8) if subjects is None else subjects
    return bp.Ratings(table, items=item_table(), subjects=subjects, **options)


def compared(data, model=MODEL, **options):
    return compare_groups(model, data, "group", **{"seed": 0, "starts": 1} | options)


def test_groups_that_differ_only_in_weights_share_one_model():
    table, _ = compared(read(ratings([-1, 0, 1])))
    assert table.index[0] == "joint"
    # Each further group has the shapes of two factors of three levels, and three thresholds.
    assert table.loc["separate", "df"] == 1 + 1 + 3
    assert chi2.sf(*table.loc["separate", ["chi_square", "df"]]) > 0.05


def test_groups_with_other_effects_are_told_apart_as_by_fitting_each():
    rows = ratings([-1, 1, 0])
    table, fits = compared(read(rows), penalty=3)
    joint = ml(MODEL, read(rows), starts=2)
    each = [ml(MODEL, read(rows[rows["subject"] % 2 == n]), starts=2) for n in (0, 1)]
    gain = joint.deviance - sum(fit.deviance for fit in each)
    found = table.loc["separate"]
    assert table.index[0] == "separate" and list(fits) == ["joint", "group=x", "group=y"]
    assert found["aic"] == pytest.approx(sum(fit.aic + fit.n_params for fit in each))
    assert found["chi_square"] == pytest.approx(gain, abs=1e-3)
    assert np.isnan(found["p_value"])
    assert found["caveat"] == "parameters grow with the subjects"
    np.testing.assert_allclose(fits["group=y"].effects, each[1].effects, atol=1e-3)

    renamed = subject_table(8).replace({"group": {"x": "z"}})
    again = compared(read(rows.sample(frac=1, random_state=0), renamed), penalty=3)[0]
    pd.testing.assert_frame_equal(again, table, atol=1e-3)
    assert "p_value" not in compared(read(rows), method="map")[0]


def test_trouble_in_a_group_names_it():
    rows = ratings([-1, 0, 1])
    with pytest.raises(bp.DataError, match=r"In the group group=y: .*'tone' has only one level"):
        compared(read(rows[(rows["subject"] % 2 == 0) | (rows["item"] < 3)]))
    by_size_alone = rows["rating"].where(rows["subject"] % 2 == 0, 1 + rows["item"] % 3)
    with pytest.warns(bp.FitWarning, match="In the group group=y: .*no single finite"):
        table, _ = compared(read(rows.assign(rating=by_size_alone)), bp.Additive("size", "none"))
    assert not table.loc["separate", "converged"]


def test_groups_that_cannot_be_compared_are_refused():
    rows = ratings([-1, 0, 1])
    with pytest.raises(bp.DataError, match="no groups"):
        compared(read(rows, subject_table(8).assign(group="x")))
    with pytest.raises(bp.DataError, match="'group' is missing for '7'"):
        compared(read(rows, subject_table(8).assign(group=[*"xyxyxyx", None])))
    with pytest.raises(bp.DataError, match="Survey weights"), support.any_warnings():
        weighted = read(rows.assign(w=1 + rows["subject"]), weight="w")
        compared(weighted, bp.Additive("size", "none"))
