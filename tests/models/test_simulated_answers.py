"""An edited program's own simulated answers, in checks and in ArviZ."""

import numpy as np
import pandas as pd
import pytest
from combinations import data_of
from scipy import special
from support import any_warnings

import bayespref as bp
from bayespref.models.problem import Problem
from bayespref.models.simulated_answers import answers_of_draw, read_answers, what_to_add

WINS = """
  vector[n_judgments] outcome_rep;
  for (n in 1:n_judgments) outcome_rep[n] = 2 * bernoulli_rng(%s) - 1;
"""
PICKS = """
  array[n_listed] int listed_rep = listed;
  for (k in 1:n_picks) {
    int j = picked[k] - 1 + categorical_logit_rng(2 * score[listed_rep[picked[k]:last[k]]]);
    int winner = listed_rep[j];
    listed_rep[j] = listed_rep[picked[k]];
    listed_rep[picked[k]] = winner;
  }
"""
RATINGS = """
  array[n_judgments] int category_rep;
  for (n in 1:n_judgments) {
    real felt = logistic_rng(2 * score[cell[n]], 1);
    category_rep[n] = 1;
    for (k in 1:n_thresholds) category_rep[n] += felt > threshold[k];
  }
"""


def run(model, data, old, new, generated):
    program = bp.stan_program(model, data, plain=True)
    assert old in program.code
    code = f"{program.code.replace(old, new)}generated quantities {{{generated}}}"
    with any_warnings():
        return program.with_code(code).sample(seed=1, chains=2, warmup=150, draws=200)


@pytest.fixture(scope="module")
def favoured():
    """Simulated: the item shown first has an edge, which Scale() lacks."""
    rng = np.random.default_rng(0)
    first, second = rng.permuted(np.tile(np.arange(5), (300, 1)), axis=1)[:, :2].T
    is_won = rng.random(300) < special.expit(0.5 * (first - second) + 1.5)
    table = pd.DataFrame({"first": first, "second": second, "outcome": is_won})
    return bp.Pairs(table.assign(subject=np.arange(300) % 10))


def with_edge(data, generated):
    return run(bp.Scale(), data, "outcome .* lead", "outcome .* (lead + 1.5)", generated)


@pytest.mark.slow
def test_an_edit_that_mends_a_misfit_passes_the_check_after_saving(favoured, tmp_path):
    with_edge(favoured, WINS % "inv_logit(lead[n] + 1.5)").save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    firsts = {"firsts": lambda table: (table["outcome"] == "first").mean()}
    with pytest.warns(bp.FitWarning, match="did not test whether each subject fits the model. "):
        checks = bp.check(fit, draws=100, statistics=firsts)
    assert not checks["flagged"].any() and "subject_fit" not in set(checks["group"])
    assert list(fit.coefficients.index) == ["item_spread"]
    assert set(fit.idata.posterior.data_vars) == {"item_score", "item_spread"}

    table = favoured.to_frame()
    score = fit.idata.posterior["item_score"].to_numpy()
    chance = special.expit(score[..., table["first"]] - score[..., table["second"]] + 1.5)
    assert checks.at["firsts", "expected"] == pytest.approx(chance.mean(), abs=0.01)
    simulated = fit.idata.posterior_predictive["answer"].mean(("chain", "draw"))
    np.testing.assert_allclose(simulated, chance.mean((0, 1)), atol=4 * 0.5 / np.sqrt(400))
    with pytest.raises(bp.DataError, match="built-in likelihood"):
        fit.simulate()


@pytest.mark.slow
def test_the_check_and_the_report_follow_the_program_s_answers(favoured, tmp_path):
    fit = with_edge(favoured, WINS % "inv_logit(lead[n])")
    with any_warnings():
        assert bp.check(fit, draws=100).at["first_wins", "flagged"]
        page = bp.report(fit, tmp_path / "report.html").read_text("utf-8")
    assert "how often the item shown first wins" in page and "was not checked" not in page
    assert "did not test whether each subject fits" in page


@pytest.mark.slow
def test_answers_in_another_coding_are_not_used(favoured):
    fit = with_edge(favoured, WINS.replace("2 * ", "").replace(" - 1", "") % "0.5")
    assert any("it holds 0, which is no answer" in warning for warning in fit.warnings)
    assert "outcome_rep" in fit.idata.posterior and list(fit.coefficients.index) == ["item_spread"]
    with pytest.raises(bp.DataError, match=r"holds 0.*-1 where the second"):
        bp.check(fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind, old, new, generated",
    [
        ("choices", "u = score[listed]", "u = 2 * score[listed]", PICKS),
        ("ratings", "felt = score", "felt = 2 * score", RATINGS),
    ],
    ids=["choices", "ratings"],
)
def test_a_rescaled_likelihood_replicates_as_the_built_in_one(kind, old, new, generated):
    given = data_of(kind)
    data = type(given)(given.to_frame().drop(columns="count"))
    model = bp.Scale(thresholds="common") if kind == "ratings" else bp.Scale()
    with pytest.warns(bp.FitWarning, match="did not test"):
        own = bp.check(run(model, data, old, new, generated)).drop(columns="group")
    usual = bp.check(bp.sample(model, data, seed=1)).loc[own.index]
    width = usual["upper"] - usual["lower"]
    assert (abs(own["expected"] - usual["expected"]) < 0.2 * width).all()
    assert ((own["upper"] - own["lower"]) / width).median() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_function_that_stanli_lacks_is_named_before_the_run(favoured):
    program = bp.stan_program(bp.Scale(), favoured, plain=True)
    code = program.code + "generated quantities { int y = ordered_logistic_rng(0, [0, 1]'); }"
    warning = pytest.warns(RuntimeWarning, match="ordered_logistic_rng")
    with warning, pytest.raises(bp.DataError, match="cmdstan"):
        program.with_code(code).sample()


def test_a_count_takes_an_answer_from_each_repeat():
    rows = [("a", "b", "first", 3), ("b", "c", "second", 0.5), ("a", "c", "first", 2)]
    data = bp.Pairs(pd.DataFrame(rows, columns=["first", "second", "outcome", "count"]))
    problem = Problem(bp.Scale(), data, "posterior")
    assert '"array[3] vector[n_judgments] outcome_rep;"' in what_to_add(problem)
    repeats = np.array([[1, 1, -1], [-1, np.nan, 1], [-1, np.nan, np.nan]])
    values = read_answers(problem, repeats[None])
    answers = answers_of_draw(data.tasks.one_by_one()[0], values, 0)
    assert data.answer_codes(answers).tolist() == [1, 0, 0, 1, 0, 1]
    with pytest.raises(bp.DataError, match=r"fewer answers.*array\[3\]"):
        read_answers(problem, repeats[:1])


def test_repeats_of_rankings_are_read_task_by_task():
    table = pd.DataFrame({"task": [1, 1, 1, 2, 2], "item": list("abcab"), "rank": [1, 2, 3, 1, 2]})
    data = bp.Rankings(table.assign(count=2))
    problem = Problem(bp.Scale(), data, "posterior")
    values = read_answers(problem, np.array([[[3, 1, 2, 1, 2], [2, 3, 1, 2, 1]]]))
    answers = answers_of_draw(data.tasks.one_by_one()[0], values, 0)
    assert (answers.place + 1).tolist() == [2, 3, 1, 3, 1, 2, 1, 2, 2, 1]
