"""A name and a small group are planted in simulated studies, and no report may show either."""

import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
import support
from matplotlib.figure import Figure
from matplotlib.text import Text
from support import any_warnings

import bayespref as bp
from bayespref.cli import main
from bayespref.reporting.privacy import Screen

N = 42
PEOPLE = pd.DataFrame(
    {
        "subject": [f"p{n}@corp.example" for n in range(N)],
        "role": ["Chairwoman", *["clerk", "nurse"] * 20, "clerk"],
        "age": [97, *range(21, 62)],
        "is_owner": [1, *[0] * 41],
        "w": np.linspace(0.5, 2, N),
    }
)
BOTH = ["size", "price"]
MARKET = pd.DataFrame({"size": ["S", "L"], "price": [19.0, 22.0]}, ["A", "B"])


def study(kind, **options):
    rng = np.random.default_rng(0)
    score = np.outer(np.where(PEOPLE["role"] == "nurse", 1, -1), np.linspace(-1, 1, 9))
    score[0] = 6 * (np.arange(9) % 3 == 1)
    if kind == "ratings":
        table = support.simulated_ratings(score, rng, repeats=2)
        reader = bp.Ratings
    elif kind == "similarities":
        likeness = -support.distances(rng.normal(size=(9, 2)), rng.uniform(0.5, 2, (N, 2)))
        table = support.simulated_similarities(likeness, rng, n_tasks=6)
        reader = bp.Similarities
    else:
        table = support.simulated_choices(score, rng, n_tasks=10)
        reader = bp.Choices
    table["subject"] = PEOPLE["subject"].to_numpy()[table["subject"]]
    return reader(table, items=support.item_table(9), subjects=PEOPLE, **options)


@pytest.fixture
def everything(tmp_path, monkeypatch):
    """The page, followed by the text in its pictures."""
    drawn = []

    def image_of(draw, *_):
        drawn.extend(text.get_text() for text in draw(ax=Figure().subplots()).figure.findobj(Text))
        return b""

    def written(fit, **options):
        drawn.clear()
        with any_warnings():
            page = bp.report(fit, tmp_path / "r.html", **options).read_text("utf-8")
        return page.replace("<wbr>", "") + " ".join(drawn)

    monkeypatch.setattr("bayespref.reporting.blocks.image_of", image_of)
    return written


def assert_reveals_nobody(page):
    assert not re.findall(r"@corp|Chairwoman|to 97\)|is_owner\]</t[hd]>", page)


CASES = {
    "features": (bp.Scale(BOTH, ["role", "age"]), "choices"),
    "a flag": (bp.Scale(subject_features=["is_owner"]), "choices"),
    "segments": (bp.Scale(BOTH, ["role"], segments=2), "choices"),
    "individual": (bp.Scale(BOTH, individual=True), "choices"),
    "dispersions": (bp.Scale(dispersion="subject"), "choices"),
    "thresholds": (bp.Scale(thresholds="subject"), "ratings"),
    "vectors": (bp.Vector(), "choices"),
    "ideal points by features": (bp.IdealPoint(subject_features=["role"]), "choices"),
    "additive": (bp.Additive(["size", "tone"]), "choices"),
    "weighted distances": (bp.Distance(subject_weights=True), "similarities"),
}


