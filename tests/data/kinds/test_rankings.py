"""Tests of `bayespref.data.kinds.rankings`. All the data are made up."""

import pandas as pd

import bayespref as bp


def test_to_pairs_keeps_only_what_was_compared():
    table = pd.DataFrame({"item": list("abcde"), "rank": [2, 1, 2, None, None]})
    weak, strong = (
        bp.Rankings(table, ties=ties).to_pairs().to_frame() for ties in ("weak", "strong")
    )
    assert len(weak) == 8 and list(weak.iloc[0, 1:4]) == ["a", "b", "second"]
    assert strong[strong["outcome"] == "tie"][["first", "second"]].to_numpy().tolist() == [
        ["a", "c"]
    ]
