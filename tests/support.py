"""What the tests share. The simulated answers use none of bayespref's models or simulators."""

import warnings
from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Annotation, Text
from scipy import stats
from threadpoolctl import threadpool_info

import bayespref as bp
from bayespref.datasets import remote
from bayespref.models.problem import Problem

INGREDIENTS = ["price", "aspirin", "acetaminophen", "buffer", "caffeine"]
needs_cars = pytest.mark.skipif(
    not remote.local("cars_us"), reason="cars_us.csv is neither in BAYESPREF_DATA nor in the cache"
)


def mostly_slow(cases, quick_every, slow_every=1):
    """Plain pytest runs one in `quick_every`, and CI also one in `slow_every`."""

    def marks(n):
        if n % quick_every == 0:
            return []
        return [pytest.mark.slow, pytest.mark.exhaustive] if n % slow_every else [pytest.mark.slow]

    return [pytest.param(case, marks=marks(n)) for n, case in enumerate(cases)]


def blas_threads(*_):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def ml(model, data, **options):
    return bp.optimize(model, data, method="ml", **{"seed": 0, **options})


@contextmanager
def any_warnings():
    """For tests of something else, on data too small or runs too short for a sound fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.FitWarning)
        yield


def pairs_table(*rows):
    return pd.DataFrame(rows, columns=["first", "second", "outcome", "count"][: len(rows[0])])


def item_table(n_items=9):
    """A 3 x 3 design, repeated as needed, with a numeric feature."""
    n = np.arange(n_items)
    columns = {"size": np.array(list("SML"))[n % 3], "tone": np.array(list("abc"))[n // 3 % 3]}
    price = 20 + 5 * np.random.default_rng(11).normal(size=n_items)
    return pd.DataFrame(columns | {"price": price}).rename_axis("item")


def subject_table(n_subjects):
    rng = np.random.default_rng(12)
    group = np.array(["x", "y"])[np.arange(n_subjects) % 2]
    table = pd.DataFrame({"age": 40 + 10 * rng.normal(size=n_subjects), "group": group})
    return table.rename_axis("subject")


def features_for(score):
    return {"items": item_table(score.shape[1]), "subjects": subject_table(len(score))}


def noise(rng, shape, link):
    return rng.normal(size=shape) if link == "probit" else rng.gumbel(size=shape)


def simulated_pairs(score, rng, link="logit", repeats=1, tie_width=0.0):
    """Every subject judges every pair, in a random order, by adding noise to each score."""
    pairs = np.array(list(combinations(range(score.shape[1]), 2)) * repeats * len(score))
    pairs = rng.permuted(pairs, axis=1)
    subject = np.repeat(np.arange(len(score)), len(pairs) // len(score))
    felt = score[subject[:, None], pairs] + noise(rng, pairs.shape, link)
    lead = felt[:, 0] - felt[:, 1]
    outcome = np.select([lead > tie_width, lead < -tie_width], ["first", "second"], "tie")
    return pd.DataFrame(
        {"subject": subject, "first": pairs[:, 0], "second": pairs[:, 1], "outcome": outcome}
    )


TEAMS = {"first": ["a1", "a2", "a3"], "second": ["b1", "b2", "b3"]}


def simulated_teams(score, rng, n, is_uneven=False, extra_member=0.7):
    """Matches of three against three, or where they are uneven of one to three, by logit."""
    subject = np.arange(n) % len(score)
    seats = rng.permuted(np.tile(np.arange(score.shape[1]), (n, 1)), axis=1)[:, :6]
    is_empty = (rng.random((n, 6)) < 0.3) & (np.arange(6) % 3 > 0) & is_uneven
    worth = np.where(is_empty, 0, score[subject[:, None], seats] + extra_member)
    lead = worth[:, :3].sum(1) - worth[:, 3:].sum(1)
    table = pd.DataFrame(seats, columns=TEAMS["first"] + TEAMS["second"]).mask(is_empty)
    return table.assign(subject=subject, outcome=1.0 * (lead + rng.logistic(size=n) > 0))


def simulated_grades(score, rng, cuts, repeats=1):
    """Pairs won by as many grades as the cuts that the lead, with logistic noise, passes."""
    table = simulated_pairs(score, rng, repeats=repeats)
    lead = score[table["subject"], table["first"]] - score[table["subject"], table["second"]]
    felt = lead + rng.logistic(size=len(lead))
    return table.assign(outcome=np.sign(felt).astype(int) * np.digitize(abs(felt), cuts))


def ideal_point_scores(subjects, items):
    return -((subjects[:, None] - items) ** 2).sum(2)


def centred(score):
    score = np.asarray(score)
    return score - score.mean(-1, keepdims=True)


def frame(points):
    return pd.DataFrame(points, columns=[f"dim{t + 1}" for t in range(points.shape[1])])


def mirrored_study():
    """Subjects fixed at nearly one place say how far each item is, but not on which side."""
    people = pd.DataFrame({"dim1": [-0.001, 0.001]}, index=[1, 2])
    rows = [(1, "a", "b", 250), (1, "b", "a", 30), (2, "b", "c", 250), (2, "c", "b", 30)]
    data = bp.Pairs(pd.DataFrame(rows, columns=["subject", "winner", "loser", "count"]))
    return bp.IdealPoint(dims=1, fixed_subjects=people, prior=bp.Prior(scale=1)), data


def shown_sets(score, rng, size, n_tasks):
    """Random sets of alternatives, and their scores. A task belongs to subject task % subjects."""
    n_all = n_tasks * len(score)
    shown = rng.permuted(np.tile(np.arange(score.shape[1]), (n_all, 1)), axis=1)[:, :size]
    task = np.repeat(np.arange(n_all), size)
    table = pd.DataFrame({"subject": task % len(score), "task": task, "item": shown.ravel()})
    return table, score[np.arange(n_all)[:, None] % len(score), shown]


def simulated_rankings(score, rng, size=4, n_tasks=20, sign=1, link="logit"):
    """Gumbel noise makes this Plackett-Luce: best first, or with sign -1 worst first."""
    table, worth = shown_sets(score, rng, size, n_tasks)
    felt = worth + sign * noise(rng, worth.shape, link)
    return table.assign(rank=(-felt).argsort(1).argsort(1).ravel() + 1)


def simulated_choices(score, rng, size=4, n_tasks=20, with_worst=False):
    table, worth = shown_sets(score, rng, size, n_tasks)
    best = np.eye(size, dtype=int)[(worth + rng.gumbel(size=worth.shape)).argmax(1)]
    dislike = np.where(best, -np.inf, rng.gumbel(size=worth.shape) - worth)
    worst = {"worst": np.eye(size, dtype=int)[dislike.argmax(1)].ravel()} if with_worst else {}
    return table.assign(chosen=best.ravel(), **worst)


def simulated_ratings(score, rng, thresholds=(-1, 0, 1), repeats=5, link="logit"):
    subject, item = np.tile(np.indices(score.shape).reshape(2, -1), repeats)
    error = rng.normal(size=len(item)) if link == "probit" else rng.logistic(size=len(item))
    bounds = np.broadcast_to(thresholds, (len(score), np.shape(thresholds)[-1]))[subject]
    rating = 1 + ((score[subject, item] + error)[:, None] > bounds).sum(1)
    return pd.DataFrame({"subject": subject, "item": item, "rating": rating})


def distances(points, weights=1.0, power=2):
    """Subjects by items by items."""
    apart = abs(points[:, None] - points) ** power
    return (apart * np.atleast_2d(weights)[:, None, None]).sum(3) ** (1 / power)


def simulated_similarities(likeness, rng, size=4, n_tasks=20, link="logit"):
    """Rankings of random sets of pairs, from likeness by subject, item and item."""
    a, b = np.triu_indices(likeness.shape[1], 1)
    table = simulated_rankings(likeness[:, a, b], rng, size, n_tasks, link=link)
    return table.assign(a=a[table["item"]], b=b[table["item"]]).drop(columns="item")


def simulated_proximities(likeness, rng, error=0.1):
    """Every subject's dissimilarity of every pair: less the likeness, with normal error."""
    subject, a, b = np.nonzero(np.triu(np.ones(likeness.shape), 1))
    value = error * rng.normal(size=len(a)) - likeness[subject, a, b]
    return pd.DataFrame({"subject": subject, "a": a, "b": b, "value": value})


