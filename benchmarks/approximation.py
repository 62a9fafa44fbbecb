"""How near `approximate` comes to `sample` on real studies, and to the truth on simulated ones.

The real studies are those of real_studies.py.
"""

from functools import partial

import numpy as np
import pandas as pd
import real_studies
import running
from running import coverage, figure, percent

import bayespref as bp
from bayespref.results import solution_of

FEATURES = ["a", "b", "c", "d", "price"]
PROFILES = pd.DataFrame(
    np.indices([2, 2, 2, 2, 4]).reshape(5, -1).T / [1, 1, 1, 1, 2], None, FEATURES
)


def world(seed, kind="choices", n_subjects=200, n_tasks=10, size=1.0, spread=1.0):
    """The model, simulated data, and the true values."""
    rng = np.random.default_rng(seed)
    n_shown = {"pairs": 2, "ratings": 1}.get(kind, 4)
    beta = size * np.r_[rng.normal(0, 0.8, 4), -1]
    root = size * spread * (np.diag(rng.uniform(0.6, 1.1, 5)) + rng.normal(0, 0.2, (5, 5)))
    worth = beta + rng.normal(size=(n_subjects, 5)) @ root.T
    task = np.repeat(np.arange(n_subjects * n_tasks), n_shown)
    item = rng.random((n_subjects * n_tasks, 64)).argsort(1)[:, :n_shown].ravel()
    table = pd.DataFrame({"subject": task // n_tasks, "task": task, "item": item})
    score = np.vecdot(PROFILES.to_numpy()[item], worth[table["subject"]]).reshape(-1, n_shown)
    felt = score + rng.gumbel(size=score.shape)
    model = bp.Scale(FEATURES, individual=kind != "pooled", link="logit", item_residual=False)
    if kind == "pairs":
        pairs = table[::2].assign(first=item[::2], second=item[1::2], outcome=felt.argmax(1) == 0)
        data = bp.Pairs(pairs[["subject", "first", "second", "outcome"]], items=PROFILES)
    elif kind == "ratings":
        level = rng.normal(size=n_subjects)[table["subject"]]
        felt = score[:, 0] - score.mean() + level + rng.logistic(size=len(table))
        rated = table.drop(columns="task").assign(rating=np.digitize(felt, [-2, -0.7, 0.7, 2]))
        data = bp.Ratings(rated, items=PROFILES)
    elif kind == "rankings":
        rank = (-felt).argsort(1).argsort(1).ravel() + 1
        data = bp.Rankings(table.assign(rank=rank), items=PROFILES)
    else:
        chosen = (felt == felt.max(1, keepdims=True)).ravel() * 1
        data = bp.Choices(table.assign(chosen=chosen), items=PROFILES)
    truth = {"beta": beta, "part_worth_sd": np.linalg.norm(root, axis=1), "part_worth": worth}
    return model, data, {"beta": beta} if kind == "pooled" else truth


def additive(seed, by_subject, **options):
    """Its effects are scaled, so the population's item scores stand for `beta`."""
    _, data, truth = world(seed, **options)
    score = PROFILES.loc[data.items].to_numpy() @ truth["beta"]
    model = bp.Additive(FEATURES, by_subject=by_subject, link="logit")
    return model, data, {"item_score": score - score.mean()}


WORLDS = {
    "Choices: 200 subjects by 10": world,
    "Pairs: 200 by 20": partial(world, kind="pairs", n_tasks=20),
    "Rankings: 200 by 4": partial(world, kind="rankings", n_tasks=4),
    "Ratings: 200 by 16": partial(world, kind="ratings", n_tasks=16),
    "Choices by people who are nearly alike": partial(world, spread=0.2),
    "Choices, with `Additive`": partial(additive, by_subject="effects"),
    "Pooled `Scale`, 100 choices": partial(
        world, kind="pooled", n_subjects=20, n_tasks=5, spread=0
    ),
    "Pooled `Additive`, 200 choices": partial(additive, by_subject="none", n_subjects=20, spread=0),
    "Choices: 30 by 10": partial(world, n_subjects=30),
}
REAL = {
    name: study
    for name, study in real_studies.STUDIES.items()
    if name.endswith(("individual", "maxdiff", "conjoint"))
} | real_studies.CONJOINTS
REAL |= {
    f"{name}-pooled": lambda name=name: (bp.Scale(), real_studies.DATA[name]())
    for name in ("topmodel", "breakfast", "carconf", "cocktails")
}
REAL["wine-pooled"] = lambda: (
    bp.Additive(["temp", "contact"], by_subject="none"),
    real_studies.STUDIES["wine-additive"]()[1],
)


def differences(quick, full):
    """The worst of each kind. The market is four items, among the fitted subjects."""
    ours = solution_of(quick).values
    theirs = solution_of(full).values
    items = quick.data.items[np.linspace(0, len(quick.data.items) - 1, 4).astype(int)]
    shares = [fit.shares(list(items), among="fitted") for fit in (quick, full)]
    widths = [table["share_upper"] - table["share_lower"] for table in shares]
    mean = next(name for name in ("beta", "item_score", "level_effect", "effect") if name in ours)
    width = [np.ptp(np.quantile(v[mean], [0.05, 0.95], axis=0), axis=0) for v in (ours, theirs)]
    ratios = np.r_[widths[0] / widths[1], np.ravel(width[0] / width[1])]
    row = {"Shares": figure(abs(shares[0]["share"] - shares[1]["share"]).max(), 3), "Spreads": ""}
    for name in ours.keys() & {"part_worth_sd", "subject_spread"}:
        row["Spreads"] = percent(np.max(abs(ours[name].mean(0) / theirs[name].mean(0) - 1)))
    return row | {"Widths": percent(abs(ratios - 1).max())}


def against_sample(name):
    model, data = REAL[name]()
    quick = bp.approximate(model, data, seed=1, progress=False)
    row = {"Study": name}
    if not quick.is_approximate:
        return row | {"Shares": "went on by `sample`"}
    return row | differences(quick, bp.sample(model, data, seed=1, progress=False))


def real(benchmark):
    rows = [running.quietly(against_sample, name) for name in benchmark.chosen(REAL)]
    benchmark.publish("approximation of real studies", rows)


def covered(name, seed):
    model, data, truth = WORLDS[name](seed)
    quick = bp.approximate(model, data, seed=seed, progress=False)
    row = {"sampled": not quick.is_approximate}
    for quantity, true in truth.items():
        if quantity == "item_score":
            lower = quick.items["lower"]
            upper = quick.items["upper"]
        else:
            drawn = solution_of(quick).values[quantity][..., : len(FEATURES)]
            lower, upper = np.quantile(drawn, [0.05, 0.95], axis=0)
        row[quantity] = np.mean((lower <= true) & (true <= upper))
    return row


def simulated(benchmark):
    rows = []
    for name, table in benchmark.repeated(covered, WORLDS, 30).items():
        rate = table.astype(float).mean()
        rows.append(
            {
                "Study": name,
                "Mean worths": coverage(rate.get("beta", rate.get("item_score"))),
                "Spreads": coverage(rate.get("part_worth_sd", np.nan)),
                "Subjects' worths": coverage(rate.get("part_worth", np.nan)),
                "Went on by `sample`": percent(rate["sampled"]),
            }
        )
    benchmark.publish("approximation of simulated studies", rows)


if __name__ == "__main__":
    running.main(__doc__, real, simulated)
