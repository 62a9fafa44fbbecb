"""Default posteriors of bayesm's camera study: their time and holdout hit rate.

CAMERA_CSV names the study's file. Each respondent's last three tasks are held out. bayesm needs
Rscript and its R package.
"""

import os
import time

import numpy as np
import pandas as pd
import peers
import running
from running import figure, percent, seconds
from workloads import CAMERA

import bayespref as bp

N_FITTED = 13
NONE = {"none": {"brand": "none"}}
BAYESM = "bayesm, 20,000 iterations"
STUDIES = {
    "None as a brand": ({}, {}),
    "`none=`": (NONE, {}),
    "`none=` and a monotone price": (NONE, {"monotone": {"price": "decreasing"}}),
}


def ours(name, fitted, held):
    reading, options = STUDIES[name]
    began = time.perf_counter()
    model = bp.Scale(CAMERA, individual=True, **options)
    post = bp.sample(model, bp.Choices(fitted, item=CAMERA, **reading), seed=1)
    took = time.perf_counter() - began
    assert post.diagnostics.ok
    hit_rate = post.evaluate(bp.Choices(held, item=CAMERA, **reading))["hit_rate"]
    return row(name, took, hit_rate, post.subjects["price"])


def row(name, took, hit_rate, price_worths):
    return {
        "Fit": name,
        "Seconds": seconds(took),
        "Hit rate": figure(hit_rate, 3),
        "Respondents who like a higher price": percent(np.mean(price_worths > 0)),
    }


def theirs(fitted, held):
    """As bayesm's manual has it: a constant for each brand, and zeros for none."""

    def coded(table):
        return pd.get_dummies(table[CAMERA], dtype=float).drop(columns="brand_none")

    columns = coded(fitted)
    table = columns.join(fitted[["subject", "task", "chosen"]])
    draws, took = peers.bayesm(table, list(columns), seed=1)
    worth = draws.reshape(-1, len(columns.columns), fitted["subject"].nunique()).mean(0).T
    score = np.sum(coded(held) * worth[pd.factorize(held["subject"])[0]], axis=1)
    hit_rate = held["chosen"][score.groupby(held["task"]).idxmax()].mean()
    return row(BAYESM, took, hit_rate, worth[:, list(columns).index("price")])


def holdout(benchmark):
    table = pd.read_csv(os.environ["CAMERA_CSV"])
    is_held = table.groupby("subject")["task"].rank(method="dense") > N_FITTED
    table["task"] = table.groupby(["subject", "task"]).ngroup()
    fitted = table[~is_held]
    held = table[is_held]
    rows = [ours(name, fitted, held) for name in benchmark.chosen(STUDIES)]
    if benchmark.chosen([BAYESM]):
        rows.append(theirs(fitted, held))
    benchmark.publish("holdout", rows)


if __name__ == "__main__":
    running.main(__doc__, holdout)
