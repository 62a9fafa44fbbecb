"""Levels that are amounts."""

import numpy as np
import pytest

from bayespref.io.numbers import amount_beside, amounts, currency


@pytest.mark.parametrize(
    "levels, numbers, unit",
    [
        (["$0.99", "$1,299"], [0.99, 1299], ("$", "")),
        (["Free", "$5/month"], [0, 5], ("$", "/month")),
        (["9,50 €", "1 299,00 €"], [9.5, 1299], ("", " €")),
        (["CHF 999", "CHF 1'299"], [999, 1299], ("CHF ", "")),
        (["€900", "€1.200"], [900, 1200], ("€", "")),
        (["$0.125", "$0.375"], [0.125, 0.375], ("$", "")),
        (["$1.459", "$1.559"], [1.459, 1.559], None),
        (["$-5", "$5"], [-5, 5], None),
        (["20%", "35%"], [20, 35], None),
        (["Level 1", "Level 2"], [1, 2], None),
        (["Brand 1", "Brand 2"], [1, 2], None),
    ],
)
def test_amounts_and_their_currency(levels, numbers, unit):
    assert amounts(levels).tolist() == numbers
    assert currency(levels) == unit


@pytest.mark.parametrize("levels", [["$5", "€6"], ["$5", "$5.00"], ["small", "$5"]])
def test_levels_that_are_no_amounts_of_one_unit(levels):
    assert amounts(levels) is None


def test_an_amount_is_read_as_the_levels_write_theirs():
    assert amount_beside("1.100 €", ["900 €", "1.200 €"]) == 1100
    assert amount_beside("2,50", ["2,00 €", "4,00 €"]) == 2.5
    assert np.isnan(amount_beside("£3", ["$2", "$4"]))
