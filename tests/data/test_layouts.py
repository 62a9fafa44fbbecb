"""Survey layouts give the same judgments as their long forms. All the data are made up."""

import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import ml, pairs_table

import bayespref as bp

RNG = np.random.default_rng(0)
GRID = pd.DataFrame(RNG.integers(1, 6, (12, 4)), [f"s{n}" for n in range(12)], list("abcd"))
PRICES = pd.DataFrame(RNG.integers(1, 9, (20, 3)) / 2, columns=["1", "2", "3"])
PICKS = RNG.integers(1, 4, 20)


def assert_same(one, other):
    frames = (data.to_frame().astype(str) for data in (one, other))
    assert_frame_equal(*(frame.sort_values(list(frame), ignore_index=True) for frame in frames))


@pytest.mark.parametrize(
    "codes",
    [(1, 2, None), (1, -1, 0), ("left", "RIGHT", "tie (bothbad)"), ("1,0", "2,0", "draw")],
    ids=str,
)
def test_outcome_codes(codes):
    words = ["first", "second", "tie"][: 2 + (codes[2] is not None)]
    table = pd.DataFrame({"left": "a", "right": "b", "outcome": codes[: len(words)]})
    data = bp.Pairs(table, first="left", second="right")
    assert data.to_frame()["outcome"].tolist() == words


def test_an_arena_s_winner_column():
    table = pd.DataFrame({"model_a": "x", "model_b": "y", "winner": ["model_b", "tie", "model_a"]})
    data = bp.Pairs(table, first="model_a", second="model_b", winner="winner")
    assert data.ordered and data.to_frame()["outcome"].tolist() == ["second", "tie", "first"]


def test_outcome_codes_that_leave_doubt():
    with pytest.raises(bp.DataError, match="one of these ways"):
        bp.Pairs(pairs_table(*[("a", "b", code) for code in (0, 1, 2)]))
    with pytest.raises(bp.DataError, match="or the winner's label"):
        bp.Pairs(pairs_table((2, 1, 1), (1, 2, 2)))
    with pytest.raises(bp.DataError, match=r"missing=\[-1\]"):
        bp.Pairs(pairs_table(*[("a", "b", code) for code in [0, 1] * 20 + [-1]]))


def test_wide_pairs():
    wide = pd.DataFrame({"who": ["u", "v"], "a vs b": [1, 2], "c:a": [2, 2], "age": [30, 40]})
    rows = [("a", "b", "first"), ("c", "a", "second"), ("a", "b", "second"), ("c", "a", "second")]
    long = bp.Pairs(pairs_table(*rows).assign(subject=list("uuvv")))
    assert_same(bp.Pairs.from_wide(wide, subject="who"), long)
    assert bp.Pairs.from_wide(wide, subject="who").ordered
    assert not bp.Pairs.from_wide(wide, subject="who", ordered=False).ordered
    named = {"a vs b": ("a", "b"), "c:a": ("c", "a")}
    assert_same(bp.Pairs.from_wide(wide.set_index("who"), pairs=named), long)
    with pytest.raises(bp.DataError, match="row 1, column 'c:a': '7' is not an outcome"):
        bp.Pairs.from_wide(wide.assign(**{"c:a": [1, 7]}))


def test_wide_ratings(tmp_path):
    long = bp.Ratings(GRID.stack().rename_axis(["subject", "item"]).reset_index(name="rating"))
    GRID.T.to_csv(tmp_path / "by_item.csv")
    named = GRID.rename_axis("who").reset_index().assign(age=range(20, 32))
    assert_same(bp.Ratings.from_wide(GRID), long)
    assert_same(bp.Ratings.from_wide(tmp_path / "by_item.csv", rows="items"), long)
    assert_same(bp.Ratings.from_wide(named, subject="who", subjects=["age"]), long)
    with pytest.raises(bp.DataError, match='pass subject="who"'):
        bp.Ratings.from_wide(named)
    with pytest.raises(bp.DataError, match="'years' do not look like ratings"):
        bp.Ratings.from_wide(named.rename(columns={"age": "years"}), subject="who")
    with pytest.raises(bp.DataError, match='pass rows="items"'):
        bp.Ratings.from_wide(pd.concat([GRID] * 2, ignore_index=True).T)
    sparse = bp.Ratings.from_wide(GRID.mask(GRID == 3), not_shown="")
    assert (sparse.n_judgments, sparse.n_skipped) == ((GRID != 3).sum().sum(), 0)


