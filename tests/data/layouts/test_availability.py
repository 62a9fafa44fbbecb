"""Tests of `bayespref.data.layouts.availability`. All the data are made up."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from fieldwork import FEATURES, LONG, WIDE, same
from small_tables import priced, priced_long
from support import ml

import bayespref as bp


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


def test_what_was_not_available_is_left_out():
    is_there = (LONG["chosen"] == 1) | (LONG["alternative"] != 3) | (LONG["subject"] % 3 == 0)
    long = LONG.assign(av=1 * is_there)
    expected = bp.Choices(LONG[is_there], item=FEATURES)
    with pytest.raises(bp.DataError, match='pass available="av"'):
        bp.Choices(long, item=FEATURES)
    data = bp.Choices(
        long.assign(price=long["price"].where(is_there)), item=FEATURES, available="av"
    )
    same(data, expected)
    assert data.summary()["availability"].startswith(f"{(~is_there).sum()} alternatives")
    assert ml(bp.Scale(FEATURES), data).predict().index.equals(LONG.index[is_there])
    with pytest.raises(bp.DataError, match="marks an alternative that was not available"):
        bp.Choices(long.assign(av=1 - long["chosen"]), item=FEATURES, available="av")

    wide = WIDE.assign(z_av=1 * is_there[2::3].to_numpy())
    options = {"features": FEATURES, "chosen": "position", "alternatives": list("xyz")}
    with pytest.raises(
        bp.DataError, match=r"nobody chose 'z' where 'z_av' is 0.* available=\"av\""
    ):
        bp.Choices.from_wide(wide, **options)
    found = ml(bp.Scale(FEATURES), bp.Choices.from_wide(wide, available="av", **options))
    assert found.loglik == pytest.approx(ml(bp.Scale(FEATURES), expected).loglik)
    with pytest.raises(bp.DataError, match="that was not available"):
        bp.Choices.from_wide(wide.assign(z_av=0), available="av", **options)


def test_other_flags_are_seldom_taken_for_availability():
    rng = np.random.default_rng(1)
    flags = pd.DataFrame(rng.random((len(LONG), 60)) < np.linspace(0.5, 0.995, 60)).add_prefix("f")
    bp.Choices(LONG.join(1 * flags).assign(copy=LONG["chosen"]), item=FEATURES)
    wide = WIDE.join(1 * flags).assign(is_z=1 * (WIDE["position"] == 3))
    assert bp.Choices.from_wide(
        wide, features=FEATURES, chosen="position", alternatives=list("xyz")
    )
