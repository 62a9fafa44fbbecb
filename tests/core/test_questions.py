"""A question is declared once, and its table remembers it. The conjoint is simulated."""

import inspect
import pickle
import re

import conjoint
import openpyxl
import pandas as pd
import pytest
from support import any_warnings

import bayespref as bp
from bayespref.answers.averaging import Averaging
from bayespref.answers.market import has_features, scores_of
from bayespref.cli import main
from bayespref.core.questions import Flag, Question, record_of, records_of
from bayespref.results.answers import Answers

NAMES = ["brand", "size", "price"]


@Question(
    title="Spread",
    caption="How far apart {people} put the first {n} products.",
    section="offer",
    chart="bars",
    applies=has_features,
    flags=[Flag("spread", "the range of so many products' scores", sets="n", type=int)],
    has_sheet=has_features,
)
def spread(self, n=2, *, by=None, level=0.9):
    """The range of the first products' scores."""
    averaging = Averaging.asked(self._solution, None, by, None, level)
    score = averaging.mean(scores_of(averaging, self._solution.problem.data.items[:n]))
    gap = score.max(2, keepdims=True) - score.min(2, keepdims=True)
    return averaging.table({"gap": averaging.band(gap)}, pd.Index(["widest"], name="measure"))


@pytest.fixture(scope="module")
def fit():
    table = conjoint.study(n_subjects=40, n_tasks=8)[0]
    table["town"] = table["subject"].mod(2).map({0: "Ayr", 1: "Bath"})
    table["desk"] = table["town"].mask(table["subject"] == 0, "Crail")
    data = bp.Choices(table, item=NAMES, subjects=["town", "desk"])
    with any_warnings():
        return bp.optimize(bp.Scale(NAMES, individual=True), data)


@pytest.fixture(scope="module")
def pooled(fit):
    with any_warnings():
        return bp.optimize(bp.Scale(NAMES), fit.data)


def page_of(fit, path, answers):
    with any_warnings():
        page = bp.report(fit, path / "r.html", answers=answers, what_if=False).read_text("utf-8")
    return page.partition("<body>")[2]


def words(html):
    return " ".join(re.sub("<[^>]*>", " ", html).split())


