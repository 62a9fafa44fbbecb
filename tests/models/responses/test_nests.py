"""Which items are in which nest, and the nests that are refused."""

import numpy as np
import pandas as pd
import pytest
from nested_logit import NAMES, TABLE, nested_logit
from scipy.special import softmax

import bayespref as bp
from bayespref.models.problem import Problem
from bayespref.models.responses.nests import ALONE, discounted, newcomers_shares

DATA = bp.Choices(TABLE, item=NAMES)
MODES = pd.DataFrame({"kind": ["public", "public", "private"]}, ["bus", "train", "car"])


def trips(sets):
    """Each of these sets of modes, once with each of them chosen."""
    rows = [(f"{n} {won}", m, m == won) for n, ms in enumerate(sets) for won in ms for m in ms]
    return bp.Choices(pd.DataFrame(rows, columns=["task", "item", "chosen"]), items=MODES)


def test_discounted_scores_give_the_textbook_s_chances():
    rng = np.random.default_rng(0)
    for size in (0.5, 3, 300):
        u = size * rng.normal(size=9)
        coefficient = rng.uniform(0.05, 1, 3)
        nest = rng.integers(ALONE, 3, 9)
        expected = nested_logit(u, nest, dict(enumerate(coefficient)))
        np.testing.assert_allclose(softmax(discounted(u, coefficient, nest)), expected, atol=1e-12)
        np.testing.assert_allclose(discounted(u, np.ones(3), nest), u)
        for n, share in enumerate(newcomers_shares(u, coefficient, nest, 4), 4):
            market = [0, 1, 2, 3, n]
            expected = nested_logit(u[market], nest[market], dict(enumerate(coefficient)))
            assert share == pytest.approx(expected[-1], abs=1e-12)


def test_a_blue_bus_takes_its_riders_from_the_red_one():
    chance = softmax(discounted(np.zeros(3), np.array([1e-6]), np.array([0, 0, ALONE])))
    np.testing.assert_allclose(chance, [0.25, 0.25, 0.5], atol=1e-6)


def test_levels_are_matched_as_text_and_one_item_is_no_nest():
    model = bp.Scale(NAMES, nests={"price": [(1, "2"), [np.float64(4)]]})
    assert model == bp.Scale(NAMES, nests={"price": [["1", 2.0], [4]]})
    assert Problem(model, DATA, "ml").coords["nest_name"].tolist() == ["1 + 2", "4"]
    problem = Problem(bp.Scale(nests="kind"), trips([MODES.index, ["bus", "car"]]), "ml")
    assert problem.coords["nest_name"].tolist() == ["public"]
    assert "'private' is no nest" in problem.response.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nests": ["a", "b"]}, "must be a feature, or like"),
        ({"nests": {"brand": ["a", "b"]}}, "a list of levels for each nest"),
        ({"nests": {"brand": [["a", "b"], ["b", "c"]]}}, "'b' more than once"),
        ({"nests": {"brand": [["a"]], "size": [[0]]}}, "name one feature"),
        ({"nests": "brand", "link": "probit"}, 'cannot go with link="probit"'),
        ({"nests": "brand", "dispersion": "item"}, 'cannot go with dispersion="item"'),
        ({"nests": {"brand": [["a", "d"]]}}, "'d', which is no level of 'brand'"),
        ({"nests": "colour"}, "no column 'colour'"),
        ({"nests": {"brand": [["a", "b", "c"]]}}, "no task sets it against anything else"),
    ],
)
def test_faulty_nests_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Problem(bp.Scale(NAMES, **options), DATA, "map")


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_nests_that_the_data_cannot_show_are_refused(method):
    model = bp.Scale(nests="kind")
    with pytest.raises(bp.DataError, match="No task shows two items of the nest 'public'"):
        Problem(model, trips([["bus", "car"], ["train", "car"]]), method)
    with pytest.raises(bp.DataError, match="the tasks hardly differ in what they offer"):
        Problem(model, trips([MODES.index]), method)
    with pytest.raises(bp.DataError, match="No nest of 'item' has two items"):
        Problem(bp.Scale(nests="item"), trips([MODES.index]), method)


def test_a_slip_in_a_feature_that_only_tells_the_nests_is_refused():
    table = TABLE.assign(maker=TABLE["brand"].map({"a": "Acme", "b": "Best", "c": "Crown"}))
    table.loc[table["maker"].eq("Acme").idxmax(), "maker"] = "ACME"
    with pytest.raises(bp.DataError, match="ACME"):
        Problem(bp.Scale(NAMES, nests="maker"), bp.Choices(table, item=[*NAMES, "maker"]), "ml")
