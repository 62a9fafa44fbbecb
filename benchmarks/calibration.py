"""ML, MAP and the posterior against a known map, and simulation-based calibration.

All the data are simulated.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import combinations
from multiprocessing import get_context

import numpy as np
import pandas as pd
import running
from running import coverage, figure, percent
from scipy import stats
from scipy.special import ndtr

import bayespref as bp
from bayespref.core.arrays import take_draws
from bayespref.core.ensembles import Sampled
from bayespref.models.prediction import showing_all, simulate
from bayespref.results import solution_of
from bayespref.results.maps import regions

N_SUBJECTS = 30
N_ITEMS = 8
LEVEL = 0.9


def all_pairs(n_subjects, n_items):
    rows = [(i, *pair) for i in range(n_subjects) for pair in combinations(range(n_items), 2)]
    return pd.DataFrame(rows, columns=["subject", "first", "second"])


def centred(score):
    return score - score.mean(-1, keepdims=True)


def recovery(fit, truth, score):
    solution = solution_of(fit)
    scoring = showing_all(solution, solution.ensemble.members, fit.data.subjects, fit.data.items)
    tables = scoring.of_draws(slice(None))[0].reshape(-1, *score.shape)
    estimate, lower, upper = solution.ensemble.band(centred(tables), LEVEL)
    found = {"item_coords": solution.shown.values["item_coords"].mean(0, keepdims=True)}
    points = solution.problem.structure.align(truth, reference=found)["item_coords"][0]
    row = {
        "healthy": fit.converged if isinstance(fit, bp.Estimate) else fit.diagnostics.ok,
        "disparity": bp.match(fit, pd.DataFrame(points)).disparity,
        "score correlation": np.corrcoef(estimate.ravel(), centred(score).ravel())[0, 1],
    }
    if np.isfinite(lower).all():
        centres, shapes = regions(solution, "items", np.eye(2), LEVEL)
        miss = points - centres
        row["interval coverage"] = np.mean((lower <= centred(score)) & (centred(score) <= upper))
        row["region coverage"] = np.mean(
            np.einsum("pa,pab,pb->p", miss, np.linalg.pinv(shapes), miss) <= 1
        )
    return row


def is_rejected(comparison):
    """By chi-square, whether or not `compare` trusts that distribution."""
    return np.nanmin(stats.chi2.sf(comparison["chi_square"], comparison["df"])) < 0.05


def one_map(kind, seed):
    """The design of the satisfaction study: 30 subjects judge all pairs of 8 items, once."""
    kind = getattr(bp, kind)
    rng = np.random.default_rng([seed, kind is bp.Vector])
    items, people = (rng.normal(0, 0.8, (n, 2)) for n in (N_ITEMS, N_SUBJECTS))
    people += 0.5
    if kind is bp.IdealPoint:
        people = people - items.mean(0)
    items -= items.mean(0)
    score = people @ items.T if kind is bp.Vector else -((people[:, None] - items) ** 2).sum(2)
    table = all_pairs(N_SUBJECTS, N_ITEMS)
    swap = rng.random(len(table)) < 0.5
    table.loc[swap, ["first", "second"]] = table.loc[swap, ["second", "first"]].to_numpy()
    lead = score[table["subject"], table["first"]] - score[table["subject"], table["second"]]
    data = bp.Pairs(
        table.assign(
            outcome=np.where(rng.random(len(table)) < ndtr(lead / 2**0.5), "first", "second")
        )
    )

    ml = partial(bp.optimize, data=data, method="ml", seed=seed, progress=False)
    fits = {
        "ML": ml(kind(), starts=2),
        "MAP": bp.optimize(kind(), data, seed=seed, starts=4, progress=False),
        "posterior": bp.sample(kind(), data, seed=seed, progress=False),
    }
    truth = {"item_coords": items[None], "subject_coords": people[None]}
    found = {
        (method, name): value
        for method, fit in fits.items()
        for name, value in recovery(fit, truth, score).items()
    }
    # The smaller model is true, or for the scales has no order effect to miss, so 5% should reject.
    nested = {
        "a third dimension": [fits["ML"], ml(kind(dims=3), starts=1)],
        "an order effect in the map": [fits["ML"], ml(kind(order_effect=True), init=fits["ML"])],
        "an order effect in a Scale": [ml(bp.Scale(order_effect=order)) for order in (False, True)],
    }
    return found | {("test", name): is_rejected(bp.compare(pair)) for name, pair in nested.items()}


def maps(benchmark):
    rows = []
    tests = {}
    for kind, table in benchmark.repeated(one_map, ["IdealPoint", "Vector"], 50).items():
        table = table.set_axis(pd.MultiIndex.from_tuples(table), axis=1).astype(float)
        for method in ("ML", "MAP", "posterior"):
            mean = table[method].mean()
            median = table[method].median()
            rows.append(
                {
                    "Model": f"`{kind}`",
                    "Method": method,
                    "Healthy": percent(mean["healthy"]),
                    "Disparity": figure(median["disparity"], 3),
                    "Score correlation": figure(median["score correlation"], 2),
                    "90% intervals": coverage(mean.get("interval coverage", np.nan)),
                    "90% regions": coverage(mean.get("region coverage", np.nan)),
                }
            )
        for name, rate in table["test"].mean().items():
            tests.setdefault(name, {"Test for": name})[f"`{kind}` data"] = percent(rate)
    benchmark.publish("maps", rows)
    benchmark.publish("chi-square tests", list(tests.values()))


def sbc_cases():
    """Small designs that between them reach every program and every response function."""
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"size": list("SMLSML"), "tone": list("aaabbb"), "x": rng.normal(size=6)})
    pairs = bp.Pairs(all_pairs(6, 6).assign(outcome=np.arange(90) % 2 > 0), items=items)
    shown = rng.permuted(np.tile(np.arange(6), (36, 1)), axis=1)[:, :4]
    task = np.repeat(np.arange(36), 4)
    sets = pd.DataFrame({"subject": task % 6, "task": task, "item": shown.ravel()})
    alike = sets.assign(a=sets["item"], b=np.roll(shown, 1, axis=1).ravel())
    doses = bp.Choices(sets.assign(dose=sets["item"] % 4), item=["dose"], chosen=None)
    three = np.random.default_rng(0).permuted(np.tile(np.arange(4), (24, 1)), axis=1)[:, :3]
    triples = pd.DataFrame({"task": np.repeat(np.arange(24), 3), "item": three.ravel()})
    triples["subject"] = triples["task"] % 6
    narrow = bp.Prior(scale=1)
    named = {
        "beta[size]": "student_t(5, 0, 0.7)",
        "beta[x]": "logistic(-1, 0.4)",
        "subject_spread": "lognormal(-0.5, 0.5)",
        "correlation": "lkj_corr(5)",
    }
    matrix = all_pairs(6, 6).rename(columns={"first": "a", "second": "b"})
    matrix["value"] = np.arange(90) % 3 + 1
    knots = [0, 1.5, 2.5, 4]
    grades = all_pairs(6, 6).assign(outcome=np.arange(90) % 5 - 2)
    return {
        "`Scale`: individual scores, an order effect, pairs": (
            bp.Scale(individual=True, order_effect=True, prior=narrow),
            pairs,
        ),
        "`Scale`: dispersions, ratings": (
            bp.Scale(dispersion="subject"),
            bp.Ratings(sets.assign(rating=task % 3), items=items),
        ),
        "`Scale`: part-worths, choices": (
            bp.Scale(["size", "x"], individual=True, item_residual=False, prior=narrow),
            bp.Choices(sets, chosen=None, items=items),
        ),
        "`Scale`: part-worths with a bend": (
            bp.Scale(["dose"], individual=True, prior=narrow),
            doses,
        ),
        "`Scale`: a monotone bend": (
            bp.Scale(["dose"], monotone={"dose": "increasing"}, prior=narrow),
            doses,
        ),
        "`Scale`: a learned spread": (bp.Scale(), pairs),
        "`Scale`: a drift": (
            bp.Scale(),
            bp.Pairs(
                pairs.to_frame().drop(columns="subject").assign(t=np.arange(90) // 9), time="t"
            ),
        ),
        "`IdealPoint`: pairs": (bp.IdealPoint(), pairs),
        "`IdealPoint`: weights, pairs": (bp.IdealPoint(subject_weights=True), pairs),
        "`Vector`: rankings": (bp.Vector(), bp.Rankings(sets, rank=None)),
        "`Additive`: weights, rankings": (
            bp.Additive(["size", "tone"], prior=narrow),
            bp.Rankings(sets, rank=None, items=items),
        ),
        "`Additive`: subjects' features": (
            bp.Additive(["size", "tone"], subject_features=["age"], prior=narrow),
            bp.Rankings(sets, rank=None, items=items, subjects=pd.DataFrame({"age": range(6)})),
        ),
        "`Distance`: similarities": (bp.Distance(), bp.Similarities(alike, rank=None)),
        "`Scale`: exact ties": (
            bp.Scale(individual=True, prior=narrow),
            bp.Rankings(sets.assign(rank=np.tile([1, 1, 2, 3], 36))),
        ),
        "`Vector`: ratings with raters' levels": (
            bp.Vector(),
            bp.Ratings(sets.assign(rating=task % 3)),
        ),
        "`Scale`: graded pairs": (
            bp.Scale(individual=True, order_effect=True, prior=narrow),
            bp.Pairs(grades, levels=range(-2, 3)),
        ),
        "`Scale`: line scales with raters' levels": (
            bp.Scale(thresholds="shifted"),
            bp.Ratings(sets.assign(rating=task % 3 + 1), knots=knots),
        ),
        "`Distance`: measured proximities": (
            bp.Distance(),
            bp.Proximities(matrix, kind="dissimilarity", knots=knots),
        ),
        "`Distance`: rated proximities": (bp.Distance(), bp.Proximities(matrix, kind="similarity")),
        "`Scale`: items' residuals": (bp.Scale(["x"], item_residual=True, prior=narrow), pairs),
        "`Scale`: part-worths with items' residuals": (
            bp.Scale(["x"], individual=True, item_residual=True, prior=narrow),
            bp.Choices(sets, chosen=None, items=items),
        ),
        "`IdealPoint`: residuals of items and of subjects": (
            bp.IdealPoint(1, ["x"], ["age"], individual=True, item_residual=True),
            bp.Pairs(pairs.to_frame(), items=items, subjects=pd.DataFrame({"age": range(6)})),
        ),
        "`Vector`: residuals of items and of subjects": (
            bp.Vector(2, ["x", "size"], ["age"], individual=True, item_residual=True),
            bp.Pairs(pairs.to_frame(), items=items, subjects=pd.DataFrame({"age": range(6)})),
        ),
        "`Scale`: part-worths with named priors": (
            bp.Scale(
                ["size", "x"], individual=True, item_residual=False, prior=bp.Prior(named=named)
            ),
            bp.Choices(sets, chosen=None, items=items),
        ),
        "`Scale`: probit rankings of individuals": (
            bp.Scale(individual=True, link="probit", prior=narrow),
            bp.Rankings(sets, rank=None),
        ),
        "`Scale`: items' dispersions, rankings": (
            bp.Scale(dispersion="item", prior=narrow),
            bp.Rankings(triples, rank=None),
        ),
        "`Distance`: difference scaling": (
            bp.Distance(1, order=range(6)),
            bp.Similarities(alike, rank=None),
        ),
        "`Scale`: part-worths with nests": (
            bp.Scale(
                ["size", "x"], individual=True, item_residual=False, nests="tone", prior=narrow
            ),
            bp.Choices(sets, chosen=None, items=items),
        ),
    }


def answered(design):
    """Any answers will do for a draw from the prior."""
    return design.with_tasks(design.asked.tasks)


def quantities(problem, values, data):
    """What no invariance touches: contrasts of scores, the likelihood and the scalar parameters."""
    scoring = problem.scoring(values, data.tasks, np.random.default_rng(0))
    score = scoring.of_draws(slice(None))[0]
    found = {"contrast": score[:, 0] - score[:, 1], "size": score.std(1)}
    found["ln L"] = scoring.log_likelihood() @ data.tasks.count
    for name in (
        "subject_spread",
        "item_spread",
        "beta",
        "bend",
        "dispersion_spread",
        "item_dispersion",
        "item_dispersion_spread",
        "order_effect",
        "threshold",
        "part_worth_sd",
        "weight_spread",
        "weight_size_spread",
        "level_spread",
        "common_dispersion",
        "nest",
        "drift",
    ):
        if name in values:
            found[name] = values[name].reshape(len(score), -1)[:, 0]
    if "weight_slope" in values:  # Either has the sign of the factor's effects.
        found["slope"] = values["weight_slope"][:, 0, 0] * values["effect"][:, 0]
    return found


def one_sbc(truth, seed):
    """The rank of each true quantity among 99 posterior draws."""
    data = simulate(truth, truth.problem.data, seed)
    try:
        post = bp.sample(
            truth.problem.model, data, chains=2, draws=500, warmup=150, seed=seed, progress=False
        )
    except bp.DataError:  # Leaving out data by what they look like does not bias the ranks.
        return {}
    solution = solution_of(post)
    true = quantities(solution.problem, truth.values, data)
    drawn = quantities(solution.problem, take_draws(solution.values, slice(10, None, 10)), data)
    ranks = {name: np.sum(drawn[name] < true[name]) for name in true}
    return ranks | {"warns": any("at odds" in text for text in post.warnings)}


def sbc_case(name, runs):
    model, design = sbc_cases()[name]
    prior = bp.sample(
        model, answered(design), prior_only=True, draws=10 * runs, seed=0, progress=False
    )
    ranks = []
    for seed in range(runs):
        values = take_draws(solution_of(prior).values, slice(40 * seed, 40 * seed + 1))
        ranks.append(one_sbc(replace(solution_of(prior), ensemble=Sampled(values)), seed))
    ranks = pd.DataFrame(ranks).dropna()
    warns = ranks.pop("warns")  # The truth is from the prior, so any such warning is needless.
    p_values = ranks.apply(lambda rank: stats.kstest((rank + 0.5) / 100, "uniform").pvalue)
    return {
        "Case": name,
        "Runs": len(ranks),
        "Quantities": ranks.shape[1],
        "90% intervals": coverage(((ranks >= 5) & (ranks < 95)).to_numpy().mean()),
        "Least p": figure(p_values.min(), 3),
        "Warned of a prior": int(warns.sum()),
    }


def sbc(benchmark):
    run = partial(running.quietly, partial(sbc_case, runs=benchmark.runs(100)))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        benchmark.publish("sbc", list(pool.map(run, benchmark.chosen(sbc_cases()))))


if __name__ == "__main__":
    running.main(__doc__, maps, sbc)
