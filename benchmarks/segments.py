"""Whether segments are recovered and counted rightly, and what they cost. Data are simulated."""

import time
from functools import partial
from itertools import permutations, product

import numpy as np
import pandas as pd
import running
from running import coverage, figure, percent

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
    cells = {}
    for method, fit in fits.items():
        found = fit.segment_scores["score"].to_numpy().reshape(3, -1)
        order = min(
            map(list, permutations(range(3))), key=lambda o: np.sum((found - score[o]) ** 2)
        )
        is_ml = method == "ML"
        row = {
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
        cells |= {f"{method} {name}": value for name, value in row.items()}
    return cells


def recovery(benchmark):
    columns = {
        "Healthy or converged": ("sound", percent),
        "Error of sizes": ("size error", partial(figure, digits=2)),
        "Score correlation": ("score r", partial(figure, digits=2)),
        "Members right": ("members right", percent),
        "Claimed to be right": ("members expected", percent),
        "Sizes covered": ("sizes covered", coverage),
        "Scores covered": ("scores covered", coverage),
    }
    rows = []
    for (model, kind), table in benchmark.repeated(one_recovery, [*CASES, MAPS[0]], 15).items():
        mean = table.astype(float).mean()
        row = {"Model and data": f"{model}, {kind}"}
        for title, (name, written) in columns.items():
            row[title] = f"{written(mean[f'posterior {name}'])}, {written(mean[f'ML {name}'])}"
        rows.append(row)
    benchmark.publish("segments", rows)


def chosen_number(method, case, seed):
    design, n_segments = case
    model, data, _, _ = study(design, n_segments, seed, length=2)
    options = {"draws": 500} if method == "posterior" else {"starts": 12}
    table, _ = bp.compare_segments(
        with_segments(model, 4), data, method=method, seed=seed, progress=False, **options
    )
    return table.index[0]


def number(benchmark):
    rows = {n: {"True number": n} for n in SIZES}
    for title, method, designs, runs in [
        ("Chosen by ML's BIC", "ml", CASES + MAPS, 5),
        ("Chosen by leaving out subjects", "posterior", [*CASES, MAPS[0]], 1),
    ]:
        tables = benchmark.repeated(partial(chosen_number, method), product(designs, SIZES), runs)
        for n, row in rows.items():
            chosen = [choice for case in tables if case[1] == n for choice in tables[case][0]]
            row[title] = f"{chosen.count(n)} of {len(chosen)}"
    benchmark.publish("number of segments", list(rows.values()))


def cost(benchmark):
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
        rows.append(
            {
                "Subjects": figure(n_subjects, 0),
                "Segments": n_segments,
                "Milliseconds": figure(min(times), 1),
                "Microseconds for each subject and segment": figure(
                    1000 * min(times) / (n_subjects * n_segments), 1
                ),
            }
        )
    benchmark.publish("cost of segments", rows)


if __name__ == "__main__":
    running.main(__doc__, recovery, number, cost)
