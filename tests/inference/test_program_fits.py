"""Programs that a user edits, runs and brings back."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stanli
from combinations import data_of
from scipy import optimize, special
from support import any_warnings

import bayespref as bp
from bayespref.cli import main
from bayespref.results import solution_of


def adding(code, **lines):
    """With these lines at the ends of the blocks."""
    for block, line in lines.items():
        pattern = rf"(?ms)(^{block.replace('_', ' ')} \{{.*?)^\}}"
        code = re.sub(pattern, rf"\1  {line}\n}}", code, count=1)
    return code


def with_lapses(program):
    return program.with_code(
        adding(
            program.code,
            parameters="real<lower=0, upper=1> lapse;",
            transformed_parameters="log_lik = log(lapse / 2 + (1 - lapse) * exp(log_lik));",
        )
    )


@pytest.fixture(scope="module")
def careless():
    """Simulated: 30% of the answers are coin flips."""
    rng = np.random.default_rng(0)
    first, second = rng.permuted(np.tile(np.arange(8), (1500, 1)), axis=1)[:, :2].T
    p = 0.15 + 0.7 * special.expit(0.9 * (first - second))
    table = pd.DataFrame({"first": first, "second": second, "outcome": rng.random(1500) < p})
    return bp.Pairs(table.assign(subject=np.arange(1500) % 30))


@pytest.fixture(scope="module")
def lapsing(careless):
    return with_lapses(bp.stan_program(bp.Scale(), careless, plain=True)).sample(seed=1, warmup=300)


@pytest.mark.slow
def test_a_new_parameter_is_recovered_and_compared_by_its_own_likelihood(lapsing, careless):
    row = lapsing.coefficients.loc["lapse"]
    assert abs(row["estimate"] - 0.3) < 2.5 * row["sd"] < 0.12 and lapsing.diagnostics.ok
    drawn = lapsing.idata.posterior
    table = careless.to_frame()
    score = drawn["item_score"].sel(item=table["first"].to_numpy()).to_numpy()
    score = score - drawn["item_score"].sel(item=table["second"].to_numpy()).to_numpy()
    lapse = drawn["lapse"].to_numpy()[..., None]
    p = lapse / 2 + (1 - lapse) * special.expit(
        np.where(table["outcome"] == "first", score, -score)
    )
    by_hand = -np.log((1 / p).mean((0, 1))).sum()  # Importance sampling, with no smoothing.
    elpd = bp.compare({"lapsing": lapsing, "usual": bp.sample(bp.Scale(), careless, seed=1)})[
        "elpd"
    ]
    assert (
        elpd["lapsing"] == pytest.approx(by_hand, abs=0.3) and elpd["lapsing"] > elpd["usual"] + 5
    )


def test_what_needs_the_built_in_likelihood_says_so(lapsing, careless):
    groups = lapsing.with_predictions().idata
    assert "log_likelihood" in groups
    assert not any(name in groups for name in ("posterior_predictive", "prior", "prior_predictive"))
    kinds = set(bp.findings(lapsing)["kind"])
    assert "withheld" in kinds and "share" not in kinds
    with pytest.warns(bp.FitWarning, match="under the built-in likelihood"):
        lapsing.predict()
    with pytest.raises(bp.DataError, match=r'"vector\[n_judgments\] outcome_rep;".* -1 where'):
        bp.check(lapsing)
    design = bp.design_pairs(list(careless.items), seed=1)
    for ask in (
        lapsing.shares,
        lapsing.simulate,
        lambda: design.simulate(lapsing, subjects=10),
        lambda: design.power(lapsing),
        lambda: bp.check(lapsing),
        lambda: lapsing.evaluate(careless),
        lambda: bp.compare({"a": lapsing, "b": lapsing}, folds=2),
    ):
        with pytest.raises(bp.DataError, match="likelihood"):
            ask()


def test_a_program_refuses_more_the_more_of_it_was_edited(lapsing, careless):
    program = bp.stan_program(bp.Scale(), careless, "map", plain=True)
    narrower = program.code.replace("normal(0, typical_item_spread)", "normal(0, 0.5)")
    fits = [bp.optimize(bp.Scale(), careless), program.optimize()]
    fits += [program.with_code(narrower).optimize(), lapsing]
    refused = [set(solution_of(fit).problem.refusals) for fit in fits]
    assert set() == refused[0] < refused[1] < refused[2] < refused[3]
    assert [hasattr(fit, "code") for fit in fits] == [False, True, True, True]
    assert len(fits[1].with_errors("subject").items) == len(fits[2].shares()) == 8
    with pytest.raises(bp.DataError, match="which were edited"):
        fits[2].with_errors("subject")


def test_it_is_saved_and_reported_without_running_its_code(lapsing, tmp_path, monkeypatch):
    lapsing.save(tmp_path / "fit.nc")
    for name in ("Model", "stan_to_mir"):
        monkeypatch.setattr(stanli, name, None)
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.code == lapsing.code and "lapse" in loaded.code
    pd.testing.assert_frame_equal(loaded.coefficients, lapsing.coefficients)
    assert "likelihood of its own" in bp.report(loaded, tmp_path / "r.html").read_text("utf-8")


def test_an_edited_program_s_ml_estimate_is_scipy_s(careless):
    fit = with_lapses(bp.stan_program(bp.Scale(), careless, "ml", plain=True)).optimize(seed=1)
    table = careless.to_frame()
    first, second = (table[side].to_numpy(int) for side in ("first", "second"))
    sign = np.where(table["outcome"] == "first", 1, -1)

    def cost(x):
        score = np.r_[0, x[1:]]
        p = special.expit(sign * (score[first] - score[second]))
        return -np.log(x[0] / 2 + (1 - x[0]) * p).sum()

    best = optimize.minimize(cost, np.r_[0.3, 1:8], method="SLSQP", tol=1e-12)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3) and fit.n_params == 8
    assert fit.coefficients.at["lapse", "estimate"] == pytest.approx(best.x[0], abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("plain", [False, True])
def test_draws_made_outside_are_aligned_and_match_the_built_in_posterior(plain, tmp_path):
    model = bp.Vector(1, ["size", "price"], item_residual=False)
    data = data_of("pairs")
    program = bp.stan_program(model, data, plain=plain)
    code, numbers = program.write(tmp_path)
    draws = stanli.Model(stan_file=str(code), data=str(numbers)).sample(
        seed=1, delta=0.95, refresh=0
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayespref.inference.running.warn", lambda _: None)
        back = program.posterior(draws)
    np.testing.assert_allclose(back.scores, bp.sample(model, data, seed=1).scores, atol=0.03)


def test_draws_of_another_program_or_other_data_are_refused(careless, tmp_path):
    program = bp.stan_program(bp.Scale(), careless, plain=True)
    reversed_ = careless.to_frame().rename(columns={"first": "second", "second": "first"})
    for other in (
        with_lapses(program),
        bp.stan_program(bp.Scale(), bp.Pairs(reversed_), plain=True),
    ):
        code, data = other.write(tmp_path)
        stan = stanli.Model(stan_file=str(code), data=str(data))
        with pytest.raises(bp.DataError, match="with_code"):
            program.posterior(stan.sample(chains=1, warmup=50, samples=20, seed=1, refresh=0))
    with pytest.raises(TypeError, match="not dict"):
        program.posterior({})


def test_errors_name_the_line_and_the_missing_data(careless):
    program = bp.stan_program(bp.Scale(), careless, "map", plain=True)
    code = adding(program.code, model="mine ~ normal(0, 1);")
    line = code.splitlines().index("  mine ~ normal(0, 1);") + 1
    with pytest.raises(ValueError, match=f"line {line}"):
        program.with_code(code)
    code = adding(code, data="real centre;", parameters="real mine;").replace(
        "l(0, 1)", "l(centre, 1)"
    )
    with pytest.raises(RuntimeError, match="'centre'"):
        program.with_code(code).optimize()
    fit = program.with_code(code, data={"centre": 4}).optimize()
    assert fit.coefficients.loc["mine", ["estimate", "se"]].tolist() == pytest.approx(
        [4, 1], abs=1e-3
    )


def test_a_program_without_log_lik_cannot_come_back(careless):
    program = bp.stan_program(bp.Scale(), careless, "map", plain=True)
    with pytest.raises(bp.DataError, match="need log_lik"):
        program.with_code(program.code.replace("log_lik", "terms")).optimize()


def test_segments_and_survey_weights_refuse_what_they_cannot_allow_for(careless):
    program = bp.stan_program(bp.Scale(segments=2), careless, "map", plain=True)
    with pytest.raises(bp.DataError, match="With segments"):
        program.with_code(program.code.replace("outcome .* lead", "outcome .* lead / 2")).optimize()
    table = careless.to_frame()
    weighted = bp.Pairs(table.assign(w=1 + table["subject"] % 3), weight="w")
    with pytest.raises(bp.DataError, match="survey weights"):
        with_lapses(bp.stan_program(bp.Scale(), weighted, plain=True)).sample(draws=20, warmup=50)


@pytest.mark.slow
def test_a_plain_program_takes_counts_weights_and_a_none_option():
    table = data_of("choices").to_frame()
    table["chosen"] = table["chosen"].astype(int) * (table["task"] % 4 > 0)
    table = pd.concat([table.assign(subject=table["subject"] + 6 * n) for n in range(5)])
    data = bp.Choices(table.assign(w=1 + table["subject"] % 3), weight="w", none="implicit")
    plain = bp.stan_program(bp.Scale(), data, plain=True).sample(seed=1)
    usual = bp.sample(bp.Scale(), data, seed=1)
    np.testing.assert_allclose(
        plain.items[["score", "sd"]], usual.items[["score", "sd"]], atol=0.02
    )


def test_the_command_line_writes_a_program_and_runs_the_edit(careless, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    careless.to_frame().to_csv("pairs.csv", index=False)
    study = ["pairs.csv", "--data", "pairs", "--model", "scale", "--method", "map", "--plain"]
    assert not main(["stan", *study, "--out", "program"])
    code = Path("program/model.stan")
    code.write_text(code.read_text().replace("normal(0, typical_item_spread)", "normal(0, 0.01)"))
    assert not main(["fit", *study, "--code", str(code), "--out", "results"])
    assert 0 < bp.load("results/fit.nc").items["score"].abs().max() < 0.05


def test_another_meaning_for_a_parameter_warns_and_withholds_findings():
    program = bp.stan_program(bp.Scale(["price"], individual=True), data_of("pairs"), plain=True)
    code = program.code.replace(
        "  vector[n_cells] score;", "  worth = -exp(worth);\n  vector[n_cells] score;"
    )
    with pytest.warns(bp.FitWarning) as said:
        fit = program.with_code(code).sample(seed=1, warmup=100, draws=100)
    assert any("changed how 'worth_z'" in str(warning.message) for warning in said)
    assert ["no findings" in text for text in bp.findings(fit)["text"]] == [True]


def test_a_likelihood_that_is_changed_only_in_the_model_block_is_noticed(careless):
    program = bp.stan_program(bp.Scale(), careless, "map", plain=True)
    code = program.code.replace("sum(log_lik)", "sum(log_inv_logit(outcome .* (lead + 0.1)))")
    with pytest.warns(bp.FitWarning, match="put that into log_lik"):
        fit = program.with_code(code).optimize()
    for ask in (fit.simulate, fit.shares, lambda: bp.compare({"a": fit, "b": fit})):
        with pytest.raises(bp.DataError, match="likelihood"):
            ask()


@pytest.mark.slow
def test_new_variables_are_labelled_by_their_declared_sizes(tmp_path):
    table = data_of("pairs").to_frame()
    data = bp.Pairs(table.assign(subject="judge " + table["subject"].astype(str)))
    program = bp.stan_program(bp.Scale(individual=True), data, plain=True)
    declared = "vector[n_items] pull; vector[10] ten; array[n_subjects] vector[2] habit;"
    model = "pull ~ normal(linspaced_vector(10, 1, 10), 0.1); ten ~ std_normal();"
    model += "for (i in 1:n_subjects) habit[i] ~ normal([i, -i], 0.1);"
    code = adding(program.code, data="int n_subjects;", parameters=declared, model=model)
    code += "generated quantities { matrix[n_items, n_items] outer = pull * pull'; }"
    edited = program.with_code(code, data={"n_subjects": 6})
    with any_warnings():
        edited.sample(seed=1, warmup=100, draws=100).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    dims = {name: array.dims[2:] for name, array in fit.idata.posterior.data_vars.items()}
    assert dims["pull"] == ("item",) and dims["ten"] == ("ten_dim_0",)
    assert dims["habit"] == ("subject", "habit_dim_1") and dims["outer"] == ("item", "other_item")
    pulls = fit.coefficients.loc[[f"pull[{item}]" for item in data.items], "estimate"]
    np.testing.assert_allclose(pulls, np.arange(1, 11), atol=0.05)
    assert fit.subjects.at["judge 3", "habit[2]"] == pytest.approx(-4, abs=0.05)
    assert "judge 3" not in f"{fit.summary()} {fit.coefficients.index.tolist()}"


def test_an_edit_does_not_let_in_draws_for_other_data(careless):
    reversed_ = careless.to_frame().rename(columns={"first": "second", "second": "first"})
    ours, other = (
        with_lapses(bp.stan_program(bp.Scale(), judged, plain=True))
        for judged in (careless, bp.Pairs(reversed_))
    )
    draws = stanli.Model(stan_code=other.code, data=other.data).sample(
        chains=1, warmup=50, samples=20, seed=1, refresh=0
    )
    with pytest.raises(bp.DataError, match="other data"):
        ours.posterior(draws)


def test_labelled_data_are_put_in_order_and_whole_numbers_are_not_diagnosed(analgesics):
    program = bp.stan_program(bp.Scale(), analgesics, plain=True)
    code = (
        adding(program.code, data="vector[n_items] q;")
        + "generated quantities { int top = item_score[1] > q[1]; }"
    )
    q = pd.Series(np.arange(8) / 10, analgesics.items)
    edited = program.with_code(code, data={"q": q[::-1]})
    assert edited.data["q"] == list(q) and edited.sample(seed=1).diagnostics.ok
