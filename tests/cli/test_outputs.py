"""What the command line writes, replaces and keeps."""

from pathlib import Path

import conjoint
import leagues
import numpy as np
import pandas as pd
import pytest
from support import FIT_MAP, FIT_PAIRS

import bayespref as bp


def test_inputs_are_never_replaced_and_leftovers_are_removed(run):
    Path("brands.csv").rename("items.csv")
    code, _, errors = run(f"{FIT_PAIRS} --model scale --method map --items items.csv --out .")
    assert code == 1 and "would replace items.csv" in errors
    run(f"{FIT_PAIRS} --model scale --method map --order-effect")
    assert run("ask out/fit.nc --contrasts Bayer --out out")[0] == 0
    shown = run(f"{FIT_PAIRS} --model scale --method ml")[1]
    assert "Removed coefficients.csv and contrasts.csv" in shown
    assert {path.name for path in Path("out").glob("[!.]*")} == {
        "fit.nc",
        "items.csv",
        "report.html",
    }
    run(f"{FIT_PAIRS} --model scale --method map --out other")
    assert "of another fit" in run("ask other/fit.nc --contrasts Bayer --out out")[2]


@pytest.mark.parametrize("name", ["items.csv", "subjects.csv", "report.html", "fit.nc"])
def test_only_what_an_earlier_run_wrote_is_replaced(run, name):
    assert run(FIT_MAP)[0] == run(f"{FIT_PAIRS} --model vector --method map --starts 1")[0] == 0
    mine = "item,price\nBayer,1\n".encode("utf-8-sig")
    Path("out", name).write_bytes(mine)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    code, _, errors = run(FIT_MAP)
    assert code == 1 and name in errors and "--overwrite" in errors
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}
    assert run(f"{FIT_MAP} --overwrite")[0] == 0 and Path("out", name).read_bytes() != mine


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
    for fitting in ("inference.fit", "engines.as_written.sample"):
        monkeypatch.setattr(f"bayespref.{fitting}", lambda *_, **__: pytest.fail("It was fitted."))
    code, _, errors = run(f"fit {study} --out out {flags}")
    assert code == 1 and words in errors


def test_a_fit_that_cannot_be_written_is_kept_elsewhere(run, monkeypatch, tmp_path):
    def fitted_while_the_folder_changes(*args, **options):
        Path("out/fit.nc").mkdir()
        return bp.optimize(bp.Scale(), args[1])

    monkeypatch.setattr("bayespref.inference.fit", fitted_while_the_folder_changes)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code, _, errors = run(f"{FIT_PAIRS} --model scale")
    assert code == 1 and bp.load(errors.split("was saved as ")[1].split()[0]).converged


def test_an_edited_stan_program_is_kept(run):
    line = FIT_PAIRS.replace("fit", "stan") + " --model scale --method map"
    assert run(line)[0] == run(line)[0] == 0
    Path("out/model.stan").write_text("// mine")
    assert run(line)[0] == 1 and Path("out/model.stan").read_text() == "// mine"


@pytest.mark.slow
def test_scores_over_time(run):
    leagues.matches(leagues.retirement(), np.random.default_rng(0)).to_csv("all.csv", index=False)
    fit = "fit all.csv --data pairs --time season --model scale --method map --out out"
    assert "not a number" in run(f"{fit} --contrasts B --at spring")[2]
    assert "same at all times" in run(f"{fit} --no-drift --history")[2]
    assert not Path("out/fit.nc").exists()
    code, shown, _ = run(f"{fit} --history --activity --contrasts B --at 2001")
    assert code == 0 and "Contrasts, as of 2001" in shown and Path("out/history.png").exists()
    saved = bp.load("out/fit.nc")
    written = pd.read_csv("out/history.csv", index_col=["item", "time"])
    assert written.to_numpy() == pytest.approx(saved.history().to_numpy(), abs=1e-4)
    assert pd.read_csv("out/contrasts.csv", index_col="item").at["F", "score"] < 0
    assert "2010" in run("ask out/fit.nc --history 2001 2010")[1]
