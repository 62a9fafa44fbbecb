"""How often `check` flags a bend or an interaction, with and without one. Data are simulated."""

import numpy as np
import pandas as pd
import running

import bayespref as bp
from bayespref.checks.lacking_terms import tested_terms
from bayespref.results import solution_of

FEATURES = ["brand", "size", "price", "weight"]
CASES = {
    "Choices": ("choices", 200, "alike", "pooled"),
    "Choices by only 20 people": ("choices", 20, "alike", "pooled"),
    "Choices by only 8 people": ("choices", 8, "alike", "pooled"),
    "Pairs": ("pairs", 200, "alike", "pooled"),
    "Rankings": ("rankings", 200, "alike", "pooled"),
    "Ratings": ("ratings", 200, "alike", "pooled"),
    "Choices by people whose bends cancel": ("choices", 200, "own bends", "pooled"),
    "Choices by people who differ": ("choices", 200, "own tastes", "pooled"),
    "Choices by two segments, fitted as such by MAP": ("choices", 200, "segments", "segments"),
    "Choices by people who differ, with individual part-worths": (
        "choices",
        200,
        "own tastes",
        "individual",
    ),
}
"""The kind of data, the number of people, how they differ, and the fit."""
MISSED = {"nothing": None, "bend": ("weight",), "interaction": ("brand", "price")}


def study(kind, n_subjects, people, missed, rng):
    """Ten tasks each. `weight` takes many values, and `price` four."""
    size = {"pairs": 2, "ratings": 1}.get(kind, 3)
    row = np.arange(n_subjects * 10 * size)
    subject = row // (10 * size)
    brand, large, price = (rng.integers(n, size=len(row)) for n in (3, 2, 4))
    weight = rng.integers(41, size=len(row)) / 20 - 1
    worth = np.tile([0.5, 0, -0.5, 0.5, -0.4, 0.3], (n_subjects, 1))
    if people == "own tastes":
        worth += rng.normal(size=worth.shape) * [0.7, 0.7, 0.7, 0.7, 0.3, 0.3]
    if people == "segments":
        worth[::2] = [-1, 0, 1, -0.5, -0.8, 0.3]
    score = np.sum(np.c_[np.eye(3)[brand], large, price, weight] * worth[subject], axis=1)
    if people == "own bends":  # They cancel, but make each person's answers go together.
        score += rng.normal(size=n_subjects)[subject] * (weight**2 - 0.35)
    if missed == "bend":
        score -= 0.7 * weight**2
    if missed == "interaction":
        score += 0.3 * (brand == 0) * (price - 1.5)
    table = pd.DataFrame({"subject": subject, "task": row // size, "size": large, "price": price})
    table = table.assign(brand=np.array(list("abc"))[brand], weight=weight)
    if kind == "ratings":
        rating = ((score + rng.logistic(size=len(row)))[:, None] > [-1.5, -0.5, 0.5]).sum(1)
        return bp.Ratings(table.drop(columns="task").assign(rating=rating), item=FEATURES)
    felt = (score + rng.gumbel(size=len(row))).reshape(-1, size)
    rank = 1 + (-felt).argsort(1).argsort(1).ravel()
    if kind == "rankings":
        return bp.Rankings(table.assign(rank=rank), item=FEATURES)
    return bp.Choices(table.assign(chosen=rank == 1), item=FEATURES)


def flagged(study_of, seed):
    """Whether the missed part is flagged, or if there is none, any part."""
    case, missed = study_of
    kind, n_subjects, people, fitted = CASES[case]
    rng = np.random.default_rng([seed, list(CASES).index(case)])
    data = study(kind, n_subjects, people, missed, rng)
    if fitted == "individual":
        fit = bp.approximate(bp.Scale(FEATURES, individual=True), data, seed=seed, progress=False)
    elif fitted == "segments":
        model = bp.Scale(FEATURES, segments=2)
        fit = bp.optimize(model, data, starts=2, seed=seed, progress=False)
    else:
        fit = bp.optimize(bp.Scale(FEATURES), data, method="ml", progress=False)
    found = [part.features for part in tested_terms(solution_of(fit)) if part.is_flagged]
    return MISSED[missed] in found if MISSED[missed] else bool(found)


def lacking_terms(benchmark):
    rows = {case: {"Study": case} for case in benchmark.chosen(CASES)}
    for missed in MISSED:
        cases = [(case, missed) for case in rows]
        runs = 200 if missed == "nothing" else 40
        for (case, _), table in benchmark.repeated(flagged, cases, runs).items():
            rows[case][f"Missed: {missed}"] = f"{table[0].sum()} of {len(table)}"
    benchmark.publish("lacking terms", list(rows.values()))


if __name__ == "__main__":
    running.main(__doc__, lacking_terms)