@pytest.mark.parametrize("method", ["map", pytest.param("posterior", marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", support.mostly_slow(CASES, quick_every=3))
def test_no_kind_of_report_reveals_anybody(case, method, everything):
    model = CASES[case][0]
    data = study(CASES[case][1])
    with any_warnings():
        if method == "map":
            fit = bp.optimize(model, data, starts=1, seed=0)
        else:
            fit = bp.sample(
                model, data, chains=2, draws=30, warmup=50, max_depth=5, starts=1, seed=0
            )
    tables = {"Subjects": fit.subjects, "Coefficients": fit.coefficients}
    assert_reveals_nobody(everything(fit, answers=tables, details=True, title="p3@corp.example"))
    if method == "map":
        with pytest.raises(AssertionError):
            assert_reveals_nobody(
                everything(fit, answers=tables, name_subjects=True, what_if=False)
            )


@pytest.fixture(scope="module")
def segments():
    with any_warnings():
        return bp.optimize(bp.Scale(BOTH, segments=2), study("choices"), starts=1, seed=0)


@pytest.mark.slow
def test_no_answer_reveals_anybody_however_it_was_reshaped(segments, everything):
    newcomers = segments.data.to_frame().replace("^p", "new", regex=True)
    desks = pd.Series(["corner office", *["hall"] * 41], PEOPLE["subject"])
    with any_warnings():
        by_role = segments.shares(market=MARKET, by="role")
        classified = segments.classify(bp.Choices(newcomers, items=support.item_table(9)))
        tables = [
            by_role.rename(index={"Chairwoman": "the boss"}),
            by_role.loc["Chairwoman"],
            pd.concat([by_role, segments.shares(market=MARKET, by="role", level=0.5)]),
            pd.DataFrame(by_role.reset_index().to_dict("list")),
            pd.DataFrame(by_role["share"].unstack(0).to_dict()),
            segments.shares(market=MARKET, by=desks),
            segments.shares(market=MARKET, subjects=["p0@corp.example"]),
            segments.shares(market=MARKET, by="subject").droplevel(0),
            classified.rename_axis("who"),
            segments.membership.rename_axis(None).T,
            segments.profile().unstack(),
        ]
    page = everything(segments, answers=dict(zip("abcdefghijk", tables, strict=True)))
    assert_reveals_nobody(page)
    assert "the boss" not in page and "corner office" not in page and "nurse" in page
    for table in (tables[1], tables[6], tables[7]):
        assert "This table is left out" in everything(
            segments, answers={"One": table}, what_if=False
        )


def test_a_profile_s_other_levels_do_not_give_a_small_one_away(segments):
    shown = Screen(segments, True).table(segments.profile(["role"]))[0]
    assert list(shown.index.unique("term")) == ["role=clerk", "role=nurse"]
    np.testing.assert_allclose(shown.groupby("segment")[["mean", "overall"]].sum(), 1)


def embedded(page, name, part="fitted"):
    group = json.loads(page.split('id="what-if-data">')[1].split("</script>")[0])["groups"][0]
    numbers = np.frombuffer(base64.b64decode(group[name][part]["singles"]), "<f4")
    return numbers.reshape(-1, group["size"]) if name == "weights" else numbers


@pytest.mark.parametrize("features", [["role"], ["age"]])
def test_the_panel_embeds_no_scores_of_fewer_than_ten(features, everything):
    fit = bp.optimize(bp.Scale(BOTH, features), study("choices"))
    assert (N * embedded(everything(fit), "weights")[0] > 9.99).all()


def test_the_panel_embeds_no_weight_of_fewer_than_ten(everything):
    with any_warnings():
        fit = bp.optimize(bp.Scale(BOTH, individual=True), study("choices", weight="w"))
    weights = embedded(everything(fit), "weights")[0]
    assert np.unique(weights, return_counts=True)[1].min() >= 10 and np.ptp(weights) > 0


def test_the_command_line_names_subjects_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study("choices").to_frame().to_csv("study.csv", index=False)
    line = "fit study.csv --data choices --model scale --method map --root-likelihood --out out"
    for flags, is_named in (([], False), (["--name-subjects"], True)):
        assert main([*line.split(), *flags]) == 0
        assert ("@corp" in (tmp_path / "out" / "report.html").read_text("utf-8")) == is_named


def with_labels(labels):
    """A pooled fit of the same study, with these subjects, and its roles coded as numbers too."""
    renamed = dict(zip(PEOPLE["subject"], labels, strict=True))
    people = PEOPLE.assign(subject=labels, grade=PEOPLE["role"].factorize()[0])
    table = study("choices").to_frame().assign(subject=lambda rows: rows["subject"].map(renamed))
    data = bp.Choices(table, items=support.item_table(9), subjects=people)
    return bp.optimize(bp.Scale(BOTH), data)


NAMES = [first + last for first in "bdlmnr" for last in ("ana", "en", "ia", "o", "ola", "y", "yn")]


@pytest.mark.parametrize("labels", [NAMES, list(range(70101, 70101 + N))], ids=["names", "numbers"])
def test_a_few_subjects_are_known_under_any_heading(labels):
    fit = with_labels(labels)
    worst = fit.evaluate(by="subject").head(3)
    tables = [
        worst.reset_index().rename(columns=str.title),
        worst.rename_axis("respondent"),
        worst.reset_index().T,
        worst.iloc[0].to_frame(),
        pd.concat([pd.DataFrame({"hit_rate": [0.5]}, ["Last year"]), worst]),
    ]
    screen = Screen(fit, True)
    assert [screen.table(table)[0].empty for table in tables] == [True] * len(tables)


def test_a_heading_is_known_in_any_case_and_small_numbers_are_not_subjects():
    fit = with_labels(list(range(1, N + 1)))
    screen = Screen(fit, True)
    assert screen.table(fit.evaluate(by="subject").rename_axis("Subject"))[0].empty
    sales = pd.DataFrame({"Grade": [0, 1, 2], "sales": [3, 20, 11]}, [1, 2, 3])
    assert screen.table(sales)[0]["sales"].tolist() == [20, 11]


def test_an_answer_under_the_user_s_own_rows_reveals_nobody(segments, everything):
    newcomers = segments.data.to_frame().replace("^p", "new", regex=True)
    with any_warnings():
        classified = segments.classify(bp.Choices(newcomers, items=support.item_table(9)))
        tables = [segments.shares(market=MARKET, by="role"), segments.profile(["role"]), classified]
    last_year = pd.DataFrame({"share": [0.5]}, ["Last year"])
    answers = {f"Table {n}": pd.concat([last_year, table]) for n, table in enumerate(tables)}
    page = everything(segments, answers=answers, what_if=False)
    assert_reveals_nobody(page)
    assert "nurse, A" in page


def test_a_rounded_answer_keeps_its_large_groups(segments):
    with any_warnings():
        shares = segments.shares(market=MARKET, by="role")
    screen = Screen(segments, True)
    for table in (shares.round(2), 100 * shares, (100 * shares).round(1), 100 * shares.round(2)):
        assert screen.table(table)[0].equals(table.drop("Chairwoman"))
    from_her = shares[["share"]].sub(shares.loc["Chairwoman", ["share"]], level="item")
    assert screen.table(from_her)[0].empty


def test_a_small_group_s_column_is_known_in_another_answer(segments):
    with any_warnings():
        hers = segments.shares(market=MARKET, by="role").loc["Chairwoman", "share"]
    everyone = segments.shares(market=MARKET)
    inserted = everyone.copy()
    inserted.insert(0, "Board", hers)
    screen = Screen(segments, True)
    assert screen.table(everyone.assign(Board=hers))[0].empty and screen.table(inserted)[0].empty
    assert screen.table(everyone)[0] is everyone
