"""Whether the intervals of `OrderStatistics(individual=True)` hold, on simulated rankings.

The rankings follow Luce's rule, which the model knows nothing of. With the logit link an item's
true probability, for one subject, is its expected rank from the bottom over the ranking's length
plus one.
"""

import numpy as np
import pandas as pd
import running
from running import coverage, percent
from scipy.special import expit, logit

import bayespref as bp
from bayespref.results import solution_of

EVERYONE = 20_000
WORLDS = {
    # Subjects, items, rankings each, items in each, the items' spread, and the subjects'.
    "Five rankings of 6": (40, 6, 5, 6, 0.7, 1.5),
    "Three rankings of 8, by people who hardly differ": (30, 8, 3, 8, 0.7, 0.3),
    "Three rankings of 3, with little noise": (60, 3, 3, 3, 2, 5),
    "Six rankings of 4 of 8, by two camps": (40, 8, 6, 4, 0.7, "camps"),
    "Twenty pairs of 6": (40, 6, 20, 2, 0.7, 1.5),
    "One ranking of 6, mostly taste": (100, 6, 1, 6, 2, 4),
    "One ranking of 6, mostly noise": (100, 6, 1, 6, 0.7, 0.3),
}


def utilities(n, n_items, item_spread, subject_spread, rng):
    mean = item_spread * np.linspace(-1.5, 1.5, n_items)
    if subject_spread != "camps":
        return mean + subject_spread * rng.normal(size=(n, n_items))
    divisive = np.r_[2.5, np.zeros(n_items - 2), -2.5]
    return mean + np.outer(rng.choice([-1, 1], n), divisive) + 0.3 * rng.normal(size=(n, n_items))


def probabilities(utility, size):
    wins = (expit(utility[..., None] - utility[:, None]).sum(2) - 0.5) / (utility.shape[1] - 1)
    return (1 + (size - 1) * wins) / (size + 1)


def rankings(utility, n_tasks, size, rng):
    subject = np.arange(len(utility)).repeat(n_tasks)
    shown = rng.permuted(np.tile(np.arange(utility.shape[1]), (len(subject), 1)), axis=1)[:, :size]
    felt = utility[subject[:, None], shown] + rng.gumbel(size=shown.shape)
    columns = {"subject": subject.repeat(size), "task": np.arange(len(subject)).repeat(size)}
    rank = 1 + (-felt).argsort(1).argsort(1)
    return pd.DataFrame(columns | {"item": shown.ravel(), "rank": rank.ravel()})


def held(lower, upper, truth):
    return np.mean((np.asarray(lower) <= truth) & (truth <= np.asarray(upper)))


def one_study(world, seed):
    n_subjects, n_items, n_tasks, size, *spreads = WORLDS[world]
    rng = np.random.default_rng([seed, list(WORLDS).index(world)])
    utility = utilities(n_subjects, n_items, *spreads, rng)
    people = pd.DataFrame({"idle": rng.normal(size=n_subjects), "half": np.arange(n_subjects) % 2})
    data = bp.Rankings(rankings(utility, n_tasks, size, rng), subjects=people)
    fit = bp.fit(bp.OrderStatistics(["idle"], True, link="logit"), data, seed=seed, progress=False)

    population = logit(probabilities(utilities(EVERYONE, n_items, *spreads, rng), size).mean(0))
    population = population[data.items.to_numpy(int)]
    score = logit(probabilities(utility, size))[data.subjects.to_numpy(int)]
    subjects = fit.subjects
    limits = [subjects[[f"item={n}_{end}" for n in range(n_items)]] for end in ("lower", "upper")]
    items = fit.items
    draws = solution_of(fit).values["item_score"]
    slopes = fit.coefficients
    groups = fit.shares(by="half", versus=0).loc[1]
    return {
        "items": held(items["lower"], items["upper"], population),
        "contrasts": held(*np.quantile(np.diff(draws), [0.05, 0.95], 0), np.diff(population)),
        "subjects": held(*limits, score),
        "slopes": held(slopes["lower"], slopes["upper"], 0),
        "groups": held(groups["difference_lower"], groups["difference_upper"], 0),
        "link": "link" in set(bp.findings(fit)["kind"]),
    }


def individuals(benchmark):
    rows = []
    for world, table in benchmark.repeated(one_study, WORLDS, 20).items():
        mean = table.astype(float).mean()
        rows.append(
            {
                "Each subject gives": world,
                "Studies": len(table),
                "Items": coverage(mean["items"]),
                "Their differences": coverage(mean["contrasts"]),
                "Subjects' scores": coverage(mean["subjects"]),
                "Idle slopes": coverage(mean["slopes"]),
                "Idle groups' shares": coverage(mean["groups"]),
                "A false link": percent(mean["link"]),
            }
        )
    benchmark.publish("order statistics", rows)


if __name__ == "__main__":
    running.main(__doc__, individuals)