@pytest.mark.slow
def test_one_registration_gives_a_method_a_flag_a_sheet_and_a_chart(
    pooled, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(Answers, "spread", spread, raising=False)
    monkeypatch.chdir(tmp_path)
    gap = pooled.spread(3)["gap"]["widest"]
    assert list(inspect.signature(pooled.spread).parameters) == ["n", "by", "level"]
    assert pooled.spread.__doc__ == "The range of the first products' scores."
    assert "spread" in dir(pooled)
    with any_warnings():
        assert "spread" not in dir(bp.optimize(bp.Scale(), bp.datasets.analgesics()))
        assert "Spread" in openpyxl.load_workbook(pooled.to_excel("unasked.xlsx")).sheetnames

    pooled.save("fit.nc")
    line = "ask fit.nc --spread 3 --out out --excel --report --people voters"
    assert main(line.split()) == 0 and "widest" in capsys.readouterr().out
    assert pd.read_csv("out/spread.csv")["gap"][0] == pytest.approx(gap)
    assert openpyxl.load_workbook("out/results.xlsx")["Spread"]["B2"].value == pytest.approx(gap)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    section = page.partition("What should be offered?")[2].partition("<h2")[0]
    assert "<svg" in section
    assert "Spread How far apart voters put the first 3 products. widest" in words(section)
    assert main([*line.split(), "--by", "town"]) == 0
    assert pd.read_csv("out/spread.csv")["town"].tolist() == ["Ayr", "Bath"]


def test_a_record_holds_just_its_own_rows_and_columns(pooled):
    table = pooled.shares(market=conjoint.MARKET, by="town")
    table.attrs.clear()
    record = record_of(pickle.loads(pickle.dumps(table)))
    parts = [table, table.sort_values("share"), table.tail(2), table[["share"]]]
    assert all(record.holds(part) and record_of(part) is record_of(table) for part in parts)
    swapped = table.rename(index={"Ayr": "Bath", "Bath": "Ayr"})
    edits = [swapped, 100 * table, table.assign(mine=1.0), table.droplevel(0), table.unstack()]
    assert not any(map(record.holds, [*edits, pd.concat([table, table])]))
    table.iloc[0, 0] = 0.5
    assert not record_of(table).holds(table)


def test_a_part_of_an_answer_is_charted_and_an_edited_one_is_shown_as_it_is(pooled, tmp_path):
    table = pooled.shares(market=conjoint.MARKET)
    answers = {"Part": table.sort_values("share").head(1), "Edited": 100 * table, "End": table}
    page = page_of(pooled, tmp_path, answers)
    part, edited = re.search("Part</h3>(.*)Edited</h3>(.*)End</h3>", page, re.DOTALL).groups()
    assert "<svg" in part and "Some rows of the whole answer are left out" in part
    assert "<svg" not in edited and f"{100 * table.iloc[0, 0]:.3f}" in edited


def test_a_joined_table_keeps_the_warnings_and_caveats_of_each_answer(pooled, tmp_path):
    near = pooled.shares(market=conjoint.MARKET)
    with pytest.warns(bp.FitWarning, match="beyond the data"):
        far = pooled.shares(market=conjoint.MARKET.assign(price=99), level=0.5)
    joins = [pd.concat([near, far]), near.join(far.add_prefix("far ")), near.merge(far, on="item")]
    joins.append(pd.concat([near["share"], far["share"]], axis=1))
    assert [len(records_of(table)) for table in joins] == [2] * 4
    text = words(page_of(pooled, tmp_path, {"Both": joins[1]}))
    assert "Both: This goes beyond the data" in text and "50% intervals" in text


EDITS = {
    "one group": lambda small, _: small.loc["Crail"],
    "one column": lambda small, _: 100 * small["share"]["Crail"],
    "without attrs": lambda small, _: small.loc["Crail"].pipe(lambda t: t.attrs.clear() or t),
    "swapped labels": lambda small, _: small.rename(index={"Crail": "Ayr", "Ayr": "Crail"}),
    "stacked": lambda small, plain: pd.concat([plain, small.loc["Crail"]]),
    "joined": lambda small, plain: plain.join(small.loc["Crail"].add_prefix("their ")),
    "subtracted": lambda small, plain: plain - small.loc["Crail"],
    "summed up": lambda small, _: small.groupby("item").max(),
    "pivoted": lambda small, _: small.reset_index().pivot_table("share", "item", aggfunc="last"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_no_edit_or_join_lets_a_small_group_through(fit, edit):
    if edit == "subtracted" and int(pd.__version__.partition(".")[0]) < 3:
        pytest.skip("Arithmetic in pandas 2 does not tell a result of its right operand.")
    with any_warnings():
        small = fit.shares(market=conjoint.MARKET, by="desk", level=None)
        plain = fit.shares(market=conjoint.MARKET, level=None)
    table = EDITS[edit](small, plain)
    table = table.to_frame() if isinstance(table, pd.Series) else table
    shown, sentence = bp.reporting.privacy.Screen(fit, True).table(table)
    assert shown.empty and "left out" in sentence


def test_the_large_groups_of_a_sorted_answer_are_shown(fit):
    with any_warnings():
        table = fit.shares(market=conjoint.MARKET, by="desk", versus="Crail", level=None)
    shown, _ = bp.reporting.privacy.Screen(fit, True).table(table.sort_values("share"))
    assert set(shown.index.unique("desk")) == {"Ayr", "Bath"} and list(shown) == ["share"]


@pytest.mark.parametrize(("percentages", "shown"), [(["lost"], "25%"), ([], "0.25")])
def test_a_question_declares_its_percentages(pooled, tmp_path, percentages, shown):
    question = Question(title="Lost", section="offer", chart="bars", percentages=percentages)
    table = question.answered(pd.DataFrame({"lost": [0.25]}, ["Ours"]), {})
    assert f"Ours {shown}" in words(page_of(pooled, tmp_path, {"Lost": table}))
