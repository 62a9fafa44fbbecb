"""Whether the data identify a model, and whether ML has a finite maximum, before any fitting."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.sparse.linalg import lsqr

from bayespref.core.arrays import Array, Values, group_rows, take_draws
from bayespref.core.parameters import Method, Shapes, columns_of, size_of
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.data.graph import beating_groups, extreme_members, lead_design, meeting_groups
from bayespref.data.kinds.rated import Rated
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.errors import DataError, counted, listing, option, quoted, warn
from bayespref.models.base import Model
from bayespref.models.many_dispersions import STEP, unsettled, with_repeats
from bayespref.models.responses.item_dispersion import FREE
from bayespref.models.structure import Structure

_USE_MAP = 'Use method="map" or fit(), whose prior keeps the scores finite.'
_TASKS_PER_ITEM = 40
_MOST_ITEMS_OF_PAIRS = 200
_MOST_ITEMS_OF_PICKS = 30
"""Beyond these, the rank of the dispersions' slopes is too slow, and a sparse test serves."""
_N_POINTS = 3
_LEAST_SLOPE = 1e-4

Scorer = Callable[[Array, Tasks], tuple[Array, Values, Tasks]]
"""From points and tasks, the arguments of a response's methods."""


def check_items_meet(data: Judgments, method: Method) -> None:
    """Refuse ML, or warn, if the graph of which items were compared is not connected."""
    if data.tasks.size.max() == 1 and data.tasks.other is None:
        return  # Ratings put all items on one scale without comparing them.
    group = meeting_groups(data.tasks)
    if not group.any():
        _check_members_part(data.tasks, method)
        return
    problem = (
        f"The items fall into {group.max() + 1:,} groups that are never compared with each other "
        f"({_groups(data.items, group, np.unique(group))}), so the data say nothing of how the "
        "groups differ."
    )
    if method == "ml":
        raise DataError(f'{problem} Fit them separately, or use method="map".')
    warn(f"{problem} Only the prior places them relative to each other.")


def _check_members_part(tasks: Tasks, method: Method) -> None:
    """Refuse ML, or warn, if some members' scores can change without changing any team's lead.

    Such a change is what least squares cannot recover of random scores, from the leads they give.
    """
    if tasks.team is None:
        return
    design = lead_design(tasks)
    score = np.random.default_rng(0).standard_normal(len(tasks.items))
    recovered = lsqr(design, design @ score, atol=1e-13, btol=1e-13, iter_lim=20 * len(score))[0]
    lost = score - recovered
    is_unknown = abs(lost - np.median(lost)) > 1e-6  # A change that all share is no matter.
    if not is_unknown.any():
        return
    problem = (
        f"The line-ups do not tell apart the scores of {listing(tasks.items[is_unknown])}, as when "
        "members always play together, or each keeps to one position."
    )
    if method == "ml":
        raise DataError(f'{problem} Name such partners as one item, or use method="map".')
    warn(f"{problem} Only the prior divides their teams' scores among them.")


def check_features_vary(data: Judgments, coding: Coding, method: Method) -> None:
    """Refuse ML, or warn, if the features' differences within tasks are not of full rank."""
    tasks = data.tasks
    if tasks.size.max() == 1:
        return
    within = _differences(tasks, coding.design)
    for name, applies in coding.applies.items():
        differs = _differences(tasks, applies)
        if abs(differs - within @ np.linalg.lstsq(within, differs)[0]).max() > 1e-6:
            warn(
                f"Some tasks set items with {quoted(name)} against items without, and no other "
                f"feature of the model says which is which. Those without count as having the "
                "average. If having it at all matters, add a feature that says so."
            )
    eigenvalues, directions = np.linalg.eigh(within.T @ within)
    if eigenvalues[0] > 1e-12 * eigenvalues[-1] > 0:
        return
    names = np.array(coding.names)[np.unique(coding.owner[abs(directions[:, 0]) > 1e-5])]
    problem = (
        f"No task contrasts some of the values of {listing(names)}, "
        "so the data say nothing of that effect."
    )
    if method == "ml":
        raise DataError(f'{problem} Leave it out, or use method="map".')
    warn(f"{problem} Only the prior sets it.")


