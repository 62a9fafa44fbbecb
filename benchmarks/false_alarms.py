"""How often `check` flags each group of statistics when the model is right. Data are simulated.

python benchmarks/false_alarms.py [--runs N]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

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


def one_run(case, seed):
    warnings.simplefilter("ignore", bp.FitWarning)  # Poor runs stay in, so that they can show.
    kind, n_each, spread = case
    data = study(*case, np.random.default_rng([seed, CASES.index(case)]))
    model = bp.Scale(individual=bool(spread))
    post = bp.sample(model, data, chains=2, draws=200, warmup=150, seed=seed, progress=False)
    flagged = bp.check(post, seed=seed).groupby("group")["flagged"].any()
    design = f"{n_each} each, {'individual' if spread else 'pooled'}"
    return flagged.reset_index().assign(kind=kind, design=design)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    runs = parser.parse_args().runs
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as executor:
        jobs = [executor.submit(one_run, case, seed) for case in CASES for seed in range(runs)]
        table = pd.concat(job.result() for job in jobs)
    counts = table.groupby(["group", "design"])["flagged"].agg(lambda one: f"{sum(one)}/{len(one)}")
    print(counts.unstack().to_string(), f"\n\nOverall: {table['flagged'].mean():.2%}")


if __name__ == "__main__":
    main()
