"""Tests of `bayespref.io.preflib`. All the data are made up."""

import numpy as np
import pytest
from small_tables import orders_as_text

import bayespref as bp

PREFLIB = "# NUMBER VOTERS: 3\n" + "".join(
    f"# ALTERNATIVE NAME {n}: {name}\n" for n, name in enumerate(["Café", "Juice", "Tea"], 1)
)


def test_preflib(saved):
    path = saved((PREFLIB + "2: 3, {1,2}\r\n1: 2\r\n").encode("utf-16"), "votes.toi")
    table = bp.Rankings.from_preflib(path, unlisted="worse").to_frame()
    ranks = table.pivot(index="subject", columns="item", values="rank")
    np.testing.assert_array_equal(ranks, [[2, 2, 1], [2, 2, 1], [np.nan, 1, np.nan]])


def test_preflib_in_a_named_encoding(saved):
    text = PREFLIB.replace("Café", "Чай") + "3: 1,2,3\n"
    path = saved(text.encode("koi8-r"), "votes.soc")
    assert "Чай" in bp.Rankings.from_preflib(path, encoding="koi8-r").items


@pytest.mark.parametrize(
    "orders, message",
    [
        ("2: 1,2,3", "says it has '3' voters"),
        ("3: 1,2,4", "row 5: the header names no alternative 4"),
        ("3: 1,2", "unlisted="),
        ("2: 1,2,3\n1: 1,2,3,1", "votes.toi, voter 3: 'Café' is in the same ranking twice"),
    ],
)
def test_faulty_preflib(saved, orders, message):
    with pytest.raises(bp.DataError, match=message):
        bp.Rankings.from_preflib(saved(PREFLIB + orders, "votes.toi"))


PREFLIB_WITH_TIES = """# FILE NAME: example.toi
# DATA TYPE: toi
# NUMBER VOTERS: 3
# ALTERNATIVE NAME 1: a
# ALTERNATIVE NAME 2: b
# ALTERNATIVE NAME 3: c: the third
# ALTERNATIVE NAME 4: d
2: 2, {1, 3}
1: 1,2
"""


def test_preflib_with_ties(tmp_path):
    path = tmp_path / "votes.toi"
    path.write_text(PREFLIB_WITH_TIES)
    assert orders_as_text(bp.Rankings.from_preflib(path, unlisted="unseen")) == [
        "b > a = c: the third"
    ] * 2 + ["a > b"]
    assert (
        orders_as_text(bp.Rankings.from_preflib(path, unlisted="worse"))[2]
        == "a > b | c: the third | d"
    )
    for text, message in [
        (PREFLIB_WITH_TIES, "unlisted="),
        (PREFLIB_WITH_TIES.replace("1: 1,2\n", ""), "lists 2"),
        (PREFLIB_WITH_TIES.replace("1: 1,2", "1: 1,5"), "row 9: .* no alternative 5"),
        (PREFLIB_WITH_TIES.replace("3}", "3"), "row 8"),
    ]:
        path.write_text(text)
        with pytest.raises(bp.DataError, match=message):
            bp.Rankings.from_preflib(path)
