"""Tests of `bayespref.io.labels`. All the data are made up."""

import pandas as pd
import pytest
from small_tables import TEXT

import bayespref as bp


def test_labels_stay_as_typed_and_sort_naturally(saved):
    labels = ["007", "7", "item 2", "item 10", "NA", "nan", "None", "茶"]
    rows = "".join(f"{label},{labels[n - 1]},{label}\n" for n, label in enumerate(labels))
    data = bp.Pairs(saved("first,second,outcome\n" + rows))
    assert list(data.items) == labels
    assert list(data.to_frame()["outcome"]) == ["first"] * len(labels)


@pytest.mark.parametrize("slip", ["TEA", "T ea", "Tea.", "\uff34ea"])
def test_near_copies_of_a_label_are_refused(saved, slip):
    with pytest.raises(bp.DataError, match=f"row 2, column 'second': '{slip}' is nearly the same"):
        bp.Pairs(saved(TEXT.replace("Tea", slip, 1)))
    assert slip in bp.Pairs(saved(TEXT.replace("Tea", slip, 1)), exact_labels=True).items


def test_rows_joined_by_stray_quotes_are_refused(saved):
    with pytest.raises(bp.DataError, match="stray quotes"):
        bp.Pairs(saved('winner,loser\na,"b\nb,c"\nc,a\n'))


def test_numbers_and_text_name_the_same_subject(saved):
    people = pd.DataFrame({"subject": ["10", 2.0, " 1"], "age": [30, 40, 50]})
    data = bp.Pairs(saved(TEXT), subjects=people)
    assert data.subject_table.select("age", data.subjects).to_dict() == {1: 50, 2: 40, 10: 30}
