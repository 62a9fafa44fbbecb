"""Users' tables of coordinates or scores, as arrays in the order of a fit's labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, counted, listing
from bayespref.io.table import Source


def dimension_names(n_dims: int) -> pd.Index:
    return pd.Index([f"dim{t + 1}" for t in range(n_dims)], name="dimension")


def by_dimension(points: Array) -> Values:
    return {name: points[..., t] for t, name in enumerate(dimension_names(points.shape[-1]))}


def numeric_table(source: Source, noun: str, columns: Sequence[str], what: str) -> pd.DataFrame:
    """The named columns by label, or all columns if those are absent and the number is right."""
    features = Features.read(source.to_frame() if isinstance(source, pd.Series) else source, noun)
    names = features.feature_names()
    if not {name.casefold() for name in columns} <= {name.casefold() for name in names}:
        if len(names) != len(columns):
            raise DataError(
                f"{what} needs {counted(len(columns), 'column')} of numbers ({listing(columns)}), "
                f"but has {listing(names) or 'none'}."
            )
    else:
        names = list(columns)
    labels = pd.Index(features.labels, name=noun)
    assert features.table is not None
    try:
        numbers = [features.table.column(name).numbers() for name in names]
    except DataError as error:
        raise DataError(f"{what} must be numbers. {error}") from None
    return pd.DataFrame(np.column_stack(numbers), index=labels, columns=list(columns))


def rows_for(table: pd.DataFrame, labels: pd.Index, what: str) -> Array:
    """The rows of a `numeric_table` for these labels."""
    rows = table.index.get_indexer(labels.map(str))
    if (rows < 0).any():
        raise DataError(f"{what} has no row for {labels.name} {listing(labels[rows < 0])}.")
    return table.to_numpy()[rows]


def given_start(
    tables: Mapping[str, Any], labels: pd.Index, columns: Sequence[str], key: str | None = None
) -> Array | None:
    """What `init` says of these items or subjects, if anything."""
    key = key or f"{labels.name}s"
    if tables.get(key) is None:
        return None
    what = f"init[{key!r}]"
    return rows_for(numeric_table(tables[key], str(labels.name), columns, what), labels, what)
