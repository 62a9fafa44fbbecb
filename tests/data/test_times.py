"""Times on judgments: how they are read in each layout, and kept."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import bayespref as bp
from bayespref.data.sameness import are_identical, are_same_rows
from bayespref.data.times import Clock
from bayespref.results.storage import data_from, describe_data

pytestmark = pytest.mark.filterwarnings("ignore::bayespref.DataWarning")

DATES = Clock("date")
WAVES = Clock("label", ("Wave 1", "Wave 2", "Wave 3"))


def matches(times):
    return pd.DataFrame({"first": "a", "second": "b", "outcome": "first", "when": times})


def pairs(times, **options):
    return bp.Pairs(matches(times), time="when", **options)


def ordered(cells, categories):
    return pd.Categorical(cells, categories, ordered=True)


@pytest.mark.parametrize(
    ("times", "kind", "expected"),
    [
        (["2020-01-01", "2020-07-02", "2021-07-02 12:00"], "date", [2020, 2020.5, 2021.5]),
        (pd.to_datetime(["1872-01-01", "2020-07-02"]), "date", [1872, 2020.5]),
        ([20200101, 20200702], "date", [2020, 2020.5]),
        (["2011/12", "2012/01"], "date", [2011 + 334 / 365, 2012]),
        (["2011/12", "2010/11"], "label", [1, 0]),
        ([20102011, 20122013], "label", [0, 2]),
        (pd.period_range("2018", periods=2, freq="Y"), "date", [2018, 2019]),
        (pd.to_timedelta([12, 72], "h"), "number", [0.5, 3]),
        ([2018, 2021], "number", [2018, 2021]),
        (["0,5", "-2"], "number", [0.5, -2]),
        ([1580428800, 1580428801], "number", [1580428800, 1580428801]),
        (["Wave 10", "Wave 2"], "label", [8, 0]),
        (["launch", "Launch"], "label", [0, 0]),
        (ordered(["autumn", "spring"], ["spring", "summer", "autumn"]), "label", [2, 0]),
    ],
)
def test_each_kind_of_time_is_read_and_survives_a_frame_and_a_file(times, kind, expected):
    data = pairs(times)
    assert data.clock.kind == kind
    np.testing.assert_allclose(data.tasks.time, expected, rtol=1e-15)
    for copy in (bp.Pairs(data.to_frame(), **data.options), data_from(*describe_data(data))):
        assert copy.clock == data.clock
        np.testing.assert_array_equal(copy.tasks.time, data.tasks.time)


def test_a_time_is_used_only_when_named():
    data = bp.Pairs(matches([1, 2]).rename(columns={"when": "time"}))
    assert data.clock is None
    assert list(data.to_frame()) == ["subject", "first", "second", "outcome", "count"]
    with pytest.raises(ValueError, match="dayfirst= needs time="):
        bp.Pairs(matches([1, 2]), dayfirst=True)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2020-01-31", None], "row 1, column 'when': an empty cell is no time"),
        (pd.to_datetime(["2020-01-31", None]), "row 1.*an empty cell is no time"),
        ([1, "NA"], "row 1.*'NA' is no time"),
        (["2020-01-31", "2020-02-30"], "row 1.*does not exist"),
        ([20200131, 20200230], "row 1.*does not exist"),
        (["2020-01-31", "tbc"], "row 1.*is not a date"),
        ([1, 2, "three"], "row 2.*not a finite number"),
        ([1, np.inf], "row 1.*not a finite number"),
        (["01/02/2020", "01/03/2020"], "row 0.*dayfirst=True if the day.*dayfirst=False if the"),
        (["spring", "autumn"], r"order is unclear.*codebook \(labels=\).*ordered Categorical"),
    ],
)
def test_a_cell_that_is_no_time_is_named(times, message):
    with pytest.raises(bp.DataError, match=message):
        pairs(times)


@pytest.mark.parametrize(
    "times",
    [
        [1, 2, 3, 4, -99],
        ["2020-01-31", "2021-01-31", "1970-01-01"],
        ["2020-01-31", "2020-02-01", "2202-02-02", "2020-02-03"],
        [202051, 202052, 202101],
        [191231, 200101],
        [20200131, 20200201, 20201301],
    ],
    ids=str,
)
def test_times_that_look_like_codes_are_read_only_as_they_stand(times):
    with pytest.raises(bp.DataError, match=r"missing=\[\]"):
        pairs(times)
    assert len(set(pairs(times, missing=[]).tasks.time)) == len(times)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([112019, 122019, 12020], "'112019'.*a month and a year"),
        ([1911, 1912, 2001], "'1911'.*a short year and a month"),
        ([20194, 20201], "'20194'.*a year and a quarter"),
        (["28.01", "05.02"], "'28.01'.*a day and a month"),
        ([28.09, 5.1], "'28.09'.*a day and a month"),
        (["12.28", "01.15"], "'12.28'.*a month and a day"),
        (["2020.1", "2020.2", "2020.10"], "row 2.*'2020.10'.*month or a version"),
        (["13,8", "13,9", "13,10"], "row 2.*'13,10'.*month or a version"),
        ([13.8, 13.9, 13.10], "row 2.*'13.1'.*month or a version"),
        ([13.9, 13.10, 13.11, 14.0], "row 2.*'13.11'.*month or a version"),
    ],
    ids=str,
)
def test_numbers_that_may_have_two_parts_are_refused_until_settled(times, message):
    with pytest.raises(bp.DataError, match=rf"{message}.*labels=.*missing=\[\]"):
        pairs(times)
    assert pairs(times, missing=[]).clock.kind == "number"
    book = pd.DataFrame({"feature": "when", "level": times, "label": list("abcd")[: len(times)]})
    assert list(pairs(times, labels=book).tasks.time) == list(range(len(times)))


@pytest.mark.parametrize(
    "times",
    [
        range(15),
        range(1900, 2025),
        range(2001, 2013),
        [1910, 2010],
        range(41990, 42050),
        [12000, 22000, 32000],
        [2020, 2020.25, 2020.5, 2020.75],
        np.round(2020 + np.arange(24) / 12, 2),
        np.round(2020 + np.arange(200) / 100, 2),
        np.round(2020 + np.arange(20) / 10, 1),
        np.tile(np.round(2020 + np.arange(1, 10) / 10, 1), 2),
        ["0.1", "0.15", "0.2"],
        ["1.10", "1.20", "1.50"],
    ],
)
def test_plain_numbers_and_decimal_years_raise_no_question(times):
    assert list(pairs(list(times)).tasks.time) == list(map(float, times))


@pytest.mark.parametrize(
    ("labels", "start"),
    [
        ("Aug|Sep|Oct|Nov|Dec|Jan|Feb|Mar|Apr|May|Jun|Jul", "Aug"),
        ("Q3|Q4|Q1|Q2", "Q3"),
        ("Q2|Q1|Q4|Q3", "Q3"),
        ("R32|R16|R8", "R32"),
        ("Round 16|Round 8|Round 4", "Round 16"),
        ("Tier 3|Tier 2|Tier 1", "Tier 3"),
    ],
)
def test_rows_in_another_sensible_order_prompt_a_question(labels, start):
    labels = labels.split("|")
    for cells in (np.repeat(labels, 3), np.tile(labels, 3)):
        with pytest.raises(bp.DataError, match=f"'{start}' is the earliest.*ordered Categorical"):
            pairs(cells)
        assert pairs(ordered(cells, labels)).clock.labels == tuple(labels)


@pytest.mark.parametrize(
    "labels", ["Q1|Q2|Q3|Q4", "Jan|Feb|Mar", "Round 1|Round 2|Round 3", "W1|W2", "98/99|99/00"]
)
def test_labels_that_count_up_are_read_from_either_end_or_shuffled(labels):
    labels = np.array(labels.split("|"))
    rows = np.repeat(range(len(labels)), 30)
    rng = np.random.default_rng(0)
    for order in (rows, rows[::-1], *(rng.permutation(rows) for _ in range(8))):
        assert list(pairs(labels[order]).to_frame()["time"].cat.categories) == list(labels)


def test_a_w_with_a_year_is_a_week_only_where_that_is_clear():
    with pytest.raises(bp.DataError, match=r"row 0.*'W3 2019'.*2019-W03.*Wave 3 2019"):
        pairs(["W3 2019", "W4 2019", "W1 2020"])
    assert list(pairs(["Wave 3 2019", "Wave 4 2019", "Wave 1 2020"]).tasks.time) == [0, 1, 2]
    assert pairs(["2019-W03", "2020-W01"]).clock.kind == "date"
    assert pairs(["W52 2019", "W1 2020"]).clock.kind == "date"


def test_a_codebook_names_and_orders_the_times():
    book = pd.DataFrame({"feature": "when", "level": [7, 5, 3], "label": ["thaw", "heat", "fall"]})
    for cells in ([3, 7], ["fall", "thaw"]):
        data = pairs(cells, labels=book)
        assert list(data.tasks.time) == [2, 0]
        assert data.clock.labels == ("thaw", "heat", "fall")
        assert not data.statements


def test_the_summary_gives_the_range_and_the_reading():
    facts = pairs(["31/12/2020", "01/02/2021 18:30"]).summary()
    assert facts["times"] == "2020-12-31 to 2021-02-01 18:30 (2 different times)"
    assert facts["times read"] == "as dates, day first"


def test_date_cells_of_workbooks_and_spss_files(tmp_path):
    pytest.importorskip("openpyxl")
    table = matches([date(2020, 7, 2), date(2019, 1, 1)])
    table.to_excel(tmp_path / "a.xlsx", index=False)
    pytest.importorskip("pyreadstat").write_sav(table, str(tmp_path / "a.sav"))
    table.assign(when=pd.to_datetime(table["when"])).to_stata(tmp_path / "a.dta")
    for source in (tmp_path / "a.xlsx", tmp_path / "a.sav", pd.read_stata(tmp_path / "a.dta")):
        assert list(bp.Pairs(source, time="when").tasks.time) == [2020.5, 2019]


# The layouts. In each, Ann answers in wave 10 and Bob in wave 9.

PEOPLE = pd.DataFrame({"subject": ["Ann", "Bob"], "wave": ["Wave 10", "Wave 9"]})
LONG = {"subject": ["Ann", "Ann", "Bob", "Bob"], "item": ["a", "b", "a", "b"]}
DESIGN = pd.DataFrame({"item1": ["a", "b"], "item2": ["b", "c"], "item3": ["c", "d"]})
LAYOUTS = {
    "pairs": (bp.Pairs, {"first": "a", "second": "b", "outcome": ["first", "tie"]}, {}),
    "wide pairs": (bp.Pairs.from_wide, {"a vs b": ["a", "b"], "a vs c": ["c", "a"]}, {}),
    "rankings": (bp.Rankings, LONG | {"rank": [1, 2, 2, 1]}, {}),
    "wide rankings": (bp.Rankings.from_wide, {"a": [1, 2], "b": [2, 1]}, {}),
    "orderings": (bp.Rankings.from_orderings, {"1st": ["a", "b"], "2nd": ["b", "a"]}, {}),
    "choices": (bp.Choices, LONG | {"chosen": [1, 0, 0, 0]}, {"none": "implicit"}),
    "frequencies": (bp.Choices, LONG | {"chosen": [3, 2, 5, 7]}, {"frequencies": True}),
    "dual response": (
        bp.Choices,
        LONG | {"chosen": [1, 0, 0, 1], "buy": ["yes", "yes", "no", "no"]},
        {"would_buy": "buy"},
    ),
    "wide choices": (
        bp.Choices.from_wide,
        {"time_bus": [20, 30], "time_car": [15, 35], "chosen": ["car", "bus"]},
        {"features": ["time"]},
    ),
    "maxdiff design": (
        lambda answers, **options: bp.Choices.from_design(DESIGN, answers, **options),
        {"b1": [1, 2], "b2": [2, 3], "w1": [3, 1], "w2": [1, 2]},
        {"chosen": ["b1", "b2"], "worst": ["w1", "w2"]},
    ),
    "qualtrics": (
        bp.Choices.from_qualtrics,
        {"F-1-1": "hue", "F-1-1-1": "red", "F-1-2-1": "blue", "Q1": [1, 2]},
        {"questions": ["Q1"]},
    ),
    "ratings": (bp.Ratings, LONG | {"rating": [1, 2, 3, 1]}, {}),
    "wide ratings": (bp.Ratings.from_wide, {"a": [1, 3], "b": [2, 2]}, {}),
    "counted ratings": (
        bp.Ratings.from_frequencies,
        LONG | {"bad": [1, 2, 3, 4], "good": 2},
        {"levels": ["bad", "good"]},
    ),
}


def assert_waves(data):
    by_subject = data.to_frame().groupby("subject")["time"].agg(lambda times: ", ".join({*times}))
    assert list(by_subject) == ["Wave 10", "Wave 9"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_takes_a_time_from_its_table_or_from_the_subjects(layout):
    read, columns, options = LAYOUTS[layout]
    table = pd.DataFrame({"subject": ["Ann", "Bob"]} | columns)
    data = read(table.merge(PEOPLE), time="wave", **options)
    assert_waves(data)
    assert are_identical(data, read(table, subjects=PEOPLE, time="wave", **options))
    assert are_identical(data, type(data)(data.to_frame(), **data.options))
    assert not are_identical(data, read(table, **options))


def test_a_sawtooth_file_takes_a_time_from_its_extra_variables(tmp_path):
    records = [f"{who} 1 1 1 0\n{wave}\n2 1\n1\n2\n1 5\n" for who, wave in ((1, 10), (2, 9))]
    (tmp_path / "a.cho").write_text("".join(records))
    assert list(bp.Choices.from_sawtooth(tmp_path / "a.cho", time="extra1").tasks.time) == [10, 9]


def test_the_table_of_subjects_is_read_as_typed_and_only_for_those_who_judged():
    people = pd.DataFrame({"subject": range(15), "wave": [*(f"Wave {n}" for n in range(14)), None]})
    table = matches(range(15)).rename(columns={"when": "subject"})
    data = bp.Pairs(table[:14], subjects=people, time="wave")
    assert list(data.to_frame()["time"]) == list(people["wave"][:14])
    with pytest.raises(bp.DataError, match="row 14, column 'wave': an empty cell is no time"):
        bp.Pairs(table, subjects=people, time="wave")


def test_tasks_may_be_numbered_anew_in_each_wave_but_a_task_has_one_time():
    table = pd.DataFrame({"item": list("abcabc"), "rank": [1, 2, 3, 3, 2, 1], "task": 1})
    data = bp.Rankings(table.assign(wave=[1, 1, 1, 2, 2, 2]), time="wave")
    assert list(data.tasks.time) == [1, 2]
    assert list(data.to_pairs().tasks.time) == [1, 1, 1, 2, 2, 2]
    with pytest.raises(bp.DataError, match=r"row 5, column 'wave': '3' differs from the times"):
        bp.Rankings(table.assign(wave=[1, 1, 1, 2, 2, 3]), time="wave")


def test_rows_that_were_not_on_offer_still_settle_the_dates():
    table = pd.DataFrame({"item": list("abc"), "chosen": [1, 0, 0], "on": [1, 1, 0]})
    table["when"] = ["01/02/2020", "2020-02-01", "13/02/2020"]
    data = bp.Choices(table, available="on", time="when")
    assert data.summary()["times"] == "2020-02-01"


def test_copies_of_the_data_keep_their_times():
    data = bp.Pairs(matches(["Wave 2", "Wave 1"]).assign(count=[2, 1]), time="when")
    assert list(data.one_subject_each().to_frame()["time"]) == ["Wave 2", "Wave 2", "Wave 1"]
    assert data.with_tasks(data.tasks.take(np.array([0]))).summary()["times"] == "Wave 2"


def test_a_covariate_called_time_keeps_its_column():
    table = matches([1, 2]).assign(time=[0.5, -3], weight=[2, 1])
    data = bp.Pairs(table, time="when", advantage=["time"], weight="weight")
    assert are_identical(data, bp.Pairs(data.to_frame(), **data.options))


def test_a_column_that_goes_with_the_time_is_no_second_thing_that_was_rated():
    grid = pd.DataFrame({"subject": [1, 1, 2, 2], "wave": [1, 2] * 2, "phase": ["x", "y"] * 2})
    grid = grid.assign(a=[1, 2, 3, 2], b=[2, 2, 1, 3])
    long = grid.melt(["subject", "wave", "phase"], var_name="item", value_name="rating")
    wide = bp.Ratings.from_wide(grid, columns=["a", "b"], time="wave")
    assert are_identical(wide, bp.Ratings(long, time="wave"))


def test_data_with_other_times_are_the_same_rows_but_not_identical():
    assert are_identical(pairs([1, 2]), pairs([2, 1]))
    assert not are_identical(pairs([1, 2]), pairs([1, 3]))
    assert not are_identical(pairs([0, 1]), pairs(["before", "after"]))
    assert are_same_rows(pairs([1, 2]), bp.Pairs(matches([1, 2])))


# The clock.


def test_a_year_or_a_month_stands_for_its_start():
    times = [2018, "2018", 2018.5, "2018-06", "2020Q1", 20200702, np.datetime64("2020-07-02")]
    expected = [2018, 2018, 2018.5, 2018 + 151 / 365, 2020, 2020.5, 2020.5]
    np.testing.assert_allclose(DATES.positions(times), expected, rtol=1e-15)
    assert list(DATES.positions(pd.Timestamp("2020-07-02"))) == [2020.5]
    assert list(DATES.positions(range(2018, 2020))) == [2018, 2019]


def test_labels_at_is_the_inverse_of_positions():
    rng = np.random.default_rng(0)
    moments = pd.DatetimeIndex(rng.integers(-3e13, 3e13, 50).astype("datetime64[ms]"), name="time")
    pd.testing.assert_index_equal(DATES.labels_at(DATES.positions(moments)), moments)
    assert list(WAVES.positions(["wave 2", "Wave 05"])) == [1, 4]
    assert list(WAVES.labels_at([1, 4])) == ["Wave 2", "Wave 5"]
    numbers = Clock("number")
    assert numbers.labels_at(numbers.positions(["3", 4])).equals(pd.Index([3, 4]))


@pytest.mark.parametrize(
    ("clock", "time", "message"),
    [
        (DATES, 3, "'3' is neither a date nor a year"),
        (DATES, "01/02/2020", "Write it as year-month-day"),
        (DATES, None, "is no time"),
        (Clock("number"), "2020-01-31", "is not a number"),
        (WAVES, "Wave 0", "no time 'Wave 0'"),
        (WAVES, "launch", "no time 'launch'"),
    ],
)
def test_a_time_that_is_not_on_the_clock_is_refused(clock, time, message):
    with pytest.raises(bp.DataError, match=message):
        clock.positions(time)
