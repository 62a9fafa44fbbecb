"""Whether the priors matter."""

import numpy as np
import pandas as pd
import pytest
from support import spread_pairs

import bayespref as bp
from bayespref.results import arviz_bridge


@pytest.fixture(scope="module")
def posterior():
    return bp.sample(bp.Scale(), spread_pairs(1, 0), seed=1)


@pytest.mark.arviz
def test_sensitivity_ranks_priors_as_refitting_does(posterior):
    flagged = bp.prior_sensitivity(posterior)["flagged"]
    assert not flagged.drop("item_spread").any()  # Six items say little of their spread.
    with pytest.warns(bp.FitWarning, match="'item_score'.* at odds"):
        tight = bp.sample(bp.Scale(prior=bp.Prior(0.1)), posterior.data, seed=1)
    table = bp.prior_sensitivity(tight)
    moved = abs(tight.items["score"] - posterior.items["score"]).to_numpy()
    assert table["flagged"].all() and set(table["most_to"]) == {"item_score"}
    assert np.corrcoef(table["prior"], moved)[0, 1] > 0.9


@pytest.mark.arviz
def test_arviz_s_own_functions_take_the_idata(posterior):
    az = arviz_bridge.arviz()
    prior = bp.sample(bp.Scale(), posterior.data, prior_only=True, seed=1)
    idata = posterior.with_predictions().with_prior(prior).idata
    theirs = (
        az.psense(idata, group="prior")
        if hasattr(az, "psense")
        else az.psens(idata, component="prior")
    )
    np.testing.assert_allclose(
        theirs["item_score"],
        bp.prior_sensitivity(posterior)["prior"].drop("item_spread"),
        rtol=1e-6,
    )
    assert float(np.log(idata.prior["item_spread"]).std()) == pytest.approx(1, rel=0.05)
    plot = getattr(az, "plot_prior_posterior", None) or az.plot_dist_comparison
    assert plot(idata, var_names=["item_score"]) is not None
    answer = idata.observed_data["answer"]
    table = posterior.data.to_frame()
    assert list(answer["subject"]) == list(table["subject"])
    assert list(answer["items"]) == [
        f"{a} | {b}" for a, b in zip(table["first"], table["second"], strict=True)
    ]


def test_log_prior_is_saved_and_an_estimate_is_refused(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        *map(bp.prior_sensitivity, (bp.load(tmp_path / "fit.nc"), posterior))
    )
    with pytest.raises(TypeError, match="needs a Posterior"):
        bp.prior_sensitivity(bp.optimize(bp.Scale(), posterior.data))
