"""Tests of `bayespref.data.graph`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from small_tables import CONSISTENT, ITEMS, KINDS, XY, mode, shuffled, study
from support import any_warnings, ml

import bayespref as bp
from bayespref.data.graph import beating_groups, win_counts

MODELS = {
    "scale": (bp.Scale(), KINDS),
    "vector": (bp.Vector(dims=1), KINDS),
    "ideal point": (bp.IdealPoint(dims=1), KINDS),
    "additive": (bp.Additive(XY), [*KINDS, "similarities"]),
    "additive difference": (bp.AdditiveDifference(XY), ["pairs"]),
    "order statistics": (bp.OrderStatistics(), ["pairs", "rankings"]),
    "distance": (bp.Distance(dims=1), ["similarities"]),
}


def cases(*names):
    return pytest.mark.parametrize(
        "model, kind",
        [
            pytest.param(MODELS[name][0], kind, id=f"{name}-{kind}")
            for name in names or MODELS
            for kind in MODELS[name][1]
        ],
    )


UNBEATEN = [(who, ["a", *order]) for who, order in shuffled(ITEMS[1:])]
APART = shuffled(ITEMS[:3]) + shuffled(ITEMS[3:])


@pytest.mark.parametrize("kind", KINDS)
def test_an_item_that_never_loses(kind):
    data = study(kind, UNBEATEN)
    with pytest.raises(bp.DataError, match=r"no finite maximum, because 'a'.*map"):
        ml(bp.Scale(), data)
    assert mode(bp.Scale(), data).items["score"].idxmax() == "a"


def test_an_item_that_never_wins():
    data = study("rankings", [(who, order[::-1]) for who, order in UNBEATEN])
    with pytest.raises(bp.DataError, match="'a' never beat"):
        ml(bp.Scale(), data)
    assert mode(bp.Scale(), data).items["score"].idxmin() == "a"


@cases("vector", "ideal point", "additive difference", "distance")
def test_perfectly_consistent_subjects_have_no_maximum(model, kind):
    with pytest.warns(bp.FitWarning, match="no single finite maximum"):
        assert not ml(model, study(kind, CONSISTENT), starts=1).converged


@cases()
@pytest.mark.parametrize(
    "orderings",
    [UNBEATEN, CONSISTENT, [*shuffled(ITEMS), ("d", ITEMS[:3])]],
    ids=["unbeaten", "consistent", "one judgment"],
)
def test_the_mode_is_finite_on_thin_data(model, kind, orderings):
    with any_warnings():
        fit = mode(model, study(kind, orderings))
    assert fit.converged
    assert -np.inf < fit.loglik < 0


@pytest.mark.parametrize("name", ["scale", "vector", "additive", "order statistics"])
def test_the_posterior_of_consistent_subjects_agrees_with_them(name):
    data = study("pairs", CONSISTENT)
    with any_warnings():
        posterior = bp.sample(MODELS[name][0], data, chains=1, warmup=50, draws=30, seed=0)
    assert (posterior.scores["a"] > posterior.scores["f"]).all()


@cases("scale", "vector", "ideal point", "distance")
def test_groups_that_never_meet(model, kind):
    data = study(kind, APART)
    if kind == "ratings":  # The categories link the groups.
        assert mode(model, data).converged
        return
    with pytest.raises(bp.DataError, match=r"2 groups .*'a', 'b', 'c'; 'd', 'e', 'f'"):
        ml(model, data)
    with pytest.warns(bp.FitWarning, match="Only the prior"):
        mode(model, data)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_two_items(kind):
    data = study(kind, [("a", ["a", "b"])] * 3 + [("b", ["b", "a"])])
    score = ml(bp.Scale(), data).items["score"]
    assert score["a"] - score["b"] == pytest.approx(np.log(3), abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_beating_groups_are_those_of_the_transitive_closure(seed):
    rng = np.random.default_rng(seed)
    shown = np.array([rng.permutation(7)[:3] for _ in range(5)])
    rank = np.array([rng.permutation([1, 2, 3 - seed % 2]) for _ in shown])
    table = pd.DataFrame({"task": np.arange(15) // 3, "item": shown.ravel(), "rank": rank.ravel()})
    tasks = bp.Rankings(table).tasks
    beats = np.eye(len(tasks.items), dtype=bool) | (win_counts(tasks, False).toarray() > 0)
    reaches = np.linalg.matrix_power(beats, 7)
    group, unbeaten, winless = beating_groups(tasks, ties_bind=False)
    np.testing.assert_array_equal(group[:, None] == group, reaches & reaches.T)
    beats_others = reaches & ~reaches.T
    np.testing.assert_array_equal(np.isin(group, unbeaten), ~beats_others.any(0))
    np.testing.assert_array_equal(np.isin(group, winless), ~beats_others.any(1))
