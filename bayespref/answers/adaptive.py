"""The comparisons that would teach most about a scale."""

from collections.abc import Sequence
from dataclasses import replace
from math import comb
from os import PathLike

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit, softmax

from bayespref.answers.averaging import Averaging
from bayespref.answers.ranks import scores_of
from bayespref.answers.selection import market_of
from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data import Pairs
from bayespref.data.intake import listed
from bayespref.data.tasks import AS_WORST
from bayespref.errors import DataError, listing, require_whole
from bayespref.io.labels import as_text, positions
from bayespref.io.table import Source
from bayespref.models.solution import Solution

_SHORTLIST = 4000
_LEAST_VARIANCE = 1.0
_MOST_UPDATES = 2 * 10**10
_MATCHED = 0.75
_PROBIT_SLOPE = 1.6 / np.sqrt(2)


def in_logits(solution: Solution) -> float:
    """The factor from a fit's scores, which may be in Thurstone's units, to the logit's."""
    return float(_PROBIT_SLOPE) if solution.problem.response.link == "probit" else 1.0


def reason_against_next_tasks(solution: Solution) -> str | None:
    problem = solution.problem
    data = solution.problem.data
    if not (data.compares and problem.response.is_likelihood and "item_score" in solution.values):
        return "next_tasks needs one scale of items, fitted to pairs, choices or rankings."
    if data.item_table.are_profiles:
        return "For a conjoint, pass this fit to design_choices as its worths."
    return None


def are_matched(solution: Solution) -> bool:
    """Whether a task's items are closer than random ones would be, as adaptive tasks' are."""
    tasks = solution.problem.data.tasks
    score = solution.shown.values["item_score"].mean(0)
    shown = score[tasks.item]
    weight = tasks.count[tasks.task]
    within = shown - (np.bincount(tasks.task, shown) / tasks.size)[tasks.task]
    overall = np.average((shown - np.average(shown, weights=weight)) ** 2, weights=weight)
    return bool(weight @ within**2 < _MATCHED * overall * (tasks.count @ (tasks.size - 1)))


