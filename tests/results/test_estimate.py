"""An estimate's G squared, against a binomial regression."""

import numpy as np
import pandas as pd
import pytest
from support import ml, pairs_table, simulated_pairs

import bayespref as bp


@pytest.mark.parametrize("order_effect", [False, True])
def test_g_squared_is_the_deviance_of_a_binomial_regression(order_effect):
    import statsmodels.api as sm

    table = simulated_pairs(np.array([[0, 1, 0.5, -1]]), np.random.default_rng(0), repeats=60)
    if not order_effect:
        table = bp.Pairs(table).to_frame()
        swap = table["first"] > table["second"]
        merged = table.assign(
            low=table[["first", "second"]].min(axis=1), high=table[["first", "second"]].max(axis=1)
        )
        wins = pd.crosstab([merged["low"], merged["high"]], (table["outcome"] == "first") == swap)
    else:
        wins = pd.crosstab([table["first"], table["second"]], table["outcome"])
    first, other = (np.eye(4)[wins.index.get_level_values(n), 1:] for n in (0, 1))
    x = np.c_[first - other, np.ones((len(wins), int(order_effect)))]
    right = sm.GLM(wins.to_numpy(), x, sm.families.Binomial()).fit()
    found = ml(bp.Scale(order_effect=order_effect), bp.Pairs(table)).g_squared
    assert found[["g_squared", "df"]].tolist() == pytest.approx(
        [right.deviance, right.df_resid], abs=1e-4
    )


def test_g_squared_gives_no_p_value_for_rare_pairs():
    data = bp.Pairs(pairs_table(*[(a, b, "first") for a, b in ("ab", "bc", "ca")]))
    with pytest.warns(bp.FitWarning, match="too few"):
        assert np.isnan(ml(bp.Scale(), data).g_squared["p_value"])
