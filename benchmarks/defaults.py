"""Default calls in simulated worlds that are not the model's own.

For each world: how often each 90% interval holds the truth, and how many studies have a false
finding of each kind. An interval that was withheld is not counted.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd
import running
from running import coverage, percent
from scipy.special import softmax

import bayespref as bp

PRICES = np.array([10, 15, 20, 25, 30])
LEVELS = {"brand": list("abc"), "size": list("SL"), "price": PRICES, "colour": list("abcdefgh")}
MARKET = pd.DataFrame(
    {"brand": list("abc"), "size": list("SLS"), "price": [20, 25, 15], "colour": "a"}, list("ABC")
)
LINE = np.linspace(1, -1, 5)
CLIFF = np.array([0.9, 0.7, 0.5, -0.8, -1.3])
METHODS = {
    "MAP": bp.optimize,
    "ML": partial(bp.optimize, method="ml"),
    "approximate": bp.approximate,
    "sample": bp.sample,
}


def holds(table, truth, name=""):
    """The share of a table's intervals that hold the truth, or NaN if it has none."""
    prefix = f"{name}_" if name else ""
    if f"{prefix}lower" in table:
        lower = table[f"{prefix}lower"].to_numpy()
        upper = table[f"{prefix}upper"].to_numpy()
    else:
        estimate = table.iloc[:, 0].to_numpy()
        error = table["se"].to_numpy()
        lower = estimate - 1.645 * error
        upper = estimate + 1.645 * error
    return np.nan if np.isnan(lower).all() else np.mean((lower <= truth) & (truth <= upper))


def falsehoods(verdicts):
    """By kind of finding: whether any of these pairs of a kind and its truth is false."""
    false = {kind for kind, is_true in verdicts if not is_true}
    return {f"false {kind}": kind in false for kind in ("best", "worst", "importance")}


def ordinary(rng, south, price=LINE, spread=0.7):
    """Each feature's worths, as people by levels. Brands a and b tie."""
    n = len(south)
    return {
        "brand": [0.3, 0.3, -0.6] + spread * rng.normal(size=(n, 3)),
        "size": [0, 0.4] + spread * rng.normal(size=(n, 2)),
        "price": price * (1 + 0.3 * rng.normal(size=(n, 1))),
    }


def regional(rng, south):
    people = ordinary(rng, south)
    people["brand"][:, 0] += 1.2 * south
    return people


def regional_cliff(rng, south):
    return ordinary(rng, south, price=np.where(south[:, None], CLIFF, LINE))


def idle_colour(rng, south):
    return ordinary(rng, south) | {"colour": np.zeros((len(south), 8))}


def skewed(rng, south):
    people = ordinary(rng, south)
    n = len(south)
    people["brand"] = np.array([0.3, 0.3, -0.6]) + rng.exponential(1, (n, 3))
    return people | {"price": LINE * rng.lognormal(-0.2, 0.6, (n, 1))}


def scaled(factors, rng, south):
    """Worths times a factor for each person, which is one over their noise."""
    factor = factors(rng, (len(south), 1))
    return {name: factor * worths for name, worths in ordinary(rng, south).items()}


def two_camps(rng, south):
    people = ordinary(rng, south, spread=0.3)
    people["brand"] += np.outer(rng.choice([-1.5, 1.5], len(south)), [1, -1, 0])
    return people


def weak_tastes(rng, south):
    return {name: 0.3 * worths for name, worths in ordinary(rng, south, spread=0).items()}


