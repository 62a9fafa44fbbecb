import inspect
import json
from pathlib import Path

import conjoint
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import support

import bayespref as bp
from bayespref.cli import main
from bayespref.cli.flags import READERS, flag_of
from bayespref.models import MODELS


@pytest.mark.arviz
def test_demo_prints_a_summary_and_writes_the_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    shown = capsys.readouterr().out
    assert "Tylenol" in shown and "good" in shown and "reconstructed" in shown
    assert plt.imread(tmp_path / "analgesics_map.png").std() > 0.01


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = bp.datasets.table("analgesics").rename(columns={"first": "left", "subject": "who"})
    table.to_csv("pairs.csv", sep=";", index=False)
    bp.datasets.table("analgesics_items").to_csv("brands.csv")
    bp.datasets.table("weighted_additive_small").to_csv("ranks.csv", index=False)

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


PAIRS = "fit pairs.csv --data pairs --first left --subject who --out out"


def test_fit_writes_the_report_tables_and_saved_fit(run, analgesic_posterior):
    features = " ".join(analgesic_posterior.model.item_features)
    code, _, errors = run(
        f"{PAIRS} --model ideal-point --dims 2 --items brands.csv "
        f"--item-features {features} --no-item-residual --seed 1"
    )
    assert (code, errors) == (0, "")
    written = {path.name for path in Path("out").glob("[!.]*")}
    assert written == {"report.html", "fit.nc", "items.csv", "subjects.csv", "coefficients.csv"}
    pd.testing.assert_frame_equal(bp.load("out/fit.nc").items, analgesic_posterior.items)
    pd.testing.assert_frame_equal(
        pd.read_csv("out/items.csv", index_col=0), analgesic_posterior.items
    )


def test_data_and_model_options_reach_the_fit(run):
    line = (
        "fit ranks.csv --data rankings --item A B --best high --direction worst_first --separator ,"
    )
    code, shown, _ = run(f"{line} --model additive --factors A B --method ml --starts 4 --out out")
    assert code == 0 and "ln L -13.64" in shown and "of 4 starts" in shown


@pytest.mark.parametrize(
    "line, words",
    [
        ("fit absent.csv --data pairs --model scale --out out", "absent.csv"),
        ("fit pairs.csv --data pairs --model scale --out out", "no column 'first'"),
        (f"{PAIRS} --model scale --dims 2", "--dims does not apply to --model scale"),
        (f"{PAIRS} --model scale --rank r", "--rank does not apply to --data pairs"),
        (f"{PAIRS} --model scale --method ml --draws 20", "--draws does not apply to --method ml"),
        (f"{PAIRS} --model scale --indivdual", "Did you mean '--individual'"),
        (f"{PAIRS} --model additive", "needs --factors"),
        (f"{PAIRS} --model distance", "needs Similarities"),
        (f"{PAIRS} --model scale --out pairs.csv", "pairs.csv"),
        (PAIRS, "--model"),
    ],
)
def test_bad_input_gives_one_line_and_no_traceback(run, line, words):
    code, shown, errors = run(line)
    assert code != 0 and shown == "" and errors.count("\n") == 1 and words in errors


def test_every_model_and_reader_option_has_a_flag(run):
    shown = run("fit --help")[1]
    takers = [*(kind.__init__ for kind in MODELS.values()), *READERS.values()]
    names = {name for taker in takers for name in inspect.signature(taker).parameters}
    names -= {"self", "table", "wins", "matrix", "orderings", "path", "options"}
    assert [name for name in names if flag_of(name) not in shown] == []


def test_inputs_are_never_replaced_and_leftovers_are_removed(run):
    Path("brands.csv").rename("items.csv")
    code, _, errors = run(f"{PAIRS} --model scale --method map --items items.csv --out .")
    assert code == 1 and "would replace items.csv" in errors
    run(f"{PAIRS} --model scale --method map --order-effect")
    assert run("ask out/fit.nc --contrasts Bayer --out out")[0] == 0
    shown = run(f"{PAIRS} --model scale --method ml")[1]
    assert "Removed coefficients.csv and contrasts.csv" in shown
    assert {path.name for path in Path("out").glob("[!.]*")} == {
        "fit.nc",
        "items.csv",
        "report.html",
    }
    run(f"{PAIRS} --model scale --method map --out other")
    assert "of another fit" in run("ask other/fit.nc --contrasts Bayer --out out")[2]


def test_stan_writes_the_program_that_python_gives(run):
    line = "stan pairs.csv --data pairs --first left --subject who --model vector --method map"
    assert main([*line.split(), "--out", "written"]) == 0
    program = bp.stan_program(bp.Vector(), bp.datasets.analgesics(), "map")
    assert Path("written/model.stan").read_text("utf-8") == program.code
    assert json.loads(Path("written/data.json").read_text("utf-8")) == program.data


