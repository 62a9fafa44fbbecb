"""The sparse test of Case III's identification, on designs whose answer is known."""

import numpy as np
import pandas as pd
import pytest
import support

import bayespref as bp
from bayespref.models import existence
from bayespref.models.problem import Problem


def pairs(meetings, outcomes=("first", "second")):
    rows = [(*pair, outcome) for pair in meetings for outcome in outcomes]
    return bp.Pairs(support.pairs_table(*rows))


def ring(n_items, gaps, first=0):
    return [(first + n, first + (n + gap) % n_items) for n in range(n_items) for gap in gaps]


def picks(sets, is_ranked=False):
    table = pd.DataFrame({"item": sets}).explode("item").rename_axis("task").reset_index()
    rank = 1 + table.groupby("task").cumcount()
    if is_ranked:
        return bp.Rankings(table.assign(rank=rank))
    return bp.Choices(table.assign(chosen=rank == 1))


def triples(n_items, shifts):
    return [
        [n, (n + 1) % n_items, (n + shift) % n_items] for n in range(n_items) for shift in shifts
    ]


def ratings(thresholds):
    rng = np.random.default_rng(0)
    return bp.Ratings(support.simulated_ratings(np.zeros((3, 210)), rng, thresholds))


def is_accepted(data):
    try:
        Problem(bp.Scale(dispersion="item"), data, "map").check_design()
    except bp.DataError as error:
        assert "cannot be told apart from their scores" in str(error)
        return False
    return True


CHAIN_OF_TRIPLES = [[n, n + 1, n + 2] for n in range(0, 40, 2)]
LEAGUES = ring(110, [1, 2, 7]) + ring(110, [1, 2, 7], first=110)


@pytest.mark.parametrize(
    "unable, able",
    [
        (lambda: pairs(ring(210, [1, 3, 9, 41])), lambda: pairs(ring(210, [1, 3, 9, 40]))),
        (lambda: pairs([*LEAGUES, (0, 110)]), lambda: pairs([*LEAGUES, (0, 110), (5, 130)])),
        (lambda: ratings([0]), lambda: ratings([-0.5, 0.5])),
        (lambda: picks(CHAIN_OF_TRIPLES), lambda: picks(CHAIN_OF_TRIPLES, is_ranked=True)),
        pytest.param(
            lambda: picks([range(n, n + 4) for n in range(0, 32, 2)]),
            lambda: picks(triples(32, [3, 7])),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda: pairs(ring(2001, [1])),
            lambda: pairs(ring(2001, [1, 2, 3])),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["two sides", "one bridge", "two categories", "a chain", "few sets", "a long ring"],
)
def test_a_large_design_must_settle_every_dispersion(unable, able):
    assert is_accepted(able())
    assert not is_accepted(unable())


def test_an_item_with_one_rival_is_named():
    data = pairs([*ring(210, [1, 2, 9]), (0, 777)])
    with pytest.raises(bp.DataError, match=r"does not settle those of '?777'?\."):
        Problem(bp.Scale(dispersion="item"), data, "map").check_design()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayespref.FitWarning")
def test_it_agrees_with_the_rank_of_the_slopes(monkeypatch):
    rng = np.random.default_rng(0)
    designs = []
    for n in range(12):
        meetings = [rng.choice(7, 2, replace=False) for _ in range(10 + n)]
        designs.append(pairs(meetings))
        designs.append(pairs(meetings[:8], ["first", "second", "tie"]))
        designs.append(picks([rng.choice(7, 3, replace=False) for _ in range(5 + n // 2)]))
    by_rank = [is_accepted(design) for design in designs]
    monkeypatch.setattr(existence, "_MOST_ITEMS_OF_PAIRS", 0)
    monkeypatch.setattr(existence, "_MOST_ITEMS_OF_PICKS", 0)
    assert [is_accepted(design) for design in designs] == by_rank
    assert 8 < sum(by_rank) < 28
