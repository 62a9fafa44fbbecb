"""Holes in designs and faults in features. All the data are simulated or made up."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from support import any_warnings, ml, pairs_table

import bayespref as bp
from bayespref.core import limits
from bayespref.data import overview
from bayespref.errors import DataWarning

ITEMS = list("abcdef")
FEATURES = pd.DataFrame({"x": [1.0, 2, 3, 1, 2, 3], "y": [1.0, 1, 1, 2, 2, 2]}, index=ITEMS)
XY = ["x", "y"]
KINDS = ["pairs", "rankings", "choices", "ratings"]
MODELS = {
    "scale": (bp.Scale(), KINDS),
    "vector": (bp.Vector(dims=1), KINDS),
    "ideal point": (bp.IdealPoint(dims=1), KINDS),
    "additive": (bp.Additive(XY), [*KINDS, "similarities"]),
    "additive difference": (bp.AdditiveDifference(XY), ["pairs"]),
    "order statistics": (bp.OrderStatistics(), ["pairs", "rankings"]),
    "distance": (bp.Distance(dims=1), ["similarities"]),
}


def cases(*names):
    return pytest.mark.parametrize(
        "model, kind",
        [
            pytest.param(MODELS[name][0], kind, id=f"{name}-{kind}")
            for name in names or MODELS
            for kind in MODELS[name][1]
        ],
    )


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


UNBEATEN = [(who, ["a", *order]) for who, order in shuffled(ITEMS[1:])]
CONSISTENT = [(who, ITEMS) for who in ITEMS[:3]]
APART = shuffled(ITEMS[:3]) + shuffled(ITEMS[3:])


@pytest.mark.parametrize("kind", KINDS)
def test_an_item_that_never_loses(kind):
    data = study(kind, UNBEATEN)
    with pytest.raises(bp.DataError, match=r"no finite maximum, because 'a'.*map"):
        ml(bp.Scale(), data)
    assert mode(bp.Scale(), data).items["score"].idxmax() == "a"


def test_an_item_that_never_wins():
    data = study("rankings", [(who, order[::-1]) for who, order in UNBEATEN])
    with pytest.raises(bp.DataError, match="'a' never beat"):
        ml(bp.Scale(), data)
    assert mode(bp.Scale(), data).items["score"].idxmin() == "a"


@cases("vector", "ideal point", "additive difference", "distance")
def test_perfectly_consistent_subjects_have_no_maximum(model, kind):
    with pytest.warns(bp.FitWarning, match="no single finite maximum"):
        assert not ml(model, study(kind, CONSISTENT), starts=1).converged


@cases()
@pytest.mark.parametrize(
    "orderings",
    [UNBEATEN, CONSISTENT, [*shuffled(ITEMS), ("d", ITEMS[:3])]],
    ids=["unbeaten", "consistent", "one judgment"],
)
def test_the_mode_is_finite_on_thin_data(model, kind, orderings):
    with any_warnings():
        fit = mode(model, study(kind, orderings))
    assert fit.converged
    assert -np.inf < fit.loglik < 0


@pytest.mark.parametrize("name", ["scale", "vector", "additive", "order statistics"])
def test_the_posterior_of_consistent_subjects_agrees_with_them(name):
    data = study("pairs", CONSISTENT)
    with any_warnings():
        posterior = bp.sample(MODELS[name][0], data, chains=1, warmup=50, draws=30, seed=0)
    assert (posterior.scores["a"] > posterior.scores["f"]).all()


@cases("scale", "vector", "ideal point", "distance")
def test_groups_that_never_meet(model, kind):
    data = study(kind, APART)
    if kind == "ratings":  # The categories link the groups.
        assert mode(model, data).converged
        return
    with pytest.raises(bp.DataError, match=r"2 groups .*'a', 'b', 'c'; 'd', 'e', 'f'"):
        ml(model, data)
    with pytest.warns(bp.FitWarning, match="Only the prior"):
        mode(model, data)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_two_items(kind):
    data = study(kind, [("a", ["a", "b"])] * 3 + [("b", ["b", "a"])])
    score = ml(bp.Scale(), data).items["score"]
    assert score["a"] - score["b"] == pytest.approx(np.log(3), abs=1e-4)


@pytest.mark.parametrize(
    "model, kind",
    [(bp.Vector(dims=3), "pairs"), (bp.IdealPoint(3), "ratings"), (bp.Distance(3), "similarities")],
)
def test_more_dimensions_than_the_data_identify(model, kind):
    with pytest.raises(bp.DataError, match=r"dims=3 is more .* at most 2"):
        mode(model, study(kind, shuffled(ITEMS[:3], ITEMS)))


def long(**columns):
    return pd.DataFrame({"task": [1, 1, 2, 2], "item": list("abab"), **columns})


@pytest.mark.parametrize(
    "reader, table",
    [
        (bp.Pairs, pairs_table(("a", "b", "first", 1), ("a", "b", None, None))),
        (bp.Rankings, long(rank=[1, 2, None, None])),
        (bp.Choices, long(chosen=["1", "0", "", "NA"])),
        (bp.Ratings, pd.DataFrame({"item": "a", "rating": [3, None], "count": [1, None]})),
        (
            bp.Similarities.from_odd_one_out,
            pd.DataFrame({"a": "p", "b": "q", "c": "r", "odd": ["p", None]}),
        ),
    ],
)
def test_missing_answers_are_skipped_and_counted(reader, table):
    with pytest.warns(DataWarning, match="Skipped 1 "):
        data = reader(table)
    assert (data.n_judgments, data.n_skipped) == (1, 1)


@pytest.mark.parametrize(
    "reader, table, message",
    [
        (bp.Pairs, pairs_table(("a", "a", "first")), "'a' is compared with itself"),
        (bp.Pairs, pairs_table(("a", None, "first")), "an empty cell cannot name the item"),
        (bp.Pairs, pairs_table(("a", "b", 1), ("a", "b", 3)), "row 1.*'3' is not an outcome"),
        (bp.Pairs, pairs_table((0, 1, 1), (0, 1, 0)), "code for the outcome or the winner's"),
        (bp.Pairs, pairs_table(("a", "b", "first", 0)), "a count above 0"),
        (bp.Pairs.from_matrix, np.ones((2, 2)), "on the diagonal"),
        (bp.Pairs.from_matrix, np.zeros((2, 2)), "has no wins"),
        (bp.Pairs.from_matrix, np.zeros((2, 2, 2)), "must be square"),
        (bp.Similarities, pd.DataFrame({"a": ["p"], "b": "p", "rank": 1}), "paired with itself"),
        (bp.Rankings, long(rank=1).assign(task=1), "'a' is in the same ranking twice"),
        (bp.Rankings, long(rank=1).assign(task=range(4)), "only one alternative in each"),
        (bp.Rankings, long(rank=[1, 2] * 2, count=[1, 2, 1, 1]), "differs from other counts"),
        (bp.Rankings.from_orderings, [["a", "b"], ["a", "b", "a"]], "ordering 2: 'a' is in the"),
        (bp.Choices, long(chosen=[1, 0, 0, 0]), "row 2.* a task with no choice"),
        (bp.Choices, long(chosen=[1, 0] * 2, worst=[1, 0] * 2), "also chosen as best"),
        (bp.Ratings, long(rating="good"), "levels="),
        (bp.Ratings, long(ratng=1), "no column 'rating'. Did you mean 'ratng'"),
    ],
)
def test_faulty_judgments(reader, table, message):
    with pytest.raises(bp.DataError, match=message):
        reader(table)


def test_an_item_called_tie():
    table = pairs_table(("tie", "scarf", "first"), ("tie", "scarf", "tie"))
    assert list(bp.Pairs(table).to_frame()["outcome"]) == ["first", "tie"]
    by_label = bp.Pairs(table.assign(outcome=["scarf", "tie"]))
    assert list(by_label.to_frame()["outcome"]) == ["second", "first"]


def test_empty_places_in_orderings_are_not_items():
    data = bp.Rankings.from_orderings([["a", "b", None], ["b", "a", np.nan]])
    assert list(data.items) == ["a", "b"]


@pytest.mark.parametrize("kind", [*KINDS, "similarities"])
@pytest.mark.parametrize("count", [-1, np.inf, np.nan, 1e300])
def test_impossible_weights(kind, count):
    data = study(kind, CONSISTENT)
    with pytest.raises(bp.DataError, match="row 0, column 'count'"):
        type(data)(data.to_frame().assign(count=count))


FAULTY_FEATURES = {
    "'x' is missing for 'b'": FEATURES.assign(x=[1, None, 3, 1, 2, 3]),
    "'x' (is the same for every|has only one level)": FEATURES.assign(x=1),
    "'x', 'y' are collinear": FEATURES.assign(y=2 * FEATURES["x"]),
    "at most 5|are collinear|'x' does not vary enough": FEATURES.assign(x=list("pqrstu")),
    "no row for 'a'": FEATURES.iloc[1:],
    "'a' names the same (item|subject) again": FEATURES.iloc[[0, 0, 1, 2, 3, 4, 5]],
    "no column 'x'. Did you mean 'xs'": FEATURES.rename(columns={"x": "xs"}),
    "'inf' is not a finite number": FEATURES.assign(x=[1, np.inf, 3, 1, 2, 3]),
    "is a spreadsheet error": FEATURES.assign(x=[1, "#DIV/0!", 3, 1, 2, 3]),
    "no table of (item|subject) features": None,
}


@pytest.mark.parametrize(
    "model, kind, side",
    [
        (bp.Scale(item_features=XY), "choices", "items"),
        (bp.Scale(subject_features=XY), "ratings", "subjects"),
        (bp.Vector(item_features=XY), "pairs", "items"),
        (bp.IdealPoint(subject_features=XY), "rankings", "subjects"),
        (bp.Additive(XY), "ratings", "items"),
        (bp.Additive(XY), "similarities", "items"),
        (bp.AdditiveDifference(XY), "pairs", "items"),
        (bp.OrderStatistics(subject_features=XY), "rankings", "subjects"),
        (bp.Distance(item_features=XY), "similarities", "items"),
    ],
)
def test_faulty_features(model, kind, side):
    orderings = shuffled(ITEMS, ITEMS, 1)
    for message, table in FAULTY_FEATURES.items():
        with pytest.raises(bp.DataError, match=message):
            mode(model, study(kind, orderings, **{side: table}))


@pytest.mark.parametrize(
    "x, message",
    [([0.3, 0.1 + 0.2] * 3, "is the same for every"), (FEATURES["x"] * 1e-200, "other units")],
)
def test_features_at_the_limits_of_floats(x, message):
    with pytest.raises(bp.DataError, match=message):
        mode(bp.Scale(item_features=["x"]), study("pairs", CONSISTENT, FEATURES.assign(x=x)))


@pytest.mark.parametrize(
    "x, message",
    [
        (["1", "2", "3", "1", "2", "about 3"], "'about 3' is no number"),
        (["red", "blue", "red", "blue", "red", "Blue"], "'Blue' is nearly the same as 'blue'"),
    ],
)
def test_a_slip_does_not_become_a_level(x, message):
    model, items = bp.Scale(item_features=["x"]), FEATURES.assign(x=x)
    with pytest.raises(bp.DataError, match=rf"{message}.* categorical=\['x'\]"):
        mode(model, study("pairs", CONSISTENT, items))
    assert mode(model, study("pairs", CONSISTENT, items, categorical=["x"])).converged


@pytest.mark.parametrize("x", [["$1", "$2", "$3"], ["1", "2", "Unlimited"]])
def test_a_few_levels_that_recur_are_levels(x):
    fit = mode(bp.Scale(item_features=["x"]), study("pairs", CONSISTENT, FEATURES.assign(x=2 * x)))
    assert fit.summary().facts["Item features"] == "as levels: x (3)"


@pytest.mark.parametrize("form", ["${:.2f}", "{:.2f} €", "{:.1f}%"])
@pytest.mark.parametrize("is_in_table", [False, True])
def test_many_prices_are_a_number(form, is_in_table):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"task": np.arange(90) // 3, "item": np.arange(90)})
    table = table.assign(price=rng.integers(10, 90, 90) / 10, chosen=[1, 0, 0] * 30)
    market = pd.DataFrame({"price": [2.5, 7.0]})
    shares = []
    for write in (float, form.format):
        given = table.assign(price=table["price"].map(write))
        roles = {"item": ["price"]} if is_in_table else {"items": given[["item", "price"]]}
        fit = ml(bp.Scale(["price"]), bp.Choices(given, **roles))
        shares.append(fit.shares(market=market.map(write)).to_numpy())
    np.testing.assert_allclose(*shares, atol=1e-5)


def test_row_numbers_do_not_silently_stand_in_for_an_id():
    with pytest.raises(bp.DataError, match="If 'id' names the items"):
        bp.Pairs(pairs_table((0, 1, "first")), items=pd.DataFrame({"id": [1, 0], "x": [5, 6]}))


@pytest.mark.parametrize(
    "reader, wrong, right",
    [
        (bp.Pairs, "subjct", "subject"),
        (bp.Pairs.from_matrix, "item", "items"),
        (bp.Rankings, "tie", "ties"),
        (bp.Rankings.from_wide, "colums", "columns"),
        (bp.Rankings.from_preflib, "directon", "direction"),
        (bp.Choices, "choosen", "chosen"),
        (bp.Ratings, "level", "levels"),
        (bp.Similarities, "ranks", "rank"),
        (bp.Similarities.from_triads, "counts", "count"),
    ],
)
def test_a_misspelt_keyword(reader, wrong, right):
    with pytest.raises(TypeError, match=f"no option '{wrong}'. Did you mean '{right}'"):
        reader(long(), **{wrong: "x"})


def test_a_misspelt_value():
    with pytest.raises(ValueError, match="Did you mean 'worst_first'"):
        bp.Rankings(long(rank=[1, 2] * 2), direction="worst first")


def test_a_nearly_named_optional_column_is_settled_either_way():
    table = pairs_table(("a", "b", "first"))
    for name in ("counts", "subjet", "advantge"):
        with pytest.raises(bp.DataError, match=f"but has '{name}'.* ignore="):
            bp.Pairs(table.assign(**{name: 2}))
        assert bp.Pairs(table.assign(**{name: 2}), ignore=[name]).n_judgments == 1
    assert bp.Pairs(table.assign(counts=2), count="counts").n_judgments == 2
    assert bp.Pairs(table.assign(country="NZ")).n_judgments == 1


CIRCLE = pairs_table(
    *[(*pair, "first", 1000) for pair in ("ab", "bc", "ca", "da", "db")], ("e", "f", "tie", 2)
)


def test_summary():
    summary = bp.Pairs(CIRCLE).summary()
    assert summary.to_dict() == {
        "comparisons": 5002,
        "skipped, having no answer": 0,
        "items": 6,
        "subjects": 1,
        "comparisons per subject": 5002,
        "appearances per item": "2 to 3,000 (median 2,000)",
        "alternatives per task": 2,
        "comparisons with ties": 2,
        "groups of items that never meet": 2,
        "items that never lose": "'d'",
        "items that never win": "none",
        "circular triads": "1 of 2",
    }
    lines = str(summary).splitlines()
    assert len(lines) == len(summary)
    assert lines[0].split() == ["comparisons", "5,002"]


def test_summary_gives_up_on_too_many_triads(monkeypatch):
    monkeypatch.setattr(overview, "_MOST_PATHS", 1)
    assert bp.Pairs(CIRCLE).summary()["circular triads"].startswith("not counted")


def test_triads_are_the_same_when_counted_in_blocks(monkeypatch):
    monkeypatch.setattr("bayespref.data.graph._PATHS_AT_ONCE", 1)
    assert bp.Pairs(CIRCLE).summary()["circular triads"] == "1 of 2"


def test_the_limit_on_task_size():
    n = np.arange(limits.TASK_SIZE + 1)
    with pytest.raises(bp.DataError, match="2,001 alternatives, and the limit is 2,000"):
        bp.Rankings(pd.DataFrame({"item": n, "rank": n}))


def test_the_limit_on_memory(monkeypatch):
    data = study("rankings", CONSISTENT)
    with pytest.raises(bp.DataError, match=r"limit is 8 GB\. Ask for fewer draws"):
        bp.sample(bp.Scale(), data, draws=10**9)
    monkeypatch.setenv("BAYESPREF_MAX_GB", "1e-7")
    with pytest.raises(bp.DataError, match="pairs that these tasks imply"):
        data.to_pairs()
    monkeypatch.setenv("BAYESPREF_MAX_GB", "nan")
    with pytest.raises(ValueError, match="number of gigabytes"):
        data.to_pairs()


def test_a_feature_that_never_varies_within_a_task():
    items = pd.DataFrame({"shop": ["x", "x", "y", "y"], "price": [1, 2, 2, 4]}, index=list("abcd"))
    rows = [(a, b, outcome) for a, b in ("ab", "cd") for outcome in ("first", "second")]
    data, model = bp.Pairs(pairs_table(*rows), items=items), bp.Scale(["shop", "price"])
    with pytest.raises(bp.DataError, match="values of 'shop'"):
        ml(model, data)
    with pytest.warns(bp.FitWarning, match="Only the prior"):
        bp.optimize(model, data)


def test_tiny_weights_give_the_same_maximum():
    data = bp.Pairs(pairs_table(("x", "y", "first", 3e-12), ("x", "y", "second", 1e-12)))
    assert 2 * ml(bp.Scale(), data).items["score"]["x"] == pytest.approx(np.log(3), abs=1e-4)
