"""Tests of `bayespref.data.kinds.proximities`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from small_tables import APART, SQUARE, SQUARE_CELLS, UPPER, cells

import bayespref as bp


def test_few_recurring_numbers_are_categories_and_many_are_measurements():
    assert bp.Proximities.from_matrix(SQUARE, **APART).is_measured
    assert bp.Proximities.from_matrix((SQUARE / 3).round(), **APART).levels == [0, 1, 2, 3]
    assert bp.Proximities.from_matrix(SQUARE.round(), **APART, continuous=True).is_measured
    line = pd.DataFrame({"item": list("ab") * 150, "rating": np.linspace(0, 100, 300)})
    assert bp.Ratings(line).is_measured
    assert not bp.Ratings(line.round()).is_measured
    assert bp.Ratings(line, knots=2).knots == [0, 100]
    with pytest.raises(bp.DataError, match="continuous=True"):
        bp.Ratings(line, continuous=False)
    with pytest.raises(ValueError, match="either categories"):
        bp.Ratings(line, levels=[1, 2], continuous=True)


def test_a_missing_code_is_a_cell_that_was_not_measured():
    coded = SQUARE.replace(UPPER[0, 1], -99)
    assert cells(bp.Proximities.from_matrix(coded, **APART, missing=[-99])) == SQUARE_CELLS[1:]
    with pytest.raises(bp.DataError, match=r"missing=\[-99\]"):
        bp.Proximities.from_matrix(coded, **APART)
