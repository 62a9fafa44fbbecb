"""Designs with answers, survey tools' exports and availability. All the data are simulated.

Each layout is set against the plain long table that it was made from.
"""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import any_warnings, ml

import bayespref as bp
from bayespref.cli import main
from bayespref.errors import DataWarning

RNG = np.random.default_rng(0)
FEATURES, CHOSEN = ["brand", "price"], ["q1", "q2", "q3", "q4"]
DESIGN = pd.MultiIndex.from_product(
    [[1, 2, 3], [1, 2, 3, 4], [1, 2, 3]], names=["version", "task", "alternative"]
).to_frame(index=False)
DESIGN["brand"] = RNG.permuted(np.tile([1, 2, 3], (12, 1)), axis=1).ravel()
DESIGN["price"] = RNG.integers(1, 5, 36)
ANSWERS = pd.DataFrame(RNG.integers(1, 4, (30, 4)), columns=CHOSEN)
ANSWERS = ANSWERS.assign(subject=np.arange(101, 131), version=np.arange(30) % 3 + 1)
WORST = (ANSWERS[CHOSEN] % 3 + 1).set_axis(["w1", "w2", "w3", "w4"], axis=1)


def long_of(answers=ANSWERS):
    long = answers.merge(DESIGN, on="version")
    picked = long[CHOSEN].to_numpy()[np.arange(len(long)), long["task"] - 1]
    return long.assign(chosen=1 * (picked == long["alternative"]), position=picked)


LONG = long_of()
WIDE = LONG.pivot(index=["subject", "task", "position"], columns="alternative", values=FEATURES)
WIDE = WIDE.set_axis([f"{name}_{'xyz'[n - 1]}" for name, n in WIDE], axis=1).reset_index()
WIDE = WIDE.drop(columns="task")


def same(one, other):
    frames = [data.to_frame().astype({"subject": str}) for data in (one, other)]
    assert_frame_equal(*frames, check_dtype=False)


def from_design(design=DESIGN, answers=ANSWERS, **options):
    return bp.Choices.from_design(design, answers, **{"item": FEATURES, "chosen": CHOSEN} | options)


EXPECTED = bp.Choices(LONG, item=FEATURES)