@dataclass(frozen=True)
class Conjoint:
    """People make choices among three. Half are from the south, which the model is not told.

    Attributes:
        north_weight: The survey weight of the others.
        noise: Of each alternative. Market shares are those of choices with this noise.
    """

    people: Callable = ordinary
    options: dict = field(default_factory=lambda: {"individual": True})
    n_people: int = 200
    n_tasks: int = 10
    north_weight: float = 1.0
    noise: Callable = np.random.Generator.gumbel

    def study(self, rng, n_people):
        south = np.arange(n_people) % 2
        people = self.people(rng, south)
        task = np.arange(n_people * self.n_tasks).repeat(3)
        table = pd.DataFrame({"subject": task // self.n_tasks, "task": task})
        felt = self.noise(rng, size=len(task))
        for name, worths in people.items():
            level = rng.integers(worths.shape[1], size=len(task))
            table[name] = np.array(LEVELS[name])[level]
            felt += worths[table["subject"], level]
        felt = felt.reshape(-1, 3)
        table["chosen"] = 1 * (felt == felt.max(1, keepdims=True)).ravel()
        subjects = pd.DataFrame({"region": np.where(south, "south", "north")})
        subjects["w"] = np.where(south, 1, self.north_weight)
        weight = "w" if self.north_weight != 1 else None
        return bp.Choices(table, item=list(people), subjects=subjects, weight=weight)

    @cached_property
    def truth(self):
        rng = np.random.default_rng(0)
        south = np.arange(200_000) % 2
        people = self.people(rng, south)
        weight = np.where(south, 1, self.north_weight)
        score = sum(
            worths[:, pd.Index(LEVELS[name]).get_indexer(MARKET[name])]
            for name, worths in people.items()
        )
        chances = softmax(score, axis=1)
        if self.noise is not np.random.Generator.gumbel:
            chances = np.eye(3)[(score + self.noise(rng, size=score.shape)).argmax(1)]
        means = {name: np.average(worths, 0, weight) for name, worths in people.items()}
        slope = np.polyfit(PRICES, means["price"], 1)[0]
        return {
            "means": means,
            "shares": np.average(chances, 0, weight),
            "gap": chances[south == 1].mean(0) - chances[south == 0].mean(0),
            "pay": (means["brand"] - means["brand"].mean()) / -slope,
        }

    def __call__(self, method, rng, seed):
        truth = self.truth
        data = self.study(rng, self.n_people)
        features = list(truth["means"])
        fit = method(bp.Scale(features, **self.options), data, seed=seed)
        market = MARKET[features]
        found = {"shares": holds(fit.shares(market=market), truth["shares"], "share")}
        pay = fit.willingness_to_pay("price").filter(like="brand=", axis=0)
        found["willingness to pay"] = holds(pay, truth["pay"])
        try:
            gap = fit.shares(market=market, by="region", versus="north").loc["south"]
            found["groups' gap"] = holds(gap, truth["gap"], "difference")
        except bp.DataError:
            found["groups' gap"] = np.nan
        if "colour" in features:
            found["no importance"] = holds(fit.mean_importance().loc[["colour"]], 0, "importance")
        return found | falsehoods(self.verdicts(bp.findings(fit)))

    def verdicts(self, findings):
        """Whether each claim of a best level or of a most important feature is true."""
        for kind, about in zip(findings["kind"], findings["about"], strict=True):
            if kind == "best":
                means = pd.Series(self.truth["means"][about[0]], LEVELS[about[0]])
                yield kind, set(means.index[means > means.max() - 0.02]) <= set(about[1:])
            elif kind in ("most important", "importance"):
                yield "importance", "colour" not in about


def answered(rng, pairs, score):
    lead = score[pairs["first"].to_numpy(int)] - score[pairs["second"].to_numpy(int)]
    return pairs.assign(
        outcome=np.where(lead + rng.logistic(size=len(lead)) > 0, "first", "second")
    )


def random_pairs(rng, score, n):
    shown = rng.permuted(np.tile(np.arange(len(score)), (n, 1)), axis=1)[:, :2]
    return answered(rng, pd.DataFrame(shown, columns=["first", "second"]), score)


def of_scale(fit, score, idle=()):
    """A finding is false if it names an idle feature, or ends that leave out the true ones."""
    items = fit.items.sort_index()
    score = pd.Series(score)[items.index]  # An item may never have been drawn.
    ends = {"best": score.idxmax(), "worst": score.idxmin()}
    findings = bp.findings(fit)
    verdicts = [
        (kind, about[0] not in idle and ends[kind] in about)
        for kind, about in zip(findings["kind"], findings["about"], strict=True)
        if kind in ends
    ]
    return {"scores": holds(items, (score - score.mean()).to_numpy())} | falsehoods(verdicts)


def named_items(method, rng, seed):
    """Twelve items differ, but not by their two features. A thirteenth is new."""
    items = pd.DataFrame({"pack": [*rng.permutation(["box", "bag"] * 6), "box"]})
    items["sugar"] = rng.normal(10, 2, 13).round(1)
    items = items.rename_axis("item").reset_index()
    score = 0.7 * rng.normal(size=13)
    data = bp.Pairs(random_pairs(rng, score[:12], 1500), items=items[:12])
    fit = method(bp.Scale(["pack", "sugar"]), data, seed=seed)
    shares = fit.shares([0, 1], new_items=items[12:]).tail(1)
    return of_scale(fit, score[:12], ["pack", "sugar"]) | {
        "coefficients": holds(fit.coefficients.loc[["beta[pack=box]", "beta[sugar]"]], 0),
        "shares": holds(shares, softmax(score[[0, 1, 12]])[2], "share"),
    }


def named_items_on_a_map(method, rng, seed):
    """Sixty people have vectors. Three features explain half of where ten items lie."""
    features = rng.normal(size=(10, 3))
    places = features @ rng.normal(0, 0.35, (3, 2)) + 0.6 * rng.normal(size=(10, 2))
    vectors = np.array([0.7, 0]) + rng.normal(size=(50_060, 2))
    pairs = np.tile(np.column_stack(np.triu_indices(10, 1)), (60, 1))
    table = pd.DataFrame(pairs, columns=["first", "second"]).assign(
        subject=np.arange(60).repeat(45)
    )
    lead = np.sum(vectors[table["subject"]] * (places[pairs[:, 0]] - places[pairs[:, 1]]), axis=1)
    table["outcome"] = np.where(lead + rng.logistic(size=len(lead)) > 0, "first", "second")
    data = bp.Pairs(table, items=pd.DataFrame(features, columns=list("xyz")))
    fit = method(bp.Vector(item_features=list("xyz"), link="logit"), data, seed=seed)
    truth = softmax(vectors[60:] @ places.T, axis=1).mean(0)
    return {"shares": holds(fit.shares().sort_index(), truth, "share")}


def free_items(draw, n_pairs, n_batches, method, rng, seed):
    """Forty items get random pairs, and then batches of 40 from `next_tasks`."""
    score = draw(rng, 40)
    table = random_pairs(rng, score, n_pairs)
    for _ in range(n_batches):
        asked = bp.optimize(bp.Scale(), bp.Pairs(table)).next_tasks(40, seed=seed)
        table = pd.concat([table, answered(rng, asked[["first", "second"]], score)])
    return of_scale(method(bp.Scale(), bp.Pairs(table.reset_index(drop=True)), seed=seed), score)


def swiss_tournament(method, rng, seed):
    """Sixty items play 16 rounds. After the second, they meet their neighbours by wins."""
    score = 1.5 * rng.normal(size=60)
    wins = np.zeros(60)
    rounds = []
    for n in range(16):
        shown = np.argsort((n > 1) * wins + rng.random(60)).reshape(-1, 2)
        rounds.append(answered(rng, pd.DataFrame(shown, columns=["first", "second"]), score))
        wins[np.where(rounds[-1]["outcome"] == "first", *shown.T)] += 1
    return of_scale(method(bp.Scale(), bp.Pairs(pd.concat(rounds)), seed=seed), score)


def league(method, rng, seed):
    """Three divisions of ten lie far apart, and 40 of 580 games are between neighbouring ones."""
    score = np.repeat([1.5, 0, -1.5], 10) + 0.3 * rng.normal(size=30)
    within = np.column_stack(np.triu_indices(10, 1)).repeat(4, 0)
    between = rng.integers(10, size=(40, 2)) + 10 * (rng.integers(2, size=(40, 1)) + np.arange(2))
    shown = np.vstack([within, within + 10, within + 20, between])
    table = answered(rng, pd.DataFrame(shown, columns=["first", "second"]), score)
    return of_scale(method(bp.Scale(), bp.Pairs(table), seed=seed), score)


def best_of_four(rng, score, n_tasks):
    subject = np.arange(len(score)).repeat(n_tasks)
    shown = rng.permuted(np.tile(np.arange(score.shape[1]), (len(subject), 1)), axis=1)[:, :4]
    felt = score[subject[:, None], shown] + rng.gumbel(size=shown.shape)
    table = pd.DataFrame({"subject": subject.repeat(4), "task": np.arange(len(subject)).repeat(4)})
    chosen = 1 * (felt == felt.max(1, keepdims=True))
    return bp.Choices(table.assign(item=shown.ravel(), chosen=chosen.ravel()))


@dataclass(frozen=True)
class People:
    """They differ over eight items by this `spread`, and each picks the best of four 15 times."""

    spread: float
    individual: bool
    mean: tuple = tuple(np.linspace(-1, 1, 8))

    def study(self, rng, n_people):
        return best_of_four(rng, self.mean + self.spread * rng.normal(size=(n_people, 8)), 15)

    @cached_property
    def truth(self):
        """A pooled model aims at its own fit to the whole population."""
        if self.individual:
            return np.array(self.mean)
        census = self.study(np.random.default_rng(0), 40_000)
        return bp.optimize(bp.Scale(), census, method="ml").items["score"].sort_index().to_numpy()

    def __call__(self, method, rng, seed):
        fit = method(bp.Scale(individual=self.individual), self.study(rng, 100), seed=seed)
        return of_scale(fit, self.truth)


def normal_scores(spread, rng, n):
    return spread * rng.normal(size=n)


def heavy_tails(rng, n):
    return 0.7 * rng.standard_t(3, n)


def unequal_noise(rng, shape):
    return rng.lognormal(0, 0.5, shape)


def careless_tenth(rng, shape):
    return rng.random(shape) > 0.1


def normal_noise(rng, size):
    return rng.normal(0, 1.28, size)


ON_A_CLIFF = partial(ordinary, price=CLIFF)
MONOTONE = {"individual": True, "monotone": {"price": "decreasing"}}
CONJOINTS = {
    "The regions differ in taste": (Conjoint(regional), ["approximate"]),
    "The same, with three segments": (Conjoint(regional, {"segments": 3}), ["MAP"]),
    "The same, with one scale for all": (Conjoint(regional, {}), ["MAP"]),
    "Survey weights that go with taste": (Conjoint(regional, north_weight=4), ["approximate"]),
    "A price with a cliff": (Conjoint(ON_A_CLIFF), ["approximate"]),
    "The same, with `monotone`": (Conjoint(ON_A_CLIFF, MONOTONE), ["approximate"]),
    "The same, with one scale for people who are alike": (
        Conjoint(partial(ON_A_CLIFF, spread=0), {}),
        ["MAP"],
    ),
    "A cliff in one region only": (Conjoint(regional_cliff), ["approximate"]),
    "A feature of 8 levels that moves nobody": (Conjoint(idle_colour), ["approximate"]),
    "Two choices each, by 300 people": (Conjoint(n_people=300, n_tasks=2), ["approximate"]),
    "Skewed tastes": (Conjoint(skewed), ["approximate"]),
    "Unequal noise": (Conjoint(partial(scaled, unequal_noise)), ["approximate"]),
    "A careless tenth": (Conjoint(partial(scaled, careless_tenth)), ["approximate"]),
    "Two camps": (Conjoint(two_camps), ["approximate"]),
    "Normal noise": (Conjoint(noise=normal_noise), ["approximate"]),
    "Weak tastes in 60 people, with one scale": (Conjoint(weak_tastes, {}, 60), ["MAP"]),
}
BOTH = ["MAP", "sample"]
ITEMS = {
    "Twelve named items with two idle features": (named_items, BOTH),
    "Named items on a map, whose features explain half": (named_items_on_a_map, ["sample"]),
    "Pairs chosen by `next_tasks`": (
        partial(free_items, partial(normal_scores, 0.5), 160, 6),
        BOTH,
    ),
    "A Swiss tournament": (swiss_tournament, BOTH),
    "A league with divisions": (league, BOTH),
    "Items far apart": (partial(free_items, partial(normal_scores, 5), 1500, 0), BOTH),
    "A few items far out": (partial(free_items, heavy_tails, 600, 0), BOTH),
    "One scale for people who differ": (People(1.5, False), ["ML", *BOTH]),
    "Scores for each person": (People(1.5, True), ["approximate"]),
    "The same, for people who differ widely": (
        People(4, True, tuple(np.linspace(-4, 4, 8))),
        ["approximate"],
    ),
}


def run(case, seed):
    name, method = case
    world = (CONJOINTS | ITEMS)[name][0]
    return world(METHODS[method], np.random.default_rng([4, seed]), seed)


def rows_of(benchmark, worlds, columns):
    cases = [(name, method) for name, (_, methods) in worlds.items() for method in methods]
    estimates = [case for case in cases if case[1] in ("ML", "MAP")]
    tables = benchmark.repeated(run, estimates, 200)
    tables |= benchmark.repeated(run, [case for case in cases if case not in estimates], 40)
    rows = []
    for name, method in benchmark.chosen(cases):
        rate = tables[name, method].astype(float).mean()
        row = {"World": name, "Method": method if method.isupper() else f"`{method}`"}
        row |= {title: coverage(rate.get(column, np.nan)) for title, column in columns.items()}
        rows.append(row | {"False": percent(rate.filter(like="false").max())})
    return rows


def conjoints(benchmark):
    columns = {
        "Shares": "shares",
        "Willingness to pay": "willingness to pay",
        "Gap": "groups' gap",
        "Idle importance": "no importance",
    }
    benchmark.publish("conjoint worlds", rows_of(benchmark, CONJOINTS, columns))


def items(benchmark):
    columns = {"Scores": "scores", "Coefficients": "coefficients", "Shares": "shares"}
    benchmark.publish("worlds of items", rows_of(benchmark, ITEMS, columns))


if __name__ == "__main__":
    running.main(__doc__, conjoints, items)
