"""Rules that every answer obeys, or else is refused, over models, data and options together.

A count equals repeated rows. Equal weights equal none. Names, the order of rows and saving change
nothing. The data are simulated.
"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
import support

import bayespref as bp

N_SUBJECTS = 24
N_ITEMS = 9
BOTH = ["size", "price"]
ITEMS = support.item_table(N_ITEMS)
PEOPLE = support.subject_table(N_SUBJECTS)
_WORTH = np.c_[ITEMS["size"].map({"S": -1, "M": 0.2, "L": 0.8}), (20 - ITEMS["price"]) / 5]
_SCORE = np.array([[1.3, 0.4], [-0.6, 1.2]])[1 * (np.arange(N_SUBJECTS) % 3 == 0)] @ _WORTH.T
MODELS = {
    "pooled": bp.Scale(),
    "features": bp.Scale(BOTH, monotone={"price": "decreasing"}),
    "by age": bp.Scale(BOTH, ["age"]),
    "individual": bp.Scale(BOTH, individual=True),
    "segments": bp.Scale(BOTH, segments=2),
    "vector": bp.Vector(1, BOTH),
    "additive": bp.Additive(["size", "tone"], "none"),
    "additive weights": bp.Additive(["size"]),
    "additive effects": bp.Additive(["size", "tone"], "effects"),
}
KINDS = (
    "pairs",
    "rankings",
    "choices",
    "none",
    "best-worst and none",
    "dual",
    "ratings",
    "measurements",
)
OPTIONS = ("plain", "weights", "tally", "weighted tally")
CASES = [*product(MODELS, KINDS, OPTIONS), *product(["distance"], ["proximities"], OPTIONS)]
MODELS["distance"] = bp.Distance(2)
NAMES = list(map(str, range(N_ITEMS)))
LABELS = ("item", "first", "second", "a", "b")


@cache
def table_of(kind):
    rng = np.random.default_rng(0)
    score = _SCORE
    if kind == "pairs":
        table = support.simulated_pairs(score, rng, tie_width=0.2)
    elif kind == "rankings":
        table = support.simulated_rankings(score, rng, n_tasks=6)
    elif kind == "proximities":
        table = support.simulated_proximities(-support.distances(_WORTH).repeat(6, 0), rng, 0.3)
    elif kind in ("ratings", "measurements"):
        table = support.simulated_ratings(score, rng, repeats=2)
        if kind == "measurements":
            table["rating"] = score[table["subject"], table["item"]] + rng.normal(size=len(table))
    else:
        table = support.simulated_choices(score, rng, n_tasks=16, with_worst="worst" in kind)
        if "none" in kind:
            table["chosen"] *= table["task"] % 5 > 0
        if kind == "dual":
            table["buy"] = table["task"] % 5 > 0
    task = table.get("task", table.index).to_numpy()
    count = rng.integers(1, 4, task.max() + 1)[task]
    return table.assign(task=task, count=count, w=1.0 + table["subject"] % 4)


def read(kind, option, table, items=ITEMS, people=PEOPLE):
    options = {"items": items, "weight": "w" if "weight" in option else None}
    if "tally" in option:
        table = table.drop(columns="subject")
    else:
        options["subjects"] = people
    if kind == "proximities":
        return bp.Proximities(table, kind="dissimilarity", **options)
    if kind in ("ratings", "measurements"):
        return bp.Ratings(table, **options)
    if kind in ("pairs", "rankings"):
        return (bp.Pairs if kind == "pairs" else bp.Rankings)(table, **options)
    options["would_buy"] = "buy" if kind == "dual" else None
    return bp.Choices(table, none="implicit" if "none" in kind else None, **options)


def fitted(model, *data, **tables):
    starts = 5 if model == "segments" else 2
    try:
        return bp.optimize(MODELS[model], read(*data, **tables), starts=starts, seed=0)
    except bp.DataError:
        return None


def answers(fit, items):
    """By name, as numbers; None for what is refused."""
    questions = {
        "criteria": lambda: [fit.loglik, fit.aic, fit.bic, fit.hit_rate],
        "evaluate": fit.evaluate,
        "coefficients": lambda: fit.coefficients.filter(regex="^(beta|threshold|error)", axis=0),
        "shares": lambda: fit.shares(items[:4]),
        "rescaled": lambda: fit.rescaled_scores().rename(index=str).loc[items],
        "importance": fit.mean_importance,
        "pay": fit.willingness_to_pay,
        "sizes": lambda: fit.segments,
        "profile": lambda: fit.profile(["age"]),
        "stress": lambda: fit.stress,
        "findings": lambda: bp.findings(fit)["probability"].dropna().sort_values(),
    }
    found = {}
    for name, ask in questions.items():
        try:
            found[name] = np.asarray(ask(), float)
        except (bp.DataError, AttributeError):
            found[name] = None
    return found


def assert_same(fit, expected, items=None):
    assert (fit is None) == (expected is None)
    if fit is None:
        return
    right = answers(expected, NAMES)
    for name, found in answers(fit, items or NAMES).items():
        assert (found is None) == (right[name] is None), name
        if found is not None:
            np.testing.assert_allclose(found, right[name], rtol=5e-3, atol=2e-3, err_msg=name)


def written_out(table):
    copies = [table[table["count"] > n].eval(f"task = 3 * task + {n}") for n in range(3)]
    return pd.concat(copies, ignore_index=True).drop(columns="count")


def renamed_and_shuffled(table):
    rng = np.random.default_rng(1)
    items, people = ([f"x{n}" for n in rng.permutation(size)] for size in (N_ITEMS, N_SUBJECTS))
    names = dict.fromkeys(table.columns.intersection(LABELS), items) | {"subject": people}
    table = table.assign(**{name: np.array(new)[table[name]] for name, new in names.items()})
    return table.sample(frac=1, random_state=rng), ITEMS.set_axis(items), PEOPLE.set_axis(people)


@pytest.mark.filterwarnings("ignore::bayespref.FitWarning")
@pytest.mark.parametrize(
    "case", support.mostly_slow(CASES, quick_every=36, slow_every=6), ids=", ".join
)
def test_every_answer_obeys_the_rules_or_is_refused(case, tmp_path):
    (model, kind, option) = case
    table = table_of(case[1])
    fit = fitted(*case, table)
    other = renamed_and_shuffled(table)
    assert_same(fitted(*case, *other), fit, list(other[1].index))
    if option == "weights":
        assert_same(fitted(*case, table.assign(w=7.0)), fitted(model, kind, "plain", table))
    if fit is None:
        assert "tally" in option
        return
    rows = written_out(table)
    if (kind, option) == ("rankings", "tally") and fit.model.has_subject_parameters:
        case = (model, kind, "plain")
        rows = rows.assign(subject=rows["task"])  # A person each.
    assert_same(fitted(*case, rows, people=PEOPLE if "tally" not in option else None), fit)
    fit.save(tmp_path / "fit.nc")
    assert_same(bp.load(tmp_path / "fit.nc"), fit)