Z_90 = stats.norm.ppf(0.95)


def implied_error(table, start=1):
    """The standard errors that a table's 90% intervals imply."""
    return (table.iloc[:, start + 1] - table.iloc[:, start]).to_numpy() / (2 * Z_90)


def survey_variance(values, weights):
    """Of a weighted mean, by linearisation, with a normal interval as wide as Student's."""
    share = np.asarray(weights) / np.sum(weights)
    n = 1 / np.sum(share**2)
    apart = np.asarray(values) - share @ np.asarray(values)
    return share**2 @ apart**2 * n / (n - 3)


def spread_pairs(size, spread, n_subjects=30, repeats=1):
    rng = np.random.default_rng(0)
    score = size * np.linspace(-1, 1, 6) + spread * rng.normal(size=(n_subjects, 6))
    return bp.Pairs(simulated_pairs(score, rng, repeats=repeats))


def of_kind(found, kind):
    return {row.about: row for row in found[found["kind"] == kind].itertuples()}


def text_of(found):
    return " ".join(found["text"])


def assert_claim_near(row, truth):
    assert row.lower < row.estimate < row.upper
    assert abs(row.estimate - truth) < row.upper - row.lower


FIT_PAIRS = "fit pairs.csv --data pairs --first left --subject who --out out"
FIT_MAP = f"{FIT_PAIRS} --model ideal-point --method map --starts 1"


