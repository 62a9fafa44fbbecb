"""How often `check` flags each group of statistics when the model is right. Data are simulated."""

import numpy as np
import pandas as pd
import running

import bayespref as bp

N_SUBJECTS = 30
N_ITEMS = 6
CASES = [
    (kind, n_each, spread)
    for kind in ("pairs", "rankings", "choices", "ratings")
    for n_each, spread in ((2, 0), (15, 0), (4, 1))
]
"""The kind of data, the judgments per subject, and how much subjects differ."""


def study(kind, n_each, spread, rng):
    score = rng.normal(size=N_ITEMS) + spread * rng.normal(size=(N_SUBJECTS, N_ITEMS))
    size = {"pairs": 2, "ratings": 1}.get(kind, 4)
    subject = np.repeat(np.arange(N_SUBJECTS), n_each)
    shown = rng.random((len(subject), N_ITEMS)).argsort(1)[:, :size]
    worth = score[subject[:, None], shown]
    if kind == "ratings":
        rating = (worth + rng.logistic(size=worth.shape) > [-1, 0, 1]).sum(1)
        return bp.Ratings(pd.DataFrame({"subject": subject, "item": shown[:, 0], "rating": rating}))
    if kind == "pairs":  # Davidson's ties.
        felt = np.c_[worth, worth.mean(1) - 1] + rng.gumbel(size=(len(worth), 3))
        outcome = np.array(["first", "second", "tie"])[felt.argmax(1)]
        sides = {"first": shown[:, 0], "second": shown[:, 1]}
        return bp.Pairs(pd.DataFrame({"subject": subject, **sides, "outcome": outcome}))
    rank = 1 + (-worth - rng.gumbel(size=worth.shape)).argsort(1).argsort(1).ravel()
    task = np.repeat(np.arange(len(subject)), size)
    table = pd.DataFrame({"subject": subject[task], "task": task, "item": shown.ravel()})
    if kind == "rankings":
        return bp.Rankings(table.assign(rank=rank))
    return bp.Choices(table.assign(chosen=rank == 1))


def flagged(case, seed):
    data = study(*case, np.random.default_rng([seed, CASES.index(case)]))
    model = bp.Scale(individual=case[2] > 0)
    post = bp.sample(model, data, chains=2, draws=200, warmup=150, seed=seed, progress=False)
    return bp.check(post, seed=seed).groupby("group")["flagged"].any().to_dict()


def false_alarms(benchmark):
    table = pd.concat(benchmark.repeated(flagged, CASES, 60).values()).astype(float)
    never = table.loc[:, table.sum() == 0].count()
    rows = [
        {"Group": f"`{group}`", "Flagged": f"{table[group].sum():.0f} of {table[group].count()}"}
        for group in table.drop(columns=never.index)
    ]
    rest = {"Group": f"each of the other {len(never)}"}
    rest["Flagged"] = f"0 of {never.min()} to {never.max()}"
    benchmark.publish("false alarms", [*rows, rest])


if __name__ == "__main__":
    running.main(__doc__, false_alarms)
