"""Scores that drift: coverage on simulated data, and forecasts of real football.

The football parts need REAL_DATA to name a folder with football.csv.gz, and kickscore.
"""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import running
from running import coverage, figure, seconds
from scipy.optimize import minimize
from scipy.special import expit

import bayespref as bp

N_ITEMS = 20
N_SEASONS = 15
THE_JUMPER = "The same, for that item alone"
ROLES = {
    "first": "home_team",
    "second": "away_team",
    "scores": ["home_score", "away_score"],
    "neutral": "neutral",
    "time": "date",
}
FIRST_YEAR = 1990
TEST_YEARS = range(2015, 2025)
ELO_STEPS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4)


# Simulated worlds. Each gives the data, some times, and the true scores then as times by items.


def walks(rng, drift, n_times=N_SEASONS, n_items=N_ITEMS):
    return rng.normal(size=n_items) + drift * rng.normal(size=(n_times, n_items)).cumsum(0)


def matches(rng, paths, n_matches, is_active=None):
    when = rng.integers(len(paths), size=n_matches)
    lots = rng.random((n_matches, paths.shape[1]))
    if is_active is not None:
        lots = np.where(is_active[when], lots, 2)
    first, second = lots.argsort(1)[:, :2].T
    won = rng.random(n_matches) < expit(paths[when, first] - paths[when, second])
    return pd.DataFrame({"first": first, "second": second, "outcome": 1 * won, "time": when})


def league(rng, paths, n_matches=3000, is_active=None):
    times = np.linspace(0, len(paths) - 1, N_SEASONS).astype(int)
    return bp.Pairs(matches(rng, paths, n_matches, is_active), time="time"), times, paths[times]


