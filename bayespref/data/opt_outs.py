"""A none option that is written as a product."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import group_rows
from bayespref.core.spelling import option
from bayespref.data.judgments import Judgments
from bayespref.data.layouts.wide_choices import ALTERNATIVE
from bayespref.errors import DataError, quoted


def refuse_opt_out_of_zeros(data: Judgments, names: Sequence[str]) -> None:
    """An item whose features are all 0, and that is in most tasks, may be the none option."""
    table = data.item_table
    tasks = data.tasks
    if not names or data.noun != "choice" or table.blank or table.has_no_opt_out:
        return
    features = pd.concat([table.select(name, data.items, with_gaps=True) for name in names], axis=1)
    is_zero = (features.astype(object) == 0).to_numpy()
    is_nothing = is_zero.all(1)
    if not is_nothing.any():
        return
    kind = group_rows([pd.factorize(column)[0] + 1 for _, column in features.items()])[0]
    shown = np.bincount(kind[tasks.item], tasks.count[tasks.task]) / tasks.count.sum()
    own = kind[is_nothing.argmax()]
    if shown[own] < max(0.5, 2 * np.delete(shown, own).mean()):
        return
    telling = [name for n, name in enumerate(names) if not is_zero[~is_nothing, n].any()]
    none: dict[str, object] = dict.fromkeys(telling[:1] or names, 0)
    if data.asked.index.names == ["row", ALTERNATIVE]:
        none = {ALTERNATIVE: table.select(ALTERNATIVE, data.items)[is_nothing].iloc[0]}
    elif not table.are_profiles:
        none = {table.keys[0]: str(data.items[is_nothing][0])}
    raise DataError(
        f"The item {quoted(data.items[is_nothing][0])} has 0 in every feature, and is in "
        f"{min(shown[own], 1):.0%} of the tasks. If it is the option of choosing nothing, read the "
        f"data with {option('none', none)}. If it is a product, pass {option('none', False)}."
    )
