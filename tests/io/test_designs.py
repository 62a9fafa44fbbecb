"""Tests of `bayespref.io.designs`. All the data are made up."""

import numpy as np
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
    WORST,
    cho,
    from_design,
    long_of,
    same,
)
from support import ml

import bayespref as bp
from bayespref.cli import main
from bayespref.errors import DataWarning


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
    order = np.random.default_rng(0).permuted(np.tile(np.arange(4), (30, 1)), axis=1)
    answers = ANSWERS.copy()
    names = [f"task{n}" for n in range(1, 5)]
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


def test_zero_and_the_position_after_the_last_are_not_both_none():
    table = LONG.assign(chosen=LONG["position"].replace({1: 0, 2: 4}))
    with pytest.raises(bp.DataError, match="has both 0 and 4"):
        bp.Choices(table, item=FEATURES, positions=True, none="implicit")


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
