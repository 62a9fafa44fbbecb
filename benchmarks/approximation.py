"""How near `approximate` comes to `sample`, and to the truth.

    python benchmarks/approximation.py real [NAME ...] [--keep DIR]  # see real_studies.py
    python benchmarks/approximation.py coverage [NAME ...] [--runs N]  # simulated worlds
    python benchmarks/approximation.py against [NAME ...] [--runs N]  # those, against sample
    python benchmarks/approximation.py scaling  # 1,000 and 10,000 simulated subjects

--keep saves the sampled fits of real studies in DIR, and uses any that are there.
"""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import real_studies
import workloads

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
    "choices": world,
    "pairs": partial(world, kind="pairs", n_tasks=20),
    "rankings": partial(world, kind="rankings", n_tasks=4),
    "ratings": partial(world, kind="ratings", n_tasks=16),
    "pooled": partial(world, kind="pooled", n_subjects=20, n_tasks=5, spread=0),
    "additive": partial(additive, by_subject="effects"),
    "pooled additive": partial(additive, by_subject="none", n_subjects=20, spread=0),
    "30 subjects": partial(world, n_subjects=30),
    "nearly alike": partial(world, spread=0.2),
    "two choices each": partial(world, n_subjects=400, n_tasks=2),
    "three choices each": partial(world, n_subjects=400, n_tasks=3),
    "near-perfect": partial(world, n_subjects=100, size=6),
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
    widths = [one["share_upper"] - one["share_lower"] for one in shares]
    mean = next(name for name in ("beta", "item_score", "level_effect", "effect") if name in ours)
    width = [np.ptp(np.quantile(one[mean], [0.05, 0.95], axis=0), axis=0) for one in (ours, theirs)]
    row = {
        "share": abs(shares[0]["share"] - shares[1]["share"]).max(),
        "mean": np.max(abs(ours[mean].mean(0) - theirs[mean].mean(0)) / theirs[mean].std(0)),
        "width": abs(np.r_[widths[0] / widths[1], np.ravel(width[0] / width[1])] - 1).max(),
    }
    for name in ours.keys() & {"part_worth_sd", "subject_spread"}:
        row["spread"] = np.max(abs(ours[name].mean(0) / theirs[name].mean(0) - 1))
    if not quick.is_approximate:
        return {"sampled": True}
    health = quick.diagnostics
    signs = {name: getattr(health, name) for name in ("pareto_k", "misfit", "spread_error")}
    return row | signs | {"ess": health.min_ess_bulk, "sampled": False}


def real(name, folder):
    (model, data) = REAL[name]()
    began = time.perf_counter()
    quick = bp.approximate(model, data, seed=1, progress=False)
    seconds = time.perf_counter() - began
    kept = folder and folder / f"{name}.nc"
    if not quick.is_approximate:
        full = quick
    elif kept and kept.exists():
        full = bp.load(kept)
    else:
        full = bp.sample(model, data, seed=1, progress=False)
        if kept:
            full.save(kept)
    return {"study": name, "seconds": seconds} | differences(quick, full)


def simulated(name, seed, is_against_sample):
    warnings.simplefilter("ignore")  # They are counted instead.
    model, data, truth = WORLDS[name](seed)
    quick = bp.approximate(model, data, seed=seed, progress=False)
    if is_against_sample:
        return {"world": name} | differences(quick, bp.sample(model, data, seed=0, progress=False))
    row = {"world": name, "sampled": not quick.is_approximate}
    for quantity, true in truth.items():
        if quantity == "item_score":
            lower = quick.items["lower"]
            upper = quick.items["upper"]
        else:
            drawn = solution_of(quick).values[quantity][..., : len(FEATURES)]
            lower, upper = np.quantile(drawn, [0.05, 0.95], axis=0)
        row[quantity] = np.mean((lower <= true) & (true <= upper))
    return row


def large(n_subjects):
    """The peak memory is as Linux gives it."""
    features = list(workloads.LEVELS)
    data = bp.Choices(workloads.conjoint(n_subjects), item=features)
    began = time.perf_counter()
    post = bp.approximate(bp.Scale(features, individual=True), data, seed=1)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return f"{time.perf_counter() - began:.0f} s and {gigabytes:.2f} GB: {post!r}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["real", "coverage", "against", "scaling"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.study == "scaling":
        return print(large(1000), large(10_000), sep="\n")
    if options.study == "real":
        table = pd.DataFrame([real(name, options.keep) for name in options.names or REAL])
        return print(table.to_string(float_format="{:.3f}".format, index=False))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as executor:
        jobs = [
            executor.submit(simulated, name, seed, options.study == "against")
            for name in options.names or WORLDS
            for seed in range(options.runs)
        ]
        table = pd.DataFrame([job.result() for job in jobs])
    if options.study == "coverage":
        table = table.groupby("world", sort=False).mean()
    return print(table.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
