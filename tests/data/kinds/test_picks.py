"""Tests of `bayespref.data.kinds.picks`. All the data are made up."""

import pytest
from fieldwork import EXPECTED, FEATURES, LONG, same
from small_tables import MAXDIFF, assert_same

import bayespref as bp


def test_maxdiff_in_one_column():
    signed = MAXDIFF.assign(chosen=MAXDIFF["chosen"] - MAXDIFF["worst"]).drop(columns="worst")
    assert_same(bp.Choices(signed), bp.Choices(MAXDIFF))
    with pytest.raises(bp.DataError, match=r"missing=\[-1\]"):
        bp.Choices(signed.assign(chosen=[1, 0, 0, -1, -1, -1]))


@pytest.mark.parametrize("in_all_rows", [False, True])
def test_a_position_in_place_of_marks(in_all_rows):
    long = LONG.assign(chosen=LONG["position"] * ((LONG["alternative"] == 1) | in_all_rows))
    with pytest.raises(bp.DataError, match=r"pass positions=True\.") as caught:
        bp.Choices(long, item=FEATURES)
    assert "frequencies" not in str(caught.value)
    with pytest.raises(bp.DataError, match=r"holds no frequencies.* positions=True"):
        bp.Choices(long, item=FEATURES, frequencies=True)
    same(bp.Choices(long, item=FEATURES, positions=True), EXPECTED)
    long.loc[:2, "chosen"] = [4, 4 * in_all_rows, 4 * in_all_rows]
    with pytest.raises(bp.DataError, match='pass none="implicit"'):
        bp.Choices(long, item=FEATURES, positions=True)
    data = bp.Choices(long, item=FEATURES, positions=True, none="implicit")
    assert data.to_frame().query("chosen == 1")["item"].iloc[0] == "none"