def one_jump(rng):
    paths = walks(rng, 0)
    paths[N_SEASONS // 2 :, 0] += 2
    return league(rng, paths)


def all_jump(rng):
    paths = walks(rng, 0)
    paths[N_SEASONS // 2 :] += 0.7 * rng.normal(size=N_ITEMS)
    return league(rng, paths)


def idle_items(rng):
    is_active = np.ones((N_SEASONS, N_ITEMS), dtype=bool)
    is_active[4:, :4] = False
    is_active[:10, 4:8] = False
    return league(rng, walks(rng, 0.2), is_active=is_active)


def better_entrants(rng):
    """Forty constant items enter one after another, each for a third of the time."""
    entry = np.linspace(-20, 55, 40)
    now = np.arange(60)[:, None]
    paths = walks(rng, 0, 60, 40) / 2 + entry / 25
    return league(rng, paths, 6000, (entry <= now) & (now < entry + 22))


def waves(rng, drift, is_panel):
    """Six waves of 60 people, who each pick the best of four of 10 items, eight times."""
    paths = walks(rng, drift, 6, 10)

    def answers(wave, subject, tastes):
        shown = rng.random((len(wave), 10)).argsort(1)[:, :4]
        felt = paths[wave[:, None], shown] + tastes[subject[:, None], shown]
        chosen = (felt + rng.gumbel(size=felt.shape)).argmax(1)[:, None] == np.arange(4)
        columns = {"subject": subject, "task": np.arange(len(wave)), "time": wave}
        table = pd.DataFrame({name: column.repeat(4) for name, column in columns.items()})
        return table.assign(item=shown.ravel(), chosen=1 * chosen.ravel())

    wave = np.arange(6).repeat(480)
    subject = np.arange(2880) // 8 % (60 if is_panel else 360)
    data = bp.Choices(answers(wave, subject, rng.normal(size=(360, 10))), time="time")
    # The truth is the pooled scale of a vast sample, which is flatter than the people's mean.
    many = np.arange(60_000)
    truth = [
        _pooled_scale(answers(np.full(len(many), n), many, rng.normal(size=(len(many), 10))))
        for n in range(6)
    ]
    return data, np.arange(6), np.array(truth)


def _pooled_scale(table):
    """Luce's scale of choices among four, by Hunter's iteration."""
    shown = table["item"].to_numpy().reshape(-1, 4)
    wins = np.bincount(table["item"], table["chosen"])
    odds = np.ones(10)
    for _ in range(50):
        odds = wins / np.bincount(shown.ravel(), (1 / odds[shown].sum(1)).repeat(4))
    return np.log(odds)


WORLDS = {
    "No drift": lambda rng: league(rng, walks(rng, 0)),
    "A slow drift, of 0.1 a season": lambda rng: league(rng, walks(rng, 0.1)),
    "A fast drift, of 0.4": lambda rng: league(rng, walks(rng, 0.4)),
    "A drift of 0.2, over 3,000 dates": lambda rng: league(rng, walks(rng, 0.2 / 200**0.5, 3000)),
    "One item jumps by 2": one_jump,
    THE_JUMPER: one_jump,
    "All items jump at once, by about 0.7": all_jump,
    "A drift of 0.2; four items retire and four enter": idle_items,
    "No drift, but each entrant is better": better_entrants,
    "Waves of choices by new people, with no drift": lambda rng: waves(rng, 0, False),
    "The same with a drift of 0.3": lambda rng: waves(rng, 0.3, False),
    "The same by a panel": lambda rng: waves(rng, 0.3, True),
    "A panel, with a drift of 0.1": lambda rng: waves(rng, 0.1, True),
}


def one_study(world, seed):
    rng = np.random.default_rng([seed, list(WORLDS).index(world)])
    data, times, truth = WORLDS[world](rng)
    truth = truth[:, data.items.to_numpy(int)]
    truth = truth - truth.mean(1, keepdims=True)
    fit = bp.fit(bp.Scale(), data, seed=seed, progress=False)
    history = fit.history(times)
    lower, upper = (history[end].unstack("item").to_numpy() for end in ("lower", "upper"))
    constant = bp.optimize(bp.Scale(drift=False), data, progress=False).items
    holds = (lower <= truth) & (truth <= upper)
    constant_holds = (abs(truth[-1] - constant["score"]) <= 1.645 * constant["se"]).to_numpy()
    items = slice(1 if world == THE_JUMPER else None)
    return {
        "history": holds[:, items].mean(),
        "last": holds[-1, items].mean(),
        "constant": constant_holds[items].mean(),
    }


def worlds(benchmark):
    rows = []
    for world, table in benchmark.repeated(one_study, WORLDS, 20).items():
        rows.append(
            {
                "World": world,
                "All times": coverage(table["history"].mean()),
                "The last time": coverage(table["last"].mean()),
                "The last time, with `drift=False`": coverage(table["constant"].mean()),
            }
        )
    benchmark.publish("drift coverage", rows)


# Football. Each method gives the mean log probability of the results of `test`.


def football(test_year):
    """The matches before a year; and those of that year, among the teams that had played."""
    table = pd.read_csv(Path(os.environ["REAL_DATA"]) / "football.csv.gz")
    table = table.dropna(subset="home_score")
    dates = pd.to_datetime(table["date"])
    table["year"] = dates.dt.year
    table["moment"] = table["year"] + dates.dt.day_of_year / 366
    table["margin"] = np.sign(table["home_score"] - table["away_score"])
    train = table[table["year"].between(FIRST_YEAR, test_year - 1)]
    teams = {*train["home_team"], *train["away_team"]}
    are_known = table["home_team"].isin(teams) & table["away_team"].isin(teams)
    return train, table[(table["year"] == test_year) & are_known]


def ours(train, test, **options):
    model = bp.Scale(order_effect=True, **options)
    fit = bp.optimize(model, bp.Pairs(train, **ROLES), progress=False)
    return fit.evaluate(bp.Pairs(test, **ROLES))["log_score"]


def elo_leads(table, step):
    """Each match's lead by the Elo ratings at the start of its year."""
    ratings = {}
    leads = []
    for _, year in table.groupby("year"):
        before = dict(ratings)
        for match in year.itertuples():
            home, away = match.home_team, match.away_team
            leads.append(before.get(home, 0) - before.get(away, 0))
            lead = ratings.get(home, 0) - ratings.get(away, 0) + 0.6 * (not match.neutral)
            change = step * ((match.margin + 1) / 2 - 1 / (1 + np.exp(-lead)))
            ratings[home] = ratings.get(home, 0) + change
            ratings[away] = ratings.get(away, 0) - change
    return np.array(leads)


def elo(train, test):
    """Its step, and an ordered logit of its leads, are tuned to foretell the last 5 years."""
    table = pd.concat([train, test])
    year = table["year"].to_numpy()
    is_test = year == year.max()
    is_tuning = ~is_test & (year >= year.max() - 5)
    margin = table["margin"].to_numpy()
    at_home = ~table["neutral"].to_numpy(bool)

    def loss(weights, leads, rows):
        lead = weights[0] * leads + weights[1] * at_home
        win = expit(lead - np.exp(weights[2]))
        defeat = expit(-lead - np.exp(weights[2]))
        chance = np.select([margin > 0, margin < 0], [win, defeat], 1 - win - defeat)
        return -np.log(chance[rows]).mean()

    tried = []
    for step in ELO_STEPS:
        leads = elo_leads(table, step)
        tuned = minimize(loss, [1, 0.5, -0.5], (leads, is_tuning))
        tried.append((tuned.fun, -loss(tuned.x, leads, is_test)))
    return min(tried)[1]


def kickscore_fit(train):
    """It learns no variance, so it is given those of our probit fit of 1990 to 2017."""
    import kickscore

    model = kickscore.TernaryModel(margin=0.41)
    kernel = kickscore.kernel.Constant(1.2) + kickscore.kernel.Wiener(0.0095, FIRST_YEAR)
    for team in {*train["home_team"], *train["away_team"]}:
        model.add_item(team, kernel)
    model.add_item("(home)", kickscore.kernel.Constant(1))
    for match in train.sort_values("moment").itertuples():
        sides = _sides(match)
        model.observe(*sides[:: -1 if match.margin < 0 else 1], match.moment, match.margin == 0)
    model.fit()
    return model


def _sides(match):
    return [match.home_team, *([] if match.neutral else ["(home)"])], [match.away_team]


def by_kickscore(train, test):
    model = kickscore_fit(train)
    chances = [
        model.probabilities(*_sides(match), match.moment)[int(1 - match.margin)]
        for match in test.itertuples()
    ]
    return np.log(chances).mean()


METHODS = {
    "Drifting scores": ours,
    "Constant scores": lambda train, test: ours(train, test, drift=False),
    "Tuned Elo": elo,
    "kickscore": by_kickscore,
}


def one_year(method, n):
    train, test = football(TEST_YEARS[n])
    return {"matches": len(test), "log score": METHODS[method](train, test)}


def forecasts(benchmark):
    results = benchmark.repeated(one_year, METHODS, len(TEST_YEARS))
    scores = pd.DataFrame({method: table["log score"] for method, table in results.items()})
    n_matches = next(iter(results.values()))["matches"]
    scores.index = list(TEST_YEARS)[: len(scores)]
    scores.loc["All"] = np.average(scores, axis=0, weights=n_matches)
    rows = [
        {"Year": year, "Matches": figure(n, 0)} | {name: figure(x, 3) for name, x in row.items()}
        for (year, row), n in zip(scores.iterrows(), [*n_matches, n_matches.sum()], strict=True)
    ]
    benchmark.publish("football forecasts", rows)


def speed(benchmark):
    train = football(2018)[0]

    def with_errors():
        model = bp.Scale(order_effect=True)
        return bp.optimize(model, bp.Pairs(train, **ROLES), progress=False).items

    def posterior():
        return bp.fit(bp.Scale(order_effect=True), bp.Pairs(train, **ROLES), progress=False).items

    kickscore_fit(train.head(300))  # Its compilation is not timed.
    runs = {
        "`optimize`, with errors": with_errors,
        "`fit`": posterior,
        "kickscore": lambda: kickscore_fit(train),
    }
    rows = []
    for name in benchmark.chosen(runs):
        start = time.perf_counter(), time.process_time()
        runs[name]()
        wall, cpu = np.subtract([time.perf_counter(), time.process_time()], start)
        rows.append({"Method": name, "Seconds": seconds(wall), "CPU seconds": seconds(cpu)})
    benchmark.publish("football speed", rows)


if __name__ == "__main__":
    running.main(__doc__, worlds, forecasts, speed)