@pytest.mark.parametrize("name", ["price.{}", "price_{}", "price{}", "alt{}_price"])
@pytest.mark.parametrize("is_marked", [False, True])
def test_wide_choices(name, is_marked):
    prices = PRICES.copy()
    prices.loc[PICKS == 1, "3"] = np.nan  # Not shown.
    long = prices.stack().dropna().rename_axis(["task", "alternative"]).reset_index(name="price")
    long["chosen"] = long["alternative"].astype(int) == PICKS[long["task"]]
    wide = prices.rename(columns=name.format)
    marks = {name.replace("price", "pick").format(n): 1 * (n == PICKS) for n in (1, 2, 3)}
    wide = wide.assign(**marks if is_marked else {"pick": PICKS})
    data = bp.Choices.from_wide(wide, chosen="pick", features=["price"])
    expected = bp.Choices(long, item=["alternative", "price"], categorical=["alternative"])
    model = bp.Scale(["alternative", "price"])
    assert ml(model, data).loglik == pytest.approx(ml(model, expected).loglik, abs=1e-6)
    assert data.n_judgments == 20 and data.asked.index.names == ["row", "alternative"]


def test_faults_in_wide_choices():
    wide = PRICES.add_prefix("price_").assign(chosen=PICKS, size_1=1, size_2=2)
    with pytest.raises(bp.DataError, match="no column of 'size' for the alternative '3'"):
        bp.Choices.from_wide(wide, features=["price", "size"])
    with pytest.raises(bp.DataError, match="'4' is not one of the alternatives"):
        bp.Choices.from_wide(wide.assign(chosen=4), features=["price"])
    with pytest.raises(bp.DataError, match="whose features are all empty"):
        bp.Choices.from_wide(wide.assign(chosen=1, price_1=None), features=["price"])


def test_padded_orderings():
    padded = pd.DataFrame([[3, 0, 0], [2, 1, 0], [1, 3, 2]]).add_prefix("Rank_")
    with pytest.raises(bp.DataError, match=r"list it in missing=\["):
        bp.Rankings.from_orderings(padded, unlisted="worse")
    with pytest.raises(bp.DataError, match="'0' only ever ends an ordering"):
        bp.Rankings.from_orderings(padded[1:], unlisted="worse")
    expected = bp.Rankings.from_orderings([[3], [2, 1], [1, 3, 2]], unlisted="worse")
    for given in (padded, padded.to_numpy().tolist()):
        assert_same(bp.Rankings.from_orderings(given, missing=[0], unlisted="worse"), expected)


MAXDIFF = pd.DataFrame(
    {
        "subject": ["R_1"] * 3 + ["R_2"] * 3,
        "item": ["leek", "miso", "pea", "leek", "pea", "stir-fry"],
    }
).assign(chosen=[1, 0, 0, 0, 0, 1], worst=[0, 0, 1, 1, 0, 0])


def test_maxdiff_in_one_column():
    one = MAXDIFF.assign(chosen=MAXDIFF["chosen"] - MAXDIFF["worst"]).drop(columns="worst")
    assert_same(bp.Choices(one), bp.Choices(MAXDIFF))
    with pytest.raises(bp.DataError, match=r"missing=\[-1\]"):
        bp.Choices(one.assign(chosen=[1, 0, 0, -1, -1, -1]))


