"""How often a finding of a rise or a fall is false, and how often a real change is found."""

from functools import partial

import numpy as np
import pandas as pd
import running
from running import percent

import bayespref as bp

N_PERIODS = 6
N_ITEMS = 8


def constant(rng):
    return np.tile(0.7 * rng.normal(size=N_ITEMS), (N_PERIODS, 1))


def with_turnover(rng):
    """In each period but the first, a stronger item replaces the oldest."""
    item = np.arange(N_ITEMS + N_PERIODS - 1)
    age = item - np.arange(N_PERIODS)[:, None]
    score = 0.3 * item + 0.3 * rng.normal(size=len(item))
    return np.where((age >= 0) & (age < N_ITEMS), score, np.nan)


def with_jump(size, rng):
    paths = constant(rng)
    paths[:, 0] += np.where(np.arange(N_PERIODS) < N_PERIODS // 2, -size / 2, size / 2)
    return paths


def shown(paths, n_tasks, size, rng):
    """Tasks by items, for one period after another."""
    present = [np.flatnonzero(~np.isnan(scores)) for scores in paths]
    return np.vstack(
        [rng.permuted(np.tile(row, (n_tasks, 1)), axis=1)[:, :size] for row in present]
    )


def league(paths, rng):
    """200 matches in each period."""
    item = shown(paths, 200, 2, rng)
    period = np.repeat(np.arange(N_PERIODS), 200)
    lead = paths[period[:, None], item] @ [1, -1] + rng.logistic(size=len(item))
    table = pd.DataFrame(item, columns=["first", "second"])
    outcome = np.where(lead > 0, "first", "second")
    return bp.Pairs(table.assign(outcome=outcome, period=period), time="period")


def waves(paths, rng):
    """In each period, 30 new people with tastes of their own choose among four items 8 times."""
    item = shown(paths, 240, 4, rng)
    subject = np.arange(len(item)) // 8
    tastes = paths.repeat(30, axis=0) + rng.normal(size=(30 * N_PERIODS, paths.shape[1]))
    felt = tastes[subject[:, None], item] + rng.gumbel(size=item.shape)
    columns = {
        "period": subject.repeat(4) // 30,
        "subject": subject.repeat(4),
        "task": np.arange(item.size) // 4,
        "item": item.ravel(),
        "chosen": (felt == felt.max(1, keepdims=True)).ravel().astype(int),
    }
    return bp.Choices(pd.DataFrame(columns), time="period")


CASES = {
    "League; nothing changes": (league, constant),
    "League; stronger items replace old ones": (league, with_turnover),
    "Waves; nothing changes": (waves, constant),
    "League; one item gains 1": (league, partial(with_jump, 1)),
    "League; one item gains 2": (league, partial(with_jump, 2)),
    "Waves; one item gains 2": (waves, partial(with_jump, 2)),
}


def run(case, seed):
    rng = np.random.default_rng([3, seed])
    study, world = CASES[case]
    paths = world(rng)
    found = bp.findings(bp.optimize(bp.Scale(), study(paths, rng), seed=seed))
    assert not found["text"].str.contains("could not be worked out").any()
    verdicts = []
    for kind, sign in (("rise", 1), ("fall", -1)):
        for item, start, end in found["about"][found["kind"] == kind]:
            change = paths[end] - paths[start]
            verdicts.append(sign * (change[item] - np.nanmedian(change)) > 0)
    return {"false": not all(verdicts), "true": any(verdicts)}


def changes(benchmark):
    rows = [
        {
            "Simulated study": case,
            "Studies with a false finding": percent(table["false"].mean()),
            "Studies that found the change": percent(table["true"].mean())
            if "gains" in case
            else "",
        }
        for case, table in benchmark.repeated(run, CASES, 40).items()
    ]
    benchmark.publish("changes", rows)


if __name__ == "__main__":
    running.main(__doc__, changes)
