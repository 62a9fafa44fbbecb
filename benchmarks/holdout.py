"""Default posteriors of bayesm's camera study: their time, health and holdout hit rate.

    CAMERA_CSV=camera.csv python benchmarks/holdout.py

Each respondent's last three tasks are held out. bayesm needs Rscript and its R package.
"""

import time

import numpy as np
import pandas as pd
import peers
from workloads import CAMERA, camera

import bayespref as bp

N_FITTED = 13
NONE = {"none": {"brand": "none"}}
STUDIES = {
    "none as a brand": ({}, {}),
    "none=": (NONE, {}),
    "none= and monotone price": (NONE, {"monotone": {"price": "decreasing"}}),
}


def ours(name, fitted, held):
    reading, options = STUDIES[name]
    began = time.perf_counter()
    model = bp.Scale(CAMERA, individual=True, **options)
    post = bp.sample(model, bp.Choices(fitted, item=CAMERA, **reading), seed=1)
    return {
        "seconds": time.perf_counter() - began,
        "ok": post.diagnostics.ok,
        "like a higher price": np.mean(post.subjects["price"] > 0),
        "hit rate": post.evaluate(bp.Choices(held, item=CAMERA, **reading))["hit_rate"],
    }


def theirs(fitted, held):
    """As bayesm's manual has it: a constant for each brand, and zeros for none."""

    def coded(table):
        return pd.get_dummies(table[CAMERA], dtype=float).drop(columns="brand_none")

    columns = coded(fitted)
    table = columns.join(fitted[["subject", "task", "chosen"]])
    draws, seconds = peers.bayesm(table, list(columns), seed=1)
    worth = draws.reshape(-1, len(columns.columns), fitted["subject"].nunique()).mean(0).T
    score = np.sum(coded(held) * worth[pd.factorize(held["subject"])[0]], axis=1)
    return {
        "seconds": seconds,
        "like a higher price": np.mean(worth[:, list(columns).index("price")] > 0),
        "hit rate": held["chosen"][score.groupby(held["task"]).idxmax()].mean(),
    }


def main():
    table = camera()
    is_held = table.groupby("subject")["task"].rank(method="dense") > N_FITTED
    table["task"] = table.groupby(["subject", "task"]).ngroup()
    fitted = table[~is_held]
    held = table[is_held]
    rows = {name: ours(name, fitted, held) for name in STUDIES} | {"bayesm": theirs(fitted, held)}
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
