"""How often `check` flags a drift in a constant fit, with and without one. Data are simulated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import running

import bayespref as bp


@dataclass(frozen=True)
class Study:
    """Each subject answers in one wave, unless they are a panel. `spread` is how they differ."""

    kind: str
    n_items: int
    n_waves: int
    n_subjects: int
    n_tasks: int
    spread: float = 0.0
    is_panel: bool = False
    method: str = "ml"
    individual: bool = False


CASES = {
    "600 matches of 10 teams, in 6 seasons": Study("pairs", 10, 6, 1, 600, is_panel=True),
    "1,000 matches of 200 players, on 50 days": Study(
        "pairs", 200, 50, 1, 1000, is_panel=True, method="map"
    ),
    "40 races of 8 among 12 runners": Study("rankings", 12, 40, 40, 40),
    "Choices by 3 waves of 30 people who differ": Study("choices", 8, 3, 90, 900, 1.0),
    "The same, with individual scores by MAP": Study(
        "choices", 8, 3, 90, 900, 1.0, method="map", individual=True
    ),
    "Choices by 2 waves of 8 people who differ": Study("choices", 8, 2, 16, 320, 1.0),
    "Ratings by 4 waves of 25 people who differ": Study("ratings", 8, 4, 100, 800, 1.0),
    "Pairs by a panel of 5 judges who differ, in 6 waves": Study("pairs", 8, 6, 5, 600, 1.0, True),
}
CHANGES = {"No drift": 0.0, "Change of 0.5": 0.5, "Change of 1": 1.0}
"""The standard deviation of a score's change from the first wave to the last."""


def simulated(study, change, rng):
    steps = rng.normal(size=(study.n_waves, study.n_items)) * change / np.sqrt(study.n_waves - 1)
    path = 0.7 * rng.normal(size=study.n_items) + steps.cumsum(0) - steps[0]
    taste = study.spread * rng.normal(size=(study.n_subjects, study.n_items))
    task = np.arange(study.n_tasks)
    wave = task * study.n_waves // study.n_tasks
    subject = task * study.n_subjects // study.n_tasks
    if study.is_panel:
        subject = task % study.n_subjects
    size = {"pairs": 2, "ratings": 1, "choices": 4, "rankings": 8}[study.kind]
    shown = rng.random((len(task), study.n_items)).argsort(1)[:, :size]
    score = path[wave[:, None], shown] + taste[subject[:, None], shown]
    table = pd.DataFrame({"subject": subject, "task": task, "wave": wave})
    if study.kind == "ratings":
        rating = (score + rng.logistic(size=score.shape) > [-1, 0, 1]).sum(1)
        table = table.drop(columns="task").assign(item=shown[:, 0], rating=rating)
        return bp.Ratings(table, time="wave")
    rank = 1 + (-score - rng.gumbel(size=score.shape)).argsort(1).argsort(1)
    if study.kind == "pairs":
        table = table.assign(first=shown[:, 0], second=shown[:, 1], outcome=2 - rank[:, 0])
        return bp.Pairs(table.drop(columns="task"), time="wave")
    table = table.loc[task.repeat(size)].assign(item=shown.ravel())
    if study.kind == "rankings":
        return bp.Rankings(table.assign(rank=rank.ravel()), time="wave")
    return bp.Choices(table.assign(chosen=rank.ravel() == 1), time="wave")


def checked(study_of, seed):
    case, change = study_of
    study = CASES[case]
    data = simulated(study, CHANGES[change], np.random.default_rng([seed, list(CASES).index(case)]))
    model = bp.Scale(individual=study.individual, drift=False)
    fit = bp.optimize(model, data, method=study.method, seed=seed, progress=False)
    return bp.check(fit, seed=seed).loc["drift", ["flagged", "p_value"]].to_dict()


def missed_drift(benchmark):
    rows = {case: {"Study": case} for case in benchmark.chosen(CASES)}
    for change, size in CHANGES.items():
        cases = [(case, change) for case in rows]
        for (case, _), table in benchmark.repeated(checked, cases, 30 if size else 200).items():
            rows[case][change] = f"{table['flagged'].sum()} of {len(table)}"
    benchmark.publish("missed drift", list(rows.values()))


if __name__ == "__main__":
    running.main(__doc__, missed_drift)
