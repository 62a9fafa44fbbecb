"""Free sorting: from each subject's groups to the pairs that are together or apart."""

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data.intake import Intake
from bayespref.errors import DataError, counted, listing, quoted, state
from bayespref.io.labels import lookalikes
from bayespref.io.table import Column


def rows_of_sorts(table: Intake, item: str) -> str:
    """Either way round a grid of groups can be read, so only its labels can tell."""
    index = table.frame.index.name
    has_items = bool(table.find(item)) or index == item
    if has_items == (bool(table.role("subject")) or index == table.options["subject"]):
        raise DataError(
            f"Say whether each row of {table.source} is an item or a subject: "
            f"{option('rows', 'items')} or {option('rows', 'subjects')}. For a row per subject "
            f"and item, name the column {option('group')}."
        )
    return "items" if has_items else "subjects"


def sorted_pairs(
    table: Intake, item: str, group: Column, is_any_column: bool
) -> tuple[Array, Array, Array]:
    """The two rows of each pair that a subject sorted, and whether they share a group.

    `is_any_column` says that the table is a grid whose columns the user did not list.
    """
    (shown,), _ = table.labels([table.column(item)], "item")
    group.reject_error_cells()
    who, people = table.subjects()
    frame = pd.DataFrame({"subject": who, "item": shown, "row": range(len(table))})
    table.column(item).reject(
        frame.duplicated(["subject", "item"]).to_numpy(), "is sorted twice by one subject."
    )
    if (is_empty := group.missing()).any():
        first = group.place(int(is_empty.argmax()))
        state(f"Skipped {counted(is_empty.sum(), 'item')} with no group", first)
    frame = frame[~is_empty]
    limits.require_memory(
        20 * np.sum(np.bincount(frame["subject"]) ** 2.0), "The pairs in these sorts", "Use fewer"
    )
    pairs = frame.merge(frame, on="subject").query("item_x < item_y")
    row = pairs["row_x"].to_numpy()
    rival = pairs["row_y"].to_numpy()
    name = group.by_row(group.texts)
    if not (is_together := name[row] == name[rival]).any():
        raise DataError(f"In {table.source} no subject puts two items in one group.")
    groups = {f"{subject}: {label}" for subject, label in zip(people[who], name, strict=True)}
    if (alike := lookalikes(groups)) and not table.options["exact_labels"]:
        raise DataError(
            f"{table.source} has the groups {listing(alike)}. If they are one, spell them alike. "
            f"If not, pass {option('exact_labels', True)}."
        )
    is_blank = pd.Series(is_together).groupby(who[row]).nunique() == 1
    if is_any_column and is_blank.any():
        raise DataError(
            f"{table.source}: {quoted(people[is_blank.idxmax()])} puts all items in one group, or "
            f"each in its own. If it holds names or notes, name it as {option('item')} or "
            f"{option('subject')}, or remove it. If it is a subject, list the columns of groups in "
            f"{option('columns', [...])}."
        )
    return row, rival, is_together