def qualtrics(columns, wordings, n_headers=3):
    names = ["ResponseId", "StartDate", *columns]
    ids = [
        json.dumps({"ImportId": key})
        for key in ["_recordId", "startDate", *(f"QID{one}" for one in columns)]
    ]
    headers = [["Response ID", "Start Date", *wordings], ids][: n_headers - 1]
    rows = zip(["R_1", "R_2"], ["2020-01-01"] * 2, *columns.values(), strict=True)
    return pd.DataFrame([*headers, *rows], columns=names)


SOUPS = [f"Your top-rated soup? - {name}" for name in ("leek", "miso", "pea", "stir-fry")]


@pytest.mark.parametrize("form", ["csv", "xlsx", "frame"])
def test_qualtrics_headers(form, tmp_path):
    table = qualtrics(
        {"Q1_1": [1, 3], "Q1_2": [2, 1], "Q1_3": [3, 2]}, SOUPS[:3], 3 - (form == "xlsx")
    )
    source = table if form == "frame" else tmp_path / f"export.{form}"
    if form != "frame":
        (table.to_csv if form == "csv" else table.to_excel)(source, index=False)
    plain = pd.DataFrame([[1, 2, 3], [3, 1, 2]], ["R_1", "R_2"], ["leek", "miso", "pea"])
    assert_same(bp.Rankings.from_wide(source, subject="ResponseId"), bp.Rankings.from_wide(plain))


@pytest.mark.parametrize(
    "order",
    [
        {"DO-Q-Q1": ["3|1|2", "4|3|1"]},
        {"Q1_DO": ["pea|leek|miso", "stir-fry|pea|leek"]},
        {"Q1_DO_1": [2, 3], "Q1_DO_2": [3, None], "Q1_DO_3": [1, 2], "Q1_DO_4": [None, 1]},
    ],
)
@pytest.mark.parametrize("best, worst", [(2, 1), ("Most liked", "Least liked")])
def test_qualtrics_maxdiff(order, best, worst):
    marks = {"Q1_1": [best, worst], "Q1_2": [None] * 2, "Q1_3": [worst, None], "Q1_4": [None, best]}
    table = qualtrics(marks | order, SOUPS + ["Display order"] * len(order))
    code = {"best_code": 2} if best == 2 else {}
    assert_same(bp.Choices.from_qualtrics(table, subject="ResponseId", **code), bp.Choices(MAXDIFF))
    with pytest.raises(bp.DataError, match="lacks the display order"):
        bp.Choices.from_qualtrics(table.drop(columns=list(order)), **code)
    with pytest.raises(bp.DataError, match="do not name its items"):
        bp.Choices.from_qualtrics(table.replace(SOUPS[0], "Leek"), **code)
    if code:
        with pytest.raises(bp.DataError, match="Say which of these is the best"):
            bp.Choices.from_qualtrics(table)


def test_subjects_features_in_the_judgments_own_table():
    table = GRID.stack().rename_axis(["who", "item"]).reset_index(name="rating")
    people = pd.DataFrame({"who": GRID.index, "age": RNG.integers(20, 60, 12), "sex": [1, 2] * 6})
    joined = table.merge(people)
    joined.loc[joined["item"] != "b", "age"] = None  # Given once is enough.
    model, options = (
        bp.Scale(subject_features=["age", "sex"]),
        {"subject": "who", "categorical": ["sex"]},
    )
    expected = bp.optimize(model, bp.Ratings(table, subjects=people, **options)).coefficients
    for data in (
        bp.Ratings(joined, subjects=["age", "sex"], **options),
        bp.Ratings.from_wide(people.join(GRID, on="who"), subjects=["age", "sex"], **options),
        bp.Ratings.from_wide(people[["who"]].join(GRID, on="who"), subjects=people, **options),
    ):
        assert_frame_equal(bp.optimize(model, data).coefficients, expected)
    with pytest.raises(bp.DataError, match=r"row 1, column 'item'.*differs from an earlier row"):
        bp.Ratings(joined, subject="who", subjects=["item"])


