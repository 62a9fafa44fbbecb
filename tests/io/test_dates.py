"""Dates as people type them."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

import bayespref as bp
from bayespref.io.dates import read_dates
from bayespref.io.table import Table

pytestmark = pytest.mark.filterwarnings("ignore::bayespref.DataWarning")


def read(cells, dayfirst=None):
    column = Table(pd.DataFrame({"date": cells})).column("date")
    return read_dates(column, dayfirst, "Say which.")[0]


def assert_dates(found, *expected):
    np.testing.assert_array_equal(found, np.array(expected, "datetime64[ms]"))


FORMS = (
    "%Y-%m-%d|%Y/%m/%d|%Y.%m.%d|%Y%m%d|%d%m%Y|%m%d%Y|%d/%m/%Y|%m/%d/%Y|%d-%m-%Y|%d.%m.%Y|"
    "%d. %m. %Y|%d.%m.%y|%m/%d/%y|%d %b %Y|%d-%b-%y|%d%b%Y|%b %d, %Y|%B %d %Y|%A, %d %B %Y|"
    "%a %d/%m/%Y|%G-W%V-%u|%Y-%m-%d %H:%M:%S|%Y-%m-%dT%H:%MZ|%Y%m%dT%H%M%S|%Y%m%d%H%M%S|"
    "%m/%d/%Y %I:%M %p|%d.%m.%Y %H.%M|%d/%m/%Y, %H:%M|%d%b%Y:%H:%M:%S|"
    "%a, %d %b %Y %H:%M:%S +0000"
)


@pytest.mark.parametrize("form", FORMS.split("|"))
def test_dates_come_back_from_any_form_in_any_order(form):
    rng = np.random.default_rng(0)
    minutes = pd.to_timedelta(rng.integers(12_000_000, size=12), "min")
    truth = pd.Timestamp("1995-01-01") + minutes
    texts = truth.strftime(form)
    truth = (truth if "%M" in form else truth.normalize()).to_numpy("datetime64[ms]")
    assert_dates(read(texts), *truth)
    assert_dates(read(texts[::-1]), *truth[::-1])


@pytest.mark.parametrize(
    "cell",
    [
        *("2020-07", "2020/7", "07/2020", "07.2020", "202007", 202007, "2020M07", "July 2020"),
        *("2020 Jul", "2020Q3", "2020-Q3", "Q3 2020", "Q3'20", "3Q20", "2020 H2", "1st July 2020"),
        *("2020\u201307\u201301", "2020\u5e747\u67081\u65e5"),
        *(pd.Period("2020-07"), pd.Period("2020Q3"), date(2020, 7, 1), 20200701.0),
    ],
    ids=str,
)
def test_a_part_of_a_year_stands_for_its_start(cell):
    assert_dates(read([cell]), "2020-07-01")


def test_offsets_are_taken_to_utc():
    cells = [
        "2020-03-29T14:00:00+02:00",
        "2020-03-29 07:00-0500",
        "2020/03/29 1:00:00 PM GMT+1",
        "Sun Mar 29 2020 14:00:00 GMT+0200 (Central European Summer Time)",
        pd.Timestamp("2020-03-29 21:00", tz="Asia/Tokyo"),
    ]
    assert_dates(read(cells), *["2020-03-29T12:00"] * 5)
    assert_dates(read(pd.DatetimeIndex(cells[-1:])), "2020-03-29T12:00")
    with pytest.warns(bp.DataWarning, match="no offset from UTC to be in UTC"):
        found = read([cells[0], "2020-03-29 12:00 CST"])
    assert_dates(found, *["2020-03-29T12:00"] * 2)


def test_years_long_ago():
    cells = ["1475-03-02", "30/11/1872", "3 Jan 1620", date(1066, 10, 14), pd.Period("1500-02")]
    assert_dates(read(cells), "1475-03-02", "1872-11-30", "1620-01-03", "1066-10-14", "1500-02-01")


def test_what_is_no_date():
    cells = ["Wave 1", "3 Jan", "March", "2020", "31/02/2020", "2020Q5", "2020-13", "1.2.3"]
    cells += ["3-5 Jan 2020", "Jan 10-12", "3 5 Jan 2020"]
    assert np.isnat(read([*cells, "2020-01-31 25:00", "2020-01-31 7", "Market 2020"])).all()


def test_day_and_month_are_settled_by_a_cell_or_by_the_user():
    cells = ["01/01/2020", "01/02/2020"]
    with pytest.raises(bp.DataError, match=r"row 1.*could be 1 February or 2 January.*Say which"):
        read(cells)
    assert_dates(read(cells, dayfirst=True), "2020-01-01", "2020-02-01")
    assert_dates(read(cells, dayfirst=False), "2020-01-01", "2020-01-02")
    assert_dates(read([*cells, "13/02/2020"])[1:], "2020-02-01", "2020-02-13")
    assert_dates(read([*cells, "02/13/2020"])[1:], "2020-01-02", "2020-02-13")
    assert_dates(read(["2020-01-02", "05/05/2020"], dayfirst=True), "2020-01-02", "2020-05-05")


def test_cells_that_contradict_each_other_or_the_user_are_named():
    cells = ["31/12/2020", "12/30/2020", "29/12/2020"]
    with pytest.raises(bp.DataError, match=r"row 1.*month first, but '31/12/2020' in row 0 has"):
        read(cells)
    with pytest.raises(bp.DataError, match=r"row 1.*month first, against dayfirst=True"):
        read(cells, dayfirst=True)
    with pytest.raises(bp.DataError, match=r"row 0.*day first, against dayfirst=False"):
        read(cells, dayfirst=False)


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    converted = [datetime(2020, 10, 1), datetime(2020, 11, 1), datetime(2020, 12, 1)]
    with pytest.raises(bp.DataError, match="exchanged their days and months"):
        read([*converted, "13/01/2020"])
    assert_dates(read([*converted, datetime(2020, 1, 14), "13/01/2020"])[-1:], "2020-01-13")


def test_short_years_go_in_the_century_that_keeps_the_dates_together():
    with pytest.warns(bp.DataWarning, match="years of two digits as 1998 to 2003"):
        assert_dates(read(["31.12.98", "15.01.03"]), "1998-12-31", "2003-01-15")
    assert_dates(read(["31.12.66", "15.01.72"]), "1966-12-31", "1972-01-15")
    assert_dates(read(["3 Jan 66", "3 Jan 85"]), "1966-01-03", "1985-01-03")
    assert_dates(read(["1899-12-31", "15.01.02"]), "1899-12-31", "1902-01-15")
    with pytest.raises(bp.DataError, match="has no century"):
        read(["31.12.45", "31.12.70", "31.12.95", "31.12.20"])


def test_a_short_year_that_could_be_a_day_is_refused():
    year_first = ["20/01/15", "20/06/30", "21/02/03"]
    with pytest.raises(bp.DataError, match="year first or last"):
        read(year_first)
    with pytest.raises(bp.DataError, match="year first or last"):
        read(["20-Jan-03", "20-Mar-25"])
    assert_dates(read(year_first, dayfirst=True)[:1], "2015-01-20")
    with pytest.raises(bp.DataError, match="a day or with a year"):
        read(["Jan-05", "Jan-12", "Feb-02"])
    assert_dates(read(["Nov-19", "Dec-19", "Jan-20"]), "2019-11-01", "2019-12-01", "2020-01-01")