@pytest.mark.parametrize(
    "design",
    [
        DESIGN,
        DESIGN.sample(frac=1, random_state=0),
        DESIGN.assign(task=DESIGN.index // 3 + 1),
        DESIGN.assign(task="T" + (DESIGN["task"] * 4).astype(str)).iloc[::-1],
        DESIGN.drop(columns="alternative"),
        DESIGN.assign(alternative=DESIGN["alternative"].map(" ABC".__getitem__)).iloc[::-1],
    ],
)
def test_a_design_and_its_answers(design):
    same(from_design(design), EXPECTED)


def test_the_two_files_may_differ_in_their_marks_and_names(tmp_path):
    design = DESIGN.assign(price=DESIGN["price"] * 1.125)
    design.to_csv(tmp_path / "d.csv", index=False)
    ANSWERS.rename(columns={"version": "v"}).to_csv(tmp_path / "a.csv", sep=";", index=False)
    found = from_design(tmp_path / "d.csv", tmp_path / "a.csv", version=["version", "v"])
    same(found, from_design(design))


def test_tasks_in_each_subject_s_own_order():
    order = RNG.permuted(np.tile(np.arange(4), (30, 1)), axis=1)
    answers, names = ANSWERS.copy(), [f"task{n}" for n in range(1, 5)]
    answers[CHOSEN] = np.take_along_axis(answers[CHOSEN].to_numpy(), order, 1)
    answers[names] = order + 1
    with pytest.raises(bp.DataError, match="task_order="):
        from_design(answers=answers)
    found = from_design(answers=answers, task_order=names)
    assert ml(bp.Scale(FEATURES), found).loglik == pytest.approx(
        ml(bp.Scale(FEATURES), EXPECTED).loglik
    )


@pytest.mark.parametrize(
    "answers, options, words",
    [
        (ANSWERS.replace({"version": {3: 7}}), {}, "'7' from subject '103' is not a version"),
        (ANSWERS.assign(q2=[4] + [1] * 29), {}, "'4' from subject '101' is no position"),
        (ANSWERS.drop(columns="version"), {}, "3 versions, but no column"),
        (ANSWERS, {"chosen": CHOSEN[:3]}, "4 tasks in version 1, but chosen= lists 3"),
        (ANSWERS, {"chosen": ["q1"] * 4}, "'q1' is listed twice"),
        (ANSWERS.join(WORST).assign(w2=ANSWERS["q2"]), {"worst": list(WORST)}, "also the best"),
        (ANSWERS, {"design": DESIGN.drop(columns="version")}, "is in its task twice"),
        (ANSWERS, {"design": DESIGN.query("version > 1 or task != 2")}, "their version .* lacks"),
        (ANSWERS.assign(q1=0, q2=4), {"none": "implicit"}, "both 0 and 4"),
    ],
)
def test_answers_that_do_not_suit_the_design(answers, options, words):
    with pytest.raises(ValueError, match=words):
        from_design(answers=answers, **options)


def test_a_task_can_be_held_out_and_none_chosen():
    same(
        from_design(chosen=["q1", "", "q3", "q4"]),
        bp.Choices(LONG.query("task != 2"), item=FEATURES),
    )
    answers = ANSWERS.assign(q1=ANSWERS["q1"].mask(ANSWERS.index % 4 == 0, 4))
    with pytest.raises(bp.DataError, match='pass none="implicit"'):
        from_design(answers=answers)
    expected = bp.Choices(long_of(answers), item=FEATURES, none="implicit")
    same(from_design(answers=answers, none="implicit"), expected)
    same(from_design(answers=answers.replace({"q1": {4: 9}}), none={"alternative": 9}), expected)


def test_a_maxdiff_by_positions_or_by_items():
    soups = np.array(["leek", "miso", "pea", "corn", "bean"])
    shown = soups[(np.arange(4)[:, None] + np.arange(3)) % 5]
    design = pd.DataFrame(shown, columns=["Item 1", "Item 2", "Item 3"])
    answers = ANSWERS.drop(columns="version").join(WORST)
    long = LONG.assign(item=shown[LONG["task"] - 1, LONG["alternative"] - 1])
    expected = bp.Choices(long.assign(worst=1 * (long["position"] % 3 + 1 == long["alternative"])))
    named = answers.copy()
    for names in (CHOSEN, list(WORST)):
        named[names] = shown[np.arange(4), answers[names].to_numpy() - 1]
    for table, item in ((answers, "item"), (named, "item"), (answers, list(design))):
        same(
            bp.Choices.from_design(design, table, chosen=CHOSEN, worst=list(WORST), item=item),
            expected,
        )


def test_rows_out_of_order_are_doubted():
    design = DESIGN.rename(columns={"alternative": "Concept"}).iloc[::-1]
    with pytest.raises(bp.DataError, match=r"'Concept'.* in another order"):
        from_design(design)
    same(from_design(design, alternative="Concept"), EXPECTED)


def cho(path, none=0, answers=ANSWERS, levels=FEATURES):
    lines = []
    for subject, own in long_of(answers).assign(zero=lambda t: t["price"] - 1).groupby("subject"):
        lines += [f"{subject} 2 2 4 {none}", f"60 {subject % 2}"]
        for task, shown in own.groupby("task"):
            lines += ["3 1", *(f" {a}  {b}" for a, b in shown[levels].to_numpy())]
            lines += [f"{shown['position'].iloc[0]} 20" + f" {task % 2 + 1} 3" * (none == 2)]
    path.write_text("\r\n".join(lines))
    return path


def test_sawtooth_s_file(tmp_path):
    path, coded = tmp_path / "s.cho", {"item": FEATURES, "categorical": FEATURES}
    data = bp.Choices.from_sawtooth(cho(path), features=FEATURES)
    same(data, bp.Choices(LONG, **coded))
    assert data.summary()["subject features"] == "as numbers: extra1 (60 to 60), extra2 (0 to 1)"
    answers = ANSWERS.assign(q1=ANSWERS["q1"].mask(ANSWERS.index % 4 == 0, 4))
    expected = bp.Choices(long_of(answers), none="implicit", **coded)
    same(bp.Choices.from_sawtooth(cho(path, 1, answers)), expected)
    with pytest.raises(bp.DataError, match=r"row 7: concept 4 was chosen, but the task has 3"):
        bp.Choices.from_sawtooth(cho(path, 0, answers))
    with pytest.raises(bp.DataError, match=r"1 \(50%\), 2 \(50%\). Say which"):
        bp.Choices.from_sawtooth(cho(path, 2))
    dual = bp.Choices(LONG.assign(buy=LONG["task"] % 2 == 0), would_buy="buy", **coded)
    same(bp.Choices.from_sawtooth(path, buy_code=1), dual)
    partial = bp.Choices.from_sawtooth(cho(path, levels=["brand", "zero"]))
    assert "attribute2 (3, where it applies)" in partial.summary()["item features"]
    with pytest.warns(DataWarning, match="Skipped 30"):
        assert bp.Choices.from_sawtooth(cho(path, answers=ANSWERS.assign(q3=0))).n_judgments == 90


@pytest.mark.parametrize(
    "change, words",
    [
        (lambda text: text[:-12], "cut short|expected"),
        (lambda text: text.replace("3 1\n", "3 2\n", 1), "a depth of 1"),
        (lambda text: text.replace("102 2", "101 2"), "101 is in the file twice"),
        (lambda text: "a,b\n1,2", "Is this a .cho file"),
    ],
)
def test_a_faulty_cho_file(change, words, tmp_path):
    path = cho(tmp_path / "s.cho")
    path.write_text(change(path.read_text()))
    with pytest.raises(bp.DataError, match=words):
        bp.Choices.from_sawtooth(path)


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
    columns, is_turned = {}, np.arange(30) % 2 == 1
    for task, shown in LONG.groupby("task"):
        wording = f"Which?\t[Field-F-{task}-1-1]\t[Field-F-{task}-2-1]\n[Field-F-{task}-3-1]"
        cells = answers[f"q{task}"].map(
            lambda n: f"Offer {' ABCD'[n]}" if n != 0 else "No preference"
        )
        columns[f"Q{task}"] = wording, f"QID{task}", list(cells)
        for line, names in enumerate([FEATURES, FEATURES[::-1]], 1):
            columns[f"F-{task}-{line}"] = "", "F", np.where(is_turned, *names)
            for profile, own in shown.groupby("alternative"):
                columns[f"F-{task}-{profile}-{line}"] = (
                    "",
                    "F",
                    np.where(is_turned, *own[names].T.values),
                )
    return export(columns)


def test_a_conjoint_in_qualtrics(tmp_path):
    table, path = conjoint_export(), tmp_path / "q.csv"
    table.to_csv(path, index=False)
    same(bp.Choices.from_qualtrics(path, subject="ResponseId"), EXPECTED)
    bare, questions = table.iloc[2:], ["Q1", "Q2", "Q3", "Q4"]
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
        f"Q9_{k}": (f"Tried? - {SOUPS[k]}", f"QID9_{k}", RNG.choice(marks, 30)) for k in (1, 2, 3)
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


def test_what_was_not_available_is_left_out():
    is_there = (LONG["chosen"] == 1) | (LONG["alternative"] != 3) | (LONG["subject"] % 3 == 0)
    long, expected = LONG.assign(av=1 * is_there), bp.Choices(LONG[is_there], item=FEATURES)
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


@pytest.mark.parametrize("in_all_rows", [False, True])
def test_a_position_in_place_of_marks(in_all_rows):
    long = LONG.assign(chosen=LONG["position"] * ((LONG["alternative"] == 1) | in_all_rows))
    with pytest.raises(bp.DataError, match=r"pass positions=True\.") as caught:
        bp.Choices(long, item=FEATURES)
    assert "frequencies" not in str(caught.value)
    with pytest.raises(bp.DataError, match=r"holds no frequencies.* positions=True"):
        bp.Choices(long, item=FEATURES, frequencies=True)
    same(bp.Choices(long, item=FEATURES, positions=True), EXPECTED)
    long.loc[:2, "chosen"] = [4, 4 * in_all_rows, 4 * in_all_rows]
    with pytest.raises(bp.DataError, match='pass none="implicit"'):
        bp.Choices(long, item=FEATURES, positions=True)
    data = bp.Choices(long, item=FEATURES, positions=True, none="implicit")
    assert data.to_frame().query("chosen == 1")["item"].iloc[0] == "none"


def test_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayespref.reporting.page._questions", lambda *_: [])
    DESIGN.to_csv("d.csv", index=False)
    ANSWERS.to_csv("a.csv.gz", index=False)
    codes = {"feature": "brand", "level": [1, 2, 3], "label": ["Alto", "Brio", "Coda"]}
    pd.DataFrame(codes).to_csv("codes.csv", index=False)
    rest = f"--data design --item brand price --chosen {' '.join(CHOSEN)} --labels codes.csv"
    expected = ml(bp.Scale(FEATURES), bp.Choices(LONG, item=FEATURES, categorical=["brand"])).loglik
    for files in ("a.csv.gz --design d.csv", "d.csv --answers a.csv.gz"):
        assert main(f"fit {files} {rest} --model scale --method ml --out o".split()) == 0
        assert bp.load("o/fit.nc").loglik == pytest.approx(expected)
    assert "beta[brand=Alto]" in capsys.readouterr().out
    LONG.to_csv("long.csv", index=False)
    line = "stan --data choices --item brand price --model scale --out s --chosen chosen long.csv"
    assert main(line.split()) == 0
    cho(tmp_path / "s.cho")
    assert main(["stan", "s.cho", "--data", "sawtooth", "--model", "scale", "--out", "t"]) == 0


@pytest.mark.parametrize("words", ["Neither A nor B", "I would not buy A or B"])
def test_an_answer_that_only_ends_like_a_profile(words):
    table = conjoint_export()
    table.loc[2:9, "Q1"] = words
    with pytest.raises(bp.DataError, match="names none of the 3 profiles"):
        bp.Choices.from_qualtrics(table)
    data = bp.Choices.from_qualtrics(table, none={"alternative": words})
    assert data.to_frame().query("item == 'none'")["chosen"].sum() == 8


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


def test_an_item_s_number_is_not_the_none_option():
    design = pd.DataFrame({"item1": [3, 7], "item2": [6, 3]})
    answers = pd.DataFrame({"q1": [3, 6, 0], "q2": [7, 3, 3]})
    found = bp.Choices.from_design(design, answers, chosen=["q1", "q2"], none="implicit").to_frame()
    assert found.query("chosen == 1")["item"].tolist() == ["3", "7", "6", "3", "none", "3"]


def test_orders_and_joins_that_may_be_slips(tmp_path):
    with pytest.warns(DataWarning, match="in the order given"):
        from_design(chosen=CHOSEN[::-1])
    sides = DESIGN.assign(alternative=DESIGN["alternative"].map({1: "left", 2: "mid", 3: "right"}))
    same(from_design(sides), EXPECTED)
    with pytest.raises(bp.DataError, match="unclear which is first"):
        from_design(sides.sort_values(["version", "task", "price"]))
    ANSWERS.rename(columns={"subject": "id"}).assign(ResponseID=1, Status=[1] * 29 + [0]).to_csv(
        tmp_path / "a.csv", index=False
    )
    with pytest.raises(bp.DataError, match="cannot be matched to the table of subjects"):
        from_design(answers=tmp_path / "a.csv", subjects=pd.DataFrame({"age": range(200)}))
    with pytest.warns(DataWarning, match="row by row"):
        data = from_design(answers=tmp_path / "a.csv", subjects=pd.DataFrame({"age": range(30)}))
    assert len(data.subjects) == 30
    wide = WIDE.rename(
        columns=lambda name: name.replace("_x", "_S3").replace("_y", "_X1").replace("_z", "_A2")
    )
    data = bp.Choices.from_wide(
        wide, features=FEATURES, chosen="position", alternatives=["S3", "X1", "A2"]
    )
    assert ml(bp.Scale(FEATURES), data).loglik == pytest.approx(
        ml(bp.Scale(FEATURES), EXPECTED).loglik
    )


def test_a_maxdiff_s_words_that_could_mislead():
    names = [
        f"{kind} - {way}" for kind in ("Delivery", "Returns") for way in ("free", "fast", "late")
    ]
    table = export(maxdiff_columns(lambda q, k: names[[0, 3, 1][q] + k]))
    assert sorted(bp.Choices.from_qualtrics(table).items) == sorted(names)
    with pytest.raises(bp.DataError, match="Say which of these is the best"):
        bp.Choices.from_qualtrics(table.replace({"Most": "Favourite", "Least": "Most disliked"}))


def test_letters_that_are_no_series_keep_their_order():
    same(from_design(DESIGN.assign(alternative=np.resize(list("LCR"), 36))), EXPECTED)


@pytest.mark.parametrize("words", ["Option {}", "Concept{}", "No. {} (shown)"])
def test_positions_in_words(words):
    answers = ANSWERS.assign(**ANSWERS[CHOSEN].map(words.format))
    same(from_design(answers=answers), EXPECTED)
    expected = bp.Choices(long_of(ANSWERS.assign(q1=4)), item=FEATURES, none="implicit")
    same(from_design(answers=answers.assign(q1="None of these"), none="implicit"), expected)
    with pytest.raises(bp.DataError, match="choosing nothing") as caught:
        from_design(answers=answers.assign(q1="None of these"))
    assert "missing" not in str(caught.value)


def test_letters_that_could_be_brands_are_no_positions():
    answers = ANSWERS.assign(**ANSWERS[CHOSEN].map(" ABC".__getitem__))
    same(from_design(answers=answers), EXPECTED)
    with pytest.raises(bp.DataError, match="is no position"):
        from_design(DESIGN.assign(brand=DESIGN["brand"].map(" ABC".__getitem__)), answers)
    codebook = pd.DataFrame(
        {"feature": "brand", "level": [1, 2, 3], "label": ["Mk 1", "Mk 2", "Mk 3"]}
    )
    for words in ("Brand {}", "Mk {}"):
        with pytest.raises(bp.DataError, match="unless those could name a feature's level"):
            from_design(
                answers=ANSWERS.assign(**ANSWERS[CHOSEN].map(words.format)), labels=codebook
            )


def test_a_design_s_faults_are_placed_in_the_design():
    with pytest.raises(bp.DataError, match=r"The design, row 7, column 'price'.*conditional="):
        from_design(DESIGN.assign(price=DESIGN["price"].mask(DESIGN.index == 7)))
    with pytest.raises(bp.DataError, match="may lack a row") as caught:
        from_design(DESIGN.drop(index=2))
    assert "pass" not in str(caught.value)
    with pytest.warns(DataWarning, match="Left out 3 repeated rows"):
        same(from_design(answers=pd.concat([ANSWERS, ANSWERS[:3]])), EXPECTED)
    wide = DESIGN.pivot(index=["version", "task"], columns="alternative", values="brand") * 10
    wide = wide.add_prefix("item").reset_index().rename(columns={"task": "Set"})[::-1]
    with pytest.raises(bp.DataError, match=r"'Set'.* in another order"):
        from_design(wide, item="item")


@pytest.mark.parametrize("flags", [[0, 1], ["N", "Y"]])
def test_availability_in_a_design(flags):
    answers = ANSWERS.assign(
        q1=ANSWERS["q1"].clip(2), q2=ANSWERS["q2"].clip(2), w=ANSWERS["version"]
    )
    is_offered = (DESIGN["task"] > 2) | (DESIGN["alternative"] > 1)
    design = DESIGN.assign(stocked=np.array(flags)[1 * is_offered])
    with pytest.raises(bp.DataError, match='pass available="stocked"'):
        from_design(design, answers)
    long = long_of(answers).query("task > 2 or alternative > 1")
    found = from_design(design, answers, available="stocked", weight="w", none="implicit")
    same(found, bp.Choices(long, item=FEATURES, weight="w", none="implicit"))


def test_predictions_for_a_design_leave_out_what_was_not_on_offer():
    answers = ANSWERS.assign(q1=ANSWERS["q1"].clip(2))
    design = DESIGN.assign(stocked=(DESIGN["task"] > 1) | (DESIGN["alternative"] > 1))
    data = from_design(design, answers, available="stocked")
    predicted = ml(bp.Scale(FEATURES), data).predict(data)
    assert len(predicted) == 11 * len(ANSWERS)
    assert predicted.loc[0, 1].index.tolist() == [2, 3]


@pytest.mark.parametrize(
    "second, options, words",
    [
        (["sure", "likely", "no"], {"buy_code": ["sure", "likley"]}, "Nobody answered 'likley'"),
        ([1, np.nan], {}, "may mean 'no', which nobody said"),
        ([1, 2, -99], {"buy_code": 1}, "'-99' looks like a code"),
        (["yes", "no", "No reply"], {}, "'No reply' is not yes or no"),
        (["yes", "no", "None"], {}, "stands beside 'no'"),
        (["All matter", "Some do", "All are unimportant"], {}, "does not plainly say"),
    ],
)
def test_follow_ups_that_would_be_misread(second, options, words):
    table = LONG.assign(buy=pd.Series(second).iloc[LONG["subject"] % len(second)].to_numpy())
    with pytest.raises(bp.DataError, match=words):
        bp.Choices(table, item=FEATURES, would_buy="buy", **options)


def test_zero_and_the_position_after_the_last_are_not_both_none():
    table = LONG.assign(chosen=LONG["position"].replace({1: 0, 2: 4}))
    with pytest.raises(bp.DataError, match="has both 0 and 4"):
        bp.Choices(table, item=FEATURES, positions=True, none="implicit")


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


def test_held_out_codes_are_not_taken_for_prices():
    codebook = pd.DataFrame(
        {"feature": "price", "level": range(1, 5), "label": ["$4", "$3", "$2", "$1"]}
    )
    fit = ml(bp.Scale(FEATURES), from_design(labels=codebook))
    with pytest.raises(bp.DataError, match="may be codes or amounts"):
        fit.evaluate(from_design())


def test_a_fault_is_placed_in_the_user_s_own_column():
    with pytest.raises(bp.DataError, match="column 'w': 'heavy'"):
        from_design(answers=ANSWERS.assign(w=["heavy"] + [1] * 29), weight="w")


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


def test_sawtooth_s_fixed_tasks_in_version_0():
    is_fixed = DESIGN["task"] == 2
    fixed = DESIGN[is_fixed & (DESIGN["version"] == 1)]
    alike = DESIGN.copy()
    alike.loc[is_fixed, FEATURES] = np.tile(fixed[FEATURES], (3, 1))
    expected = from_design(alike)
    by_number = pd.concat([fixed.assign(version=0), DESIGN[~is_fixed]])
    same(from_design(by_number), expected)
    restarting = by_number.assign(task=by_number["task"].map({1: 1, 2: 1, 3: 2, 4: 3}))
    named = ["q1", "CBC_Fixed1", "q3", "q4"]
    same(from_design(restarting, ANSWERS.rename(columns={"q2": named[1]}), chosen=named), expected)
    with pytest.raises(bp.DataError, match=r"unclear which of .* answer them"):
        from_design(restarting)
    with pytest.warns(DataWarning, match="Left out the design's 1 fixed task"):
        same(
            from_design(restarting, chosen=["q1", "q3", "q4"]),
            from_design(chosen=["q1", "", "q3", "q4"]),
        )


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
