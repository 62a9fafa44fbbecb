"""Made-up tables and comparisons that the tests of several readers share."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import pairs_table

import bayespref as bp

CLEAN = pd.DataFrame(
    {
        "subject": [1, 1, 2, 10],
        "first": ["Café", "Tea", "Green juice", "Tea"],
        "second": ["Tea", "Green juice", "Café", "Café"],
        "outcome": ["first", "second", "tie", "first"],
        "count": [2.5, 1200.0, 3.0, 1.0],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")


def assert_clean(source):
    assert_frame_equal(bp.Pairs(source).to_frame(), CLEAN)


NAMES = ["ash", "birch", "cedar", "elm", "fir", "oak"]
UPPER = np.triu(np.random.default_rng(0).uniform(1, 9, (6, 6)).round(2), 1)
SQUARE = pd.DataFrame(UPPER + UPPER.T, NAMES, NAMES)
APART = {"kind": "dissimilarity"}


def cells(data):
    table = data.to_frame()
    return sorted(zip(table["a"], table["b"], table["value"], table["count"], strict=True))


SQUARE_CELLS = [(NAMES[a], NAMES[b], UPPER[a, b], 1) for a, b in np.argwhere(UPPER)]


def orders_as_text(data):
    """Each task as text, such as 'b > a = c | d', with the unpicked after the bar."""
    table = data.to_frame()
    name = table["item"] if "item" in table else table["a"].astype(str) + table["b"].astype(str)
    return [
        " > ".join(task.groupby("rank")["name"].agg(" = ".join))
        + "".join(f" | {label}" for label in task["name"][task["rank"].isna()])
        for _, task in table.assign(name=name.astype(str)).groupby("task")
    ]


def random_ranks(n_rows=30, n_items=4, seed=0):
    return 1 + np.random.default_rng(seed).random((n_rows, n_items)).argsort(1)


def tasks(n_subjects=6, n_tasks=4):
    row = np.arange(3 * n_subjects * n_tasks)
    rng = np.random.default_rng(0)
    rank = random_ranks(n_subjects * n_tasks, 3).ravel()
    keys = {"worker": row // (3 * n_tasks), "task": row // 3 % n_tasks, "item": row % 3}
    return pd.DataFrame(
        keys | {"x": rng.normal(size=len(row)), "rank": rank, "chosen": 1 * (rank == 1)}
    )


def liking(top=7, n_rows=60):
    felt = np.linspace(0.4, 0.7, 5) * top + 0.2 * top * np.random.default_rng(0).normal(
        size=(n_rows, 5)
    )
    return pd.DataFrame(felt.round().clip(1, top), columns=list("ABCDE"))


def priced(n_tasks=300):
    """Three alternatives a task, and the position of the one that was chosen, from 0."""
    rng = np.random.default_rng(0)
    price = rng.integers(2, 5, (n_tasks, 3))
    wide = pd.DataFrame(price, columns=["price_1", "price_2", "price_3"])
    wide["subject"], wide["task"] = np.divmod(np.arange(n_tasks), 10)
    return wide, (rng.gumbel(size=price.shape) - price).argmax(1)


def priced_long(wide, pick):
    long = wide.loc[wide.index.repeat(3), ["subject", "task"]].reset_index(drop=True)
    long["alternative"] = np.tile([1, 2, 3], len(wide))
    long["price"] = wide.filter(like="price").to_numpy().ravel()
    return long.assign(chosen=1 * (long["alternative"] == pick.repeat(3) + 1))


RNG = np.random.default_rng(0)
GRID = pd.DataFrame(RNG.integers(1, 6, (12, 4)), [f"s{n}" for n in range(12)], list("abcd"))
PRICES = pd.DataFrame(RNG.integers(1, 9, (20, 3)) / 2, columns=["1", "2", "3"])
PICKS = RNG.integers(1, 4, 20)


def assert_same(first, second):
    frames = (data.to_frame().astype(str) for data in (first, second))
    assert_frame_equal(*(frame.sort_values(list(frame), ignore_index=True) for frame in frames))


MAXDIFF = pd.DataFrame(
    {
        "subject": ["R_1"] * 3 + ["R_2"] * 3,
        "item": ["leek", "miso", "pea", "leek", "pea", "stir-fry"],
    }
).assign(chosen=[1, 0, 0, 0, 0, 1], worst=[0, 0, 1, 1, 0, 0])


def qualtrics(columns, wordings, n_headers=3):
    names = ["ResponseId", "StartDate", *columns]
    ids = [
        json.dumps({"ImportId": key})
        for key in ["_recordId", "startDate", *(f"QID{name}" for name in columns)]
    ]
    headers = [["Response ID", "Start Date", *wordings], ids][: n_headers - 1]
    rows = zip(["R_1", "R_2"], ["2020-01-01"] * 2, *columns.values(), strict=True)
    return pd.DataFrame([*headers, *rows], columns=names)


WORDINGS = [f"Your top-rated soup? - {name}" for name in ("leek", "miso", "pea", "stir-fry")]

COMPARISONS = pairs_table(*[("a", "b", 1), ("b", "c", 1), ("c", "a", 0), ("b", "a", 1)] * 5)


def refusal(reader, *tables, **options):
    with pytest.raises(bp.DataError) as caught:
        reader(*tables, **options)
    return str(caught.value)


ITEMS = list("abcdef")
FEATURES = pd.DataFrame({"x": [1.0, 2, 3, 1, 2, 3], "y": [1.0, 1, 1, 2, 2, 2]}, index=ITEMS)
XY = ["x", "y"]
KINDS = ["pairs", "rankings", "choices", "ratings"]


def shuffled(items, subjects=ITEMS[:3], repeats=4):
    rng = np.random.default_rng(0)
    return [(who, list(rng.permutation(items))) for who in subjects for _ in range(repeats)]


def study(kind, orderings, items=FEATURES, **features):
    """Each (subject, ordering) as data of this kind. Neighbours in an ordering are alike."""
    features["items"] = items
    ranks = pd.DataFrame(
        [
            (who, task, item, rank)
            for task, (who, order) in enumerate(orderings)
            for rank, item in enumerate(order, 1)
        ],
        columns=["subject", "task", "item", "rank"],
    )
    pairs = pd.DataFrame(
        [
            (who, task, order[i], order[j], j - i)
            for task, (who, order) in enumerate(orderings)
            for i, j in combinations(range(len(order)), 2)
        ],
        columns=["subject", "task", "a", "b", "rank"],
    )
    if kind == "pairs":
        return bp.Pairs(pairs, winner="a", loser="b", **features)
    if kind == "similarities":
        return bp.Similarities(pairs, **features)
    ranks = ranks.assign(chosen=ranks["rank"] == 1, rating=-ranks["rank"].clip(upper=3))
    reader = {"rankings": bp.Rankings, "choices": bp.Choices, "ratings": bp.Ratings}[kind]
    return reader(ranks, **features)


def mode(model, data):
    return bp.optimize(model, data, starts=1, seed=0)


CONSISTENT = [(who, ITEMS) for who in ITEMS[:3]]


def long(**columns):
    return pd.DataFrame({"task": [1, 1, 2, 2], "item": list("abab"), **columns})
