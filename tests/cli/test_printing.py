"""A command prints a screenful, and says each thing once."""

from pathlib import Path

import conjoint
import numpy as np
import pandas as pd
import pytest
import support

import bayespref as bp

NAMES = "brand size price"
STUDY = f"study.csv --data choices --item {NAMES} --model scale --item-features {NAMES}"


@pytest.mark.slow
def test_answers_take_the_place_of_the_fit_s_tables(run):
    conjoint.study(n_subjects=40, n_tasks=6)[0].to_csv("study.csv", index=False)
    conjoint.MARKET.assign(price=50).to_csv("market.csv")
    line = f"fit {STUDY} --method ml --no-what-if --out out"
    plain = run(line)[1]
    assert "beta[price]" in plain and len(plain.splitlines()) <= 40
    _, shown, errors = run(f"{line} --market market.csv --elasticities")
    assert "beta[price]" not in shown and "converged" in shown
    assert "Shares, in the population" in shown and "Elasticities" in shown
    assert errors.count("beyond the data") == 1
    assert max(map(len, shown.splitlines())) <= 100


def test_a_warning_is_not_repeated_as_a_note(run):
    Path("apart.csv").write_text("first,second,outcome\na,b,first\nc,d,second\n")
    _, shown, errors = run("fit apart.csv --data pairs --model scale --method map --out out")
    assert (shown + errors).count("fall into 2 groups") == 1


def test_a_long_answer_shows_its_top_and_is_written_whole(run):
    rng = np.random.default_rng(0)
    table = support.simulated_choices(rng.normal(size=(1, 50)), rng, size=4, n_tasks=300)
    bp.optimize(bp.Scale(), bp.Choices(table.eval("item = item + 7000"))).save("fit.nc")
    assert "pass --out" in run("ask fit.nc --rescaled-scores --among fitted")[1]
    shown = run("ask fit.nc --rescaled-scores --among fitted --out out")[1]
    scores = pd.read_csv("out/rescaled_scores.csv", index_col=0)["score"]
    printed = [int(line[:4]) for line in shown.splitlines() if line.startswith("70")]
    assert len(scores) == 50 and printed == list(scores.nlargest(20).index)
    assert "the highest 20 of 50" in shown and "pass --out" not in shown
