"""Items that mostly meet their like, against the truth. Simulated data."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayespref as bp
from bayespref.models.scale.random_effects import cluster_design


def played(score, shown, rng):
    has_won = score[shown] @ [1, -1] + rng.logistic(size=len(shown)) > 0
    return pd.DataFrame(shown, columns=["first", "second"]).assign(outcome=has_won)


def ladder(n_items, repeats):
    return np.column_stack([np.arange(n_items - 1), np.arange(1, n_items)]).repeat(repeats, 0)


def divisions(rng, n_divisions=3, size=10, n_between=30):
    within = np.column_stack(np.triu_indices(size, 1)).repeat(4, 0)
    lower = rng.integers(n_divisions - 1, size=(n_between, 1))
    between = rng.integers(size, size=(n_between, 2)) + size * (lower + np.array([0, 1]))
    return np.vstack([*(within + size * n for n in range(n_divisions)), between])


def test_the_ends_of_a_ladder_lie_far_apart():
    score = np.linspace(2, -2, 20)
    table = played(score, ladder(20, 100), np.random.default_rng(0))
    share = bp.optimize(bp.Scale(), bp.Pairs(table)).shares([0, 19]).iloc[0]
    assert 0.7 < share["share_lower"] < expit(4) < share["share_upper"]


def test_the_intervals_of_a_league_with_divisions_cover():
    covered = []
    for rng in map(np.random.default_rng, range(15)):
        score = np.repeat([1.5, 0, -1.5], 10) + 0.3 * rng.normal(size=30)
        items = bp.optimize(bp.Scale(), bp.Pairs(played(score, divisions(rng), rng))).items
        error = items["score"].sort_index() - score + score.mean()
        covered += [*(abs(error) < 1.645 * items["se"].sort_index())]
    assert np.mean(covered) > 0.84


@pytest.mark.parametrize("n_items", [12, 300])
def test_random_pairs_have_no_clusters(n_items):
    rng = np.random.default_rng(0)
    shown = rng.permuted(np.tile(np.arange(n_items), (10 * n_items, 1)), axis=1)[:, :2]
    assert not cluster_design(bp.Pairs(played(np.zeros(n_items), shown, rng)).tasks).size


def three_a_side(score, n_splits, rng, n=600, **options):
    """Six players come to each match, and play the fairest of some random splits."""
    present = rng.permuted(np.tile(np.arange(len(score)), (n, 1)), axis=1)[:, :6]
    splits = rng.permuted(present[:, None].repeat(n_splits, 1), axis=2)
    sign = np.repeat([1, -1], 3)
    shown = splits[np.arange(n), abs(score[splits] @ sign).argmin(1)]
    has_won = score[shown] @ sign + rng.logistic(size=n) > 0
    table = pd.DataFrame(shown, columns=list("abcxyz")).assign(
        outcome=has_won, day=np.arange(n) // 200
    )
    return bp.Pairs(table, first=list("abc"), second=list("xyz"), **options)


def test_even_teams_hide_the_true_scores_and_random_ones_nothing():
    rng = np.random.default_rng(0)
    score = rng.normal(size=16)
    (contrast,) = cluster_design(three_a_side(score, 8, rng).tasks).T
    assert abs(np.corrcoef(contrast, score)[0, 1]) > 0.98
    assert not cluster_design(three_a_side(score, 1, rng).tasks).size


@pytest.mark.slow
@pytest.mark.parametrize(("n_splits", "time"), [(8, None), (1, None), (8, "day")])
def test_the_intervals_of_teams_members_cover(n_splits, time):
    covered = []
    for rng in map(np.random.default_rng, range(10 if time else 30)):
        score = rng.normal(size=16)
        data = three_a_side(score, n_splits, rng, time=time)
        items = bp.optimize(bp.Scale(), data).items.sort_index()
        covered += [*(abs(items["score"] - score + score.mean()) < 1.645 * items["se"])]
    assert np.mean(covered) > 0.82


def test_the_fit_is_the_same_for_counts_in_any_order_and_once_saved(tmp_path):
    rng = np.random.default_rng(0)
    table = played(np.repeat([1.5, 0, -1.5], 10), divisions(rng), rng)
    counted = table.value_counts().reset_index().sample(frac=1, random_state=0)
    bp.optimize(bp.Scale(), bp.Pairs(counted)).save(tmp_path / "fit.nc")
    found = bp.load(tmp_path / "fit.nc")
    expected = bp.optimize(bp.Scale(), bp.Pairs(table))
    pd.testing.assert_frame_equal(found.items.sort_index(), expected.items.sort_index(), atol=2e-3)
