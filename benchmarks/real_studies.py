"""The time and health of default posteriors on published studies.

Most may not be shipped, so REAL_DATA names their folder. Each is a data set of the R package named
beside it, written as CSV.
"""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import running
from running import figure, seconds
from workloads import CAMERA

import bayespref as bp


def read(name, **options):
    return pd.read_csv(Path(os.environ["REAL_DATA"], f"{name}.csv"), **options)


def trainees():  # prefmod's trdel: a column per pair, in which 1 is the first.
    second, first = np.tril_indices(5, -1)
    pairs = {f"V{n}": pair for n, pair in enumerate(zip(first, second, strict=True), 1)}
    return bp.Pairs.from_wide(read("trdel"), pairs=pairs)


def cocktails():  # SensoMineR: products by consumers.
    return bp.Ratings.from_wide(read("cocktail_hedo", index_col=0), rows="items")


def ballots():  # PLMIX's apa: one in twelve of the complete ballots.
    merged = read("apa").loc[lambda table: table.min(axis=1) > 0]
    voters = np.repeat(
        merged.drop(columns="count").to_numpy(), np.round(merged["count"] / 12).astype(int), 0
    )
    return bp.Rankings.from_orderings(voters.tolist())


def issues():  # bwsTools
    roles = {"item": "issue", "chosen": "value", "subject": "id", "task": "block"}
    return bp.Choices(read("issues_maxdiff"), **roles)


def morse():  # smacof
    return bp.Proximities.from_matrix(read("morse", index_col=0), kind="dissimilarity")


def conjoint(name, features, model=None, **roles):
    data = bp.Choices(read(name), item=features, **roles)
    return bp.Scale(features, individual=True, **model or {}), data


HOLIDAYS = ["Destination", "Company", "Duration", "Feature", "Condition", "Price"]
CARS = "hev phev10 phev20 phev40 bev75 bev100 bev150 phevFastcharge bevFastcharge price opCost"
CARS += " accelTime american japanese chinese skorean"
CONJOINTS = {
    "camera-none-monotone": lambda: conjoint(
        "camera", CAMERA, {"monotone": {"price": "decreasing"}}, none={"brand": "none"}
    ),
    "electricity": lambda: conjoint(  # xlogit's examples
        "electricity",
        ["pf", "cl", "loc", "wk", "tod", "seas"],
        chosen="choice",
        subject="id",
        task="chid",
    ),
    "yogurt": lambda: conjoint(  # logitr
        "yogurt", ["price", "feat", "brand"], chosen="choice", subject="id", task="obsID"
    ),
    "cars": lambda: conjoint(  # logitr
        "cars_us", CARS.split(), chosen="choice", subject="id", task="obsnum", weight="weights"
    ),
    "holidays": lambda: conjoint(  # flipChoice
        "holidays",
        HOLIDAYS,
        chosen="Response",
        subject="sys_RespNum",
        task="Task",
        categorical=HOLIDAYS,
    ),
    "pizza": lambda: (  # choicetools
        bp.Scale(["item"], individual=True),
        bp.Choices.from_qualtrics(Path(os.environ["REAL_DATA"], "pizza_maxdiff.csv"), best_code=1),
    ),
}
"""Further studies, for approximation.py."""

DATA = {
    "topmodel": lambda: bp.Pairs(read("topmodel2007")),  # psychotree
    "trainees": trainees,
    "breakfast": lambda: bp.Rankings(read("breakfast")),  # smacof
    "cocktails": cocktails,
    "gaming": lambda: bp.Rankings(
        read("gaming"), item="platform", rank="ch", subject="chid"
    ),  # mlogit
    "carconf": lambda: bp.Rankings.from_wide(read("carconf").iloc[:, :6]),  # prefmod
}
MODELS = {"ideal": bp.IdealPoint(), "vector": bp.Vector(), "individual": bp.Scale(individual=True)}
STUDIES = {
    f"{name}-{kind}": lambda model=model, data=data: (model, data())
    for name, data in DATA.items()
    for kind, model in MODELS.items()
} | {
    "ballots-individual": lambda: (bp.Scale(individual=True), ballots()),
    "issues-maxdiff": lambda: (bp.Scale(["item"], individual=True), issues()),
    "morse-distance": lambda: (bp.Distance(), morse()),
    "helm-indscal": lambda: (  # smacof
        bp.Distance(subject_weights=True),
        bp.Proximities(read("helm"), value="dissimilarity", kind="dissimilarity"),
    ),
    "colours-distance": lambda: (  # Demiralp, Bernstein and Heer (2014)
        bp.Distance(),
        bp.Similarities.from_odd_one_out(read("colours_odd_one_out")),
    ),
    "wine-additive": lambda: (  # ordinal
        bp.Additive(["temp", "contact"]),
        bp.Ratings(read("wine"), item=["temp", "contact", "bottle"]),
    ),
    "camera-segments": lambda: (
        bp.Scale(CAMERA, segments=3),
        bp.Choices(read("camera"), item=CAMERA),
    ),
    "camera-conjoint": lambda: (  # bayesm
        bp.Scale(CAMERA, individual=True),
        bp.Choices(read("camera"), item=CAMERA),
    ),
}


def measured(name, seed):
    model, data = STUDIES[name]()
    began = time.perf_counter()
    post = bp.sample(model, data, seed=seed)
    took = time.perf_counter() - began
    health = post.diagnostics
    return {
        "Study and model": name,
        "Subjects": figure(len(data.subjects), 0),
        "Judgments": figure(data.n_judgments, 0),
        "Seconds": seconds(took),
        "Healthy": "yes" if health.ok else "no",
        "Least bulk ESS": figure(health.min_ess_bulk, 0),
        "Modes": len(post.modes),
    }


def posteriors(benchmark):
    seeds = range(1, benchmark.runs(1) + 1)
    cases = [(name, seed) for name in benchmark.chosen(STUDIES) for seed in seeds]
    benchmark.publish("real studies", [running.quietly(measured, *case) for case in cases])


if __name__ == "__main__":
    running.main(__doc__, posteriors)
