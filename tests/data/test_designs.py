"""Each way of recording rankings, choices, ratings and similarities means what it should."""

import numpy as np
import pandas as pd
import pytest
from combinations import RESPONSES, data_of

import bayespref as bp

PREFLIB = """# FILE NAME: example.toi
# DATA TYPE: toi
# NUMBER VOTERS: 3
# ALTERNATIVE NAME 1: a
# ALTERNATIVE NAME 2: b
# ALTERNATIVE NAME 3: c: the third
# ALTERNATIVE NAME 4: d
2: 2, {1, 3}
1: 1,2
"""


def orders(data):
    """Each task as text, such as 'b > a = c | d', with the unpicked after the bar."""
    table = data.to_frame()
    name = table["item"] if "item" in table else table["a"].astype(str) + table["b"].astype(str)
    return [
        " > ".join(task.groupby("rank")["name"].agg(" = ".join))
        + "".join(f" | {one}" for one in task["name"][task["rank"].isna()])
        for _, task in table.assign(name=name.astype(str)).groupby("task")
    ]


@pytest.mark.parametrize("kind", RESPONSES)
def test_to_frame_is_read_back_unchanged(kind):
    data = data_of(kind)
    again = type(data)(data.to_frame(), **data.options)
    pd.testing.assert_frame_equal(again.to_frame(), data.to_frame())


def test_wide_ranks_with_a_code_for_not_shown():
    wide = pd.DataFrame([[0, 1, 2, np.nan], [3, 1, 0, 1]], columns=list("abcd"))
    assert orders(bp.Rankings.from_wide(wide, not_shown=0)) == ["b > c | d", "b = d > a"]
    assert orders(bp.Rankings.from_wide(wide, not_shown=0, best="high")) == [
        "c > b | d",
        "a > b = d",
    ]
    assert orders(bp.Rankings.from_wide(wide + 1, not_shown="", columns=list("bcd")))[0] == "b > c"
    with pytest.raises(bp.DataError, match="not_shown"):
        bp.Rankings.from_wide(wide)


def test_ranks_and_orderings_are_never_confused():
    numbers = pd.DataFrame([[2, 3, 1]], columns=[1, 2, 3])
    assert orders(bp.Rankings.from_wide(numbers)) == ["3 > 1 > 2"]
    assert orders(bp.Rankings.from_orderings(numbers)) == ["2 > 3 > 1"]
    with pytest.raises(bp.DataError, match="from_orderings"):
        bp.Rankings.from_wide(pd.DataFrame([["x", "y"]]))


def test_orderings_must_say_what_unlisted_means():
    lists = [["b", {"a", "c"}], ["c", "a"]]
    assert orders(bp.Rankings.from_orderings(lists, unlisted="unseen")) == ["b > a = c", "c > a"]
    assert orders(bp.Rankings.from_orderings(lists, unlisted="worse"))[1] == "c > a | b"
    with pytest.raises(bp.DataError, match="Ordering 2 leaves out 'b'"):
        bp.Rankings.from_orderings(lists)


def test_orderings_in_a_table():
    table = pd.DataFrame({"subject": [1, 1], "task": [1, 2], "1st": ["a", "b"], "2nd": ["b", None]})
    assert orders(bp.Rankings.from_orderings(table, unlisted="worse")) == ["a > b", "b | a"]
    with pytest.raises(ValueError, match="worst_first"):
        bp.Rankings.from_orderings(table, unlisted="worse", direction="worst_first")


@pytest.mark.parametrize(
    "ranks, message", [([1, None, 3], "the worst and the best"), ([0, 0, 1], "not shown")]
)
def test_ranks_that_probably_mean_something_else(ranks, message):
    table = pd.DataFrame({"item": list("abc"), "rank": ranks})
    with pytest.raises(bp.DataError, match=message):
        bp.Rankings(table)
    assert bp.Rankings(table, missing=[]).n_judgments == 1


def test_preflib(tmp_path):
    path = tmp_path / "votes.toi"
    path.write_text(PREFLIB)
    assert orders(bp.Rankings.from_preflib(path, unlisted="unseen")) == [
        "b > a = c: the third"
    ] * 2 + ["a > b"]
    assert orders(bp.Rankings.from_preflib(path, unlisted="worse"))[2] == "a > b | c: the third | d"
    for text, message in [
        (PREFLIB, "unlisted="),
        (PREFLIB.replace("1: 1,2\n", ""), "lists 2"),
        (PREFLIB.replace("1: 1,2", "1: 1,5"), "row 9: .* no alternative 5"),
        (PREFLIB.replace("3}", "3"), "row 8"),
    ]:
        path.write_text(text)
        with pytest.raises(bp.DataError, match=message):
            bp.Rankings.from_preflib(path)


def test_to_pairs_keeps_only_what_was_compared():
    table = pd.DataFrame({"item": list("abcde"), "rank": [2, 1, 2, None, None]})
    weak, strong = (
        bp.Rankings(table, ties=ties).to_pairs().to_frame() for ties in ("weak", "strong")
    )
    assert len(weak) == 8 and list(weak.iloc[0, 1:4]) == ["a", "b", "second"]
    assert strong[strong["outcome"] == "tie"][["first", "second"]].to_numpy().tolist() == [
        ["a", "c"]
    ]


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


def rows(*values, columns):
    return pd.DataFrame(values, columns=columns.split())


def test_conditional_ranks_long_and_wide():
    wide = rows(("x", None, 2, 1), ("y", 1, 0, None), columns="standard x y z")
    long = rows(
        ("x", "y", 2), ("x", "z", 1), ("y", "x", 1), ("y", "z", None), columns="standard item rank"
    )
    read = bp.Similarities.from_conditional_ranks
    assert orders(read(wide, wide=True)) == orders(read(long)) == ["xz > xy", "xy | yz"]


def test_the_least_alike_pair_is_picked_second_but_ranks_last():
    table = rows(("x", "y", "z", "z", "x", "x", "y"), columns="a b c most_1 most_2 least_1 least_2")
    assert orders(bp.Similarities.from_triadic_combinations(table)) == ["xz > yz > xy"]
    swapped = {"most": ("least_1", "least_2"), "least": ("most_1", "most_2")}
    assert orders(bp.Similarities.from_triadic_combinations(table, **swapped)) == ["xy > yz > xz"]
    with pytest.raises(bp.DataError, match="also the most alike"):
        bp.Similarities.from_triadic_combinations(table.assign(least_2="z"))


def test_triads_tetrads_odd_one_out_and_picks():
    triads = rows(
        ("x", "y", "z", "z"), ("x", "y", "z", "tie"), columns="standard first second outcome"
    )
    assert orders(bp.Similarities.from_triads(triads)) == ["xz > xy", "xy = xz"]
    tetrads = rows(("w", "x", "z", "y", "first"), columns="a b c d outcome")
    assert orders(bp.Similarities.from_tetrads(tetrads)) == ["wx > yz"]
    assert orders(bp.Similarities.from_tetrads(tetrads, judged="less_alike")) == ["yz > wx"]
    odd = rows(("x", "y", "z", "x"), ("x", "y", "z", "y"), columns="a b c odd")
    assert orders(bp.Similarities.from_odd_one_out(odd)) == ["yz | xy | xz", "xz | xy | yz"]
    with pytest.raises(bp.DataError, match="row 0, column 'odd': 'w'"):
        bp.Similarities.from_odd_one_out(odd.assign(odd="w"))
    picks = rows(("w", "x", 1), ("w", "y", 0), ("w", "z", 1), columns="standard item chosen")
    assert orders(bp.Similarities.from_picks(picks)) == ["wx = wz | wy"]
