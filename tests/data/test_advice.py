"""What a refusal advises leads to sound data. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import pairs_table

import bayespref as bp
from bayespref.errors import DataWarning

RNG = np.random.default_rng(0)
SIDES = pairs_table(*[("a", "b", 1), ("b", "c", 1), ("c", "a", 0), ("b", "a", 1)] * 5)
BEST = RNG.integers(1, 5, (40, 3))
POSITIONS = np.stack([BEST, (BEST + RNG.integers(0, 3, BEST.shape)) % 4 + 1], 2).reshape(40, 6)
CODES = pd.DataFrame(RNG.integers(1, 4, (40, 4)), columns=["size_1", "size_2", "cost_1", "cost_2"])


def refusal(reader, *tables, **options):
    with pytest.raises(bp.DataError) as caught:
        reader(*tables, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    "reader, table",
    [
        (bp.Pairs, SIDES.assign(outcome=["left", "right"] * 10)),
        (bp.Pairs, SIDES.assign(outcome=["left", "right", "tie", "left"] * 5)),
        (bp.Pairs, SIDES.assign(outcome=["first", "zweite"] * 10)),
        (
            bp.Choices,
            pd.DataFrame(
                {"task": np.arange(20) // 2, "item": [1, 2] * 10, "chosen": list("YN") * 10}
            ),
        ),
        (
            bp.Choices,
            pd.DataFrame(
                {"task": np.arange(20) // 2, "item": [1, 2] * 10, "chosen": ["Y", 0] * 10}
            ),
        ),
        (bp.Rankings, pd.DataFrame({"item": list("abc"), "rank": ["1st", "2nd", "3rd"]})),
        (bp.Ratings, pd.DataFrame({"item": list("abab"), "rating": ["bad", "good"] * 2})),
    ],
)
def test_the_answers_themselves_are_never_to_be_listed_as_missing(reader, table):
    assert "missing=" not in refusal(reader, table)


@pytest.mark.parametrize("cell", ["10+", "3 - neutral", "about 2"])
def test_an_answer_with_words_around_it_is_not_to_be_listed_as_missing(cell):
    table = pd.DataFrame({"item": "a", "rating": [1, 2, 3, 4, cell]})
    assert "missing=" not in refusal(bp.Ratings, table)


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


def test_an_outcome_s_codes_are_spelt_out_and_can_be_turned(tmp_path):
    table = SIDES.rename(columns={"first": "left", "second": "right"})
    fit = bp.optimize(bp.Scale(), bp.Pairs(table, first="left", second="right"))
    fit.save(tmp_path / "fit.nc")
    words = "1 as a win for column 'left', 0 as a win for column 'right'"
    assert fit.data.summary()["outcomes read"] == words
    assert bp.load(tmp_path / "fit.nc").summary().facts["Outcomes read"] == words
    for turned in (
        {"first": "right", "second": "left"},
        {"first": "left", "second": "right", "levels": [1, 0]},
    ):
        score = bp.optimize(bp.Scale(), bp.Pairs(table, **turned)).items["score"]
        assert score.to_numpy() == pytest.approx(-fit.items["score"], abs=1e-4)
    assert (
        "outcomes read"
        not in bp.Pairs(table.assign(outcome="first"), first="left", second="right").summary()
    )


def test_items_compared_with_themselves_can_be_skipped():
    table = pd.concat([SIDES, pairs_table(("a", "a", 1), ("d", "d", 0))], ignore_index=True)
    assert 'pass repeats="skip"' in refusal(bp.Pairs, table)
    with pytest.warns(DataWarning, match="Skipped 2 .* compared with itself|Left out 1 item"):
        data = bp.Pairs(table, repeats="skip")
    assert_frame_equal(data.to_frame(), bp.Pairs(SIDES).to_frame())
    assert data.n_skipped == 2 and not table.attrs
    assert "repeats" not in refusal(bp.Pairs, SIDES, second="first")


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize("spoilt", [list("ABA"), list("ABB")])
def test_a_ballot_that_names_someone_twice(as_table, spoilt):
    ballots = [list("ABC"), list("BCA"), list("CAB"), spoilt]
    ballots = pd.DataFrame(ballots, columns=["1st", "2nd", "3rd"]) if as_table else ballots
    assert 'repeats="skip"' in refusal(bp.Rankings.from_orderings, ballots, unlisted="worse")
    with pytest.warns(DataWarning, match="Skipped 1 .* an item twice|Left out 1 subject"):
        assert bp.Rankings.from_orderings(ballots, repeats="skip").n_skipped == 1
    with pytest.warns(DataWarning, match="Left out repeats in 1 ordering"):
        data = bp.Rankings.from_orderings(ballots, repeats="first", unlisted="worse")
    assert data.to_frame()["rank"].tail(3).fillna(0).tolist() == [1, 2, 0]


@pytest.mark.parametrize("word", ["Undervote", "overvote", "[blank]"])
def test_a_ballot_s_blank_is_no_candidate(word):
    ballots = [list("ABC"), ["B", word, "A"], ["C", "A", word]]
    with pytest.raises(bp.DataError, match="no valid vote"):
        bp.Rankings.from_orderings(ballots, unlisted="worse")
    assert list(
        bp.Rankings.from_orderings(ballots, unlisted="worse", missing=[word]).items
    ) == list("ABC")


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


@pytest.mark.parametrize("name, index", [("name", False), ("name", True), ("", False)])
def test_a_square_s_labels_in_another_column(tmp_path, name, index):
    wins = pd.DataFrame([[0, 5, 2], [3, 0, 4], [6, 1, 0]], columns=list("abc"))
    wins.assign(**{name: list("abc")}).to_csv(tmp_path / "w.csv", index=index)
    expected = bp.Pairs.from_matrix(wins.set_axis(list("abc")))
    assert_frame_equal(bp.Pairs.from_matrix(tmp_path / "w.csv").to_frame(), expected.to_frame())
