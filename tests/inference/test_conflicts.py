"""The warning that a prior is at odds with the data."""

import re

import pytest
from support import spread_pairs

import bayespref as bp


@pytest.mark.slow
def test_following_the_warning_s_advice_frees_the_spread():
    data = spread_pairs(1, 2, repeats=2)
    model = bp.Scale(individual=True, prior=bp.Prior(spread=0.05))
    with pytest.warns(bp.FitWarning, match="'subject_spread'.* at odds") as said:
        held = bp.sample(model, data, seed=1)
    advice = re.search(
        r"gamma\([^)]*\)(?=['\"]\})", " ".join(str(warning.message) for warning in said)
    )[0]
    free = bp.sample(
        bp.Scale(individual=True, prior=bp.Prior(named={"subject_spread": advice})), data, seed=1
    )
    before, after = (fit.coefficients.loc["subject_spread"] for fit in (held, free))
    assert before["upper"] < 1.6 and abs(after["estimate"] - 2) < 2.5 * after["sd"]


def test_a_prior_that_outweighs_the_data_warns_only_if_it_is_wrong():
    model = bp.Scale(prior=bp.Prior(0.02))
    with pytest.warns(bp.FitWarning, match="'item_score'.* at odds"):
        bp.sample(model, spread_pairs(1, 0, repeats=3), seed=1)
    assert not bp.sample(model, spread_pairs(0, 0, repeats=3), seed=1).warnings
