"""Tests of `bayespref.io.qualtrics`. All the data are made up."""

import json

import numpy as np
import pandas as pd
import pytest
from fieldwork import ANSWERS, EXPECTED, FEATURES, LONG, WORST, same
from small_tables import MAXDIFF, WORDINGS, assert_same, qualtrics
from support import any_warnings, ml

import bayespref as bp
from bayespref.errors import DataWarning


@pytest.mark.parametrize("form", ["csv", "xlsx", "frame"])
def test_qualtrics_headers(form, tmp_path):
    table = qualtrics(
        {"Q1_1": [1, 3], "Q1_2": [2, 1], "Q1_3": [3, 2]}, WORDINGS[:3], 3 - (form == "xlsx")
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
    table = qualtrics(marks | order, WORDINGS + ["Display order"] * len(order))
    code = {"best_code": 2} if best == 2 else {}
    assert_same(bp.Choices.from_qualtrics(table, subject="ResponseId", **code), bp.Choices(MAXDIFF))
    with pytest.raises(bp.DataError, match="lacks the display order"):
        bp.Choices.from_qualtrics(table.drop(columns=list(order)), **code)
    with pytest.raises(bp.DataError, match="do not name its items"):
        bp.Choices.from_qualtrics(table.replace(WORDINGS[0], "Leek"), **code)
    if code:
        with pytest.raises(bp.DataError, match="Say which of these is the best"):
            bp.Choices.from_qualtrics(table)


def export(columns, status=None):
    """Each column is its wording, its import ID and its cells."""
    n_rows = len(next(iter(columns.values()))[2])
    first = {
        "Status": ("Response Type", "status", status or ["IP Address"] * n_rows),
        "ResponseId": ("Response ID", "_recordId", list(range(101, 101 + n_rows))),
    }
    return pd.DataFrame(
        {
            name: [wording, json.dumps({"ImportId": key}), *cells]
            for name, (wording, key, cells) in (first | columns).items()
        }
    )


def conjoint_export(answers=ANSWERS):
    columns = {}
    is_turned = np.arange(30) % 2 == 1
    for task, shown in LONG.groupby("task"):
        wording = f"Which?\t[Field-F-{task}-1-1]\t[Field-F-{task}-2-1]\n[Field-F-{task}-3-1]"
        cells = answers[f"q{task}"].map(
            lambda n: f"Offer {' ABCD'[n]}" if n != 0 else "No preference"
        )
        columns[f"Q{task}"] = wording, f"QID{task}", list(cells)
        for line, names in enumerate([FEATURES, FEATURES[::-1]], 1):
            columns[f"F-{task}-{line}"] = "", "F", np.where(is_turned, *names)
            for profile, rows in shown.groupby("alternative"):
                columns[f"F-{task}-{profile}-{line}"] = (
                    "",
                    "F",
                    np.where(is_turned, *rows[names].T.values),
                )
    return export(columns)


def test_a_conjoint_in_qualtrics(tmp_path):
    table = conjoint_export()
    path = tmp_path / "q.csv"
    table.to_csv(path, index=False)
    same(bp.Choices.from_qualtrics(path, subject="ResponseId"), EXPECTED)
    bare = table.iloc[2:]
    questions = ["Q1", "Q2", "Q3", "Q4"]
    with any_warnings():
        same(bp.Choices.from_qualtrics(bare, subject="ResponseId", questions=questions), EXPECTED)
    with pytest.raises(bp.DataError, match=r"conjoint of 4 tasks. List the column"):
        bp.Choices.from_qualtrics(bare)
    # The wordings say which task each is, whatever the order of the list.
    turned = bp.Choices.from_qualtrics(path, subject="ResponseId", questions=questions[::-1])
    assert ml(bp.Scale(FEATURES), turned).loglik == pytest.approx(
        ml(bp.Scale(FEATURES), EXPECTED).loglik
    )
    assert (
        bp.Choices.from_qualtrics(conjoint_export(ANSWERS.assign(q1=0))).summary()[
            "choices with ties"
        ]
        == 30
    )
    with pytest.raises(bp.DataError, match="'Offer D' names none of the 3 profiles"):
        bp.Choices.from_qualtrics(conjoint_export(ANSWERS.assign(q1=[4] + [1] * 29)))


SOUPS = np.array(["leek", "miso", "pea", "corn", "bean", "fish"])


def maxdiff_columns(statement=lambda q, k: SOUPS[(2 * q + k) % 6], loop=False):
    columns = {}
    for q in range(3):
        name, key = (f"{q + 1}_Q1", f"{q + 1}_QID1") if loop else (f"Q{q + 1}", f"QID{q + 1}")
        for k in range(3):
            marks = np.select(
                [ANSWERS[f"q{q + 1}"] == k + 1, WORST[f"w{q + 1}"] == k + 1], ["Most", "Least"], ""
            )
            columns[f"{name}_{k + 1}"] = f"Pick - {statement(q, k)}", f"{key}_{k + 1}", marks
        columns[f"{name}_DO"] = "Pick - Display Order", f"{key}_DO", ["1|2|3"] * 30
    return columns


def test_a_maxdiff_s_items_are_never_merged_by_position(tmp_path):
    import pyreadstat

    table = export(maxdiff_columns())
    expected = bp.Choices.from_qualtrics(table, subject="ResponseId")
    assert list(expected.items) == sorted(SOUPS)
    same(
        bp.Choices.from_qualtrics(export(maxdiff_columns(loop=True)), subject="ResponseId"),
        expected,
    )
    labels = table.iloc[0].to_dict()
    pyreadstat.write_sav(table.iloc[2:].map(str), str(tmp_path / "q.sav"), column_labels=labels)
    same(bp.Choices.from_qualtrics(tmp_path / "q.sav", subject="ResponseId"), expected)
    with pytest.raises(bp.DataError, match="Different items would be merged"):
        bp.Choices.from_qualtrics(table.iloc[2:])
    with pytest.raises(bp.DataError, match="every question has the same items"):
        bp.Choices.from_qualtrics(export(maxdiff_columns(lambda q, k: f"Statement {k}")))
    with pytest.raises(bp.DataError, match="is piped text"):
        bp.Choices.from_qualtrics(export(maxdiff_columns(lambda q, k: f"${{lm://Field/{k}}}")))
    piped = maxdiff_columns(lambda q, k: f"[Field-s{q}{k}]")
    piped |= {f"s{q}{k}": ("", "s", [SOUPS[(2 * q + k) % 6]] * 30) for q, k in np.ndindex(3, 3)}
    same(bp.Choices.from_qualtrics(export(piped), subject="ResponseId"), expected)


@pytest.mark.parametrize("marks", [["Most", ""], ["Most", "Least"]])
def test_another_randomised_question_is_no_task(marks):
    other = {
        f"Q9_{k}": (f"Tried? - {SOUPS[k]}", f"QID9_{k}", np.random.default_rng(0).choice(marks, 30))
        for k in (1, 2, 3)
    }
    other["Q9_DO"] = "Tried? - Display Order", "QID9_DO", ["1|2|3"] * 30
    with pytest.warns(DataWarning, match="'Q9' has no one best .*questions="):
        assert bp.Choices.from_qualtrics(export(maxdiff_columns() | other)).n_judgments == 90


@pytest.mark.parametrize("kinds", [("IP Address", "Survey Preview", "Spam"), (0, 1, 8)])
def test_previews_and_spam_are_no_people(kinds):
    table = export(maxdiff_columns(), [kinds[1], kinds[2], *[kinds[0]] * 28])
    with pytest.warns(DataWarning, match="Left out 2 responses"):
        assert bp.Choices.from_qualtrics(table, subject="ResponseId").subjects[0] == 103
    with pytest.warns(DataWarning, match="The data are only 30"):
        assert (
            len(bp.Choices.from_qualtrics(export(maxdiff_columns(), [kinds[1]] * 30)).subjects)
            == 30
        )
    features = LONG.assign(ResponseId=LONG["subject"], status=LONG["brand"])
    assert bp.Choices(features, item=["status", "price"]).n_judgments == 120


@pytest.mark.parametrize("words", ["Neither A nor B", "I would not buy A or B"])
def test_an_answer_that_only_ends_like_a_profile(words):
    table = conjoint_export()
    table.loc[2:9, "Q1"] = words
    with pytest.raises(bp.DataError, match="names none of the 3 profiles"):
        bp.Choices.from_qualtrics(table)
    data = bp.Choices.from_qualtrics(table, none={"alternative": words})
    assert data.to_frame().query("item == 'none'")["chosen"].sum() == 8


def test_a_maxdiff_s_words_that_could_mislead():
    names = [
        f"{kind} - {way}" for kind in ("Delivery", "Returns") for way in ("free", "fast", "late")
    ]
    table = export(maxdiff_columns(lambda q, k: names[[0, 3, 1][q] + k]))
    assert sorted(bp.Choices.from_qualtrics(table).items) == sorted(names)
    with pytest.raises(bp.DataError, match="Say which of these is the best"):
        bp.Choices.from_qualtrics(table.replace({"Most": "Favourite", "Least": "Most disliked"}))


@pytest.mark.parametrize("words", [["Left", "Middle", "Right"], ["0", "1", "2"], ["1", "2", "4"]])
@pytest.mark.parametrize("joint", "-_")
def test_a_qualtrics_conjoint_s_own_answers(words, joint):
    table = conjoint_export().replace(
        dict(zip(["Offer A", "Offer B", "Offer C"], words, strict=True))
    )
    table = table.rename(columns=lambda name: name.replace("-", joint))
    with pytest.raises(bp.DataError, match="picks each one in alternatives=") as caught:
        bp.Choices.from_qualtrics(table)
    assert "pass" not in str(caught.value)
    same(bp.Choices.from_qualtrics(table, subject="ResponseId", alternatives=words), EXPECTED)


def test_a_maxdiff_s_question_without_a_display_order_is_not_lost_in_silence():
    table = export(maxdiff_columns()).drop(columns="Q2_DO")
    with pytest.warns(DataWarning, match="'Q2', which has a best and a worst but no display order"):
        assert bp.Choices.from_qualtrics(table).n_judgments == 60


@pytest.mark.parametrize("spelling", ["BRAND", "\N{FULLWIDTH LATIN SMALL LETTER B}rand"])
def test_a_feature_that_is_spelt_two_ways_is_not_called_conditional(spelling):
    table = conjoint_export()
    table.loc[5] = table.loc[5].replace({"brand": spelling})
    with pytest.raises(bp.DataError, match="Spell them alike"):
        bp.Choices.from_qualtrics(table)


@pytest.mark.parametrize("status", [40, "EX Spam", 9, 17])
def test_any_status_with_a_flag_for_spam_or_previews_is_left_out(status):
    with pytest.warns(DataWarning, match="Left out 1 response"):
        data = bp.Choices.from_qualtrics(export(maxdiff_columns(), [status, 32, 16, *[4] * 27]))
    assert list(data.subjects) == list(range(1, 30))


def test_a_response_that_stands_twice():
    table = export(maxdiff_columns())
    twice = pd.concat([table, table.tail(2)], ignore_index=True)
    with pytest.warns(DataWarning, match="Left out 2 repeated rows"):
        same(bp.Choices.from_qualtrics(twice), bp.Choices.from_qualtrics(table))
    twice.loc[len(twice) - 1, "Q1_DO"] = "3|2|1"
    with pytest.raises(bp.DataError, match="'130' stands twice, and its rows differ"):
        bp.Choices.from_qualtrics(twice)


@pytest.mark.parametrize("is_named", [False, True])
def test_the_conjoint_of_qualtrics_own_tool(is_named):
    columns = {"vers_CBCONJOINT": ("", "vers", ANSWERS["version"])}
    for n, name in enumerate(FEATURES):
        key = f"feature{n}" if is_named else name
        if is_named:
            columns[f"{key}.DISPLAY_NAME"] = "", key, [name] * 30
        for (task, profile), shown in LONG.groupby(["task", "alternative"]):
            columns[f"{key}.{task}.{profile}_CBCONJOINT"] = "", key, shown[name]
    columns |= {f"C{task}": ("Which?", f"QID{task}", ANSWERS[f"q{task}"]) for task in range(1, 5)}
    same(bp.Choices.from_qualtrics(export(columns), subject="ResponseId"), EXPECTED)


def test_the_maxdiff_of_qualtrics_own_tool():
    columns = {}
    for name, (wording, key, cells) in maxdiff_columns().items():
        if "DO" not in name:
            columns[name.replace("Q", "C")] = "Pick", key, cells
            columns[f"{name[1]}.{name[3]}_MAXDIFF"] = "", "item", [wording.split()[-1]] * 30
    same(
        bp.Choices.from_qualtrics(export(columns), subject="ResponseId"),
        bp.Choices.from_qualtrics(export(maxdiff_columns()), subject="ResponseId"),
    )
