"""Counted rows without a subject column, on simulated ballots."""

import numpy as np
import pandas as pd
import pytest
import support
from support import any_warnings

import bayespref as bp

_RANKED = support.simulated_rankings(np.linspace(-1, 1, 4)[None], np.random.default_rng(0), 4, 60)
VOTERS = _RANKED.pivot(index="task", columns="item", values="rank").rename_axis(None)
TALLY = VOTERS.value_counts().reset_index()
OWN_SCORES = bp.Scale(individual=True)


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_a_counted_ballot_is_that_many_voters(layout):
    long = TALLY.reset_index(names="task").melt(["task", "count"], None, "item", "rank")
    tally = bp.Rankings.from_wide(TALLY) if layout == "wide" else bp.Rankings(long)
    counted, listed = (
        bp.optimize(OWN_SCORES, data) for data in (tally, bp.Rankings.from_wide(VOTERS))
    )
    assert len(counted.subjects) == 60 and counted.loglik == pytest.approx(listed.loglik, abs=1e-4)
    np.testing.assert_allclose(counted.items, listed.items, atol=1e-4)
    assert bp.optimize(bp.Scale(), tally).data is tally


def test_a_named_subject_repeats_their_ranking():
    data = bp.Rankings.from_wide(TALLY.assign(subject=TALLY.index))
    assert len(bp.optimize(OWN_SCORES, data).subjects) == len(TALLY)


@pytest.mark.slow
@pytest.mark.arviz
def test_a_pooled_fit_of_a_tally_is_compared_voter_by_voter():
    tally = bp.Rankings.from_wide(TALLY)
    with any_warnings():
        pooled, individual = (
            bp.sample(model, tally, draws=200, seed=0) for model in (bp.Scale(), OWN_SCORES)
        )
        together = bp.compare({"pooled": pooled, "own": individual})
    alone = bp.compare([pooled]).iloc[0]
    assert together.loc["pooled", "elpd"] == pytest.approx(alone["elpd"], abs=alone["se"] / 4)
    assert len(individual.predict(tally)) == 4 * len(TALLY)


def test_what_cannot_be_voters_is_refused():
    with pytest.raises(bp.DataError, match="counts are not whole"):
        bp.optimize(OWN_SCORES, bp.Rankings.from_wide(TALLY.assign(count=TALLY["count"] + 0.5)))
    wins = bp.Pairs.from_matrix(pd.DataFrame([[0, 7], [3, 0]]))
    for data in (wins, bp.Rankings.from_wide(TALLY).to_pairs()):
        with pytest.raises(bp.DataError, match="counts and no subject column"):
            bp.optimize(OWN_SCORES, data)
    assert len(bp.optimize(OWN_SCORES, wins.one_subject_each()).subjects) == 10