def test_a_saved_fit_can_be_the_start(run):
    line = "fit pairs.csv --data pairs --first left --subject who --model vector --method map"
    assert main([*line.split(), "--out", "one"]) == 0
    assert main([*line.split(), "--out", "two", "--init", "one/fit.nc"]) == 0
    first, second = bp.load("one/fit.nc"), bp.load("two/fit.nc")
    assert (first.starts, second.starts) == (20, 1)
    assert second.loglik == pytest.approx(first.loglik, abs=1e-3)


MAP = f"{PAIRS} --model ideal-point --method map --starts 1"


@pytest.mark.parametrize("name", ["items.csv", "subjects.csv", "report.html", "fit.nc"])
def test_only_what_an_earlier_run_wrote_is_replaced(run, name):
    assert run(MAP)[0] == run(f"{PAIRS} --model vector --method map --starts 1")[0] == 0
    mine = "item,price\nBayer,1\n".encode("utf-8-sig")
    Path("out", name).write_bytes(mine)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    code, _, errors = run(MAP)
    assert code == 1 and name in errors and "--overwrite" in errors
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}
    assert run(f"{MAP} --overwrite")[0] == 0 and Path("out", name).read_bytes() != mine


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--out pairs.csv/out", "Cannot write"),
        ("--importance --out taken", "'importance.csv'"),
        ("--market typo.csv", "'zzz'"),
        ("--known typo.csv", "'zzz'"),
        ("--price cost", "price names 'cost'"),
        ("--willingness-to-pay prize", "Did you mean 'price'"),
        ("--willingness-to-pay price --reference brand=z", "'z'"),
        ("--market market.csv --sensitivity Z price", "no product 'Z'"),
        ("--market market.csv --elasticities cost", "'cost'"),
        ("--market market.csv --best-products --options brand=a,z", "'z'"),
        ("--market market.csv --willingness-to-pay price --product A --change size=XXL", "'XXL'"),
        ("--importance --by town", "'town'"),
        ("--importance --by w --versus 7", "versus must be"),
        ("--filter-by subject", "fewer than 10"),
        ("--next-tasks 100000000", "the limit is"),
        ("--plain --code renamed.stan", "log_lik"),
    ],
)
def test_what_would_fail_after_the_fit_fails_before_it(run, flags, words, monkeypatch):
    conjoint.study(n_subjects=20, n_tasks=4)[0].to_csv("study.csv", index=False)
    conjoint.MARKET.to_csv("market.csv")
    conjoint.MARKET.assign(brand="zzz", share=1 / len(conjoint.MARKET)).to_csv("typo.csv")
    Path("taken").mkdir()
    Path("taken/importance.csv").write_text("mine")
    names = "brand size price"
    study = f"study.csv --data choices --item {names} --subjects w"
    study += f" --model scale --item-features {names}"
    if "--code" in flags:
        run(f"stan {study} --plain --out program")
        code = Path("program/model.stan").read_text("utf-8")
        Path("renamed.stan").write_text(code.replace("log_lik", "fit"), "utf-8")
    for fitting in ("cli.commands.sample", "engines.as_written.sample"):
        monkeypatch.setattr(f"bayespref.{fitting}", lambda *_, **__: pytest.fail("It was fitted."))
    code, _, errors = run(f"fit {study} --out out {flags}")
    assert code == 1 and words in errors


def test_a_fit_that_cannot_be_written_is_kept_elsewhere(run, monkeypatch, tmp_path):
    def fitted_while_the_folder_changes(*args, **options):
        Path("out/fit.nc").mkdir()
        return bp.optimize(bp.Scale(), args[1])

    monkeypatch.setattr("bayespref.cli.commands.sample", fitted_while_the_folder_changes)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code, _, errors = run(f"{PAIRS} --model scale")
    assert code == 1 and bp.load(errors.split("was saved as ")[1].split()[0]).converged


def test_an_edited_stan_program_is_kept(run):
    line = PAIRS.replace("fit", "stan") + " --model scale --method map"
    assert run(line)[0] == run(line)[0] == 0
    Path("out/model.stan").write_text("// mine")
    assert run(line)[0] == 1 and Path("out/model.stan").read_text() == "// mine"


@pytest.mark.parametrize("side_encoding", ["cp1250", "utf-8"])
def test_the_encoding_reaches_feature_tables(run, side_encoding):
    Path("w.csv").write_text("winner,loser\nčaj,káva\nkáva,čaj\nčaj,káva\n", "cp1250")
    Path("f.csv").write_text("item,price\nčaj,1\nkáva,2\n", side_encoding)
    line = "fit w.csv --data pairs --items f.csv --encoding cp1250 --item-features price"
    assert run(f"{line} --model scale --method ml --out out")[::2] == (0, "")
    assert bp.load("out/fit.nc").items["score"].idxmax() == "čaj"


