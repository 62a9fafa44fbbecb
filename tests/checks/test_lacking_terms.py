"""Simulated conjoint studies whose model misses a bend, an interaction or nothing."""

import conjoint
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ml

import bayespref as bp
from bayespref.checks.lacking_terms import tested_terms as terms_of_solution
from bayespref.results import solution_of

FEATURES = conjoint.FEATURES


def study(extra, n_subjects=150, seed=0):
    """`extra` gives what each row's score has beyond the straight main effects."""
    table = conjoint.study(seed, n_subjects)[0]
    rng = np.random.default_rng(seed + 1)
    score = conjoint.terms(table) @ conjoint.WORTH + np.asarray(extra(table), float)
    felt = (score + rng.gumbel(size=len(table))).reshape(-1, 3)
    return table.assign(chosen=1 * (felt == felt.max(1, keepdims=True)).ravel())


def cliff(table):
    return -1.5 * (table["price"] > 2)


def crossing(table):
    return 1.2 * (table["brand"] == "a") * (table["size"] - 0.5)


def parts(fit):
    return {":".join(part.features): part for part in terms_of_solution(solution_of(fit))}


def flagged(fit):
    return {name for name, part in parts(fit).items() if part.is_flagged}


def test_the_statistic_is_that_of_the_likelihood_ratio():
    table = study(lambda table: 0.4 * cliff(table), 400)
    x = conjoint.terms(table)[:, 1:]
    bent = np.c_[x, table["price"] == 2, table["price"] == 3]
    gain = 2 * (
        conjoint.conditional_logit(bent, table)[2] - conjoint.conditional_logit(x, table)[2]
    )
    test = parts(ml(bp.Scale(FEATURES), conjoint.read(table)))["price"].test
    assert gain > 8 and test.statistic == pytest.approx(gain, rel=0.1)
    assert np.log(test.p_value) == pytest.approx(stats.chi2.logsf(gain, 2), rel=0.25)


def test_a_part_is_flagged_until_the_model_has_it():
    table = study(lambda table: cliff(table) + crossing(table))
    found = parts(ml(bp.Scale(FEATURES), conjoint.read(table)))
    assert {name for name, part in found.items() if part.is_flagged} == {"price", "brand:size"}
    assert '"brand:size"' in found["brand:size"].advice
    assert "categorical=['price']" in found["price"].advice
    mended = ml(bp.Scale([*FEATURES, "brand:size"]), conjoint.read(table, categorical=["price"]))
    assert set(parts(mended)) == {"brand:price", "size:price"} and not flagged(mended)


def test_a_part_that_is_real_but_slight_is_not_flagged():
    table = study(lambda table: 0.18 * crossing(table), 6000)
    part = parts(ml(bp.Scale(FEATURES), conjoint.read(table)))["brand:size"]
    assert part.test.p_value < 1e-4 and not part.is_flagged


def test_a_learned_bend_is_not_flagged_and_a_line_is():
    data = conjoint.read(study(cliff))
    assert not flagged(bp.optimize(bp.Scale(FEATURES), data))
    straight = parts(bp.optimize(bp.Scale(FEATURES, linear=["price"]), data))["price"]
    assert straight.is_flagged and "take it out of linear" in straight.advice


def test_answers_that_go_together_are_no_more_evidence():
    table = study(lambda table: 0, 60)
    once, often = (
        parts(ml(bp.Scale(FEATURES), conjoint.read(table.assign(count=n)))) for n in (1, 20)
    )
    assert often["brand:price"].test.statistic > 20
    for name in once:
        assert often[name].test.p_value == pytest.approx(once[name].test.p_value, abs=0.1)


def test_a_none_option_and_weights_leave_the_bend_to_be_found():
    table = study(cliff, 250)
    none = table.iloc[::3].assign(brand="nothing", size=np.nan, price=np.nan)
    none["chosen"] = 1 * (np.random.default_rng(5).random(len(none)) < 0.3)
    table.loc[np.repeat(none["chosen"].to_numpy() == 1, 3), "chosen"] = 0
    data = conjoint.read(pd.concat([table, none]), none={"brand": "nothing"}, weight="w")
    assert "price" in flagged(ml(bp.Scale(FEATURES), data))


def test_findings_that_rest_on_a_missed_bend_are_withheld(tmp_path):
    fit = ml(bp.Scale(FEATURES), conjoint.read(study(cliff)))
    found = bp.findings(fit)
    (text,) = found.query("kind == 'withheld'")["text"]
    assert "a bend in the effect of price" in text
    assert {"worth", "price", "importance", "most important"}.isdisjoint(found["kind"])
    assert {about[0] for about in found.query("kind == 'best'")["about"]} == {"brand", "size"}
    assert text in bp.report(fit, tmp_path / "report.html").read_text()
    right = bp.findings(ml(bp.Scale(FEATURES), conjoint.read(study(lambda table: 0))))
    assert "worth" in set(right["kind"]) and "withheld" not in set(right["kind"])


@pytest.mark.parametrize(
    "model",
    [
        bp.Scale(FEATURES),
        pytest.param(bp.Scale(FEATURES, segments=2), marks=pytest.mark.slow),
        pytest.param(bp.Scale(FEATURES, individual=True), marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore::bayespref.FitWarning")
def test_check_names_the_missing_pair(model):
    post = bp.sample(model, conjoint.read(study(crossing)), seed=1, chains=2, draws=200)
    checks = bp.check(post, draws=100).query("group in ('bend', 'interaction') and flagged")
    assert list(checks.index) == ["interaction[brand:size]"]
    assert 'Add "brand:size"' in checks["advice"].iloc[0]
    assert bp.plot_check(checks, "interaction") is not None
