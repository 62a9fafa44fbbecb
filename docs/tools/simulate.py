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


def league(rng):
    """Eight clubs, and three matches a week. All wander, Rovers rise, and Athletic fold early."""
    names = np.array(["Athletic", "City", "United", "Town", "Albion", "County", "Villa", "Rovers"])
    days = pd.date_range("2019-01-05", "2024-12-28", freq="W-SAT")
    strength = np.r_[0.9, np.linspace(0.4, -0.4, 7)] + 0.006 * rng.normal(
        size=(len(days), 8)
    ).cumsum(0)
    strength[:, 7] += np.linspace(0, 1.2, len(days))
    tables = []
    for day, today in zip(days, strength, strict=True):
        home, away = rng.permutation(np.arange(day.year > 2020, 8))[:6].reshape(2, 3)
        lead = (today[home] - today[away] + 0.2) / 2
        columns = {"date": day, "home": names[home], "away": names[away]}
        goals = rng.poisson(1.3 * np.exp([lead, -lead]))
        tables.append(pd.DataFrame(columns).assign(home_goals=goals[0], away_goals=goals[1]))
    yield "league", pd.concat(tables)


def waves(rng):
    """In each of five waves, 40 new people do a MaxDiff. From the third, prices matter more."""
    names = np.array(["prices", "health", "crime", "housing", "schools", "climate"])
    score = np.tile([-0.2, 0.8, 0.1, 0.3, -0.3, -0.7], (5, 1))
    score[2:, 0] += 1.4
    subject = np.repeat(np.arange(200), 4)
    tastes = score[np.arange(200) // 40] + 0.4 * rng.normal(size=(200, 6))
    item = rng.permuted(np.tile(np.arange(6), (800, 1)), axis=1)[:, :4]
    felt = tastes[subject[:, None], item] + rng.gumbel(size=item.shape)
    columns = {
        "wave": [f"Wave {1 + n // 40}" for n in subject.repeat(4)],
        "subject": subject.repeat(4) + 1,
        "task": np.arange(3200) // 4 % 4 + 1,
        "item": names[item].ravel(),
        "chosen": (felt == felt.max(1, keepdims=True)).ravel().astype(int),
        "worst": (felt == felt.min(1, keepdims=True)).ravel().astype(int),
    }
    yield "waves", pd.DataFrame(columns)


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
    for study in (drinks, soups, votes, league, waves, hues, doses, shapes):
        for name, table in study(np.random.default_rng(0)):
            table.to_csv(FOLDER / f"simulated_{name}.csv", index=False, lineterminator="\n")
