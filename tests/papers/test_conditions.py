"""Takane's (1984) ordinal conditions, on his examples and on simulated tables."""

from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest

import bayespref as bp
from bayespref.classical import additivity_tests, order_connectedness
from bayespref.classical.additivity import CONDITIONS

FACTORS = ["A", "B"]


def long_table(tables):
    tables = np.asarray(tables, dtype=float)
    names = ["subject", *"ABC"[: tables.ndim - 1]]
    table = pd.DataFrame(np.indices(tables.shape).reshape(tables.ndim, -1).T, columns=names)
    return table.assign(rating=tables.ravel()).dropna()


def rated(tables):
    table = long_table(tables)
    return bp.Ratings(table, item=list(table.columns[1:-1]), levels=np.unique(table["rating"]))


def brute_force(y, ties):
    """The conditions for the columns of subjects by rows by columns, one instance at a time."""
    rows = range(y.shape[1])
    columns = range(y.shape[2])

    def sign(k, first, second):
        found = np.sign(y[k][first] - y[k][second])
        return np.nan if found == 0 and ties == "weak" else found

    def orders(k):
        pairs = product(combinations(columns, 2), rows)
        return [((j, q), i, sign(k, (i, j), (i, q))) for (j, q), i in pairs]

    def lengths(k):
        for (j, q), interval in combinations(combinations(columns, 2), 2):
            for (r, t), (i, p) in product([interval, interval[::-1]], permutations(rows, 2)):
                first = sign(k, (i, j), (p, q))
                second = sign(k, (i, r), (p, t))
                if first != second or first == 0:
                    yield (j, q, r, t), None, np.sign(first - second)

    def known(verdicts):
        return [verdict for verdict in verdicts if not np.isnan(verdict[2])]

    def within(verdicts):
        return [a[2] != b[2] for a, b in combinations(known(verdicts), 2) if a[0] == b[0]]

    def across(first, second):
        pairs = [(a[2], b[2]) for a, b in product(known(first), known(second)) if a[:2] == b[:2]]
        a, b = np.reshape(pairs, (-1, 2)).T
        return min([a != b, a != -b, a != 0, b != 0], key=sum).tolist()

    def double(k):
        instances = {}
        for (i, p, s), (j, q, r) in product(permutations(rows, 3), permutations(columns, 3)):
            pairs = [((i, j), (p, q)), ((p, r), (s, j)), ((i, r), (s, q))]
            first, second, conclusion = (sign(k, *pair) for pair in pairs)
            if first >= 0 and second >= 0 and not np.isnan(conclusion):
                key = frozenset(map(frozenset, pairs))
                instances[key] = instances.get(key) or conclusion != max(first, second)
        return list(instances.values())

    everyone = range(len(y))
    twos = list(combinations(range(len(y)), 2))
    outcomes = [
        [within(orders(k)) for k in everyone],
        [double(k) for k in everyone],
        [within(lengths(k)) for k in everyone],
        [across(orders(k), orders(m)) for k, m in twos],
        [across(lengths(k), lengths(m)) for k, m in twos],
    ]
    return [[sum(map(len, outcome)), sum(map(sum, outcome))] for outcome in outcomes]


@pytest.mark.parametrize("ties", ["weak", "strong"])
def test_counts_match_brute_force_with_ties_and_missing_cells(ties):
    y = np.random.default_rng(0).integers(0, 6, (3, 4, 3)).astype(float)
    y[0, 1, 2] = y[2, 0, 0] = np.nan
    y[1] = y[1, :, :1] + (y[1] == 5)  # Nearly no weight on the columns.
    found = additivity_tests(rated(y), FACTORS, ties=ties)[["tests", "violations"]]
    assert found.xs("B", level="factor").to_numpy().tolist() == brute_force(y, ties)
    assert found.xs("A", level="factor").to_numpy().tolist() == brute_force(y.mT, ties)
    each = additivity_tests(rated(y), FACTORS, ties=ties, by="subject")
    total = each["violations"].groupby(["condition", "factor"], sort=False).sum()
    np.testing.assert_array_equal(total, found["violations"] * np.repeat([1, 1, 1, 2, 2], 2))


@pytest.mark.parametrize("ties", ["weak", "strong"])
def test_figure_13_2_meets_every_condition(ties):
    alpha = np.array([1, 3, 4])
    beta = np.array([2, 3, 5])
    tables = [a * alpha[:, None] + b * beta for a, b in [(2, 1), (1, 2), (-1, -1), (1, -2)]]
    found = additivity_tests(rated(tables), FACTORS, ties=ties)
    assert not found["violations"].any()
    assert found.loc[("independence", "A"), "tests"] == 4 * 3 * 3
    assert (found["tests"] > 0).all()