def test_subjects_are_a_file_or_columns(run):
    table = pd.read_csv("pairs.csv", sep=";").eval("age = 20 + who ** 2")
    table.to_csv("both.csv", index=False)
    table.groupby("who")[["age"]].first().to_csv("people.csv")
    rest = (
        "--data pairs --first left --subject who --model scale --subject-features age --method map"
    )
    assert run(f"fit both.csv --subjects age {rest} --out one")[0] == 0
    assert run(f"fit --subjects people.csv pairs.csv {rest} --out two")[0] == 0
    assert Path("one/coefficients.csv").read_text() == Path("two/coefficients.csv").read_text()


@pytest.mark.parametrize(
    "text, flags, n_judgments",
    [
        ("Q1,Q2\n1,2\n2,-9\n2,1\n", "wide-pairs --pairs Q1=a,b Q2=b,c --missing -9", 5),
        (",u,v\na,1,2\nb,2,3\n", "wide-ratings --rows items", 4),
        (
            "pick,x_1,x_2\n1,1,2\n2,3,1\n",
            "wide-choices --chosen pick --features x --categorical x",
            2,
        ),
        ("Q1_1,Q1_2,Q1_3,Q1_DO\n1,,2,1|2|3\n,2,1,3|2|1\n", "qualtrics --best-code 1", 2),
    ],
)
def test_survey_layouts(run, text, flags, n_judgments):
    Path("survey.csv").write_text(text)
    assert run(f"fit survey.csv --data {flags} --model scale --method map --out out")[0] == 0
    assert bp.load("out/fit.nc").data.n_judgments == n_judgments


def test_advice_is_given_in_flags(run):
    Path("r.csv").write_text("item,rating\na,1\nb,2\na,3\nb,-99\n")
    line = "fit r.csv --data ratings --model scale --method map --out o"
    assert "in --missing -99. If it is an answer, pass --no-missing." in run(line)[2]
    assert run(f"{line} --missing -99")[0] == run(f"{line} --no-missing")[0] == 0
    Path("r.csv").write_text("item,rating\na,1\nb,2\na,3\n")
    assert (
        "the columns of --data ratings." in run("fit r.csv --data pairs --model scale --out o")[2]
    )


def test_running_out_of_memory_gives_one_line(run, monkeypatch):
    def exhausted(_):
        raise MemoryError

    monkeypatch.setattr("bayespref.cli.commands.fit", exhausted)
    code, _, errors = run(MAP)
    assert code == 1 and errors.count("\n") == 1 and "memory" in errors


@pytest.mark.slow
def test_a_conjoint_study_from_the_file_to_the_answers(run):
    table = conjoint.study(n_subjects=120, n_tasks=16, has_none=True, spread=1)[0]
    table.query("task % 16 < 14").to_csv("fit.csv", index=False)
    table.query("task % 16 >= 14").to_csv("held.csv", index=False)
    conjoint.MARKET.to_csv("market.csv")
    data = "--data choices --item brand size price --none brand=nothing --weight w --subjects w"
    model = (
        "--model scale --item-features brand size price --individual --monotone price=decreasing"
    )
    rest = "--method approximate --draws 400 --seed 0 --evaluate held.csv --out out"
    assert run(f"fit fit.csv {data} {model} {rest}")[::2] == (0, "")
    fit = bp.load("out/fit.nc")
    assert fit.model.monotone == {"price": "decreasing"} and "none" in fit.items.index
    questions = (
        "--importance --willingness-to-pay price --market market.csv --sensitivity A price 1 2"
    )
    more = "--reach 2 --rescaled-scores --contrasts brand=a --root-likelihood --covariance"
    assert run(f"ask out/fit.nc {questions} {more} --by w --among fitted --out out")[::2] == (0, "")
    assert set(pd.read_csv("out/shares.csv")["among"]) == {"fitted"}
    assert run("ask out/fit.nc --market market.csv --by w --versus 3 --out out")[::2] == (0, "")
    assert list(pd.read_csv("out/shares.csv")["difference"] == 0) == [False] * 3 + [True] * 3
    code, printed, errors = run(f"ask out/fit.nc {questions} {more} --findings --out out")
    assert (code, errors) == (0, "")
    assert "told which way" in printed and "in the population" in printed
    assert list(pd.read_csv("out/findings.csv")["text"]) == list(
        bp.findings(fit, market=conjoint.MARKET)["text"]
    )
    pd.testing.assert_frame_equal(
        pd.read_csv("out/shares.csv", index_col=0),
        pd.DataFrame(fit.shares(market=conjoint.MARKET)).rename_axis(columns=None),
    )
    assert {"evaluation.csv", "sensitivity.png", "reach.csv"} < {
        one.name for one in Path("out").iterdir()
    }
    varied = "--willingness-to-pay price --reference brand=b --reach 2 --top 3 --among fitted"
    assert run(f"ask out/fit.nc {varied} --out varied")[::2] == (0, "")
    pay = pd.read_csv("varied/willingness_to_pay.csv", index_col=0)
    assert pay["estimate"]["brand=b"] == 0 != pay["estimate"]["brand=a"]
    assert list(pd.read_csv("varied/reach.csv")["reach"]) == pytest.approx(
        list(fit.reach(2, 3, level=None)["reach"])
    )
    Path("out/shares.csv").write_text("mine")
    assert run(f"ask out/fit.nc {questions} --out out")[0] == 1
    assert "needs --market" in run("ask out/fit.nc --sensitivity A price")[2]


