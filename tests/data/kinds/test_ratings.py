"""Tests of `bayespref.data.kinds.ratings`. All the data are made up."""

import pandas as pd
import pytest

import bayespref as bp


def test_text_ratings_and_frequency_tables():
    wide = pd.DataFrame({"item": ["x", "y"], "good": [3, 1], "bad": [1, 2], "awful": [0, 0]})
    data = bp.Ratings.from_frequencies(wide, levels=["awful", "bad", "good"])
    assert data.to_frame()[["rating", "count"]].to_numpy().tolist() == [
        ["bad", 1],
        ["good", 3],
        ["bad", 2],
        ["good", 1],
    ]
    with pytest.raises(bp.DataError, match="levels="):
        bp.Ratings(pd.DataFrame({"item": ["x"], "rating": ["good"]}))
    with pytest.raises(bp.DataError, match="'god' is not one of"):
        bp.Ratings(pd.DataFrame({"item": ["x"], "rating": ["god"]}), levels=["bad", "good"])
