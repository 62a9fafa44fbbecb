"""Simulated populations for a small conjoint, with the true value of every answer.

The truths use none of bayespref's models. A person is a row of numbers that give their scores.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import bayespref as bp

FEATURES = ["brand", "wifi", "price"]
BRANDS = ["a", "b", "c"]
PRICES = [2.0, 3.0, 4.0, 5.0]
PROFILES = pd.MultiIndex.from_product([BRANDS, [0, 1], PRICES], names=FEATURES).to_frame(False)
MARKET = pd.DataFrame([["a", 0, 3.0], ["b", 1, 4.0], ["c", 1, 3.0]], list("ABC"), FEATURES)
N_SUBJECTS = 100
N_TASKS = 12
EVERYONE = 100_000


def terms(table):
    brands = table["brand"].to_numpy()[:, None] == BRANDS
    return np.c_[brands, table["wifi"], table["price"]].astype(float)


AVERAGE = terms(PROFILES).mean(0)


def linear(own, x):
    return own @ (x - AVERAGE).T


@dataclass(frozen=True)
class World:
    """`people(rng, income)` draws their numbers and segments. `score` gives people by items."""

    people: Callable
    score: Callable = linear

    def drawn(self, rng, n, is_weighted=False):
        """A weighted sample has half of its people from the fifth with the highest incomes."""
        income = rng.normal(size=n)
        weight = np.ones(n)
        if is_weighted:
            pool = np.sort(rng.normal(size=EVERYONE))
            is_rich = np.arange(n) % 2 == 0
            place = np.where(is_rich, rng.uniform(0.8, 1, n), rng.uniform(0, 0.8, n))
            income = pool[(place * EVERYONE).astype(int)]
            weight = np.where(is_rich, 1.0, 4.0)
        own, segment = self.people(rng, income)
        facts = {"income": income, "w": weight, "coin": rng.choice(["heads", "tails"], n)}
        facts |= {"rich": np.where(income > 0, "yes", "no"), "noise": rng.normal(size=n)}
        facts["age"] = 40 + 10 * segment + 10 * rng.normal(size=n)
        return own, pd.DataFrame(facts).assign(kind=segment)

    def study(self, rng, n=N_SUBJECTS, is_weighted=False):
        own, facts = self.drawn(rng, n, is_weighted)
        shown = rng.permuted(np.tile(np.arange(len(PROFILES)), (n * N_TASKS, 1)), axis=1)[:, :3]
        task = np.repeat(np.arange(len(shown)), 3)
        felt = self.score(own, terms(PROFILES))[task // N_TASKS, shown.ravel()].reshape(-1, 3)
        felt += rng.gumbel(size=felt.shape)
        table = PROFILES.iloc[shown.ravel()].assign(subject=task // N_TASKS, task=task)
        table["chosen"] = 1 * (felt == felt.max(1, keepdims=True)).ravel()
        weight = "w" if is_weighted else None
        return bp.Choices(
            table.reset_index(drop=True), item=FEATURES, subjects=facts, weight=weight
        )

    @cached_property
    def everyone(self):
        return self.drawn(np.random.default_rng(0), EVERYONE)

    def scores(self, table):
        return self.score(self.everyone[0], terms(table))

    def chances(self, market):
        return softmax(self.scores(market), axis=1)

    def sweeps(self):
        """By feature: everyone's scores along it, with the other features at their averages."""
        grids = {"brand": np.eye(3), "wifi": np.c_[[0, 1]], "price": np.c_[np.linspace(2, 5, 25)]}
        found = {}
        for (name, grid), columns in zip(grids.items(), ([0, 1, 2], [3], [4]), strict=True):
            x = np.tile(AVERAGE, (len(grid), 1))
            x[:, columns] = grid
            found[name] = self.score(self.everyone[0], x)
        return found

    @cached_property
    def truth(self):
        sweeps = self.sweeps()
        score = self.scores(PROFILES)
        facts = self.everyone[1]
        ranges = np.column_stack([np.ptp(one, axis=1) for one in sweeps.values()])
        brand, wifi, price = (one.mean(0) for one in sweeps.values())
        beta = np.r_[brand - brand.mean(), np.diff(wifi), (price[-1] - price[0]) / 3]
        rescaled = expit(score - score.mean(1, keepdims=True) - np.log(2))
        by_income = pd.DataFrame(self.chances(MARKET)).groupby(facts["rich"]).mean()
        markets = [MARKET.assign(price=[one, 4, 3]) for one in PRICES]
        return {
            "shares": self.chances(MARKET).mean(0),
            "sensitivity": np.array([self.chances(one).mean(0)[0] for one in markets]),
            "importance": (ranges / np.maximum(ranges.sum(1, keepdims=True), 1e-300)).mean(0),
            "beta": beta,
            "pay": -beta[:4] / (beta[4] or np.nan),
            "rescaled": (100 * rescaled / rescaled.sum(1, keepdims=True)).mean(0),
            "is_top": score >= np.sort(score)[:, [-3]],
            "by income": (by_income.loc["yes"] - by_income.loc["no"]).to_numpy(),
            "profile": facts.groupby("kind")[["age", "noise"]].mean().T.to_numpy().ravel(),
        }


def normal(mean, spread=0.0, slope=0.0):
    """Part-worths around a mean that follows income."""

    def people(rng, income):
        noise = spread * rng.normal(size=(len(income), 5)) * [1, 1, 1, 1, 0.4]
        return mean + np.outer(income, slope * np.array([1, 0, -1, 0, 0.3])) + noise, 0 * income

    return World(people)


def two_kinds(first, second, slope=0.0):
    """About 65% and 35%."""

    def people(rng, income):
        segment = 1 * (rng.random(len(income)) < expit(-0.6 + slope * income))
        return np.array([first, second])[segment], segment

    return World(people)


def on_a_map(is_ideal):
    gamma = np.array([[0.6, 0], [0, 0.6], [-0.6, -0.6], [0.5, -0.3], [-0.35, -0.2]])

    def people(rng, income):
        return [0.9, 0.5] + 0.8 * rng.normal(size=(len(income), 2)), 0 * income

    def score(own, x):
        items = (x - AVERAGE) @ gamma
        return 2 * own @ items.T - np.sum(items**2, axis=1) if is_ideal else own @ items.T

    return World(people, score)


def fitted(model, data, method, seed):
    """Posteriors are short, but long enough for a 90% interval."""
    if method == "posterior":
        return bp.sample(model, data, chains=2, draws=300, warmup=150, starts=2, seed=seed)
    return bp.optimize(model, data, method=method, starts=3, seed=seed)