def test_sandwich_errors_and_g_squared(run):
    shown = [(who, *pair) for who in range(90) for pair in ("ab", "bc", "ca")]
    table = pd.DataFrame(shown, columns=["subject", "first", "second"])
    table["outcome"] = [
        "first" if (who + who * n) % 3 else "second" for n, who in enumerate(table["subject"])
    ]
    fit = bp.optimize(bp.Scale(), bp.Pairs(table), method="ml")
    fit.save("fit.nc")
    assert run("ask fit.nc --cluster subject --covariance --g-squared --out out")[::2] == (0, "")
    found = pd.read_csv("out/covariance.csv", index_col=0).to_numpy()
    assert found == pytest.approx(fit.with_errors(cluster="subject").covariance.to_numpy())
    assert found != pytest.approx(fit.covariance.to_numpy())
    written = pd.read_csv("out/g_squared.csv", index_col=0).to_numpy().ravel()
    assert list(written) == pytest.approx(list(fit.g_squared))


def test_segments_are_compared_profiled_and_given_to_newcomers(run):
    rng = np.random.default_rng(0)
    score = np.array([[2.0, 0, -2, 0], [-2, 0, 2, 0]])[np.arange(60) % 3 // 2]
    table = support.simulated_choices(score, rng, size=3, n_tasks=6)
    table.assign(age=20 + 30 * (table["subject"] % 3 // 2)).to_csv("picks.csv", index=False)
    table.assign(subject=table["subject"] + 100, age=30).to_csv("new.csv", index=False)
    line = "fit picks.csv --data choices --subjects age --model scale --method map --out out"
    assert "--profile needs --segments" in run(f"{line} --profile")[2]
    for _ in range(2):
        code, shown, _ = run(
            f"{line} --segments 3 --compare-segments --profile --classify new.csv --seed 1 "
            "--rescaled-scores --by segment"
        )
        assert code == 0 and "Scale(segments=2)" in shown
    fitted, new = (pd.read_csv(f"out/{name}.csv") for name in ("membership", "new_membership"))
    np.testing.assert_allclose(new["2"], fitted["p_2"], atol=1e-9)
    assert pd.read_csv("out/profile.csv")["mean"].tolist() == pytest.approx([20, 50], abs=2)
    assert pd.read_csv("out/segment_comparison.csv")["segments"][0] == 2
    assert (
        pd.read_csv("out/rescaled_scores.csv")
        .groupby("segment")["score"]
        .sum()
        .round()
        .eq(100)
        .all()
    )
    assert "age" in run("ask out/fit.nc --profile age")[1]


def test_a_matrix_gives_a_map_and_its_stress(run):
    points = np.random.default_rng(0).normal(size=(9, 2))
    pd.DataFrame(support.distances(points)[0] ** 2).to_csv("m.csv")
    line = "fit m.csv --data proximity-matrix --model distance --method map --knots 5 --out out"
    assert "--kind" in run(line)[2]
    code, shown, _ = run(f"{line} --kind dissimilarity --stress")
    assert code == 0 and "Stress" in shown and Path("out/shepard.png").exists()
    fit = bp.load("out/fit.nc")
    assert len(fit.data.knots) == 5 and bp.match(fit, support.frame(points)).disparity < 0.01


def test_graded_pairs_give_a_map_with_contours(run):
    score = np.random.default_rng(0).normal(size=(8, 5))
    support.simulated_grades(score, np.random.default_rng(0), [0.5, 2]).to_csv("g.csv")
    line = "fit g.csv --data pairs --levels -2 -1 0 1 2 --model vector --method map --contour"
    assert run(f"{line} --out out")[0] == 0 and Path("out/contour.png").exists()
    assert bp.load("out/fit.nc").coefficients.index.tolist() == ["threshold[0|1]", "threshold[1|2]"]
