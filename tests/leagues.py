"""Simulated studies whose scores change from one period to the next."""

import numpy as np
import pandas as pd

NAMES = np.array(list("ABCDEFGHIJKL"))


def shown_in(rng, scores, n_tasks, size):
    """Random sets of the items that have a score in this period. An absent one has NaN."""
    present = np.flatnonzero(~np.isnan(scores))
    return rng.permuted(np.tile(present, (n_tasks, 1)), axis=1)[:, :size]


def matches(paths, rng, n_matches=200):
    """From periods by items of scores. The column `season` counts from 2001."""
    tables = []
    for period, scores in enumerate(paths):
        first, second = shown_in(rng, scores, n_matches, 2).T
        has_won = scores[first] - scores[second] + rng.logistic(size=n_matches) > 0
        columns = {"first": NAMES[first], "second": NAMES[second], "season": 2001 + period}
        tables.append(pd.DataFrame(columns).assign(outcome=np.where(has_won, "first", "second")))
    return pd.concat(tables, ignore_index=True)


def maxdiff_waves(paths, rng, n_people=30, n_tasks=6):
    """Each wave has new people, who pick the best and the worst of four items."""
    tables = []
    for wave, scores in enumerate(paths):
        item = shown_in(rng, scores, n_people * n_tasks, 4)
        felt = scores[item] + rng.gumbel(size=item.shape)
        task = np.repeat(np.arange(len(item)), 4)
        columns = {
            "subject": [f"Person {wave * n_people + n}" for n in task // n_tasks],
            "task": task,
            "wave": f"Wave {wave + 1}",
            "item": NAMES[item].ravel(),
            "chosen": 1 * (felt == felt.max(1, keepdims=True)).ravel(),
            "worst": 1 * (felt == felt.min(1, keepdims=True)).ravel(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def retirement():
    """A is far ahead, and stops after two of six periods. F rises from last to first."""
    paths = np.tile([3, 0.5, 0, 0, -0.5, 0], (6, 1))
    paths[2:, 0] = np.nan
    paths[:, 5] = np.linspace(-1.5, 2, 6)
    return paths
