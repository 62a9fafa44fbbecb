"""The natural order of labels."""

import pytest

from bayespref.io.periods import natural_order


@pytest.mark.parametrize(
    ("labels", "positions"),
    [
        ("Wave 1|Wave 2|Wave 10", [0, 1, 9]),
        ("W09|w9|W 10", [0, 0, 1]),
        ("1st wave|2nd wave|4th wave", [0, 1, 3]),
        ("1998/99|1999/00|2000-01|2002/2003", [0, 1, 2, 4]),
        ("FY19/20|FY21/22", [0, 2]),
        ("98/99|99/00|01/02", [0, 1, 3]),
        ("Jan|February|apr.", [0, 1, 3]),
        ("Jan|Apr|Jul|Oct", [0, 3, 6, 9]),
        ("Before|After", [0, 1]),
        ("pre-test|post-test|follow-up", [0, 1, 2]),
        ("Wave 9 2019|Wave 1 2020|Wave 2 2020", [0, 1, 2]),
        ("Q1|Q2|Q3|Q4", [0, 1, 2, 3]),
    ],
)
def test_labels_are_placed_whatever_their_order(labels, positions):
    labels = labels.split("|")
    periods, found = natural_order(labels)
    assert found == positions
    assert natural_order(labels[::-1]) == (periods, positions[::-1])


def test_skipped_periods_are_spelt_like_the_others():
    assert natural_order(["W08", "W11"])[0] == ["W08", "W09", "W10", "W11"]
    assert natural_order(["1st leg", "4th leg"])[0][1:3] == ["2nd leg", "3rd leg"]
    assert natural_order(["Jan", "Mar"])[0][1] == "Feb"
    assert natural_order(["1998/99", "2000/01"])[0][1] == "1999/00"


@pytest.mark.parametrize(
    "labels",
    [
        "spring|autumn",
        "Nov|Dec|Jan",
        "Week 51|Week 52|Week 1",
        "Q4|Q1",
        "FY99|FY00",
        "Day -2|Day -1",
        "T-2|T-1",
        "2 weeks ago|1 weeks ago",
        "Wave 1.25|Wave 1.5",
        "Round 2 Season 1|Round 1 Season 2",
        "Pilot|Wave 1",
        "Round of 8|Round of 32|Round of 16",
        "3 days to go|2 days to go",
        "Thu|Fri|Sat|Sun|Mon|Tue|Wed",
    ],
)
def test_labels_with_two_sensible_orders_or_none_have_no_order(labels):
    assert natural_order(labels.split("|")) is None
