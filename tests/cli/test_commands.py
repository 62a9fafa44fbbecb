"""The commands, from files to answers."""

import json
from functools import wraps
from pathlib import Path
from pkgutil import resolve_name

import conjoint
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import support
from support import FIT_MAP, FIT_PAIRS

import bayespref as bp
from bayespref.cli import main


@pytest.mark.arviz
@pytest.mark.slow
def test_demo_prints_a_summary_and_writes_the_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    shown = capsys.readouterr().out
    assert "Tylenol" in shown and "good" in shown and "reconstructed" in shown
    assert plt.imread(tmp_path / "analgesics_map.png").std() > 0.01


@pytest.mark.slow
def test_fit_writes_the_report_tables_and_saved_fit(run, analgesic_posterior):
    features = " ".join(analgesic_posterior.model.item_features)
    code, _, errors = run(
        f"{FIT_PAIRS} --model ideal-point --dims 2 --items brands.csv "
        f"--item-features {features} --no-item-residual --seed 1"
    )
    assert (code, errors) == (0, "")
    written = {path.name for path in Path("out").glob("[!.]*")}
    assert written == {"report.html", "fit.nc", "items.csv", "subjects.csv", "coefficients.csv"}
    pd.testing.assert_frame_equal(bp.load("out/fit.nc").items, analgesic_posterior.items)
    pd.testing.assert_frame_equal(
        pd.read_csv("out/items.csv", index_col=0), analgesic_posterior.items
    )


@pytest.mark.parametrize(
    "line, words",
    [
        ("fit absent.csv --data pairs --model scale --out out", "absent.csv"),
        ("fit pairs.csv --data pairs --model scale --out out", "no column 'first'"),
        (f"{FIT_PAIRS} --model scale --dims 2", "--dims does not apply to --model scale"),
        (f"{FIT_PAIRS} --model scale --rank r", "--rank does not apply to --data pairs"),
        (
            f"{FIT_PAIRS} --model scale --method ml --draws 20",
            "--draws does not apply to --method ml",
        ),
        (f"{FIT_PAIRS} --model scale --method auto --chains 2", "not apply to --method auto"),
        (f"{FIT_PAIRS} --model scale --method auto --plain", "not apply to --method auto"),
        (f"{FIT_PAIRS} --model scale --indivdual", "Did you mean '--individual'"),
        (f"{FIT_PAIRS} --model additive", "needs --factors"),
        (f"{FIT_PAIRS} --model distance", "needs Similarities"),
        (f"{FIT_PAIRS} --model scale --out pairs.csv", "pairs.csv"),
        (FIT_PAIRS, "--model"),
    ],
)
def test_bad_input_gives_one_line_and_no_traceback(run, line, words):
    code, shown, errors = run(line)
    assert code != 0 and shown == "" and errors.count("\n") == 1 and words in errors


@pytest.mark.parametrize(
    "flags, function",
    [
        ("", "inference.fit"),
        ("--method auto --seed 1 --engine stanli", "inference.fit"),
        ("--method posterior", "cli.commands.sample"),
        ("--chains 2", "cli.commands.sample"),
        ("--draws 500", "cli.commands.sample"),
        ("--starts 3", "cli.commands.sample"),
        ("--prior-only", "cli.commands.sample"),
        ("--prior-sensitivity", "cli.commands.sample"),
        ("--plain", "inference.StanProgram.sample"),
        ("--segments 2 --compare-segments", "checks.comparison.sample"),
    ],
)
def test_the_method_is_the_quickest_unless_a_flag_needs_sampling(run, flags, function, monkeypatch):
    target = f"bayespref.{function}"

    @wraps(resolve_name(target))
    def stop(*_, **__):
        raise RuntimeError("It got this far.")

    monkeypatch.setattr(target, stop)
    assert "It got this far" in run(f"{FIT_PAIRS} --model scale {flags}")[2]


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
    first = bp.load("one/fit.nc")
    second = bp.load("two/fit.nc")
    assert (first.starts, second.starts) == (20, 1)
    assert second.loglik == pytest.approx(first.loglik, abs=1e-3)


def test_running_out_of_memory_gives_one_line(run, monkeypatch):
    def exhausted(_):
        raise MemoryError

    monkeypatch.setattr("bayespref.cli.commands.fit", exhausted)
    code, _, errors = run(FIT_MAP)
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
        path.name for path in Path("out").iterdir()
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