def test_the_error_names_the_reader_of_other_columns_or_of_other_layouts():
    with pytest.raises(bp.DataError, match=r"Those are the columns of Choices\."):
        bp.Pairs(MAXDIFF)
    with pytest.raises(bp.DataError, match=r"use Ratings\.from_wide for a grid"):
        bp.Ratings(GRID)


@pytest.mark.parametrize("reader", [bp.Ratings.from_wide, bp.Rankings.from_wide])
def test_unnamed_subjects_have_one_numbering(reader, tmp_path):
    table = GRID.rank(axis=1, method="first").head(6).reset_index(drop=True)
    (tmp_path / "t.csv").write_text("A title\n\n" + table.to_csv(index=False).replace("\n", "\n\n"))
    joined = pd.concat([table[:2], table[2:].reset_index(drop=True)])
    for source in (tmp_path / "t.csv", bp.read_table(tmp_path / "t.csv"), joined):
        assert_same(reader(source), reader(table))


def test_columns_that_only_look_like_part_of_a_layout():
    wide = PRICES.add_prefix("price_").assign(chosen=PICKS, price_paid=2.0)
    with pytest.raises(bp.DataError, match="nobody chose 'paid'"):
        bp.Choices.from_wide(wide, features=["price"])
    assert (
        bp.Choices.from_wide(wide, features=["price"], alternatives=[1, 2, 3]).tasks.size.max() == 3
    )
    pairs = pd.DataFrame({"a vs b": [1, 2], "b_vs_c": [2, 1], "Q9: gender": [1, 2]})
    assert list(bp.Pairs.from_wide(pairs).items) == ["a", "b", "c"]
    grid = {"Q1_1": [1, 5], "Q1_2": [2, 2], "Q1_DO_1": [1, 2], "Q1_DO_2": [2, 1]}
    assert list(bp.Ratings.from_wide(qualtrics(grid, SOUPS)).items) == ["leek", "miso"]
    with pytest.raises(bp.DataError, match="answers to 'Q1', 'Q2'"):
        bp.Ratings.from_wide(qualtrics(grid | {"Q2": [1, 2]}, [*SOUPS, "Your gender?"]))
    with pytest.raises(bp.DataError, match="those of Ratings"):
        bp.Ratings.from_wide(pd.DataFrame({"subject": [1, 2], "item": [1, 2], "rating": [2, 1]}))


@pytest.mark.parametrize("places", ["first second third", "1st 2nd 3rd", "Rank1 Rank2 Rank3"])
def test_places_are_read_by_their_names_and_remarks_are_none(places):
    table = pd.DataFrame([list("abc"), list("bca")], columns=places.split())
    expected = bp.Rankings.from_orderings(table)
    assert_same(bp.Rankings.from_orderings(table.iloc[:, ::-1]), expected)
    with pytest.warns(bp.DataWarning, match="Left out the column 'Remarks'"):
        assert_same(bp.Rankings.from_orderings(table.assign(Remarks="checked")), expected)


def test_a_misspelt_item_is_not_called_unlisted():
    with pytest.raises(bp.DataError, match=r"ordering 3.*'TEA' is nearly the same as 'tea'"):
        bp.Rankings.from_orderings([["tea", "milk"], ["milk", "tea"], ["TEA", "milk"]])


def test_a_pair_s_header_may_be_in_another_letter_case():
    table = pd.DataFrame({"tea vs milk": ["tea", "milk"], "milk vs soda": ["soda", "soda"]})
    assert_same(bp.Pairs.from_wide(table.rename(columns=str.upper)), bp.Pairs.from_wide(table))


def test_remarks_beside_ratings_in_words():
    levels = ["bad", "fair", "good"]
    table = pd.DataFrame({"tea": levels, "notes": levels[::-1], "Comments": "checked"})
    with pytest.warns(bp.DataWarning, match="Left out the column 'Comments'"):
        assert list(bp.Ratings.from_wide(table, levels=levels).items) == ["notes", "tea"]