def test_each_condition_catches_what_the_weaker_ones_miss():
    def violated(tables):
        found = additivity_tests(rated(tables), FACTORS)["violations"]
        return set(found[found > 0].index.get_level_values("condition"))

    # Every row and column rises. Yet 3 > 2 and 8 > 7 should make 4 > 6.
    assert violated([[[1, 3, 4], [2, 5, 8], [6, 7, 9]]]) == set(CONDITIONS[1:3])
    assert violated([[[1, 3, 6], [2, 5, 8], [4, 7, 9]]]) == set()
    plain, wider, swapped = (
        np.add.outer(1.01 * np.arange(6), effects)
        for effects in ([0, 1.5, 5], [0, 3.5, 5], [0, 5, 1.5])
    )
    assert violated([plain, wider]) == {"triple cancellation across subjects"}
    assert violated([plain, swapped]) == set(CONDITIONS[3:])


def test_three_factors_are_each_tested_against_the_other_two():
    a, b, c = np.ix_([0, 1.1, 2.7], [0, 0.6], [0, 1.9])
    assert not additivity_tests(rated([a + b + c]), list("ABC"))["violations"].any()
    found = additivity_tests(rated([a + b * (1 - c) + c]), list("ABC")).loc["independence"]
    assert found["violations"].to_dict() == {"A": 0, "B": 9, "C": 0}
    assert found.loc["B", "rate"] == 9 / 15


@pytest.mark.parametrize("analysis", [additivity_tests, order_connectedness])
def test_the_form_labels_and_order_of_the_data_change_nothing(analysis):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2, 3, 4)) + np.array([0, 0, 9])[:, None]
    table = long_table(y).sample(frac=1, random_state=0)
    table = table.assign(A=table["A"].map(dict(enumerate("zxy"))), item=range(len(table)))
    table["item"] = table["A"] + table["B"].astype(str)
    items = table.drop_duplicates("item").set_index("item")[FACTORS]
    pairs = table.merge(table, on="subject").query("item_x != item_y")
    pairs["count"] = np.where(pairs["rating_x"] > pairs["rating_y"], 1.5, 0)
    if analysis is additivity_tests:  # The majority decides.
        pairs["count"] += 1
    forms = [
        bp.Rankings(table[["subject", "item", "rating"]], rank="rating", best="high", items=items),
        bp.Pairs(pairs, winner="item_x", loser="item_y", items=items),
    ]
    expected = analysis(rated(y), FACTORS, by="subject").drop(columns="groups", errors="ignore")
    for data in forms:
        found = analysis(data, FACTORS, by="subject")
        pd.testing.assert_frame_equal(found[expected.columns], expected)


def groups_of(tables, factor="A", **options):
    return order_connectedness(rated(tables), FACTORS, **options).loc[factor, "groups"]


def test_the_unconnected_example_splits_after_its_first_row():
    found = order_connectedness(rated([[[9, 8, 7], [6, 5, 3], [4, 2, 1]]]), FACTORS)
    assert found.loc["A"].tolist() == [False, 2, (("0",), ("1", "2"))]
    assert found.loc["B"].tolist() == [True, 1, (("0", "1", "2"),)]


def test_another_subject_can_connect_levels_but_not_by_a_reversed_order():
    apart = np.array([[5, 6], [3, 4], [1, 2]])
    assert len(groups_of([apart, -apart])) == 3
    # The second joins the outer rows, between which the first has the middle one.
    outer = [[3, 5], [1, 2], [4, 6]]
    assert groups_of([outer]) == (("0", "2"), ("1",))
    assert len(groups_of([apart, outer])) == len(groups_of([outer, apart])) == 1
    each = order_connectedness(rated([apart, outer]), FACTORS, by="subject")
    assert each.xs("A", level="factor")["n_groups"].tolist() == [3, 2]


def test_replications_and_strong_ties_connect_but_weak_ties_do_not():
    touching = [[[3, 4], [1, 3]]]
    assert len(groups_of(touching)) == 2
    assert len(groups_of(touching, ties="strong")) == 1
    table = long_table(touching)
    once_more = pd.concat([table.assign(count=5), table[:1].assign(rating=2, count=1)])
    assert order_connectedness(bp.Ratings(once_more, item=FACTORS), FACTORS).loc["A", "connected"]


def test_items_that_were_not_picked_are_not_tied():
    table = long_table([[[1, 0], [0, 0]]]).rename(columns={"rating": "chosen"})
    found = order_connectedness(bp.Choices(table, item=FACTORS), FACTORS, ties="strong")
    assert not found["connected"].any()


def test_data_that_cannot_be_tested_are_refused():
    data = bp.datasets.weighted_additive_small()
    with pytest.raises(bp.DataError, match="at least two factors"):
        additivity_tests(data, ["A"])
    with pytest.raises(bp.DataError, match="'colour'"):
        additivity_tests(data, ["A", "colour"])
    with pytest.raises(ValueError, match="ties must be"):
        order_connectedness(data, FACTORS, ties="exact")
    with pytest.raises(bp.DataError, match="no set of comparisons"):
        additivity_tests(rated([[[1, np.nan], [np.nan, 2]]]), FACTORS)
    alike = bp.Similarities(pd.DataFrame({"a": [1, 1], "b": [2, 3], "rank": [1, 2]}))
    with pytest.raises(bp.DataError, match="pairs of items"):
        order_connectedness(alike, FACTORS)
