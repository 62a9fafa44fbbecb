"""Tests of `bayespref.data.features.codebook`. All the data are made up."""

import pandas as pd
import pytest
from fieldwork import FEATURES, from_design
from support import ml

import bayespref as bp


def test_held_out_codes_are_not_taken_for_prices():
    codebook = pd.DataFrame(
        {"feature": "price", "level": range(1, 5), "label": ["$4", "$3", "$2", "$1"]}
    )
    fit = ml(bp.Scale(FEATURES), from_design(labels=codebook))
    with pytest.raises(bp.DataError, match="may be codes or amounts"):
        fit.evaluate(from_design())
