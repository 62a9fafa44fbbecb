"""Tests of `bayespref.data.layouts.wide_choices`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from fieldwork import ANSWERS, DESIGN, EXPECTED, FEATURES, LONG, WIDE, from_design, same
from small_tables import PICKS, PRICES, WORDINGS, qualtrics
from support import ml

import bayespref as bp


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
    assert list(bp.Ratings.from_wide(qualtrics(grid, WORDINGS)).items) == ["leek", "miso"]
    with pytest.raises(bp.DataError, match="answers to 'Q1', 'Q2'"):
        bp.Ratings.from_wide(qualtrics(grid | {"Q2": [1, 2]}, [*WORDINGS, "Your gender?"]))
    with pytest.raises(bp.DataError, match="those of Ratings"):
        bp.Ratings.from_wide(pd.DataFrame({"subject": [1, 2], "item": [1, 2], "rating": [2, 1]}))


def test_a_wide_table_s_worst_ties_and_positions():
    options = {"features": FEATURES, "chosen": "position", "alternatives": list("xyz")}
    wide = WIDE.assign(worst=WIDE["position"] % 3 + 1)
    with pytest.raises(bp.DataError, match='pass worst="worst"'):
        bp.Choices.from_wide(wide, **options)
    long = LONG.assign(worst=1 * (LONG["position"] % 3 + 1 == LONG["alternative"]))
    found = ml(bp.Scale(FEATURES), bp.Choices.from_wide(wide, worst="worst", **options))
    assert found.loglik == pytest.approx(
        ml(bp.Scale(FEATURES), bp.Choices(long, item=FEATURES)).loglik
    )
    with pytest.raises(bp.DataError, match="list them in that order in alternatives="):
        bp.Choices.from_wide(WIDE, features=FEATURES, chosen="position")
    for code, tie in (("No preference", {}), (9, {"tie": 9})):
        tied = WIDE.assign(position=WIDE["position"].astype(object).mask(WIDE.index < 7, code))
        assert bp.Choices.from_wide(tied, **options, **tie).summary()["choices with ties"] == 7


def test_letters_that_are_no_series_keep_their_order():
    same(from_design(DESIGN.assign(alternative=np.resize(list("LCR"), 36))), EXPECTED)


def test_a_fault_is_placed_in_the_user_s_own_column():
    with pytest.raises(bp.DataError, match="column 'w': 'heavy'"):
        from_design(answers=ANSWERS.assign(w=["heavy"] + [1] * 29), weight="w")


@pytest.mark.parametrize(
    "column, answer, options",
    [
        ("{Feature}{Mode}", "{Mode}", {}),
        ("{Mode}{Feature}", "{mode}", {}),
        ("{feature}{mode}", "{n}", {"alternatives": ["Bus", "Car", "Bike"]}),
        ("{feature}{n}", "choice{n}", {}),
        ("{feature}_{letter}", "Option {letter}", {}),
    ],
)
def test_ways_to_name_a_wide_table_s_columns_and_answers(column, answer, options):
    def words(n, feature=""):
        mode = ["Bus", "Car", "Bike"][n - 1]
        names = {"Mode": mode, "mode": mode.lower(), "n": n, "letter": " ABC"[n]}
        return names | {"feature": feature, "Feature": feature.title()}

    table = pd.DataFrame({"chosen": [answer.format(**words(n)) for n in WIDE["position"]]})
    for feature in FEATURES:
        for n, letter in enumerate("xyz", 1):
            table[column.format(**words(n, feature))] = WIDE[f"{feature}_{letter}"]
    found = ml(bp.Scale(FEATURES), bp.Choices.from_wide(table, features=FEATURES, **options))
    assert found.loglik == pytest.approx(ml(bp.Scale(FEATURES), EXPECTED).loglik)
