"""A simulated study of pairs in waves, with other people in each."""

import numpy as np
import pandas as pd


def pairs_in_waves(change, spread=0.0, n_people=20, n_each=20, n_waves=4, seed=0):
    """From the first wave to the last, "a" gains `change` and "b" loses it."""
    rng = np.random.default_rng(seed)
    subject = np.arange(n_waves * n_people).repeat(n_each)
    wave = subject // n_people
    trend = np.outer(wave / (n_waves - 1) - 0.5, [change, -change, 0, 0, 0])
    taste = spread * rng.normal(size=(n_waves * n_people, 5))
    felt = [0, 0, 0.5, 0, -0.5] + trend + taste[subject] + rng.gumbel(size=trend.shape)
    shown = rng.random(trend.shape).argsort(1)[:, :2]
    first, second = np.take_along_axis(felt, shown, 1).T
    names = np.array(list("abcde"))[shown]
    sides = {"first": names[:, 0], "second": names[:, 1], "outcome": 1 * (first > second)}
    return pd.DataFrame({"subject": subject, "wave": wave, **sides})
