"""Tests of `bayespref.io.codes`. All the data are made up."""

from functools import partial

import pandas as pd
import pytest
from fieldwork import (
    ANSWERS,
    CHOSEN,
    DESIGN,
    EXPECTED,
    FEATURES,
    LONG,
    WIDE,
    from_design,
    long_of,
    same,
)
from small_tables import priced, priced_long
from support import ml

import bayespref as bp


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


def test_positions_that_count_from_zero():
    answers = ANSWERS.assign(**(ANSWERS[CHOSEN] - 1))
    long = LONG.assign(chosen=LONG["position"] - 1)
    wide = WIDE.assign(position=WIDE["position"] - 1)
    of_wide = {"features": FEATURES, "chosen": "position"}
    numbered = wide.rename(columns=lambda name: name.translate({120: "1", 121: "2", 122: "3"}))
    expected = ml(bp.Scale(FEATURES), EXPECTED).loglik
    for read in (
        partial(from_design, answers=answers),
        partial(bp.Choices, long, item=FEATURES, positions=True),
        partial(bp.Choices.from_wide, wide, alternatives=list("xyz"), **of_wide),
        partial(bp.Choices.from_wide, numbered, **of_wide),
    ):
        for none in (None, "implicit"):
            with pytest.raises(bp.DataError, match="first_position=0") as caught:
                read(none=none)
            assert "missing" not in str(caught.value)
        assert ml(bp.Scale(FEATURES), read(first_position=0)).loglik == pytest.approx(expected)
        with_none = read(first_position=1, none="implicit").to_frame()
        assert (
            with_none.query("item == 'none'")["chosen"].sum() == (answers[CHOSEN] == 0).sum().sum()
        )
    design = DESIGN.assign(alternative=DESIGN["alternative"] - 1)
    same(from_design(design, answers), EXPECTED)
    expected = bp.Choices(long_of(ANSWERS.assign(q1=4)), item=FEATURES, none="implicit")
    same(from_design(design, answers.assign(q1=3), none={"alternative": 3}), expected)
    same(from_design(design, ANSWERS.assign(q1=4), none="implicit"), expected)
    with pytest.raises(bp.DataError, match="0 may be the first of them or the none option"):
        from_design(design, answers.assign(q1=3), none="implicit")


@pytest.mark.parametrize("words", ["Option {}", "Concept{}", "No. {} (shown)"])
def test_positions_in_words(words):
    answers = ANSWERS.assign(**ANSWERS[CHOSEN].map(words.format))
    same(from_design(answers=answers), EXPECTED)
    expected = bp.Choices(long_of(ANSWERS.assign(q1=4)), item=FEATURES, none="implicit")
    same(from_design(answers=answers.assign(q1="None of these"), none="implicit"), expected)
    with pytest.raises(bp.DataError, match="choosing nothing") as caught:
        from_design(answers=answers.assign(q1="None of these"))
    assert "missing" not in str(caught.value)
