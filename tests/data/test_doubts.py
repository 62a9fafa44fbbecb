"""Tables with two readings are refused, and each refusal's advice is followed. Data are made up."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import any_warnings, ml, pairs_table

import bayespref as bp
from bayespref.errors import DataWarning
from bayespref.io.numbers import stray_values


def orders(n_rows=30, n_items=4, seed=0):
    return 1 + np.random.default_rng(seed).random((n_rows, n_items)).argsort(1)


def tasks(n_subjects=6, n_tasks=4):
    row, rng = np.arange(3 * n_subjects * n_tasks), np.random.default_rng(0)
    rank = orders(n_subjects * n_tasks, 3).ravel()
    keys = {"worker": row // (3 * n_tasks), "task": row // 3 % n_tasks, "item": row % 3}
    return pd.DataFrame(
        keys | {"x": rng.normal(size=len(row)), "rank": rank, "chosen": 1 * (rank == 1)}
    )


TRIAD = {"a": "p", "b": "q", "c": "r"}
CODED = {
    "pairs": (bp.Pairs, pairs_table(*[("a", "b", 1), ("a", "b", 0)] * 2), "outcome"),
    "ranks": (bp.Rankings, tasks(1), "rank"),
    "choices": (bp.Choices, tasks(1).assign(chosen=[0, 0, 1] * 4), "chosen"),
    "ratings": (bp.Ratings, tasks(1).rename(columns={"rank": "rating"}), "rating"),
    "wide ranks": (
        bp.Rankings.from_wide,
        pd.DataFrame([[3, 1, 2], [1, 2, 3]], None, list("abc")),
        "a",
    ),
    "wide ratings": (bp.Ratings.from_wide, pd.DataFrame(orders(4, 2), None, list("ab")), "a"),
    "wide pairs": (bp.Pairs.from_wide, pd.DataFrame({"a:b": [1, 2], "b:c": [2, 1]}), "a:b"),
    "wins": (bp.Pairs.from_matrix, pd.DataFrame([[0, 2], [1, 0]]), 1),
    "odd one": (bp.Similarities.from_odd_one_out, pd.DataFrame(TRIAD | {"odd": ["p", "q"]}), "odd"),
    "tetrads": (
        bp.Similarities.from_tetrads,
        pd.DataFrame(TRIAD | {"d": "s", "outcome": [1, 0]}),
        "outcome",
    ),
}


@pytest.mark.parametrize("name", CODED)
@pytest.mark.parametrize("cell, code", [(-99, -99), ("-99,0", -99), (99.0, "99"), ("Skip", "skip")])
def test_a_code_is_the_same_as_an_empty_cell(name, cell, code):
    reader, table, column = CODED[name]
    coded, empty = (table.astype({column: object}) for _ in range(2))
    coded.loc[0, column], empty.loc[0, column] = cell, None
    with any_warnings():
        assert_frame_equal(reader(coded, missing=[code]).to_frame(), reader(empty).to_frame())
    assert coded.loc[0, column] == cell


def test_codes_do_not_reach_features_or_what_a_constructor_derives():
    table = pd.DataFrame({"item": ["a", "b", "a"], "sweet": [0, 1, 0], "rating": [1, 2, 0]})
    with pytest.warns(DataWarning, match="Skipped 1"):
        assert list(bp.Ratings(table, item=["item", "sweet"], missing=[0]).items) == [
            "a, 0",
            "b, 1",
        ]
    ranked = bp.Rankings.from_orderings(pd.DataFrame([["a", "b", 1], ["b", "a", 1]]), missing=[1])
    assert ranked.to_frame()["rank"].tolist() == [1, 2, 2, 1]


@pytest.mark.parametrize(
    "values, strays",
    [
        ([1, 2, 3, 4, 5, -99], [-99]),
        ([1, 2, 3, 4, 5, 8, 9], [8, 9]),
        ([1, 2, 3, -99, 998, 999], [-99, 998, 999]),
        ([0, 1, 99], [99]),
        ([-1, 1, 2, 3, 4, 5], [-1]),
        ([*range(101), -99], [-99]),
        ([1, 2, 3, 4, 5, 44], [44]),
        ([*range(0, 101, 3)], []),
        ([1, 2, 3, 4, 5, 6, 7, 9], []),
        ([0, 25, 50, 75, 99], []),
        ([-3, -1, 0, 1, 3], []),
    ],
)
def test_which_values_are_stray(values, strays):
    assert stray_values(np.array(values, dtype=float)).tolist() == strays


@pytest.mark.parametrize("reader, column", [(bp.Ratings, "rating"), (bp.Rankings, "rank")])
def test_a_stray_code_is_settled_either_way(reader, column):
    table = tasks(1).rename(columns={"rank": column})
    table.loc[4, column] = -99
    with pytest.raises(bp.DataError, match=rf"row 4, column '{column}': '-99' .* missing=\[-99\]"):
        reader(table)
    assert reader(table, missing=[]).to_frame()[column].count() == 12
    with any_warnings():
        assert reader(table, missing=[-99]).to_frame()[column].count() == 11


def test_a_stray_code_in_a_feature():
    people = pd.DataFrame({"subject": range(6), "age": [20, 31, 45, 52, 38, 999]})
    table, model = tasks().rename(columns={"worker": "subject"}), bp.Scale(subject_features=["age"])
    with pytest.raises(bp.DataError, match="row 5, column 'age': '999' lies far"):
        bp.optimize(model, bp.Choices(table, subjects=people))
    assert bp.optimize(bp.Scale(), bp.Choices(table, subjects=people)).converged
    assert bp.optimize(model, bp.Choices(table, subjects=people, missing=[])).converged


@pytest.mark.parametrize("declared", [[9], [{"lo": 8, "hi": 9}], None])
def test_spss_missing_values(declared, tmp_path):
    import pyreadstat

    table, path = (
        pd.DataFrame({"item": list("ab") * 2, "rating": [1.0, 2, 9, 2]}),
        tmp_path / "r.sav",
    )
    labels = {"rating": {1: "Bad", 2: "Good", 9: "Don't know"}}
    ranges = declared and {"rating": declared}
    pyreadstat.write_sav(table, str(path), variable_value_labels=labels, missing_ranges=ranges)
    if not declared:
        with pytest.raises(bp.DataError, match="is among the categories"):
            bp.Ratings(path)
    with pytest.warns(DataWarning, match="Skipped 1"):
        assert bp.Ratings(path, missing=[] if declared else [9]).levels == ["Bad", "Good"]


@pytest.mark.parametrize("is_in_table", [False, True])
def test_level_codes(is_in_table):
    table = tasks(20).rename(columns={"worker": "subject"})
    table["brand"] = table["item"] + 1

    def read(table, **options):
        items = table.groupby("item")[["brand"]].first()
        return bp.Choices(
            table, **options, **({"item": ["brand"]} if is_in_table else {"items": items})
        )

    model, free = bp.Scale(["brand"]), ml(bp.Scale(), bp.Choices(table))
    fit = ml(model, read(table, categorical=["brand"]))
    assert fit.loglik == pytest.approx(free.loglik, abs=1e-6)
    assert fit.summary().facts["Item features"] == "as levels: brand (3)"
    assert read(table).summary()["item features"] == "as numbers: brand (1 to 3)"
    assert (
        "as levels"
        in ml(bp.Additive(["brand"], "none"), read(table)).summary().facts["Item features"]
    )
    with pytest.warns(DataWarning, match=r"digits stored as text.*categorical="):
        ml(model, read(table.astype({"brand": str})))
    with pytest.raises(bp.DataError, match=r"categorical names 'brnd'.*Did you mean 'brand'"):
        read(table, categorical=["brnd"])


@pytest.mark.parametrize("reader", [bp.Choices, bp.Rankings])
def test_task_numbers_that_restart(reader):
    with pytest.raises(bp.DataError, match=r'the 4 \w+ may be 24 .* pass subject="worker"'):
        reader(tasks().sample(frac=1, random_state=0), item=["x"])
    with pytest.raises(bp.DataError, match="may be 24 that are merged"):
        reader(tasks().drop(columns="worker"), item=["x"])
    with pytest.raises(bp.DataError, match=r"twice\. Column 'worker' would tell them apart"):
        reader(tasks())
    assert reader(tasks(), item=["x"], subject="worker").n_judgments == 24


def test_several_picks_are_not_taken_for_merged_tasks():
    picks = pd.DataFrame({"task": np.arange(180) // 6, "item": np.arange(180) % 6})
    picks = picks.assign(chosen=orders(30, 6).ravel() <= 2, half=picks["item"] // 3)
    assert bp.Choices(picks).n_judgments == 30


def test_one_profile_twice_in_a_task():
    table = pd.DataFrame({"task": [1, 1, 1, 2, 2], "x": [0, 0, 1, 0, 1], "chosen": [0, 1, 0, 0, 1]})
    odds = np.exp(
        ml(bp.Scale(["x"]), bp.Choices(table, item=["x"])).coefficients["estimate"].iloc[0]
    )
    assert odds == pytest.approx(2**0.5, rel=1e-4)  # The maximum of r / ((2 + r)(1 + r)).
    with pytest.raises(bp.DataError, match="same choice twice"):
        bp.Choices(pd.concat([table, table]), item=["x"])


@pytest.mark.parametrize("n_covariates", [1, 3, 7])
def test_covariates_among_wide_ranks(n_covariates):
    ranks = pd.DataFrame(orders(60, 5), columns=list("abcde")).astype(float)
    ranks[:20] = ranks[:20].mask(ranks[:20] > 3)
    facts = pd.DataFrame(np.random.default_rng(1).integers(1, 4, (60, n_covariates))).add_prefix(
        "v"
    )
    with pytest.raises(bp.DataError, match="do not look like ranks") as caught:
        bp.Rankings.from_wide(facts.join(ranks))
    assert f"subjects={list(facts)}" in str(caught.value)
    followed = bp.Rankings.from_wide(facts.join(ranks), subjects=list(facts))
    assert_frame_equal(followed.to_frame(), bp.Rankings.from_wide(ranks).to_frame())


@pytest.mark.parametrize("style", ["min", "dense", "average"])
def test_tied_wide_ranks_raise_no_doubt(style):
    ranks = pd.DataFrame(orders(40, 6) // 1.5, columns=list("abcdef")).rank(axis=1, method=style)
    assert len(bp.Rankings.from_wide(ranks).items) == 6


def test_an_empty_cell_among_measurements():
    table = pd.DataFrame(
        {"a": list("pppqqr"), "b": list("qrsrss"), "rank": [0.3, 1.2, None, 0.7, 2.4, 0.9]}
    )
    with pytest.raises(bp.DataError, match=r"row 2.*look like measurements"):
        bp.Similarities(table)
    assert bp.Similarities(table.dropna()).n_judgments == 1
    assert bp.Similarities(table.assign(rank=[1, 3, None, 2, None, None])).n_judgments == 1


@pytest.mark.parametrize(
    "text, header",
    [
        (",,item,rank\n1,1,a,1\n1,2,b,2\n", ["", "", "item", "rank"]),
        ("A title\n,,item,note\nx,p,a,good\nx,q,b,bad\n", ["", "", "item", "note"]),
        ("who,,,rank\n1,1,a,1\n1,2,b,2\n", ["who", "", "", "rank"]),
        ("Made:,today\nwho,task,item,rank\n1,1,a,1\n1,2,b,2\n", ["who", "task", "item", "rank"]),
        ("Made:,today\n,1,2,3\n1,1,2,1\n2,2,1,2\n", ["", "1", "2", "3"]),
    ],
)
def test_a_header_with_unnamed_columns(text, header, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    table = bp.read_table(tmp_path / "t.csv")
    assert (list(table), len(table)) == (header, 2)


@pytest.mark.parametrize(
    "chosen, words",
    [
        (lambda table: table["task"] % 3 + 1, "the same throughout each task"),
        (lambda table: 2 - table["chosen"], "1 and 2 for yes and no"),
        (lambda table: table["rank"], "use Rankings"),
        (lambda table: table["rank"] % 3, "the best and the worst"),
    ],
)
def test_frequencies_are_advised_only_for_frequencies(chosen, words):
    table = tasks(1).assign(chosen=chosen)
    with pytest.raises(bp.DataError, match=words) as caught:
        bp.Choices(table)
    assert "frequencies" not in str(caught.value)
    with pytest.raises(bp.DataError, match=words):
        bp.Choices(table, frequencies=True)


def test_other_advice_that_could_mislead():
    wide = pd.DataFrame(orders(), columns=list("wxyz"))
    with pytest.raises(bp.DataError, match="If ranks start at 0, add 1"):
        bp.Rankings.from_wide(wide - 1, columns=list(wide))
    with pytest.raises(bp.DataError, match=r"use Rankings\.from_wide"):
        bp.Rankings.from_orderings(wide)
    with pytest.raises(bp.DataError, match=r"use Rankings\.from_wide"):
        bp.Ratings.from_wide(wide)
    with pytest.raises(bp.DataError, match=r"use Rankings\.from_orderings"):
        bp.Rankings.from_wide(wide.set_axis(["1st", "2nd", "3rd", "4th"], axis=1))
    with pytest.raises(bp.DataError, match=r"in missing=\[.unsure.\]"):
        bp.Ratings(pd.DataFrame({"item": "a", "rating": [1, 2, 3, "unsure"]}))
    with pytest.raises(bp.DataError, match="is symmetric"):
        bp.Pairs.from_matrix(abs(np.arange(4)[:, None] - np.arange(4)))


def test_flags_and_weights_beside_answers_are_named():
    ranks = pd.DataFrame(orders(), columns=list("wxyz"))
    with pytest.raises(bp.DataError, match=r"pass subjects=\['female'\]"):
        bp.Rankings.from_wide(ranks.assign(female=ranks.index % 2))
    with pytest.raises(bp.DataError, match=r"subjects=\['wt'\]"):
        bp.Rankings.from_wide(ranks.assign(wt=0.53 + ranks.index / 30))
    with pytest.raises(bp.DataError, match=r"subjects=\['female'\]"):
        bp.Ratings.from_wide(ranks.assign(female=ranks.index % 2))


def test_ordinary_wide_tables_raise_no_doubt():
    ranks = pd.DataFrame(orders(200, 8)).add_prefix("soup")
    assert bp.Rankings.from_wide(ranks.mask(ranks > 3, 8)).n_judgments == 200
    assert bp.Rankings.from_wide(ranks.iloc[:, :4]).n_judgments == 200
    ratings = (ranks.iloc[:, :4] % 3 + 2).assign(best=ranks["soup7"] % 2 + 8)
    assert len(bp.Ratings.from_wide(ratings, levels=range(1, 10)).items) == 5


def test_a_code_may_be_a_category_or_a_whole_task_of_frequencies():
    counts = pd.DataFrame({"item": ["a", "b"], "1": [9, 2], "2": [1, 4], "9": [3, 3]})
    data = bp.Ratings.from_frequencies(counts, levels=["1", "2", "9"], missing=[9])
    assert (data.levels, data.n_judgments) == (["1", "2"], 16)
    table = pd.DataFrame({"task": [1, 1, 2, 2], "item": list("abab"), "chosen": [3, 4, -99, -99]})
    with pytest.warns(DataWarning, match="Skipped"):
        assert bp.Choices(table, frequencies=True, missing=[-99]).n_judgments == 7


def with_an_opt_out():
    rng, row = np.random.default_rng(0), np.arange(600)
    is_product = row % 3 < 2
    table = pd.DataFrame({"task": row // 3, "alternative": row % 3 + 1})
    table["price"] = rng.integers(4, 8, 600) * is_product
    table["eco"] = rng.integers(2, size=600) * is_product
    felt = (3 * is_product - 0.6 * table["price"] + table["eco"] + rng.gumbel(size=600)).to_numpy()
    return table.assign(chosen=1 * (felt.reshape(-1, 3).argmax(1).repeat(3) == row % 3))


def test_an_opt_out_of_zeros_is_settled_either_way(tmp_path):
    table, names = with_an_opt_out(), ["price", "eco"]
    with pytest.raises(bp.DataError, match=r'none={"price": 0}.* none=False'):
        bp.Choices(table, item=names)
    with_dummy = bp.Choices(table.eval("out = 1 * (price == 0)"), item=[*names, "out"])
    expected = ml(bp.Scale([*names, "out"]), with_dummy).loglik
    found = ml(bp.Scale(names), bp.Choices(table, item=names, none={"price": 0}))
    assert found.loglik == pytest.approx(expected)
    with pytest.raises(bp.DataError, match="has 0 in every feature"):
        ml(bp.Scale(names), with_dummy)  # The model leaves out what sets it apart.
    ml(bp.Scale(names), bp.Choices(table, item=names, none=False)).save(tmp_path / "fit.nc")
    assert ml(bp.Scale(names), bp.load(tmp_path / "fit.nc").data).loglik < expected - 5


def test_an_opt_out_of_zeros_in_a_wide_table():
    long, names = with_an_opt_out(), ["price", "eco"]
    wide = long.pivot(index="task", columns="alternative", values=[*names, "chosen"])
    wide.columns = [f"{name}_{n}" for name, n in wide]
    with pytest.raises(bp.DataError, match=r'none={"alternative": "3"}'):
        ml(bp.Scale(names), bp.Choices.from_wide(wide, features=names))
    found = bp.Choices.from_wide(wide, features=names, none={"alternative": "3"})
    expected = bp.Choices(long, item=names, none={"price": 0})
    assert ml(bp.Scale(names), found).loglik == pytest.approx(ml(bp.Scale(names), expected).loglik)


@pytest.mark.parametrize("n_shown", [2, 3, 4])
def test_a_plain_product_among_the_others_is_no_opt_out(n_shown):
    profile = orders(60, 4)[:, :n_shown].ravel() - 1
    table = pd.DataFrame(
        {"task": np.arange(60).repeat(n_shown), "a": profile % 2, "b": profile // 2}
    )
    assert bp.Choices(table.assign(chosen=table.index % n_shown == 0), item=["a", "b"])


@pytest.mark.parametrize("column, values", [("attribute", ["sweet", "sour"]), ("q", [1, 2])])
def test_ratings_of_two_attributes_are_not_pooled(column, values):
    keys = pd.MultiIndex.from_product(
        [range(8), values, ["a", "b"]], names=["subject", column, "item"]
    )
    long = keys.to_frame(index=False).assign(rating=[5, 1, 2, 4] * 8)
    wide = long.pivot(index=["subject", column], columns="item", values="rating").reset_index()
    for read in (
        partial(bp.Ratings, long),
        partial(bp.Ratings.from_wide, wide, columns=["a", "b"]),
    ):
        with pytest.raises(bp.DataError, match=rf"column '{column}'.* ignore=\['{column}'\]"):
            read()
        assert read(ignore=[column]).n_judgments == 32
    assert bp.Ratings(long.rename(columns={column: "session"})).n_judgments == 32


def test_pairs_of_two_attributes_are_not_pooled():
    table = pairs_table(("a", "b", 1), ("a", "b", 0)).assign(Attribute=["sweet", "sour"])
    with pytest.raises(bp.DataError, match="different things that were judged"):
        bp.Pairs(table)
    assert bp.Pairs(table[:1]).n_judgments == 1


def test_a_distance_beyond_a_limit_is_the_end_of_the_scale():
    a, b = np.triu_indices(8, 1)
    table = pd.DataFrame({"a": a, "b": b, "value": np.linspace(0.1, 2, 28).round(2)})
    limited = table.assign(value=table["value"].astype(object).mask(table["value"] > 1.6, ">1.6"))
    with pytest.warns(DataWarning, match="Read 6 answers with < or > as the scale's end"):
        found = bp.Proximities(limited, kind="dissimilarity")
    assert found.to_frame()["value"].tolist() == table["value"].clip(upper=1.6).tolist()
    assert found.at_ends()[0].sum() == 6
    limited.loc[0, "value"] = 1.9
    with pytest.raises(bp.DataError, match="a limit that other answers pass"):
        bp.Proximities(limited, kind="dissimilarity")


def test_statements_reach_the_fit_and_the_report(tmp_path):
    text = "subject,item,rating\nZoé,a,1\nZoé,b,2\nYan,a,3\nYan,b,1\nXavier,a,\n"
    (tmp_path / "r.csv").write_text(text, "cp1252")
    with any_warnings():
        data = bp.Ratings(bp.read_table(tmp_path / "r.csv"))
    assert data.statements == [
        "Text that is not UTF-8 was read as cp1252.",
        "Skipped 1 rating with no answer.",
        "Left out 1 subject with no judgment that counts.",
    ]
    bp.optimize(bp.Scale(), data).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    page = bp.report(fit, tmp_path / "r.html").read_text("utf-8")
    assert all(one in str(fit.summary()) and one in page for one in data.statements)


def liking(top=7, n_rows=60):
    felt = np.linspace(0.4, 0.7, 5) * top + 0.2 * top * np.random.default_rng(0).normal(
        size=(n_rows, 5)
    )
    return pd.DataFrame(felt.round().clip(1, top), columns=list("ABCDE"))


@pytest.mark.parametrize("top, code", [(7, 9), (5, 7), (5, 8), (100, -1), (100, -9)])
def test_a_code_near_the_scale_is_refused_along_with_a_far_one(top, code):
    table = liking(top)
    table.loc[:9, "A"], table.loc[10, "B"] = code, -999
    codes = sorted([code, -999])
    with pytest.raises(bp.DataError, match=re.escape(f"missing={codes}")):
        bp.Ratings.from_wide(table)
    with pytest.warns(DataWarning, match="Skipped 11"):
        assert bp.Ratings.from_wide(table, missing=codes).n_judgments == 289


def test_a_category_that_is_empty_by_chance_is_no_sign_of_a_code():
    table = pd.DataFrame({"item": list("ab") * 6, "rating": [1, 2, 3, 4, 5, 6, 7, 7, 7, 9, 5, 5]})
    assert bp.Ratings(table).summary()["answers"] == "8 ordered categories, from 1 to 9"


@pytest.mark.parametrize("rows", ["subjects", "items"])
def test_a_column_of_means_or_sums_is_no_item_and_no_subject(rows, tmp_path):
    table = liking().rename(index="r{}".format)
    expected = bp.Ratings.from_wide(table, rows=rows).to_frame()
    summed = table.assign(Average=table.mean(axis=1).round(1), Total=table.sum(axis=1))
    with pytest.warns(DataWarning, match="Left out 'Average', 'Total'"):
        assert_frame_equal(bp.Ratings.from_wide(summed, rows=rows).to_frame(), expected)
    table.loc["Mean"] = table.mean().round(2)
    table.to_csv(tmp_path / "liking.csv")
    with pytest.warns(DataWarning, match="row of totals"):
        assert bp.Ratings.from_wide(tmp_path / "liking.csv", rows=rows).n_judgments == 300
    assert "Total" in bp.Ratings.from_wide(liking().rename(columns={"A": "Total"})).items


def test_a_column_of_remarks_is_no_item():
    with pytest.warns(DataWarning, match="Left out the column 'Remarks'"):
        assert list(bp.Ratings.from_wide(liking().assign(Remarks="fine")).items) == list("ABCDE")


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


def test_answers_from_zero_to_the_last_have_none_at_either_end():
    wide, pick = priced()
    pick[::5] = 3
    long = priced_long(wide, pick)
    expected = ml(bp.Scale(["price"]), bp.Choices(long, item=["price"], none="implicit")).loglik
    answers = pd.DataFrame(pick.reshape(-1, 10)).add_prefix("q").assign(version=range(1, 31))
    design = long.assign(version=long["subject"] + 1).drop(columns=["subject", "chosen"])
    of_wide = partial(bp.Choices.from_wide, wide.assign(chosen=pick), features=["price"])
    for read in (
        of_wide,
        partial(bp.Choices, long.assign(chosen=pick.repeat(3)), item=["price"], positions=True),
        partial(
            bp.Choices.from_design, design, answers, item=["price"], chosen=answers.columns[:10]
        ),
    ):
        with pytest.raises(bp.DataError, match=r"highest is none.* first_position=0"):
            read()
        data = read(none="implicit", first_position=0)
        assert ml(bp.Scale(["price"]), data).loglik == pytest.approx(expected)
    data = of_wide(none={"alternative": 3}, first_position=0)
    assert ml(bp.Scale(["price"]), data).loglik == pytest.approx(expected)


@pytest.mark.parametrize(
    "column, on, off",
    [
        ("available", "Available", "Unavailable"),
        ("available", 1, 2),
        ("sold_out", 0, 1),
        ("price", None, 0),
        ("price", None, -1),
    ],
)
def test_what_was_not_on_offer_is_noticed_however_it_is_written(column, on, off):
    long = priced_long(*priced())
    is_off = (long["chosen"] == 0) & (long.index % 5 == 0)
    long[column] = np.where(is_off, off, long["price"] if on is None else on)
    read = partial(bp.Choices, item=["alternative", "price"])
    with pytest.raises(bp.DataError, match="available=False"):
        read(long)
    assert len(read(long, available=False).to_frame()) == 900
    told = long if on == "Available" else long.assign(available=1 * ~is_off)
    assert len(read(told, available="available").to_frame()) == 900 - is_off.sum()


def test_a_numbered_task_that_stands_twice_is_read_once_or_called_a_copy():
    wide, pick = priced()
    twice = pd.concat([wide.assign(chosen=pick + 1)] * 2)
    with pytest.warns(DataWarning, match="300 repeated rows"):
        assert bp.Choices.from_wide(twice, features=["price"]).n_judgments == 300
    with pytest.raises(bp.DataError, match="copy of an earlier one"):
        bp.Choices(pd.concat([priced_long(wide, pick)] * 2), item=["alternative", "price"])