FOUR_SCORES = np.array([0.9, -0.4, 0.3, -1.1])
NINE_SCORES = np.tile(np.linspace(-1, 1, 9), (10, 1))


def log_probabilities(data, **options):
    """Of each task, when the items have FOUR_SCORES and the response's parameters are arbitrary."""
    fixed = {
        "fixed_items": frame(FOUR_SCORES[:, None]),
        "fixed_subjects": frame(np.ones((1, 1))).set_axis(["all"]),
    }
    problem = Problem(bp.Vector(dims=1, **fixed, **{"link": "logit", **options}), data, "ml")
    values = problem.values(np.random.default_rng(0).normal(size=(1, problem.size)))
    return problem.fitted(values).log_likelihood()[0][problem.merged_into]


def tasks_table(column, answers):
    rows = [(task, *cell) for task, answer in enumerate(answers) for cell in enumerate(answer)]
    return pd.DataFrame(rows, columns=["task", "item", column])


RISING_SCORES = np.array([-1.0, -0.3, 0.2, 1.1])


_ANGLE = np.linspace(0, 2 * np.pi, 13)[:-1]
CIRCLE = np.column_stack([np.cos(_ANGLE), np.sin(_ANGLE)]) * [1.1, 0.9]


def measured_distances(seed=0, error=0.05, through=np.positive, points=CIRCLE, weights=1.0):
    likeness = -distances(points, weights)
    table = simulated_proximities(likeness, np.random.default_rng(seed), error)
    return table.assign(value=through(table["value"]))


def dissimilarities(table, **options):
    return bp.Proximities(table, kind="dissimilarity", **options)


def new_axes():
    return Figure().subplots()


MAP_SCORES = {bp.IdealPoint: ideal_point_scores, bp.Vector: lambda a, b: a @ b.T}


def map_study(kind, items=None, subjects=None, dispersion=1.0, repeats=60):
    rng = np.random.default_rng(0)
    items = 0.7 * rng.normal(size=(10, 2)) if items is None else items
    subjects = 0.7 * rng.normal(size=(8, 2)) if subjects is None else subjects
    score = MAP_SCORES[kind](subjects, items)
    judged = simulated_pairs(score / np.reshape(dispersion, (-1, 1)), rng, "probit", repeats)
    return bp.Pairs(judged, **features_for(score)), items, subjects, score


def label_boxes(ax):
    ax.figure.canvas.draw()
    return {t.get_text(): Text.get_window_extent(t) for t in ax.texts if isinstance(t, Annotation)}


OPPOSED_TASTES = np.outer([1, -1], [2, 1, 0, -1, -2.0])


def drifting_pairs(paths, n_pairs, rng):
    """Random pairs at random times. `paths` has the scores, as times by items."""
    time = rng.integers(len(paths), size=n_pairs)
    first, second = rng.random((n_pairs, paths.shape[1])).argsort(1)[:, :2].T
    won = paths[time, first] - paths[time, second] + rng.logistic(size=n_pairs) > 0
    return pd.DataFrame({"first": first, "second": second, "outcome": 1 * won, "time": time})


def random_walks(n_times, n_items, drift, rng):
    return rng.normal(size=n_items) + drift * rng.normal(size=(n_times, n_items)).cumsum(0)
