"""Write the simulated tables that the manual's examples read: python docs/tools/simulate.py"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[2] / "bayespref" / "datasets"


def drinks(rng):
    """60 consumers rate 10 drinks from 1 to 9. Each has their own liking for sweet and bitter."""
    panel = pd.DataFrame(rng.normal(size=(10, 2)), list("ABCDEFGHIJ"), ["sweet", "bitter"])
    liking = rng.normal([0.8, -0.3], 0.7, (60, 2)) @ panel.T + rng.normal(5, 1, (60, 10))
    liking = liking.round().clip(1, 9).astype(int).assign(subject=range(1, 61))
    yield "drinks", liking[["subject", *panel.index]]
    yield "drinks_items", panel.round(2).reset_index(names="item")


def soups(rng):
    """Scheffé's design: the first of two samples is judged from -2 to 2, and has an edge of 0.3."""
    names = np.array(["control", "less salt", "no salt", "herbs"])
    score = np.r_[0, -0.3, -1.5, 0.6]
    first, second = rng.permuted(np.tile(np.arange(4), (200, 1)), axis=1)[:, :2].T
    felt = score[first] - score[second] + 0.3 + rng.logistic(size=200)
    grade = np.digitize(felt, [-2, -0.5, 0.5, 2]) - 2
    yield "soups", pd.DataFrame({"first": names[first], "second": names[second], "outcome": grade})


def votes(rng):
    """Six systems, each 0.25 stronger than the next. A unit of extra length is worth 0.4."""
    names = np.array(list("ABCDEF"))
    a, b = rng.permuted(np.tile(np.arange(6), (1000, 1)), axis=1)[:, :2].T
    longer = rng.normal(size=1000).round(1)
    lead = 0.25 * (b - a) + 0.4 * longer + rng.logistic(size=1000)
    outcome = np.select([lead > 0.4, lead < -0.4], ["first", "second"], "tie")
    columns = {"first": names[a], "second": names[b], "outcome": outcome, "longer": longer}
    yield "votes", pd.DataFrame(columns)


def hues(rng):
    """Similarities of ten hues on a circle, as a lower triangle."""
    names = ["red", "orange", "yellow", "lime", "green", "teal", "cyan", "blue", "violet", "pink"]
    place = np.exp(2j * np.pi * np.arange(10) / 10)
    alike = np.exp(-abs(place[:, None] - place) + 0.1 * rng.normal(size=(10, 10))).round(3)
    matrix = pd.DataFrame(alike, names, names).where(np.tri(10, k=-1, dtype=bool))
    yield "hues", matrix.reset_index(names="item")


def doses(rng):
    """Which of two pairs of doses differs more, if sensation is the square root of the dose."""
    shown = np.sort(rng.permuted(np.tile(2 ** np.arange(6), (300, 1)), axis=1)[:, :4])
    lead = np.sqrt(shown) @ [-1, 1, 1, -1] + rng.normal(size=300)
    outcome = np.where(lead > 0, "first", "second")
    yield "doses", pd.DataFrame(shown, columns=list("abcd")).assign(outcome=outcome)


def shapes(rng):
    """Three subjects rank nine items by their likeness to the tenth, for each of the ten."""
    points = 2 * rng.normal(size=(10, 2))
    subject, standard, item = np.nonzero(np.ones((3, 10, 10)) - np.eye(10))
    felt = np.linalg.norm(points[standard] - points[item], axis=1) - rng.gumbel(size=len(item))
    table = pd.DataFrame({"subject": subject, "standard": standard, "item": item}) + 1
    rank = pd.Series(felt).groupby([subject, standard]).rank().astype(int)
    yield "shapes", table.assign(rank=rank)


if __name__ == "__main__":
    for study in (drinks, soups, votes, hues, doses, shapes):
        for name, table in study(np.random.default_rng(0)):
            table.to_csv(FOLDER / f"simulated_{name}.csv", index=False, lineterminator="\n")
