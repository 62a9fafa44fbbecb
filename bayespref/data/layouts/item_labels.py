"""Items that a table gives as codes, under the labels of a codebook."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.data.features.tables import Features
from bayespref.data.intake import Intake
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing
from bayespref.io.labels import as_text, fold, label_index, positions
from bayespref.io.table import as_code


def with_item_labels(table: Intake, tasks: Tasks) -> tuple[Tasks, Features]:
    """The tasks and the items' features. This comes last, as answers and features use the codes."""
    features = table.item_table
    if table.item_name is None:
        return tasks, features
    entry = table.codebook[table.item_name]
    real = tasks.items[features.describes(tasks.items)]
    entry.require_distinct_labels()
    if set(map(as_text, real)) <= set(entry.labels) - set(entry.codes):
        return tasks, features
    label_of = {
        key(code): label
        for key in (as_code, fold)
        for code, label in zip(entry.codes, entry.labels, strict=True)
    }
    if lacking := [item for item in real if fold(item) not in label_of]:
        raise DataError(f"The codebook has no label for the item {listing(lacking)}.")
    if features.blank in entry.labels:
        raise DataError(f"The codebook calls an item {features.blank!r}, as the none option is.")
    texts = [label_of[fold(item)] if item in real else item for item in tasks.items]
    labels = label_index(texts, "item", numeric=False)
    everyone = pd.RangeIndex(len(tasks.subjects)).to_numpy()
    tasks = tasks.relabelled(tasks.subjects, everyone, labels, positions(texts, labels))
    if tasks.other is not None:
        item, other = np.sort([tasks.item, tasks.other], axis=0)
        tasks = replace(tasks, item=item, other=other)
    return tasks, replace(
        features, labels=[label_of.get(fold(one), one) for one in features.labels]
    )
