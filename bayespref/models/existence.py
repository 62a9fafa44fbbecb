"""Whether the data identify a model, and whether ML has a finite maximum, before any fitting."""

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows
from bayespref.core.parameters import Method
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.data.graph import beating_groups, meeting_groups
from bayespref.data.kinds.rated import Rated
from bayespref.data.tasks import AS_BEST
from bayespref.errors import DataError, listing, quoted, warn

_USE_MAP = 'Use method="map" or fit(), whose prior keeps the scores finite.'


def check_items_meet(data: Judgments, method: Method) -> None:
    """Refuse ML, or warn, if the graph of which items were compared is not connected."""
    if data.tasks.size.max() == 1 and data.tasks.other is None:
        return  # Ratings put all items on one scale without comparing them.
    group = meeting_groups(data.tasks)
    if not group.any():
        return
    problem = (
        f"The items fall into {group.max() + 1:,} groups that are never compared with each other "
        f"({_groups(data.items, group, np.unique(group))}), so the data say nothing of how the "
        "groups differ."
    )
    if method == "ml":
        raise DataError(f'{problem} Fit them separately, or use method="map".')
    warn(f"{problem} Only the prior places them relative to each other.")


def check_features_vary(data: Judgments, coding: Coding, method: Method) -> None:
    """Refuse ML, or warn, if the features' differences within tasks are not of full rank."""
    tasks = data.tasks
    if tasks.size.max() == 1:
        return
    first_item = tasks.item[tasks.start][tasks.task]
    distinct = group_rows([first_item, tasks.item])[1]
    first = first_item[distinct]
    rival = tasks.item[distinct]
    within = coding.design[first] - coding.design[rival]
    for name, applies in coding.applies.items():
        differs = applies[first] - applies[rival]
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
