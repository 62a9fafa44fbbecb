"""Tests of `bayespref.data.layouts.grids`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from small_tables import GRID, assert_same, liking, orders_as_text, random_ranks, refusal
from support import pairs_table

import bayespref as bp
from bayespref.errors import DataWarning


def test_wide_ranks_with_a_code_for_not_shown():
    wide = pd.DataFrame([[0, 1, 2, np.nan], [3, 1, 0, 1]], columns=list("abcd"))
    assert orders_as_text(bp.Rankings.from_wide(wide, not_shown=0)) == ["b > c | d", "b = d > a"]
    assert orders_as_text(bp.Rankings.from_wide(wide, not_shown=0, best="high")) == [
        "c > b | d",
        "a > b = d",
    ]
    assert (
        orders_as_text(bp.Rankings.from_wide(wide + 1, not_shown="", columns=list("bcd")))[0]
        == "b > c"
    )
    with pytest.raises(bp.DataError, match="not_shown"):
        bp.Rankings.from_wide(wide)


@pytest.mark.parametrize(
    "ranks, message", [([1, None, 3], "the worst and the best"), ([0, 0, 1], "not shown")]
)
def test_ranks_that_probably_mean_something_else(ranks, message):
    table = pd.DataFrame({"item": list("abc"), "rank": ranks})
    with pytest.raises(bp.DataError, match=message):
        bp.Rankings(table)
    assert bp.Rankings(table, missing=[]).n_judgments == 1


@pytest.mark.parametrize("n_covariates", [1, 3, 7])
def test_covariates_among_wide_ranks(n_covariates):
    ranks = pd.DataFrame(random_ranks(60, 5), columns=list("abcde")).astype(float)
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
    ranks = pd.DataFrame(random_ranks(40, 6) // 1.5, columns=list("abcdef")).rank(
        axis=1, method=style
    )
    assert len(bp.Rankings.from_wide(ranks).items) == 6


def test_flags_and_weights_beside_answers_are_named():
    ranks = pd.DataFrame(random_ranks(), columns=list("wxyz"))
    with pytest.raises(bp.DataError, match=r"pass subjects=\['female'\]"):
        bp.Rankings.from_wide(ranks.assign(female=ranks.index % 2))
    with pytest.raises(bp.DataError, match=r"subjects=\['wt'\]"):
        bp.Rankings.from_wide(ranks.assign(wt=0.53 + ranks.index / 30))
    with pytest.raises(bp.DataError, match=r"subjects=\['female'\]"):
        bp.Ratings.from_wide(ranks.assign(female=ranks.index % 2))


def test_ordinary_wide_tables_raise_no_doubt():
    ranks = pd.DataFrame(random_ranks(200, 8)).add_prefix("soup")
    assert bp.Rankings.from_wide(ranks.mask(ranks > 3, 8)).n_judgments == 200
    assert bp.Rankings.from_wide(ranks.iloc[:, :4]).n_judgments == 200
    ratings = (ranks.iloc[:, :4] % 3 + 2).assign(best=ranks["soup7"] % 2 + 8)
    assert len(bp.Ratings.from_wide(ratings, levels=range(1, 10)).items) == 5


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


def test_a_pair_s_header_may_be_in_another_letter_case():
    table = pd.DataFrame({"tea vs milk": ["tea", "milk"], "milk vs soda": ["soda", "soda"]})
    assert_same(bp.Pairs.from_wide(table.rename(columns=str.upper)), bp.Pairs.from_wide(table))


def test_remarks_beside_ratings_in_words():
    levels = ["bad", "fair", "good"]
    table = pd.DataFrame({"tea": levels, "notes": levels[::-1], "Comments": "checked"})
    with pytest.warns(bp.DataWarning, match="Left out the column 'Comments'"):
        assert list(bp.Ratings.from_wide(table, levels=levels).items) == ["notes", "tea"]


RNG = np.random.default_rng(0)
BEST = RNG.integers(1, 5, (40, 3))
POSITIONS = np.stack([BEST, (BEST + RNG.integers(0, 3, BEST.shape)) % 4 + 1], 2).reshape(40, 6)
CODES = pd.DataFrame(RNG.integers(1, 4, (40, 4)), columns=["size_1", "size_2", "cost_1", "cost_2"])


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(POSITIONS, columns=["b1", "w1", "b2", "w2", "b3", "w3"]),
        pd.DataFrame(POSITIONS).add_prefix("Q"),
        pd.DataFrame(BEST, columns=["choice1", "choice2", "choice3"]),
        CODES.assign(choice=RNG.integers(1, 4, 40)),
    ],
)
def test_choices_are_not_called_a_grid_of_ratings(table):
    assert "Ratings" not in refusal(bp.Choices, table)
    with pytest.raises(bp.DataError, match="seem to say what was chosen"):
        bp.Ratings.from_wide(table)


@pytest.mark.parametrize(
    "grid, reader",
    [
        (RNG.normal(50, 9, (12, 5)).round(1), bp.Ratings.from_wide),
        (RNG.integers(1, 4, (12, 5)), bp.Ratings.from_wide),
        (np.array([[2, 4, 1, 3], [1, 2, 3, 4], [4, 3, 1, 2]]), bp.Rankings.from_wide),
        (np.array([[0, 5, 2], [3, 0, 4], [6, 1, 0]]), bp.Pairs.from_matrix),
    ],
)
def test_a_row_of_answers_is_no_header(grid, reader, tmp_path):
    pd.DataFrame(grid).to_csv(path := tmp_path / "g.csv", header=False, index=False)
    with pytest.raises(bp.DataError, match="header=False"):
        reader(path)
    found = reader(bp.read_table(path, header=False))
    assert found.n_judgments == reader(pd.DataFrame(grid)).n_judgments


@pytest.mark.parametrize("names", [[1, 2, 3, 4], [0.5, 1, 2, 4], [305, 112, 781, 240]])
def test_numbers_may_name_items(names, tmp_path):
    pd.DataFrame(RNG.integers(1, 6, (12, 4)), columns=names).to_csv(tmp_path / "g.csv", index=False)
    assert bp.Ratings.from_wide(tmp_path / "g.csv").n_judgments == 48
