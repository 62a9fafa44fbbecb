"""Which designs can tell the items' dispersions from the other parameters."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import support

import bayespref as bp
from bayespref.models.problem import Problem


def pairs(meetings):
    rows = [(*pair, outcome) for pair in meetings for outcome in ("first", "second")]
    return bp.Pairs(support.pairs_table(*rows))


def choices(n_items, size):
    rng = np.random.default_rng(0)
    return bp.Choices(support.simulated_choices(np.zeros((1, n_items)), rng, size, 60))


def ratings(thresholds):
    rng = np.random.default_rng(0)
    return bp.Ratings(support.simulated_ratings(np.zeros((4, 4)), rng, thresholds))


def rankings(n_tasks):
    rng = np.random.default_rng(0)
    return bp.Rankings(support.simulated_rankings(np.zeros((10, 3)), rng, 3, n_tasks))


@pytest.mark.parametrize("method", ["ml", "posterior"])
@pytest.mark.parametrize(
    "unable, able",
    [
        (pairs(combinations(range(3), 2)), pairs(combinations(range(4), 2))),
        (pairs([*combinations(range(5), 2), (0, 5)]), pairs(combinations(range(6), 2))),
        (pairs(product(range(4), range(4, 8))), pairs([*product(range(4), range(4, 8)), (0, 1)])),
        (choices(4, 4), choices(5, 3)),
        (ratings([0]), ratings([-0.5, 0.5])),
    ],
    ids=["three items", "one rival", "two sides", "one set", "two categories"],
)
def test_a_design_must_settle_every_dispersion(unable, able, method):
    model = bp.Scale(dispersion="item")
    Problem(model, able, method).check_design()
    with pytest.raises(bp.DataError, match="cannot be told apart from their scores"):
        Problem(model, unable, method).check_design()


def test_subjects_own_scores_need_repeats():
    model = bp.Scale(individual=True, dispersion="item")
    Problem(model, rankings(2), "posterior").check_design()
    with pytest.raises(bp.DataError, match="nobody met an item twice"):
        Problem(model, rankings(1), "posterior").check_design()


def test_fixed_coordinates_in_large_units_are_no_obstacle():
    places = pd.DataFrame({"dim1": [0.0, 300, 500, 900]})
    model = bp.IdealPoint(1, fixed_items=places, dispersion="item")
    Problem(model, ratings([-0.5, 0.5]), "map").check_design()