def require_few_tasks(n: int, n_items: int) -> None:
    """Each task updates the covariance of all the items."""
    require_whole("n", n)
    most = min(limits.NEXT_TASKS, max(_MOST_UPDATES // n_items**2, 100))
    advice = "Ask for fewer, and for more once those are answered"
    limits.require_at_most(n, most, f"next tasks among {n_items:,} items", advice)


def next_tasks(
    solution: Solution,
    n: int,
    new_items: Source | Sequence[object] | None,
    size: int | None,
    seed: int | None,
) -> pd.DataFrame:
    require_few_tasks(n, len(solution.problem.data.items))
    if reason := reason_against_next_tasks(solution):
        raise DataError(reason)
    if solution.rough_errors:
        solution = replace(solution, ensemble=solution.rough_errors, shown=solution.rough_errors)
    data = solution.problem.data
    rng = np.random.default_rng(seed)
    is_pairs = isinstance(data, Pairs)
    has_none = len(data.described_items) < len(data.items)
    size = int(np.bincount(data.tasks.size).argmax()) - has_none if size is None else size
    require_whole("alternatives", size, least=2)
    items, score, covariance = _beliefs(solution, new_items)
    if size > len(items) or (is_pairs and size != 2):
        raise DataError(f"{option('alternatives')} can be at most {2 if is_pairs else len(items)}.")
    slope = in_logits(solution)
    has_worst = size > 2 and bool((data.tasks.pick == AS_WORST).any())
    is_linked = (positions(items, data.items) >= 0) | isinstance(
        new_items, pd.DataFrame | str | PathLike
    )
    tasks = _greedy(slope * score, slope**2 * covariance, is_linked, (n, size), has_worst, rng)
    shown = items[rng.permuted(tasks, axis=1).ravel()]
    number = np.arange(1, n + 1)
    if is_pairs:
        return pd.DataFrame({"task": number, "first": shown[::2], "second": shown[1::2]})
    keys = {"task": number.repeat(size), "alternative": np.tile(np.arange(1, size + 1), n)}
    return pd.DataFrame(keys | {"item": shown})


def _beliefs(
    solution: Solution, new_items: Source | Sequence[object] | None
) -> tuple[pd.Index, Array, Array]:
    """The items, their mean scores, and the covariance of those."""
    data = solution.problem.data
    shown = solution.shown
    if not shown.has_errors:
        raise DataError("next_tasks needs a fit with standard errors, such as a MAP estimate.")
    has_features = bool(set(solution.problem.model.features_of("item")) - {"item"})
    is_table = isinstance(new_items, pd.DataFrame | str | PathLike)
    if new_items is not None and is_table != has_features:
        wanted = "a table of their features" if has_features else "a list of their labels"
        raise DataError(f"For this model, new_items must be {wanted}.")
    items = data.described_items
    new = [] if is_table else listed("new_items", new_items)
    limits.require_memory(
        8 * (len(items) + len(new)) ** 2, "Weighing every pair", "Use fewer items"
    )
    members = shown.members["item_score"][:, positions(items, data.items)]
    if is_table:
        items, features = market_of(solution, list(items), new_items)
        averaging = Averaging.of(solution.heaviest, among="fitted")
        members = averaging.mean(scores_of(averaging, items, features))[:, 0]
    score = shown.band(members, None)[0]
    covariance = shown.covariance(members)
    labels = [*items, *new]
    if len(set(map(as_text, labels))) < len(labels):
        twice = pd.Index(list(map(as_text, labels)))
        raise DataError(f"new_items must be new, unlike {listing(twice[twice.duplicated()])}.")
    # A new item is taken to be like the others: of average score, and as uncertain as they vary.
    # The new ones may also be better or worse together, which only tasks with old ones can show.
    variance = max(score.var() + covariance.diagonal().mean(), _LEAST_VARIANCE)
    score = np.r_[score, np.full(len(new), score.mean())]
    return pd.Index(labels), score, block_diag(covariance, variance * (np.eye(len(new)) + 1))


def _greedy(
    score: Array,
    covariance: Array,
    is_linked: Array,
    shape: tuple[int, int],
    has_worst: bool,
    rng: np.random.Generator,
) -> Array:
    """Each task starts from the pair with the highest p(1 - p) times the variance of its lead.

    The covariance then shrinks as if it had been answered. No pair starts a task while it is in an
    earlier one, until all are. Gains only fall, so a shortlist serves until its best is beaten.
    A new item's first task is with one that `is_linked` to the scale.
    """
    size = shape[1]
    asked = set[frozenset[int]]()
    first, second = rng.permutation(np.column_stack(np.triu_indices(len(score), 1))).T
    is_used = np.zeros(covariance.shape, dtype=bool)
    tasks = np.empty(shape, dtype=np.int64)
    chance = expit(score[first] - score[second])
    closeness = chance * (1 - chance)

    def gains(pairs: Array | slice) -> Array:
        a = first[pairs]
        b = second[pairs]
        variance = covariance.diagonal()
        gain = closeness[pairs] * (variance[a] + variance[b] - 2 * covariance[a, b])
        return np.where(is_used[a, b] | ~(is_linked[a] | is_linked[b]), -1, np.maximum(gain, 0))

    shortlist = np.arange(1)
    bar = np.inf
    for task in tasks:
        if (gain := gains(shortlist)).max() < bar:
            is_used &= not is_used[first, second].all()
            every = gains(slice(None))
            shortlist = np.argpartition(-every, min(_SHORTLIST, len(every)) - 1)[:_SHORTLIST]
            gain = every[shortlist]
            bar = max(every[shortlist].min(), 0)
        best = shortlist[gain.argmax()]
        members = [first[best], second[best]]
        while len(members) < size:
            members.append(_best_addition(members, score, covariance, has_worst, asked))
        while frozenset(members) in asked and size > 2 and len(asked) < comb(len(score), size):
            members = rng.choice(len(score), size, replace=False).tolist()
        asked.add(frozenset(members))
        if not is_linked[members].all():
            is_linked[members] = True
            bar = np.inf
        task[:] = members
        own = np.ix_(members, members)
        weights = _curvature(score[task], has_worst)
        rows = covariance[task]
        covariance -= rows.T @ np.linalg.solve(
            np.eye(size) + weights @ covariance[own], weights @ rows
        )
        is_used[own] = True
    return tasks


def _curvature(score: Array, has_worst: bool) -> Array:
    """Of the best's log likelihood; and roughly of the worst's, as if picked from all."""
    chances = [softmax(sign * score, axis=-1) for sign in (1, -1)[: 1 + has_worst]]
    return np.sum(
        [one[..., None] * (np.eye(score.shape[-1]) - one[..., None, :]) for one in chances], axis=0
    )


def _best_addition(
    members: list[int], score: Array, covariance: Array, has_worst: bool, asked: set[frozenset[int]]
) -> int:
    others = np.setdiff1d(np.arange(len(score)), members)
    sets = np.c_[np.tile(members, (len(others), 1)), others]
    growth = _curvature(score[sets], has_worst) @ covariance[sets[..., None], sets[:, None]]
    ranked = others[np.argsort(-np.linalg.det(np.eye(sets.shape[1]) + growth))].tolist()
    return next((one for one in ranked if frozenset([*members, one]) not in asked), ranked[0])
