"""Tests of `bayespref.io.labels`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from small_tables import TEXT

import bayespref as bp
from bayespref.io.labels import factorized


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


@pytest.mark.parametrize("dtype", [object, "string[python]", "string", "category"])
def test_a_long_column_is_numbered_as_by_pandas(dtype):
    """Equal labels may be different objects, and some cells are empty."""
    cells = np.array(["tea", "".join("tea"), None, "cocoa", np.nan, "7", 7, 7.0], dtype=object)
    column = pd.Series(np.random.default_rng(0).choice(cells, 12_000), dtype=object).astype(dtype)
    codes, labels = factorized(column)
    np.testing.assert_array_equal(codes, pd.factorize(column)[0])
    pd.testing.assert_index_equal(labels, pd.factorize(column)[1])
