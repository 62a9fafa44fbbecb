"""Are segments recovered, counted and paid for rightly? Three studies on simulated data.

python benchmarks/segments.py recovery [--runs N]   # sizes, scores, members, and 90% intervals
python benchmarks/segments.py number [--runs N] [--method M]   # compare_segments' choice
python benchmarks/segments.py cost                  # one gradient, by segments and by subjects
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import permutations, product
from multiprocessing import get_context

import numpy as np
import pandas as pd

import bayespref as bp
from bayespref.engines import load_program
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of

N_SUBJECTS = 200
N_ITEMS = 8
SIZES = {1: [1.0], 2: [0.65, 0.35], 3: [0.5, 0.3, 0.2]}
KINDS = ("pairs", "rankings", "choices", "best-worst", "ratings")
CASES = [*(("Scale", kind) for kind in KINDS), ("conjoint", "choices")]
MAPS = [("Vector", "pairs"), ("IdealPoint", "rankings")]


def true_scores(name, n_segments, rng):
    """The model, any features of the items, and segments by items."""
    if name == "Scale":
        return bp.Scale(), None, rng.normal(size=(n_segments, N_ITEMS))
    features = pd.DataFrame(rng.normal(size=(N_ITEMS, 3)), columns=list("xyz"))
    if name == "conjoint":
        worths = 0.9 * np.linalg.qr(rng.normal(size=(3, 3)))[0][:n_segments]
        return bp.Scale(list("xyz")), features, worths @ features.to_numpy().T
    angle = 2 * np.pi * (np.arange(n_segments) / 3 + rng.uniform(0, 0.1, n_segments))
    places = np.c_[np.cos(angle), np.sin(angle)]
    items = features.to_numpy()[:, :2]
    if name == "Vector":
        return bp.Vector(link="logit"), None, places @ items.T
    return bp.IdealPoint(), None, -((0.7 * (places[:, None] - items)) ** 2).sum(2)


def answers(kind, score, rng, items=None, length=1):
    """For subjects by items. Each subject makes about `length` times ten decisions."""
    size, n_tasks = {"pairs": (2, 14), "rankings": (5, 3), "ratings": (1, 12)}.get(kind, (4, 8))
    n_tasks *= length
    n = len(score) * n_tasks
    shown = rng.permuted(np.tile(np.arange(score.shape[1]), (n, 1)), axis=1)[:, :size]
    task = np.repeat(np.arange(n), size)
    table = pd.DataFrame({"subject": task // n_tasks, "task": task, "item": shown.ravel()})
    worth = score[np.arange(n)[:, None] // n_tasks, shown]
    felt = worth + rng.gumbel(size=worth.shape)
    is_best = felt == felt.max(1, keepdims=True)
    if kind == "ratings":
        rating = np.digitize(worth[:, 0] + rng.logistic(size=n), [-1.5, -0.5, 0.5, 1.5])
        return bp.Ratings(table.assign(rating=rating), items=items)
    if kind == "pairs":
        sides = {"winner": shown[is_best], "loser": shown[~is_best]}
        return bp.Pairs(pd.DataFrame(sides).assign(subject=np.arange(n) // n_tasks), items=items)
    if kind == "rankings":
        return bp.Rankings(table.assign(rank=(-felt).argsort(1).argsort(1).ravel()), items=items)
    table["chosen"] = is_best.ravel().astype(int)
    if kind == "best-worst":
        dislike = np.where(is_best, -np.inf, rng.gumbel(size=worth.shape) - worth)
        table["worst"] = (dislike == dislike.max(1, keepdims=True)).ravel().astype(int)
    return bp.Choices(table, items=items)


def study(case, n_segments, seed, length=1):
    warnings.simplefilter("ignore", bp.FitWarning)  # Each fit's health is counted instead.
    rng = np.random.default_rng([seed, n_segments, (CASES + MAPS).index(case)])
    model, items, score = true_scores(case[0], n_segments, rng)
    segment = rng.choice(n_segments, N_SUBJECTS, p=SIZES[n_segments])
    return model, answers(case[1], score[segment], rng, items, length), score, segment


def with_segments(model, n_segments):
    return type(model)(**model.options | {"segments": n_segments})


def covered(table, name, truth):
    prefix = "" if name == "score" else f"{name}_"
    if f"{prefix}se" in table:
        return np.mean(abs(table[name] - truth) <= 1.645 * table[f"{prefix}se"])
    return np.mean((table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"]))


def one_recovery(case, seed):
    model, data, score, segment = study(case, 3, seed)
    model = with_segments(model, 3)
    score = score - score.mean(1, keepdims=True)
    fits = {
        "ML": bp.optimize(model, data, method="ml", seed=seed, progress=False),
        "posterior": bp.sample(model, data, seed=seed, progress=False),
    }
    rows = []
    for method, fit in fits.items():
        found = fit.segment_scores["score"].to_numpy().reshape(3, -1)
        order = min(
            map(list, permutations(range(3))), key=lambda o: np.sum((found - score[o]) ** 2)
        )
        is_ml = method == "ML"
        row = {
            "model": case[0],
            "data": case[1],
            "method": method,
            "sound": fit.converged if is_ml else fit.diagnostics.ok,
            "size error": abs(fit.segments["size"] - np.array(SIZES[3])[order]).mean(),
            "score r": np.corrcoef(found.ravel(), score[order].ravel())[0, 1],
            "members right": np.mean(
                np.array(order)[fit.membership.to_numpy().argmax(1)] == segment
            ),
            "members expected": fit.membership.max(axis=1).mean(),
        }
        if not is_ml or fit.converged:
            row["sizes covered"] = covered(fit.segments, "size", np.array(SIZES[3])[order])
            row["scores covered"] = covered(fit.segment_scores, "score", score[order].ravel())
        rows.append(row)
    return rows


def recovery(executor, cases, runs, _):
    jobs = [executor.submit(one_recovery, *job) for job in product(cases, range(runs))]
    table = pd.DataFrame([row for job in jobs for row in job.result()])
    return table.groupby(["model", "data", "method"], sort=False).mean()


def one_choice(case, n_segments, seed, method):
    model, data, _, _ = study(case, n_segments, seed, length=2)
    options = {"draws": 500} if method == "posterior" else {"starts": 12}
    table, _ = bp.compare_segments(
        with_segments(model, 4), data, method=method, seed=seed, progress=False, **options
    )
    return {"model": case[0], "data": case[1], "true": n_segments, "chosen": table.index[0]}


def number(executor, cases, runs, method):
    jobs = [executor.submit(one_choice, *job, method) for job in product(cases, SIZES, range(runs))]
    table = pd.DataFrame([job.result() for job in jobs])
    return pd.crosstab(
        [table["model"], table["data"]], [table["true"], table["chosen"]], margins=True
    )


def cost(*_):
    """Choices among 400 items, so that hardly any two tasks can be merged."""
    rng = np.random.default_rng(0)
    rows = []
    items = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("xyz"))
    for n_subjects, n_segments in [(500, 2), (500, 4), (500, 8), (2000, 2), (8000, 2)]:
        data = answers("choices", np.zeros((n_subjects, len(items))), rng, items)
        problem = Problem(bp.Scale(list("xyz"), segments=n_segments), data, "map")
        program = load_program(program_of(problem), problem.shapes, "stanli")
        points = rng.normal(size=(10, problem.size))
        times = []
        for _ in range(6):
            start = time.perf_counter()
            program.gradients(points)
            times.append(100 * (time.perf_counter() - start))
        rows.append({"subjects": n_subjects, "segments": n_segments, "ms": min(times)})
    table = pd.DataFrame(rows).set_index(["subjects", "segments"])
    return table.assign(us_each=1000 * table["ms"] / [a * b for a, b in table.index])


def main():
    studies = {"recovery": recovery, "number": number, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--method", choices=["ml", "map", "posterior"], default="ml")
    parser.add_argument("--skip", nargs="+", default=[], metavar="MODEL", help="such as IdealPoint")
    options = parser.parse_args()
    cases = [case for case in CASES + MAPS if case[0] not in options.skip]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as executor:
        table = studies[options.study](executor, cases, options.runs, options.method)
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
