"""The comparisons that would teach most about a scale."""

from collections.abc import Sequence
from dataclasses import replace
from math import comb
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit, softmax

from bayespref.answers.activity import idle_items
from bayespref.answers.averaging import Averaging, Fitted
from bayespref.answers.market import market_of, scores_of
from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.core.questions import Arguments, Flag, Options, Question
from bayespref.data import Pairs
from bayespref.data.intake import listed
from bayespref.data.tasks import AS_WORST
from bayespref.errors import DataError, listing, option, require_whole
from bayespref.io.labels import as_text, positions
from bayespref.io.table import Source
from bayespref.models.solution import Solution

_SHORTLIST = 4000
_LEAST_VARIANCE = 1.0
_MOST_UPDATES = 2 * 10**10
_PROBIT_SLOPE = 1.6 / np.sqrt(2)


def in_logits(solution: Solution) -> float:
    """The factor from a fit's scores, which may be in Thurstone's units, to the logit's."""
    return float(_PROBIT_SLOPE) if solution.problem.response.link == "probit" else 1.0


def _reason_against(solution: Solution) -> str | None:
    problem = solution.problem
    data = solution.problem.data
    if not (data.compares and problem.response.is_likelihood and "item_score" in solution.values):
        return "next_tasks needs one scale of items, fitted to pairs, choices or rankings."
    if data.tasks.team is not None:
        return "next_tasks sets single items against each other, and cannot pick teams."
    if data.item_table.are_profiles:
        return "For a conjoint, pass this fit to design_choices as its worths."
    return None


def _require_few_tasks(solution: Solution, n: int) -> None:
    """Each task updates the covariance of all the items."""
    require_whole("n", n)
    n_items = len(solution.problem.data.items)
    most = min(limits.NEXT_TASKS, max(_MOST_UPDATES // n_items**2, 100))
    advice = "Ask for fewer, and for more once those are answered"
    limits.require_at_most(n, most, f"next tasks among {n_items:,} items", advice)


def _from_flags(options: Options) -> Arguments:
    new = options.get("new_items")
    if new and len(new) == 1 and Path(new[0]).is_file():
        new = new[0]
    return {"n": options["next_tasks"], "new_items": new, "seed": options.get("seed")}


@Question(
    title="Next tasks",
    applies=lambda solution: not _reason_against(solution),
    flags=[
        Flag(
            "next_tasks",
            "so many comparisons that would teach most",
            sets=_from_flags,
            type=int,
            metavar="N",
        )
    ],
    options=[
        Flag(
            "new_items",
            "next tasks: items not compared yet, or their file",
            sets=_from_flags,
            metavar="ITEM",
            nargs="+",
        )
    ],
    rehearse=lambda solution, given: _require_few_tasks(solution, given["n"]),
)
def next_tasks(
    self: Fitted,
    n: int,
    *,
    new_items: Source | Sequence[object] | None = None,
    alternatives: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """The next comparisons that would teach most about a scale, as one batch.

    They set close items against each other, and favour those whose scores are least sure. Each
    allows for the ones before it, so a batch repeats nothing while anything is left to ask. If the
    scores drift, the tasks are for the last time, and leave out the items that have long been idle.

    Args:
        n: How many tasks.
        new_items: Items that have not been compared yet: their labels, or for a model with item
            features a table of those. An idle item that is named here takes part again.
        alternatives: The items in each task. By default as many as the data usually had.
        seed: Makes the result repeatable.

    Returns:
        The most useful first, with the sides in random order. For pairs: `task`, `first` and
        `second`. Otherwise a row per item: `task`, `alternative` and `item`.

    Examples:
        >>> fit = bp.optimize(bp.Scale(), bp.datasets.analgesics())
        >>> "Advil" in fit.next_tasks(1, new_items=["Advil"]).iloc[0].tolist()
        True
    """
    solution = self._solution
    data = solution.problem.data
    _require_few_tasks(solution, n)
    if reason := _reason_against(solution):
        raise DataError(reason)
    if solution.rough_errors:
        solution = replace(solution, ensemble=solution.rough_errors, shown=solution.rough_errors)
    rng = np.random.default_rng(seed)
    is_pairs = isinstance(data, Pairs)
    has_none = len(data.described_items) < len(data.items)
    usual = int(np.bincount(data.tasks.size).argmax()) - has_none
    size = usual if alternatives is None else alternatives
    require_whole("alternatives", size, least=2)
    items, score, covariance = _beliefs(solution, new_items)
    if size > len(items) or (is_pairs and size != 2):
        raise DataError(f"{option('alternatives')} can be at most {2 if is_pairs else len(items)}.")
    slope = in_logits(solution)
    has_worst = size > 2 and bool((data.tasks.pick == AS_WORST).any())
    has_features = isinstance(new_items, pd.DataFrame | str | PathLike)
    is_linked = (positions(items, data.items) >= 0) | has_features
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
    new = [] if is_table else listed("new_items", new_items)
    idle = idle_items(solution).index
    stays_idle = ~idle.map(as_text).isin(list(map(as_text, new)))
    items = data.described_items.drop(idle[stays_idle], errors="ignore")
    new = [label for label in new if as_text(label) not in idle.map(as_text)]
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
        block = np.ix_(members, members)
        weights = _information(score[task], has_worst)
        rows = covariance[task]
        covariance -= rows.T @ np.linalg.solve(
            np.eye(size) + weights @ covariance[block], weights @ rows
        )
        is_used[block] = True
    return tasks


def _information(score: Array, has_worst: bool) -> Array:
    """A logit's Fisher information from the best pick, and roughly from any worst one."""
    information = np.zeros((*score.shape, score.shape[-1]))
    for sign in (1, -1) if has_worst else (1,):
        chance = softmax(sign * score, axis=-1)
        information += chance[..., None] * (np.eye(score.shape[-1]) - chance[..., None, :])
    return information


def _best_addition(
    members: list[int], score: Array, covariance: Array, has_worst: bool, asked: set[frozenset[int]]
) -> int:
    """The item that adds most to the determinant of the precision, among those that make a new
    task.
    """
    others = np.setdiff1d(np.arange(len(score)), members)
    sets = np.c_[np.tile(members, (len(others), 1)), others]
    growth = _information(score[sets], has_worst) @ covariance[sets[..., None], sets[:, None]]
    ranked = others[np.argsort(-np.linalg.det(np.eye(sets.shape[1]) + growth))].tolist()
    return next((item for item in ranked if frozenset([*members, item]) not in asked), ranked[0])
