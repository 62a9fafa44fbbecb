"""The benchmarks' data. All are simulated, except the analgesics and a camera.csv if given."""

import os

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

INGREDIENTS = ["price", "aspirin", "acetaminophen", "buffer", "caffeine"]
CAMERA = ["brand", "pixels", "zoom", "video", "swivel", "wifi", "price"]


def names(n):
    return np.array([f"item {j}" for j in range(n)], dtype=object)


def random_pairs(n, n_items, rng):
    first = rng.integers(n_items, size=n)
    return first, (first + rng.integers(1, n_items, size=n)) % n_items


def pairs_table(first, second, wins, n_items, **more):
    outcome = np.array(["second", "first"], dtype=object)[wins * 1]
    labels = names(n_items)
    return pd.DataFrame(
        {"first": labels[first], "second": labels[second], "outcome": outcome, **more}
    )


def ideal_points(n_subjects=200, n_items=10, n_pairs=None):
    """Every pair, or `n_pairs` at random, for each subject."""
    rng = np.random.default_rng(0)
    items = rng.normal(size=(n_items, 2))
    people = rng.normal(size=(n_subjects, 2))
    if n_pairs is None:
        first, second = np.tile(np.triu_indices(n_items, 1), n_subjects)
    else:
        first, second = random_pairs(n_subjects * n_pairs, n_items, rng)
    subject = np.repeat(np.arange(n_subjects), len(first) // n_subjects)
    near, far = (((people[subject] - items[side]) ** 2).sum(1) for side in (first, second))
    wins = rng.random(len(first)) < ndtr((far - near) / 2**0.5)
    return pairs_table(first, second, wins, n_items, subject=subject)


def comparisons(n=1_000_000, n_items=200):
    rng = np.random.default_rng(0)
    score = rng.normal(size=n_items)
    (first, second) = random_pairs(n, n_items, rng)
    return pairs_table(first, second, rng.random(n) < expit(score[first] - score[second]), n_items)


def rankings(n=20_000, size=10, n_items=100):
    rng = np.random.default_rng(0)
    shown = rng.random((n, n_items)).argsort(1)[:, :size]
    felt = rng.normal(size=n_items)[shown] + rng.gumbel(size=shown.shape)
    columns = {"subject": np.repeat(np.arange(n), size), "item": names(n_items)[shown.ravel()]}
    return pd.DataFrame(columns | {"rank": (-felt).argsort(1).argsort(1).ravel() + 1})


def camera():
    """The file named by CAMERA_CSV (bayesm's camera study), or simulated choices in its design."""
    if os.environ.get("CAMERA_CSV"):
        return pd.read_csv(os.environ["CAMERA_CSV"])
    rng = np.random.default_rng(0)
    n_tasks = 332 * 16
    is_camera = np.tile([1, 1, 1, 1, 0], n_tasks)
    table = pd.DataFrame(
        {"subject": np.arange(5 * n_tasks) // 80, "task": np.arange(5 * n_tasks) // 5}
    )
    table["brand"] = np.tile(["canon", "sony", "nikon", "panasonic", "none"], n_tasks)
    for name in CAMERA[1:-1]:
        table[name] = rng.integers(2, size=len(table)) * is_camera
    table["price"] = rng.choice([0.79, 1.29, 1.79, 2.29, 2.79], len(table)) * is_camera
    design = pd.get_dummies(table[CAMERA], dtype=float).to_numpy()
    mean = [1.4, 1.7, 1.3, 0.8, 1.2, -3.5, 0.7, 0.4, -1.3, -0.1, 0.3]
    worth = rng.normal(mean, 1.5, (332, len(mean)))[table["subject"]]
    felt = ((design * worth).sum(1) + rng.gumbel(size=len(table))).reshape(-1, 5)
    return table.assign(chosen=(felt == felt.max(1, keepdims=True)).ravel() * 1)


LEVELS = {"brand": 5, "size": 4, "colour": 3, "warranty": 3, "delivery": 4, "price": 5}


def conjoint(n_subjects=1000, n_tasks=12, n_shown=4):
    """Random profiles of six attributes, which make 18 correlated part-worths."""
    rng = np.random.default_rng(0)
    n_rows = n_subjects * n_tasks * n_shown
    row = np.arange(n_rows)
    table = pd.DataFrame({"subject": row // (n_tasks * n_shown), "task": row // n_shown})
    for name, n_levels in LEVELS.items():
        table[name] = np.array(list("abcde"))[rng.integers(n_levels, size=n_rows)]
    while (is_repeat := table.duplicated()).any():  # No task shows one profile twice.
        table.loc[is_repeat, "brand"] = rng.choice(list("abcde"), is_repeat.sum())
    design = pd.get_dummies(table[list(LEVELS)], dtype=float).to_numpy()
    n_terms = design.shape[1]
    tastes = rng.normal(size=(n_subjects, 3)) @ rng.normal(0, 0.3, (3, n_terms))
    worth = rng.normal(0, 0.8, n_terms) + tastes + rng.normal(0, 0.7, (n_subjects, n_terms))
    felt = ((design * worth[table["subject"]]).sum(1) + rng.gumbel(size=n_rows)).reshape(
        -1, n_shown
    )
    return table.assign(chosen=(felt == felt.max(1, keepdims=True)).ravel() * 1)


def maxdiff(n_subjects=200, n_items=120, n_tasks=24, n_shown=5):
    """The best and the worst of random sets, by subjects who differ independently over items."""
    rng = np.random.default_rng(0)
    score = rng.normal(size=n_items) + rng.normal(size=(n_subjects, n_items))
    task = np.arange(n_subjects * n_tasks)
    shown = rng.random((len(task), n_items)).argsort(1)[:, :n_shown]
    u = score[task[:, None] // n_tasks, shown]
    chosen = np.zeros(shown.shape, dtype=int)
    chosen[task, (u + rng.gumbel(size=u.shape)).argmax(1)] = 1
    chosen[task, np.where(chosen, -np.inf, rng.gumbel(size=u.shape) - u).argmax(1)] = -1
    task = task.repeat(n_shown)
    columns = {"subject": task // n_tasks, "task": task, "item": names(n_items)[shown.ravel()]}
    return pd.DataFrame(columns | {"chosen": chosen.ravel()})