def _differences(tasks: Tasks, by_item: Array) -> Array:
    """Between the first alternative of each task and the others, for the distinct such pairs."""
    if tasks.team is not None:
        return lead_design(tasks) @ by_item
    first_item = tasks.item[tasks.start][tasks.task]
    distinct = group_rows([first_item, tasks.item])[1]
    return by_item[first_item[distinct]] - by_item[tasks.item[distinct]]


def check_dispersions(
    data: Judgments, model: Model, structure: Structure, shapes: Shapes, scored: Scorer
) -> None:
    """Refuse a design in which other parameters could undo a change in the items' dispersions.

    The test is the rank of the slopes of ln L, for simulated answers at arbitrary points.

    Args:
        data: With identical tasks merged.
        shapes: Of all the raw parameters.
    """
    tasks = data.tasks
    if model.has_free_subject_scores:
        _require_repeated_items(tasks)
    most_items = _MOST_ITEMS_OF_PICKS if tasks.size.max() > 2 else _MOST_ITEMS_OF_PAIRS
    if len(data.items) > most_items:
        is_open = _open_dispersions(tasks, structure, shapes, scored)
        if not is_open.any():
            return
        finding = f"does not settle those of {listing(data.items[is_open])}"
    else:
        n_ratios = len(data.items) - 1
        n_settled = _n_settled(tasks, structure, shapes, scored)
        if n_settled == n_ratios:
            return
        finding = f"settles {n_settled} of the {counted(n_ratios, 'ratio')} between them"
    if data.compares:
        needs = (
            "rankings of three or more, choices among varied sets, or pairs of four or more items "
            "that each meet several others"
        )
    else:
        needs = "ratings in three or more categories"
    raise DataError(
        f"With {option('dispersion', 'item')}, the items' dispersions cannot be told apart from "
        f"their scores: this design {finding}. That takes {needs}."
    )


def _n_settled(tasks: Tasks, structure: Structure, shapes: Shapes, scored: Scorer) -> int:
    """How many ratios between the dispersions the design identifies."""
    n_ratios = len(tasks.items) - 1
    rng = np.random.default_rng(0)
    n_settled = 0
    for _ in range(_N_POINTS):  # One may be unlucky, but none can overstate the rank.
        slopes = _slopes(tasks, structure, shapes, scored, rng)
        of_dispersions, of_others = np.split(slopes, [n_ratios], axis=1)
        undone = of_others @ np.linalg.lstsq(of_others, of_dispersions, rcond=1e-6)[0]
        rank = np.linalg.matrix_rank(
            of_dispersions - undone, tol=_LEAST_SLOPE * np.sqrt(len(slopes))
        )
        n_settled = max(n_settled, int(rank))
        if n_settled == n_ratios:
            break
    return n_settled


def _open_dispersions(tasks: Tasks, structure: Structure, shapes: Shapes, scored: Scorer) -> Array:
    """By item: whether the sparse test leaves its dispersion open at every point."""
    response = structure.setting.response
    names = [name for name in _other_shared(structure, shapes) if name not in structure.shapes]
    rng = np.random.default_rng(0)
    is_open = np.ones(len(tasks.items), dtype=bool)
    for _ in range(_N_POINTS):
        _, values, asked = scored(_moved_points(shapes, names, rng), with_repeats(tasks))
        is_open &= unsettled(response, values, asked, rng)
        if not is_open.any():
            break
    return is_open


def _other_shared(structure: Structure, shapes: Shapes) -> list[str]:
    """The parameters that belong neither to single subjects nor to the items' dispersions."""
    response = structure.setting.response
    populations = [*structure.populations, *response.parameters.populations]
    apart = {*response.item_dispersion.shapes, *(population.free for population in populations)}
    return [name for name in shapes if name not in apart]


def _moved_points(shapes: Shapes, names: list[str], rng: np.random.Generator) -> Array:
    """An arbitrary point, and then a small step from it in each entry of these parameters."""
    columns = columns_of(shapes, names)
    points = np.tile(0.5 * rng.normal(size=size_of(shapes)), (1 + len(columns), 1))
    points[1 + np.arange(len(columns)), columns] += STEP
    return points


