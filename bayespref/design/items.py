"""Designs for MaxDiff and for paired comparisons."""

from collections.abc import Sequence, Sized

import numpy as np

from bayespref.core import limits
from bayespref.core.spelling import option
from bayespref.design.blocks import balanced
from bayespref.design.questionnaire import Design, require_sizes, require_tasks_within
from bayespref.design.space import Space
from bayespref.errors import DataError, counted


def design_maxdiff(
    items: Sequence[object],
    *,
    alternatives: int = 4,
    tasks: int | None = None,
    versions: int = 100,
    seed: int | None = None,
) -> Design:
    """Make a MaxDiff questionnaire, in which each task asks for the best and the worst of a few.

    Items are balanced in how often they appear, with which others, and in which position. Each
    version links all of them, if it has tasks enough.

    Args:
        items: The items' labels.
        alternatives: The items in each task.
        tasks: The tasks in each version. By default enough to show each item three times.
        versions: The number of different questionnaires.
        seed: Makes the result repeatable.

    Returns:
        The `Design`.

    Examples:
        >>> bp.design_maxdiff(list("abcdefg"), alternatives=3, versions=1, seed=1)
        Design(1 version of 7 best-worst tasks of 3 items)
    """
    return _design(items, alternatives, tasks, versions, seed, is_pairs=False)


def design_pairs(
    items: Sequence[object], *, tasks: int | None = None, versions: int = 1, seed: int | None = None
) -> Design:
    """Make a schedule of paired comparisons, balanced as in `design_maxdiff`.

    Args:
        items: The items' labels.
        tasks: The comparisons in each version. By default every pair once, or if those are more,
            enough to show each item ten times.
        versions: The number of different schedules, such as one for each judge.
        seed: Makes the result repeatable.

    Returns:
        The `Design`.

    Examples:
        >>> bp.design_pairs(["tea", "coffee", "cocoa"], seed=1)
        Design(1 version of 3 pairs)
    """
    return _design(items, 2, tasks, versions, seed, is_pairs=True)


def _design(
    items: object, size: int, tasks: int | None, versions: int, seed: int | None, is_pairs: bool
) -> Design:
    if isinstance(items, Sized):
        limits.require_at_most(len(items), limits.DESIGN_ITEMS, "items", "Split the study")
    space = Space.of({"item": items})
    (n_items,) = space.sizes
    require_sizes(size, 1 if tasks is None else tasks, versions, seed)
    if tasks is None:
        tasks = (
            min(n_items * (n_items - 1) // 2, 5 * n_items) if is_pairs else -(-3 * n_items // size)
        )
    require_tasks_within(tasks, versions, limits.VERSION_TASKS, limits.DESIGN_TASKS)
    if size > n_items:
        raise DataError(f"A task cannot show {size} of {counted(n_items, 'item')}.")
    if versions * tasks * (size - 1) < n_items - 1:
        raise DataError(
            f"It takes at least {counted(-(-(n_items - 1) // (size - 1)), 'task')} to put "
            f"{n_items:,} items on one scale, and there are {versions * tasks:,}. Raise "
            f"{option('tasks')} or {option('versions')}."
        )
    limits.require_memory(
        6 * n_items**2 + 20 * versions * tasks * size, "This design", "Use fewer items or tasks"
    )
    found = balanced(n_items, (versions, tasks, size), np.random.default_rng(seed))
    return Design.made(space, found[..., None], None, is_pairs=is_pairs)