def _slopes(
    tasks: Tasks, structure: Structure, shapes: Shapes, scored: Scorer, rng: np.random.Generator
) -> Array:
    """New answers to some tasks of each item, by shared parameters. The dispersions come first."""
    n_showings = np.bincount(tasks.item)[:, None]
    along = rng.integers(n_showings, size=(len(n_showings), _TASKS_PER_ITEM))
    slots = np.argsort(tasks.item, kind="stable")[n_showings.cumsum(0) - n_showings + along]

    response = structure.setting.response
    points = _moved_points(shapes, [FREE, *_other_shared(structure, shapes)], rng)
    score, values, asked = scored(points, tasks.take(tasks.task[slots.ravel()]))
    # Scores in large units would make every answer certain, and so without any slope.
    score = (score - score.mean()) / (score.std() or 1)
    slopes = []
    for in_segment in score.reshape(-1, *score.shape[-2:]):
        answers = response.simulate(in_segment[:1], take_draws(values, slice(1)), asked, rng)
        loglik = response.log_likelihood(in_segment, values, answers)
        slopes.append((loglik[1:] - loglik[0]).T / STEP)
    return np.vstack(slopes)


def _require_repeated_items(tasks: Tasks) -> None:
    cell = group_rows([tasks.subject[tasks.task], tasks.item])[0]
    if np.bincount(cell, tasks.count[tasks.task]).max() <= 1:
        raise DataError(
            f"With {option('dispersion', 'item')}, an item's dispersion cannot be told apart from "
            "how much subjects' own scores for it differ, because nobody met an item twice. Leave "
            "out one of the two, which the other then stands for."
        )


def require_finite_scale(data: Judgments) -> None:
    """Raise if the ML estimates of some items' free scores would be infinite.

    For comparisons, the graph of who beat whom must be strongly connected (Ford 1957).
    """
    tasks = data.decisive()
    if isinstance(data, Rated):
        for end, is_there in zip(("highest", "lowest"), data.at_ends()[::-1], strict=True):
            stuck = np.bincount(tasks.item, ~is_there) == 0
            if stuck.any():
                raise DataError(
                    f"The likelihood has no finite maximum, because {listing(data.items[stuck])} "
                    f"always got the {end} rating. {_USE_MAP}"
                )
        return
    if tasks.team is not None:  # Groups of members can run away too, which only the fit shows.
        for verb, is_extreme in zip(("won", "lost"), extreme_members(tasks), strict=True):
            if is_extreme.any():
                raise DataError(
                    "The likelihood has no finite maximum, because the teams of "
                    f"{listing(data.items[is_extreme])} always {verb}. {_USE_MAP}"
                )
        return
    none_option = data.never_worst
    if none_option is not None and not (tasks.pick[tasks.item == none_option] == AS_BEST).any():
        raise DataError(
            f"The likelihood has no finite maximum, because nobody chose none. {_USE_MAP}"
        )
    group, unbeaten, winless = beating_groups(tasks, data.ties_bind)
    if len(np.unique(group)) == 1:
        return
    sizes = np.bincount(group)
    ends = [(unbeaten, "never lost to"), (winless, "never beat")]
    fewest = min(sizes[groups].sum() for groups, _ in ends)
    facts = [
        f"{_groups(data.items, group, groups)} {verb} the other items"
        for groups, verb in ends
        if sizes[groups].sum() <= max(fewest, len(group) / 2)
    ]
    raise DataError(
        f"The likelihood has no finite maximum, because {', and '.join(facts)}. {_USE_MAP}"
    )


def _groups(items: pd.Index, group: Array, chosen: Array) -> str:
    """The items of the chosen groups, for a message."""
    if (np.bincount(group)[chosen] == 1).all():
        return listing(items[np.isin(group, chosen)])
    shown = [listing(items[group == n], 4) for n in chosen[:4]]
    if len(chosen) > 4:
        shown.append("and more")
    return "; ".join(shown)
